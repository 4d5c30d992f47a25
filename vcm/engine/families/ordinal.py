"""Ordered categories, by McCullagh's (1980) cumulative link model.

The response numbers its levels from 1. With F the logistic or the normal distribution function,

    P(y <= k) = F(threshold_k - eta)

so a positive coefficient favours the higher levels, as in R's ``polr``. The model has an intercept,
so the threshold nearest to the response's median is fixed at zero.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy

from vcm.engine.families.joint import Derivatives, JointFamily
from vcm.engine.families.links import DerivedLink, Link
from vcm.engine.model.regression import Regression
from vcm.engine.numerics.arrays import Array, Indices

# This stands for the infinite thresholds below the first level and above the last.
_FAR = 1e4
# No probability or information is taken as smaller than this, so that no working weight vanishes.
_LEAST = 1e-13


@dataclass(frozen=True)
class _LatentLink(Link):
    """A link whose name is that of F. The family's "mean" is the linear predictor itself."""

    def __call__(self, mean: Array) -> Array:
        return mean

    def inverse(self, predictor: Array) -> Array:
        return predictor

    def slope(self, predictor: Array) -> Array:
        return np.ones_like(predictor)


@dataclass(frozen=True)
class Ordinal(JointFamily):
    """The cumulative logit or probit family. Its `thresholds` are empty until it is fitted."""

    thresholds: tuple[float, ...] = ()

    name = "ordinal"
    links = ("logit", "probit")
    dispersion = 1.0
    estimated = ("thresholds",)
    reaches_limit = True
    limits = (1.0, np.inf)
    refits_null = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "link", _LatentLink(self.link.name))

    @property
    def weights_are_counts(self) -> bool:
        return True

    @property
    def ratio(self) -> str | None:
        return "odds ratio" if self.link.name == "logit" else None

    @property
    def free(self) -> Indices:
        """The positions of the thresholds that are estimated."""
        return np.flatnonzero(self.thresholds)

    @property
    def vector(self) -> Array:
        return np.array(self.thresholds)[self.free]

    def with_vector(self, vector: Array) -> Self:
        thresholds = np.array(self.thresholds)
        thresholds[self.free] = np.where(vector == 0, np.nan, vector)
        return replace(self, thresholds=tuple(thresholds.tolist()))

    def before_fitting(self) -> Self:
        """Return the family unchanged, so that a refit fixes the same threshold at zero."""
        return self

    def _below(self, values: Array) -> Array:
        function = scipy.special.expit if self.link.name == "logit" else scipy.special.ndtr
        return np.asarray(function(values))

    def _density(self, values: Array) -> tuple[Array, Array]:
        """Return the density of F, and its derivative."""
        if self.link.name == "probit":
            density = np.exp(-(values**2) / 2) / np.sqrt(2 * np.pi)
            return density, -values * density
        odds = np.exp(-np.abs(values))
        density = odds / (1 + odds) ** 2
        return density, density * np.sign(values) * (odds - 1) / (1 + odds)

    def _between(self, lower: Array, upper: Array) -> Array:
        """Return F(upper) - F(lower), computed in whichever tail keeps its precision."""
        signs = np.where(lower + upper > 0, -1.0, 1.0)
        return signs * (self._below(signs * upper) - self._below(signs * lower))

    @property
    def _ends(self) -> Array:
        return np.array([-_FAR, *self.thresholds, _FAR])

    def _around(self, response: Array, predictor: Array) -> tuple[Array, Array]:
        levels = response.astype(np.intp)
        return self._ends[levels - 1] - predictor, self._ends[levels] - predictor

    def chances(self, predictor: Array) -> Array:
        """Return the probability of each level, with the shape (levels, n)."""
        ends = self._ends[:, None] - predictor
        return self._between(ends[:-1], ends[1:])

    def link_of_level(self, level: int) -> Link:
        """Return the link whose inverse is the probability of one level, numbered from 0."""
        lower, upper = self._ends[level : level + 2]
        return DerivedLink(
            self.link.name,
            lambda eta: self._between(lower - eta, upper - eta),
            lambda eta: self._density(lower - eta)[0] - self._density(upper - eta)[0],
        )

    @property
    def response_link(self) -> Link:
        """The link of the expected number of the level."""
        return DerivedLink(
            self.link.name,
            lambda eta: sum((self._below(eta - one) for one in self.thresholds), 1 + 0 * eta),
            lambda eta: sum((self._density(eta - one)[0] for one in self.thresholds), 0 * eta),
        )

    def _marginal_thresholds(self, response: Array, weights: Array) -> Array:
        counts = np.bincount(response.astype(np.intp), weights)[1:] + 1e-3 * weights.mean()
        shares = np.cumsum(counts)[:-1] / counts.sum()
        function = scipy.special.logit if self.link.name == "logit" else scipy.special.ndtri
        return np.asarray(function(shares))

    def start(self, response: Array, weights: Array) -> Array:
        """Return the linear predictor of the model that has no covariates."""
        marginal = self._marginal_thresholds(response, weights)
        zero = np.argmin(np.abs(self.thresholds[: len(marginal)] or marginal).round(9))
        return np.full(len(response), -marginal[zero])

    def refitted(
        self, response: Array, predictor: Array, weights: Array, edf: float, restricted: bool
    ) -> Self:
        if self.thresholds:
            return super().refitted(response, predictor, weights, edf, restricted)
        marginal = self._marginal_thresholds(response, weights)
        centred = marginal - marginal[np.argmin(np.abs(marginal).round(9))]
        return replace(self, thresholds=tuple(centred.tolist()))

    def variance(self, mean: Array) -> Array:
        chances = self.chances(mean)
        numbers = np.arange(len(chances))
        deviations = numbers[:, None] - numbers @ chances
        return np.asarray(np.sum(chances * deviations**2, axis=0).clip(min=_LEAST))

    def log_densities(self, response: Array, predictor: Array) -> Array:
        if not (np.diff(self._ends) > 0).all():
            return np.full(predictor.shape, np.nan)
        return np.log(self._between(*self._around(response, predictor)).clip(min=1e-300))

    def deviances(self, response: Array, mean: Array, weights: Array) -> Array:
        return -2 * weights * self.log_densities(response, mean)

    def log_likelihood(self, deviance: float, regression: Regression) -> float:
        return -deviance / 2

    def _ratios(self, response: Array, predictor: Array) -> list[Array]:
        """Return f / p and f' / p at each row's lower threshold, and then at its upper one."""
        lower, upper = self._around(response, predictor)
        chances = self._between(lower, upper).clip(min=1e-300)
        return [one / chances for end in (lower, upper) for one in self._density(end)]

    def score_and_information(
        self, response: Array, predictor: Array, weights: Array
    ) -> tuple[Array, Array]:
        """Return the score, and the observed information, which here is always positive."""
        low, low_slope, high, high_slope = self._ratios(response, predictor)
        information = (low - high) ** 2 + low_slope - high_slope
        return weights * (low - high), weights * information.clip(min=_LEAST)

    def derivatives(self, response: Array, predictor: Array, weights: Array) -> Derivatives:
        low, low_slope, high, high_slope = self._ratios(response, predictor)
        in_lower, in_upper = weights * (low**2 + low_slope), weights * (high**2 - high_slope)
        in_both = -weights * low * high
        levels = response.astype(np.intp)
        size = len(self._ends)
        information = np.diag(
            np.bincount(levels - 1, in_lower, size) + np.bincount(levels, in_upper, size)
        )
        beside = np.diag(np.bincount(levels - 1, in_both, size - 1), 1)
        free = self.free + 1
        is_upper, is_lower = levels == free[:, None], levels - 1 == free[:, None]
        return Derivatives(
            weights * (low - high),
            (in_lower + in_upper + 2 * in_both).clip(min=_LEAST * weights),
            is_upper * (weights * high) - is_lower * (weights * low),
            -(is_upper * (in_upper + in_both) + is_lower * (in_lower + in_both)),
            np.asarray(information + beside + beside.T, float)[np.ix_(free, free)],
        )

    def has_fixed_variance(self, regression: Regression) -> bool:
        return True

    def quantile_residuals(
        self, regression: Regression, means: Array, dispersion: float, draws: Array
    ) -> Array:
        lower, upper = self._around(regression.response, means)
        below = self._below(lower) + draws * self._between(lower, upper)
        return np.asarray(scipy.special.ndtri(below.clip(1e-15, 1 - 1e-15)))
