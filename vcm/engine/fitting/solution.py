"""The point estimates of one weighted least-squares problem, with or without smoothing.

Let X be the whitened design, Q an orthonormal basis of its columns, and e the effects, which are
the target's coefficients on Q. With S the smoother's influence matrix, the coefficients and their
effective degrees of freedom are

    b = S e,  edf = trace(S Q'X)
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Protocol

import numpy as np

from vcm.engine.families.family import Family
from vcm.engine.families.gaussian import GAUSSIAN
from vcm.engine.families.likelihood import RowScores
from vcm.engine.fitting.least_squares import LeastSquares, least_squares
from vcm.engine.fitting.leverage import correct_for_leverage
from vcm.engine.fitting.smoothing import Smoother
from vcm.engine.model.coordinates import Coordinates
from vcm.engine.model.regression import Block, Regression, subject_shifts
from vcm.engine.model.row_errors import INDEPENDENT
from vcm.engine.model.working_problem import WorkingProblem
from vcm.engine.numerics.arrays import Array, Mask, reciprocal
from vcm.engine.numerics.chunks import Chunk, row_chunks
from vcm.engine.numerics.linalg import gram_root, squared_length_function
from vcm.engine.numerics.threads import map_chunks
from vcm.errors import VCMError

_LEAST_SHARE = 1e-8
_ROUNDING = 1e-12
_IN_CACHE = 16


class TooFewRowsError(VCMError):
    """The model has so many coefficients that no residual degrees of freedom are left."""


class VarianceCriterion(Protocol):
    """REML's criterion, as a function of a vector of variance parameters."""

    def triangle(self, vector: Array) -> tuple[Array, float]:
        """Return the triangular factor of the whitened columns and residual, and ``log det V``."""

    def hessian(self, vector: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class EstimatedVariances:
    """A criterion for the variances of dependent errors, and the vector that minimises it."""

    problem: VarianceCriterion
    vector: Array
    converged: bool = True


@dataclass(frozen=True, eq=False)
class ParameterInfluence:
    """How the estimates of a family's k joint parameters depend on the coefficients and the rows.

    `slopes` is their gradient in the coefficients, and `covariance` is their covariance given the
    coefficients. `moves`, of shape (n, k), holds what each row adds to them given the coefficients.
    """

    slopes: Array
    covariance: Array
    moves: Array


@dataclass(frozen=True, eq=False)
class Solution:
    """The point estimates that a smoother makes from the unpenalised fit, without any inference.

    Attributes
    ----------
    smooth : bool
        True if roughness penalties were asked for.
    has_converged : bool
        False if reweighting stopped before it converged.
    variances : EstimatedVariances or None
        The variance parameters of dependent errors, if any were estimated.
    log_variance : Solution or None
        The regression for the log of the error variance, if the rows are weighted by one.
    nodes : int
        The number of quadrature nodes with which any random intercept was integrated out.
    """

    unpenalised: LeastSquares
    smoother: Smoother
    smooth: bool
    has_converged: bool = True
    variances: EstimatedVariances | None = None
    family: Family = GAUSSIAN
    log_variance: "Solution | None" = None
    nodes: int = 1

    # Whether the working weights depend on the fit, so that any change calls for reweighting.
    weights_move: ClassVar[bool] = False

    @property
    def regression(self) -> Regression:
        return self.unpenalised.working.regression

    @cached_property
    def coefficients(self) -> Array:
        return self.smoother.influence @ self.unpenalised.effects

    @cached_property
    def predictor(self) -> Array:
        """The linear predictor of the fitted rows, without their random or fixed effects."""
        inputs = self.unpenalised.working.regression.inputs
        return self.unpenalised.coordinates.predictor(inputs, self.coefficients)

    @cached_property
    def residual(self) -> Array:
        """The whitened residuals, whose errors are independent and of equal variance."""
        working = self.unpenalised.working
        return working.whiten(working.target - (self.predictor - working.regression.inputs.offset))

    @cached_property
    def hat(self) -> Array:
        """The matrix that maps the effects to their fitted values: the identity, if unsmoothed."""
        return self.unpenalised.design @ self.smoother.influence

    @property
    def hat_root(self) -> Array:
        """A matrix R for which ``R'R`` is `hat`, so that each leverage is a sum of squares."""
        return gram_root(self.hat + _ROUNDING * np.eye(len(self.hat)))

    @cached_property
    def edf(self) -> Array:
        """The effective degrees of freedom of each block."""
        coordinates = self.unpenalised.coordinates
        if not self.smooth:
            return coordinates.widths.astype(float) - self.unpenalised.aliased
        each = np.einsum("ij,ji->i", self.smoother.influence, self.unpenalised.design)
        return np.array([each[columns].sum() for columns in coordinates.slices])

    @property
    def criterion(self) -> float:
        """The minimised REML criterion, for comparing solutions that differ only in their bases."""
        shrinkage = self.smoother.shrinkage
        return self.log_determinant + (0.0 if shrinkage is None else shrinkage.criterion)

    def gain_on(self, coarser: "Solution") -> float:
        """Return how much lower -2 restricted log-likelihood is here than in a `coarser` fit."""
        return coarser.criterion - self.criterion

    def left_out_gain_on(self, coarser: "Solution") -> float:
        """Return how much lower the leave-one-out error is here than in a `coarser` fit.

        The result is on the scale of -2 log-likelihood, like that of `gain_on`.
        """
        return coarser.left_out_error - self.left_out_error

    @property
    def deviance(self) -> float:
        """The weighted sum of squared whitened residuals, which is never below rounding error."""
        return self.rss * self.unpenalised.working.mean_weight

    @property
    def dispersion(self) -> float:
        """The family's dispersion if that is known, and otherwise Pearson's estimate."""
        return (
            self.family.dispersion
            or self.rss * self.unpenalised.working.mean_weight / self.df_resid
        )

    @property
    def log_likelihood(self) -> float:
        """The log-likelihood of the fit, with any random effects integrated out."""
        return self.family.log_likelihood(self.deviance, self.regression) - self.log_determinant / 2

    @cached_property
    def random_effects(self) -> tuple[Array, ...]:
        return self.unpenalised.working.errors.effects(self.regression.response - self.predictor)

    @cached_property
    def fixed_effects(self) -> Array:
        """The absorbed fixed effect of every level, on the scale of the linear predictor."""
        errors = self.unpenalised.working.errors
        return errors.level_effects((self.working_response - self.predictor)[:, None])[:, 0]

    @property
    def working_response(self) -> Array:
        """The values whose least-squares fit is the `predictor` plus any fixed effects."""
        return self.regression.response

    @property
    def log_determinant(self) -> float:
        """The log determinant of the rows' covariance, relative to that of independent rows."""
        return self.unpenalised.working.errors.log_determinant

    @cached_property
    def left_out_error(self) -> float:
        """The leave-one-out error: n times the log of the sum of squared prediction errors."""
        fit = self.unpenalised
        total = fit.rss * _LEAST_SHARE
        for residuals, leverages in self._residuals_and_leverages():
            total += float(np.sum((residuals * reciprocal(1 - leverages, _LEAST_SHARE)) ** 2))
        return float(self.regression.free_rows * np.log(total))

    def _residuals_and_leverages(self) -> Iterator[tuple[Array, Array]]:
        fit = self.unpenalised
        root = fit.orthonormaliser @ self.hat_root.T
        if (columns := fit.working.piecewise(fit.coordinates)) is not None:
            working = fit.working
            lengths = columns.squared_lengths(root)
            for rows in row_chunks(len(lengths), _IN_CACHE):
                own = self.predictor[rows] - self.regression.inputs.offset[rows]
                roots = working.roots[rows]
                yield (working.target[rows] - own) * roots, lengths[rows] * roots**2
            return
        coefficients = self.coefficients
        leverages = squared_length_function(root, self.regression.sample.size)

        def of_chunk(chunk: Chunk) -> tuple[Array, Array]:
            design, target = fit.working.rows_of(fit.coordinates, chunk)
            return target - design @ coefficients, leverages(design)

        chunks = list(self.regression.sample.chunks(len(root)))
        yield from map_chunks(of_chunk, chunks, len(root))

    @cached_property
    def cluster_losses(self) -> Array:
        """Each cluster's deviance, as the fit to all the others would predict it."""
        working = self.unpenalised.working
        squares = self.cluster_residuals()[1] ** 2 * working.mean_weight
        return working.sample.totals(squares[:, None])[:, 0]

    def cluster_residuals(self) -> Array:
        """Return the whitened residuals and the leave-one-cluster-out ones, in shape (2, n)."""
        fitted = self.hat @ self.unpenalised.effects
        found = np.empty((2, self.regression.sample.size))
        for chunk, orthonormal, target in self.unpenalised.chunks():
            residuals = target - orthonormal @ fitted
            own = chunk.by_cluster(residuals[:, None])
            found[0, chunk.rows] = residuals
            found[1, chunk.rows] = correct_for_leverage(
                chunk.by_cluster(orthonormal), self.hat, own, 1.0
            ).ravel()
        return found

    @cached_property
    def overdispersion(self) -> float:
        pearson = self.rss * self.unpenalised.working.mean_weight / self.df_resid
        design_effect = self.regression.sample.design_effect
        return self.family.overdispersion(self.regression, pearson) * design_effect

    @cached_property
    def fitted(self) -> Array:
        """The predicted means of the fitted rows, including their random or fixed effects."""
        terms = self.regression.dependence.random_terms
        codes = [term.codes for term in terms]
        shifts = subject_shifts(terms, self.random_effects, self.regression.inputs, codes)
        absorbed = self.regression.structure.absorbed_part(self.fixed_effects)
        return self.family.mean(self.predictor + sum(shifts) + absorbed)

    @property
    def means(self) -> Array:
        """The expected value of each row's response."""
        return self.fitted

    @property
    def separated_blocks(self) -> frozenset[int]:
        """The indices of the blocks whose coefficients would diverge without a prior."""
        return frozenset()

    def separated_effects(self) -> Array | float:
        """Return the matrix that projects the effects on the directions of separation, or 0.

        The residuals show none of the variance in those directions, so a sandwich estimator has to
        add it.
        """
        return 0.0

    def effect_inflation(self) -> Array | None:
        """Return the effects' covariance over the error variance, or None if it is the identity."""
        return None

    def own_scores(self) -> RowScores | None:
        """Return the rows' scores, or None if each is a working residual times a design row."""
        return self.regression.structure.own_scores(self)

    def score_sizes(self) -> RowScores | None:
        """Return `own_scores` with each row's root mean square in place of its value, if known."""
        return None

    def parameter_influence(self) -> ParameterInfluence | None:
        """Describe the errors of the parameters that were estimated jointly, if there are any."""
        return None

    def restricted_effects(self, used: Mask) -> Array:
        """Return effects whose regression on the `used` columns gives the fit of those alone.

        Under least squares, the full model's effects already have this property.
        """
        return self.unpenalised.effects

    def deviance_lost(self, directions: Array) -> float | None:
        """Return the rise in deviance when the effects along these `directions` are held at zero.

        None means that a Wald test should be used in place of a likelihood ratio test.
        """
        return None

    def null_deviance(self, has_intercept: bool) -> float:
        """Return the deviance of the model that has only an intercept, or no term at all.

        The family's own parameters are not estimated again.
        """
        level = (Block(None, None),) if has_intercept else ()
        null = replace(
            self.regression,
            axes=(),
            blocks=level,
            structure=self.regression.structure.without_effects(),
        )
        working = replace(self.unpenalised.working, regression=null, errors=INDEPENDENT)
        return solve_working(working, Coordinates.of(null, working.weights), smooth=False).deviance

    def deviance_within(self) -> float:
        """Return the deviance of the model that has only the absorbed fixed effects."""
        working = self.unpenalised.working
        return float(working.whitened_target @ working.whitened_target) * working.mean_weight

    def as_least_squares(self, regression: Regression) -> Regression:
        """Give a regression on the same rows this fit's working response and working weights."""
        return regression

    @property
    def df_resid(self) -> float:
        return float(self.regression.free_rows - self.edf.sum())

    @property
    def rss(self) -> float:
        """The working residual sum of squares, for weights of mean one."""
        effects = self.unpenalised.effects
        return self.unpenalised.rss + float(np.sum((effects - self.hat @ effects) ** 2))


def require_residual(unpenalised: LeastSquares) -> None:
    """Raise `TooFewRowsError` if a fit has no residual degrees of freedom."""
    if unpenalised.df_resid < 1:
        absorbed = unpenalised.working.regression.structure.absorbed_rank
        raise TooFewRowsError(
            f"The model has {unpenalised.coordinates.width + absorbed:,} coefficients but only "
            f"{unpenalised.working.sample.size:,} "
            "usable rows. Use fewer terms or a smaller df, or let vcm.select choose the terms."
        )


def solve_working(
    working: WorkingProblem, coordinates: Coordinates, smooth: bool, near: Solution | None = None
) -> Solution:
    """Fit a weighted least-squares problem, with roughness penalties if `smooth` is set.

    `near` is an earlier solution with the same dependence between rows. The search for variances
    may start from its estimates.
    """
    unpenalised = least_squares(working, coordinates)
    require_residual(unpenalised)
    return working.regression.structure.by_least_squares(unpenalised, smooth, near)
