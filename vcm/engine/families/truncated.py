"""Counts that cannot be zero: Poisson or negative binomial counts, given that they are positive.

The link applies to mu, the mean before truncation. With p0 the chance of a zero before truncation,
the expected response is ``mu / (1 - p0)``.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, ClassVar, Self

import numpy as np
import scipy
from scipy.special import digamma, gammaln

from vcm.engine.families.family import Response
from vcm.engine.families.joint import Derivatives, JointFamily
from vcm.engine.families.library import are_whole
from vcm.engine.families.links import DerivedLink, Link
from vcm.engine.families.negative_binomial import LARGEST_THETA, SMALLEST_THETA
from vcm.engine.families.poisson import Poisson
from vcm.engine.model.regression import Regression
from vcm.engine.numerics.arrays import Array
from vcm.engine.numerics.special import trigamma

_LEAST_VARIANCE = 1e-13


@dataclass(frozen=True)
class TruncatedPoisson(Poisson):
    """The zero-truncated Poisson family. A subclass changes the counts before truncation."""

    name: ClassVar[str] = "truncated_poisson"
    links = ("log",)
    takes_powers = False
    limits = (1.0, np.inf)

    def _rate(self, mean: Array) -> Array:
        """Return ``-log p0``."""
        return mean

    def _excess(self, mean: Array) -> Array:
        """Return the variance before truncation, divided by the mean."""
        return np.ones_like(mean)

    def _kernel(self, counts: Array, mean: Array) -> Array:
        """Return the part of the log probability that depends on the mean."""
        rate = self._rate(mean)
        return np.asarray(
            counts * np.log(mean / self._excess(mean)) - rate - np.log(-np.expm1(-rate))
        )

    def _constants(self, counts: Array) -> Array:
        """Return the rest of the log probability."""
        return np.asarray(-gammaln(counts + 1))

    def _before_truncation(self, mean: Array) -> Any:
        return scipy.stats.poisson(mean)

    def check(self, response: Response) -> list[str]:
        super().check(response)
        response.refuse(
            response.values == 0,
            "zero",
            f"The {self.name} family is for counts of at least 1. Leave those rows out with "
            'subset=, and model whether a count is zero with family="binomial".',
        )
        response.refuse(
            ~are_whole(response.values),
            "not a whole number",
            f'The {self.name} family is for counts. For positive amounts, use family="gamma".',
        )
        return []

    def start(self, response: Array, weights: Array) -> Array:
        return super().start(response - 0.9, weights)

    def expected(self, mean: Array) -> Array:
        return np.asarray(mean / -np.expm1(-self._rate(mean)))

    def variance(self, mean: Array) -> Array:
        expected = self.expected(mean)
        variance = expected * (self._excess(mean) - mean / np.expm1(self._rate(mean).clip(max=700)))
        return np.asarray(variance.clip(min=_LEAST_VARIANCE))

    @property
    def response_link(self) -> Link:
        def slope(predictor: Array) -> Array:
            mean = self.mean(predictor)
            return self.variance(mean) / self._excess(mean)

        return DerivedLink(self.link.name, lambda eta: self.expected(self.mean(eta)), slope)

    def score_and_information(
        self, response: Array, predictor: Array, weights: Array
    ) -> tuple[Array, Array]:
        mean = self.mean(predictor)
        rate = weights / self._excess(mean)
        return rate * (response - self.expected(mean)), rate * self.variance(mean) / self._excess(
            mean
        )

    def _saturated(self, response: Array) -> Array:
        counts, places = np.unique(response, return_inverse=True)
        return _highest_kernels(self, counts.tobytes())[places]

    def deviances(self, response: Array, mean: Array, weights: Array) -> Array:
        return 2 * weights * (self._saturated(response) - self._kernel(response, mean)).clip(min=0)

    def log_likelihood(self, deviance: float, regression: Regression) -> float:
        counts = regression.response
        perfect = self._saturated(counts) + self._constants(counts)
        return float(regression.sample.prior_weights @ perfect - deviance / 2)

    def distribution(self, mean: Array, weights: Array, dispersion: float) -> Any:
        return _GivenPositive(self._before_truncation(mean), self.variance(mean))


@lru_cache(maxsize=8)
def _highest_kernels(family: TruncatedPoisson, counts: bytes) -> Array:
    """Return the kernel of each count, at the mean that makes it the expected response."""
    values = np.frombuffer(counts)
    logs = np.log(values)
    link = family.response_link
    # The expected response is convex in the log of the mean, so Newton's method never overshoots.
    for _ in range(100):
        steps = (link.inverse(logs) - values) / link.slope(logs) * (values > 1)
        logs -= steps
        if np.abs(steps).max(initial=0) < 1e-6:
            break
    return np.where(values > 1, family._kernel(values, np.exp(logs)), -family._constants(values))


class _GivenPositive:
    """A SciPy distribution of counts, given that they are positive. `variance` is its variance."""

    def __init__(self, whole: Any, variance: Array) -> None:
        self.dist = whole.dist
        self._whole = whole
        self._positive = whole.sf(0)
        self._variance = variance

    def sf(self, counts: Array) -> Array:
        return np.asarray(np.minimum(self._whole.sf(counts) / self._positive, 1.0))

    def cdf(self, counts: Array) -> Array:
        return 1 - self.sf(counts)

    def ppf(self, share: float) -> Array:
        return np.asarray(np.maximum(self._whole.isf((1 - share) * self._positive), 1.0))

    def var(self) -> Array:
        return self._variance


@dataclass(frozen=True)
class TruncatedNegativeBinomial(JointFamily, TruncatedPoisson):
    """The zero-truncated negative binomial family. Its one free parameter is the log of `theta`."""

    theta: float = 1.0

    name = "truncated_negbin"
    estimated = ("theta",)
    positive = estimated
    bounds = (float(np.log(SMALLEST_THETA)), float(np.log(LARGEST_THETA)))

    @property
    def vector(self) -> Array:
        return np.log([self.theta])

    def with_vector(self, vector: Array) -> Self:
        return replace(self, theta=float(np.exp(vector[0])))

    def _rate(self, mean: Array) -> Array:
        return self.theta * np.log1p(mean / self.theta)

    def _excess(self, mean: Array) -> Array:
        return 1 + mean / self.theta

    def _constants(self, counts: Array) -> Array:
        distinct, places = np.unique(counts, return_inverse=True)
        logs = scipy.special.betaln(self.theta, distinct) + distinct * np.log(self.theta)
        return np.asarray((-logs - np.log(distinct))[places])

    def _before_truncation(self, mean: Array) -> Any:
        return scipy.stats.nbinom(self.theta, self.theta / (self.theta + mean))

    def overdispersion(self, regression: Regression, pearson: float) -> float:
        return 1.0

    def log_densities(self, response: Array, predictor: Array) -> Array:
        return self._kernel(response, self.mean(predictor)) + self._constants(response)

    def derivatives(self, response: Array, predictor: Array, weights: Array) -> Derivatives:
        theta = self.theta
        mean = self.mean(predictor)
        share, rest = mean / (mean + theta), theta / (mean + theta)
        rate = self._rate(mean)
        odds = 1 / np.expm1(rate.clip(max=700))
        # These are the derivatives of the rate, in the predictor and in the log of theta.
        in_eta = theta * share
        in_theta = rate - in_eta
        spread = response * share * rest
        counts, places = np.unique(response, return_inverse=True)
        first = theta * (digamma(counts + theta) - digamma(theta))
        second = first + theta**2 * (trigamma(counts + theta) - trigamma(np.array([theta])))
        own = (
            spread - second[places] + (1 + odds) * (in_theta - in_eta * share - odds * in_theta**2)
        )
        return Derivatives(
            weights * (response * rest - (1 + odds) * in_eta),
            weights * (spread + (1 + odds) * in_eta * (rest - odds * in_eta)),
            (weights * (first[places] - response * rest - (1 + odds) * in_theta))[None],
            (weights * ((1 + odds) * in_eta * (share - odds * in_theta) - spread))[None],
            np.array([[weights @ own]]),
        )
