"""Marginal utilities of a block of columns, by matrix products alone.

With Q the weighted orthonormal functions of an axis, a column x adds ``b' G^-1 b`` to the
explained sum of squares, where ``b = Q'(x r)`` and G is the Gram matrix of ``x Q`` outside the
base. G follows from products of x and x^2 with pairwise products of B-splines, of which few
overlap. It does not involve the residual r, so its inverse root is kept for later passes.
"""

from dataclasses import dataclass

import numpy as np

from vcm.engine.linalg import (
    RANK_TOLERANCE,
    ROUNDING,
    Array,
    Indices,
    nested_whitener,
    project_out,
    span,
)
from vcm.engine.problem import Frame
from vcm.engine.sources import Block

_TILE_CELLS = 100_000
# Forming G loses this factor in precision at most; worse columns go through a QR decomposition.
_WORST_CONDITION = 1e6
# Columns further from zero than this many spreads are shifted on every pass, not just the first.
_FAR = 1e3
_EXACT_CELLS = 1_000_000


@dataclass(frozen=True, eq=False)
class Geometry:
    """What the utilities along one axis need, apart from the columns and the residuals.

    Attributes
    ----------
    functions : ndarray of shape (n, L)
        Q, orthonormal with the weights included.
    base : ndarray of shape (n, k)
        Orthonormal columns that are projected out.
    products : ndarray of shape (m, n)
        Weighted products of the pairs of B-splines that overlap.
    to_ordered : ndarray of shape (L * L, m)
        Turns sums over `products` into sums over the products of the columns of Q.
    crossed : ndarray of shape (e * L, n)
        Products of Q with the part of the base that Q does not span.
    """

    functions: Array
    base: Array
    products: Array
    to_ordered: Array
    crossed: Array
    has_intercept: bool

    @classmethod
    def of(cls, frame: Frame, roots: Array, base: Array) -> "Geometry":
        size, scale = frame.basis.size, roots[:, None] / np.sqrt(len(roots))
        splines, functions = (frame.splines * scale).T, frame.functions * scale
        first, second = np.triu_indices(size)
        overlapping = second - first <= frame.basis.degree
        first, second = first[overlapping], second[overlapping]
        pairs = np.einsum("ma,mb->abm", frame.ordering[first], frame.ordering[second])
        pairs += pairs.transpose(1, 0, 2) * (first != second)
        rest = span(project_out(functions, base), 0.5) if frame.has_intercept else base
        crossed = (rest.T[:, None, :] * functions.T).reshape(-1, len(roots))
        products = splines[first] * splines[second]
        return cls(
            functions, base, products, pairs.reshape(size * size, -1), crossed, frame.has_intercept
        )

    @property
    def cells_per_column(self) -> int:
        return len(self.to_ordered) + len(self.crossed)


@dataclass(frozen=True, eq=False)
class Factors:
    """Inverse roots (L, L, k) of each column's G, and shifts (k,) if any column needs one."""

    roots: Array
    shifts: Array | None


class Scorer:
    """Scores blocks against some residuals; an instance of `vcm.engine.sources.Work`.

    Parameters
    ----------
    residuals : ndarray of shape (n, r)
        Orthogonal to the base.
    prices : ndarray of shape (L,)
        Charged for using the first 1, 2, ... functions. A column's score is its best gain in
        the explained sum of squares less the price.
    keep : bool
        Whether to return the factors for another pass.
    """

    def __init__(self, geometry: Geometry, residuals: Array, prices: Array, keep: bool) -> None:
        self.geometry, self.prices, self.keep = geometry, prices, keep
        pulls = residuals.T[:, None, :] * geometry.functions.T
        self.pulls = np.ascontiguousarray(pulls.reshape(-1, len(residuals)))

    def __call__(self, block: Block, factors: Factors | None) -> tuple[Array, Factors | None]:
        if factors is None:
            sums, factors = self._first_pass(block)
        else:
            sums = _tiled_products(block, factors.shifts, [self.pulls])[0]
        size = len(self.prices)
        effects = np.einsum("abk,rbk->rak", factors.roots, sums.reshape(-1, size, block.shape[1]))
        return priced_gains(effects, self.prices), factors if self.keep else None

    def _first_pass(self, block: Block) -> tuple[Array, Factors]:
        geometry, (rows, count) = self.geometry, block.shape
        size = geometry.functions.shape[1]
        # Any value of the column lies within sqrt(n) spreads of its mean, so it serves as a centre.
        shifts = block[0].astype(np.float64) if geometry.has_intercept else np.zeros(count)
        linear = [self.pulls, geometry.products, geometry.crossed]
        with np.errstate(all="ignore"):  # columns that overflow or are singular are redone below
            sums, levels, crossed, squares = _tiled_products(
                block, shifts, linear, geometry.products
            )
            gram = (geometry.to_ordered @ squares).reshape(size, size, count)
            mean_square, total = gram[0, 0].copy(), np.einsum("aak->k", gram)
            overlaps = [crossed.reshape(-1, size, count)] if len(crossed) else []
            if geometry.has_intercept:
                overlaps.append((geometry.to_ordered @ levels).reshape(size, size, count))
            for overlap in overlaps:
                for row in range(size):
                    gram[row, : row + 1] -= np.einsum(
                        "ek,ebk->bk", overlap[:, row], overlap[:, : row + 1]
                    )
            roots = _inverse_cholesky(gram)
            condition = np.einsum("abk,abk->k", roots, roots) * total / size
            spreads = np.sqrt(mean_square)
        trusted = (condition < _WORST_CONDITION) & (spreads > 1e3 * ROUNDING * np.abs(shifts))
        doubtful = np.flatnonzero(~trusted)
        step = max(_EXACT_CELLS // (rows * size), 1)
        for start in range(0, len(doubtful), step):
            columns = doubtful[start : start + step]
            roots[:, :, columns] = self._exact_roots(block, columns, shifts)
        sensitive = np.flatnonzero(np.abs(shifts) > np.where(trusted, _FAR * spreads, 0))
        return sums, Factors(roots, shifts if roots[:, :, sensitive].any() else None)

    def _exact_roots(self, block: Block, columns: Indices, shifts: Array) -> Array:
        functions, base = self.geometry.functions, self.geometry.base
        centred = block[:, columns].T - shifts[columns, None]
        peaks = np.abs(centred).max(axis=1)
        live = peaks > ROUNDING * np.abs(shifts[columns])
        size = functions.shape[1]
        designs = (centred[live] / peaks[live, None])[:, None, :] * functions.T
        floors = RANK_TOLERANCE * np.linalg.norm(designs[:, 0], axis=1)
        flat = designs.reshape(-1, len(functions))
        flat -= flat @ base @ base.T
        roots = np.zeros((len(columns), size, size))
        whiteners = nested_whitener(flat.reshape(designs.shape).transpose(0, 2, 1), floors)
        roots[live] = whiteners / peaks[live, None, None]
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


def _tiled_products(
    block: Block, shifts: Array | None, linear: list[Array], squared: Array | None = None
) -> list[Array]:
    """``A @ x`` for each A in `linear`, then ``squared @ x**2``, where x is the shifted block.

    The block is converted a cache-sized tile at a time, so memory is read only once.
    """
    rows, count = block.shape
    if shifts is None and squared is None and block.dtype == np.float64:
        return [matrix @ block for matrix in linear]
    matrices = linear if squared is None else [*linear, squared]
    results = [np.zeros((len(matrix), count)) for matrix in matrices]
    width = min(max(_TILE_CELLS // rows, 64), count)
    height = min(_TILE_CELLS // width + 1, rows)
    by_column = abs(block.strides[0]) < abs(block.strides[1])
    buffer = np.empty((height, width), order="F" if by_column else "C")
    for left in range(0, count, width):
        across = slice(left, left + width)
        for top in range(0, rows, height):
            down = slice(top, top + height)
            piece = block[down, across]
            tile = buffer[: piece.shape[0], : piece.shape[1]]
            if shifts is None:
                tile[...] = piece
            else:
                np.subtract(piece, shifts[across], out=tile)
            for index, (matrix, result) in enumerate(zip(matrices, results, strict=True)):
                if index == len(linear):
                    np.square(tile, out=tile)
                if len(matrix):
                    result[:, across] += matrix[:, down] @ tile
    return results


def _inverse_cholesky(gram: Array) -> Array:
    """Lower-triangular T with ``T G T' = I``, for matrices stacked along the last axis.

    Reads the lower triangles only. LAPACK would take one small matrix at a time.
    """
    roots = np.zeros_like(gram)
    for row in range(len(gram)):
        known = roots[:row, :row]
        loads = np.einsum("abk,bk->ak", known, gram[row, :row])
        inverse_pivot = 1 / np.sqrt(gram[row, row] - np.einsum("ak,ak->k", loads, loads))
        roots[row, :row] = np.einsum("ak,abk->bk", loads, known) * -inverse_pivot
        roots[row, row] = inverse_pivot
    return roots
