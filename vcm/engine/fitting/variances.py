"""Choose the variances of random effects, and the autocorrelation, by restricted likelihood.

With V the rows' covariance, and r the generalised least-squares residual, it minimises

    (n - p) log(r' V^-1 r) + log det V + log det(X' V^-1 X)
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from vcm.engine.fitting.cross_products import CrossProducts
from vcm.engine.fitting.least_squares import LeastSquares
from vcm.engine.fitting.smoothing import Smoother, no_smoothing, reml_smoothing
from vcm.engine.model.dependence import Variances
from vcm.engine.model.regression import Regression
from vcm.engine.model.whitening import MixedErrors
from vcm.engine.numerics.arrays import Array
from vcm.engine.numerics.differences import hessian_of
from vcm.engine.numerics.linalg import gram_root, project_out, upper_factor

_MOST_ROUNDS = 30
# Smoothing and the variances have settled once a round gains less -2 log likelihood than this.
_SETTLED = 1e-3
_STEP = 1e-3
# Tolerances of the search.
_ROUGH = 1e-9
_EXACT = 1e-14


class VarianceProblem:
    """For the (n, rank) `orthonormal` columns of a weighted design, and the weighted target."""

    def __init__(
        self, regression: Regression, roots: Array, orthonormal: Array, target: Array
    ) -> None:
        self.effects = orthonormal.T @ target
        residual = project_out(orthonormal, target - orthonormal @ self.effects)
        self.length = max(float(np.linalg.norm(residual)), 1e-150)
        self._rows = len(target)
        self.products = CrossProducts(
            regression, roots, np.column_stack([orthonormal, residual / self.length])
        )

    def triangle(self, vector: Array) -> tuple[Array, float]:
        """The triangular factor of the whitened columns and residual, and ``log det V``."""
        gram, determinant = self.products(vector)
        return gram_root(gram), determinant

    def criterion(
        self, vector: Array, design: Array | None = None, ridge: Array | None = None
    ) -> float:
        """-2 restricted log-likelihood up to a constant, with the error variance profiled out.

        With a `design` in the orthonormal columns, its last coefficients have this `ridge`.
        """
        triangle, determinant = self.triangle(vector)
        free = len(triangle) - 1
        if design is not None and ridge is not None:
            free = design.shape[1] - len(ridge)
            data = triangle @ np.block(
                [[design, self.effects[:, None] / self.length], [np.zeros(design.shape[1]), 1]]
            )
            triangle = upper_factor(
                np.vstack([data, np.pad(np.diag(np.sqrt(ridge)), ((0, 0), (free, 1)))])
            )
        logs = 2 * np.log(np.abs(np.diagonal(triangle)).clip(min=1e-150))
        return self._misfit(vector, logs, free) + determinant

    def _misfit(self, vector: Array, logs: Array, free: int) -> float:
        """`logs` are of the squared pivots, the last being the residual's."""
        return float((self._rows - free) * logs[-1] + logs[:-1].sum())

    def minimise(
        self, start: Array | None, *penalty: Array, tolerance: float = _EXACT
    ) -> tuple[Array, float]:
        """The best vector, and how much it gains on the start."""

        def value(vector: Array) -> float:
            return self.criterion(vector, *penalty) / self._rows

        start = min(self.products.starts(), key=value) if start is None else start
        # A variance of zero is a stationary point, which the search could not leave.
        nudged = np.where(np.abs(start) < 0.02, 0.02, start)
        is_exact = tolerance <= _EXACT
        options = {
            "ftol": tolerance,
            "gtol": 1e-9 if is_exact else 5e-6,
            "eps": 1e-6,
            "maxiter": 200,
        }
        found = scipy.optimize.minimize(
            value,
            nudged,
            method="L-BFGS-B",
            jac="3-point" if is_exact else None,
            bounds=self.products.bounds(),
            options=options,
        )
        gain = (value(start) - found.fun) * self._rows
        return (found.x, float(gain)) if gain > 0 else (start, 0.0)

    def rough_estimate(self) -> Variances:
        """Without smoothing, and close enough for a working model."""
        return self.products.variances(self.minimise(None, tolerance=_ROUGH)[0])

    def hessian(self, vector: Array) -> Array:
        """Of the unpenalised criterion, by central differences."""
        return hessian_of(self.criterion, vector, _STEP)


@dataclass(frozen=True, eq=False)
class EstimatedVariances:
    """The problem, and the vector that solves it."""

    problem: VarianceProblem
    vector: Array
    converged: bool = True


def generalised_fit(
    unpenalised: LeastSquares, smooth: bool, start: Array | None
) -> tuple[LeastSquares, Smoother, EstimatedVariances]:
    """The fit under dependence, given the one without. Variances and smoothing take turns."""
    working = unpenalised.working
    problem = VarianceProblem(
        working.regression, working.roots, unpenalised.orthonormal(), working.whitened_target
    )
    # Before any smoothing, no trend can pass for autocorrelation.
    vector = (
        problem.minimise(None, tolerance=_ROUGH if smooth else _EXACT)[0]
        if start is None
        else start
    )
    gain = np.inf
    for _ in range(_MOST_ROUNDS):
        fit = whitened(unpenalised, problem, vector)
        smoother = reml_smoothing(fit) if smooth else no_smoothing(fit)
        if not smooth or gain < _SETTLED:
            break
        penalty = penalty_of(unpenalised, smoother)
        vector, gain = problem.minimise(vector, *penalty, tolerance=1e-11 if penalty else _EXACT)
    else:
        fit = whitened(unpenalised, problem, vector)
        smoother = reml_smoothing(fit)
    errors = MixedErrors(working.regression, working.roots, problem.products.variances(vector))
    fit = replace(fit, working=replace(working, errors=errors))
    return fit, smoother, EstimatedVariances(problem, vector, not smooth or gain < 100 * _SETTLED)


def penalty_of(unpenalised: LeastSquares, smoother: Smoother) -> tuple[Array, ...]:
    """The smoother's design and ridge, as `VarianceProblem.criterion` takes them."""
    found = smoother.shrinkage
    return () if found is None else (unpenalised.design @ found.coordinates, found.ridge)


def whitened(unpenalised: LeastSquares, problem: VarianceProblem, vector: Array) -> LeastSquares:
    triangle = problem.triangle(vector)[0]
    root = triangle[:-1, :-1]
    return replace(
        unpenalised,
        orthonormaliser=unpenalised.orthonormaliser @ np.linalg.inv(root),
        design=root @ unpenalised.design,
        effects=root @ unpenalised.effects + triangle[:-1, -1] * problem.length,
        rss=unpenalised.rss * float(triangle[-1, -1]) ** 2,
    )
