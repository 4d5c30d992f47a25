"""Marginal utilities of a batch of columns, by matrix products alone.

With Q the weighted orthonormal functions of an axis, a column x adds ``b' G^-1 b`` to the
explained sum of squares, where ``b = Q'(x r)`` and G is the Gram matrix of ``x Q`` outside the
base. G does not involve the residual r, so its inverse root is kept for later passes.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vcm.engine.model.whitening import Whitener
from vcm.engine.numerics.arrays import Array, Indices
from vcm.engine.numerics.linalg import (
    RANK_TOLERANCE,
    ROUNDING,
    inverse_cholesky,
    nested_orthonormaliser,
)
from vcm.engine.screening.column_source import Batch
from vcm.engine.screening.moments import Geometry, far_shifts, shifted_product
from vcm.engine.screening.significance import Tester

# Forming G loses this factor in precision at most; worse columns go through a QR decomposition.
_WORST_CONDITION = 1e6
_UNEVEN = 3.0
_EXACT_CELLS = 500_000


@dataclass(frozen=True, eq=False)
class Factors:
    """Inverse roots (L, L, k) of each column's G, and shifts (k,) if any column needs one."""

    roots: Array
    shifts: Array | None


class Scorer:
    """Scores batches against some residuals; an instance of `Work`.

    Parameters
    ----------
    residuals : ndarray of shape (n, r)
        Orthogonal to the base.
    prices : ndarray of shape (L,)
        Charged for using the first 1, 2, ... functions. A column's score is its best gain in
        the explained sum of squares less the price.
    keep : bool
        Whether to return the factors for another pass.
    whitener : Whitener or None
        If rows are dependent. The base and the residuals are then already whitened.
    tester : Tester or None
        Its statistics, for the first residual, then come before the scores.
    """

    def __init__(
        self,
        geometry: Geometry,
        residuals: Array,
        prices: Array,
        keep: bool,
        whitener: Whitener | None,
        tester: Tester | None = None,
    ) -> None:
        self.geometry, self.residuals, self.prices, self.keep = geometry, residuals, prices, keep
        self.whitener, self.tester = whitener, tester

    @cached_property
    def _multipliers(self) -> list[Array]:
        return self.geometry.multipliers(np.hstack([self.residuals, self.geometry.extras]))

    @cached_property
    def _residual_products(self) -> Array:
        residuals = (
            self.residuals if self.whitener is None else self.whitener.transposed(self.residuals)
        )
        products = residuals.T[:, None, :] * self.geometry.functions.T
        return np.ascontiguousarray(products.reshape(-1, len(self.residuals)))

    def __call__(self, batch: Batch, factors: Factors | None) -> tuple[Array, Factors | None]:
        if factors is None and self.whitener is None:
            sums, factors = self._first_pass(batch)
        else:
            factors = factors or self._whitened_factors(batch)
            sums = shifted_product(self._residual_products, batch, factors.shifts)
        sums = sums.reshape(-1, len(self.prices), batch.shape[1])
        effects = np.einsum("abk,rbk->rak", factors.roots, sums)
        scores = priced_gains(effects, self.prices)
        if self.tester is not None:
            scores = np.vstack([self._tested(self.tester, batch, factors, effects[0]), scores])
        return scores, factors if self.keep else None

    def _tested(self, tester: Tester, batch: Batch, factors: Factors, effects: Array) -> Array:
        roots, functions = factors.roots, self.geometry.unweighted.T

        def designs(columns: Indices) -> Array:
            values = batch[:, columns].T - (
                0.0 if factors.shifts is None else factors.shifts[columns, None]
            )
            return np.asarray(roots[:, :, columns].transpose(2, 0, 1) @ functions * values[:, None])

        # A column that is spread evenly over the rows has a root near a multiple of the identity.
        lengths = np.einsum("abk,abk->ak", roots, roots)
        is_uneven = lengths.max(axis=0) > _UNEVEN * lengths[0]
        return tester.statistics(effects * np.sqrt(len(batch)), lengths > 0, is_uneven, designs)

    def _first_pass(self, batch: Batch) -> tuple[Array, Factors]:
        geometry, count = self.geometry, batch.shape[1]
        size = geometry.functions.shape[1]
        shifts = far_shifts(batch) if geometry.has_intercept else np.zeros(count)
        needed = shifts if shifts.any() else None
        with np.errstate(all="ignore"):  # columns that overflow or are singular are redone below
            gram, levels, crossed = geometry.sums(batch, needed, self._multipliers)
            sums, extras = np.split(crossed, [self.residuals.shape[1]])
            spreads, total = np.sqrt(gram[0, 0]), np.einsum("aak->k", gram)
            overlaps = [levels] if geometry.has_intercept else []
            if len(extras):
                overlaps.append(extras)
            for overlap in overlaps:
                for row in range(size):
                    gram[row, : row + 1] -= np.einsum(
                        "ek,ebk->bk", overlap[:, row], overlap[:, : row + 1]
                    )
            roots = inverse_cholesky(gram)
            condition = np.einsum("abk,abk->k", roots, roots) * total / size
        trusted = (condition < _WORST_CONDITION) & (spreads > 1e3 * ROUNDING * np.abs(shifts))
        self._redo(roots, batch, np.flatnonzero(~trusted), shifts)
        return sums, Factors(roots, needed)

    def _whitened_factors(self, batch: Batch) -> Factors:
        """Whitening mixes the rows, so no sum can be taken an interval at a time."""
        size, count = self.geometry.functions.shape[1], batch.shape[1]
        shifts = far_shifts(batch) if self.geometry.has_intercept else np.zeros(count)
        roots = np.zeros((size, size, count))
        self._redo(roots, batch, np.arange(count), shifts)
        return Factors(roots, shifts if shifts.any() else None)

    def _redo(self, roots: Array, batch: Batch, columns: Indices, shifts: Array) -> None:
        """Find the roots of these columns by QR, a few at a time."""
        step = max(_EXACT_CELLS // (len(batch) * len(roots)), 1)
        for some in (columns[start : start + step] for start in range(0, len(columns), step)):
            roots[:, :, some] = self._exact_roots(batch, some, shifts)

    def _exact_roots(self, batch: Batch, columns: Indices, shifts: Array) -> Array:
        functions, base = self.geometry.functions, self.geometry.base
        centred = batch[:, columns].T - shifts[columns, None]
        peaks = np.abs(centred).max(axis=1)
        live = peaks > ROUNDING * np.abs(shifts[columns])
        size = functions.shape[1]
        designs = (centred[live] / peaks[live, None])[:, None, :] * functions.T
        floors = RANK_TOLERANCE * np.linalg.norm(designs[:, 0], axis=1)
        flat = designs.reshape(-1, len(functions))
        if self.whitener is not None and flat.size:
            flat = self.whitener(flat.T).T
        flat -= flat @ base @ base.T
        roots = np.zeros((len(columns), size, size))
        transforms = nested_orthonormaliser(flat.reshape(designs.shape).transpose(0, 2, 1), floors)
        roots[live] = transforms / peaks[live, None, None]
        return roots.transpose(2, 1, 0)


def priced_gains(effects: Array, prices: Array) -> Array:
    """The best cumulative sum of squares along axis 1, less its price."""
    gains = effects**2
    best = gains[:, 0] - prices[0]
    for function in range(1, len(prices)):
        gains[:, function] += gains[:, function - 1]
        if np.isfinite(prices[function]):
            np.maximum(best, gains[:, function] - prices[function], out=best)
    return best
