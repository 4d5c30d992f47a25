"""The effects' covariance when errors are heteroskedastic, clustered or serially correlated."""

import numpy as np

from vcm.engine.fitting.least_squares import LeastSquares
from vcm.engine.inference.error_model import ErrorModel
from vcm.engine.inference.lag_windows import lag_windows
from vcm.engine.numerics.arrays import Array, reciprocal
from vcm.engine.numerics.chunks import Chunk

# A row that the model fits exactly says nothing about its own variance.
FULL_LEVERAGE = 1e-8


class ScoreProducts:
    """Sums the outer products of the scores of independent rows or clusters, or of near times."""

    def __init__(self, fit: LeastSquares, errors: ErrorModel, width: int) -> None:
        self._errors, self._series = errors, fit.working.regression.dependence.series
        self._sum = np.zeros((width, width))
        self._scores = np.zeros((fit.working.sample.size if errors.maxlags else 0, width))

    def add(self, chunk: Chunk, scores: Array) -> None:
        if self._errors.maxlags:
            self._scores[chunk.rows] = scores
            return
        if self._errors.cov_type == "cluster":
            scores = chunk.by_cluster(scores).sum(axis=1)
        self._sum += scores.T @ scores

    def total(self) -> Array:
        """With Newey and West's weights for scores up to `maxlags` rows apart."""
        if self._series is None or self._errors.maxlags == 0:
            return self._sum
        half = np.zeros_like(self._sum)
        for later, earlier, _, weights in lag_windows(self._series, self._errors.maxlags):
            half += self._scores[later].T @ (weights @ self._scores[earlier])
        return half + half.T


def effect_covariance(fit: LeastSquares, hat: Array, errors: ErrorModel, smooth: bool) -> Array:
    """The middle of the sandwich, of shape (rank, rank).

    Parameters
    ----------
    hat : ndarray of shape (rank, rank)
        Maps the effects to their fitted values; the identity without smoothing.
    smooth : bool
        Smoothed fits correct each cluster's residuals for its leverage (CR2). Unsmoothed ones
        apply the overall factor of statsmodels and Stata (CR1). Likewise HAC is corrected for
        its bias only when there are smoothed curves.
    """
    sample, cov_type = fit.working.sample, errors.cov_type
    fitted_effects = hat @ fit.effects
    products = ScoreProducts(fit, errors, fit.rank)
    for chunk, orthonormal, target in fit.chunks():
        residuals = target - orthonormal @ fitted_effects
        if cov_type == "HC3":
            leverage = np.einsum("ij,ij->i", orthonormal @ hat, orthonormal)
            residuals *= reciprocal(1 - leverage, FULL_LEVERAGE)
        elif cov_type == "cluster" and smooth:
            within = chunk.by_cluster(orthonormal)
            residuals = unshrink(within, hat, chunk.by_cluster(residuals[:, None])).ravel()
        products.add(chunk, orthonormal * residuals[:, None])
    meat = products.total()
    df_resid = sample.size - np.trace(hat)
    if errors.serial_bias is not None and smooth and fit.coordinates.axes:
        meat = errors.serial_bias.corrected(meat, hat, np.eye(fit.rank))
    elif cov_type == "HC1":
        meat *= sample.size / df_resid
    elif cov_type == "cluster" and not smooth:
        meat *= sample.units / (sample.units - 1) * (sample.size - 1) / df_resid
    return meat


def unshrink(orthonormal: Array, hat: Array, residuals: Array) -> Array:
    """Multiply each cluster's residuals by ``(I - H)^(-1/2)``, H being its block of the hat matrix.

    `orthonormal` has shape (clusters, size, rank), and `residuals` (clusters, size, k).
    """
    _, size, rank = orthonormal.shape
    frame = None
    if size > rank:  # H has low rank, so work within its range
        frame, orthonormal = np.linalg.qr(orthonormal)
    leverages, directions = np.linalg.eigh(orthonormal @ hat @ orthonormal.transpose(0, 2, 1))
    if frame is not None:
        directions = frame @ directions
    excess = np.sqrt(reciprocal(1 - leverages, FULL_LEVERAGE)) - 1
    return residuals + directions @ (
        excess[:, :, None] * (directions.transpose(0, 2, 1) @ residuals)
    )
