"""How the engine sees candidate columns, wherever they are kept."""

from collections.abc import Callable
from typing import Any, Protocol

from numpy.typing import NDArray

from vcm.engine.numerics.arrays import Array, Indices

Block = NDArray[Any]
# Takes an (n, k) block of any real dtype and what it returned for that block last time, if
# anything. Returns (r, k) scores and what to keep for next time.
Work = Callable[[Block, Any], tuple[Array, Any]]

_BLOCK_CELLS = 4_000_000


class Progress(Protocol):
    """Counts columns as they are scanned."""

    def expect(self, columns: int) -> None: ...

    def advance(self, columns: int) -> None: ...


class ColumnSource(Protocol):
    """Finite numeric columns that are visited a block at a time."""

    @property
    def width(self) -> int: ...

    def take(self, columns: Indices) -> Array:
        """A few columns, of shape (n, len(columns))."""

    def scan(self, work: Work, step: int, kept: Any, progress: Progress) -> tuple[Array, Any]:
        """Run `work` on blocks of at most `step` columns, beside the data.

        Returns the (r, width) scores, and a token to pass as `kept` next time (at first: None).
        """


def take_rows(block: Block, rows: Indices) -> Block:
    """A copy of some rows, gathered along the block's memory order."""
    return block.T.take(rows, axis=1).T if block.flags.f_contiguous else block[rows]


def block_width(rows: int, cells_per_column: int = 0) -> int:
    """Columns per block: enough to amortise Python's overhead, few enough to bound memory."""
    return min(max(_BLOCK_CELLS // max(rows, 8 * cells_per_column, 1), 8), 8192)
