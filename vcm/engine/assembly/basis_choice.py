"""Let bases grow, without fitting dependent errors as if they were fine detail in a curve."""

from collections.abc import Sequence

import numpy as np

from vcm.engine.families.family import Family
from vcm.engine.families.gaussian import GAUSSIAN
from vcm.engine.fitting.growth import with_grown_bases
from vcm.engine.fitting.reweighting import solve
from vcm.engine.fitting.solution import Solution
from vcm.engine.model.dependence import Dependence, RandomTerm, Series
from vcm.engine.model.ladder import Ladder, depths_of
from vcm.engine.model.regression import Regression
from vcm.engine.structures.choice import with_dependence

# These values are our own. Judge a change to one by tests/benchmarks/dependence.py.

# Even if the errors seem to have an autocorrelation that the model ignores, a basis may be refined
# this many times. Following the series' fluctuations helps to predict between its times.
_DEPTH_ON_A_SERIES = 3
# Autocorrelation explains the data better than finer curves if it lowers -2 log-likelihood by this
# much.
_LEAST_GAIN = 6.0
# Autocorrelation is suspected if neighbouring residuals have at least this correlation before the
# bases grow.
_SUSPICIOUS_CORRELATION = 0.15
# These limit the size of a search's base, the part of the model that it always keeps.
_ROWS_PER_FUNCTION = 3
_MOST_SEARCHED = 280


def with_chosen_bases(
    first: Solution, terms: Sequence[Sequence[int]]
) -> tuple[Solution, int | None]:
    """Refine the bases of a fit as far as the data need, allowing for dependent errors.

    `first` is the smoothed fit on the formula's bases, and `terms` lists the blocks of each term
    that may grow. Return the new solution, and the exposure along which an autocorrelation that the
    model ignores would explain the data better than the finer curves do, or None.
    """
    regression = first.regression
    solution = with_grown_bases(first, terms)
    depths = depths_of(solution.regression)
    if not regression.has_independent_rows or not depths.any():
        return solution, None
    axis = regression.axes[regression.blocks[int(depths.argmax())].axis or 0]
    exposure = None if axis.is_surface else axis.exposure
    declared = _declared_dependence(regression)
    suspected = declared or _suspected_series(first, exposure)
    if suspected is None:
        return solution, None
    linear = solution.as_least_squares(regression)
    guide = with_grown_bases(
        solve(with_dependence(linear, suspected), GAUSSIAN, smooth=True), terms
    )
    allowed = depths_of(guide.regression)
    if declared is None:
        rival = solution
        if linear is not regression:
            rival = solve(solution.as_least_squares(solution.regression), GAUSSIAN, smooth=True)
        if guide.gain_on(rival) < _LEAST_GAIN:
            return solution, None
        allowed = allowed.clip(min=_DEPTH_ON_A_SERIES)
    if (depths > allowed).any():
        coarser = Ladder(regression).at(np.minimum(depths, allowed).tolist())
        solution = solve(coarser, solution.family, smooth=True)
    return solution, None if declared else exposure


def _declared_dependence(regression: Regression) -> Dependence | None:
    """Return a simple model of the dependence that the user's robust covariance allows for."""
    sample = regression.sample
    series = regression.dependence.series
    if series is not None:
        return regression.dependence.with_autoregression()
    if sample.clusters is not None and sample.units < sample.size:
        return Dependence((RandomTerm(sample.clusters, (None,)),))
    return None


def _suspected_series(first: Solution, exposure: int | None) -> Dependence | None:
    if exposure is None:
        return None
    times = first.regression.inputs.exposures[:, exposure]
    series = Series(np.zeros(len(times), dtype=np.intp), times, is_ar1=True)
    residual = first.residual
    later, earlier = series.paired(residual)
    is_suspicious = later @ earlier > _SUSPICIOUS_CORRELATION * residual @ residual
    return Dependence(series=series) if is_suspicious and series.gaps.all() else None


def grown_for_a_search(
    regression: Regression, family: Family, terms: Sequence[Sequence[int]]
) -> Regression:
    """Refine the bases of the terms that a search always keeps, up to a limited size.

    The limit is needed because a search does not smooth those terms, and each of their functions
    costs time in every pass over the candidates.
    """
    room = min(regression.free_rows // _ROWS_PER_FUNCTION, _MOST_SEARCHED)
    return with_grown_bases(solve(regression, family, smooth=True), terms, room).regression
