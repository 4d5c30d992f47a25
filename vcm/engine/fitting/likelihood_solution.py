"""The point estimates of a family that is not fitted by plain least squares."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vcm.engine.fitting.likelihood_problem import LikelihoodProblem
from vcm.engine.fitting.separation import Separation
from vcm.engine.fitting.solution import Solution
from vcm.engine.numerics.arrays import Array

_MOST_LEVERAGE = 0.99


@dataclass(frozen=True, eq=False, kw_only=True)
class LikelihoodSolution(Solution):
    """`plain` is the working problem at the fit, and `family` has its own parameters estimated.

    Attributes
    ----------
    row_predictor : ndarray of shape (n,)
        With any random effects; in Cox's model, the log of the row's expected events.
    row_deviance : float
        At that predictor.
    separation : Separation or None
        What would have run to infinity.
    effects, effects_penalty
        The random effects, and their squared length once standardised, times the dispersion.
    """

    problem: LikelihoodProblem
    row_predictor: Array
    row_deviance: float
    separation: Separation | None = None
    effects: tuple[Array, ...] = ()
    effects_penalty: float = 0.0

    @property
    def point(self) -> Array:
        return self.problem.structure.design @ self.coefficients

    @cached_property
    def random_effects(self) -> tuple[Array, ...]:
        return self.effects

    @property
    def deviance(self) -> float:
        """Given any random effects."""
        return self.row_deviance

    @property
    def log_likelihood(self) -> float:
        integrated = self.effects_penalty / self.dispersion + self.log_determinant
        return (
            self.family.log_likelihood(max(self.deviance, 1e-300), self.regression) - integrated / 2
        )

    @cached_property
    def overdispersion(self) -> float:
        pearson = self.rss * self.plain.working.mean_weight / self.df_resid
        return self.family.overdispersion(self.regression, pearson)

    def gain_on(self, coarser: Solution) -> float:
        """By Laplace's approximation. Overdispersion discounts it, lest a basis chase that."""
        assert isinstance(coarser, LikelihoodSolution)
        return coarser._laplace(self.overdispersion) - self._laplace(self.overdispersion)

    def _laplace(self, dispersion: float) -> float:
        penalty, determinants = self.effects_penalty, self.log_determinant
        if (found := self.smoother.shrinkage) is not None:
            working = self.plain.working
            penalty += working.mean_weight * float(found.ridge @ found.coefficients**2)
            free = working.sample.size - found.problem.freedom
            determinants += found.determinants + free * np.log(working.mean_weight)
        return (self.misfit(self.deviance) + penalty) / dispersion + determinants

    def misfit(self, deviance: float) -> float:
        return self.family.misfit(deviance, self.regression)

    def left_out_gain_on(self, coarser: Solution) -> float:
        """Zero where rows cannot be left out one by one, or where a mean would be impossible."""
        if self.regression.follow_up is not None or self.variances is not None:
            return 0.0
        return float(np.nan_to_num(super().left_out_gain_on(coarser) / self.overdispersion))

    @cached_property
    def left_out_error(self) -> float:
        """The misfit of each row's prediction by one step from the fit to all the others."""
        working, own = self.plain.working, self.problem.columns @ self.point
        to_effects = self.problem.structure.design @ self.plain.orthonormaliser
        columns, spread = self.problem.columns, to_effects @ self.hat @ to_effects.T
        leverage = (np.einsum("ij,ij->i", columns @ spread, columns) * working.roots**2).clip(
            max=_MOST_LEVERAGE
        )
        moves = leverage / (1 - leverage) * (working.target - own)
        return self.misfit(self.family.deviance(self.regression, self.row_predictor - moves))
