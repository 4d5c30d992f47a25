"""A selection problem: a base model that always stays, and candidate terms beside it."""

import copy
from bisect import bisect_right
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate

import numpy as np

from vcm.engine.families.family import Family
from vcm.engine.fitting.reweighting import working_problem
from vcm.engine.fitting.variances import VarianceProblem
from vcm.engine.model.coordinates import Coordinates
from vcm.engine.model.dependence import is_nested
from vcm.engine.model.episodes import in_episodes
from vcm.engine.model.regression import Block, Regression, with_baseline_terms
from vcm.engine.model.sample import Sample
from vcm.engine.model.whitening import MixedErrors
from vcm.engine.model.working_problem import WorkingProblem
from vcm.engine.numerics.arrays import Array, Indices
from vcm.engine.numerics.compiling import repays_a_pass
from vcm.engine.numerics.linalg import EXACT_FIT, project_out, span, standardisation
from vcm.engine.screening.candidate import Candidate, CandidateSet, SampledAxis
from vcm.engine.screening.column_source import Matrix
from vcm.engine.screening.refits import LikelihoodFit, Refits
from vcm.errors import VCMError

_ENOUGH_UNITS = 20
_FINEST_BASIS, _ROWS_PER_FUNCTION = 35, 8
_MOST_REMEMBERED_ROWS, _MOST_REMEMBERED_CELLS = 10_000_000, 5_000_000

# A model: for each candidate in it, how many ordered functions its curve may use.
Shapes = Mapping[int, int]


class Problem:
    """A base model and its candidates, which are numbered through the sets in turn.

    It holds the working problem at one model's fit, at first the base's, so that a pass over the
    candidates is a score test of each. Its axes, and whatever a pass keeps, rest on those working
    weights. Residuals are kept weighed throughout: times the roots of the weights, and whitened.

    Attributes
    ----------
    rows : int
        As the user counts them. The `sample` has more, if follow-up is split into episodes.
    origins : ndarray or None
        The row that each episode comes from.
    held : dict
        The shapes of the candidates that every model includes.
    fit : LikelihoodFit or None
        That model's fit, if models are refitted by their exact likelihood.
    """

    def __init__(
        self,
        base: Regression,
        family: Family,
        sets: Sequence[CandidateSet],
        may_grow: Collection[int] = (),
    ) -> None:
        """Along the axes that `may_grow`, a sharp curve may be given a finer basis."""
        self.given, self._may_grow = (base, family, sets), may_grow
        self.origins: Indices | None = None
        self._finest: dict[int, SampledAxis] = {}
        self._sizes: dict[int, int] = {}
        self.rows, self._total_weight = base.sample.size, float(base.sample.prior_weights.sum())
        if base.follow_up is not None and base.follow_up.exposure is not None:
            base, origins = in_episodes(base)
            self.origins = origins
            sets, self._linear = (
                [one.on_rows(origins) for one in sets],
                replace(base, follow_up=None),
            )
        else:
            # HAC mends only the final errors, so the search needs a model of the series.
            base = replace(base, dependence=base.dependence.with_autoregression())
            self._linear = with_baseline_terms(base)
        self.regression, self.family, self.sets = base, family, tuple(sets)
        self.sample, self.floor = _sample_for_search(base), base.floor
        self._starts = [0, *accumulate(candidates.count for candidates in self.sets)]
        self._latest: dict[int, Candidate] = {}
        self._fits: dict[frozenset[tuple[int, int]], LikelihoodFit] = {}
        self.held: dict[int, int] = {}
        self.fit: LikelihoodFit | None = None
        if family.is_least_squares or base.dependence.is_modelled:
            self._linearise(working_problem(base, family))
        else:
            design = Coordinates.of(self._linear, base.sample.prior_weights).matrix(base.inputs)
            self._refits = Refits(base, family, design)
            self.fit = self._refits.base
            self._linearise(self.fit.working(base))
        # Candidates keep these coordinates under any later weights.
        self.first_axes, self._first_weights = self.axes, self.working.weights

    def _linearise(self, working: WorkingProblem) -> None:
        base, self.working = self._linear, working
        self.roots, self.weigh = working.roots, working.weigh
        self._coordinates = Coordinates.of(base, working.weights)
        self.axes = [
            SampledAxis(
                axis.splines,
                axis.splines.folded(axis.points(base.inputs)),
                self._coordinates.orderings[index],
                has_intercept=Block(None, index) in base.blocks,
            )
            for index, axis in enumerate(base.axes)
        ]
        self.base = span(self.weigh(self.base_design()), self.floor)
        # Twice, because a response far from zero leaves rounding error inside the base.
        self.residual = project_out(self.base, project_out(self.base, self.weigh(working.target)))
        self.smallest_rss = self.sample.size * max(
            EXACT_FIT**2
            * float(np.var(self.roots * working.target if self.fit else working.target)),
            1e-29 * float(np.mean(working.target**2)),
        )

    @property
    def utility_unit(self) -> float:
        """Turns a drop in the mean squared weighed residual into one in the mean deviance."""
        return (
            1.0
            if self.family.is_least_squares
            else float(self.working.weights.sum()) / self._total_weight
        )

    def overdispersion(self, rss: float, df_resid: int) -> float:
        """What gains in deviance are divided by, at a fit with this weighed sum of squares."""
        pearson = max(rss, self.smallest_rss) * self.working.mean_weight / max(df_resid, 1)
        return self.family.overdispersion(self.regression, pearson)

    def holding(self, numbers: Sequence[int]) -> "Problem":
        """The problem in which every model has these candidates, with their whole bases."""
        problem = copy.copy(self)
        problem.held = {
            n: one.axis.basis.size for n, one in zip(numbers, self.read(numbers), strict=True)
        }
        return problem.at({}) if numbers and not self.family.is_least_squares else problem

    def exact_fit(self, shapes: Shapes) -> LikelihoodFit:
        assert self.fit is not None
        shapes = {**self.held, **shapes}
        if (key := frozenset(shapes.items())) not in self._fits:
            if len(self._fits) * self.sample.size > _MOST_REMEMBERED_ROWS:
                self._fits.clear()
            self._fits[key] = self._refits(self._designs(shapes), self.fit)
        return self._fits[key]

    def at(self, shapes: Shapes) -> "Problem":
        """The problem under the weights and variances of the model with these candidates."""
        problem, base = copy.copy(self), self.regression
        if self.fit is not None:
            problem.fit = self.exact_fit(shapes)
            problem._linearise(problem.fit.working(base))
            return problem
        designs = list(self._designs({**self.held, **shapes}).values())
        if not self.family.is_least_squares:
            problem._linearise(working_problem(_with_columns(base, designs), self.family))
            return problem
        design = np.hstack([self.base_design(), *designs]) * self.roots[:, None]
        search = VarianceProblem(
            base, self.roots, span(design, self.floor), self.working.target * self.roots
        )
        problem._linearise(
            replace(self.working, errors=MixedErrors(base, self.roots, search.rough_estimate()))
        )
        return problem

    def _designs(self, shapes: Shapes) -> dict[int, Array]:
        return {
            n: one.leading(shapes[n])
            for n, one in zip(shapes, self.read(list(shapes)), strict=True)
        }

    def base_design(self) -> Array:
        """Not weighed."""
        return self._coordinates.matrix(self.regression.inputs)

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
        fixed = span(self.weigh(self.base_design())[:, constant], self.floor)
        return project_out(fixed, self.weigh(self.working.target))

    @property
    def count(self) -> int:
        return self._starts[-1]

    @property
    def compiles(self) -> bool:
        """Whether its passes use the compiled loops."""
        return repays_a_pass(self.count * self.sample.size)

    @property
    def narrowest(self) -> int:
        """The fewest coefficients that any candidate can have."""
        return min(self.axes[candidates.axis].basis.size for candidates in self.sets)

    def locate(self, number: int) -> tuple[int, int]:
        """A candidate's set, and its place in it."""
        index = bisect_right(self._starts, number) - 1
        return index, number - self._starts[index]

    def width(self, number: int) -> int:
        """How many coefficients a candidate has, without reading it."""
        candidates = self.sets[self.locate(number)[0]]
        columns = candidates.columns.shape[1] if isinstance(candidates.columns, np.ndarray) else 1
        return columns * self.axes[candidates.axis].basis.size

    def finest(self, axis: int) -> SampledAxis:
        """The axis, refined as far as a search looks."""
        if axis not in self._finest:
            found, most = self.first_axes[axis], min(_FINEST_BASIS, self.rows // _ROWS_PER_FUNCTION)
            while axis in self._may_grow and 2 * found.basis.size - found.basis.degree <= most:
                if (finer := found.refined(self._first_weights)) is None:
                    break
                found = finer
            self._finest[axis] = found
        return self._finest[axis]

    def allow_finer(self, number: int, size: int) -> None:
        """From now on, read this candidate with a basis of at least this size."""
        self._sizes[number] = max(size, self._sizes.get(number, 0))

    def _on_own_axis(self, number: int, candidate: Candidate) -> Candidate:
        if number not in self._sizes:
            return candidate
        axis = self.finest(self.sets[self.locate(number)[0]].axis)
        while axis.coarser is not None and axis.coarser.basis.size >= self._sizes[number]:
            axis = axis.coarser
        return replace(candidate, axis=axis)

    def among(self, numbers: Sequence[int]) -> list[CandidateSet]:
        """Sets, held in memory, of only these candidates in their order."""
        sets, numbers = [], sorted(numbers)
        for candidates, start, stop in zip(self.sets, self._starts, self._starts[1:], strict=False):
            if own := [number for number in numbers if start <= number < stop]:
                columns = candidates.columns
                if not isinstance(columns, np.ndarray):
                    columns = Matrix(columns.take(np.array(own) - start))
                sets.append(replace(candidates, columns=columns))
        return sets

    def read(self, numbers: Sequence[int]) -> list[Candidate]:
        """Read candidates. Those read before are remembered while they take little memory."""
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
                found[int(number)] = self.standardised(matrix, self.first_axes[candidates.axis])
        if len(self._latest) * self.sample.size > _MOST_REMEMBERED_CELLS:
            self._latest.clear()
        self._latest.update(found)
        return [self._on_own_axis(number, found[number]) for number in numbers]

    def standardised(self, matrix: Array, axis: SampledAxis) -> Candidate:
        weights = self._first_weights
        shifts, multipliers = np.transpose(
            [standardisation(column, weights, axis.has_intercept) for column in matrix.T]
        )
        return Candidate((matrix - shifts) * multipliers, multipliers, axis)

    def base_with(self, numbers: Sequence[int]) -> Array:
        """Orthonormal columns for the base together with these candidates."""
        designs = [self.weigh(candidate.design()) for candidate in self.read(numbers)]
        if not designs:
            return self.base
        added = project_out(self.base, project_out(self.base, np.hstack(designs)))
        return np.hstack([self.base, span(added, self.floor)])


def _with_columns(base: Regression, designs: Sequence[Array]) -> Regression:
    """With a constant coefficient for each of these columns."""
    covariates = np.hstack([base.inputs.covariates, *designs])
    added = [Block(at, None) for at in range(base.inputs.covariates.shape[1], covariates.shape[1])]
    return replace(
        base, inputs=replace(base.inputs, covariates=covariates), blocks=(*base.blocks, *added)
    )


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
