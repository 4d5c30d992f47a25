"""Amounts that are zero or positive, as a Poisson number of gamma variables.

The variance is ``phi mu^power / a``, for a prior weight a and a power between 1 and 2. The density
of a positive amount is the infinite series of Dunn and Smyth (2005).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import scipy

from vcm.engine.families.family import Response
from vcm.engine.families.joint import uphill_step
from vcm.engine.families.library import PositiveFamily
from vcm.engine.model.regression import Regression
from vcm.engine.numerics.arrays import Array
from vcm.engine.numerics.descent import damped_newton

# Nearer to 1, the density has a mode at each multiple of phi, and the likelihood has many maxima.
POWERS = (1.05, 1.99)
_NUDGE = 1e-3
# The search for the parameters ends when it would raise the log-likelihood by less than this.
_TOLERANCE = 1e-6
# The series is summed at this many points at most, and interpolated between them.
_GRID_POINTS = 150
# This many terms are summed on each side of the largest, at most one standard deviation apart.
_TERMS = 16


@dataclass(frozen=True)
class EstimatedTweedie(PositiveFamily):
    """The Tweedie family, with its `power` and `phi` estimated by maximum likelihood.

    `phi` is NaN until it has been estimated.
    """

    power: float = 1.5
    phi: float = np.nan

    name: ClassVar[str] = "tweedie"
    links = ("log",)
    dispersion = 1.0
    estimated = ("power", "phi")
    positive = estimated
    reaches_limit = True

    @property
    def weights_are_counts(self) -> bool:
        return False

    def check(self, response: Response) -> list[str]:
        advice = "The tweedie family is for amounts that are zero or positive."
        response.refuse(response.values < 0, "negative", advice)
        return super().check(response)

    def variance(self, mean: Array) -> Array:
        return np.asarray(self.phi * mean**self.power)

    def scale(self, dispersion: float) -> float:
        return self.phi

    def _kernel(self, response: Array, mean: Array) -> Array:
        """Return the part of the log density that depends on the mean, times phi."""
        power = self.power
        return np.asarray(mean ** (1 - power) * (response / (1 - power) - mean / (2 - power)))

    def _saturated(self, response: Array) -> Array:
        return np.asarray(response ** (2 - self.power) / ((1 - self.power) * (2 - self.power)))

    def deviances(self, response: Array, mean: Array, weights: Array) -> Array:
        unit = self._saturated(response) - self._kernel(response, mean)
        return 2 * weights * unit.clip(min=0) / self.phi

    def _at_own_means(self, response: Array, weights: Array) -> float:
        """Return the log-likelihood if each row's mean is its response."""
        is_positive = response > 0
        logs = np.log(response[is_positive])
        peaks = (2 - self.power) * logs + np.log(
            weights[is_positive] / (self.phi * (2 - self.power))
        )
        shape = (2 - self.power) / (self.power - 1)
        return float(_log_series(peaks, shape).sum() - logs.sum())

    def log_likelihood(self, deviance: float, regression: Regression) -> float:
        return (
            self._at_own_means(regression.response, regression.sample.prior_weights) - deviance / 2
        )

    def parameter_df(self, regression: Regression, means: Array, edf: float) -> float:
        return max(len(means) - edf, 1.0)

    def refitted(
        self, response: Array, predictor: Array, weights: Array, edf: float, restricted: bool
    ) -> "EstimatedTweedie":
        # Cross-validation gives held-out rows a negligible weight.
        used = weights > 1e-7 * weights.max()
        response, mean, weights = response[used], self.mean(predictor[used]), weights[used]
        if np.isnan(self.phi):
            return replace(
                self, phi=float(replace(self, phi=1.0).deviances(response, mean, weights).mean())
            )
        # The search is over the variance at a typical mean, which hardly depends on the power.
        centre = float(np.log(mean).mean())
        allowance = edf / 2 if restricted else 0.0
        deviances: dict[float, float] = {}

        def at(vector: Array) -> "EstimatedTweedie":
            power, level = vector.tolist()
            return replace(self, power=power, phi=float(np.exp(level - power * centre)))

        def height(vector: Array) -> float:
            family = at(vector)
            if family.power not in deviances:
                deviances[family.power] = (
                    family.deviances(response, mean, weights).sum() * family.phi
                )
            misfit = deviances[family.power] / family.phi / 2
            return float(family._at_own_means(response, weights) - misfit + allowance * vector[1])

        def propose(state: tuple[Array, float]) -> Array | None:
            scores, information = _differences(height, *state)
            is_free = state[0][0] < POWERS[1] if scores[0] > 0 else state[0][0] > POWERS[0]
            step = uphill_step(scores, information, np.array([is_free, True]))
            return step if scores @ step > _TOLERANCE else None

        def reach(state: tuple[Array, float], step: Array) -> tuple[Array, float] | None:
            vector = (state[0] + step).clip([POWERS[0], -np.inf], [POWERS[1], np.inf])
            return (vector, found) if (found := height(vector)) > state[1] else None

        start = np.array([self.power, np.log(self.phi) + self.power * centre])
        best = damped_newton((start, height(start)), propose, reach, 30, 10)[0][0]
        return self if best is start else at(best)


def _differences(
    function: Callable[[Array], float], at: Array, value: float
) -> tuple[Array, Array]:
    """Return the gradient and minus the Hessian of a function of two values, by differences."""
    moves = _NUDGE * np.eye(2)
    above, below = (np.array([function(at + sign * move) for move in moves]) for sign in (1, -1))
    own = above + below - 2 * value
    crossed = function(at + _NUDGE) - above.sum() + value
    return (above - below) / (2 * _NUDGE), -np.array(
        [[own[0], crossed], [crossed, own[1]]]
    ) / _NUDGE**2


def _log_series(peaks: Array, shape: float) -> Array:
    """Return the log of ``y f(y)`` at a mean of y, for each of the `peaks`.

    A peak is the log of the expected number of gamma variables, and `shape` is their shape.
    """
    if len(peaks) > _GRID_POINTS and np.ptp(peaks) > 0:
        grid = np.linspace(peaks.min(), peaks.max(), _GRID_POINTS)
        pieces = scipy.interpolate.CubicSpline(grid, _log_series(grid, shape)).c
        places = ((peaks - grid[0]) / (grid[1] - grid[0])).astype(np.intp).clip(max=len(grid) - 2)
        return np.asarray(np.polyval(pieces[:, places], peaks - grid[places]))
    counts = np.exp(peaks)[:, None]
    spreads = np.sqrt(counts / (1 + shape))
    # Where many terms matter, every few of them stand for the rest.
    strides = np.ceil(spreads / 2)
    terms = np.maximum(np.rint(counts) - strides * _TERMS, 1) + strides * np.arange(2 * _TERMS + 1)
    logs = terms * ((1 + shape) * peaks[:, None] + shape * np.log(shape)) - (1 + shape) * counts
    logs -= scipy.special.gammaln(terms + 1) + scipy.special.gammaln(terms * shape)
    return np.asarray(scipy.special.logsumexp(logs, axis=1) + np.log(strides[:, 0]))
