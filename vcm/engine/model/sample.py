"""The rows of a problem: their prior weights and their clusters."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vcm.engine.model.dependence import is_nested
from vcm.engine.model.survey_design import SurveyDesign
from vcm.engine.numerics.arrays import Array, Indices, Mask
from vcm.engine.numerics.chunks import Chunk, chunk_length, row_chunks
from vcm.errors import VCMError


@dataclass(frozen=True, eq=False)
class Sample:
    """The user's positive weights and, if the rows are clustered, their cluster codes 0, 1, ...

    A *unit* is an independent piece of the sample: a cluster, or else a row. With multiway
    clustering, `ways` holds the codes of each clustering, and `clusters` is the first of them that
    is not nested in another.

    `survey` is set if the weights are a survey's sampling weights. `design_effect` is the factor by
    which such a design inflates the variance of the curves, beyond what the weights imply.
    """

    prior_weights: Array
    clusters: Indices | None = None
    ways: tuple[Indices, ...] = ()
    survey: SurveyDesign | None = None
    design_effect: float = 1.0

    @classmethod
    def clustered(
        cls, prior_weights: Array, ways: Sequence[Indices], survey: SurveyDesign | None = None
    ) -> "Sample":
        """Build a sample from any number of clusterings, each with codes that start at 0."""
        if len(ways) < 2:
            return cls(prior_weights, ways[0] if ways else None, (), survey)
        return cls(prior_weights, _outermost(ways)[0], tuple(ways))

    @property
    def clusterings(self) -> tuple[Indices, ...]:
        """All the clusterings, of which there may be none, one or several."""
        return self.ways or (() if self.clusters is None else (self.clusters,))

    @cached_property
    def crossed_ways(self) -> list[Indices]:
        """The clusterings that are not nested in another; empty unless there are at least two."""
        outer = _outermost(self.ways)
        return outer if len(outer) > 1 else []

    @property
    def fewest_units(self) -> int:
        """The smallest number of clusters among the `crossed_ways`, or else the number of units."""
        return min((int(codes.max()) + 1 for codes in self.crossed_ways), default=self.units)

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

    def take(self, rows: Indices) -> "Sample":
        """Return the sample of these rows, with their clusters renumbered from 0."""
        ways = [np.unique(codes[rows], return_inverse=True)[1] for codes in self.clusterings]
        return Sample.clustered(self.prior_weights[rows], ways, self.survey_of(rows))

    def survey_of(self, rows: Indices | Mask) -> SurveyDesign | None:
        return None if self.survey is None else self.survey.take(rows)

    def random_half(self, order: Indices, generator: np.random.Generator) -> Mask:
        """Mark the rows of a random half of the units, which get their draws in this `order`."""
        if self.units < 4:
            raise VCMError(
                'inference="split" needs at least 4 independent rows or clusters to split in '
                f'half, but the data have {self.units}. Use inference="naive".'
            )
        return (generator.permutation(self.units) < self.units // 2)[self._places(order)]

    def with_random_signs(
        self, values: Array, order: Indices, generator: np.random.Generator
    ) -> Array:
        """Multiply the values by one random sign for each unit, drawn in this `order` of units."""
        return values * generator.choice([-1.0, 1.0], self.units)[self._places(order)]

    def _places(self, order: Indices) -> Indices:
        """Return the position of each row's unit in an order of the units."""
        return np.argsort(order)[self.codes]

    def totals(self, values: Array) -> Array:
        """Sum (n, k) values within each unit."""
        return np.column_stack([np.bincount(self.codes, column) for column in values.T])

    def chunks(self, width: int) -> Iterator[Chunk]:
        """Yield chunks that cover every row once and never split a cluster."""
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


def _outermost(ways: Sequence[Indices]) -> list[Indices]:
    kept: list[Indices] = []
    for codes in ways:
        if not any(is_nested(codes, other) for other in kept):
            kept = [*(other for other in kept if not is_nested(other, codes)), codes]
    return kept


def intersection(ways: Sequence[Indices]) -> Indices:
    """Return codes that number the combinations of levels that occur in these groupings."""
    codes = ways[0]
    for other in ways[1:]:
        codes = np.unique(codes * (other.max() + 1) + other, return_inverse=True)[1]
    return codes
