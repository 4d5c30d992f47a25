"""A compiled version of the column sums in `alleles`."""

import numpy as np

from vcm.engine.numerics.arrays import Array
from vcm.engine.numerics.compiling.flow import loop
from vcm.engine.numerics.compiling.kernels import kernel
from vcm.engine.numerics.compiling.values import LANES, Memory, maximum, minimum
from vcm.engine.screening.batches import Batch
from vcm.engine.screening.kernels.panels import Panels, panels_of, tiles
from vcm.engine.screening.kernels.products import in_registers

# Rows that lie far apart in memory are read so many at a time, across this many panels.
_ROWS = 32
_PANELS = 64
_STARTS = (0.0, 0.0, 0.0, np.inf, -np.inf)


def power_sums(batch: Batch) -> Array:
    """Return each column's sums of x, x^2 and x^3, and its lowest and highest x."""
    count = batch.shape[1]
    sums = np.tile(np.array(_STARTS)[:, None], (-(-count // LANES), 1, LANES))
    for start, panels in panels_of(batch, None, len(sums) * LANES):
        _add_powers(panels, sums[start // LANES :])
    return sums.swapaxes(0, 1).reshape(len(_STARTS), -1)[:, :count]


@kernel
def _add_powers(panels: Panels, sums: Memory) -> None:
    for tile in tiles(panels, _PANELS):
        for start in loop(0, panels.rows, _ROWS):
            for panel in loop(tile.count):
                own = sums.after((tile.first + panel) * len(_STARTS) * LANES)
                with in_registers(own, len(_STARTS)) as (totals, squares, cubes, lowest, highest):
                    for row in loop(start, minimum(start + _ROWS, panels.rows)):
                        values = tile.row(panel, row)
                        squared = values * values
                        totals.value += values
                        squares.value += squared
                        cubes.value += squared * values
                        lowest.value = minimum(lowest.value, values)
                        highest.value = maximum(highest.value, values)
