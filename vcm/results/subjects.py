"""Compute the panels of `plot_subjects`: each subject's curve, and the population curve."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from vcm.design.arrays.design import Design
from vcm.design.new_data.scenario import Scenario
from vcm.design.rows.groupings import CurveGrouping
from vcm.engine.families.gaussian import GAUSSIAN
from vcm.engine.inference.estimates import t_multiplier
from vcm.engine.inference.fit import Fit
from vcm.engine.model.dependence import is_nested
from vcm.engine.model.regression import Inputs
from vcm.engine.numerics.arrays import Array, Indices, Mask
from vcm.engine.structures.mixed.random_curves import RandomCurve
from vcm.errors import VCMError, listing
from vcm.report.subject_plot import SubjectPanel
from vcm.results.prediction import interval_for_mean, require_level
from vcm.tables.dates import from_days

_POINTS = 150
_MOST_DRAWN = 60


def subject_curve_terms(design: Design) -> list[tuple[RandomCurve, CurveGrouping]]:
    pairs = zip(design.regression.dependence.random_terms, design.groupings, strict=True)
    return [
        (term, grouping)
        for term, grouping in pairs
        if isinstance(term, RandomCurve) and isinstance(grouping, CurveGrouping)
    ]


def subject_panels(
    design: Design, fit: Fit, response: str, subjects: Any, level: float
) -> list[SubjectPanel]:
    """Return a panel for each random curve. `response` is the axis label for a prediction."""
    require_level(level)
    if not (curves := subject_curve_terms(design)):
        raise VCMError(
            "This model gives subjects no curves of their own. Add a term such as (s(t) | id), or "
            "(vc(x | t) | id)."
        )
    if subjects is not None:  # named subjects are levels of the first grouping
        curves = [pair for pair in curves if pair[1].label == curves[0][1].label]
    return [
        _panel(design, fit, curve, grouping, _chosen(grouping, subjects), response, level)
        for curve, grouping in curves
    ]


def _chosen(grouping: CurveGrouping, subjects: Any) -> Indices:
    count = len(grouping.levels)
    if subjects is None:
        return np.unique(np.linspace(0, count - 1, _MOST_DRAWN).round().astype(np.intp))
    wanted = list(subjects) if pd.api.types.is_list_like(subjects) else [subjects]
    places = {str(name): at for at, name in enumerate(grouping.levels)}
    if not wanted:
        raise VCMError("subjects is empty. Name some, or leave it out.")
    if unknown := [name for name in wanted if str(name) not in places]:
        raise VCMError(f"{grouping.label} has the levels {listing(places)}, not {unknown[0]!r}.")
    return np.array([places[str(name)] for name in wanted], dtype=np.intp)


def _panel(
    design: Design,
    fit: Fit,
    curve: RandomCurve,
    grouping: CurveGrouping,
    chosen: Indices,
    response: str,
    level: float,
) -> SubjectPanel:
    """Build the panel of one random curve.

    A random intercept curve is shown as the response at typical covariates, and any other curve as
    a coefficient.
    """
    (key,) = design.recipe.keys_of(curve.exposure)
    (covariate,) = curve.covariates
    grid = np.linspace(curve.basis.knots[0], curve.basis.knots[-1], _POINTS)
    typical = Scenario.typical(design).take(np.zeros(_POINTS, dtype=np.intp))
    inputs = typical.with_value(key, grid).inputs
    contrasts = fit.estimates.coordinates.matrix(inputs)
    offset = inputs.offset
    departures = _departures(design, fit, curve, chosen, inputs)
    family = design.family
    quantity = f"{response}{' at typical covariates' if len(design.terms) > 1 else ''}"
    if covariate is not None:
        raised = inputs.covariates.copy()
        step = float(design.regression.inputs.covariates[:, covariate].std()) or 1.0
        raised[:, covariate] += step
        moved = replace(inputs, covariates=raised)
        contrasts = (fit.estimates.coordinates.matrix(moved) - contrasts) / step
        departures = (_departures(design, fit, curve, chosen, moved) - departures) / step
        offset = np.zeros(_POINTS)
        quantity = "coefficient" if family.ratio is None else f"log {family.ratio}"
        family = GAUSSIAN
    estimates = fit.estimates
    predictor = contrasts @ estimates.coefficients + offset
    multiplier = t_multiplier(estimates.block_df.min(initial=estimates.df), level)
    errors = estimates.standard_errors(contrasts)
    _, lower, upper = interval_for_mean(family, predictor, errors, multiplier)
    at = from_days(grid, design.recipe.variables[key].kind)
    common = {
        "at": at,
        "estimate": family.response_link.inverse(predictor),
        "lower": lower,
        "upper": upper,
    }
    times = curve.basis.folded(design.regression.inputs.covariates[:, curve.exposure])
    own = {
        str(grouping.levels[code]): np.where(
            _is_observed(grid, times[curve.codes == code]),
            family.response_link.inverse(predictor + shift),
            np.nan,
        )
        for code, shift in zip(chosen.tolist(), departures, strict=True)
    }
    name = f"{grouping.covariate}, by {grouping.label}"
    return SubjectPanel(name, grouping.exposure, quantity, pd.DataFrame(common), own, curve.levels)


def _is_observed(grid: Array, times: Array) -> Mask:
    """Mark the grid points in the range of `times`, widened by a step so that one time shows."""
    step = grid[1] - grid[0]
    return np.asarray((times.min() - step <= grid) & (grid <= times.max() + step))


def _departures(
    design: Design, fit: Fit, curve: RandomCurve, chosen: Indices, inputs: Inputs
) -> Array:
    """Return each chosen subject's deviation from the population, with shape (subjects, points).

    It sums the subject's own random effects and those of any grouping in which it is nested.
    """
    rows = np.unique(curve.codes, return_index=True)[1][chosen]
    total = np.zeros((len(chosen), len(inputs.offset)))
    terms = design.regression.dependence.random_terms
    for term, effects in zip(terms, fit.random_effects, strict=True):
        if is_nested(curve.codes, term.codes):
            total += effects[term.codes[rows]] @ term.values(inputs.covariates).T
    return total
