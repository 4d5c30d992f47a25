"""The exposures, and other variables whose role calls for one column of numbers."""

from dataclasses import replace

import numpy as np

from vcm.design.model_frame import ModelFrame
from vcm.design.terms.knots import place_basis
from vcm.engine.model.follow_up import FollowUp
from vcm.engine.model.regression import Axis
from vcm.engine.numerics.arrays import Array
from vcm.errors import VCMError
from vcm.formula.terms import Variable


def axes_of(frame: ModelFrame, follow_up: FollowUp | None) -> tuple[Axis, ...]:
    axes = []
    for exposure, options in frame.terms.axes:
        advice = (
            f"For an effect in each category, write a:C({exposure.code}) outside vc(). Convert "
            "dates with pandas.to_datetime, or write them as 2024-12-31."
        )
        values = numbers_of(frame, exposure, "exposure", advice)
        kind = frame[exposure].recipe.kind
        number = frame.terms.exposures.index(exposure)
        is_time = follow_up is not None and follow_up.exposure == number
        if follow_up is not None and is_time:
            values = values[follow_up.is_event]
        basis = place_basis(values, kind, exposure.label, options)
        if basis.size < options.df and not (frame.options.refines and options.may_grow):
            _note_lost_knots(frame, exposure, basis.folded(values), basis.size, options.df)
        axes.append(
            Axis((number,), replace(basis, by_rank=is_time), is_penalised=options.is_penalised)
        )
    return tuple(axes)


def _note_lost_knots(
    frame: ModelFrame, exposure: Variable, values: Array, size: int, asked: int
) -> None:
    """With about as many functions as the exposure has values, nothing is lost."""
    distinct = len(
        np.unique(values.round(9) if exposure in frame.terms.cyclic_exposures else values)
    )
    if distinct > 2 * size:
        frame.note(
            f"Ties or gaps in {exposure.label} leave its curves a smaller basis: {size} functions "
            f'in place of {asked}. For more, write knots="uniform" in vc(), or list the knots.'
        )


def numbers_of(
    frame: ModelFrame, variable: Variable, role: str, advice: str = "Code it as numbers."
) -> Array:
    recipe = frame[variable].recipe
    if recipe.levels is not None:
        if recipe.plain and recipe.column_types[0].codes is not None:
            advice = f"For the codes behind its labels, write as.numeric({variable.code})."
        raise VCMError(
            f"The {role} {variable.label} is categorical (it holds {recipe.levels[0]!r}), but "
            f"must be numeric. {advice}"
        )
    if recipe.width != 1:
        raise VCMError(f"The {role} {variable.label} has {recipe.width} columns, not 1.")
    return np.array(frame[variable].values[:, 0], dtype=np.float64)
