"""All the candidates of a problem, numbered consecutively across their sets."""

from bisect import bisect_right
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate

import numpy as np

from vcm.engine.numerics.arrays import Array, Indices
from vcm.engine.numerics.compiling.choice import pass_repays_compiling
from vcm.engine.numerics.linalg import standardisation
from vcm.engine.screening.candidate import Candidate, CandidateSet, SampledAxis
from vcm.engine.screening.column_source import Matrix

# These values are our own. Judge a change to one by tests/benchmarks/hard_selection.py.

_FINEST_BASIS = 35
_ROWS_PER_FUNCTION = 8
_MOST_REMEMBERED_CELLS = 5_000_000

# A model, as a mapping from each of its candidates' numbers to the number of ordered functions that
# the candidate's curve uses.
Shapes = Mapping[int, int]


class Candidates:
    """The candidates of a problem, which are read and standardised on demand.

    The `axes`, and the `weights` used for standardising, stay fixed when the working weights
    change. Along the axes in `may_grow`, a candidate with a sharp curve may be given a finer basis,
    up to a size that depends on the number of `rows`.
    """

    def __init__(
        self,
        sets: Sequence[CandidateSet],
        axes: Sequence[SampledAxis],
        weights: Array,
        rows: int,
        may_grow: Collection[int],
    ) -> None:
        self.sets = tuple(sets)
        self.axes = axes
        self._weights = weights
        self._rows = rows
        self._may_grow = may_grow
        self._starts = [0, *accumulate(one.count for one in self.sets)]
        self._finest: dict[int, SampledAxis] = {}
        self._sizes: dict[int, int] = {}
        self._latest: dict[int, Candidate] = {}

    @property
    def count(self) -> int:
        return self._starts[-1]

    @property
    def compiles(self) -> bool:
        """True if a pass is large enough to be worth running with the compiled loops."""
        return pass_repays_compiling(self.count * len(self._weights))

    @property
    def narrowest(self) -> int:
        """The fewest coefficients that any candidate can have."""
        return min(self.axes[candidates.axis].basis.size for candidates in self.sets)

    @property
    def owners(self) -> Indices:
        """The index of the set that each candidate belongs to."""
        return np.repeat(np.arange(len(self.sets)), np.diff(self._starts))

    def locate(self, number: int) -> tuple[int, int]:
        """Return the index of a candidate's set, and the candidate's position in that set."""
        index = bisect_right(self._starts, number) - 1
        return index, number - self._starts[index]

    def width(self, number: int) -> int:
        """How many coefficients a candidate has, without reading it."""
        candidates = self.sets[self.locate(number)[0]]
        columns = candidates.columns.shape[1] if isinstance(candidates.columns, np.ndarray) else 1
        return columns * self.axes[candidates.axis].basis.size

    def finest(self, axis: int) -> SampledAxis:
        """Return the axis with the finest basis that a search may use."""
        if axis not in self._finest:
            found = self.axes[axis]
            most = min(_FINEST_BASIS, self._rows // _ROWS_PER_FUNCTION)
            while axis in self._may_grow and (finer := found.refined(self._weights, most)):
                found = finer
            self._finest[axis] = found
        return self._finest[axis]

    def allow_finer(self, number: int, size: int) -> None:
        """Make later reads of this candidate use a basis of at least this size."""
        self._sizes[number] = max(size, self._sizes.get(number, 0))

    def _on_own_axis(self, number: int, candidate: Candidate) -> Candidate:
        """Give the candidate the finer axis that `allow_finer` has granted it, if any."""
        if number not in self._sizes:
            return candidate
        axis = self.finest(self.sets[self.locate(number)[0]].axis)
        while axis.coarser is not None and axis.coarser.basis.size >= self._sizes[number]:
            axis = axis.coarser
        return replace(candidate, axis=axis)

    def among(self, numbers: Sequence[int]) -> list[CandidateSet]:
        """Return in-memory sets that hold only these candidates, in order of their numbers."""
        sets = []
        numbers = sorted(numbers)
        for candidates, start, stop in zip(self.sets, self._starts, self._starts[1:], strict=False):
            if own := [number for number in numbers if start <= number < stop]:
                columns = candidates.columns
                if not isinstance(columns, np.ndarray):
                    columns = Matrix(columns.take(np.array(own) - start))
                sets.append(replace(candidates, columns=columns))
        return sets

    def read(self, numbers: Sequence[int]) -> list[Candidate]:
        """Read and standardise these candidates, and cache them while they take little memory."""
        found = {number: self._latest[number] for number in numbers if number in self._latest}
        wanted = np.setdiff1d(np.array(numbers, dtype=np.intp), list(found))
        owners = np.searchsorted(self._starts, wanted, "right") - 1
        for owner in np.unique(owners):
            candidates = self.sets[owner]
            own = wanted[owners == owner]
            if isinstance(candidates.columns, np.ndarray):
                matrices = [candidates.columns]
            else:
                matrices = np.hsplit(candidates.columns.take(own - self._starts[owner]), len(own))
            for number, matrix in zip(own, matrices, strict=True):
                found[int(number)] = self.standardised(matrix, self.axes[candidates.axis])
        if len(self._latest) * len(self._weights) > _MOST_REMEMBERED_CELLS:
            self._latest.clear()
        self._latest.update(found)
        return [self._on_own_axis(number, found[number]) for number in numbers]

    def standardised(self, matrix: Array, axis: SampledAxis) -> Candidate:
        shifts, multipliers = np.transpose(
            [standardisation(column, self._weights, axis.has_intercept) for column in matrix.T]
        )
        return Candidate((matrix - shifts) * multipliers, multipliers, axis)

    def designs(self, shapes: Shapes) -> dict[int, Array]:
        """Return the design of each term in the model `shapes`, by candidate number."""
        return {
            n: one.leading(shapes[n])
            for n, one in zip(shapes, self.read(list(shapes)), strict=True)
        }
