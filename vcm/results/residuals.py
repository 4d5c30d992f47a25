"""A fit's quantile and scaled deviance residuals, and the diagnostic plots of residuals."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vcm.design.arrays.design import Design
from vcm.engine.inference.fit import Fit
from vcm.engine.inference.residuals import as_observed, deviance_residuals, quantile_residuals
from vcm.engine.numerics.arrays import Array
from vcm.report.diagnostic_plot import draw_diagnostics
from vcm.tables.dates import from_days

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def quantile_residuals_of(design: Design, fit: Fit) -> Array | None:
    return quantile_residuals(design.family, design.regression, fit.means, fit.dispersion)


def scaled_residuals(design: Design, fit: Fit) -> Array:
    residuals = deviance_residuals(design.family, as_observed(design.regression), fit.means)
    return np.asarray(residuals / np.sqrt(fit.dispersion))


def draw_residuals(
    design: Design, fit: Fit, residuals: Array, kind: str, marked: Sequence[int], axes: Any
) -> "Figure":
    """Draw the diagnostic plots, with the labels of the `marked` rows."""
    labels = {row: str(design.rows.labels[row]) for row in marked}
    regression = design.regression
    family = design.family
    along = pd.RangeIndex(regression.sample.size)
    along_name = "row"
    # Follow-up time is skipped: residuals depend on it even when the model is right.
    numbers = [at for at, key in enumerate(design.recipe.exposures) if key != design.time_key]
    if numbers:
        variable = design.exposure(numbers[0])
        along = pd.Index(from_days(regression.inputs.exposures[:, numbers[0]], variable.kind))
        along_name = variable.label
    if family.link.name == "identity":
        return draw_diagnostics(
            fit.fitted, residuals, along, along_name, "fitted value", kind, labels, axes
        )
    inputs = regression.inputs
    if design.time_key is not None:
        exposures = inputs.exposures.copy()
        at = design.recipe.exposures.index(design.time_key)
        exposures[:, at] = np.median(exposures[regression.response > 0, at])
        predictor = fit.estimates.predictor(replace(inputs, exposures=exposures))
    else:
        predictor = family.link(fit.fitted)
    return draw_diagnostics(
        predictor, residuals, along, along_name, "linear predictor", kind, labels, axes
    )
