"""A dense batch as the compiled loops read it: eight columns at a time, which form a panel."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vcm.engine.numerics.arrays import Array
from vcm.engine.numerics.compiling.flow import loop
from vcm.engine.numerics.compiling.kernels import as_compiled_type
from vcm.engine.numerics.compiling.values import LANES, Memory, Value, minimum, transposed, where
from vcm.engine.screening.batches import MISSING_CALL, Batch, Calls

# Columns that are stored one after another are transposed this many panels at a time.
_TURNED_PANELS = 4


def padded(matrix: NDArray[Any], multiple: int = LANES) -> NDArray[Any]:
    """Pad the last axis with zeros, so that its length is a multiple of `multiple`."""
    if (short := -matrix.shape[-1] % multiple) == 0:
        return matrix
    return np.concatenate([matrix, np.zeros((*matrix.shape[:-1], short), matrix.dtype)], axis=-1)


class Panels(NamedTuple):
    """A number (`count`) of whole panels of a dense batch, as an argument of a kernel.

    If `turned` is None, they are stored by rows, which are `step` apart in `memory`. Otherwise the
    columns are `step` apart, and `turned` is a work array for a few transposed panels. `shifts` are
    subtracted from the columns, and `fillings` replace missing calls. Either may be None.
    """

    memory: Any
    step: Any
    rows: Any
    count: Any
    turned: Any
    shifts: Any
    fillings: Any


def panels_of(batch: Batch, shifts: Array | None, most: int) -> Iterator[tuple[int, Panels]]:
    """Split a dense batch into runs of at most `most` columns, and yield each one's first column.

    A last panel that the batch does not fill is copied, and padded with zeros.
    """
    fillings = padded(batch.fillings) if isinstance(batch, Calls) else None
    values = as_compiled_type(batch.values if isinstance(batch, Calls) else batch)
    shifts = None if shifts is None else padded(shifts)
    rows, count = values.shape
    size = values.itemsize
    is_regular = min(values.strides) > 0 and not any(step % size for step in values.strides)
    by_columns = is_regular and values.strides[0] == size != values.strides[1] and rows >= LANES
    if not by_columns and not (is_regular and values.strides[1] == size):
        values = values.copy()
    turned = np.empty((rows, _TURNED_PANELS * LANES), values.dtype) if by_columns else None
    whole = count // LANES * LANES
    runs = [(start, values[:, start : min(start + most, whole)]) for start in range(0, whole, most)]
    if whole < count:
        runs.append((whole, padded(values[:, whole:]).copy("F" if by_columns else "C")))
    for start, run in runs:
        length = int(np.dot(np.subtract(run.shape, 1), run.strides)) // size + 1
        memory = np.lib.stride_tricks.as_strided(run, (length,), (size,), writeable=False)
        own = (None if one is None else one[start:].astype(float) for one in (shifts, fillings))
        step = run.strides[1 if by_columns else 0] // size
        yield start, Panels(memory, step, rows, run.shape[1] // LANES, turned, *own)


class Tile:
    """A `count` of panels in row-major order, inside a kernel. They begin at the panel `first`."""

    def __init__(self, panels: Panels, first: Value, count: Value) -> None:
        self.first = first
        self.count = count
        self._panels = panels
        self._column = first * LANES
        if panels.turned is None:
            self.memory, self.step = panels.memory.after(self._column), panels.step
        else:
            self.memory, self.step = panels.turned, _TURNED_PANELS * LANES
            columns = panels.memory.after(self._column * panels.step)
            transpose(columns, panels.step, count * LANES, panels.rows, self.memory, self.step)

    def row(self, panel: Value | int, row: Value) -> Value:
        """Read one row of a panel as floats, with missing calls imputed and shifts subtracted."""
        panels = self._panels
        column = self._column + panel * LANES
        values = self.memory.after(panel * LANES).vector(row * self.step).astype(np.float64)
        if panels.fillings is not None:
            is_missing = values.equals(float(MISSING_CALL))
            values = where(is_missing, panels.fillings.vector(column), values)
        return values if panels.shifts is None else values - panels.shifts.vector(column)


def tiles(panels: Panels, most: int) -> Iterator[Tile]:
    """Loop over the panels inside a kernel, taking at most `most` at a time."""
    most = most if panels.turned is None else min(most, _TURNED_PANELS)
    for first in loop(0, panels.count, most):
        yield Tile(panels, first, minimum(panels.count - first, most))


def transpose(
    source: Memory,
    step: Any,
    lines: Value,
    length: Value,
    target: Memory,
    target_step: Any,
    block: int = LANES,
) -> None:
    """Transpose a matrix inside a kernel, a square of `block` x `block` numbers at a time.

    The `source` has a number of `lines` of this `length`, which are `step` apart. Neither size may
    be less than `block`. The last squares overlap their neighbours, so as to stay within bounds.
    """
    for down in loop(0, lines, block):
        line = minimum(down, lines - block)
        for across in loop(0, length, block):
            place = minimum(across, length - block)
            corner = source.after(line * step + place)
            square = transposed([corner.vector(one * step, block) for one in range(block)])
            for one, vector in enumerate(square):
                target[(place + one) * target_step + line] = vector
