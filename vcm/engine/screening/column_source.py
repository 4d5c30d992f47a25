"""How the engine sees candidate columns, wherever they are kept."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np

from vcm.engine.numerics.arrays import Array, Indices
from vcm.engine.screening.batches import Batch, take_rows

# A function that scores one batch, independently of the others. It takes an (n, k) batch of any
# real dtype, and its own cache for that batch from the last pass, or None. It returns (r, k) scores
# and the cache for the next pass.
Work = Callable[[Batch, Any], tuple[Array, Any]]

# A function that processes the batches in sequence. It takes a function that reads the batch, the
# number of the batch's first column, the state after the previous batch, and its own cache for this
# batch from the last pass. It returns the new state and the new cache.
Turn = Callable[[Callable[[], Batch], int, Any, Any], tuple[Any, Any]]

_BATCH_CELLS = 4_000_000
_TALL_BATCH_CELLS = 13_000_000
_LEAST_WIDTH = 128


class Progress(Protocol):
    """Counts columns as they are scanned."""

    def expect(self, columns: int) -> None: ...

    def advance(self, columns: int) -> None: ...


class ColumnSource(Protocol):
    """Finite numeric columns that are visited a batch at a time."""

    @property
    def width(self) -> int: ...

    @property
    def is_local(self) -> bool:
        """True if the batches are read on this machine, and not by remote workers."""

    def take(self, columns: Indices) -> Array:
        """Return a few columns as a dense array of shape (n, len(columns))."""

    def block(self, columns: Indices) -> Batch:
        """Return a few columns in whichever form of `Batch` is quickest to read."""

    def scan(self, work: Work, step: int, kept: Any, progress: Progress) -> tuple[Array, Any]:
        """Run `work` on batches of at most `step` columns, wherever the data are stored.

        Returns the (r, width) scores, and a token for the batches' caches. Pass that token as
        `kept` in the next call, and None in the first.
        """

    def in_turn(self, turn: Turn, step: int, carried: Any, kept: Any) -> tuple[Any, Any]:
        """Run `turn` on one batch after another, starting from the state `carried`.

        Returns the final state, and a token for the batches' caches, as `scan` does.
        """


def batch_width(rows: int, cells_per_column: int = 0) -> int:
    """Columns per batch: enough to amortise Python's overhead, few enough to bound memory."""
    width = _BATCH_CELLS // max(rows, 8 * cells_per_column, 1)
    # Every batch reads the multipliers of all the rows. With many rows, a batch must be wide enough
    # to make that worthwhile.
    width = max(width, min(_LEAST_WIDTH, _TALL_BATCH_CELLS // max(rows, 8 * cells_per_column, 1)))
    # The compiled loops take up to sixteen columns at a time.
    return min(width // 16 * 16 or 16, 8192)


@dataclass(frozen=True, eq=False)
class RepeatedRows:
    """A `ColumnSource` whose rows are these `rows` of another."""

    source: ColumnSource
    rows: Indices

    @property
    def width(self) -> int:
        return self.source.width

    @property
    def is_local(self) -> bool:
        return self.source.is_local

    def take(self, columns: Indices) -> Array:
        return self.source.take(columns)[self.rows]

    block = take

    def scan(self, work: Work, step: int, kept: Any, progress: Progress) -> tuple[Array, Any]:
        return self.source.scan(partial(_on_rows, work, self.rows), step, kept, progress)

    def in_turn(self, turn: Turn, step: int, carried: Any, kept: Any) -> tuple[Any, Any]:
        return self.source.in_turn(partial(_turn_on_rows, turn, self.rows), step, carried, kept)


@dataclass(frozen=True, eq=False)
class Matrix:
    """A `ColumnSource` for a small array that is held in memory."""

    values: Array
    is_local = True

    @property
    def width(self) -> int:
        return int(self.values.shape[1])

    def take(self, columns: Indices) -> Array:
        return self.values[:, columns]

    block = take

    def scan(self, work: Work, step: int, kept: Any, progress: Progress) -> tuple[Array, Any]:
        starts = range(0, self.width, step)
        pairs = zip(starts, kept or [None] * len(starts), strict=True)
        found = [work(self.values[:, start : start + step], cache) for start, cache in pairs]
        progress.advance(self.width)
        return np.hstack([scores for scores, _ in found]), [cache for _, cache in found]

    def in_turn(self, turn: Turn, step: int, carried: Any, kept: Any) -> tuple[Any, Any]:
        return take_turns(lambda at: self.values[:, at], self.width, turn, step, carried, kept)


def take_turns(
    read: Callable[[slice], Batch],
    width: int,
    turn: Turn,
    step: int,
    carried: Any,
    kept: Any,
    first: int = 0,
) -> tuple[Any, list[Any]]:
    """Implement `ColumnSource.in_turn` for `width` columns that are numbered from `first`."""
    starts = range(0, width, step)
    caches = []
    for start, cache in zip(starts, kept or [None] * len(starts), strict=True):
        carried, cache = turn(
            partial(read, slice(start, start + step)), first + start, carried, cache
        )
        caches.append(cache)
    return carried, caches


def _turn_on_rows(
    turn: Turn, rows: Indices, read: Callable[[], Batch], *rest: Any
) -> tuple[Any, Any]:
    return turn(lambda: take_rows(read(), rows), *rest)


def _on_rows(work: Work, rows: Indices, batch: Batch, kept: Any) -> tuple[Array, Any]:
    return work(take_rows(batch, rows), kept)
