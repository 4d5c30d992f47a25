"""Harrell's concordance: the share of comparable pairs in which the higher risk fails first."""

import numpy as np

from vcm.engine.model.regression import Regression
from vcm.engine.numerics.arrays import Array
from vcm.engine.numerics.ranges import Ranges
from vcm.engine.structures.survival.follow_up import follow_up_in
from vcm.engine.structures.survival.partial_likelihood import TimedColumns

# Risks that change with time must be ranked again at each event, so at most this many events are
# used.
_MOST_EVENTS = 1000


def harrells_c(regression: Regression, columns: TimedColumns, coefficients: Array) -> float:
    """Return Harrell's C, or NaN if no pair of rows can be compared.

    A pair with equal risks counts as half concordant, and tied events are not compared. The weight
    of a pair is the product of its rows' weights. A row with a competing event counts as outlasting
    every event.
    """
    follow_up = follow_up_in(regression)
    assert follow_up is not None
    sets = follow_up.risk_sets
    weights = regression.sample.prior_weights
    last = sets.until.copy()
    last[sets.events] -= 1
    if columns.curves is None:
        events = sets.events
        ranks = np.unique(
            _rounded(columns.values @ coefficients + columns.offset), return_inverse=True
        )[1]
        ranges = Ranges(sets.first, last, len(sets.starts))
        own = ranks[events]
        bounds = np.concatenate([own, own + 1, np.full(len(own), len(ranks))])
        lower, no_higher, everyone = ranges.ranked_below(
            ranks, weights, np.tile(sets.sets, 3), bounds
        ).reshape(3, -1)
    else:
        every = slice(None, None, -(-len(sets.events) // _MOST_EVENTS))
        events = sets.events[every]
        counts = []
        functions = columns.curves(regression.inputs.exposures[events, follow_up.exposure])
        for event, place, now in zip(events, sets.sets[every], functions, strict=True):
            risks = _rounded(columns.log_risks(slice(None), now[None], coefficients)[:, 0])
            others = weights * ((sets.first <= place) & (place < last))
            counts.append(
                [others @ (risks < risks[event]), others @ (risks <= risks[event]), others.sum()]
            )
        lower, no_higher, everyone = np.transpose(counts)
    pairs = float(weights[events] @ everyone)
    return float(weights[events] @ (lower + no_higher)) / 2 / pairs if pairs > 0 else np.nan


def _rounded(log_risks: Array) -> Array:
    """Round the log risks, so that rounding error does not break ties between identical rows."""
    return log_risks.round(10)
