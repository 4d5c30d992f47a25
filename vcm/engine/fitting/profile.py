"""The profile likelihood of the coefficients b, for a family with joint parameters t.

The parameters are maximised out at each b. The information about b is then

    I_bb - I_bt I_tt^-1 I_tb

so that standard errors allow for the uncertainty of t. All of it is observed information, as in R's
``polr`` and glmmTMB.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vcm.engine.families.family import Family
from vcm.engine.families.joint import SHORT_STEP, JointFamily, profiled
from vcm.engine.families.likelihood import Expansion, RowScores, summed_deviance
from vcm.engine.fitting.likelihood_problem import LikelihoodProblem
from vcm.engine.fitting.likelihood_solution import LikelihoodSolution
from vcm.engine.fitting.newton import maximise
from vcm.engine.fitting.scoring import maximise_likelihood
from vcm.engine.fitting.solution import ParameterInfluence
from vcm.engine.model.regression import Regression
from vcm.engine.numerics.arrays import Array, Mask, reciprocal
from vcm.engine.numerics.linalg import gradient_and_gram, weighted_gram

# A last step in the parameters that lowers the deviance by less than this is taken without
# checking.
_NEAR = 0.1


@dataclass(frozen=True, eq=False)
class Profile:
    """A likelihood at some coefficients, with the parameters at their best values there.

    Attributes
    ----------
    expansion : Expansion
        The profile likelihood. Its deviance is -2 times the log-likelihood.
    scores, parameter_scores : ndarray of shapes (n,) and (k, n)
        Each row's scores for its linear predictor and for the parameters.
    slopes : ndarray of shape (k, rank)
        The gradient of the best parameters in the coefficients, ``-I_tt^-1 I_tb``.
    inverse : ndarray of shape (k, k)
        The inverse of I_tt. It is zero for a parameter that is at a bound.
    """

    family: JointFamily
    expansion: Expansion
    scores: Array
    parameter_scores: Array
    slopes: Array
    inverse: Array


class ProfileLikelihood:
    """The profile `Likelihood` of independent rows. It remembers its last `Profile`."""

    def __init__(self, regression: Regression, columns: Array) -> None:
        self._regression = regression
        self._columns = columns
        self._last: tuple[Array, Profile] | None = None

    def at(self, coefficients: Array, family: Family) -> Expansion:
        return self.profile(coefficients, family).expansion

    def profile(self, coefficients: Array, family: Family) -> Profile:
        """Profile the likelihood at some coefficients. The search starts from this `family`."""
        assert isinstance(family, JointFamily)
        last = self._last
        if last is None or last[1].family != family or not _are_same(last[0], coefficients):
            self._last = last = coefficients, self._profile(coefficients, family)
        return last[1]

    def _profile(self, coefficients: Array, family: JointFamily) -> Profile:
        response = self._regression.response
        weights = self._regression.sample.prior_weights
        columns = self._columns
        predictor = self._regression.inputs.offset + columns @ coefficients
        family, height, found = profiled(family, response, predictor, weights, _NEAR)
        if not np.isfinite(height + found.information.sum()):
            return impossible(family)
        # Observed information can be negative in a row, and the Gram matrix takes its root.
        gradient, own = gradient_and_gram(columns, found.score, found.information.clip(min=0))
        if found.information.min() < 0:
            own -= weighted_gram(columns, (-found.information).clip(min=0))
        crossed = np.reshape(
            [row @ columns for row in found.crossed], (len(found.crossed), len(own))
        )
        left = found.parameter_scores.sum(axis=1)
        information, slopes, inverse = eliminated(
            own, crossed, found.parameter_information, family.are_inside
        )
        if information is None:
            expected = family.score_and_information(response, predictor, weights)[1]
            information = weighted_gram(columns, expected)
        # The last Newton step in the parameters is short, so its result is known without the rows.
        if 0 < np.abs(step := inverse @ left).max(initial=0) < SHORT_STEP:
            family = family.with_vector((family.vector + step).clip(*family.bounds))
            height, gradient = height + left @ step / 2, gradient + left @ slopes
        expansion = Expansion(-2 * height, gradient, information, predictor)
        return Profile(family, expansion, found.score, found.parameter_scores, slopes, inverse)


def _are_same(one: Array, other: Array) -> bool:
    """Say whether two vectors of coefficients differ only by rounding."""
    return bool(np.linalg.norm(one - other) <= 1e-14 * np.linalg.norm(one))


def impossible(family: JointFamily) -> Profile:
    nothing = np.zeros((0, 0))
    return Profile(family, Expansion.impossible(), np.zeros(0), nothing, nothing, nothing)


def eliminated(
    own: Array, crossed: Array, of_parameters: Array, are_free: Mask
) -> tuple[Array | None, Array, Array]:
    """Return the profile information, and the `slopes` and the `inverse` of a `Profile`.

    The first is None if it is not positive definite, as can happen far from the maximum.
    """
    inverse = np.zeros_like(of_parameters)
    free = np.ix_(are_free, are_free)
    values, directions = np.linalg.eigh(of_parameters[free])
    inverse[free] = directions * reciprocal(values) @ directions.T
    slopes = -inverse @ crossed
    information = own + crossed.T @ slopes
    is_sound = np.linalg.eigvalsh(information).min(initial=1.0) > 0
    return information if is_sound else None, slopes, inverse


class ProfileProblem(LikelihoodProblem):
    """A `LikelihoodProblem` whose likelihood is a `ProfileLikelihood`."""

    def refitted(self, family: Family, point: Array, edf: float, restricted: bool) -> Family:
        assert isinstance(family, JointFamily)
        if len(family.vector) == 0:
            return super().refitted(family, point, edf, restricted)
        return profile_of(self, point, family).family


def profile_of(problem: LikelihoodProblem, point: Array, family: Family) -> Profile:
    likelihood = problem.data_likelihood
    assert isinstance(likelihood, ProfileLikelihood)
    return likelihood.profile(point, family)


class ProfileSolution(LikelihoodSolution):
    """The estimates of a `JointFamily`, whose scores allow for those of its parameters."""

    def own_scores(self) -> RowScores:
        to_points = self.problem.identified.design

        def scores(coefficients: Array) -> Array:
            found = profile_of(self.problem, to_points @ coefficients, self.family)
            total = self._design * found.scores[:, None]
            total += found.parameter_scores.T @ (found.slopes @ to_points)
            return total

        return scores

    def score_sizes(self) -> RowScores | None:
        if not (isinstance(self.family, JointFamily) and self.family.has_even_scores):
            return None
        weights = self.regression.sample.prior_weights

        def sizes(coefficients: Array) -> Array:
            point = self.problem.identified.design @ coefficients
            scores = profile_of(self.problem, point, self.family).scores
            return (
                self._design * (weights * np.sqrt(scores @ scores / (weights @ weights)))[:, None]
            )

        return sizes

    @cached_property
    def _design(self) -> Array:
        return self.unpenalised.coordinates.matrix(self.regression.inputs)

    def parameter_influence(self) -> ParameterInfluence | None:
        found = profile_of(self.problem, self.point, self.family)
        if (count := len(found.family.vector)) == 0:
            return None
        slopes = found.slopes @ self.problem.identified.design
        moves = found.parameter_scores.T @ found.inverse
        return ParameterInfluence(slopes[:count], found.inverse[:count, :count], moves[:, :count])

    def null_deviance(self, has_intercept: bool) -> float:
        family = self.family
        assert isinstance(family, JointFamily)
        if not family.refits_null:
            return super().null_deviance(has_intercept)
        regression = replace(self.regression, structure=self.regression.structure.without_effects())
        likelihood = ProfileLikelihood(regression, np.ones((regression.sample.size, 1)))
        start = np.full(1, regression.structure.rough_intercept(regression, family))
        found = likelihood.profile(maximise(likelihood, family, [start], 1e-10)[0], family)
        return summed_deviance(regression, found.family, found.expansion.predictor)


def by_profile(
    problem: LikelihoodProblem, family: JointFamily, smooth: bool, start: Array | None
) -> LikelihoodSolution:
    """Maximise the penalised profile likelihood of independent rows."""
    likelihood = ProfileLikelihood(problem.regression, problem.columns)
    own = ProfileProblem(problem.identified, problem.columns, likelihood, problem.starts)
    return ProfileSolution.instead_of(maximise_likelihood(own, family, smooth, start))
