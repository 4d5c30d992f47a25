"""Express the hypothesis that a coefficient is zero, constant or linear in terms of the effects.

The effects are the coefficients of the design's orthonormal columns. They come from the unpenalised
fit, which keeps the null distribution free of the smoothing parameters.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from vcm.engine.fitting.least_squares import LeastSquares
from vcm.engine.model.regression import lineage
from vcm.engine.numerics.arrays import Array
from vcm.engine.numerics.linalg import RANK_TOLERANCE, complement, nested_orthonormaliser, span


class Null(Enum):
    """The form that a coefficient has under the null hypothesis."""

    ZERO = auto()
    CONSTANT = auto()
    LINEAR = auto()


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """The hypothesis that the effects are zero along orthonormal `directions`, of shape (rank, q).

    It may be tested against several nested alternatives, such as a line, a cubic and a spline.
    `sizes` gives the number of leading directions in each.
    """

    directions: Array
    sizes: tuple[int, ...]


def curve_hypothesis(
    fit: LeastSquares,
    blocks: Sequence[int],
    null: Null,
    by_shape: bool,
    to_units: Array | None = None,
) -> Hypothesis:
    """Return the hypothesis that the blocks of one term have the `null` form.

    If `by_shape` is set, each shape of the basis is an alternative. Otherwise the whole basis is
    the only one. `to_units` defines the curves to be tested, in place of `Coordinates.to_units`.
    """
    coordinates = fit.coordinates
    axis = coordinates.blocks[blocks[0]].axis
    entries = [
        (function, column)
        for function, column in coordinates.by_function(blocks)
        if (function > 0 or null is Null.ZERO) and fit.live[column]
    ]
    lines = None if axis is None else coordinates.axes[axis].basis.lines
    if not entries or (null is Null.LINEAR and lines is None):
        return Hypothesis(np.zeros((fit.rank, 0)), ())
    functions, columns = np.transpose(entries)
    contrasts = (coordinates.to_units if to_units is None else to_units)[columns].T * fit.live[
        :, None
    ]
    if null is Null.LINEAR and axis is not None and lines is not None:
        ordered = np.linalg.solve(coordinates.orderings[axis], lines)[functions]
        owners = np.repeat(np.arange(len(coordinates.blocks)), coordinates.widths)[columns]
        straight = np.hstack([ordered * (owners == index)[:, None] for index in blocks])
        contrasts = contrasts @ complement(span(straight, RANK_TOLERANCE))
    contrasts = contrasts / np.linalg.norm(contrasts, axis=0)
    testable = contrasts @ complement(span(contrasts.T @ fit.undetermined, RANK_TOLERANCE))
    used = testable.any(axis=1)
    tested = np.linalg.qr(fit.orthonormaliser[used].T @ testable[used])[0]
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
