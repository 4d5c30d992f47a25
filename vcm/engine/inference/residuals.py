"""Residuals that suit any family, and intervals for a new response."""

import numpy as np
import scipy

from vcm.engine.families.binomial import Binomial
from vcm.engine.families.family import Family
from vcm.engine.families.library import LibraryFamily
from vcm.engine.model.regression import Regression
from vcm.engine.numerics.arrays import Array

_NODES, _HALVINGS = 15, 60
_EXTREME = 1e-15


def pearson_residuals(family: Family, regression: Regression, means: Array) -> Array:
    return (regression.response - means) * np.sqrt(
        regression.sample.prior_weights / family.variance(means)
    )


def deviance_residuals(family: Family, regression: Regression, means: Array) -> Array:
    deviances = family.deviances(regression.response, means, regression.sample.prior_weights)
    return np.sign(regression.response - means) * np.sqrt(deviances)


def quantile_residuals(
    family: Family, regression: Regression, means: Array, dispersion: float
) -> Array | None:
    """Dunn and Smyth's, standard normal under the model; None if the family has no distribution.

    A count or a censored time stands for a range of quantiles, within which one is drawn. The
    draws are the same at every call.
    """
    response, weights = regression.response, regression.sample.prior_weights
    draws = np.random.default_rng(0).random(len(response))
    if regression.follow_up is not None:  # early events are the high ones, as in other residuals
        survival = np.exp(-means) * np.where(response > 0, 1.0, draws)
        return np.asarray(scipy.special.ndtri(survival.clip(_EXTREME, 1 - _EXTREME)))
    if isinstance(family, Binomial):
        weights = _trials(regression)
        response = response * weights
    if (distribution := family.distribution(means, weights, dispersion)) is None:
        return None
    lowest = highest = response
    if hasattr(distribution.dist, "pmf"):
        lowest, highest = np.rint(response) - 1, np.rint(response)
    below = draws * distribution.cdf(highest) + (1 - draws) * distribution.cdf(lowest)
    above = draws * distribution.sf(highest) + (1 - draws) * distribution.sf(lowest)
    return np.sign(below - above) * -scipy.special.ndtri(np.minimum(below, above).clip(min=1e-300))


def _trials(regression: Regression) -> Array:
    """Without ``cbind``, the weights count trials unless each row is a single one."""
    if regression.trials is not None:
        return regression.trials
    sample = regression.sample
    return np.ones(sample.size) if regression.is_binary else sample.prior_weights.clip(min=1)


def predictive_bounds(
    family: Family, predictor: Array, errors: Array, weights: Array, dispersion: float, level: float
) -> tuple[Array, Array, Array]:
    """A new response's spread and central interval, given a normal error in the predictor."""
    found = np.full((3, len(predictor)), np.nan)
    is_unknown = np.isinf(errors) | (weights == 0)
    found[:, is_unknown] = np.array(
        [[np.inf], [0 if isinstance(family, LibraryFamily) else -np.inf], [np.inf]]
    )
    rows = np.isfinite(predictor + errors + weights) & ~is_unknown
    found[:, rows] = _mixture_bounds(
        family, predictor[rows], errors[rows], weights[rows], dispersion, level
    )
    return found[0], found[1], found[2]


def _mixture_bounds(
    family: Family, predictor: Array, errors: Array, weights: Array, dispersion: float, level: float
) -> tuple[Array, Array, Array]:
    nodes, masses = np.polynomial.hermite_e.hermegauss(_NODES)
    masses = masses / masses.sum()
    with np.errstate(all="ignore"):
        means = family.mean(predictor + np.outer(nodes, errors))
        is_possible = np.isfinite(family.distribution(means, weights, dispersion).cdf(means))
    means = np.where(is_possible, means, family.mean(predictor))
    distribution, bounds = family.distribution(means, weights, dispersion), []
    for share in ((1 - level) / 2, (1 + level) / 2):
        each = distribution.ppf(share)
        low, high = np.arcsinh(each.min(axis=0) - 1), np.arcsinh(each.max(axis=0))
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            is_enough = masses @ distribution.cdf(np.sinh(middle)) >= share
            low, high = np.where(is_enough, low, middle), np.where(is_enough, middle, high)
        bounds.append(
            np.rint(np.sinh(high)) if hasattr(distribution.dist, "pmf") else np.sinh(high)
        )
    variance = masses @ (distribution.var() + (means - masses @ means) ** 2)
    return np.sqrt(np.nan_to_num(variance, nan=np.inf, posinf=np.inf)), bounds[0], bounds[1]
