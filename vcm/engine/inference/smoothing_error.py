"""What smoothing adds to a fit's error: its bias, and not knowing how much to smooth.

With P the inverse of X'X + S, the prior's mean squared bias is

    P S P = P - P X'X P
"""

import numpy as np

from vcm.engine.fitting.smoothing import Shrinkage
from vcm.engine.numerics.arrays import Array, reciprocal, slices_of

# These values are our own. Judge a change to one by tests/benchmarks/inference.py.

_GRID_POINTS = 12
_LEAST_INFORMATION = 1.0


def smoothing_bias(shrinkage: Shrinkage) -> Array:
    """The Bayesian covariance less the sampling one, per unit of error variance."""
    spread = shrinkage.lift @ shrinkage.inverse
    return spread * shrinkage.ridge @ spread.T


def smoothing_uncertainty(shrinkage: Shrinkage) -> Array:
    """What not knowing the smoothing parameters adds, per unit of error variance."""
    problem = shrinkage.problem
    inverse = shrinkage.inverse
    penalties = shrinkage.penalties
    sigma = np.sqrt(problem.variance_at(shrinkage.coefficients, shrinkage.ridge))
    places = slices_of(len(weights) for weights in penalties)
    parameters = slices_of(weights.shape[1] for weights in penalties)
    total = np.zeros_like(inverse)
    for weights, place, own in zip(penalties, places, parameters, strict=True):
        precision = np.asarray(np.linalg.inv(inverse[place, place]), dtype=np.float64)
        sensitivity = inverse[:, place] @ precision  # of all the curves to this one
        estimate = shrinkage.coefficients[place] / sigma
        added = _curve_uncertainty(precision, estimate, weights, shrinkage.log_lambdas[own])
        total += sensitivity @ added @ sensitivity.T
    return shrinkage.lift @ total @ shrinkage.lift.T


def _curve_uncertainty(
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
