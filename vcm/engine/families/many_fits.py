"""The likelihoods of many small models of the same rows, evaluated together."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vcm.engine.families.family import Family
from vcm.engine.model.regression import Regression
from vcm.engine.numerics.arrays import Array


class Expansions(NamedTuple):
    """The fields of an `Expansion` for each of k models, stacked along the first axis."""

    deviances: Array
    gradients: Array
    informations: Array


# A function of k designs, with shape (k, coefficients, n), and of their (k, n) linear predictors.
ManyLikelihoods = Callable[[Array, Array], Expansions]


def of_independent_rows(
    regression: Regression, family: Family, designs: Array, predictors: Array
) -> Expansions:
    """Evaluate many likelihoods of independent rows, as `RowLikelihood` does one."""
    response, weights = regression.response, regression.sample.prior_weights
    deviances = family.deviances(response, family.mean(predictors), weights).sum(axis=1)
    return Expansions(
        deviances,
        *derivatives_of(designs, *family.score_and_information(response, predictors, weights)),
    )


def derivatives_of(designs: Array, scores: Array, weights: Array) -> tuple[Array, Array]:
    """Return each design's gradient and information, from its rows' scores and working weights."""
    weighted = designs * np.broadcast_to(weights, scores.shape)[:, None]
    return (designs @ scores[:, :, None])[:, :, 0], weighted @ designs.swapaxes(1, 2)
