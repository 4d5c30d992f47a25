"""Nonparametric independence screening: passes over all candidates, and their thresholds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from vcm.engine.numerics.linalg import Array, Indices, descending, nested_whitener, project_out
from vcm.engine.screening.column_source import Progress
from vcm.engine.screening.moments import Geometry
from vcm.engine.screening.problem import Frame, Problem
from vcm.engine.screening.utility import Scorer, priced_gains
from vcm.errors import VCMError

# Past this many numbers the factors are computed afresh on every pass.
_MOST_KEPT_CELLS = 500_000_000


class Screener:
    """Scores every candidate, and keeps between passes what does not depend on the residual."""

    def __init__(self, problem: Problem, progress: Progress) -> None:
        self.problem, self._progress = problem, progress
        self._geometries = {
            axis: Geometry.of(problem.frames[axis], problem.sample.roots, problem.base)
            for axis in {c.axis for c in problem.sets if not isinstance(c.columns, np.ndarray)}
        }
        self._kept: list[Any] = [None] * len(problem.sets)

    def scores(self, residuals: Array, price: float = 0.0, last: bool = False) -> Array:
        """Scores of shape (r, candidates) for residuals of shape (n, r).

        A score is the marginal utility. With a `price` per coefficient, it is the best over a
        term's shapes of utility less price. `last` says that no further pass will follow.
        """
        problem, rows = self.problem, self.problem.sample.size
        residuals = project_out(problem.base, residuals) / np.sqrt(rows)
        self._progress.expect(problem.count)
        parts = []
        for index, candidates in enumerate(problem.sets):
            frame, source = problem.frames[candidates.axis], candidates.columns
            if isinstance(source, np.ndarray):
                parts.append(self._score_matrix(index, source, frame, residuals, price))
                self._progress.advance(1)
                continue
            geometry = self._geometries[candidates.axis]
            keep = not last and source.width * frame.basis.size**2 <= _MOST_KEPT_CELLS
            scorer = Scorer(geometry, residuals, _prices(frame, 1, price), keep)
            scores, self._kept[index] = source.scan(
                scorer, geometry.step, self._kept[index], self._progress
            )
            parts.append(scores)
        return np.hstack(parts)

    def _score_matrix(
        self, index: int, matrix: Array, frame: Frame, residuals: Array, price: float
    ) -> Array:
        problem = self.problem
        design = problem.standardised(matrix, frame).design() * problem.sample.roots[:, None]
        if self._kept[index] is None:
            outside = project_out(problem.base, design)
            self._kept[index] = nested_whitener(outside[None], problem.floor)[0]
        effects = residuals.T @ design @ self._kept[index]
        return priced_gains(effects[:, :, None], _prices(frame, matrix.shape[1], price))


def _prices(frame: Frame, columns: int, price: float) -> Array:
    prices = np.full(frame.basis.size * columns, np.inf)
    sizes = np.array(frame.basis.shapes) * columns
    prices[sizes - 1] = price * sizes
    return prices


def decoupled(problem: Problem, residual: Array, generator: np.random.Generator) -> Array:
    """The residual cut loose from the candidates: permuted, or sign-flipped by cluster."""
    clusters = problem.sample.clusters
    if clusters is None:
        return generator.permutation(residual)
    return residual * generator.choice([-1.0, 1.0], problem.sample.units)[clusters]


def ranked(scores: Array, excluded: Sequence[int], most: int) -> Indices:
    """The `most` best candidates that are not excluded, best first."""
    open_terms = np.delete(np.arange(len(scores)), list(excluded))
    if 0 < most < len(open_terms):  # sorting millions of scores would cost as much as the pass
        cut = np.partition(scores[open_terms], -most)[-most]
        open_terms = open_terms[scores[open_terms] >= cut - 1e-9 * abs(cut)]
    return open_terms[descending(scores[open_terms])][:most]


def null_threshold(null_scores: Array, excluded: Sequence[int], q: int) -> float:
    """The q-th largest score of the decoupled residual; infinite if no candidate is left."""
    best = ranked(null_scores, excluded, q)
    return float(null_scores[best[-1]]) if len(best) else np.inf


@dataclass(frozen=True, eq=False)
class Screening:
    """Utilities of all candidates, those conditioned on, and those that passed, best first."""

    utility: Array
    conditioned: Indices
    passed: Indices
    threshold: float


def screen(
    problem: Problem,
    condition: int | Sequence[int],
    top: int | None,
    threshold: float | None,
    q: int,
    generator: np.random.Generator,
    progress: Progress,
) -> Screening:
    """One pass, after conditioning on the given candidates or on that many of the best."""
    screener = Screener(problem, progress)
    if isinstance(condition, int):
        marginal = screener.scores(problem.residual[:, None])[0] if condition else np.zeros(0)
        condition = ranked(marginal, (), condition).tolist()
    require_room(problem, condition, "Condition on fewer terms")
    residual = project_out(problem.base_with(condition), problem.residual)
    if residual @ residual <= problem.smallest_rss:
        residual = np.zeros_like(residual)
    if top is None and threshold is None:
        # The paper's unconditional threshold permutes the response itself.
        shuffled = residual if len(condition) else problem.response_without_constants()
        residuals = np.column_stack([residual, decoupled(problem, shuffled, generator)])
        utility, null_scores = screener.scores(residuals, last=True)
        threshold = null_threshold(null_scores, condition, q)
    else:
        utility = screener.scores(residual[:, None], last=True)[0]
    utility[list(condition)] = 0.0
    if threshold is None:
        assert top is not None
        passed = ranked(utility, condition, top)
        threshold = float(utility[passed[-1]]) if len(passed) else np.inf
    else:
        passing = (utility >= threshold) & ((utility > 0) | (threshold <= 0 < utility.max()))
        passed = ranked(utility, condition, int(np.delete(passing, list(condition)).sum()))
    return Screening(utility, np.array(condition, dtype=np.intp), passed, threshold)


def require_room(problem: Problem, given: Sequence[int], remedy: str) -> None:
    """Refuse a problem in which no further term could be fitted beside the `given` ones."""
    needed = problem.base.shape[1] + sum(map(problem.width, given)) + problem.narrowest
    if needed >= problem.sample.size:
        raise VCMError(
            f"Testing one more term takes {needed:,} coefficients, but there are only "
            f"{problem.sample.size:,} usable rows. {remedy if given else 'Use more rows'}, "
            "or a smaller df."
        )
