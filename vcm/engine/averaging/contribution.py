"""What the averaged curves of many columns add to each row's predictor."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from vcm.engine.averaging.ensemble import Curves
from vcm.engine.numerics.arrays import Array, Indices
from vcm.engine.screening.batches import Batch, dense
from vcm.engine.screening.column_source import ColumnSource, batch_width
from vcm.errors import VCMError


@dataclass(frozen=True, eq=False)
class _Accumulate:
    """A `Turn` that adds a batch's columns times their coefficients to an (n, L) total."""

    curves: Curves
    fillings: Array | None
    flipped: Indices

    def __call__(
        self, read: Callable[[], Batch], first: int, total: Array, _: None
    ) -> tuple[Array, None]:
        batch = np.array(dense(read()), dtype=np.float64)
        at = slice(first, first + batch.shape[1])
        flipped = self.flipped[(at.start <= self.flipped) & (self.flipped < at.stop)] - first
        batch[:, flipped] = 2 - batch[:, flipped]
        if self.fillings is not None:
            np.copyto(batch, self.fillings[at], where=np.isnan(batch))
        if np.isinf(batch).any():
            raise VCMError("A candidate column has an infinite value. Correct or drop its row.")
        batch -= self.curves.shifts[at]
        return total + batch @ self.curves.coefficients[at], None


def contribution(
    source: ColumnSource,
    curves: Curves,
    functions: Array,
    fillings: Array | None = None,
    flipped: Indices | None = None,
) -> Array:
    """`functions` are the axis's, on the source's rows. Without `fillings`, a gap gives NaN.

    The `flipped` columns are genotypes that count the other allele.
    """
    turn = _Accumulate(curves, fillings, np.zeros(0, dtype=np.intp) if flipped is None else flipped)
    total = source.in_turn(turn, batch_width(len(functions)), np.zeros_like(functions), None)[0]
    return np.asarray(np.einsum("ij,ij->i", total, functions))


def column_means(batch: Batch, _: None) -> tuple[Array, None]:
    """`Work` that gives them."""
    return dense(batch).mean(axis=0, dtype=np.float64)[None], None
