"""How the engine sees candidate columns, wherever they are kept."""

from collections.abc import Callable
from typing import Any, Protocol

from numpy.typing import NDArray

from vcm.engine.numerics.arrays import Array, Indices

Batch = NDArray[Any]
# Takes an (n, k) batch of any real dtype and what it returned for that batch last time, if
# anything. Returns (r, k) scores and what to keep for next time.
Work = Callable[[Batch, Any], tuple[Array, Any]]

_BATCH_CELLS = 4_000_000


class Progress(Protocol):
    """Counts columns as they are scanned."""

    def expect(self, columns: int) -> None: ...

    def advance(self, columns: int) -> None: ...


class ColumnSource(Protocol):
    """Finite numeric columns that are visited a batch at a time."""

    @property
    def width(self) -> int: ...

    def take(self, columns: Indices) -> Array:
        """A few columns, of shape (n, len(columns))."""

    def scan(self, work: Work, step: int, kept: Any, progress: Progress) -> tuple[Array, Any]:
        """Run `work` on batches of at most `step` columns, beside the data.

        Returns the (r, width) scores, and a token to pass as `kept` next time (at first: None).
        """


def take_rows(batch: Batch, rows: Indices) -> Batch:
    """A copy of some rows, gathered along the batch's memory order."""
    return batch.T.take(rows, axis=1).T if batch.flags.f_contiguous else batch[rows]


def batch_width(rows: int, cells_per_column: int = 0) -> int:
    """Columns per batch: enough to amortise Python's overhead, few enough to bound memory."""
    return min(max(_BATCH_CELLS // max(rows, 8 * cells_per_column, 1), 8), 8192)
