"""Correct the bias of the Newey-West variance of an absorbed level's mean.

A level's residuals sum to zero, so in a short series the Newey-West estimate may be half the true
variance. As in `mixed.serial_bias`, it is scaled to be unbiased for AR(1) errors, whose correlation
matrix is R. Let s hold the square roots of a level's weights, scaled to unit length, and let g = R
s. The level's residuals then have the covariance

    C = R - s g' - g s' + (s'g) s s'

The autocorrelation is estimated by matching the lag-one autocorrelation that C implies to the one
observed in the residuals.
"""

import numpy as np
import scipy

from vcm.engine.inference.lag_windows import lag_windows
from vcm.engine.model.dependence import Series
from vcm.engine.model.sample import intersection
from vcm.engine.numerics.arrays import Array, Indices, reciprocal
from vcm.engine.numerics.sparse_factors import sparse_factor
from vcm.engine.structures.mixed.serial_bias import STRONGEST
from vcm.engine.structures.mixed.whitening import undo_autocorrelation

_TOLERANCE = 1e-3


class LevelSerialBias:
    """The bias of the Newey-West variance of each level's mean, in one grouping.

    `levels` and `weights` give each row's level and its working weight.
    """

    def __init__(self, series: Series, levels: Indices, weights: Array) -> None:
        places = np.argsort(series.order).astype(float)
        self._whole = Series(series.codes, places, is_ar1=True)
        self._within = Series(intersection([levels, series.codes]), places, True, self._whole)
        self._levels = levels
        self._roots = np.sqrt(weights / np.bincount(levels, weights)[levels])

    def ratios(self, residuals: Array, maxlags: int) -> Array:
        """Return the true variance of each level's mean, divided by its expected estimate."""
        correlation = self._autocorrelation(residuals)
        roots, levels = self._roots, self._levels
        truth, other = self._moments(correlation)
        powers = correlation ** np.arange(maxlags + 1)
        halves = np.zeros(len(levels))
        for later, earlier, lags, weights in lag_windows(self._whole, maxlags):
            covariances = powers[lags] - np.outer(roots[later], other[earlier])
            covariances -= np.outer(other[later], roots[earlier])
            covariances *= weights * (levels[later, None] == levels[earlier])
            halves[later] = roots[later] * (covariances @ roots[earlier])
        return truth * reciprocal(2 * self._totals(halves))

    def _totals(self, values: Array) -> Array:
        return np.asarray(np.bincount(self._levels, values), dtype=float)

    def _moments(self, correlation: float) -> tuple[Array, Array]:
        """Return each level's s'g, and the o for which ``C = R - s o' - o s'``."""
        undo = sparse_factor(undo_autocorrelation(self._within, correlation)[0])
        correlated = undo.solve(undo.solve(self._roots, "T"))
        truth = self._totals(self._roots * correlated)
        return truth, correlated - self._roots * truth[self._levels] / 2

    def _autocorrelation(self, residuals: Array) -> float:
        later, earlier = self._within.pairs()
        # If a level has two rows, their residuals have opposite signs at any autocorrelation.
        if len(later) == 0 or np.bincount(self._levels).max() <= 2 or not residuals.any():
            return 0.0
        roots = self._roots
        observed = residuals[later] @ residuals[earlier] / (residuals @ residuals)

        def excess(correlation: float) -> float:
            truth, other = self._moments(correlation)
            products = np.sum(correlation ** self._within.gaps.astype(int))
            products -= roots[later] @ other[earlier] + other[later] @ roots[earlier]
            return float(products / (len(roots) - truth.sum()) - observed)

        if excess(STRONGEST) <= 0:
            return STRONGEST
        if excess(-STRONGEST) >= 0:
            return -STRONGEST
        return float(scipy.optimize.brentq(excess, -STRONGEST, STRONGEST, xtol=_TOLERANCE))
