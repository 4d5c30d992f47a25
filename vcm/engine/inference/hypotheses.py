"""That coefficients are zero, or constant, as directions among the unpenalised fit's effects.

Working without the penalty keeps the null distribution free of the smoothing parameters.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vcm.engine.fitting.least_squares import LeastSquares
from vcm.engine.model.regression import lineage
from vcm.engine.numerics.arrays import Array
from vcm.engine.numerics.linalg import RANK_TOLERANCE, complement, nested_orthonormaliser, span


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """That the effects vanish along some orthonormal `directions`, of shape (rank, q).

    `sizes` count the leading directions of ever richer alternatives.
    """

    directions: Array
    sizes: tuple[int, ...]


def curve_hypothesis(
    fit: LeastSquares, blocks: Sequence[int], varying: bool, by_shape: bool
) -> Hypothesis:
    """That the blocks of one term are zero or, with `varying`, constant."""
    coordinates = fit.coordinates
    entries = sorted(
        (function, column)
        for index in blocks
        for function, column in enumerate(
            range(coordinates.slices[index].start, coordinates.slices[index].stop),
            coordinates.skips[index],
        )
        if (function > 0 or not varying) and fit.live[column]
    )
    if not entries:
        return Hypothesis(np.zeros((fit.rank, 0)), ())
    functions, columns = np.transpose(entries)
    contrasts = coordinates.to_units[columns].T * fit.live[:, None]
    contrasts = contrasts / np.linalg.norm(contrasts, axis=0)
    testable = contrasts @ complement(span(contrasts.T @ fit.undetermined, RANK_TOLERANCE))
    tested = np.linalg.qr(fit.orthonormaliser.T @ testable)[0]
    axis = coordinates.blocks[blocks[0]].axis
    if axis is None or tested.size == 0:
        return Hypothesis(tested, (tested.shape[1],) if tested.size else ())
    moves = tested.T @ fit.design[:, columns]
    moves = moves @ nested_orthonormaliser(moves[None], RANK_TOLERANCE * np.linalg.norm(moves))[0]
    present = moves.any(axis=0)
    if not by_shape:  # the same test, with the simplest shape still leading
        is_whole = present.sum() == tested.shape[1]
        return Hypothesis(tested @ moves[:, present] if is_whole else tested, (tested.shape[1],))
    bases = [coordinates.axes[number].basis for number in lineage(coordinates.axes, axis)]
    shapes = {shape for basis in bases for shape in basis.shapes}
    sizes = {int(present[functions < shape].sum()) for shape in shapes}
    return Hypothesis(tested @ moves[:, present], tuple(sorted(sizes - {0})))
