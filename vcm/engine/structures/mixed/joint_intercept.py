"""A random intercept in a family with joint parameters, such as an ordinal model's thresholds.

The intercept is integrated out by adaptive quadrature. Its standard deviation and the family's
parameters are then profiled out together. One node is Laplace's approximation with the observed
curvature, as in R's ``clmm`` and glmmTMB.
"""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from vcm.engine.families.family import Family
from vcm.engine.families.joint import JointFamily, uphill_step
from vcm.engine.families.likelihood import InterceptExpansion
from vcm.engine.fitting.likelihood_problem import LikelihoodProblem
from vcm.engine.fitting.likelihood_solution import LikelihoodSolution
from vcm.engine.fitting.profile import (
    Profile,
    ProfileLikelihood,
    ProfileProblem,
    ProfileSolution,
    by_profile,
    eliminated,
    impossible,
)
from vcm.engine.fitting.scoring import maximise_likelihood
from vcm.engine.model.regression import Regression
from vcm.engine.numerics.arrays import Array, Mask
from vcm.engine.numerics.descent import damped_newton
from vcm.engine.numerics.differences import jacobian_of
from vcm.engine.numerics.dummies import dummies
from vcm.engine.numerics.linalg import weighted_gram
from vcm.engine.structures.mixed.adaptive_quadrature import InterceptPosterior
from vcm.engine.structures.mixed.intercept_problem import InterceptProblem, with_effects
from vcm.engine.structures.mixed.marginal_likelihood import (
    LARGEST_SD,
    LEAST_START,
    NODES_FOR_INFORMATION,
)

_NUDGE = 1e-4
_MOST_STEPS = 50
# The search for the parameters ends when the predicted relative fall in the deviance is below this.
_TOLERANCE = 1e-15


@dataclass(frozen=True)
class _Observed:
    """A joint family as `InterceptPosterior` reads it: with observed information, and no link."""

    family: JointFamily

    def mean(self, predictor: Array) -> Array:
        return predictor

    def deviances(self, response: Array, predictor: Array, weights: Array) -> Array:
        return -2 * weights * self.family.log_densities(response, predictor)

    def score_and_information(
        self, response: Array, predictor: Array, weights: Array
    ) -> tuple[Array, Array]:
        found = self.family.derivatives(response, predictor, weights)
        return found.score, found.information


@dataclass(frozen=True, eq=False)
class _State:
    """The posterior of the intercepts at some parameters, with its marginal deviance."""

    family: JointFamily
    posterior: InterceptPosterior
    deviance: float


class _IntegratedProfile(ProfileLikelihood):
    """The marginal likelihood, profiled over the family's parameters and then the sd.

    Each search for the sd starts from where the previous one ended.
    """

    def __init__(self, regression: Regression, columns: Array, nodes: int) -> None:
        super().__init__(regression, columns)
        self._nodes = nodes
        self._codes = regression.dependence.random_terms[0].codes
        self._sd = 0.5
        self._modes = np.zeros(regression.dependence.random_terms[0].levels)
        self._members = dummies(
            [self._codes], [len(self._modes)], np.ones(len(self._codes))
        ).T.tocsr()

    def _state(self, family: JointFamily, fixed: Array, sd: float, modes: Array) -> _State:
        posterior = InterceptPosterior(
            self._regression, cast(Family, _Observed(family)), fixed, sd, modes
        )
        return _State(family, posterior, posterior.deviance(self._nodes))

    def _moved(self, here: _State, fixed: Array, step: Array) -> _State:
        family = here.family
        family = family.with_vector((family.vector + step[:-1]).clip(*family.bounds))
        sd = min(abs(here.posterior.sd + step[-1]), LARGEST_SD)
        return self._state(family, fixed, sd, here.posterior.modes)

    def _profile(self, coefficients: Array, family: JointFamily) -> Profile:
        regression = self._regression
        fixed = regression.inputs.offset + self._columns @ coefficients

        def propose(here: _State) -> Array | None:
            by_subject, information = self._louis(here, self._columns[:, :0])
            scores = self._gradient(here, fixed, by_subject)
            step = uphill_step(scores, information, self._are_free(here, scores))
            return step if scores @ step > _TOLERANCE * (1 + abs(here.deviance)) else None

        def reach(here: _State, step: Array) -> _State | None:
            there = self._moved(here, fixed, step)
            return there if there.deviance <= here.deviance + 1e-13 * abs(here.deviance) else None

        with np.errstate(all="ignore"):
            best = self._state(family, fixed, max(self._sd, LEAST_START), self._modes)
            if not np.isfinite(best.deviance):
                return impossible(family)
            best = damped_newton(best, propose, reach, _MOST_STEPS, 8)[0]
        self._sd, self._modes = best.posterior.sd, best.posterior.modes
        return self._expanded(best)

    def _are_free(self, here: _State, scores: Array) -> Mask:
        return np.append(here.family.are_free(scores[:-1]), True)

    def _gradient(self, here: _State, fixed: Array, by_subject: Array) -> Array:
        """Return the gradient of the log-likelihood in the family's parameters and the sd.

        With many nodes it is the posterior mean of the scores. With few, that is only approximate.
        """
        if self._nodes >= NODES_FOR_INFORMATION:
            return np.asarray(by_subject.sum(axis=0))

        def height(step: Array) -> Array:
            return np.asarray(-self._moved(here, fixed, np.append(step, 0)).deviance / 2)

        count = len(here.family.vector)
        own = jacobian_of(height, np.zeros(count), _NUDGE) if count else np.zeros(0)
        return np.append(own, here.posterior.gradients(self._nodes)[1].sum())

    def _louis(self, here: _State, columns: Array) -> tuple[Array, Array]:
        """Return each subject's scores, and the observed information, by Louis' (1982) identity.

        They are for the coefficients of these `columns`, the family's parameters and the sd.
        """
        response, weights = self._regression.response, self._regression.sample.prior_weights
        width, count = columns.shape[1], len(here.family.vector)
        size = width + count + 1
        of_predictor, of_family = np.append(np.arange(width), size - 1), np.arange(width, size - 1)
        means = np.zeros((len(self._modes), size))
        total = np.zeros((size, size))
        for effects, shares, predictor in here.posterior.at_nodes(
            max(self._nodes, NODES_FOR_INFORMATION)
        ):
            shares = shares.clip(min=1e-200)
            found = here.family.derivatives(response, predictor, weights * shares[self._codes])
            design = np.column_stack([columns, effects[self._codes]])
            total[np.ix_(of_predictor, of_predictor)] += weighted_gram(design, found.information)
            total[np.ix_(of_family, of_family)] += found.parameter_information
            total[np.ix_(of_family, of_predictor)] += (crossed := found.crossed @ design)
            total[np.ix_(of_predictor, of_family)] += crossed.T
            scores = np.empty_like(means)
            scores[:, of_predictor] = self._members @ (design * found.score[:, None])
            scores[:, of_family] = self._members @ found.parameter_scores.T
            means += scores
            total -= (scores / shares[:, None]).T @ scores
        return means, total + means.T @ means

    def _expanded(self, best: _State) -> Profile:
        regression = self._regression
        posterior, width = best.posterior, self._columns.shape[1]
        by_subject, joint = self._louis(best, self._columns)
        by_subject = by_subject[:, width:]
        own, crossed = joint[:width, :width], joint[width:, :width]
        are_free = np.append(best.family.are_inside, True)
        information, slopes, inverse = eliminated(own, crossed, joint[width:, width:], are_free)
        if information is None:
            information = own + max(-1.1 * np.linalg.eigvalsh(own)[0], 0) * np.eye(width)
        scores = posterior.gradients(self._nodes)[0]
        expansion = InterceptExpansion(
            best.deviance,
            scores @ self._columns,
            information,
            posterior.predictor,
            variance=posterior.sd**2,
            effects=posterior.sd * posterior.modes,
            conditional=regression.structure.deviance(regression, best.family, posterior.predictor),
            scores=scores,
        )
        # Each subject's scores for the parameters are divided equally among its rows.
        shared = (by_subject / np.bincount(self._codes)[:, None])[self._codes].T
        return Profile(best.family, expansion, scores, shared, slopes, inverse)


class _IntegratedProblem(ProfileProblem, InterceptProblem):
    """The working linear mixed model of an `_IntegratedProfile`."""


def with_joint_intercept(
    problem: LikelihoodProblem, family: JointFamily, smooth: bool, start: Array | None
) -> LikelihoodSolution:
    """Fit a joint family with one random intercept, starting from its fit without one.

    By default a smoothed fit uses the nodes that the information needs anyway, and any other fit
    uses Laplace's approximation.
    """
    regression = problem.regression
    nodes = regression.dependence.quadrature or (NODES_FOR_INFORMATION if smooth else 1)
    plain = by_profile(problem, family, smooth, start)
    likelihood = _IntegratedProfile(regression, problem.columns, nodes)
    integrated = _IntegratedProblem.instead_of(problem, likelihood)
    found = maximise_likelihood(integrated, plain.family, smooth, plain.coefficients)
    found = with_effects(found, 2 * found.family.log_likelihood(0.0, regression))
    return replace(ProfileSolution.instead_of(found), nodes=nodes)
