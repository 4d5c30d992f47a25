"""Sums over rows of some multipliers times a batch's columns, and times their squares.

The sums have the shape (panels, intervals, multipliers, 8). The last few multipliers are those of
the squares.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from vcm.engine.numerics.arrays import Array, Indices
from vcm.engine.numerics.compiling.flow import loop
from vcm.engine.numerics.compiling.kernels import kernel, work_array
from vcm.engine.numerics.compiling.values import LANES, Memory, Value, minimum, where
from vcm.engine.screening.batches import Batch, is_sparse
from vcm.engine.screening.kernels.panels import Panels, Tile, panels_of, tiles
from vcm.engine.screening.kernels.products import clear, group_sizes, groups, in_registers

# These values are our own. Judge a change to one by tests/benchmarks/speed.py.

# A piece of a tile, the next such piece, and the tile's sums must fit in the second-level cache.
_PIECE_ROWS = 32
_TILE_PANELS = 32
# The sums of one call of a kernel are at most about this many numbers.
_SUMS_CELLS = 1_000_000


class _Pieces(NamedTuple):
    """The `rows` in the order of their pieces, each with its `multipliers`.

    There are `count` pieces, which lie between the `bounds`, and in these knot `intervals`.
    """

    rows: Any
    multipliers: Any
    count: Any
    bounds: Any
    intervals: Any


class RowSums:
    """A function that computes the sums of a batch, for fixed rows and multipliers.

    Each of the `parts` holds a knot interval, some of its rows, and a (rows, multipliers) array.
    The last `squared` multipliers apply to the squares of the columns.
    """

    def __init__(
        self, parts: Sequence[tuple[int, Indices, Array]], intervals: int, squared: int
    ) -> None:
        pieces = [
            (interval, rows[some], multipliers[some])
            for interval, rows, multipliers in parts
            for some in np.array_split(np.arange(len(rows)), -(-len(rows) // _PIECE_ROWS))
        ]
        pieces.sort(key=lambda piece: piece[1][0])  # Neighbouring rows share pages of memory.
        owners, rows, multipliers = zip(*pieces, strict=True)
        counts = list(map(len, rows))
        order = np.concatenate(rows)
        stacked = np.ascontiguousarray(np.vstack(multipliers))
        self._pieces = _Pieces(
            order, stacked, len(pieces), np.cumsum([0, *counts]), np.array(owners)
        )
        self._places = np.argsort(order)
        self._intervals = np.repeat(owners, counts)[self._places]
        self.shape = (intervals, stacked.shape[1])
        self._layout = {"intervals": intervals, "width": stacked.shape[1], "squared": squared}

    def __call__(self, batch: Batch, shifts: Array | None) -> Iterator[tuple[int, Array]]:
        """Yield the first column of each run of panels, and its sums, which the next overwrites."""
        count = batch.shape[1]
        most = min(max(_SUMS_CELLS // math.prod(self.shape) // LANES, 4), -(-count // LANES))
        sums = work_array(most, *self.shape, LANES)
        if not is_sparse(batch):
            room = work_array(_PIECE_ROWS, LANES)
            for start, panels in panels_of(batch, shifts, most * LANES):
                _dense_sums(panels, self._pieces, room, sums, **self._layout)
                yield start, sums[: panels.count]
            return
        pointers, rows = (one.astype(np.intp) for one in (batch.indptr, batch.indices))
        columns = _SparseColumns(
            self._places[rows], self._intervals[rows], batch.data.astype(np.float64)
        )
        room = work_array(*self.shape)
        for start in range(0, count, most * LANES):
            own = pointers[start : start + most * LANES + 1]
            sums.fill(0.0)
            multipliers = self._pieces.multipliers
            _sparse_sums(own, len(own) - 1, columns, multipliers, room, sums, **self._layout)
            yield start, sums[: -(-(len(own) - 1) // LANES)]


@kernel
def _dense_sums(
    panels: Panels,
    pieces: _Pieces,
    room: Memory,
    sums: Memory,
    *,
    intervals: int,
    width: int,
    squared: int,
) -> None:
    """Write the sums of dense panels. `room` holds one piece of one panel, converted to floats."""
    sizes = group_sizes(width)
    # A group's kind says whether it is the first, and how many of its sums are of the squares.
    kinds = [
        (at == 0, int(np.clip(end - (width - squared), 0, sizes[at])))
        for at, end in enumerate(np.cumsum(sizes))
    ]
    for tile in tiles(panels, _TILE_PANELS):
        of_tile = sums.after(tile.first * intervals * width * LANES)
        clear(of_tile, tile.count * intervals * width)
        for piece in loop(pieces.count):
            start, stop = pieces.bounds[piece], pieces.bounds[piece + 1]
            for panel in loop(tile.count):
                target = of_tile.after(
                    (panel * intervals + pieces.intervals[piece]) * width * LANES
                )
                for (is_first, of_squares), first, size in groups(kinds, sizes):
                    done = (panel * width + first) * (_PIECE_ROWS * LANES) // width
                    ahead = _memory_ahead(panels, tile, pieces.rows, start, stop, done)
                    with in_registers(target.after(first * LANES), size) as totals:
                        for step in loop(stop - start):
                            ahead.prefetch(step * -(-LANES * size // width))
                            if is_first:
                                room[step * LANES] = tile.row(panel, pieces.rows[start + step])
                            values = room.vector(step * LANES)
                            own = pieces.multipliers.after((start + step) * width + first)
                            for at, total in enumerate(totals):
                                if at == size - of_squares:
                                    values = values * values
                                total.value += own[at] * values


def _memory_ahead(
    panels: Panels, tile: Tile, rows: Memory, start: Value, stop: Value, done: Value
) -> Memory:
    """Return the memory to prefetch, once `done` numbers of a piece of a tile have been summed.

    Memory is read fastest in the order in which it is stored, which is not the order of the sums.
    So while one block is summed, the next is fetched line by line, at the same pace. That is the
    next piece if the matrix is stored by rows, and otherwise the next tile.
    """
    length = tile.count * LANES
    memory: Memory = panels.memory
    if panels.turned is not None:
        done = start * length + done * (stop - start) // _PIECE_ROWS
        column = tile.first * LANES + length + done // panels.rows
        return memory.after(column * panels.step + done % panels.rows)
    place = stop + done // length
    is_in_next_tile = place >= panels.rows
    place = minimum(where(is_in_next_tile, place - panels.rows, place), panels.rows - 1)
    column = tile.first * LANES + where(is_in_next_tile, length, 0) + done % length
    return memory.after(rows[place] * panels.step + column)


class _SparseColumns(NamedTuple):
    """The non-zero `values`, with the place of each one's multipliers, and its knot interval."""

    places: Any
    intervals: Any
    values: Any


@kernel
def _sparse_sums(
    pointers: Memory,
    count: Value,
    columns: _SparseColumns,
    multipliers: Memory,
    room: Memory,
    sums: Memory,
    *,
    intervals: int,
    width: int,
    squared: int,
) -> None:
    """Write the sums of `count` sparse columns, whose entries begin at the `pointers`."""
    for column in loop(count):
        for at in loop(intervals * width):
            room[at] = 0.0
        for entry in loop(pointers[column], pointers[column + 1]):
            value = columns.values[entry]
            own = multipliers.after(columns.places[entry] * width)
            totals = room.after(columns.intervals[entry] * width)
            for start, stop, factor in (
                (0, width - squared, value),
                (width - squared, width, value * value),
            ):
                whole = stop - (stop - start) % LANES
                for at in loop(start, whole, LANES):
                    totals[at] = totals.vector(at) + own.vector(at) * factor
                if (rest := stop - whole) > 0:
                    totals[whole] = totals.vector(whole, rest) + own.vector(whole, rest) * factor
        target = sums.after(column // LANES * intervals * width * LANES + column % LANES)
        for at in loop(intervals * width):
            target[at * LANES] = room[at]
