"""The covariance of the effects when errors are heteroskedastic or clustered."""

import numpy as np

from vcm.engine.fitting.least_squares import LeastSquares
from vcm.engine.numerics.arrays import Array, reciprocal

COV_TYPES = ("nonrobust", "HC1", "HC3", "cluster")
# A row that the model fits exactly says nothing about its own variance.
FULL_LEVERAGE = 1e-8


def effect_covariance(fit: LeastSquares, hat: Array, cov_type: str, smooth: bool) -> Array:
    """The middle of the sandwich, of shape (rank, rank).

    Parameters
    ----------
    hat : ndarray of shape (rank, rank)
        Maps the effects to their fitted values; the identity without smoothing.
    smooth : bool
        Smoothed fits correct each cluster's residuals for its leverage (CR2). Unsmoothed ones
        apply the overall factor of statsmodels and Stata (CR1).
    """
    sample = fit.working.sample
    fitted_effects = hat @ fit.effects
    meat = np.zeros((fit.rank, fit.rank))
    for chunk, orthonormal, target in fit.chunks():
        residuals = target - orthonormal @ fitted_effects
        if cov_type == "HC3":
            leverage = np.einsum("ij,ij->i", orthonormal @ hat, orthonormal)
            residuals *= reciprocal(1 - leverage, FULL_LEVERAGE)
        elif cov_type == "cluster" and smooth:
            within = chunk.by_cluster(orthonormal)
            residuals = unshrink(within, hat, chunk.by_cluster(residuals)).ravel()
        scores = orthonormal * residuals[:, None]
        if cov_type == "cluster":
            scores = chunk.by_cluster(scores).sum(axis=1)
        meat += scores.T @ scores
    df_resid = sample.size - np.trace(hat)
    if cov_type == "HC1":
        meat *= sample.size / df_resid
    elif cov_type == "cluster" and not smooth:
        meat *= sample.units / (sample.units - 1) * (sample.size - 1) / df_resid
    return meat


def unshrink(orthonormal: Array, hat: Array, residuals: Array) -> Array:
    """Multiply each cluster's residuals by ``(I - H)^(-1/2)``, H being its block of the hat matrix.

    `orthonormal` has shape (clusters, size, rank), and `residuals` (clusters, size).
    """
    _, size, rank = orthonormal.shape
    frame = None
    if size > rank:  # H has low rank, so work within its range
        frame, orthonormal = np.linalg.qr(orthonormal)
    leverages, directions = np.linalg.eigh(orthonormal @ hat @ orthonormal.transpose(0, 2, 1))
    if frame is not None:
        directions = frame @ directions
    excess = np.sqrt(reciprocal(1 - leverages, FULL_LEVERAGE)) - 1
    loads = np.einsum("gik,gi->gk", directions, residuals)
    return residuals + np.einsum("gik,gk->gi", directions, excess * loads)
