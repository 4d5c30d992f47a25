"""Links between the mean and the linear predictor. statsmodels computes the rarer ones."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from vcm.engine.numerics.arrays import EPSILON, Array

# This maps R's name for each link to the name of its class in statsmodels.
CLASSES = {
    "identity": "Identity",
    "log": "Log",
    "logit": "Logit",
    "probit": "Probit",
    "cloglog": "CLogLog",
    "loglog": "LogLog",
    "cauchit": "Cauchy",
    "sqrt": "Sqrt",
    "inverse": "InversePower",
    "1/mu^2": "InverseSquared",
}
_POWERS = {"identity": 1.0, "sqrt": 0.5, "inverse": -1.0, "1/mu^2": -2.0}
FOR_PROBABILITIES = ("logit", "probit", "cloglog", "loglog", "cauchit")
# Means are held this far from zero and one, as in R, so that no working weight vanishes.
_NEAREST = 1e-13


@cache
def statsmodels_families() -> Any:
    """Import statsmodels' families on first use, since the import takes most of a second."""
    from statsmodels.genmod import families

    return families


class _Log:
    """The log link. Like `_Logit`, it has the same methods as the links of statsmodels."""

    def __call__(self, mean: Array) -> Array:
        return np.log(np.maximum(mean, EPSILON))

    inverse = inverse_deriv = np.exp


class _Logit:
    def __call__(self, mean: Array) -> Array:
        mean = np.clip(mean, EPSILON, 1 - EPSILON)
        return np.log(mean / (1 - mean))

    def inverse(self, predictor: Array) -> Array:
        return 1 / (1 + np.exp(-predictor))

    def inverse_deriv(self, predictor: Array) -> Array:
        odds = np.exp(predictor)
        return odds / (1 + odds) ** 2


_OUR_OWN = {"log": _Log(), "logit": _Logit()}


def power_name(power: float) -> str:
    """R's name for the link ``mean ** power``, where a power of 0 stands for the logarithm."""
    named = {value: name for name, value in _POWERS.items()} | {0.0: "log"}
    return named.get(power, f"mu^{power!r}")


@dataclass(frozen=True)
class Link:
    """A link function, named by a key of `CLASSES` or as a power such as ``mu^0.25``."""

    name: str

    @cached_property
    def power(self) -> float | None:
        """The exponent if the link is a power of the mean, or else None."""
        if found := re.fullmatch(r"mu\^(-?\d{1,2}(\.\d+)?)", self.name):
            return float(found[1]) or None
        return _POWERS.get(self.name)

    @cached_property
    def _function(self) -> Any:
        if self.name in _OUR_OWN:
            return _OUR_OWN[self.name]
        links = statsmodels_families().links
        if self.name in CLASSES:
            return getattr(links, CLASSES[self.name])()
        return links.Power(self.power)

    @cached_property
    def _bounds(self) -> tuple[float, float]:
        if self.name in FOR_PROBABILITIES:
            return float(self._function(_NEAREST)), float(self._function(1 - _NEAREST))
        return (-230.0, 230.0) if self.name == "log" else (-np.inf, np.inf)

    @property
    def has_asymptote(self) -> bool:
        """True if the mean approaches zero only as the linear predictor goes to infinity."""
        return self.name in (*FOR_PROBABILITIES, "log")

    def __call__(self, mean: Array) -> Array:
        return mean if self.name == "identity" else np.asarray(self._function(mean))

    def inverse(self, predictor: Array) -> Array:
        """Return the mean for each linear predictor, or NaN where no mean has that predictor."""
        if self.name == "identity":
            return predictor
        if self.power not in (None, -1):
            predictor = np.where(predictor > 0, predictor, np.nan)
        return np.asarray(self._function.inverse(predictor.clip(*self._bounds)))

    def slope(self, predictor: Array) -> Array:
        """Return the derivative of the mean with respect to the linear predictor."""
        if self.name == "identity":
            return np.ones_like(predictor)
        return np.asarray(self._function.inverse_deriv(predictor.clip(*self._bounds)))


@dataclass(frozen=True)
class DerivedLink(Link):
    """A link that is known only by its inverse and that function's slope."""

    inverse_of: Callable[[Array], Array]
    slope_of: Callable[[Array], Array]

    def inverse(self, predictor: Array) -> Array:
        return self.inverse_of(predictor)

    def slope(self, predictor: Array) -> Array:
        return self.slope_of(predictor)
