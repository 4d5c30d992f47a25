"""Quantiles of a response: as residuals, and as the bounds of a new one."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from vcm.engine.numerics.arrays import Array

_NODES = 15
_HALVINGS = 60


def normal_scores(distribution: Any, response: Array, draws: Array) -> Array:
    """Dunn and Smyth's residuals, ``Phi^-1(F(y))``. A count's range is cut at uniform `draws`."""
    lowest = highest = response
    if hasattr(distribution.dist, "pmf"):
        lowest = np.rint(response) - 1
        highest = np.rint(response)
    below = draws * distribution.cdf(highest) + (1 - draws) * distribution.cdf(lowest)
    above = draws * distribution.sf(highest) + (1 - draws) * distribution.sf(lowest)
    return np.sign(below - above) * -scipy.special.ndtri(np.minimum(below, above).clip(min=1e-300))


def mixture_bounds(
    at_means: Callable[[Array], Any],
    mean_of: Callable[[Array], Array],
    predictor: Array,
    errors: Array,
    level: float,
) -> tuple[Array, Array, Array]:
    """The spread and the bounds of ``integral F(y | mean_of(eta)) N(eta; predictor, errors^2)``."""
    nodes, masses = np.polynomial.hermite_e.hermegauss(_NODES)
    masses = masses / masses.sum()
    with np.errstate(all="ignore"):
        means = mean_of(predictor + np.outer(nodes, errors))
        is_possible = np.isfinite(at_means(means).cdf(means))
    means = np.where(is_possible, means, mean_of(predictor))
    distribution = at_means(means)
    bounds = []
    for share in ((1 - level) / 2, (1 + level) / 2):
        each = distribution.ppf(share)
        low = np.arcsinh(each.min(axis=0) - 1)
        high = np.arcsinh(each.max(axis=0))
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            is_enough = masses @ distribution.cdf(np.sinh(middle)) >= share
            low = np.where(is_enough, low, middle)
            high = np.where(is_enough, middle, high)
        bounds.append(
            np.rint(np.sinh(high)) if hasattr(distribution.dist, "pmf") else np.sinh(high)
        )
    variance = masses @ (distribution.var() + (means - masses @ means) ** 2)
    return np.sqrt(np.nan_to_num(variance, nan=np.inf, posinf=np.inf)), bounds[0], bounds[1]
