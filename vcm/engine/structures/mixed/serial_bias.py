"""Correct the downward bias of the Newey-West covariance.

With T the true covariance of the scores' sum, and E the expected value of the sandwich's meat M,

    M <- A M A',  A = T^(1/2) E^(-1/2)

Fitted curves absorb the slowly varying part of the errors, and Bartlett's weights discount the
autocovariances that remain. So with a few hundred rows the estimate may be half the true variance.
Both losses are known exactly if the errors are AR(1). The meat is scaled to be unbiased in that
case, as the CR2 correction does for clusters.
"""

from dataclasses import replace

import numpy as np

from vcm.engine.fitting.least_squares import LeastSquares
from vcm.engine.inference.lag_windows import lag_windows
from vcm.engine.model.dependence import Dependence, Series
from vcm.engine.numerics.arrays import Array
from vcm.engine.numerics.sparse_factors import sparse_factor
from vcm.engine.structures.mixed.structure import Mixed
from vcm.engine.structures.mixed.variances import VarianceProblem
from vcm.engine.structures.mixed.whitening import undo_autocorrelation

# These values are our own. Judge a change to one by tests/benchmarks/dependence.py.

# The autocorrelation is capped at this, because a random walk has no finite long-run variance.
STRONGEST = 0.97


class SerialBias:
    """The bias of a fit's Newey-West estimate with `maxlags` lags, under fitted AR(1) errors."""

    def __init__(self, fit: LeastSquares, maxlags: int) -> None:
        working = fit.working
        series = fit.working.regression.dependence.series
        assert series is not None
        self._maxlags = maxlags
        self._series = Series(series.codes, np.argsort(series.order).astype(float), is_ar1=True)
        self._orthonormal = fit.orthonormal()
        regression = replace(working.regression, structure=Mixed(Dependence(series=self._series)))
        target = working.whitened_target
        problem = VarianceProblem(regression, working.roots, self._orthonormal, target)
        estimate = problem.rough_estimate()
        self._correlation = float(np.clip(estimate.autocorrelation, -STRONGEST, STRONGEST))
        undo = sparse_factor(undo_autocorrelation(self._series, self._correlation)[0])
        self._correlated = undo.solve(undo.solve(self._orthonormal, "T"))  # R times Q
        self._truth = self._orthonormal.T @ self._correlated
        self._expectations: dict[bytes, Array] = {}

    def corrected(self, products: Array, hat: Array, directions: Array) -> Array:
        """Return the Newey-West sum `products`, scaled to remove its bias.

        The scores in the sum are along these `directions`, and use the residuals of a fit whose hat
        matrix, in the orthonormal columns, is `hat`.
        """
        truth = directions.T @ self._truth @ directions
        key = hat.tobytes()
        if key not in self._expectations:
            self._expectations[key] = self._expected(hat)
        expected = directions.T @ self._expectations[key] @ directions
        scaling = _power(truth, 0.5) @ _power(expected, -0.5)
        return scaling @ products @ scaling.T

    def _expected(self, hat: Array) -> Array:
        """Return E, the expected value of the meat for a fit with this hat matrix."""
        # The residuals' covariance is R - fitted other' - other fitted'.
        tested = self._orthonormal
        fitted = self._orthonormal @ hat
        other = self._correlated - fitted @ self._truth / 2
        correlations = self._correlation ** np.arange(self._maxlags + 1)
        half = np.zeros((tested.shape[1],) * 2)
        for later, earlier, lags, weights in lag_windows(self._series, self._maxlags):
            covariances = correlations[lags] - fitted[later] @ other[earlier].T
            covariances -= other[later] @ fitted[earlier].T
            half += tested[later].T @ ((weights * covariances) @ tested[earlier])
        return np.asarray(half + half.T)


def _power(matrix: Array, exponent: float) -> Array:
    values, axes = np.linalg.eigh(matrix)
    return np.asarray(axes * values.clip(min=1e-6) ** exponent @ axes.T)
