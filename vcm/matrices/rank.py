"""Choose the columns of a design to keep, so that they have full rank and the same span.

The blocks are taken in order. If earlier blocks already span k of a block's dimensions, k of its
columns are dropped. The rank is judged as a fit judges it, on standardised covariates and
orthonormal functions, so it does not depend on the covariates' units.
"""

from dataclasses import replace

import numpy as np

from vcm.engine.model.coordinates import Coordinates
from vcm.engine.model.regression import Regression
from vcm.engine.numerics.arrays import Array, Indices
from vcm.engine.numerics.linalg import (
    complement,
    project_out,
    standardisation,
    triangular_factor,
    triangular_inverse,
    truncated_svd,
)

# Columns whose shares in a dependence differ by less than this fraction count as tied.
_TIE_TOLERANCE = 1e-6


def independent_columns(regression: Regression) -> tuple[list[Indices], list[int]]:
    """Return the basis functions to keep in each block, and the blocks that are aliased.

    A block is aliased if the data make it lose columns. It is not if it merely overlaps another by
    construction, as two intercept curves do in their constant.
    """
    if not regression.blocks:
        return [], []
    fitted = Coordinates.of(regression, np.ones(regression.sample.size))
    whole = _without_skips(fitted, regression)
    factor = triangular_factor(whole.matrices(regression.inputs))
    if triangular_inverse(factor, regression.floor) is not None:
        return [np.arange(width) for width in whole.widths], []
    kept = []
    spanned = np.zeros((len(factor), 0))
    for index, columns in enumerate(whole.slices):
        rest = project_out(spanned, project_out(spanned, factor[:, columns]))
        new, _, determined = truncated_svd(rest, regression.floor)
        spanned = np.hstack([spanned, new])
        kept.append(_without_dependent(whole.functions(index) @ complement(determined)))
    if spanned.shape[1] >= fitted.width:
        return kept, []
    return kept, [at for at, own in enumerate(kept) if len(own) < fitted.widths[at]]


def _without_skips(coordinates: Coordinates, regression: Regression) -> Coordinates:
    """Return coordinates in which every block has all the functions of its basis."""
    weights = np.ones(regression.sample.size)
    with_intercept = {block.axis for block in regression.blocks if block.covariate is None}
    # Centring a covariate leaves the span unchanged only if an intercept can absorb the shift.
    centred = with_intercept | {None} if with_intercept else set()
    covariates = regression.inputs.covariates
    moments = [
        (0.0, 1.0)
        if block.covariate is None
        else standardisation(covariates[:, block.covariate], weights, block.axis in centred)
        for block in regression.blocks
    ]
    shifts, multipliers = np.transpose(moments)
    return replace(coordinates, skips=(0,) * len(moments), shifts=shifts, multipliers=multipliers)


def _without_dependent(dependences: Array) -> Indices:
    """Return the numbers of a block's columns, less one for each of the `dependences`.

    Each dependence is a combination of the block's columns that adds nothing to earlier blocks. The
    column with the largest share in them is dropped, which keeps the rest well conditioned. If
    several are tied, the first is dropped, as R's ``bs()`` drops the first B-spline.
    """
    remaining = np.linalg.qr(dependences)[0]
    is_kept = np.ones(len(remaining), dtype=bool)
    for _ in range(remaining.shape[1]):
        shares = np.linalg.norm(remaining, axis=1)
        dropped = np.argmax(shares >= shares.max() * (1 - _TIE_TOLERANCE))
        is_kept[dropped] = False
        direction = remaining[dropped] / shares[dropped]
        remaining = remaining - np.outer(remaining @ direction, direction)
    return np.flatnonzero(is_kept)
