"""Proportions strictly between 0 and 1, by the beta regression of Ferrari and Cribari-Neto (2004).

The response is beta with the shapes ``mu precision`` and ``(1 - mu) precision``, so its variance is
``mu (1 - mu) / (1 + precision)``. Prior weights count cases, as in R's betareg.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import scipy
from scipy.special import digamma, gammaln

from vcm.engine.families.family import Response
from vcm.engine.families.joint import Derivatives, JointFamily
from vcm.engine.families.links import FOR_PROBABILITIES
from vcm.engine.model.regression import Regression
from vcm.engine.numerics.arrays import Array
from vcm.engine.numerics.special import trigamma

_NUDGE = 1e-5


@dataclass(frozen=True)
class Beta(JointFamily):
    """The beta family. Its one free parameter is the log of the `precision`."""

    precision: float = 5.0

    name = "beta"
    links = FOR_PROBABILITIES
    dispersion = 1.0
    estimated = ("precision",)
    positive = estimated
    limits = (0.0, 1.0)
    bounds = (-10.0, 20.0)

    @property
    def weights_are_counts(self) -> bool:
        return True

    @property
    def ratio(self) -> str | None:
        return "odds ratio" if self.link.name == "logit" else None

    @property
    def vector(self) -> Array:
        return np.log([self.precision])

    def with_vector(self, vector: Array) -> Self:
        return replace(self, precision=float(np.exp(vector[0])))

    def check(self, response: Response) -> list[str]:
        values = response.values
        response.refuse(
            (values < 0) | (values > 1),
            "outside the range from 0 to 1",
            "The beta family is for proportions. Divide a percentage by 100.",
        )
        response.refuse(
            (values == 0) | (values == 1),
            "exactly 0 or 1",
            'The beta family allows neither. Use family="quasibinomial" with cov_type="HC1", which '
            "models the same mean and allows both.",
        )
        return []

    def variance(self, mean: Array) -> Array:
        return mean * (1 - mean) / (1 + self.precision)

    def _log_densities_at(self, response: Array, mean: Array) -> Array:
        first, second = mean * self.precision, (1 - mean) * self.precision
        logs = (first - 1) * np.log(response) + (second - 1) * np.log1p(-response)
        return np.asarray(logs + gammaln(self.precision) - gammaln(first) - gammaln(second))

    def log_densities(self, response: Array, predictor: Array) -> Array:
        return self._log_densities_at(response, self.mean(predictor))

    def _saturated(self, response: Array) -> Array:
        """Return each row's log density at about the mean that maximises it.

        That mean solves an equation in digamma functions, here by Minka's approximate inverse.
        """
        small = np.minimum(response, 1 - response).clip(min=1e-300)
        other = self.precision * ((1 - small) * self.precision + 0.5) / (self.precision + 1)
        target = scipy.special.logit(small) + digamma(other)
        own = np.where(
            target > -2.22, np.exp(target) + 0.5, -1 / (target.clip(max=-1) + np.euler_gamma)
        )
        return self._log_densities_at(small, np.minimum(own / (own + other), 0.5))

    def deviances(self, response: Array, mean: Array, weights: Array) -> Array:
        return 2 * weights * (self._saturated(response) - self._log_densities_at(response, mean))

    def log_likelihood(self, deviance: float, regression: Regression) -> float:
        saturated = regression.sample.prior_weights @ self._saturated(regression.response)
        return float(saturated - deviance / 2)

    def _parts(self, response: Array, mean: Array) -> tuple[Array, Array, Array, Array]:
        """Return the scores for the two shapes, and the trigamma function at each shape."""
        first, second = mean * self.precision, (1 - mean) * self.precision
        scores = np.log(response) - digamma(first), np.log1p(-response) - digamma(second)
        return *scores, trigamma(first), trigamma(second)

    def score_and_information(
        self, response: Array, predictor: Array, weights: Array
    ) -> tuple[Array, Array]:
        up, down, of_up, of_down = self._parts(response, self.mean(predictor))
        rate = self.precision * self.link.slope(predictor)
        return weights * rate * (up - down), weights * rate**2 * (of_up + of_down)

    def derivatives(self, response: Array, predictor: Array, weights: Array) -> Derivatives:
        mean, precision = self.mean(predictor), self.precision
        up, down, of_up, of_down = self._parts(response, mean)
        rate = precision * self.link.slope(predictor)
        bend = (self.link.slope(predictor + _NUDGE) - self.link.slope(predictor - _NUDGE)) / _NUDGE
        score = rate * (up - down)
        own = precision * (mean * up + (1 - mean) * down + digamma(precision))
        squares = mean**2 * of_up + (1 - mean) ** 2 * of_down - trigamma(np.array([precision]))
        return Derivatives(
            weights * score,
            weights * (rate**2 * (of_up + of_down) - precision * bend / 2 * (up - down)),
            (weights * own)[None],
            (weights * (rate * precision * (mean * of_up - (1 - mean) * of_down) - score))[None],
            np.array([[weights @ (precision**2 * squares - own)]]),
        )

    def parameter_df(self, regression: Regression, means: Array, edf: float) -> float:
        return max(float(regression.sample.prior_weights.sum()) - edf - 1, 1.0)

    def distribution(self, mean: Array, weights: Array, dispersion: float) -> Any:
        return scipy.stats.beta(mean * self.precision, (1 - mean) * self.precision)
