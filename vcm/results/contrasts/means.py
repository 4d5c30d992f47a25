"""Weighted averages of linear predictors or of means, with their gradients."""

from typing import Any

import numpy as np
import scipy

from vcm.design.arrays.design import Design
from vcm.engine.families.family import Family
from vcm.engine.inference.fit import Fit
from vcm.engine.numerics.arrays import Array
from vcm.engine.numerics.chunks import Chunk, row_chunks
from vcm.results.contrasts.linearised import Linearised, mixed_errors
from vcm.results.prediction import NewRows, possible_means


def average_means(
    design: Design, fit: Fit, rows: NewRows, averaging: Any, family: Family
) -> Linearised:
    """Average the means that a family's link gives to the complete `rows`.

    `averaging` is a sparse matrix with a row of weights for each average.
    """
    coordinates = fit.estimates.coordinates
    predictor = rows.predictor(design, fit)
    with np.errstate(all="ignore"):
        slopes = (averaging @ scipy.sparse.diags(family.link.slope(predictor))).tocsc()
    gradients = np.zeros((averaging.shape[0], coordinates.width))
    for some in row_chunks(len(predictor), coordinates.width):
        matrix = coordinates.matrix(rows.inputs.take(Chunk(some)), rows.extend)
        add_product(gradients, slopes[:, some], matrix)
    levels = subjects = None
    if design.absorbed:
        levels = (slopes @ rows.level_dummies(design)).tocsr()
    if design.groupings:
        subjects = slopes @ mixed_errors(design, fit).loadings(rows.inputs.covariates, rows.codes)
    return Linearised(
        averaging @ possible_means(family, predictor),
        gradients,
        np.linalg.norm(gradients, axis=1),
        abs(slopes) @ unknown_errors(design, fit, rows),
        levels,
        subjects,
    )


def unknown_errors(design: Design, fit: Fit, rows: NewRows) -> Array:
    """Return the error that extrapolation adds to each predictor, which may be infinite."""
    is_unseen = fit.estimates.coordinates.leaves_a_constant(rows.inputs)
    return np.where(is_unseen, np.inf, rows.extrapolation_errors(design, fit))


def add_product(total: Array, weights: Any, values: Array) -> None:
    """Add ``weights @ values`` to `total`, touching only the rows in which there are weights."""
    used = np.unique(weights.indices)
    total[used] += weights[used] @ values
