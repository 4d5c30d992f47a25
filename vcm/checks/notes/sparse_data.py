"""Write the notes on curves that the data determine poorly over part of their range."""

from collections.abc import Collection

import numpy as np

from vcm.checks.notes.influence import exposure_value
from vcm.checks.revised_model import code_of
from vcm.design.arrays.design import Design, TermBlocks
from vcm.design.calls.call import literal
from vcm.design.calls.trust import why_calls_are_withheld
from vcm.engine.inference.estimates import t_multiplier
from vcm.engine.inference.fit import Fit
from vcm.engine.model.regression import Regression
from vcm.engine.numerics.arrays import Array
from vcm.report.text_table import number

# These values are our own. Judge a change to one by tests/benchmarks/real_summaries.py.

# A tail is sparse if this share of the rows takes over half of the exposure's range.
_TAIL = 0.01
# A curve is well determined where its standard error is within this multiple of its lowest decile
# over the rows. The other rows dominate an average if they multiply its standard error by as much.
_RATIO = 2.0
_POINTS = 200
_MOST_ROWS = 20_000


def sparse_tail_notes(design: Design, terms: Collection[TermBlocks]) -> list[str]:
    """Suggest another scale for these terms' exposures, if a sparse tail takes most of one."""
    regression = design.regression
    notes = []
    for axis in dict.fromkeys(design.axis_of(term) for term in terms):
        if axis is None or not _is_plain_curve(regression, axis):
            continue
        number = regression.axes[axis].exposure
        values = regression.inputs.exposures[:, number]
        low, lower, upper, high = np.quantile(values, [0, _TAIL, 1 - _TAIL, 1], method="nearest")
        is_top = high - upper > (high - low) / 2
        if not is_top and lower - low <= (high - low) / 2:
            continue
        share = (high - upper if is_top else lower - low) / (high - low)
        notes.append(
            f"The {'top' if is_top else 'bottom'} {_TAIL:.0%} of {design.exposure(number).label} "
            f"takes {min(share, 0.99):.0%} of its range, so most of each plot depends on a few "
            f"rows. {_other_scales(design, number, low if is_top else -np.inf)}"
        )
    return notes


def _is_plain_curve(regression: Regression, axis: int) -> bool:
    own = regression.axes[axis]
    is_curve = own.basis.polynomial_pieces is not None
    return is_curve and not own.splines.cyclic and not regression.is_along_time(axis)


def _other_scales(design: Design, exposure: int, least: float) -> str:
    variable = design.exposure(exposure)
    if why_calls_are_withheld(design):
        return "Use its log or its ranks as the exposure."
    ranks = "its ranks"
    if variable.plain:
        ranks += f", data[{literal(variable.expression.columns[0])}].rank(),"
    if variable.kind != "number" or least < 0:
        return f"Use {ranks} as the exposure."
    code = code_of(design, [design.recipe.exposures[exposure]])
    return f"Use {'log' if least > 0 else 'log1p'}({code}) or {ranks} as the exposure."


def undetermined_averages(design: Design, fit: Fit) -> dict[TermBlocks, str]:
    """Write a note for each term whose average is dominated by rows where its curve is unknown.

    The note is written only if the other rows alone give a clear effect, which the average misses
    and does not itself show.
    """
    regression = design.regression
    found: dict[TermBlocks, str] = {}
    points: dict[tuple[int, ...], Array] = {}
    for term in design.terms:
        for at in term.blocks:
            block = regression.blocks[at]
            if None in (block.covariate, block.axis) or not fit.average_se[at] > 0:
                continue
            axis = regression.axes[block.axis or 0]
            if axis.exposures not in points:
                points[axis.exposures] = _evenly_over_rows(regression, block.axis or 0)
            if note := _undetermined_average(design, fit, at, points[axis.exposures]):
                found.setdefault(term, note)
    return found


def _evenly_over_rows(regression: Regression, axis: int) -> Array:
    """Return the exposures at evenly spaced quantiles of the rows that an average is taken over."""
    rows = np.arange(regression.sample.size)[regression.informative_rows(axis)]
    if len(rows) > _MOST_ROWS:
        rows = rows[regression.random_ranks[rows] * len(rows) < _MOST_ROWS * regression.sample.size]
    points = regression.axes[axis].points(regression.inputs)[rows]
    order = np.lexsort(np.atleast_2d(points.T))
    totals = np.cumsum(regression.sample.prior_weights[rows][order])
    wanted = (np.arange(_POINTS) + 0.5) / _POINTS * totals[-1]
    return points[order[np.searchsorted(totals, wanted)]]


def _undetermined_average(design: Design, fit: Fit, block: int, points: Array) -> str | None:
    estimates = fit.estimates
    axis = design.regression.axes[design.regression.blocks[block].axis or 0]
    contrasts = axis.basis.combined(points, estimates.coordinates.to_splines(block))
    errors = estimates.standard_errors(contrasts)
    is_known = errors < _RATIO * np.sort(errors)[_POINTS // 10]
    if is_known.all() or not is_known.any():
        return None
    mean = contrasts[is_known].mean(axis=0, keepdims=True)
    estimate, se = (mean @ estimates.coefficients)[0], estimates.standard_errors(mean)[0]
    multiplier = float(t_multiplier(estimates.block_df[block], 0.95))
    average, average_se = fit.average[block], fit.average_se[block]
    is_clear = min(abs(estimate), abs(average - estimate)) > multiplier * se
    is_hidden = np.sign(estimate) * average < multiplier * average_se
    if not (is_clear and is_hidden and _RATIO * se < average_se < np.inf):
        return None
    where = ""
    known = np.flatnonzero(is_known)
    if points.ndim == 1 and len(known) == known[-1] - known[0] + 1:
        low, high = (exposure_value(design, axis.exposure, points[at]) for at in known[[0, -1]])
        where = f", where {design.label_of(axis)} is from {low} to {high},"
    return (
        f"The average of {design.names[block]} is dominated by the {1 - is_known.mean():.0%} of "
        f"the rows where the data hardly determine its effect. Over the other rows{where} it is "
        f"{number(estimate, 3)} (std err {number(se, 2)}). Report the effect at chosen values, "
        f"from {'curves' if points.ndim == 1 else 'surfaces'}(at=), in place of the average."
    )
