"""Restricted maximum likelihood for a ridge regression with several diagonal penalties.

With S the total penalty, b the ridge estimate, and D the penalised sum of squares, REML minimises

    freedom * log D + log det(X'X + S) - log det S

If the error variance is known, the first term is D divided by that variance. The criterion may also
be lowered by a fixed reward for each penalty that shrinks its coefficients to zero.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack
from scipy.special import expit

from vcm.engine.numerics.arrays import Array
from vcm.engine.numerics.descent import damped_newton
from vcm.engine.numerics.linalg import (
    WELL_CONDITIONED,
    WIDE,
    WIDE_CONDITION,
    conditioned_root,
    upper_factor,
)

# Starting log smoothing parameters, relative to those at which penalty and data have equal weight.
ROUGH_START = -3.0
SMOOTH_START = 3.0
_MOST_STEPS = 200
_MOST_HALVINGS = 25
_LONGEST_STEP = 3.0
# The gradient at which a search stops.
EXACT = 1e-7
# Log smoothing parameters stay within this of the range where they affect the fit.
_MARGIN = 16.0

# The log smoothing parameters, with the coefficients, Cholesky factor and criterion that they give.
_State = tuple[Array, Array, Array, float]


@dataclass(frozen=True, eq=False)
class Ridge:
    """A ridge regression with several diagonal penalties, each with its own smoothing parameter.

    The coefficients b minimise

        rss + |target - design b|^2 + sum_k lambda_k sum_i penalties[i, k] b_i^2

    `freedom` is the number of rows less the number of unpenalised coefficients. Unless the errors'
    `variance` is known, it is profiled out. A penalty's entry of `rewards` is gradually subtracted
    from the REML criterion as that penalty comes to outweigh the data on all its coefficients.
    The variance of the `target` is the errors' variance times the `design_effect`.
    """

    design: Array
    target: Array
    penalties: Array
    rss: float
    freedom: int
    variance: float | None = None
    rewards: Array | float = 0.0
    design_effect: float = 1.0

    def solve(self, log_lambdas: Array) -> tuple[Array, Array, float]:
        """Return the coefficients, the Cholesky factor of their precision, and the criterion."""
        ridge = self.penalties @ np.exp(log_lambdas)
        factor = self._factor(ridge)
        coefficients = lapack.dpotrs(factor, self._crossed)[0]
        determinants = np.log(np.diagonal(factor) ** 2 / ridge).sum()
        deviance = self.deviance(coefficients, ridge)
        misfit = (
            self.freedom * np.log(deviance) if self.variance is None else deviance / self.variance
        )
        reward = (
            np.sum(self.rewards * self._shrunk_shares(log_lambdas)) if self._is_rewarded else 0.0
        )
        return coefficients, factor, float(misfit / self.design_effect + determinants - reward)

    def _factor(self, ridge: Array) -> Array:
        precision = self._gram + np.diag(ridge)
        root = conditioned_root(
            precision, WIDE_CONDITION if len(ridge) >= WIDE else WELL_CONDITIONED
        )
        if root is None:
            return upper_factor(np.vstack([np.diag(np.sqrt(ridge)), self.design]))
        return root

    @cached_property
    def _gram(self) -> Array:
        return self.design.T @ self.design

    @cached_property
    def _crossed(self) -> Array:
        return self.design.T @ self.target

    def deviance(self, coefficients: Array, ridge: Array) -> float:
        misfit = self.target - self.design @ coefficients
        # With a known variance, `rss` only adds a constant to the criterion and would cost digits.
        rest = self.rss if self.variance is None else 0.0
        return float(rest + misfit @ misfit + ridge @ coefficients**2)

    def variance_at(self, coefficients: Array, ridge: Array) -> float:
        variance = self.variance or self.deviance(coefficients, ridge) / self.freedom
        return variance * self.design_effect

    def derivatives(
        self, log_lambdas: Array, coefficients: Array, factor: Array
    ) -> tuple[Array, Array]:
        """Return the gradient and Hessian of the criterion in the log smoothing parameters."""
        parts = self.penalties * np.exp(log_lambdas)
        ridge = parts.sum(axis=1)
        shares = parts / ridge[:, None]
        penalty_gradients = parts * coefficients[:, None]
        inverse = inverse_of(factor)
        variance = self.variance_at(coefficients, ridge)
        growth = coefficients @ penalty_gradients / variance
        gradient = growth + np.diagonal(inverse) @ parts - shares.sum(axis=0)
        hessian = (
            np.diag(gradient)
            - 2 * penalty_gradients.T @ inverse @ penalty_gradients / variance
            - parts.T @ inverse**2 @ parts
            + shares.T @ shares
        )
        if self.variance is None:
            hessian -= np.outer(growth, growth) * self.design_effect / self.freedom
        if not self._is_rewarded:
            return gradient, hessian
        removal = self._shrunk_shares(log_lambdas)
        slopes = self.rewards * removal * (1 - removal)
        return gradient - slopes, hessian - np.diag(slopes * (1 - 2 * removal))

    @cached_property
    def _is_rewarded(self) -> bool:
        return bool(np.any(self.rewards))

    def _shrunk_shares(self, log_lambdas: Array) -> Array:
        """Approximate the share by which each penalty shrinks its least penalised coefficient."""
        return np.asarray(expit(log_lambdas - self._halving_logs + 1))

    @cached_property
    def _halving_logs(self) -> Array:
        """The log smoothing parameter at which each penalty halves its least shrunk coefficient."""
        return np.asarray(np.nanmax(balancing_logs(self), axis=0))


def inverse_of(factor: Array) -> Array:
    """Return the inverse of ``factor' factor``, for an upper-triangular `factor`."""
    if len(factor) >= WIDE:
        upper: Array = lapack.dpotri(factor)[0]
        whole = upper + upper.T
        np.fill_diagonal(whole, np.diagonal(upper))
        return whole
    root: Array = lapack.dtrtri(factor)[0]
    return root @ root.T


def balancing_logs(problem: Ridge) -> Array:
    """Return the log smoothing parameters at which penalty and data have about equal weight.

    The result has a row for each coefficient and a column for each penalty. It is NaN where the
    penalty does not act on the coefficient.
    """
    return np.log(problem.freedom / np.where(problem.penalties > 0, problem.penalties, np.nan))


def maximise_reml(
    problem: Ridge, start: Array | float = ROUGH_START, tolerance: float = EXACT
) -> tuple[Array, bool]:
    """Find the best log smoothing parameters by projected Newton steps, and say if they converged.

    An array as `start` holds the starting values themselves. A number is added to each penalty's
    mean of `balancing_logs`.
    """
    balance = balancing_logs(problem)
    lowest = np.nanmin(balance, axis=0) - 2 * _MARGIN
    highest = np.nanmax(balance, axis=0) + _MARGIN
    is_given = isinstance(start, np.ndarray)
    position = np.clip(start, lowest, highest) if is_given else np.nanmean(balance, axis=0) + start
    steepest = np.inf

    def propose(state: _State) -> Array | None:
        nonlocal steepest
        position, coefficients, factor, _ = state
        gradient, hessian = problem.derivatives(position, coefficients, factor)
        blocked = np.where(gradient > 0, position <= lowest, position >= highest)
        steepest = np.abs(gradient[~blocked]).max(initial=0)
        if steepest < tolerance:
            return None
        free = ~blocked & (np.abs(gradient) > tolerance / 10)
        step = np.zeros_like(position)
        step[free] = _newton_step(gradient[free], hessian[free][:, free])
        return step

    def reach(state: _State, step: Array) -> _State | None:
        trial = np.clip(state[0] + step, lowest, highest)
        there = (trial, *problem.solve(trial))
        return there if there[3] <= state[3] + 1e-13 * problem.freedom else None

    first = (position, *problem.solve(position))
    best, converged = damped_newton(first, propose, reach, _MOST_STEPS, _MOST_HALVINGS)
    # Near the minimum, rounding error may hide any further gain.
    return best[0], converged or bool(steepest < 1e-2)


def _newton_step(gradient: Array, hessian: Array) -> Array:
    # Absolute curvatures make the step go downhill where the criterion is not convex.
    curvatures, directions = np.linalg.eigh(hessian)
    slopes = directions.T @ gradient
    damped = np.maximum(np.abs(curvatures), np.abs(slopes) / _LONGEST_STEP + 1e-14)
    return -directions @ (slopes / damped)
