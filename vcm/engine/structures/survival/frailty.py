"""The variance of a random intercept in Cox's model, by the REML equation of McGilchrist (1993).

With u the q effects, and T the sum of their posterior variances,

    variance = (|u|^2 + T) / q

The estimate is the same as that of R's ``frailty(id, distribution="gaussian", sparse=FALSE)``.
"""

from dataclasses import replace

import numpy as np

from vcm.engine.families.family import Family
from vcm.engine.families.likelihood import Expansion
from vcm.engine.fitting.likelihood_problem import LikelihoodProblem
from vcm.engine.fitting.likelihood_solution import LikelihoodSolution
from vcm.engine.fitting.scoring import maximise_likelihood
from vcm.engine.fitting.solution import Solution
from vcm.engine.numerics.arrays import Array
from vcm.engine.structures.mixed.intercept_problem import (
    InterceptProblem,
    intercepts_of,
    with_effects,
)
from vcm.engine.structures.survival.frailty_likelihood import FrailtyLikelihood
from vcm.engine.structures.survival.partial_likelihood import PartialLikelihood

_START = 0.3
_LEAST_START = 0.01
_SMALLEST = 1e-8
_LARGEST = 100.0
# These are the tolerances for the log variance, with and without smoothing.
_CLOSE = 1e-3
_EXACT = 1e-5
_LONGEST_MOVE = 3.0
_MOST_STEPS = 50


class _FrailtyProblem(InterceptProblem):
    def weights(self, family: Family, here: Expansion) -> Array:
        """Return working weights: 2/3 of each row's expected events plus 1/3 of its observed ones.

        With these weights, a scan's score statistic equals the likelihood ratio statistic to third
        order. With the expected events alone, the test would reject too often.
        """
        events = self.regression.response * self.regression.sample.prior_weights
        return (2 * super().weights(family, here) + events) / 3


def with_frailty(
    problem: LikelihoodProblem,
    family: Family,
    smooth: bool,
    start: Array | None,
    near: Solution | None,
) -> LikelihoodSolution:
    """Fit a Cox model with a random intercept, and estimate the intercept's variance.

    `problem` is the model without the random intercept. The REML equation is solved for the log
    variance by the secant method. It starts from the variance of `near`, an earlier solution.
    """
    plain = problem.data_likelihood
    assert isinstance(plain, PartialLikelihood)
    regression = problem.regression
    first = intercepts_of(near, regression.dependence.random_terms[0].levels)
    # Near a variance of zero the equation is too flat to show the way to another solution.
    first = first if first is not None and first[0] > _LEAST_START else None
    likelihood = FrailtyLikelihood(regression, plain.columns, plain.basis, *first or (_START, None))
    tried: list[tuple[float, float]] = []
    for _ in range(_MOST_STEPS):
        solution = maximise_likelihood(
            _FrailtyProblem.instead_of(problem, likelihood), family, smooth, start
        )
        spread = solution.to_points @ solution.hat @ solution.to_points.T
        covariance = spread / solution.unpenalised.working.mean_weight
        posterior, determinant = likelihood.uncertainty(solution.point, covariance)
        solution = with_effects(solution, determinant)
        effects = solution.effects[0][:, 0]
        # An equivalent equation: variance = the effects' sum of squares / their degrees of freedom.
        freedom = max(len(effects) - posterior / likelihood.variance, 1e-12)
        ratio = max(float(effects @ effects) / freedom / likelihood.variance, 1e-12)
        tried.append((float(np.log(likelihood.variance)), float(np.log(ratio))))
        following = np.clip(_next_log_variance(tried), np.log(_SMALLEST), np.log(_LARGEST))
        if abs(following - tried[-1][0]) < (_CLOSE if smooth else _EXACT):
            return solution
        start = solution.coefficients
        likelihood = likelihood.with_variance(float(np.exp(following)))
    return replace(solution, has_converged=False)


def _next_log_variance(tried: list[tuple[float, float]]) -> float:
    """Return the next log variance to try, by a safeguarded secant step.

    `tried` holds pairs of a log variance and its excess: the log of the ratio of the variance that
    the REML equation then implies to the one that was tried. The excess is zero at the solution.
    """
    place, excess = tried[-1]
    if len(tried) == 1:
        return place + float(np.clip(2 * excess, -_LONGEST_MOVE, _LONGEST_MOVE))
    slope = (excess - tried[-2][1]) / (place - tried[-2][0])
    following = place + excess / max(-slope, abs(excess) / _LONGEST_MOVE, 1e-12)
    low = max((at for at, found in tried if found > 0), default=-np.inf)
    high = min((at for at, found in tried if found < 0), default=np.inf)
    return following if low <= following <= high or low > high else (low + high) / 2
