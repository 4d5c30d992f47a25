"""Make good what Newey and West's sum leaves out.

Fitted curves absorb the slow part of the errors, and Bartlett's weights discount what is left, so
with a few hundred rows the sum may be half the truth. Both losses are known exactly if the errors
are autoregressive. As CR2 does for clusters, the sum is scaled to be unbiased in that case.
"""

from dataclasses import replace

import numpy as np

from vcm.engine.fitting.least_squares import LeastSquares
from vcm.engine.fitting.variances import VarianceProblem
from vcm.engine.model.dependence import Dependence, Series
from vcm.engine.model.whitening import sparse_factor, undo_autocorrelation
from vcm.engine.numerics.arrays import Array

# Errors like a random walk have no long-run variance to restore.
_STRONGEST = 0.97


class SerialBias:
    """For sums over rows up to `maxlags` apart."""

    def __init__(self, fit: LeastSquares, maxlags: int) -> None:
        working, series = fit.working, fit.working.regression.dependence.series
        assert series is not None
        self._maxlags = maxlags
        self._series = Series(series.codes, np.argsort(series.order).astype(float), is_ar1=True)
        design = fit.coordinates.matrix(working.regression.inputs)
        self._orthonormal = working.weigh(design @ fit.orthonormaliser)
        regression = replace(working.regression, dependence=Dependence(series=self._series))
        target = working.weigh(working.target)
        problem = VarianceProblem(regression, working.roots, self._orthonormal, target)
        estimate = problem.products.variances(problem.minimise(None, tolerance=1e-9)[0])
        self._link = float(np.clip(estimate.autocorrelation, -_STRONGEST, _STRONGEST))
        undo = sparse_factor(undo_autocorrelation(self._series, self._link)[0])
        self._correlated = undo.solve(undo.solve(self._orthonormal, "T"))  # R times Q
        self._truth = self._orthonormal.T @ self._correlated

    def corrected(self, products: Array, hat: Array, directions: Array) -> Array:
        """`products` are of scores along these `directions`, from a fit with this `hat`."""
        truth = directions.T @ self._truth @ directions
        scaling = _power(truth, 0.5) @ _power(self._expected(hat, directions), -0.5)
        return scaling @ products @ scaling.T

    def _expected(self, hat: Array, directions: Array) -> Array:
        # The residuals' covariance is R - fitted other' - other fitted'.
        tested, fitted = self._orthonormal @ directions, self._orthonormal @ hat
        other = self._correlated - fitted @ self._truth / 2
        left, right = np.hstack([fitted, other]), np.hstack([other, fitted])
        earlier_sums = np.zeros_like(tested)
        for lag in range(min(self._maxlags + 1, len(tested))):
            later, earlier = self._series.pairs(lag)
            covariances = self._link**lag - np.einsum("ij,ij->i", left[later], right[earlier])
            weight = 1 - lag / (self._maxlags + 1) if lag else 0.5
            earlier_sums[later] += weight * covariances[:, None] * tested[earlier]
        half = tested.T @ earlier_sums
        return np.asarray(half + half.T)


def _power(matrix: Array, exponent: float) -> Array:
    values, axes = np.linalg.eigh(matrix)
    return np.asarray(axes * values.clip(min=1e-6) ** exponent @ axes.T)
