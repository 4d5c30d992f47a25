"""Errors from Student's t distribution, which tolerates outliers. Prior weights are precisions.

With r the residual and a the prior weight, a row's deviance is

    (df + 1) log(1 + a r^2 / (df spread^2))
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import scipy

from vcm.engine.families.family import Family, Response
from vcm.engine.families.links import Link
from vcm.engine.model.regression import Regression
from vcm.engine.numerics.arrays import Array
from vcm.engine.numerics.roots import argmax_from
from vcm.errors import VCMError

FEWEST_DF = 1.0
MOST_DF = 1000.0
_NORMAL_QUARTILE = 0.6745
_LEAST_WEIGHT = 2e-10
# Expectations are computed as means over the quantiles at these probabilities.
_PROBABILITIES = (np.arange(4000) + 0.5) / 4000


@dataclass(frozen=True)
class Student(Family):
    """The scaled t family. Its "mean" is the centre of the distribution.

    `spread` is the scale parameter of the errors, which is NaN until it has been estimated.
    """

    df: float = 4.0
    spread: float = np.nan

    name: ClassVar[str] = "t"
    links = ("identity", "log")
    dispersion = 1.0
    estimated = ("df", "spread")
    positive = estimated

    def check(self, response: Response) -> list[str]:
        values, counts = np.unique(response.values, return_counts=True)
        if 2 * counts.max() >= counts.sum() > 2:
            raise VCMError(
                f"{response.description} is {values[counts.argmax()]:g} in at least half the rows, "
                'so family="t" would take all the others for outliers. Choose another family.'
            )
        if self.link.name == "log" and np.median(response.values) <= 0:
            raise VCMError(
                f"{response.description} must be mostly positive for the log link, but its median "
                f'is {np.median(response.values):g}. Use link="identity".'
            )
        return super().check(response)

    def start(self, response: Array, weights: Array) -> Array:
        """Return the response, winsorised at its 10% and 90% quantiles."""
        low, middle, high = np.quantile(response, [0.1, 0.5, 0.9])
        return np.asarray(
            response.clip(max(low, middle / 10) if self.link.name == "log" else low, high)
        )

    def variance(self, mean: Array) -> Array:
        """Return the squared scale, because the variance itself may be infinite."""
        return np.full_like(mean, self.spread**2)

    def scale(self, dispersion: float) -> float:
        return self.spread**2

    def deviances(self, response: Array, mean: Array, weights: Array) -> Array:
        precisions, counts = self._split(weights)
        squares = precisions * ((response - mean) / self.spread) ** 2
        return counts * (self.df + 1) * np.log1p(squares / self.df)

    def _split(self, weights: Array) -> tuple[Array, Array]:
        """Return each row's precision, and the number of cases that it counts for."""
        return weights, np.ones_like(weights)

    def score_and_information(
        self, response: Array, predictor: Array, weights: Array
    ) -> tuple[Array, Array]:
        residual = response - self.mean(predictor)
        slope = self.link.slope(predictor)
        rate = (self.df + 1) * weights * slope
        score = rate * residual / (self.df * self.spread**2 + self._split(weights)[0] * residual**2)
        return score, rate * slope / ((self.df + 3) * self.spread**2)

    def log_likelihood(self, deviance: float, regression: Regression) -> float:
        weights = regression.sample.prior_weights
        constant = scipy.special.betaln(self.df / 2, 0.5) + np.log(self.spread * np.sqrt(self.df))
        return float(np.log(weights).sum() / 2 - len(weights) * constant - deviance / 2)

    def refitted(
        self, response: Array, predictor: Array, weights: Array, edf: float, restricted: bool
    ) -> Family:
        # Cross-validation gives held-out rows a negligible weight. They are left out here, because
        # they would look perfectly fitted.
        used = weights > _LEAST_WEIGHT * weights.max()
        precisions, counts = self._split(weights)
        squares = (precisions * (response - self.mean(predictor)) ** 2)[used]
        counts = counts[used] / counts[used].mean()
        rows = int(used.sum())
        typical = max(
            float(np.median(squares)), 1e-24 * float(np.median(precisions * response**2)), 1e-200
        )
        if np.isnan(self.spread):
            return replace(self, spread=float(np.sqrt(typical)) / _NORMAL_QUARTILE)
        # The search is over df times the squared scale. Given that product, the best df is the root
        # of one equation.
        found = {}
        allowed = edf if restricted else 0.0
        # With a smaller df than this, the likelihood may be highest for a fit that passes exactly
        # through `edf` of the rows.
        fewest = min(max(FEWEST_DF, 3 * edf / max(rows - edf, 1)), MOST_DF)

        def slope(log_width: float) -> float:
            ratios = squares / np.exp(log_width)
            found[log_width] = df = _best_df(
                float(np.mean(counts * np.log1p(ratios))), allowed / rows, self.df, fewest
            )
            return float((df + 1) * np.sum(counts * ratios / (1 + ratios)) - rows + allowed)

        start = np.log(self.df * self.spread**2)
        middle = np.log(typical)
        best = argmax_from(slope, start, middle - 3, middle + 12)
        slope(best)
        return replace(self, df=found[best], spread=float(np.sqrt(np.exp(best) / found[best])))

    def parameter_df(self, regression: Regression, means: Array, edf: float) -> float:
        return (len(means) - edf) * self.df / (self.df + 3)

    def overfitting(self, regression: Regression, means: Array, rank: int) -> float | None:
        """Return the factor by which to inflate the variances of an unpenalised fit.

        The fit passes close to `rank` of the rows, which makes the estimated scale far too small.
        So the errors' distribution is estimated again without the `rank` smallest residuals. With
        psi the fit's own score, the variance under that distribution is Huber's
        ``E psi^2 / (E psi')^2``.
        """
        residuals = (regression.response - means) * np.sqrt(regression.sample.prior_weights)
        kept = residuals[np.argsort(np.abs(residuals))[rank:]]
        plain = replace(self, link=Link("identity"))
        law = plain.refitted(kept, np.zeros(len(kept)), np.ones(len(kept)), 0.0, False)
        errors = law.distribution(np.zeros(1), np.ones(1), 1.0).ppf(_PROBABILITIES)
        ours, theirs = (
            one.score_and_information(errors, 0 * errors, np.ones(1))[0] for one in (plain, law)
        )
        information = (self.df + 1) / ((self.df + 3) * self.spread**2)
        return max(float(np.mean(ours**2) / np.mean(ours * theirs) ** 2 * information), 1.0)

    def distribution(self, mean: Array, weights: Array, dispersion: float) -> Any:
        return scipy.stats.t(self.df, mean, self.spread / np.sqrt(weights))


@dataclass(frozen=True)
class SampledStudent(Student):
    """The scaled t family for a survey, whose weights count cases and are not precisions."""

    name = "t with sampling weights"

    def _split(self, weights: Array) -> tuple[Array, Array]:
        return np.ones_like(weights), weights

    def log_likelihood(self, deviance: float, regression: Regression) -> float:
        constant = scipy.special.betaln(self.df / 2, 0.5) + np.log(self.spread * np.sqrt(self.df))
        return float(-regression.sample.prior_weights.sum() * constant - deviance / 2)


def _best_df(mean_log: float, fitted_share: float, start: float, fewest: float) -> float:
    def slope(log_df: float) -> float:
        df = np.exp(log_df)
        gain = scipy.special.digamma((df + 1) / 2) - scipy.special.digamma(df / 2)
        return float(gain - mean_log - fitted_share * (1 / df + 1 / (df + 1) - 1 / (df + 3)))

    return float(np.exp(argmax_from(slope, np.log(start), np.log(fewest), np.log(MOST_DF))))
