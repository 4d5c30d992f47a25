"""A selection problem: a base model that always stays, and candidate terms beside it."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate

import numpy as np

from vcm.engine.families.family import Family
from vcm.engine.fitting.reweighting import working_problem
from vcm.engine.fitting.variances import VarianceProblem
from vcm.engine.model.basis import Basis
from vcm.engine.model.coordinates import Coordinates
from vcm.engine.model.dependence import is_nested
from vcm.engine.model.regression import Block, Regression
from vcm.engine.model.sample import Sample
from vcm.engine.model.whitening import Whitener
from vcm.engine.model.working_problem import WorkingProblem
from vcm.engine.numerics.arrays import Array
from vcm.engine.numerics.linalg import EXACT_FIT, project_out, span, standardisation
from vcm.engine.screening.column_source import ColumnSource
from vcm.errors import VCMError

_ENOUGH_UNITS = 20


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
    Residuals are kept weighed throughout: times the roots of the weights, and whitened.
    """

    def __init__(
        self,
        base: Regression,
        family: Family,
        sets: Sequence[CandidateSet],
        working: WorkingProblem | None = None,
    ) -> None:
        # HAC mends only the final errors, so the search needs a model of the series.
        base = replace(base, dependence=base.dependence.with_autoregression())
        self.sample, self.floor, self.sets = _sample_for_search(base), base.floor, tuple(sets)
        self.family, self.working = family, working or working_problem(base, family)
        self.roots, self.weigh = self.working.roots, self.working.weigh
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
        target = self.weigh(self.working.target)
        self.residual = project_out(self.base, project_out(self.base, target))
        self.smallest_rss = self.sample.size * max(
            EXACT_FIT**2 * float(np.var(self.working.target)),
            1e-29 * float(np.mean(self.working.target**2)),
        )
        self._starts = [0, *accumulate(candidates.count for candidates in self.sets)]
        self._latest: dict[int, Candidate] = {}

    def _base_design(self) -> Array:
        return self.weigh(self._coordinates.matrix(self.working.regression.inputs))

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
        return project_out(fixed, self.weigh(self.working.target))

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

    def with_variances_of(self, shapes: Mapping[int, int]) -> "Problem":
        """The problem under the variances of the model with these candidates, at these shapes."""
        base, chosen = (
            self.working.regression,
            zip(self.read(list(shapes)), shapes.values(), strict=True),
        )
        designs = [one.design()[:, : shape * one.columns.shape[1]] for one, shape in chosen]
        design = np.hstack([self._coordinates.matrix(base.inputs), *designs]) * self.roots[:, None]
        problem = VarianceProblem(
            base, self.roots, span(design, self.floor), self.working.target * self.roots
        )
        variances = problem.rough_estimate()
        working = replace(self.working, whitener=Whitener(base, self.roots, variances))
        return Problem(base, self.family, self.sets, working)

    def base_with(self, numbers: Sequence[int]) -> Array:
        """Orthonormal columns for the base together with these candidates."""
        designs = [self.weigh(candidate.design()) for candidate in self.read(numbers)]
        if not designs:
            return self.base
        added = project_out(self.base, project_out(self.base, np.hstack(designs)))
        return np.hstack([self.base, span(added, self.floor)])


def _sample_for_search(base: Regression) -> Sample:
    """Whitened rows still count by subject where there are enough, in case the model is wrong."""
    sample, dependence = base.sample, base.dependence
    if not dependence.is_modelled:
        return sample
    units = dependence.independent_units if sample.clusters is None else sample.clusters
    groupings = [term.codes for term in dependence.random_terms]
    is_usable = (
        units is not None
        and units.max() + 1 >= _ENOUGH_UNITS
        and all(is_nested(one, units) for one in groupings)
    )
    return Sample(sample.prior_weights, units if is_usable else None)


def require_room(problem: Problem, given: Sequence[int], remedy: str) -> None:
    """Refuse a problem in which no further term could be fitted beside the `given` ones."""
    needed = problem.base.shape[1] + sum(map(problem.width, given)) + problem.narrowest
    if needed >= problem.sample.size:
        raise VCMError(
            f"Testing one more term takes {needed:,} coefficients, but there are only "
            f"{problem.sample.size:,} usable rows. {remedy if given else 'Use more rows'}, "
            "or a smaller df."
        )
