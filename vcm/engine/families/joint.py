"""Families whose own parameters are estimated jointly with the coefficients.

The negative binomial's theta is orthogonal to the coefficients, so the two can be estimated in
turn. An ordinal model's thresholds are not. Such a family supplies its observed information for
both, and ``fitting/profile.py`` maximises its profile likelihood.
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self, TypeVar

import numpy as np

from vcm.engine.families.family import Family
from vcm.engine.numerics.arrays import Array, Mask
from vcm.engine.numerics.descent import damped_newton

_MOST_STEPS = 50
_LONGEST_STEP = 2.0
# A search ends when its next step would lower the deviance by less than the first value. It also
# ends if the step is shorter than the second value, and gains less than the caller's tolerance.
_NEGLIGIBLE = 1e-10
SHORT_STEP = 0.003


class Derivatives(NamedTuple):
    """The derivatives of the rows' weighted log-likelihoods, in the predictor and in k parameters.

    Attributes
    ----------
    score, information : ndarray of shape (n,)
        Each row's score and observed information for its linear predictor.
    parameter_scores, crossed : ndarray of shape (k, n)
        Each row's score for each parameter, and its information between that and the predictor.
    parameter_information : ndarray of shape (k, k)
        The observed information for the parameters, summed over the rows.
    """

    score: Array
    information: Array
    parameter_scores: Array
    crossed: Array
    parameter_information: Array


@dataclass(frozen=True)
class JointFamily(Family):
    """A family with a `vector` of free parameters, each of which lies within the `bounds`.

    If `refits_null` is set, the null deviance is computed with parameters of its own. If
    `has_even_scores` is set, a row's score has the same variance in every row, whatever the
    distribution of the errors.
    """

    bounds: ClassVar[tuple[float, float]] = (-np.inf, np.inf)
    refits_null: ClassVar[bool] = False
    has_even_scores: ClassVar[bool] = False

    @property
    @abstractmethod
    def vector(self) -> Array: ...

    @abstractmethod
    def with_vector(self, vector: Array) -> Self: ...

    @abstractmethod
    def log_densities(self, response: Array, predictor: Array) -> Array:
        """Return each row's log-likelihood for a weight of 1, or NaN if that is impossible."""

    @abstractmethod
    def derivatives(self, response: Array, predictor: Array, weights: Array) -> Derivatives: ...

    def refitted(
        self, response: Array, predictor: Array, weights: Array, edf: float, restricted: bool
    ) -> Self:
        return profiled(self, response, predictor, weights)[0]

    @property
    def are_inside(self) -> Mask:
        """Mark the parameters that are not at a bound, nor within a short step of one."""
        low, high = self.bounds
        return (self.vector > low + SHORT_STEP) & (self.vector < high - SHORT_STEP)

    def are_free(self, scores: Array) -> Mask:
        """Mark the parameters that these total `scores` do not press against a bound."""
        low, high = self.bounds
        return np.where(scores > 0, self.vector < high - 1e-9, self.vector > low + 1e-9)


Joint = TypeVar("Joint", bound=JointFamily)
# A family, with its log-likelihood and its derivatives.
_State = tuple[Joint, float, Derivatives]


def profiled(
    family: Joint, response: Array, predictor: Array, weights: Array, tolerance: float = 1e-6
) -> _State[Joint]:
    """Maximise the likelihood in the parameters, given the predictor.

    Return the family, its log-likelihood and its derivatives.
    """

    def propose(state: _State[Joint]) -> Array | None:
        scores = state[2].parameter_scores.sum(axis=1)
        step = uphill_step(scores, state[2].parameter_information, state[0].are_free(scores))
        gain = scores @ step / weights.mean()
        is_near = gain < tolerance and np.abs(step).max(initial=0) < SHORT_STEP
        return None if is_near or not gain > _NEGLIGIBLE else step

    def reach(state: _State[Joint], step: Array) -> _State[Joint] | None:
        there = state[0].with_vector((state[0].vector + step).clip(*family.bounds))
        height = float(weights @ there.log_densities(response, predictor))
        if not height >= state[1] - 1e-12 * abs(state[1]):
            return None
        return there, height, there.derivatives(response, predictor, weights)

    with np.errstate(all="ignore"):
        height = float(weights @ family.log_densities(response, predictor))
        start = family, height, family.derivatives(response, predictor, weights)
        return damped_newton(start, propose, reach, _MOST_STEPS if np.isfinite(height) else 0, 12)[
            0
        ]


def uphill_step(scores: Array, information: Array, are_free: Mask) -> Array:
    """Return a Newton step of limited length, which climbs even where the likelihood is convex."""
    step = np.zeros(len(scores))
    if are_free.any() and np.isfinite(information).all():
        curvatures, directions = np.linalg.eigh(information[are_free][:, are_free])
        slopes = scores[are_free] @ directions
        damped = np.maximum(np.abs(curvatures), np.abs(slopes) / _LONGEST_STEP + 1e-300)
        step[are_free] = directions @ (slopes / damped)
    return step
