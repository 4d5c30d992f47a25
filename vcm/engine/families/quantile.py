"""Quantile regression, by the convolution-smoothed check loss of He, Pan, Tan and Zhou (2023).

For the quantile tau and a residual u, the check loss smoothed by a logistic kernel of scale h is

    tau u + h log(1 + exp(-u / h))

It has a second derivative, so REML can choose the smoothing parameters. With f the density of the
residuals at zero, the loss behaves like a log-likelihood with the dispersion ``tau (1 - tau) / f``.
That holds only if f is the same in all rows, so standard errors always come from a sandwich.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy

from vcm.engine.families.family import Response
from vcm.engine.families.joint import Derivatives, JointFamily
from vcm.engine.numerics.arrays import Array

# The kernel's standard deviation is the residuals' scale times ((edf + log n) / n) to this power,
# which is the rate of He and others. Judge a change by tests/benchmarks/outcomes.py.
_POWER = 0.4
# The scale is at least this share of the 90% quantile of the absolute residuals. Otherwise a tied
# response could make it zero.
_LEAST_SCALE = 0.05
# Every row has at least this share of the mean curvature, so that the information is not singular.
_LEAST_CURVATURE = 0.01
# The bandwidth and the density are left alone once they would change by less than this share.
_SETTLED = 1e-3
# A warning is given if this share of the rows is tied at the response's own quantile.
_MANY_TIES = 0.2
_LOGISTIC_SD = np.pi / np.sqrt(3)


@dataclass(frozen=True)
class Quantile(JointFamily):
    """The quantile `tau` of the response. Prior weights multiply the loss.

    `bandwidth` is h and `density` is f. Both follow from the residuals, and not from a likelihood,
    so the family has no joint parameters. It is joint only to supply each row's observed curvature.
    """

    tau: float = 0.5
    bandwidth: float = np.nan
    density: float = np.nan

    name = "quantile"
    links = ("identity",)
    estimated = ("bandwidth", "density")
    positive = ("tau", *estimated)
    has_even_scores = True

    @property
    def vector(self) -> Array:
        return np.zeros(0)

    def with_vector(self, vector: Array) -> Self:
        return self

    def check(self, response: Response) -> list[str]:
        super().check(response)
        value = np.quantile(response.values, self.tau, method="nearest")
        if (share := np.mean(response.values == value)) < _MANY_TIES or len(response.values) < 20:
            return []
        return [
            f"{response.description} is exactly {value:g} in {share:.0%} of the rows, and that is "
            f"also its {self.tau:g} quantile. Quantile regression needs a continuous response "
            "there, so its estimates and tests are unreliable. Choose another quantile, or "
            'family="ordinal".'
        ]

    def start(self, response: Array, weights: Array) -> Array:
        low, own, high = np.quantile(response, [0.1, self.tau, 0.9])
        clipped = response.clip(low, high)
        return np.asarray(clipped - np.average(clipped, weights=weights) + own)

    def refitted(
        self, response: Array, predictor: Array, weights: Array, edf: float, restricted: bool
    ) -> Self:
        # Cross-validation gives held-out rows a negligible weight.
        used = weights > 1e-7 * weights.max()
        residuals, rows = (response - predictor)[used], int(used.sum())
        share = min((edf + np.log(rows)) / rows, 1.0)
        bandwidth = self._scale_of(residuals, response) * share**_POWER / _LOGISTIC_SD
        if np.isnan(self.bandwidth):  # the first predictor may be far from the quantile
            residuals = residuals - np.quantile(residuals, self.tau)
        curvatures = _kernel(residuals / bandwidth) / bandwidth
        least = 1 / (rows * _LOGISTIC_SD * bandwidth)
        density = max(float(np.average(curvatures, weights=weights[used])), least)
        changes = np.log([bandwidth / self.bandwidth, density / self.density])
        if (np.abs(changes) < _SETTLED).all():
            return self
        return replace(self, bandwidth=float(bandwidth), density=float(density))

    def _scale_of(self, residuals: Array, response: Array) -> float:
        """Return the sd of a normal distribution with the same spacing of its quantiles.

        The spacing is taken around tau and between the quartiles, and the smaller scale counts.
        """
        reach = min(self.tau, 1 - self.tau) / 2
        levels = np.array([self.tau - reach, self.tau + reach, 0.25, 0.75])
        scales = (
            np.diff(np.quantile(residuals, levels))[::2] / np.diff(scipy.special.ndtri(levels))[::2]
        )
        sizes = np.abs(residuals - np.median(residuals))
        least = _LEAST_SCALE * (float(np.quantile(sizes, 0.9)) or float(sizes.mean()))
        return max(float(scales.min()), least, 1e-9 * float(np.std(response)))

    def variance(self, mean: Array) -> Array:
        return np.ones_like(mean)

    def log_densities(self, response: Array, predictor: Array) -> Array:
        """Return minus the loss, less what smoothing adds to it on average.

        That constant makes the losses of fits with different bandwidths comparable.
        """
        residuals = response - predictor
        rounding = self.bandwidth * np.log1p(np.exp(-np.abs(residuals) / self.bandwidth))
        rounding -= self.density * (_LOGISTIC_SD * self.bandwidth) ** 2 / 2
        return np.asarray(-residuals * (self.tau - (residuals < 0)) - rounding)

    def deviances(self, response: Array, mean: Array, weights: Array) -> Array:
        return -2 * weights * self.log_densities(response, mean)

    def score_and_information(
        self, response: Array, predictor: Array, weights: Array
    ) -> tuple[Array, Array]:
        below = scipy.special.expit((predictor - response) / self.bandwidth)
        return weights * (self.tau - below), weights * np.full(predictor.shape, self.density)

    def derivatives(self, response: Array, predictor: Array, weights: Array) -> Derivatives:
        curvatures = _kernel((response - predictor) / self.bandwidth) / self.bandwidth
        curvatures += _LEAST_CURVATURE * (self.density - curvatures)
        nothing = np.zeros((0, len(response)))
        score = self.score_and_information(response, predictor, weights)[0]
        return Derivatives(score, weights * curvatures, nothing, nothing, np.zeros((0, 0)))


def _kernel(values: Array) -> Array:
    """Return the standard logistic density."""
    odds = np.exp(-np.abs(values))
    return odds / (1 + odds) ** 2
