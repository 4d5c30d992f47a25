"""Which knots the values of an exposure can support, and a basis with twice as many."""

from dataclasses import replace

import numpy as np

from vcm.engine.model.basis import Basis
from vcm.engine.numerics.arrays import Array, reciprocal

_MOST_POINTS = 5_000
_NEGLIGIBLE = 1e-13
# A knot that the user asked for stays unless it must go. One of our own must be well supported.
_SINGULAR, _ILL_DETERMINED = 1e-7, 1e-3


def supported(basis: Basis, distinct: Array) -> Basis:
    """Drop knots, and then degrees, until the sorted, distinct values determine every function."""
    distinct = _thinned(basis, distinct)
    basis, lacking = _without_spare_knots(basis, basis.knots[1:-1], distinct, _SINGULAR)
    while lacking:
        knots = np.delete(basis.knots, 1) if basis.cyclic else basis.knots[[0, -1]]
        basis = replace(basis, knots=knots, degree=basis.degree - (len(basis.knots) == 2))
        lacking = _deficit(basis, distinct, _SINGULAR)
    return basis


def refined(basis: Basis, exposure: Array) -> Basis | None:
    """With a knot amid the values of each interval that can bear one; None if none can."""
    distinct = np.unique(basis.folded(exposure))
    distinct = distinct[np.append(True, np.diff(distinct) > 1e-9 * np.ptp(basis.knots))]
    starts = np.searchsorted(distinct, basis.knots[:-1], "right")
    stops = np.searchsorted(distinct, basis.knots[1:], "left")
    middles = (starts + stops - 1)[stops > starts]
    added = (distinct[middles // 2] + distinct[(middles + 1) // 2]) / 2
    added = added[np.abs(added[:, None] - basis.knots).min(axis=1) > 1e-9 * np.ptp(basis.knots)]
    finer = replace(basis, knots=np.union1d(basis.knots, added))
    finer, lacking = _without_spare_knots(finer, added, _thinned(finer, distinct), _ILL_DETERMINED)
    return None if lacking or finer.size == basis.size else finer


def _thinned(basis: Basis, distinct: Array) -> Array:
    if len(distinct) <= _MOST_POINTS:
        return distinct
    edges = np.searchsorted(distinct, basis.knots).clip(max=len(distinct) - 1)
    picks = np.linspace(edges[:-1], edges[1:], _MOST_POINTS // len(edges))
    return distinct[np.unique(picks.astype(int))]


def _without_spare_knots(
    basis: Basis, spare: Array, distinct: Array, tolerance: float
) -> tuple[Basis, int]:
    """Also gives how many functions are still undetermined."""
    lacking = _deficit(basis, distinct, tolerance)
    for knot in spare:
        if lacking == 0:
            break
        smaller = replace(basis, knots=basis.knots[basis.knots != knot])
        if (still_lacking := _deficit(smaller, distinct, tolerance)) < lacking:
            basis, lacking = smaller, still_lacking
    return basis, lacking


def _deficit(basis: Basis, distinct: Array, tolerance: float) -> int:
    values = basis(distinct)
    values *= reciprocal(np.linalg.norm(values, axis=0), _NEGLIGIBLE)
    return basis.size - int(np.linalg.matrix_rank(values, tol=tolerance))
