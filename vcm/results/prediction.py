"""Compute a fit's predictions and their intervals, as labelled pandas objects."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from vcm.design.arrays.design import Design
from vcm.design.new_data.inputs import (
    absorbed_codes,
    read_inputs,
    require_predictable,
    subject_codes,
)
from vcm.design.terms.degrees import require_degrees
from vcm.engine.assembly.support import has_additive_errors
from vcm.engine.families.derived import has_prediction_interval
from vcm.engine.families.family import Family
from vcm.engine.families.gaussian import GAUSSIAN
from vcm.engine.families.poisson import QuasiPoisson
from vcm.engine.inference.estimates import t_multiplier
from vcm.engine.inference.fit import Fit
from vcm.engine.model.regression import Axis, Inputs, subject_shifts
from vcm.engine.numerics.arrays import Array, Indices, Mask, reciprocal
from vcm.engine.numerics.chunks import Chunk
from vcm.engine.structures.absorbed.fixed_effects import fixed_effects_of
from vcm.engine.structures.absorbed.levels import LevelMeans
from vcm.engine.structures.mixed.subjects import subject_errors, unseen_variance
from vcm.engine.surfaces.maps import chart_of
from vcm.errors import VCMError, listing, require_choice, warn
from vcm.report.text_table import counted
from vcm.results.absorbed import level_effects
from vcm.results.text.families import words_for
from vcm.results.variance import ErrorVariance
from vcm.tables.columns import clean
from vcm.tables.dates import from_days
from vcm.tables.table import Table
from vcm.tables.turns import one_thread_at_a_time

EXTRAPOLATIONS = ("constant", "linear", "raise")
OVER_TIME = ("survival", "risk")
PREDICTION_TYPES = ("response", "link", "terms", *OVER_TIME, "sd", "matrix")
_FAR_FROM_DATA = "far from any data, outside the fitted range"


def require_level(level: object) -> None:
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise VCMError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")


def check_range(design: Design, axis: Axis, values: Array, extrapolate: str) -> str | None:
    """Describe the values that lie outside an axis's fitted range, or return None if none do.

    With ``extrapolate="raise"``, such values raise an error instead.
    """
    if axis.is_surface:
        return _check_places(design, axis, values, extrapolate)
    low, high = bounds = axis.splines.knots[[0, -1]]
    slack = 1e-12 * (high - low)
    outside = int(np.sum((values < low - slack) | (values > high + slack)))
    if not outside or axis.splines.cyclic:
        return None
    exposure = design.exposure(axis.exposure)
    ends = [
        f"{end:.6g}" if exposure.kind == "number" else end
        for end in from_days(bounds, exposure.kind)
    ]
    words = (
        f"{counted(outside, 'value')} of {exposure.label} outside the fitted range, "
        f"{ends[0]} to {ends[1]}"
    )
    if extrapolate == "raise":
        raise VCMError(f'Found {words}. Pass extrapolate="constant" or "linear" to go on.')
    return words


def _check_places(design: Design, axis: Axis, points: Array, extrapolate: str) -> str | None:
    if (chart := chart_of(axis)) is not None and chart.on_earth:
        require_degrees(points, [exposure.label for exposure in design.exposures_of(axis)])
    if not (outside := int(np.count_nonzero(axis.basis.beyond(points)))):
        return None
    words = f"{counted(outside, 'place')} in {design.label_of(axis)} {_FAR_FROM_DATA}"
    if extrapolate == "raise":
        raise VCMError(f'Found {words}. Pass extrapolate="constant" or "linear" to go on.')
    return words


def warn_of_range(findings: list[str | None]) -> None:
    found = list(dict.fromkeys(filter(None, findings)))
    if far := [words for words in found if words.endswith(_FAR_FROM_DATA)]:
        warn(
            f"Found {' and '.join(far)}. The surfaces are extrapolated there, so they are "
            "unreliable and their intervals are wider."
        )
    if outside := [words for words in found if words not in far]:
        warn(f"Found {' and '.join(outside)}. The curves are held at their boundary values there.")


def require_options(
    design: Design, kind: str, times: Any, interval: str | None, level: float, extrapolate: str
) -> None:
    require_choice("type", kind, PREDICTION_TYPES)
    require_choice("interval", interval, (None, "confidence", "prediction"))
    require_choice("extrapolate", extrapolate, EXTRAPOLATIONS)
    require_level(level)
    family = design.family
    if kind == "terms" and interval is not None:
        raise VCMError(
            'type="terms" has no interval. For the bands of the coefficients, use curves().'
        )
    if kind == "sd" and (not has_additive_errors(family) or interval is not None):
        raise VCMError('type="sd" is for the gaussian family, and has no interval.')
    if kind == "matrix" and interval is not None:
        raise VCMError('type="matrix" has no interval. Its covariance comes from cov_params().')
    if times is not None and kind not in OVER_TIME:
        raise VCMError('times= is for type="survival" and type="risk".')
    if interval != "prediction":
        return
    if not has_prediction_interval(family):
        raise VCMError(f'The {family.name} family has no interval="prediction". Use "confidence".')
    if kind != "response" and not has_additive_errors(family):
        raise VCMError('interval="prediction" is for type="response".')


def predictions(
    design: Design,
    fit: Fit,
    table: Table | None,
    kind: str,
    interval: str | None,
    level: float,
    extrapolate: str,
    add_candidates: "AddCandidates | None" = None,
) -> pd.Series | pd.DataFrame:
    if kind == "sd":
        labels = design.rows.labels if table is None else table.frame.index
        precisions = _precisions(design, fit, table, extrapolate)[0]
        with np.errstate(divide="ignore"):
            return pd.Series(np.sqrt(fit.dispersion / precisions), labels, name="sd")
    rows = NewRows.of(design, table, extrapolate)
    rows, variances = (rows, 0.0) if add_candidates is None else add_candidates(rows)
    errors = None
    if interval is not None or (table is not None and any(fit.aliased)):
        errors = _predictor_errors(design, fit, rows)
        _warn_of_aliasing(design, fit, errors)
    if kind == "terms":
        return _contributions(design, fit, rows, rows.shifts(design, fit))
    predictor = rows.predictor(design, fit)
    family = design.family if kind == "response" else GAUSSIAN
    value = rows.padded(possible_means(family, predictor))
    if interval is None or errors is None:
        return pd.Series(value, index=rows.labels, name="fit")
    errors = _errors_with_random_effects(design, fit, rows, errors, interval)
    errors = rows.padded(
        np.hypot(errors, np.sqrt(rows.extrapolation_errors(design, fit) ** 2 + variances))
    )
    predictor = rows.padded(predictor)
    estimates = fit.estimates
    if interval == "confidence":
        multiplier = t_multiplier(estimates.block_df.min(initial=estimates.df), level)
        se, lower, upper = interval_for_mean(family, predictor, errors, multiplier)
    else:
        precisions, precision_df = _precisions(
            design, fit, table, extrapolate, design.recipe.exposures
        )
        multiplier = t_multiplier(np.minimum(estimates.df, precision_df), level)
        se, lower, upper = family.prediction_interval(
            predictor, errors, precisions, fit.dispersion, level, multiplier
        )
    return pd.DataFrame({"fit": value, "se": se, "lower": lower, "upper": upper}, index=rows.labels)


def _predictor_errors(design: Design, fit: Fit, rows: "NewRows") -> Array:
    """Return the linear predictor's standard errors, with fixed effects but no random effects."""
    if design.recipe.rounding:
        fit = replace(fit, estimates=replace(fit.estimates, rounding=design.recipe.rounding))
    if not design.absorbed or not rows.complete.any():
        return fit.estimates.prediction_errors(rows.inputs, rows.extend)
    means = LevelMeans(design.regression, design.family, fit)
    return means.errors(rows.inputs, rows.levels, rows.extend)


def possible_means(family: Family, predictor: Array) -> Array:
    """Apply the inverse link. A mean that the family cannot have becomes NaN, with a warning."""
    with np.errstate(all="ignore"):
        means = family.response_link.inverse(predictor)
    if (is_possible := family.is_possible(means)).all():
        return means
    warn(
        f"The {family.link.name} link gives {counted(int(np.sum(~is_possible)), 'row')} a mean "
        "that a "
        f"{family.name} response cannot have. Those predictions are NaN."
    )
    return np.where(is_possible, means, np.nan)


def interval_for_mean(
    family: Family, predictor: Array, errors: Array, multiplier: Array
) -> tuple[Array, Array, Array]:
    """Return the standard error of the mean, and the lower and upper ends of its interval.

    The interval is that of the linear predictor, mapped through the inverse link.
    """
    ends = predictor + np.outer([-multiplier, multiplier], errors)
    if family.link.power not in (None, 1):  # these links are not monotone across zero
        ends = np.where(ends * predictor > 0, ends, 1e-300 * np.sign(predictor))
    with np.errstate(all="ignore"):
        lower, upper = np.sort(family.response_link.inverse(ends), axis=0)
        se = errors * np.abs(family.response_link.slope(predictor))
    return se, lower.clip(*family.limits), upper.clip(*family.limits)


@dataclass(frozen=True, eq=False)
class NewRows:
    """The rows to predict.

    `labels` and `complete` have an entry for every row. `inputs`, `strata`, the subjects' `codes`
    and the absorbed `levels` cover only the complete rows. With `extend`, curves are extrapolated
    linearly.
    """

    labels: pd.Index
    complete: Mask
    inputs: Inputs
    strata: Indices
    codes: list[Indices]
    levels: list[Indices]
    extend: bool

    @classmethod
    def of(
        cls,
        design: Design,
        table: Table | None,
        extrapolate: str,
        for_survival: bool = False,
        warned: Collection[str] = (),
        with_levels: bool = True,
    ) -> "NewRows":
        """Read the rows of `table`, or take the fitted rows if it is None.

        The range of each exposure is checked, except for those in `warned`, which the caller has
        already checked. Without `with_levels`, the table needs no columns for absorbed effects.
        """
        regression = design.regression
        extend = extrapolate == "linear"
        if table is None:
            codes = [term.codes for term in regression.dependence.random_terms]
            return cls(
                design.rows.labels,
                np.ones(regression.sample.size, dtype=bool),
                regression.inputs,
                regression.structure.strata(regression.sample.size),
                codes,
                list(regression.structure.absorbed_groupings),
                extend,
            )
        inputs, strata, complete = read_inputs(design, table, for_survival)
        levels, known = absorbed_codes(design, table, complete) if with_levels else ([], complete)
        if not known[complete].all():
            inputs = inputs.take(Chunk(np.flatnonzero(known[complete])))
            strata = strata[known[complete]]
            complete = known
        findings = [
            check_range(design, axis, axis.points(inputs), extrapolate)
            for at, axis in enumerate(regression.axes)
            if not regression.is_along_time(at)  # follow-up goes on after the last event
            and axis.refines is None
            and any(design.recipe.exposures[number] not in warned for number in axis.exposures)
        ]
        warn_of_range([] if extend else findings)
        return cls(
            table.frame.index,
            complete,
            inputs,
            strata,
            subject_codes(design, table, complete),
            [codes[complete] for codes in levels],
            extend,
        )

    def only(self, kept: Mask) -> "NewRows":
        """Treat only the `kept` rows as complete. They must be among the complete ones."""
        if kept.sum() == self.complete.sum():
            return self
        rows = np.flatnonzero(kept[self.complete])
        return replace(
            self,
            complete=kept,
            inputs=self.inputs.take(Chunk(rows)),
            strata=self.strata[rows],
            codes=[one[rows] for one in self.codes],
            levels=[one[rows] for one in self.levels],
        )

    def shifts(self, design: Design, fit: Fit) -> list[Array]:
        """Return what each random term adds to the linear predictor."""
        terms = design.regression.dependence.random_terms
        return subject_shifts(terms, fit.random_effects, self.inputs, self.codes)

    def predictor(self, design: Design, fit: Fit) -> Array:
        """Return the linear predictor, with any random and absorbed effects."""
        found = fit.estimates.predictor(self.inputs, self.extend) + sum(self.shifts(design, fit))
        if design.absorbed:
            found += self.level_dummies(design) @ fit.fixed_effects
        return np.asarray(found)

    def level_dummies(self, design: Design) -> Any:
        """Return the rows' sparse dummies for the levels of the absorbed effects."""
        return fixed_effects_of(design.regression).design(self.levels)

    def extrapolation_errors(self, design: Design, fit: Fit) -> Array:
        """Return the root mean square error that extrapolation adds to each linear predictor."""
        regression = design.regression
        held = [at for at in range(len(regression.axes)) if regression.is_along_time(at)]
        return np.sqrt(fit.estimates.misses(self.inputs, self.extend, held))

    def padded(self, values: Array) -> Array:
        """Expand values for the complete rows to all the rows, with NaN in the incomplete ones."""
        if self.complete.all():
            return np.asarray(values, dtype=float)
        everywhere = np.full((len(self.complete), *values.shape[1:]), np.nan)
        everywhere[self.complete] = values
        return everywhere


# A function that adds the contribution of an averaged model's candidates to the rows' offset. It
# returns the new rows, and the variance of that contribution.
AddCandidates = Callable[[NewRows], tuple[NewRows, Array | float]]


def _contributions(design: Design, fit: Fit, rows: NewRows, shifts: list[Array]) -> pd.DataFrame:
    require_predictable(len(rows.complete), len(design.names))
    parts = fit.estimates.contributions(rows.inputs, rows.extend)
    columns = [(term.label, parts[:, list(term.blocks)].sum(axis=1)) for term in design.terms]
    columns += [(one.code, shift) for one, shift in zip(design.groupings, shifts, strict=True)]
    effects = zip(level_effects(design, fit).items(), rows.levels, strict=True)
    columns += [(f"({label})", own.to_numpy()[codes]) for (label, own), codes in effects]
    if design.recipe.offsets:
        columns.append(("(offset)", rows.inputs.offset))
    if words_for(design.family).predicts_ratios:
        centred = fit.estimates.predictor(rows.inputs, rows.extend) - rows.inputs.offset
        columns.append(("(reference)", centred - parts.sum(axis=1)))
    return pd.DataFrame(
        {label: rows.padded(values) for label, values in columns}, index=rows.labels
    )


def _errors_with_random_effects(
    design: Design, fit: Fit, rows: NewRows, errors: Array, interval: str
) -> Array:
    """Update the linear predictor's standard `errors` to allow for the random effects."""
    regression = design.regression
    unit = fit.unit_variance
    terms = regression.dependence.random_terms
    if terms and len(errors):
        require_predictable(len(errors), fit.estimates.coordinates.width)
        own = subject_errors(
            regression,
            fit.estimates,
            fit.variances,
            fit.working_weights,
            unit,
            rows.inputs,
            rows.codes,
            rows.extend,
        )
        errors = np.where(np.isinf(errors), errors, own)
        if interval == "prediction":
            errors = np.sqrt(
                errors**2 + unit * unseen_variance(terms, fit.variances, rows.inputs, rows.codes)
            )
    return errors


def _warn_of_aliasing(design: Design, fit: Fit, se: Array) -> None:
    if undetermined := int(np.isinf(se).sum()):
        aliased = [name for name, lost in zip(design.names, fit.aliased, strict=True) if lost]
        warn(
            f"The fit does not determine {undetermined:,} of these predictions, because "
            f"{listing(aliased)} could not be fully estimated. They are not estimable, and their "
            "standard error is infinite."
        )


def _precisions(
    design: Design, fit: Fit, table: Table | None, extrapolate: str, warned: Collection[str] = ()
) -> tuple[Array, Array | float]:
    """Return each row's precision, and the degrees of freedom of its estimated variance.

    The precision is the dispersion divided by the row's variance.
    """
    count = design.regression.sample.size if table is None else table.size
    weights = np.broadcast_to(_weights(design, table), count)
    if (variance := ErrorVariance.of(design, fit)) is None:
        return weights, np.inf
    rows = NewRows.of(variance.design, table, extrapolate, warned=warned)
    logarithms, errors = variance.logarithms(rows.inputs)
    df = (2 * reciprocal(errors**2)).clip(min=1)
    return weights * fit.dispersion * rows.padded(np.exp(-logarithms)), rows.padded(df)


@one_thread_at_a_time()
def _weights(design: Design, table: Table | None) -> Array | float:
    name = design.rows.weights
    if design.regression.sample.survey is not None:  # a sampling weight is not a precision
        return 1.0
    if table is None:
        return design.regression.sample.prior_weights
    family = design.family
    # A weight that counts cases is not a precision.
    if name is None or family.weights_are_counts or isinstance(family, QuasiPoisson):
        return 1.0
    if name and name in table:
        weights = clean(table.raw(name), name)
        if weights.dtype.kind not in "fb" or (weights < 0).any():
            raise VCMError(f"The weights in {name!r} must be numbers, and not negative.")
        return np.asarray(weights.astype(float))
    warn(
        "The fit was weighted, and these prediction intervals are for rows of weight 1. For "
        "other weights, name their column in weights= and include it in the new data."
    )
    return 1.0
