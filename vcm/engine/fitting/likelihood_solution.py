"""The point estimates of a family that is not fitted by plain least squares.

Fits on two bases are compared by Laplace's approximation to the restricted likelihood,

    (deviance + b'Sb) / dispersion + log det(X'WX + S) - log det S
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from vcm.engine.families.derived import misfit_of
from vcm.engine.fitting.likelihood_problem import LikelihoodProblem
from vcm.engine.fitting.newton import maximise
from vcm.engine.fitting.separation import Separation
from vcm.engine.fitting.solution import Solution
from vcm.engine.model.regression import Regression
from vcm.engine.numerics.arrays import Array, Mask
from vcm.engine.numerics.linalg import complement, span, squared_lengths
from vcm.engine.numerics.threads import row_by_row

_MOST_LEVERAGE = 0.99
_TOLERANCE = 1e-10
_ROUGH_TOLERANCE = 1e-2


@dataclass(frozen=True, eq=False, kw_only=True)
class LikelihoodSolution(Solution):
    """The estimates that maximise a penalised likelihood.

    `unpenalised` is the least-squares fit of the final working problem, and `family` holds the
    estimates of the family's own parameters.

    Attributes
    ----------
    row_predictor : ndarray of shape (n,)
        The linear predictor, including any random or fixed effects. In Cox's model it is the log
        of each row's expected number of events.
    row_deviance : float
        The deviance at `row_predictor`.
    separation : Separation or None
        The directions in which the coefficients would diverge without a prior, if there are any.
    effects : tuple of ndarray
        The predicted random effects.
    effects_penalty : float
        The sum of squares of the standardised random effects, times the dispersion.
    """

    problem: LikelihoodProblem
    row_predictor: Array
    row_deviance: float
    separation: Separation | None = None
    effects: tuple[Array, ...] = ()
    effects_penalty: float = 0.0

    weights_move = True

    @classmethod
    def instead_of(cls, solution: "LikelihoodSolution") -> Self:
        """Return the same estimates as an instance of this subclass."""
        return cls(**{one.name: getattr(solution, one.name) for one in fields(solution)})

    @property
    def point(self) -> Array:
        return self.problem.identified.design @ self.coefficients

    @cached_property
    def to_points(self) -> Array:
        """The map from effects to points."""
        return self.problem.identified.design @ self.unpenalised.orthonormaliser

    @cached_property
    def random_effects(self) -> tuple[Array, ...]:
        return self.effects

    @property
    def working_response(self) -> Array:
        return self.row_predictor

    @property
    def deviance(self) -> float:
        """The deviance, conditional on any random effects."""
        return self.row_deviance

    @property
    def log_likelihood(self) -> float:
        integrated = self.effects_penalty / self.dispersion + self.log_determinant
        return (
            self.family.log_likelihood(max(self.deviance, 1e-300), self.regression) - integrated / 2
        )

    def gain_on(self, coarser: Solution) -> float:
        """Return the gain over a `coarser` fit in Laplace's approximation to the REML criterion.

        Deviances are divided by the overdispersion, so that a basis does not grow to fit that
        noise.
        """
        assert isinstance(coarser, LikelihoodSolution)
        return coarser._laplace(self.overdispersion) - self._laplace(self.overdispersion)

    def _laplace(self, dispersion: float) -> float:
        penalty = self.effects_penalty
        determinants = self.log_determinant
        if (found := self.smoother.shrinkage) is not None:
            working = self.unpenalised.working
            penalty += working.mean_weight * float(found.ridge @ found.coefficients**2)
            free = self.regression.free_rows - found.problem.freedom
            determinants += found.determinants + free * np.log(working.mean_weight)
        return (self.misfit(self.deviance) + penalty) / dispersion + determinants

    def misfit(self, deviance: float) -> float:
        return misfit_of(self.family, deviance, self.regression)

    def left_out_gain_on(self, coarser: Solution) -> float:
        """Return how much lower the leave-one-out error is here than in a `coarser` fit.

        The gain is zero if rows cannot be left out one by one, or if impossible means leave it
        undefined.
        """
        if not self.regression.has_independent_rows:
            return 0.0
        return float(np.nan_to_num(super().left_out_gain_on(coarser) / self.overdispersion))

    @cached_property
    def left_out_error(self) -> float:
        """The leave-one-out misfit, with each row's refit approximated by one Newton step."""
        working = self.unpenalised.working
        left = working.target - self.problem.columns @ self.point
        change = self.to_points @ self.hat_root.T

        def moved(lengths: Array, weights: Array, left: Array, predictor: Array) -> Array:
            leverage = (lengths * weights / working.mean_weight).clip(max=_MOST_LEVERAGE)
            return predictor - leverage / (1 - leverage) * left

        lengths = squared_lengths(self.problem.columns, change)
        left_out = row_by_row(moved, lengths, working.weights, left, self.row_predictor)
        return self.misfit(
            self.regression.structure.deviance(self.regression, self.family, left_out)
        )

    @cached_property
    def cluster_losses(self) -> Array:
        sample = self.regression.sample
        moves = np.diff(self.cluster_residuals(), axis=0)[0] / self.unpenalised.working.roots
        means = self.family.mean(self.row_predictor - moves)
        rows = self.family.deviances(self.regression.response, means, sample.prior_weights)
        return sample.totals(rows[:, None])[:, 0]

    @property
    def means(self) -> Array:
        return self.family.mean(self.row_predictor)

    @property
    def separated_blocks(self) -> frozenset[int]:
        return frozenset() if self.separation is None else self.separation.blocks

    def separated_effects(self) -> Array | float:
        if self.separation is None:
            return 0.0
        moves = (
            self.unpenalised.design
            @ self.problem.identified.orthonormaliser
            @ self.separation.directions
        )
        directions = np.linalg.qr(moves)[0]
        return directions @ directions.T

    def restricted_effects(self, used: Mask) -> Array:
        if self.variances is not None or used.all():
            return self.unpenalised.effects
        allowed = span(self.unpenalised.design[:, used], self.regression.floor)
        return self.unpenalised.design @ self._restricted_fit(allowed)[0]

    def deviance_lost(self, directions: Array) -> float | None:
        """Return the rise in deviance when the effects along these `directions` are held at zero.

        The result is None for a fit with a penalty or random effects. Such a fit is not the
        likelihood's maximum, so it has no likelihood ratio test.
        """
        if self.smoother.shrinkage is not None or self.variances is not None:
            return None
        deviance = self._restricted_fit(complement(directions))[1]
        return max(deviance - self.problem.likelihood.at(self.point, self.family).deviance, 0.0)

    def _restricted_fit(self, allowed: Array) -> tuple[Array, float]:
        """Refit with the effects confined to the span of the orthonormal columns `allowed`.

        Return the coefficients and the deviance.
        """
        problem = self.problem
        subspace = self.to_points @ allowed
        to_effects = self.unpenalised.design @ problem.identified.orthonormaliser
        starts = [
            subspace @ (to_effects @ one @ allowed) for one in (self.point, problem.starts[0])
        ]
        if problem.rough is not None and self.separation is None:
            starts = [maximise(problem.rough, self.family, starts, _ROUGH_TOLERANCE, subspace)[0]]
        point, found = maximise(problem.likelihood, self.family, starts, _TOLERANCE, subspace)
        return problem.identified.orthonormaliser @ point, found.deviance

    def null_deviance(self, has_intercept: bool) -> float:
        regression = replace(self.regression, structure=self.regression.structure.without_effects())
        columns = np.ones((regression.sample.size, 1 if has_intercept else 0))
        likelihood = regression.structure.likelihood(
            regression, self.family, columns, regression.inputs.offset
        )
        start = np.full(
            columns.shape[1], regression.structure.rough_intercept(regression, self.family)
        )
        return maximise(likelihood, self.family, [start], _TOLERANCE)[1].deviance

    def deviance_within(self) -> float:
        regression = self.regression
        nothing = np.zeros((regression.sample.size, 0))
        likelihood = regression.structure.likelihood(
            regression, self.family, nothing, regression.inputs.offset
        )
        return likelihood.at(np.zeros(0), self.family).deviance

    def effect_inflation(self) -> Array | None:
        """Return the effects' covariance as inflated by incidental parameters, or None.

        Only smoothed fits are corrected, so that the others keep the standard errors of R's
        ``glm``.
        """
        factor = self.regression.structure.incidental_inflation(self.regression, self.family)
        return factor * np.eye(self.unpenalised.rank) if self.smooth and factor > 1 else None

    def as_least_squares(self, regression: Regression) -> Regression:
        working = self.unpenalised.working
        return replace(
            regression,
            response=working.target + regression.inputs.offset,
            sample=replace(regression.sample, prior_weights=working.weights),
            trials=None,
        )
