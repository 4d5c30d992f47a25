"""A compiled version of `Units.score_covariances`, for rows or for one way of clustering.

With Q the axis's functions, a column x has the design ``d = x Q - B C``, where C holds the overlaps
of ``x Q`` with the base model's columns B. Each row of d is formed once, in registers, and its
products with the residuals are summed unit by unit.
"""

from typing import Any, NamedTuple

import numpy as np

from vcm.engine.numerics.arrays import Array, Indices
from vcm.engine.numerics.compiling.flow import Variable, loop
from vcm.engine.numerics.compiling.kernels import kernel, work_array
from vcm.engine.numerics.compiling.values import LANES, Memory, Value, minimum, splat
from vcm.engine.screening.batches import Batch
from vcm.engine.screening.kernels.panels import Panels, padded, panels_of, tiles
from vcm.engine.screening.kernels.products import clear, group_sizes, groups, in_registers
from vcm.engine.screening.moments import Geometry

# The scores of so many units fit in the first-level cache.
_UNITS = 16


class _Rows(NamedTuple):
    """The rows in the `order` of their `units`, which lie between the `bounds`.

    `functions` and `base` are multiplied by the rows' inflations, which `deflations` undo. The base
    has `width` columns.
    """

    order: Any
    units: Any
    bounds: Any
    functions: Any
    base: Any
    width: Any
    residual: Any
    deflations: Any


class CompiledScoreCovariances:
    """Computes the robust score covariances of batches of columns, against a whitened `residual`.

    `inflations` holds the factor for each row's score, and `clusters` holds each row's unit.
    """

    def __init__(
        self, geometry: Geometry, residual: Array, inflations: Array, clusters: Indices
    ) -> None:
        order = np.argsort(clusters, kind="stable")
        functions = geometry.functions
        base = np.hstack([functions, geometry.extras]) if geometry.has_intercept else geometry.base
        bounds = np.append(0, np.cumsum(np.bincount(clusters)))
        self._size = functions.shape[1]
        self._rows = _Rows(
            order,
            len(bounds) - 1,
            bounds,
            np.ascontiguousarray((functions * inflations[:, None])[order]),
            np.ascontiguousarray((base * inflations[:, None])[order]),
            base.shape[1],
            residual[order],
            1 / inflations[order],
        )

    def room_for_overlaps(self, count: int) -> Array:
        return work_array(-(-count // LANES), self._size, self._rows.width, LANES)

    def __call__(
        self, batch: Batch, shifts: Array | None, overlaps: Array, fits: Array
    ) -> tuple[Array, Array, Array]:
        """Return the three fields of `ScoreCovariances`, with the matrices in the coordinates of d.

        The two matrices have shape (k, L, L), and the slope's variance has shape (k,). `fits` has
        four rows: the constant's coefficient, the slope's effect, and the two coefficients that
        make the slope's orthonormal column from the first two columns of d.
        """
        count = batch.shape[1]
        size = self._size
        # Products are taken two by two, so an odd number of functions gets a spare one of zeros.
        even = size + size % 2
        products = np.zeros((len(overlaps), 2, even, even, LANES))
        lines = np.zeros((len(overlaps), LANES))
        fits = padded(fits).reshape(len(fits), -1, LANES).swapaxes(0, 1).copy()
        room = work_array(size, LANES), work_array(_UNITS, 2, even, LANES)
        for start, panels in panels_of(batch, shifts, len(overlaps) * LANES):
            own = (one[start // LANES :] for one in (overlaps, fits, products, lines))
            _sum_score_products(panels, self._rows, *own, *room, size=size)
        lower = products[:, :, :size, :size].transpose(1, 0, 4, 2, 3).reshape(2, -1, size, size)
        null, fitted = (np.tril(lower) + np.tril(lower, -1).swapaxes(2, 3))[:, :count]
        return null, fitted, lines.ravel()[:count]


@kernel
def _sum_score_products(
    panels: Panels,
    rows: _Rows,
    overlaps: Memory,
    fits: Memory,
    products: Memory,
    lines: Memory,
    design: Memory,
    scores: Memory,
    *,
    size: int,
) -> None:
    even = size + size % 2
    for tile in tiles(panels, 1):
        own_overlaps = overlaps.after(tile.first * size * rows.width * LANES)
        own_fits = fits.after(tile.first * 4 * LANES)
        line_variance = Variable(splat(0.0))
        for start in loop(0, rows.units, _UNITS):
            units = minimum(rows.units - start, _UNITS)
            clear(scores, units * 2 * even)
            for unit in loop(units):
                own_scores = scores.after(unit * 2 * even * LANES)
                line_score = Variable(splat(0.0))
                for row in loop(rows.bounds[start + unit], rows.bounds[start + unit + 1]):
                    tile.memory.prefetch(rows.order[row] * tile.step + 2 * LANES)
                    values = tile.row(0, rows.order[row])
                    _write_design(values, rows, row, own_overlaps, design, size)
                    line_score.value += _add_scores(design, rows, row, own_fits, own_scores, size)
                line_variance.value += line_score.value * line_score.value
            for which in loop(2):
                target = products.after((tile.first * 2 + which) * even * even * LANES)
                _add_products(scores.after(which * even * LANES), units, target, even)
        lines[tile.first * LANES] = line_variance.value


def _write_design(
    values: Value, rows: _Rows, row: Value, overlaps: Memory, design: Memory, size: int
) -> None:
    """Compute one row of the design d, in every lane."""
    sizes = group_sizes(size)
    for _, first, count in groups(sizes, sizes):
        functions = rows.functions.after(row * size + first)
        entries = [Variable(values * functions[at]) for at in range(count)]
        for other in loop(rows.width):
            base = rows.base[row * rows.width + other]
            for at, entry in enumerate(entries):
                entry.value -= base * overlaps.vector(((first + at) * rows.width + other) * LANES)
        for at, entry in enumerate(entries):
            design[(first + at) * LANES] = entry.value


def _add_scores(
    design: Memory, rows: _Rows, row: Value, fits: Memory, scores: Memory, size: int
) -> Any:
    """Add one row's scores under the null and the constant model, and return its slope's score."""
    constant, slope, *to_line = (fits.vector(at * LANES) for at in range(4))
    null = rows.residual[row]
    fitted = null - design.vector() * rows.deflations[row] * constant
    second = (size + size % 2) * LANES
    for at in loop(0, size * LANES, LANES):
        scores[at] = scores.vector(at) + design.vector(at) * null
        scores[second + at] = scores.vector(second + at) + design.vector(at) * fitted
    line = sum(design.vector(at * LANES) * to_line[at] for at in range(min(size, 2)))
    return line * (fitted - line * rows.deflations[row] * slope)


def _add_products(scores: Memory, units: Value, products: Memory, even: int) -> None:
    """Add the outer products of the units' scores to the lower triangle of `products`."""
    for row in loop(0, even, 2):
        for column in loop(0, row + 1, 2):
            corner = products.after((row * even + column) * LANES)
            with (
                in_registers(corner, 2) as upper,
                in_registers(corner.after(even * LANES), 2) as lower,
            ):
                for unit in loop(units):
                    own = scores.after(unit * 2 * even * LANES)
                    for down, sums in enumerate((upper, lower)):
                        for across, one in enumerate(sums):
                            left = own.vector((row + down) * LANES)
                            one.value += left * own.vector((column + across) * LANES)
