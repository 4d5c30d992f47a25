"""A check for curves that need more basis functions than they were given."""

import numpy as np
from scipy import special

from vcm.engine.basis import Basis
from vcm.engine.least_squares import LeastSquares
from vcm.engine.linalg import Array
from vcm.engine.sample import Chunk

_LEVEL = 0.001
_MOST_ROWS = 20_000


def basis_too_small(fit: LeastSquares) -> tuple[bool, ...]:
    """For each block, whether a basis with thrice the intervals finds a pattern in the residuals.

    This is a heteroskedasticity-robust score test, on evenly spaced rows of a large sample.
    """
    regression, layout = fit.regression, fit.layout
    chunk = Chunk(slice(None, None, -(-regression.sample.size // _MOST_ROWS)))
    inputs = regression.inputs.take(chunk)
    design = layout.matrix(inputs)
    residuals = regression.target[chunk.rows] - design @ (fit.whitener @ fit.effects)
    residuals *= regression.sample.roots[chunk.rows] ** 2
    exact = np.linalg.norm(residuals) < 1e-10 * np.linalg.norm(regression.target[chunk.rows])
    finer = [_refined(a.basis)(inputs.exposures[:, a.exposure]) for a in layout.axes]
    flags = []
    for index, block in enumerate(layout.blocks):
        if block.axis is None or exact or not fit.live[layout.slices[index]].any():
            flags.append(False)
            continue
        pull = residuals
        if block.covariate is not None:
            pull = pull * (inputs.covariates[:, block.covariate] - layout.shifts[index])
        extra = finer[block.axis].shape[1] - layout.axes[block.axis].basis.size
        flags.append(_pattern_p_value(finer[block.axis] * pull[:, None], extra) < _LEVEL)
    return tuple(flags)


def _refined(basis: Basis) -> Basis:
    count = len(basis.knots)
    thirds = np.interp(np.arange(3 * count - 2) / 3, np.arange(count), basis.knots)
    return Basis(np.unique(thirds), basis.degree)


def _pattern_p_value(scores: Array, freedom: int) -> float:
    total = scores.sum(axis=0)
    statistic = total @ np.linalg.pinv(scores.T @ scores, hermitian=True) @ total
    return float(special.chdtrc(freedom, max(statistic, 0)))
