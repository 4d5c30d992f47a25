"""The summary lines, notes and warnings about absorbed fixed effects."""

import numpy as np

from vcm.design.arrays.design import Design
from vcm.engine.inference.fit import Fit
from vcm.engine.model.coordinates import absorbed_functions
from vcm.engine.model.dependence import is_constant_within
from vcm.formula.lexer import quote
from vcm.report.text_table import counted, in_a_sentence, shortened
from vcm.results.text.bases import words_for_basis

# Warn if a binary model's coefficients are expected to be too large by more than this factor.
# See tests/benchmarks/panels.py.
_BIAS_THRESHOLD = 1.05


def absorbed_facts(design: Design) -> list[tuple[str, str]]:
    words = [f"{one.label} ({counted(len(one.levels), 'level')})" for one in design.absorbed]
    return [("Absorbed", ", ".join(words))] if words else []


def absorbed_warnings(design: Design) -> list[str]:
    """Warn of incidental-parameter bias, if a binary model has few outcomes for each effect."""
    if not design.absorbed:
        return []
    found = []
    inflation = design.regression.structure.incidental_inflation(design.regression, design.family)
    if inflation > _BIAS_THRESHOLD:
        unit = max(design.absorbed, key=lambda one: len(one.levels))
        found.append(
            f"With about {inflation / (inflation - 1):.0f} outcomes for each absorbed effect, a "
            f"{design.family.link.name} model is biased away from zero: its coefficients may be "
            f"{inflation - 1:.0%} too large, or more. Compare with least squares (leave family= "
            f"out), or write (1 | {':'.join(map(quote, unit.columns))}) in place of the absorbed "
            "effects."
        )
    return found


def absorbed_blocks(design: Design, fit: Fit) -> list[int]:
    """Return the indices of the blocks that the fixed effects absorb completely."""
    coordinates = fit.estimates.coordinates
    regression = design.regression
    lost = [at for at, count in enumerate(fit.aliased) if count == coordinates.widths[at]]
    if not (design.absorbed and lost):
        return []
    matrix = coordinates.matrix(regression.inputs)
    return [
        at
        for at in lost
        if coordinates.multipliers[at]
        and all(map(regression.structure.absorbs, matrix[:, coordinates.slices[at]].T))
    ]


def absorbed_notes(design: Design, fit: Fit) -> list[str]:
    """Return notes on the terms that the fixed effects absorb, wholly or in part."""
    if not design.absorbed:
        return []
    regression = design.regression
    coordinates = fit.estimates.coordinates
    notes = []
    if whole := absorbed_blocks(design, fit):
        notes.append(
            "Absorbed by the fixed effects, and so not estimated: "
            f"{shortened([design.names[at] for at in whole])}."
        )
    axes = [one.axis for one in regression.absorbed_intercepts if one.axis is not None]
    for axis in {regression.axes[at].exposures: regression.axes[at] for at in axes}.values():
        column = axis.points(regression.inputs)
        pairs = zip(design.absorbed, regression.structure.absorbed_groupings, strict=True)
        owners = [one.label for one, codes in pairs if is_constant_within(column, codes)]
        owner = owners[0] if owners else in_a_sentence([one.label for one in design.absorbed])
        exposure = design.label_of(axis)
        words = words_for_basis(axis)
        notes.append(
            f"The fixed effects for {owner} already fit the mean at each value of {exposure}, so "
            f"there is no intercept {words.shape} {words.preposition} {exposure}."
        )
    skips = np.where(np.array(fit.aliased) < coordinates.widths, coordinates.skips, 0)
    centred = [at for at in curves_with_absorbed_level(design, fit) if skips[at] == 1]
    if anchored := [design.names[at] for at in centred if at in coordinates.anchored]:
        notes.append(
            f"The fixed effects absorb the level of {in_a_sentence(anchored)}, so the average "
            "effect cannot be estimated. The curve has mean zero before its first break and shows "
            "the change from that level, which p(constant) tests."
        )
    if levels := [design.names[at] for at in centred if at not in coordinates.anchored]:
        notes.append(
            f"The fixed effects absorb the level of {in_a_sentence(levels)}, so the average "
            "effect cannot be estimated. The curve is centred to mean zero and shows only how the "
            "effect changes, which p(constant) tests."
        )
    without_trend = np.flatnonzero(skips == 2).tolist()
    if lines := [design.names[at] for at in without_trend if _is_trend_absorbed(design, at)]:
        notes.append(
            f"The fixed effects absorb the level and the linear trend of {in_a_sentence(lines)}. "
            "Only the nonlinear part of that curve is estimated and tested, so do not interpret "
            "its overall slope."
        )
    return notes


def curves_with_absorbed_level(design: Design, fit: Fit) -> list[int]:
    """Return the indices of the curves whose covariate is collinear with the fixed effects."""
    regression = design.regression
    return [
        at
        for at, block in enumerate(regression.blocks)
        if fit.estimates.coordinates.skips[at]
        and block.covariate is not None
        and regression.structure.absorbs(regression.inputs.covariates[:, block.covariate])
    ]


def _is_trend_absorbed(design: Design, index: int) -> bool:
    """Return True if the fixed effects, and not another term, absorb a curve's linear trend."""
    return absorbed_functions(design.regression, design.regression.blocks[index], 1) == 2
