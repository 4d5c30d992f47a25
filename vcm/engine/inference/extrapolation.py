"""What a curve may do beyond the data.

At a distance d from the nearer end, where its slope is s, a curve that is held misses by

    s d + c d (d + h) / 2

and one that follows its tangent by the second term alone. h is the length of the last interval
between knots, over which that slope is in effect an average. The curvature c is unknown. Its mean
square is taken to be twice that of the curve within the data, the doubt about that included.
"""

from collections.abc import Callable

import numpy as np

from vcm.engine.model.splines import Splines
from vcm.engine.numerics.arrays import Array

# These values are our own. Judge a change to one by tests/benchmarks/intervals.py.

# Curvature is measured by second differences, on a grid of so many steps.
_STEPS = 8
_CURVATURE_COUNTS = 2.0


def distances_beyond(splines: Splines, exposure: Array) -> Array:
    """Negative below the range, and zero within it or on a cycle."""
    beyond = np.zeros(len(exposure)) if splines.cyclic else exposure - splines.folded(exposure)
    return np.where(np.abs(beyond) > 1e-12 * np.ptp(splines.knots), beyond, 0.0)


def reaches(splines: Splines, beyond: Array) -> Array:
    """``d + h``, for these `distances_beyond`."""
    lengths = np.diff(splines.knots)
    return np.abs(beyond) + np.where(beyond < 0, lengths[0], lengths[-1])


def mean_square_curvature(
    splines: Splines, contrasts_at: Callable[[Array], Array], coefficients: Array, covariance: Array
) -> float:
    """`contrasts_at` maps the coefficients to the curve's values at some exposures."""
    grid, step = np.linspace(splines.knots[0], splines.knots[-1], _STEPS + 1, retstep=True)
    bends = np.diff(contrasts_at(grid), 2, axis=0) / step**2
    return _CURVATURE_COUNTS * float(np.mean(mean_squares(bends, coefficients, covariance)))


def mean_squares(contrasts: Array, coefficients: Array, covariance: Array) -> Array:
    """Of the true values of these contrasts."""
    variances = np.einsum("ij,ij->i", contrasts @ covariance, contrasts)
    return np.asarray((contrasts @ coefficients) ** 2 + variances.clip(min=0))
