"""Predictions of a fit, labelled and in the user's units."""

from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from vcm.design.design import Design
from vcm.design.new_data import read_inputs, subject_codes
from vcm.engine.inference.estimates import t_multiplier
from vcm.engine.inference.fit import Fit
from vcm.engine.inference.subjects import subject_errors, subject_shifts, unseen_variance
from vcm.engine.model.regression import Axis, Inputs
from vcm.engine.numerics.arrays import Array, Indices, Mask
from vcm.errors import VCMError, listing, require_choice, warn
from vcm.report.text_table import counted
from vcm.results.dependence import unit_variance
from vcm.tables.columns import clean
from vcm.tables.dates import from_days
from vcm.tables.table import Table
from vcm.tables.turns import one_thread_at_a_time


def require_level(level: object) -> None:
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise VCMError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")


def check_range(design: Design, axis: Axis, values: Array, extrapolate: str) -> str | None:
    """Words for any values outside an axis; an error if those are not allowed."""
    low, high = bounds = axis.basis.knots[[0, -1]]
    slack = 1e-12 * (high - low)
    outside = int(np.sum((values < low - slack) | (values > high + slack)))
    if not outside or axis.basis.cyclic:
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


def warn_of_range(findings: list[str | None]) -> None:
    found = list(dict.fromkeys(filter(None, findings)))
    if found:
        warn(f"Found {' and '.join(found)}. The curves are held at their boundary values there.")


def predictions(
    design: Design,
    fit: Fit,
    table: Table | None,
    kind: str,
    interval: str | None,
    level: float,
    extrapolate: str,
) -> pd.Series | pd.DataFrame:
    require_choice("type", kind, ("response", "link", "terms"))
    require_choice("interval", interval, (None, "confidence", "prediction"))
    require_choice("extrapolate", extrapolate, ("constant", "linear", "raise"))
    require_level(level)
    if kind == "terms" and interval is not None:
        raise VCMError(
            'type="terms" has no interval. For the bands of the coefficients, use curves().'
        )
    rows = _Rows.of(design, table, extrapolate)
    shifts = subject_shifts(
        design.regression.dependence.random_terms, fit.random_effects, rows.inputs, rows.codes
    )
    errors = None
    if interval is not None or (table is not None and any(fit.aliased)):
        errors = fit.estimates.prediction_errors(rows.inputs, rows.extend)
        _warn_of_aliasing(design, fit, errors)
    if kind == "terms":
        return _contributions(design, fit, rows, shifts)
    predictor = fit.estimates.predictor(rows.inputs, rows.extend) + sum(shifts)
    value = rows.spread(design.family.mean(predictor) if kind == "response" else predictor)
    if interval is None or errors is None:
        return pd.Series(value, index=rows.labels, name="fit")
    se = _interval_errors(design, fit, table, rows, errors, interval)
    df = (
        fit.estimates.block_df.min(initial=fit.estimates.df)
        if interval == "confidence"
        else fit.estimates.df
    )
    half_width = t_multiplier(df, level) * se
    bounds = {"lower": value - half_width, "upper": value + half_width}
    return pd.DataFrame({"fit": value, "se": se, **bounds}, index=rows.labels)


@dataclass(frozen=True, eq=False)
class _Rows:
    """The rows to predict. `inputs` and the subjects' `codes` are for the `complete` ones."""

    labels: pd.Index
    complete: Mask
    inputs: Inputs
    codes: list[Indices]
    extend: bool

    @classmethod
    def of(cls, design: Design, table: Table | None, extrapolate: str) -> "_Rows":
        regression, extend = design.regression, extrapolate == "linear"
        if table is None:
            codes = [term.codes for term in regression.dependence.random_terms]
            return cls(
                design.rows.labels,
                np.ones(regression.sample.size, dtype=bool),
                regression.inputs,
                codes,
                extend,
            )
        inputs, complete = read_inputs(design, table)
        findings = [
            check_range(design, axis, inputs.exposures[:, axis.exposure], extrapolate)
            for axis in regression.axes
        ]
        warn_of_range([] if extend else findings)
        return cls(
            table.frame.index, complete, inputs, subject_codes(design, table, complete), extend
        )

    def spread(self, values: Array) -> Array:
        """On all the rows, with NaN in the incomplete ones."""
        everywhere = np.full(len(self.complete), np.nan)
        everywhere[self.complete] = values
        return everywhere


def _contributions(design: Design, fit: Fit, rows: _Rows, shifts: list[Array]) -> pd.DataFrame:
    parts = fit.estimates.contributions(rows.inputs, rows.extend)
    columns = [(term.label, parts[:, list(term.blocks)].sum(axis=1)) for term in design.terms]
    columns += [(one.code, shift) for one, shift in zip(design.groupings, shifts, strict=True)]
    if design.recipe.offsets:
        columns.append(("(offset)", rows.inputs.offset))
    return pd.DataFrame(
        {label: rows.spread(values) for label, values in columns}, index=rows.labels
    )


def _interval_errors(
    design: Design, fit: Fit, table: Table | None, rows: _Rows, errors: Array, interval: str
) -> Array:
    """`errors` are those of the mean, without random effects."""
    regression, unit = design.regression, unit_variance(design, fit)
    terms = regression.dependence.random_terms
    if terms and fit.variances is not None and len(errors):
        own = subject_errors(
            regression, fit.estimates, fit.variances, unit, rows.inputs, rows.codes, rows.extend
        )
        errors = np.where(np.isinf(errors), errors, own)
        if interval == "prediction":
            errors = np.sqrt(
                errors**2 + unit * unseen_variance(terms, fit.variances, rows.inputs, rows.codes)
            )
    if interval == "confidence":
        return rows.spread(errors)
    with np.errstate(divide="ignore"):
        noise = unit * regression.sample.prior_weights.mean() / _weights(design, table)
    return np.sqrt(rows.spread(errors) ** 2 + noise)


def _warn_of_aliasing(design: Design, fit: Fit, se: Array) -> None:
    if undetermined := int(np.isinf(se).sum()):
        aliased = [name for name, lost in zip(design.names, fit.aliased, strict=True) if lost]
        warn(
            f"The fit does not determine {undetermined:,} of these predictions, because "
            f"{listing(aliased)} could not be fully estimated. They are not estimable, and their "
            "standard error is infinite."
        )


@one_thread_at_a_time()
def _weights(design: Design, table: Table | None) -> Array | float:
    name = design.rows.weights
    if table is None:
        return design.regression.sample.prior_weights
    if name is None:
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
