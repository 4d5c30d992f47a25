"""Predict survival curves from a Cox model."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from vcm import limits
from vcm.design.arrays.design import Design
from vcm.design.arrays.follow_up import SAME_TIME
from vcm.design.terms.knots import axis_values
from vcm.engine.inference.estimates import t_multiplier
from vcm.engine.inference.fit import Fit
from vcm.engine.model.regression import Inputs, Regression, given_effects
from vcm.engine.numerics.arrays import Array, reciprocal
from vcm.engine.numerics.chunks import row_chunks
from vcm.engine.structures.survival.follow_up import follow_up_in
from vcm.engine.structures.survival.hazards import cumulative_hazards, frailty_errors
from vcm.engine.survey.design_effect import design_effect_of_events, with_design_effect
from vcm.errors import VCMError, warn
from vcm.report.text_table import counted
from vcm.results.prediction import AddCandidates, NewRows
from vcm.tables.dates import from_days
from vcm.tables.table import Table

_MOST_TIMES = 100
_PARTS = ("fit", "se", "lower", "upper")


def survival_curves(
    design: Design,
    fit: Fit,
    table: Table | None,
    times: Any,
    interval: str | None,
    level: float,
    extrapolate: str,
    add_candidates: AddCandidates | None = None,
    as_risks: bool = False,
) -> pd.DataFrame:
    """Return survival probabilities, with a row for each row of data and a column for each time.

    Intervals are symmetric on the scale of the log cumulative hazard. With `as_risks`, the
    probabilities are those of an event by each time.
    """
    at = survival_times(design, times, extrapolate)
    warn_of_other_causes(design, as_risks)
    rows = NewRows.of(design, table, extrapolate, for_survival=True)
    rows, variances = (rows, 0.0) if add_candidates is None else add_candidates(rows)
    cells = len(rows.strata) * len(at) * (len(_PARTS) if interval else 1)
    limits.require_within(
        cells, limits.DENSE_CELLS, "Cells for the survival curves", "Use fewer rows or times."
    )
    regression, inputs, nudged = given_frailties(design, fit, rows, at)
    total, errors = cumulative_hazards(
        regression, fit.estimates, inputs, rows.strata, nudged, interval is not None, rows.extend
    )
    columns = pd.Index(from_days(at, design.recipe.time_kind), name="time")
    if errors is None:
        chances = -np.expm1(-total) if as_risks else np.exp(-total)
        return pd.DataFrame(rows.padded(chances), rows.labels, columns, copy=False)
    row_errors = np.sqrt(rows.extrapolation_errors(design, fit) ** 2 + variances)
    if design.groupings:
        row_errors = np.hypot(row_errors, subjects_errors(design, fit)[rows.codes[0]])
    multiplier = t_multiplier(fit.estimates.df, level)
    parts = np.empty((len(total), len(_PARTS) * len(at)))
    for some in row_chunks(*parts.shape):
        own = np.hypot(errors[some], total[some] * row_errors[some, None])
        factor = np.exp((multiplier * own * reciprocal(total[some])).clip(max=300))
        survival = np.exp(-total[some])
        lower, upper = survival**factor, survival ** (1 / factor)
        parts[some] = np.hstack(
            [1 - survival, survival * own, 1 - upper, 1 - lower]
            if as_risks
            else [survival, survival * own, lower, upper]
        )
    del total, errors
    labels = pd.MultiIndex.from_product([_PARTS, columns])
    return pd.DataFrame(rows.padded(parts), rows.labels, labels, copy=False)


def warn_of_other_causes(design: Design, as_risks: bool) -> None:
    """Warn if competing causes make a survival curve, or one less it, easy to misread."""
    follow_up = follow_up_in(design.regression)
    if design.with_cause is not None:
        warn(
            f"{design.response} treats the other causes as censored. So these chances are for a "
            "world without those causes, and they overstate the real risk. For the cumulative "
            f'incidence, fit {design.with_cause}, and use type="risk".'
        )
    elif not as_risks and follow_up is not None and follow_up.competing is not None:
        warn(
            'With cause=, type="survival" is the chance of not having had that cause, which '
            'includes having had a competing one. For the cumulative incidence, use type="risk".'
        )


def survival_times(design: Design, times: Any, extrapolate: str) -> Array:
    """Convert the times that the user gave to numbers, or choose some of the events' times."""
    if (follow_up := follow_up_in(design.regression)) is None:
        raise VCMError('type="survival" and type="risk" are for a model of Surv(time, event).')
    if times is None:
        events = np.unique(follow_up.stop[follow_up.is_event])
        return events[np.unique(np.linspace(0, len(events) - 1, _MOST_TIMES).round().astype(int))]
    at = axis_values(times, "times", design.recipe.time_kind)
    if late := int(np.sum(at > follow_up.stop.max())):
        words = f"Found {counted(late, 'time')} after the end of follow-up"
        if extrapolate == "raise":
            raise VCMError(f'{words}. Pass extrapolate="constant" to go on.')
        warn(f"{words}. Survival cannot be estimated there, so it is held at its last value.")
    return at


def given_frailties(
    design: Design, fit: Fit, rows: NewRows, times: Array
) -> tuple[Regression, Inputs, Array]:
    """Return the fitted and the new rows with any frailties in their offsets, and the times.

    The times are nudged up, so that one that equals an event's up to rounding includes that event.
    """
    inputs = replace(rows.inputs, offset=rows.inputs.offset + sum(rows.shifts(design, fit)))
    regression = given_effects(design.regression, fit.random_effects)
    regression = with_design_effect(regression, design_effect_of_events(regression, fit.means))
    return regression, inputs, times + SAME_TIME * np.abs(times)


def subjects_errors(design: Design, fit: Fit) -> Array:
    """Return the `frailty_errors` of a model with a random intercept."""
    variance = fit.unit_variance * fit.variances.factors[0].item() ** 2
    codes = design.regression.dependence.random_terms[0].codes
    return frailty_errors(variance, np.bincount(codes, fit.working_weights).astype(float))
