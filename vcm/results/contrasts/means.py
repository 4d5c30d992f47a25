"""Weighted averages of linear predictors or of means, with their gradients."""

from typing import Any

import numpy as np
import scipy

from vcm.design.arrays.design import Design
from vcm.engine.families.gaussian import GAUSSIAN
from vcm.engine.families.joint import JointFamily
from vcm.engine.inference.fit import Fit
from vcm.engine.numerics.arrays import Array
from vcm.engine.numerics.chunks import Chunk, row_chunks
from vcm.engine.numerics.differences import jacobian_of
from vcm.results.contrasts.linearised import Linearised, mixed_errors
from vcm.results.level_chances import LinkOf
from vcm.results.prediction import NewRows, possible_means

_NUDGE = 1e-6


def average_means(
    design: Design, fit: Fit, rows: NewRows, averaging: Any, link_of: LinkOf | None
) -> Linearised:
    """Average the complete `rows`' linear predictors, or what the inverse of a link makes of them.

    `averaging` is a sparse matrix with a row of weights for each average.
    """
    coordinates = fit.estimates.coordinates
    predictor = rows.predictor(design, fit)
    family = GAUSSIAN if link_of is None else design.family
    link = family.link if link_of is None else link_of(family)
    with np.errstate(all="ignore"):
        slopes = (averaging @ scipy.sparse.diags(link.slope(predictor))).tocsc()
    gradients = np.zeros((averaging.shape[0], coordinates.width))
    for some in row_chunks(len(predictor), coordinates.width):
        matrix = coordinates.matrix(rows.inputs.take(Chunk(some)), rows.extend)
        add_product(gradients, slopes[:, some], matrix)
    levels = subjects = None
    if design.absorbed:
        levels = (slopes @ rows.level_dummies(design)).tocsr()
    if design.groupings:
        subjects = slopes @ mixed_errors(design, fit).loadings(rows.inputs.covariates, rows.codes)
    others: list[tuple[Any, Array]] = []
    if link is family.link:
        values = averaging @ possible_means(family, predictor)
    else:
        assert link_of is not None
        values = averaging @ link.inverse(predictor)
        in_coefficients, others = _through_parameters(design, fit, link_of, predictor, averaging)
        gradients += in_coefficients
    return Linearised(
        values,
        gradients,
        np.linalg.norm(gradients, axis=1),
        abs(slopes) @ unknown_errors(design, fit, rows),
        levels,
        subjects,
        others,
    )


def _through_parameters(
    design: Design, fit: Fit, link_of: LinkOf, predictor: Array, averaging: Any
) -> tuple[Array | float, list[tuple[Any, Array]]]:
    """Return what the family's joint parameters add to a `Linearised`: a gradient, and `others`."""
    family = design.family
    if (errors := fit.parameter_errors) is None or not isinstance(family, JointFamily):
        return 0.0, []

    def averages(vector: Array) -> Array:
        return np.asarray(averaging @ link_of(family.with_vector(vector)).inverse(predictor))

    slopes = jacobian_of(averages, family.vector, _NUDGE)
    own = scipy.sparse.csr_matrix(slopes @ errors.root)
    return slopes @ errors.slopes, [(own, np.ones(len(errors.root)))]


def unknown_errors(design: Design, fit: Fit, rows: NewRows) -> Array:
    """Return the error that extrapolation adds to each predictor, which may be infinite."""
    is_unseen = fit.estimates.coordinates.leaves_a_constant(rows.inputs)
    return np.where(is_unseen, np.inf, rows.extrapolation_errors(design, fit))


def add_product(total: Array, weights: Any, values: Array) -> None:
    """Add ``weights @ values`` to `total`, touching only the rows in which there are weights."""
    used = np.unique(weights.indices)
    total[used] += weights[used] @ values
