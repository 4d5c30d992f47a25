"""A selection problem: a base model that always stays, and candidate terms beside it."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from vcm.engine.families.family import Family
from vcm.engine.fitting.reweighting import working_problem
from vcm.engine.model.basis import Basis
from vcm.engine.model.coordinates import Coordinates
from vcm.engine.model.regression import Block, Regression
from vcm.engine.numerics.arrays import Array
from vcm.engine.numerics.linalg import EXACT_FIT, project_out, span, standardisation
from vcm.engine.screening.column_source import ColumnSource
from vcm.errors import VCMError


@dataclass(frozen=True, eq=False)
class CandidateSet:
    """Terms along one axis: each column of a source, or one term given as an (n, k) matrix."""

    axis: int
    columns: ColumnSource | Array

    @property
    def count(self) -> int:
        return 1 if isinstance(self.columns, np.ndarray) else self.columns.width


@dataclass(frozen=True, eq=False)
class SampledAxis:
    """An axis over the sample: its B-splines (n, L), and the ordered functions (n, L)."""

    basis: Basis
    exposure: Array
    ordering: Array
    has_intercept: bool

    @cached_property
    def splines(self) -> Array:
        return self.basis(self.exposure)

    @cached_property
    def functions(self) -> Array:
        return self.splines @ self.ordering


@dataclass(frozen=True, eq=False)
class Candidate:
    """A candidate's standardised columns (n, k), with the multipliers that made them so."""

    columns: Array
    multipliers: Array
    axis: SampledAxis

    @property
    def width(self) -> int:
        return self.columns.shape[1] * self.axis.basis.size

    def design(self, rows: slice | np.ndarray = slice(None)) -> Array:
        """Columns times functions, function by function, so that each shape is a prefix."""
        products = self.axis.functions[rows, :, None] * self.columns[rows, None, :]
        return products.reshape(len(products), self.width)

    def evaluate(self, coefficients: Array) -> Array:
        """``design() @ coefficients``, without building the design."""
        curves = self.axis.functions @ coefficients.reshape(self.axis.basis.size, -1)
        return np.einsum("ij,ij->i", curves, self.columns)


class Problem:
    """A base model and its candidates, which are numbered through the sets in turn.

    It holds the working problem at the base model's fit, so that a pass over the candidates is a
    score test of each. Its coordinates, and whatever a pass keeps, rest on those working weights.
    Residuals are kept multiplied by `roots` throughout.
    """

    def __init__(self, base: Regression, family: Family, sets: Sequence[CandidateSet]) -> None:
        self.sample, self.floor, self.sets = base.sample, base.floor, tuple(sets)
        self.family, self.working = family, working_problem(base, family)
        self.roots = self.working.roots
        coordinates = Coordinates.of(base, self.working.weights)
        self.axes = [
            SampledAxis(
                axis.basis,
                axis.basis.folded(base.inputs.exposures[:, axis.exposure]),
                coordinates.orderings[index],
                has_intercept=Block(None, index) in base.blocks,
            )
            for index, axis in enumerate(base.axes)
        ]
        self._coordinates = coordinates
        self.base = span(self._base_design(), self.floor)
        # Twice, because a response far from zero leaves rounding error inside the base.
        target = self.working.target * self.roots
        self.residual = project_out(self.base, project_out(self.base, target))
        self.smallest_rss = self.sample.size * max(
            EXACT_FIT**2 * float(np.var(self.working.target)),
            1e-29 * float(np.mean(self.working.target**2)),
        )
        self._starts = [0, *accumulate(candidates.count for candidates in self.sets)]
        self._latest: dict[int, Candidate] = {}

    def _base_design(self) -> Array:
        return self._coordinates.matrix(self.working.regression.inputs) * self.roots[:, None]

    def response_without_constants(self) -> Array:
        """The response less its level and its constant terms, with the intercept curves left in."""
        coordinates = self._coordinates
        constant = [
            columns.start
            for block, columns, skip in zip(
                coordinates.blocks, coordinates.slices, coordinates.skips, strict=True
            )
            if block.axis is None or skip == 0
        ]
        fixed = span(self._base_design()[:, constant], self.floor)
        return project_out(fixed, self.working.target * self.roots)

    @property
    def count(self) -> int:
        return self._starts[-1]

    @property
    def narrowest(self) -> int:
        """The fewest coefficients that any candidate can have."""
        return min(self.axes[candidates.axis].basis.size for candidates in self.sets)

    def width(self, number: int) -> int:
        """How many coefficients a candidate has, without reading it."""
        candidates = self.sets[bisect_right(self._starts, number) - 1]
        columns = candidates.columns.shape[1] if isinstance(candidates.columns, np.ndarray) else 1
        return columns * self.axes[candidates.axis].basis.size

    def read(self, numbers: Sequence[int]) -> list[Candidate]:
        """Read candidates. Only the latest request is cached, which bounds the memory."""
        found = {number: self._latest[number] for number in numbers if number in self._latest}
        wanted = np.setdiff1d(np.array(numbers, dtype=np.intp), list(found))
        owners = np.searchsorted(self._starts, wanted, "right") - 1
        for owner in np.unique(owners):
            candidates, own = self.sets[owner], wanted[owners == owner]
            if isinstance(candidates.columns, np.ndarray):
                matrices = [candidates.columns]
            else:
                matrices = np.hsplit(candidates.columns.take(own - self._starts[owner]), len(own))
            for number, matrix in zip(own, matrices, strict=True):
                found[int(number)] = self.standardised(matrix, self.axes[candidates.axis])
        self._latest = found
        return [found[number] for number in numbers]

    def standardised(self, matrix: Array, axis: SampledAxis) -> Candidate:
        weights = self.working.weights
        shifts, multipliers = np.transpose(
            [standardisation(column, weights, axis.has_intercept) for column in matrix.T]
        )
        return Candidate((matrix - shifts) * multipliers, multipliers, axis)

    def base_with(self, numbers: Sequence[int]) -> Array:
        """Orthonormal columns for the base together with these candidates."""
        designs = [candidate.design() * self.roots[:, None] for candidate in self.read(numbers)]
        if not designs:
            return self.base
        added = project_out(self.base, project_out(self.base, np.hstack(designs)))
        return np.hstack([self.base, span(added, self.floor)])


def require_room(problem: Problem, given: Sequence[int], remedy: str) -> None:
    """Refuse a problem in which no further term could be fitted beside the `given` ones."""
    needed = problem.base.shape[1] + sum(map(problem.width, given)) + problem.narrowest
    if needed >= problem.sample.size:
        raise VCMError(
            f"Testing one more term takes {needed:,} coefficients, but there are only "
            f"{problem.sample.size:,} usable rows. {remedy if given else 'Use more rows'}, "
            "or a smaller df."
        )
