"""Roughness-penalised curves: each may shrink to a line or to a constant."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from vcm.engine.least_squares import LeastSquares
from vcm.engine.linalg import Array, complement, project_out, slices_of, truncated_svd
from vcm.engine.regression import Layout
from vcm.engine.reml import Ridge, inverse_of, maximise_reml


@dataclass(frozen=True, eq=False)
class Smoother:
    """A linear map from the least-squares effects to the coefficients.

    Attributes
    ----------
    influence : ndarray of shape (width, rank)
    bias : ndarray of shape (width, width)
        What smoothing adds to the sampling covariance, per unit of error variance.
    undetermined : ndarray of shape (width, k)
        Directions that neither the data nor the penalty fix.
    """

    influence: Array
    bias: Array
    undetermined: Array
    converged: bool = True


def no_smoothing(fit: LeastSquares) -> Smoother:
    return Smoother(fit.whitener, np.zeros((fit.layout.width,) * 2), fit.undetermined)


def reml_smoothing(fit: LeastSquares) -> Smoother:
    layout, identity = fit.layout, np.eye(fit.layout.width)
    free = fit.live.copy()
    rotations, weights = [], []
    for index, (block, columns) in enumerate(zip(layout.blocks, layout.slices, strict=True)):
        if block.axis is not None and fit.live[columns].any():
            rotation, weight = _diagonal_penalties(layout, index)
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
    bias = inverse * ridge @ inverse
    return Smoother(
        influence=solve_free + lift @ inverse @ problem.design.T,
        bias=lift @ bias @ lift.T,
        undetermined=identity[:, free] @ complement(right),
        converged=converged,
    )


def _diagonal_penalties(layout: Layout, index: int) -> tuple[Array, Array]:
    """Coordinates for a curve's non-constant part in which both of its penalties are diagonal.

    Returns the rotation to them, and a column of weights for slope and one for curvature.
    """
    axis = layout.blocks[index].axis
    assert axis is not None
    first = max(layout.skips[index], 1)
    functions = layout.orderings[axis][:, first:]
    slope, curvature = layout.axes[axis].basis.roughness()
    unit_slope = np.linalg.inv(np.linalg.qr(slope @ functions, mode="r"))
    _, values, right = np.linalg.svd(curvature @ functions @ unit_slope)
    rotation = unit_slope @ right.T
    weights = np.column_stack([np.ones(len(right)), np.pad(values, (0, len(right) - len(values)))])
    lengths = np.linalg.norm(rotation, axis=0)
    weights = (weights / lengths[:, None]) ** 2
    return rotation / lengths, weights[:, weights.any(axis=0)]
