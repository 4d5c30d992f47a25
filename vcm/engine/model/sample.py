"""The rows of a problem: their prior weights and their clusters."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vcm.engine.numerics.arrays import Array, Indices, Mask
from vcm.engine.numerics.chunks import Chunk, chunk_length, row_chunks
from vcm.errors import VCMError


@dataclass(frozen=True, eq=False)
class Sample:
    """The user's positive weights, and cluster codes 0, 1, ... if rows are not independent."""

    prior_weights: Array
    clusters: Indices | None = None

    @property
    def size(self) -> int:
        return len(self.prior_weights)

    @cached_property
    def units(self) -> int:
        """The number of independent pieces: clusters, or else rows."""
        return self.size if self.clusters is None else int(self.clusters.max()) + 1

    @property
    def codes(self) -> Indices:
        """The unit that each row belongs to."""
        return np.arange(self.size) if self.clusters is None else self.clusters

    def random_half(self, generator: np.random.Generator) -> Mask:
        """The rows of half the units."""
        if self.units < 4:
            raise VCMError(f'inference="split" cannot halve {self.units} rows or clusters.')
        return (generator.permutation(self.units) < self.units // 2)[self.codes]

    def with_random_signs(self, values: Array, generator: np.random.Generator) -> Array:
        """One sign for each unit."""
        return values * generator.choice([-1.0, 1.0], self.units)[self.codes]

    def totals(self, values: Array) -> Array:
        """Sums of (n, k) values within each unit."""
        return np.column_stack([np.bincount(self.codes, column) for column in values.T])

    def chunks(self, width: int) -> Iterator[Chunk]:
        """Every row once, never splitting a cluster."""
        if self.clusters is None:
            yield from map(Chunk, row_chunks(self.size, width))
            return
        sizes = np.bincount(self.clusters)[self.clusters]
        order = np.lexsort((self.clusters, sizes))
        distinct, starts = np.unique(sizes[order], return_index=True)
        for size, rows in zip(distinct, np.split(order, starts[1:]), strict=True):
            length = max(chunk_length(width) // size, 1) * size
            for start in range(0, len(rows), length):
                yield Chunk(rows[start : start + length], int(size))
