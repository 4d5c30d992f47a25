"""A Laplace fit, whose coefficients' covariance allows for the uncertainty of the variances.

Outside the normal model, the estimates of the variances and of the coefficients are correlated:
larger variances go with larger coefficients. So the covariance comes from the Hessian of Laplace's
approximation with respect to both, as in lme4's ``glmer``.

In this module, "effects" alone means the coefficients of the design's orthonormal columns, as in
R's ``lm``, and not the random effects.
"""

import numpy as np

from vcm.engine.fitting.likelihood_solution import LikelihoodSolution
from vcm.engine.fitting.solution import Solution
from vcm.engine.model.dependence import Variances
from vcm.engine.numerics.arrays import Array
from vcm.engine.numerics.differences import hessian_of, jacobian_of
from vcm.engine.structures.mixed.laplace import weight_slopes, with_random_effects
from vcm.engine.structures.mixed.variances import VarianceProblem
from vcm.engine.structures.mixed.whitening import MixedErrors

_STEP = 1e-3
_MOST_NEWTON_STEPS = 30
_MODE_TOLERANCE = 1e-8
# The Hessian in the effects, H_ee, is near the identity, and costs passes over the rows for each
# effect. So it is computed only without a penalty, and for a design of at most this many entries.
_MOST_CELLS = 2_000_000
# A smoothed fit does not maximise this likelihood, so the information's eigenvalues are clipped to
# this range.
_LEAST_INFORMATION = 0.1
_MOST_INFORMATION = 1.5
# Directions with less curvature than this are ignored. They belong to variances at zero, which do
# not affect the coefficients.
_FLAT = 1e-2


class MixedSolution(LikelihoodSolution):
    """A fit whose random effects are integrated out by Laplace's approximation."""

    @classmethod
    def starting_from(cls, start: LikelihoodSolution, near: Solution | None) -> "MixedSolution":
        """Fit the model with random effects, starting from the fit `start` that has none.

        An earlier solution `near` gives the first variances, if it has the same random effects.
        """
        is_alike = near is not None and near.regression.dependence is start.regression.dependence
        earlier = near if is_alike and isinstance(near, cls) and near.has_converged else None
        return cls.instead_of(with_random_effects(start, earlier))

    def effect_inflation(self) -> Array | None:
        """Return the covariance of the effects, allowing for the uncertainty of the variances.

        With H the Hessian of -log likelihood in the effects e and the variances v, it is
        ``(H_ee - H_ev H_vv^-1 H_ve)^-1``. Return None, which stands for the identity, unless the
        family is a likelihood of counts and the fit has converged to a regular maximum.
        """
        if self.variances is None or not self.family.weights_are_counts:
            return None
        is_maximum = self.separation is None and self.has_converged
        # Subjects' curves have their covariance at a boundary, where its curvature means little.
        if not (is_maximum and self.regression.dependence.should_be_regular):
            return None
        if not self.unpenalised.rank:
            return None
        laplace = _Laplace(self)
        vector = self.variances.vector
        origin = np.zeros(self.unpenalised.rank)
        information = np.eye(len(origin))
        if self.smoother.shrinkage is None and laplace.columns.size <= _MOST_CELLS:
            information = jacobian_of(lambda moved: laplace.gradient(moved, vector), origin, _STEP)
        crossed = jacobian_of(lambda other: laplace.gradient(origin, other), vector, _STEP)
        curvatures, directions = np.linalg.eigh(hessian_of(laplace.value, vector, _STEP))
        is_curved = curvatures > _FLAT
        lost = crossed @ directions[:, is_curved] / np.sqrt(curvatures[is_curved])
        values, vectors = np.linalg.eigh((information + information.T) / 2 - lost @ lost.T)
        return np.asarray(vectors / values.clip(_LEAST_INFORMATION, _MOST_INFORMATION) @ vectors.T)


class _Laplace:
    """Laplace's approximation to -log likelihood, near a fitted solution.

    It is ``deviance / 2 + |u|^2 / 2 + log det(I + A'WA) / 2``, at the mode u of the random effects.
    In the methods, `move` is a change in the effects, measured in standard errors, and `vector`
    holds the variance parameters.
    """

    def __init__(self, solution: LikelihoodSolution) -> None:
        assert solution.variances is not None
        assert isinstance(solution.variances.problem, VarianceProblem)
        problem = solution.problem
        self._regression = solution.regression
        self._family = solution.family
        self._products = solution.variances.problem.products
        self._unit = np.sqrt(solution.unpenalised.working.mean_weight)
        self._fixed = self._regression.inputs.offset + problem.columns @ solution.point
        self._random = solution.row_predictor - self._fixed
        self.columns = problem.columns @ solution.to_points / self._unit

    def value(self, vector: Array) -> float:
        predictor, standardised, errors = self._mode(self._fixed, vector)
        deviance = self._regression.structure.deviance(self._regression, self._family, predictor)
        return float(deviance + standardised @ standardised + errors.log_determinant) / 2

    def gradient(self, move: Array, vector: Array) -> Array:
        """Return the gradient in the effects, allowing for changes in the mode and the weights."""
        predictor, _, errors = self._mode(self._fixed + self.columns @ move, vector)
        score, weights = self._score_and_weights(predictor)
        loadings = errors.own_loadings
        slopes = weight_slopes(self._regression, self._family, predictor)
        of_determinant = errors.posterior_variances(loadings) * slopes / 2
        absorbed = weights * (loadings @ errors.solve(loadings.T @ of_determinant))
        return np.asarray((of_determinant - absorbed - score) @ self.columns)

    def _mode(self, fixed: Array, vector: Array) -> tuple[Array, Array, MixedErrors]:
        factors = tuple(one / self._unit for one in self._products.variances(vector).factors)
        random = self._random
        for _ in range(_MOST_NEWTON_STEPS):
            score, weights = self._score_and_weights(fixed + random)
            errors = MixedErrors(self._regression, np.sqrt(weights), Variances(factors))
            standardised = errors.predicted((random + score / weights)[:, None])[:, 0]
            before = random
            random = errors.own_loadings @ standardised
            if np.abs(random - before).max() < _MODE_TOLERANCE:
                break
        return fixed + random, standardised, errors

    def _score_and_weights(self, predictor: Array) -> tuple[Array, Array]:
        regression = self._regression
        return self._family.score_and_information(
            regression.response, predictor, regression.sample.prior_weights
        )
