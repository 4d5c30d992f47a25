"""The covariance under multiway clustering, built from one-way covariances.

Each clustering is called a *way*. Without smoothing the meat is that of R's ``vcovCL``, in which
the intersection of each set J of the ways has its own small-sample factor:

    M = sum_J (-1)^(|J| + 1) M_J

A smoothed fit uses the conservative `crossed_clusters.cautious_sum`, separately for each
coefficient's mean and for the rest of each curve. Applied to all coefficients at once, it would be
far too large. Every test uses that sum too. Bands and tests have the degrees of freedom of the way
with the fewest clusters.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import combinations, islice

import numpy as np

from vcm.engine.fitting.least_squares import LeastSquares
from vcm.engine.fitting.solution import ParameterInfluence, Solution
from vcm.engine.inference.covariances.base import Covariance, TestedEffects
from vcm.engine.inference.covariances.own_scores import ScoreSandwich
from vcm.engine.inference.covariances.sandwich import FEW_UNITS, Sandwich
from vcm.engine.inference.crossed_clusters import cautious_sum, multiway_score_covariance
from vcm.engine.inference.f_tests import Test
from vcm.engine.inference.hotelling import NullScores, hotelling_by_size, quadratic_form
from vcm.engine.inference.hypotheses import Hypothesis
from vcm.engine.model.sample import Sample, intersection
from vcm.engine.numerics.arrays import Array, Indices
from vcm.engine.numerics.linalg import span

_ROUNDING = 1e-10
# A direction is ignored if its influence on a curve is below this fraction of the largest.
_SMOOTHED_AWAY = 0.1


@dataclass(frozen=True, eq=False, kw_only=True)
class Multiway(Covariance):
    """The multiway covariance of one `solution`, which applies `one_way` to each clustering."""

    one_way: Sandwich | ScoreSandwich
    solution: Solution

    name = "cluster"
    is_robust = True
    allows_for_clusters = True
    unit_name = "clusters"

    @property
    def _ways(self) -> list[Indices]:
        return self.solution.regression.sample.crossed_ways

    def units(self, sample: Sample) -> float:
        return sample.fewest_units

    def df(self, solution: Solution, df: float) -> float:
        return solution.regression.sample.fewest_units - 1

    def meat(self, solution: Solution, variance: float) -> Array:
        return self._sum[0] + variance * solution.separated_effects()

    def of_parameters(
        self, solution: Solution, influence: ParameterInfluence
    ) -> tuple[Array, Array]:
        """Cluster the parameters' own errors in the first way alone."""
        return self.one_way.of_parameters(solution, influence)

    def remarks(self) -> list[str]:
        if self.solution.smooth or not self._sum[1]:
            return []
        return [
            "The multiway covariance was negative in some directions, as is common when a way has "
            "few clusters. There it is raised to the largest one-way covariance."
        ]

    @cached_property
    def _sum(self) -> tuple[Array, bool]:
        """The meat, and whether it had negative eigenvalues that had to be replaced."""
        singles = [self._meat_by(codes) for codes in self._ways]
        total = self._cautious(singles) if self.solution.smooth else self._unbiased(singles)
        values, vectors = np.linalg.eigh(total)
        is_negative = values < -_ROUNDING * np.abs(values).max(initial=0)
        largest = np.max([np.einsum("ij,ij->j", vectors, own @ vectors) for own in singles], axis=0)
        values = np.where(is_negative, largest, values)
        return vectors * values @ vectors.T, bool(is_negative.any())

    def _unbiased(self, singles: list[Array]) -> Array:
        total = np.sum(singles, axis=0)
        for sign, codes in islice(signed_clusterings(self._ways), len(singles), None):
            total += sign * self._meat_by(codes)
        return np.asarray(total)

    def _cautious(self, singles: list[Array]) -> Array:
        cells = self._meat_by(intersection(self._ways))
        total = cells + sum(own - cells for own in singles)
        raised = total.copy()
        for part in _reported_parts(self.solution):
            own_cells, own_total, *ways = (part.T @ one @ part for one in (cells, total, *singles))
            raised += part @ (cautious_sum(own_cells, ways) - own_total) @ part.T
        return np.asarray(raised)

    def _meat_by(self, codes: Indices) -> Array:
        return self.one_way.meat(clustered_by(self.solution, codes), 0.0)

    def tests(self, solution: Solution, hypotheses: Sequence[Hypothesis]) -> list[Test]:
        scores_in = partial(self._null_scores, solution, hypotheses)
        return self._tests(solution.unpenalised, hypotheses, scores_in)

    def _null_scores(
        self, solution: Solution, hypotheses: Sequence[Hypothesis], fit: LeastSquares
    ) -> list[NullScores]:
        return self.one_way.null_scores(replace(solution, unpenalised=fit), hypotheses)

    def tested_effects(
        self, solution: Solution, hypotheses: Sequence[Hypothesis]
    ) -> list[TestedEffects]:
        scores_in = partial(self._null_scores, solution, hypotheses)
        counts, found = self._in_each_way(solution.unpenalised, scores_in)
        return [
            TestedEffects(scores[0].totals, _spread(scores, counts, None), min(counts))
            for scores in zip(*found, strict=True)
        ]

    def _in_each_way(
        self, fit: LeastSquares, scores_in: Callable[[LeastSquares], list[NullScores]]
    ) -> tuple[list[int], list[list[NullScores]]]:
        """Return the number of clusters and the scores, for each way and their intersection."""
        clusterings = [*self._ways, intersection(self._ways)]
        counts = [int(codes.max()) + 1 for codes in clusterings]
        return counts, [scores_in(_clustered_by(fit, codes)) for codes in clusterings]

    def working_tests(self, fit: LeastSquares, hypotheses: Sequence[Hypothesis]) -> list[Test]:
        return self._tests(
            fit, hypotheses, lambda own: self.one_way.working_scores(own, hypotheses)
        )

    def _tests(
        self,
        fit: LeastSquares,
        hypotheses: Sequence[Hypothesis],
        scores_in: Callable[[LeastSquares], list[NullScores]],
    ) -> list[Test]:
        counts, found = self._in_each_way(fit, scores_in)
        tests = []
        for hypothesis, *scores in zip(hypotheses, *found, strict=True):
            test = hotelling_by_size(
                partial(_statistic, scores, counts), min(counts), hypothesis.sizes
            )
            effective_units = min(*counts, *(one.effective_units for one in scores))
            tests.append(replace(test, is_scarce=bool(effective_units < FEW_UNITS)))
        return tests


def signed_clusterings(ways: Sequence[Indices]) -> Iterator[tuple[int, Indices]]:
    """Yield each way, then each intersection of ways, with its sign in the sum."""
    for count in range(1, len(ways) + 1):
        for some in combinations(ways, count):
            yield -((-1) ** count), intersection(some)


def clustered_by(solution: Solution, codes: Indices) -> Solution:
    """Return the solution clustered by `codes` alone, for one term of the meat."""
    # Without smoothing, fixed effects that are nested in any of the ways use no degrees of freedom,
    # so the sample keeps all its ways.
    ways = () if solution.smooth else solution.regression.sample.ways
    return replace(solution, unpenalised=_clustered_by(solution.unpenalised, codes, ways))


def _reported_parts(solution: Solution) -> Iterator[Array]:
    """Yield orthonormal directions among the effects: each block's mean, then the rest of it."""
    coordinates = solution.unpenalised.coordinates
    contrasts = coordinates.to_units @ solution.smoother.influence
    for place, skip in zip(coordinates.slices, coordinates.skips, strict=True):
        for own in np.split(contrasts[place], [] if skip else [1]):
            if own.any():
                yield span(own.T, _SMOOTHED_AWAY * float(np.linalg.norm(own, 2)))


def _statistic(scores: Sequence[NullScores], counts: Sequence[int], size: int) -> Array:
    return quadratic_form(scores[0].totals[:size], _spread(scores, counts, size))


def _spread(scores: Sequence[NullScores], counts: Sequence[int], size: int | None) -> Array:
    """Return the multiway covariance of the first `size` scores, or of all if that is None."""
    products = [one.spread[:size, :size] for one in scores]
    sums = [one.raised_totals[:size] for one in scores]
    return multiway_score_covariance(scores[0].totals[:size], sums, products, counts)


def _clustered_by(
    fit: LeastSquares, codes: Indices, ways: tuple[Indices, ...] = ()
) -> LeastSquares:
    regression = fit.working.regression
    sample = Sample(regression.sample.prior_weights, codes, ways)
    return replace(fit, working=replace(fit.working, regression=replace(regression, sample=sample)))
