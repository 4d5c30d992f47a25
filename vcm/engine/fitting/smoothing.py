"""Roughness-penalised curves: each may shrink to a line or to a constant."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from vcm.engine.fitting.least_squares import LeastSquares
from vcm.engine.fitting.reml import Ridge, inverse_of, maximise_reml
from vcm.engine.model.coordinates import Coordinates
from vcm.engine.numerics.arrays import Array, reciprocal, slices_of
from vcm.engine.numerics.linalg import complement, project_out, truncated_svd

_GRID_POINTS = 12
_LEAST_INFORMATION = 1.0


@dataclass(frozen=True, eq=False)
class Smoother:
    """A linear map from the least-squares effects to the coefficients.

    Attributes
    ----------
    influence : ndarray of shape (width, rank)
    bias : ndarray of shape (width, width)
        What smoothing adds to the sampling covariance, per unit of error variance.
    uncertainty : ndarray of shape (width, width)
        What not knowing the smoothing parameters adds, likewise.
    undetermined : ndarray of shape (width, k)
        Directions that neither the data nor the penalty fix.
    """

    influence: Array
    bias: Array
    uncertainty: Array
    undetermined: Array
    converged: bool = True


def no_smoothing(fit: LeastSquares) -> Smoother:
    nothing = np.zeros((fit.coordinates.width,) * 2)
    return Smoother(fit.whitener, nothing, nothing, fit.undetermined)


def reml_smoothing(fit: LeastSquares) -> Smoother:
    coordinates, identity = fit.coordinates, np.eye(fit.coordinates.width)
    free = fit.live.copy()
    rotations, weights = [], []
    for index, (block, columns) in enumerate(
        zip(coordinates.blocks, coordinates.slices, strict=True)
    ):
        if block.axis is not None and fit.live[columns].any():
            rotation, weight = _diagonal_penalties(coordinates, index)
            varying = slice(columns.stop - len(rotation), columns.stop)
            free[varying] = False
            rotations.append(identity[:, varying] @ rotation)
            weights.append(weight)
    if not rotations:
        return no_smoothing(fit)

    # Solving for the unpenalised coefficients first leaves a pure ridge regression.
    left, values, right = truncated_svd(fit.design[:, free], fit.regression.floor)
    solve_free = identity[:, free] @ (right / values) @ left.T
    rotation = np.hstack(rotations)
    lift = rotation - solve_free @ (fit.design @ rotation)
    problem = Ridge(
        design=project_out(left, fit.design @ rotation),
        target=project_out(left, fit.effects),
        penalties=block_diag(*weights),
        rss=fit.rss,
        freedom=fit.regression.sample.size - len(values),
    )
    log_lambdas, converged = maximise_reml(problem)
    coefficients, factor, _ = problem.solve(log_lambdas)
    inverse, ridge = inverse_of(factor), problem.penalties @ np.exp(log_lambdas)
    bias, uncertainty = inverse * ridge @ inverse, np.zeros_like(inverse)
    in_sigmas = coefficients / np.sqrt(problem.deviance(coefficients, ridge) / problem.freedom)
    places = slices_of(len(weight) for weight in weights)
    parameters = slices_of(weight.shape[1] for weight in weights)
    for weight, place, own in zip(weights, places, parameters, strict=True):
        precision = np.asarray(np.linalg.inv(inverse[place, place]), dtype=np.float64)
        sensitivity = inverse[:, place] @ precision
        own_uncertainty = _smoothing_uncertainty(
            precision, in_sigmas[place], weight, log_lambdas[own]
        )
        uncertainty += sensitivity @ own_uncertainty @ sensitivity.T
    return Smoother(
        influence=solve_free + lift @ inverse @ problem.design.T,
        bias=lift @ bias @ lift.T,
        uncertainty=lift @ uncertainty @ lift.T,
        undetermined=identity[:, free] @ complement(right),
        converged=converged,
    )


def _diagonal_penalties(coordinates: Coordinates, index: int) -> tuple[Array, Array]:
    """Coordinates for a curve's non-constant part in which both of its penalties are diagonal.

    Returns the rotation to them, a column of weights for the linear trend, and one for the
    curvature of the rest.
    """
    axis = coordinates.blocks[index].axis
    assert axis is not None
    trend = np.eye(int(coordinates.skips[index] < 2))
    bends = coordinates.orderings[axis][:, max(coordinates.skips[index], 2) :]
    _, values, right = np.linalg.svd(coordinates.axes[axis].basis.curvature() @ bends)
    weights = block_diag(trend, values[:, None] ** 2)
    return block_diag(trend, right.T), weights[:, weights.any(axis=0)]


def _smoothing_uncertainty(
    precision: Array, estimate: Array, weights: Array, log_lambdas: Array
) -> Array:
    """What one curve's covariance gains when its smoothing parameters are not taken as known.

    REML often shrinks a gently varying curve right down to a constant, and bands that took that
    for certain would be far too narrow. So the mean squared error of the estimate is averaged
    over the posterior of the parameters, under half-Cauchy priors on their scales.
    """
    ridge = weights @ np.exp(log_lambdas)
    spectrum, axes = np.linalg.eigh(precision - np.diag(ridge))
    information = axes * spectrum.clip(min=_LEAST_INFORMATION) @ axes.T
    # Each prior is centred on the penalty that halves its best determined coefficient.
    halving = np.log((np.diagonal(information)[:, None] * reciprocal(weights)).max(axis=0))
    spans = np.linspace(np.minimum(log_lambdas, halving - 8) - 3, halving + 6, _GRID_POINTS)
    grid = np.stack(np.meshgrid(*spans.T), axis=-1).reshape(-1, len(halving))
    ridges = np.exp(grid) @ weights.T
    precisions = information + ridges[:, :, None] * np.eye(len(ridge))
    covariances = np.linalg.inv(precisions)
    moves = np.einsum("gab,gb->ga", covariances, (ridge - ridges) * estimate)
    # The change in the penalised fit, written so that no large terms cancel.
    gains = np.einsum("ga,ga->g", (ridge - ridges) * estimate, estimate + moves)
    log_posterior = (gains + np.log(ridges).sum(axis=1) - np.linalg.slogdet(precisions)[1]) / 2
    log_posterior -= np.log(np.cosh((grid - halving) / 2)).sum(axis=1)
    posterior = np.exp(log_posterior - log_posterior.max())
    posterior /= posterior.sum()
    error = np.einsum("g,gab->ab", posterior, covariances) + moves.T * posterior @ moves
    excess, axes = np.linalg.eigh(error - np.linalg.inv(precision))
    return axes * excess.clip(min=0) @ axes.T
