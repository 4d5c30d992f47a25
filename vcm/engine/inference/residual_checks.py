"""Look for dependence in residuals that ought to have none."""

from typing import Any

import numpy as np

from vcm.engine.model.dependence import Series
from vcm.engine.numerics.arrays import Array, Indices

# These values are our own. Judge a change to one by tests/benchmarks/dependence.py.

# A correlation is clear if it is at least this large, and this many standard errors from zero.
_LEAST = 0.15
_STANDARD_ERRORS = 3.5
_CLIP = 3.0


def serial_correlation(residual: Array, codes: Indices, times: Array) -> float | None:
    """That of neighbours in time within each series, if it is clear."""
    later, earlier = Series(codes, times, is_ar1=False).pairs()
    bounded = _bounded(residual)
    products = bounded[later] * bounded[earlier]
    # The products' own spread keeps a changing variance from passing for correlation.
    return _if_clear(products.sum(), len(products), np.linalg.norm(products))


def cluster_correlation(residual: Array, codes: Indices) -> float | None:
    """That of any two rows of one cluster, if it is clear."""
    bounded = _bounded(residual)
    sizes = np.bincount(codes)
    totals, squares, fourths = (np.bincount(codes, bounded**power) for power in (1, 2, 4))
    spread = np.sqrt(max(2 * np.sum(squares**2 - fourths), 0))
    return _if_clear(np.sum(totals**2 - squares), int(sizes @ (sizes - 1)), spread)


def _bounded(residual: Array) -> Array:
    """Standardised, with wild values pulled in."""
    bound = _CLIP * np.sqrt(np.mean(residual**2))
    clipped = residual.clip(-bound, bound)
    clipped -= clipped.mean()
    return np.asarray(clipped / max(clipped.std(), 1e-300))


def _if_clear(total: Any, pairs: int, spread: Any) -> float | None:
    return (
        min(float(total / pairs), 1.0)
        if total > max(_LEAST * pairs, _STANDARD_ERRORS * spread)
        else None
    )
