"""Write the notes on dependence that a model ignores, each with a remedy that can be pasted."""

import numpy as np

from vcm.checks.notes.spatial import OVERCONFIDENT, spatial_note
from vcm.checks.residuals.neighbours import (
    Neighbours,
    cluster_correlation,
    is_sorted_by_response,
    neighbours_of,
    persistence,
)
from vcm.checks.residuals.repeated_units import FEWEST_LEVELS
from vcm.design.arrays.design import Design
from vcm.design.arrays.diagnosis import Ignored
from vcm.design.arrays.possible_units import possible_units
from vcm.design.calls.call import groups_by, time_along, time_for_hac
from vcm.design.model_frame import ModelFrame
from vcm.engine.assembly.support import takes_autocorrelation
from vcm.engine.fitting.solution import Solution
from vcm.engine.inference.covariances.base import Covariance
from vcm.engine.numerics.arrays import Array
from vcm.engine.surfaces.maps import maps_of
from vcm.formula.lexer import quote

# These values are our own. Judge a change to one by tests/benchmarks/robustness.py.

# Correlation between consecutive rows matters if the residuals' autocorrelation times that of some
# column is at least this large, which makes a coefficient's variance about a quarter too small. The
# intercept is treated as a column with the second value as its autocorrelation.
_LEAST_CORRELATION_PRODUCT = 0.11
_INTERCEPT_AUTOCORRELATION = 0.37
# A column is a batch if its levels have at most this many runs of consecutive rows each, on
# average.
_MOST_RUNS = 1.2


def ignored_dependence(
    frame: ModelFrame,
    design: Design,
    solution: Solution,
    covariance: Covariance,
    absorbed: int | None,
) -> tuple[Ignored | None, list[str]]:
    """Return the kind of any dependence between rows that the model ignores, and a note on it.

    Units that the design's diagnosis has found get a note of their own, and none here.

    `absorbed` is the number of an exposure whose curves seem to have fitted autocorrelated errors,
    so that the residuals no longer show the autocorrelation. It is None if there is no such
    exposure.
    """
    regression = design.regression
    has_no_series = not design.regression.structure.takes_covariance("HAC")
    # When subjects need quadrature, their working residuals are correlated even if the model is
    # right.
    if covariance.allows_for_clusters or solution.nodes > 1:
        return None, []
    # Where a response is separated, the residuals are all nearly zero, and so look correlated.
    for axis in [] if solution.separated_blocks else maps_of(regression)[:1]:
        if found := spatial_note(design, solution, axis):
            return found[0], [found[1]]
    if regression.dependence.series is not None or has_no_series or design.diagnosis.units:
        return None, []
    residual = solution.residual
    if note := _within_groups(design, residual, covariance):
        return Ignored.GROUPS, [note]
    note = _between_neighbours(frame, design, residual)
    if note is None and absorbed is not None:
        note = (
            f"Errors correlated along {design.exposure(absorbed).label} would explain the data "
            "better than the curves' fine detail does. If they are, the standard errors and tests "
            f"in the table are too confident. {_remedy_along_exposure(design, absorbed)}"
        )
    return (None, []) if note is None else (Ignored.SERIES, [note])


def _within_groups(design: Design, residual: Array, covariance: Covariance) -> str | None:
    clusters = design.regression.sample.clusters
    if clusters is None or design.groupings:
        return None
    if (correlation := cluster_correlation(residual, clusters)) is None:
        return None
    remedy = 'Pass cov_type="cluster".'
    if design.rows.groups and not (covariance.is_robust or design.absorbed):
        grouping = ":".join(map(quote, design.rows.way_columns[0]))
        remedy = f'Add (1 | {grouping}) to the formula, or pass cov_type="cluster".'
    return f"Residuals are correlated within groups ({correlation:.2f}), {OVERCONFIDENT}. {remedy}"


def _between_neighbours(frame: ModelFrame, design: Design, residual: Array) -> str | None:
    """Write a note if the residuals are autocorrelated along an exposure, or from row to row."""
    regression = design.regression
    terms = regression.dependence.random_terms
    units = [*(term.codes for term in terms), *regression.structure.absorbed_groupings]
    subjects = units[0] if units else regression.sample.clusters
    codes = np.zeros(len(residual), dtype=np.intp) if subjects is None else subjects
    clear = (one for one in neighbours_of(regression, residual, codes) if one.is_clear)
    if (order := next(clear, None)) is None:
        return None
    remedy = (
        _remedy_for_one_series(design, order)
        if subjects is None
        else _remedy_for_subjects(design, order)
    )
    if order.exposure is not None:
        within = "" if subjects is None else " within groups"
        return (
            f"Residuals are correlated along {design.exposure(order.exposure).label}{within} "
            f"({order.correlation:.2f} between neighbours), {OVERCONFIDENT}. {remedy}"
        )
    if maps_of(regression):  # the order of the rows is a poor stand-in for their places
        return None
    if (
        order.correlation * max(persistence(regression), _INTERCEPT_AUTOCORRELATION)
        < _LEAST_CORRELATION_PRODUCT
    ):
        return None
    steps = np.diff(regression.response)
    if (steps >= 0).all() or (steps <= 0).all():
        return None
    if subjects is None and (note := _within_batches(frame, design, residual)):
        return note
    if is_sorted_by_response(regression):
        return None
    return (
        f"Residuals of neighbouring rows are correlated ({order.correlation:.2f}), "
        f"{OVERCONFIDENT}. {remedy}"
    )


def _within_batches(frame: ModelFrame, design: Design, residual: Array) -> str | None:
    """Write a note if residuals are correlated within a few runs of rows that a column marks.

    Such a column may explain why consecutive rows are correlated.
    """
    batches = {
        one.name: one
        for one in possible_units(frame, design, np.arange(len(residual)))
        if one.levels < FEWEST_LEVELS and not one.is_fitted
        if 1 + np.count_nonzero(np.diff(one.codes)) <= _MOST_RUNS * one.levels
    }
    found = {name: cluster_correlation(residual, one.codes) or 0.0 for name, one in batches.items()}
    if (best := max(found.values(), default=0.0)) == 0:
        return None
    # Among the columns with a similar correlation, the one with the fewest levels is the simplest.
    name = min(
        (one for one in found if found[one] > 0.7 * best), key=lambda one: batches[one].levels
    )
    return (
        f"Residuals are correlated within {name} ({found[name]:.2f}), {OVERCONFIDENT}. "
        f"Add C({quote(name)}) to the formula."
    )


def _remedy_for_one_series(design: Design, order: Neighbours) -> str:
    if order.exposure is None:
        time = time_for_hac(design, order.series.codes, None)
        return f'Pass cov_type="HAC"{"" if time is None else f", time={time}"}.'
    if order.has_ties:
        return f'Sort the rows by {design.exposure(order.exposure).label}, and pass cov_type="HAC".'
    return _remedy_along_exposure(design, order.exposure)


def _remedy_along_exposure(design: Design, exposure: int) -> str:
    codes = np.zeros(design.regression.sample.size, dtype=np.intp)
    if not takes_autocorrelation(design.family):
        return f'Pass cov_type="HAC", time={time_for_hac(design, codes, exposure)}.'
    return f'Pass correlation="ar1", time={time_along(design, exposure)}.'


def _remedy_for_subjects(design: Design, order: Neighbours) -> str:
    if design.absorbed:
        return f'Pass groups={groups_by(design.absorbed[0].columns)}, cov_type="cluster".'
    if takes_autocorrelation(design.family) and not order.has_ties:
        time = time_along(design, order.exposure)
        return f'Pass correlation="ar1", time={time}.'
    if design.regression.sample.clusters is not None:
        return 'Pass cov_type="cluster".'
    return f'Pass groups={groups_by(design.groupings[-1].columns)}, cov_type="cluster".'
