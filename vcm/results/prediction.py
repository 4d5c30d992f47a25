"""Predictions of a fit, labelled and in the user's units."""

from numbers import Real

import numpy as np
import pandas as pd

from vcm.design.design import Design
from vcm.design.new_data import read_inputs
from vcm.engine.inference.estimates import t_multiplier
from vcm.engine.inference.fit import Fit
from vcm.engine.model.regression import Axis
from vcm.engine.numerics.arrays import Array
from vcm.errors import VCMError, listing, require_choice, warn
from vcm.report.text_table import counted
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
    scale: float,
    table: Table | None,
    interval: str | None,
    level: float,
    extrapolate: str,
) -> pd.Series | pd.DataFrame:
    require_choice("interval", interval, (None, "confidence", "prediction"))
    require_choice("extrapolate", extrapolate, ("constant", "linear", "raise"))
    require_level(level)
    estimates, extend = fit.estimates, extrapolate == "linear"
    if table is None:
        inputs, index = design.regression.inputs, design.rows.labels
        complete = np.ones(len(index), dtype=bool)
    else:
        inputs, complete = read_inputs(design, table)
        index = table.frame.index
        findings = [
            check_range(design, axis, inputs.exposures[:, axis.exposure], extrapolate)
            for axis in design.regression.axes
        ]
        warn_of_range([] if extend else findings)
    value, se = np.full((2, len(index)), np.nan)
    value[complete] = design.family.mean(estimates.predictor(inputs, extend))
    if interval is not None or (table is not None and any(fit.aliased)):
        se[complete] = estimates.prediction_errors(inputs, extend)
        _warn_of_aliasing(design, fit, se)
    if interval is None:
        return pd.Series(value, index=index, name="fit")
    if interval == "prediction":
        with np.errstate(divide="ignore"):
            se = np.sqrt(se**2 + scale / _weights(design, table))
    half_width = t_multiplier(estimates.df, level) * se
    bounds = {"lower": value - half_width, "upper": value + half_width}
    return pd.DataFrame({"fit": value, "se": se, **bounds}, index=index)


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
