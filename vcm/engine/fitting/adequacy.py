"""A check for curves that need more basis functions than they were given."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from vcm.engine.fitting.least_squares import LeastSquares
from vcm.engine.numerics.arrays import Array

_LEVEL = 0.02
_MOST_ROWS = 20_000


@dataclass(frozen=True, eq=False)
class Adequacy:
    """For each block: whether its basis looks too small, and the mean square that it misses.

    The latter is in units of the error variance, for a standardised covariate.
    """

    too_small: tuple[bool, ...]
    missed: Array


def check_bases(fit: LeastSquares, pieces: int = 3) -> Adequacy:
    """See whether a basis with each interval cut in `pieces` finds a pattern in the residuals.

    This is a heteroskedasticity-robust score test, on some of the rows of a large sample.
    """
    coordinates = fit.coordinates
    inputs, target, weigh = fit.working.thinned(_MOST_ROWS)
    residuals = target - coordinates.predictor(
        replace(inputs, offset=0 * target), fit.orthonormaliser @ fit.effects
    )
    exact = np.linalg.norm(residuals) < 1e-10 * np.linalg.norm(target)
    residuals = weigh(residuals)[:, None]
    finer = {
        number: replace(axis.basis, knots=np.unique(axis.basis.grid(pieces)))(
            inputs.exposures[:, axis.exposure]
        )
        for number, axis in enumerate(coordinates.axes)
        if any(block.axis == number for block in coordinates.blocks)
    }
    statistics, freedoms = np.zeros(len(coordinates.blocks)), np.ones(len(coordinates.blocks))
    for index, block in enumerate(coordinates.blocks):
        if block.axis is None or exact or not fit.live[coordinates.slices[index]].any():
            continue
        columns = finer[block.axis]
        if block.covariate is not None:
            shifted = inputs.covariates[:, block.covariate, None] - coordinates.shifts[index]
            columns = columns * shifted * coordinates.multipliers[index]
        scores = weigh(columns) * residuals
        total = scores.sum(axis=0)
        statistics[index] = total @ np.linalg.pinv(scores.T @ scores, hermitian=True) @ total
        # The fit holds the scores of its own basis at zero only over all the rows.
        share = len(target) / fit.working.sample.size
        freedoms[index] = len(total) - share * coordinates.axes[block.axis].basis.size
    curves = max(int(np.sum(freedoms > 1)), 1)
    too_small = scipy.special.chdtrc(freedoms, statistics.clip(min=0)) < _LEVEL / curves
    return Adequacy(tuple(too_small.tolist()), (statistics - freedoms).clip(min=0) / len(residuals))
