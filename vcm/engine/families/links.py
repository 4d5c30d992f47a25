"""Links between the mean and the linear predictor. statsmodels computes them."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from vcm.engine.numerics.arrays import Array

# R's name for each, and its class in statsmodels.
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
FOR_PROBABILITIES = ("logit", "probit", "cloglog", "loglog", "cauchit")
# Means are held this far from zero and one, as in R, so that no working weight vanishes.
_NEAREST = 1e-13


@cache
def statsmodels_families() -> Any:
    """Imported on first use, since that takes most of a second."""
    from statsmodels.genmod import families

    return families


@dataclass(frozen=True)
class Link:
    """One of `CLASSES`."""

    name: str

    @cached_property
    def _function(self) -> Any:
        return getattr(statsmodels_families().links, CLASSES[self.name])()

    @cached_property
    def _bounds(self) -> tuple[float, float]:
        if self.name in FOR_PROBABILITIES:
            return float(self._function(_NEAREST)), float(self._function(1 - _NEAREST))
        return (-230.0, 230.0) if self.name == "log" else (-np.inf, np.inf)

    @property
    def has_asymptote(self) -> bool:
        """Whether a mean of zero takes an infinite predictor."""
        return self.name in (*FOR_PROBABILITIES, "log")

    def __call__(self, mean: Array) -> Array:
        return mean if self.name == "identity" else np.asarray(self._function(mean))

    def inverse(self, predictor: Array) -> Array:
        """NaN where no mean has this predictor."""
        if self.name == "identity":
            return predictor
        if self.name in ("sqrt", "1/mu^2"):
            predictor = np.where(predictor > 0, predictor, np.nan)
        return np.asarray(self._function.inverse(predictor.clip(*self._bounds)))

    def slope(self, predictor: Array) -> Array:
        """Of the mean in the predictor."""
        if self.name == "identity":
            return np.ones_like(predictor)
        return np.asarray(self._function.inverse_deriv(predictor.clip(*self._bounds)))
