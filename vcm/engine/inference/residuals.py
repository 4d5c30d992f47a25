"""Residuals that suit any family.

With a the prior weight, and d the row's deviance,

    Pearson's = (y - mu) sqrt(a / V(mu)),  the deviance's = sign(y - mu) sqrt(d)
"""

from dataclasses import replace

import numpy as np

from vcm.engine.families.derived import expected_responses
from vcm.engine.families.family import Family
from vcm.engine.model.regression import Regression
from vcm.engine.numerics.arrays import Array


def as_observed(regression: Regression) -> Regression:
    """Remove a survey's weights, which say nothing of how variable a row's response is."""
    if regression.sample.survey is None:
        return regression
    weights = np.ones(regression.sample.size) if regression.trials is None else regression.trials
    return replace(regression, sample=replace(regression.sample, prior_weights=weights))


def pearson_residuals(family: Family, regression: Regression, means: Array) -> Array:
    residuals = regression.response - expected_responses(family, means)
    return residuals * np.sqrt(regression.weights / family.variance(means))


def deviance_residuals(family: Family, regression: Regression, means: Array) -> Array:
    deviances = family.deviances(regression.response, means, regression.weights)
    return np.sign(regression.response - expected_responses(family, means)) * np.sqrt(
        deviances.clip(min=0)
    )


def quantile_residuals(
    family: Family, regression: Regression, means: Array, dispersion: float
) -> Array | None:
    """Return randomised quantile residuals, which are standard normal if the model is right.

    The seed is fixed, so every call gives the same residuals.
    """
    draws = np.random.default_rng(0).random(len(means))
    return family.quantile_residuals(as_observed(regression), means, dispersion, draws)
