"""Newey and West's weights for pairs of nearby rows, a block of rows at a time."""

from collections.abc import Iterator

import numpy as np

from vcm.engine.model.dependence import Series
from vcm.engine.numerics.arrays import Array, Indices

_BLOCK_ROWS = 128


def lag_windows(series: Series, maxlags: int) -> Iterator[tuple[Indices, Indices, Indices, Array]]:
    """Some rows, those up to `maxlags` before them, and each pair's lag and weight.

    A row paired with itself has half its weight, so add any sum to its transpose.
    """
    for start in range(0, len(series.order), _BLOCK_ROWS):
        stop = min(start + _BLOCK_ROWS, len(series.order))
        own = np.arange(start, stop)
        before = np.arange(max(start - maxlags, 0), stop)
        later = series.order[own]
        earlier = series.order[before]
        lags = own[:, None] - before
        is_pair = (lags >= 0) & (series.codes[later, None] == series.codes[earlier])
        weights = np.where(lags == 0, 0.5, 1 - lags / (maxlags + 1)).clip(min=0)
        yield later, earlier, lags.clip(0, maxlags), np.where(is_pair, weights, 0.0)
