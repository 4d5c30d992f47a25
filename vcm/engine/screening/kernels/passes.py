"""Arrange the rows and multipliers of a pass for the compiled loops, and run those on a batch."""

import numpy as np

from vcm.engine.numerics.arrays import Array
from vcm.engine.numerics.compiling.kernels import work_array
from vcm.engine.numerics.compiling.values import LANES
from vcm.engine.screening.batches import Batch
from vcm.engine.screening.kernels.factors import Maps, Plan, Results, Room, finish
from vcm.engine.screening.kernels.panels import padded
from vcm.engine.screening.kernels.sums import RowSums
from vcm.engine.screening.moments import Geometry, far_shifts


class CompiledPass:
    """A compiled function that computes a batch's effects, and optionally its inverse roots.

    The first `residuals` columns of the (n, v) `vectors` are the residuals. If `factors` is true,
    the other columns are `Geometry.extras`, and the inverse roots are computed. Otherwise each call
    must supply the roots.
    """

    def __init__(self, geometry: Geometry, vectors: Array, residuals: int, factors: bool) -> None:
        parts = []
        for piece in geometry.pieces:
            multipliers = [piece.functions * one for one in vectors[piece.rows].T]
            multipliers += [piece.products] * (2 if factors else 0)
            parts.append((piece.interval, piece.rows, np.vstack(multipliers).T))
        size, local, intervals = geometry.from_functions.shape
        products = geometry.from_products.shape[1] if factors else 0
        lower = np.ravel_multi_index(np.tril_indices(size), (size, size))
        self._sums = RowSums(parts, intervals, squared=products)
        self._plan = Plan(size, intervals, local, products, geometry.has_intercept)
        self._maps = Maps(
            geometry.from_products[lower].T.copy(),
            geometry.from_functions.T.copy(),
            vectors.shape[1],
            residuals,
        )

    def __call__(
        self,
        batch: Batch,
        shifts: Array | None,
        roots: Array | None = None,
        overlaps: Array | None = None,
    ) -> tuple[Array, Array, Array, Array]:
        """Return the roots, the effects, the roots' squared rows, and G's first entry and trace.

        All but the roots are cut to the batch's width. Any `overlaps` are filled with the products
        of the columns and the base, in the shape (panels, L, base, 8).
        """
        count = batch.shape[1]
        size = self._plan.size
        if roots is None:
            # An odd number of panels keeps a root's entries from competing for a cache line.
            roots = work_array(size, size, (-(-count // LANES) | 1) * LANES)
        roots = np.ascontiguousarray(padded(roots))
        stride = roots.shape[2]
        effects = work_array(self._maps.residuals, size, stride)
        lengths, totals = work_array(size, stride), work_array(2, stride)
        results = Results(roots, effects, lengths, totals, overlaps, stride)
        room = Room.of(size, self._maps.vectors)
        for start, sums in self._sums(batch, shifts):
            finish(sums, start, len(sums), self._maps, room, results, plan=self._plan)
        return roots, effects[..., :count], lengths[:, :count], totals[:, :count]


class CompiledProducts:
    """The compiled version of `moments.products_and_squares`, for a fixed matrix and weights."""

    def __init__(self, matrix: Array, weights: Array) -> None:
        multipliers = np.column_stack([matrix.T, weights])
        self._sums = RowSums([(0, np.arange(len(weights)), multipliers)], 1, squared=1)

    def __call__(self, batch: Batch) -> tuple[Array, Array]:
        count = batch.shape[1]
        shifts = far_shifts(batch)
        found = np.empty((self._sums.shape[1], -(-count // LANES), LANES))
        for start, sums in self._sums(batch, shifts if shifts.any() else None):
            found[:, start // LANES :][:, : len(sums)] = sums[:, 0].swapaxes(0, 1)
        flat = found.reshape(len(found), -1)[:, :count]
        return flat[:-1], flat[-1]
