"""Write the note on spatially correlated residuals, with a remedy that can be pasted."""

from vcm.checks.places import (
    finer_size,
    groups_by_block,
    groups_by_place,
    intercepts_over,
    map_code,
)
from vcm.checks.residuals.morans_i import morans_i
from vcm.checks.residuals.neighbours import cluster_correlation
from vcm.design.arrays.design import Design
from vcm.design.arrays.diagnosis import Ignored
from vcm.design.calls.written import free_axes
from vcm.engine.fitting.solution import Solution
from vcm.engine.model.regression import Axis
from vcm.engine.surfaces.footprint import distinct_rows
from vcm.engine.surfaces.maps import chart_of

OVERCONFIDENT = "so the standard errors and tests in the table are too confident"


def spatial_note(design: Design, solution: Solution, axis: Axis) -> tuple[Ignored, str] | None:
    """Write a note if residuals are correlated between nearby places, or at the same place.

    `axis` is the map. `design` must have the formula's bases, and not any that the fit enlarged.
    """
    chart = chart_of(axis)
    assert chart is not None
    points = axis.points(design.regression.inputs)
    firsts, codes = distinct_rows(points)
    if (found := morans_i(chart(points[firsts]), codes, solution.residual)) is not None:
        remedy = _finer_intercept(design, solution, axis) or _clusters(
            groups_by_block(design, axis)
        )
        return Ignored.SPACE, (
            f"Residuals of neighbouring places are correlated (Moran's I is {found:.2f}), "
            f"{OVERCONFIDENT}. {remedy}"
        )
    if not design.diagnosis.units and (found := cluster_correlation(solution.residual, codes)):
        return Ignored.GROUPS, (
            f"Residuals of rows at the same place are correlated ({found:.2f}), {OVERCONFIDENT}. "
            f"{_clusters(groups_by_place(design, axis))}"
        )
    return None


def _clusters(groups: str) -> str:
    return f'Pass groups={groups}, cov_type="cluster".'


def _finer_intercept(design: Design, solution: Solution, axis: Axis) -> str | None:
    """Advise a larger basis for the intercept over the map.

    Returns None if the data do not allow one, or if the fit was already free to enlarge the basis.
    """
    regression = design.regression
    own = [regression.blocks[at].axis for at in intercepts_over(regression, axis)]
    size = finer_size(solution.regression, axis)
    if size is None or (own and solution.smooth and own[0] in free_axes(design)):
        return None
    return f"Add vc(1 | {map_code(design, axis)}, df={size}) to the formula."
