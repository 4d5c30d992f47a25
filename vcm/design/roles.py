"""The variables with a role of their own: the response, its offsets and the exposures."""

import numpy as np

from vcm.design.knots import place_basis
from vcm.design.model_frame import ModelFrame
from vcm.engine.model.regression import Axis
from vcm.engine.numerics.arrays import Array
from vcm.engine.numerics.linalg import ROUNDING
from vcm.errors import VCMError
from vcm.formula.terms import Variable


def response_of(frame: ModelFrame) -> Array:
    variable, advice = frame.terms.response, "Code it as numbers."
    values = _numbers(frame, variable, "response", advice)
    offsets = [_numbers(frame, offset, "offset", advice) for offset in frame.terms.offsets]
    if len(values) == 1:
        raise VCMError("There is only 1 usable row, too few for any model.")
    if np.ptp(values - sum(offsets)) <= ROUNDING * np.abs(values).max():
        after = ", after the offset" if offsets else ""
        raise VCMError(
            f"The response {variable.label} is constant over all {len(values):,} usable rows"
            f"{after}, so there is nothing to explain."
        )
    frame.family.check(values, f"The response {variable.label}")
    return values


def axes_of(frame: ModelFrame) -> tuple[Axis, ...]:
    axes = []
    for exposure, options in frame.terms.axes:
        advice = (
            f"For an effect in each category, write a:C({exposure.code}) outside vc(). Convert "
            "dates with pandas.to_datetime, or write them as 2024-12-31."
        )
        values, kind = _numbers(frame, exposure, "exposure", advice), frame[exposure].recipe.kind
        basis = place_basis(values, kind, exposure.label, options, frame.note)
        axes.append(Axis(frame.terms.exposures.index(exposure), basis))
    return tuple(axes)


def _numbers(frame: ModelFrame, variable: Variable, role: str, advice: str) -> Array:
    recipe = frame[variable].recipe
    if recipe.levels is not None:
        raise VCMError(
            f"The {role} {variable.label} is categorical (it holds {recipe.levels[0]!r}), but "
            f"must be numeric. {advice}"
        )
    if recipe.width != 1:
        raise VCMError(f"The {role} {variable.label} has {recipe.width} columns, not 1.")
    return np.array(frame[variable].values[:, 0], dtype=np.float64)
