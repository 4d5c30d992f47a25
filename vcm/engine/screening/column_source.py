"""How the engine sees candidate columns, wherever they are kept."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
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


@dataclass(frozen=True, eq=False)
class RepeatedRows:
    """A `ColumnSource` whose rows are these `rows` of another."""

    source: ColumnSource
    rows: Indices

    @property
    def width(self) -> int:
        return self.source.width

    def take(self, columns: Indices) -> Array:
        return self.source.take(columns)[self.rows]

    def scan(self, work: Work, step: int, kept: Any, progress: Progress) -> tuple[Array, Any]:
        return self.source.scan(partial(_on_rows, work, self.rows), step, kept, progress)


def _on_rows(work: Work, rows: Indices, batch: Batch, kept: Any) -> tuple[Array, Any]:
    return work(take_rows(batch, rows), kept)
