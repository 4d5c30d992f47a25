"""Products with a kinship matrix K, which is either given or computed from markers.

With Z the m standardised markers, K is ``Z Z' / m``, and it is never formed.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from vcm.engine.numerics.arrays import Array, Indices, reciprocal
from vcm.engine.numerics.threads import thread_map
from vcm.engine.screening.batches import MISSING_CALL, Calls, NotFiniteError, dense
from vcm.engine.screening.column_source import ColumnSource, Progress
from vcm.errors import VCMError

# These values are our own. Judge a change to one by tests/benchmarks/relatives.py.

_CHUNK_CELLS = 16_000_000
_MOST_KEPT_BYTES = 400_000_000
# An allele with a frequency below this is left out, as standardising would give it too much weight.
_RAREST = 0.01

NONE_LEFT_OUT = -1

_Floats = NDArray[np.floating[Any]]


class NoCommonMarkersError(VCMError):
    """Every marker is constant or rare, so the markers say nothing of kinship."""


class Relatedness(Protocol):
    """A kinship matrix K. Its markers may lie in blocks, and a product can leave one block out."""

    def times(self, vectors: Array, left_out: Indices) -> Array:
        """Multiply K by vectors of shape (n, r), each without its block in `left_out`."""

    def by_block(self, vectors: Array) -> tuple[Array, Array]:
        """Return each block's part of ``sum_f U_f' K U_f``, and its share of the markers.

        The `vectors` U have shape (n, f, s).
        """

    @property
    def diagonal(self) -> Array:
        """The diagonal of K, which may be unknown until a product has been computed."""


@dataclass(frozen=True, eq=False)
class GivenKinship:
    """A kinship matrix that the user gave, scaled to a mean diagonal of one. It has no blocks."""

    matrix: Array

    def times(self, vectors: Array, left_out: Indices) -> Array:
        return self.matrix @ vectors

    def by_block(self, vectors: Array) -> tuple[Array, Array]:
        return np.zeros((0, vectors.shape[2], vectors.shape[2])), np.zeros(0)

    @property
    def diagonal(self) -> Array:
        return np.diagonal(self.matrix)


@dataclass(eq=False)
class _Chunk:
    """Some columns of one block. The other fields are filled when the columns are first read."""

    columns: Indices
    block: int
    weights: _Floats | None = None
    squares: Array | None = None
    centred: _Floats | None = None


class MarkerKinship:
    """The kinship matrix implied by some marker `columns` of a source.

    `rows` is the source's number of rows, and `blocks` gives the block of each of its columns.
    Products with many markers are in single precision, unless `precise` is set. Single precision is
    quicker, but its rounding error depends on the order of the rows.
    """

    def __init__(
        self,
        source: ColumnSource,
        rows: int,
        columns: Indices,
        blocks: Indices,
        progress: Progress,
        precise: bool = False,
    ) -> None:
        self._source = source
        self._progress = progress
        self._count = len(columns)
        self._squares = np.zeros(rows)
        self._blocks = int(blocks.max()) + 1
        cells = rows * len(columns)
        self._dtype = np.float64 if precise or cells <= _CHUNK_CELLS else np.float32
        self._keeps = cells * np.dtype(self._dtype).itemsize <= _MOST_KEPT_BYTES
        width = int(np.clip(_CHUNK_CELLS // rows, 32, 1024))
        self._chunks = [
            _Chunk(part, block)
            for block in np.unique(blocks[columns]).tolist()
            for own in [columns[blocks[columns] == block]]
            for part in np.array_split(own, -(-len(own) // width))
        ]

    def _read(self, chunk: _Chunk) -> tuple[_Floats, _Floats]:
        """Return the centred markers, and their inverse variances, or 0 for those left out."""
        values = chunk.centred
        if values is None:
            values = self._centred(chunk)
            chunk.centred = values if self._keeps else None
        assert chunk.weights is not None
        return values, chunk.weights

    def _centred(self, chunk: _Chunk) -> _Floats:
        batch = self._source.block(chunk.columns)
        if isinstance(batch, Calls):
            means = batch.fillings
            values = np.subtract(batch.values, means.astype(self._dtype), dtype=self._dtype)
            if batch.values.min() == MISSING_CALL:
                values[batch.values == MISSING_CALL] = 0.0
        else:
            batch = dense(batch)
            means = batch.mean(axis=0, dtype=np.float64)
            values = (batch - means).astype(self._dtype)
        if chunk.weights is None:
            variances = np.einsum("ij,ij->j", values, values) / len(values)
            if not np.isfinite(variances).all():
                raise NotFiniteError("A column of features has an infinite value.")
            is_allele = (values.min(axis=0) + means > -1e-3) & (values.max(axis=0) + means < 2.001)
            is_rare = is_allele & (np.minimum(means, 2 - means) < 2 * _RAREST)
            chunk.weights = (reciprocal(variances, 1e-12 * means**2) * ~is_rare).astype(self._dtype)
            chunk.squares = np.einsum("ij,ij,j->i", values, values, chunk.weights)
        return values

    def _each(self, work: Callable[[_Chunk], Any]) -> Iterator[tuple[_Chunk, Any]]:
        self._progress.expect(self._count)
        for chunk, found in zip(self._chunks, thread_map(work, self._chunks), strict=True):
            if chunk.squares is not None:
                self._squares = self._squares + chunk.squares
                chunk.squares = None
            self._progress.advance(len(chunk.columns))
            yield chunk, found

    @property
    def _sizes(self) -> Array:
        """How many markers of each block are in use."""
        counts = [
            0 if one.weights is None else int(np.sum(one.weights > 0)) for one in self._chunks
        ]
        return np.bincount([one.block for one in self._chunks], counts, self._blocks).astype(float)

    @property
    def diagonal(self) -> Array:
        return np.asarray(self._squares / self._sizes.sum())

    def times(self, vectors: Array, left_out: Indices) -> Array:
        total = np.zeros(vectors.shape)
        for _, part in self._each(partial(self._product, vectors.astype(self._dtype), left_out)):
            total += part
        sizes = self._sizes
        if not sizes.any():
            raise NoCommonMarkersError(
                f"Kinship cannot be estimated from these {self._count:,} columns of features: each "
                "is constant, or counts an allele with a frequency below 1%. Add commoner variants "
                "to features=, or give a kinship matrix as kinship=."
            )
        return total * reciprocal(sizes.sum() - np.append(sizes, 0)[left_out])

    def _product(self, vectors: _Floats, left_out: Indices, chunk: _Chunk) -> _Floats:
        values, weights = self._read(chunk)
        loads = values.T @ vectors * weights[:, None]
        loads[:, left_out == chunk.block] = 0.0
        return values @ loads

    def by_block(self, vectors: Array) -> tuple[Array, Array]:
        products = np.zeros((self._blocks, vectors.shape[2], vectors.shape[2]))
        for chunk, part in self._each(partial(self._gram, vectors.astype(self._dtype))):
            products[chunk.block] += part
        return products / self._sizes.sum(), self._sizes / self._sizes.sum()

    def _gram(self, vectors: _Floats, chunk: _Chunk) -> _Floats:
        values, weights = self._read(chunk)
        loads = values.T @ vectors.reshape(len(values), -1) * np.sqrt(weights)[:, None]
        loads = loads.reshape(-1, vectors.shape[2])
        return np.asarray(loads.T @ loads)
