"""The matrix whose product with a fit's `params` is the linear predictor of some rows."""

import numpy as np
import pandas as pd

from vcm.design.arrays.design import Design
from vcm.design.new_data.inputs import require_predictable
from vcm.engine.inference.fit import Fit
from vcm.engine.model.coordinates import Coordinates
from vcm.engine.numerics.arrays import Array
from vcm.results.prediction import NewRows
from vcm.results.text.families import words_for


def predictor_matrix(design: Design, fit: Fit, rows: NewRows, names: list[str]) -> pd.DataFrame:
    """Return a row for each row of data, and a column for each of the parameters' `names`."""
    require_predictable(len(rows.complete), len(names))
    coordinates = fit.estimates.coordinates
    inputs = rows.inputs
    parts = [np.zeros((len(inputs.offset), 0))]
    for block in coordinates.blocks:
        values = np.ones((len(inputs.offset), 1))
        if block.axis is not None:
            axis = coordinates.axes[block.axis]
            values = axis.basis(axis.points(inputs), extend=rows.extend)
        parts.append(
            values if block.covariate is None else values * inputs.covariates[:, [block.covariate]]
        )
    if words_for(design.family).predicts_ratios:
        parts[1:] = _centred(coordinates, parts[1:], coordinates.matrix(inputs, rows.extend))
    return pd.DataFrame(rows.padded(np.hstack(parts)), rows.labels, names)


def _centred(coordinates: Coordinates, parts: list[Array], centred: Array) -> list[Array]:
    """Subtract the reference row, relative to which Cox's model gives its linear predictor.

    `centred` is the design in the fit's own coordinates, from which that row is already subtracted.
    """
    excess = sum(part @ coordinates.to_splines(at) for at, part in enumerate(parts)) - centred
    found = []
    for at, part in enumerate(parts):
        multiplier = coordinates.multipliers[at]
        if coordinates.blocks[at].covariate is not None and multiplier:
            to_coordinates = np.linalg.pinv(coordinates.functions(at)) / multiplier
            part = part - excess[:, coordinates.slices[at]] @ to_coordinates
        found.append(part)
    return found
