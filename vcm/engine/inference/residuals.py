"""Residuals that suit any family.

With a the prior weight, and d the row's deviance,

    Pearson's = (y - mu) sqrt(a / V(mu)),  the deviance's = sign(y - mu) sqrt(d)
"""

import numpy as np

from vcm.engine.families.family import Family
from vcm.engine.model.regression import Regression
from vcm.engine.numerics.arrays import Array


def pearson_residuals(family: Family, regression: Regression, means: Array) -> Array:
    return (regression.response - means) * np.sqrt(regression.weights / family.variance(means))


def deviance_residuals(family: Family, regression: Regression, means: Array) -> Array:
    deviances = family.deviances(regression.response, means, regression.weights)
    return np.sign(regression.response - means) * np.sqrt(deviances)


def quantile_residuals(
    family: Family, regression: Regression, means: Array, dispersion: float
) -> Array | None:
    """Standard normal under the model. Ranges of quantiles are cut alike at every call."""
    draws = np.random.default_rng(0).random(len(means))
    return family.quantile_residuals(regression, means, dispersion, draws)
