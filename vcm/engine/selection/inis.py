"""Iterative nonparametric independence screening: screen, run group SCAD, and repeat."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from vcm import limits
from vcm.engine.model.correlation import RandomIntercept
from vcm.engine.numerics.arrays import Array
from vcm.engine.numerics.linalg import project_out
from vcm.engine.screening.column_source import Progress
from vcm.engine.screening.problem import Problem, require_room
from vcm.engine.screening.screener import Screener
from vcm.engine.screening.thresholds import decoupled, null_threshold, ranked
from vcm.engine.selection.criterion import Criterion, LikelihoodCriterion, ScoredModel
from vcm.engine.selection.finishing import Finisher
from vcm.engine.selection.path import Path, penalised_path
from vcm.engine.selection.pool import Pool
from vcm.engine.selection.size_cap import SizeCap
from vcm.engine.selection.strategy import Strategy

METHODS = ("conditional", "greedy", "scad")
_MOST_ADMITTED = 40
_FINISHING_CANDIDATES = 20
_MOST_ROUNDS = 500
_MOST_VARIANCE_UPDATES = 4


@dataclass(frozen=True, eq=False)
class Step:
    """One entry of the history. Rounds also record what screening did."""

    action: str
    model: ScoredModel
    passed: int | None = None
    admitted: tuple[int, ...] = ()
    threshold: float = np.nan


@dataclass(frozen=True, eq=False)
class Selection:
    """The steps taken, the last SCAD path, and anything that the user should be told."""

    steps: list[Step]
    path: Path
    cautions: list[str]

    @property
    def model(self) -> ScoredModel:
        return self.steps[-1].model


def select(
    problem: Problem,
    method: str,
    strategy: Strategy,
    keep: Sequence[int],
    generator: np.random.Generator,
    progress: Progress,
) -> Selection:
    """Choose among the candidates. Those in `keep` are always fitted, and never penalised."""
    require_room(problem, keep, "Keep fewer terms")
    seen: list[set[int]] = [] if keep else [set()]
    problem = problem.holding(keep)
    for _ in range(_MOST_VARIANCE_UPDATES):
        selection = _Search(problem, strategy, generator, progress).run(method)
        # Other families update their variances with their weights, in every round.
        is_final = problem.working.whitener is None or not problem.family.is_least_squares
        if is_final or set(selection.model.shapes) in seen:
            break
        # Until the terms that matter are in the model, they pass for noise or for subjects.
        seen.append(set(selection.model.shapes))
        problem = problem.at(selection.model.shapes)
    return selection


class _Search:
    """One run of INIS: the steps so far, and the residual that they leave."""

    def __init__(
        self,
        problem: Problem,
        strategy: Strategy,
        generator: np.random.Generator,
        progress: Progress,
    ) -> None:
        self.strategy, self.control, self.keep = strategy, strategy.control, list(problem.held)
        self.generator, self.progress = generator, progress
        self._take_up(problem)
        self.cap = SizeCap(problem, self.fixed.shape[1], self.control.max_terms)
        self.searched = max(problem.count - len(self.keep), 1)
        self._leave(project_out(self.fixed, problem.residual))
        self.steps: list[Step] = []
        self.cautions: list[str] = []
        self._scores: Array | None = None

    @property
    def chosen(self) -> list[int]:
        return list(self.steps[-1].model.shapes) if self.steps else []

    def _take_up(self, problem: Problem) -> None:
        self.problem, self.fixed = problem, problem.base_with(self.keep)
        self._screener: Screener | None = None

    def _leave(self, residual: Array) -> None:
        """Other families leave clusters to the robust check."""
        problem, self.residual = self.problem, residual
        self.correlation = RandomIntercept(problem.sample, problem.roots)
        if problem.family.is_least_squares:
            self.correlation = RandomIntercept.estimate(problem.sample, problem.roots, residual)

    @property
    def criterion(self) -> Criterion:
        price = 2 * np.log(self.searched) if self.strategy.charges_search else 0.0
        if self.problem.family.is_least_squares:
            return Criterion(self.problem.sample.size, price, self.correlation.log_determinant)
        df = self.fixed.shape[1] + (self.steps[-1].model.df if self.steps else 0)
        return LikelihoodCriterion.of(self.problem, float(self.residual @ self.residual), df, price)

    def run(self, method: str) -> Selection:
        if method == "scad":
            path = self._round("scad", self._everything())
        else:
            if method == "conditional" and self.control.K:
                self._condition()
            path = self._iterate(method)
        finishes = self.strategy.finishes
        at_end = path.best == len(path.models) - 1
        capped = self._finish() if finishes else path.capped or self._is_full()
        if capped:
            self.cautions.append(
                f"Selection stopped at its size cap, with {len(self.chosen)} terms; more may "
                "matter. Raise max_terms in vcm.Control, or use a smaller df."
            )
        elif not finishes and at_end and 0 < len(self.chosen) < len(path.numbers):
            self.cautions.append(
                "BIC is lowest at the smallest lambda tried, so a larger model may be better. "
                "Lower lambda_ratio in vcm.Control, or extend lambdas."
            )
        return Selection(self.steps, path, list(dict.fromkeys(self.cautions)))

    def _everything(self) -> list[int]:
        remedy = 'Use method="conditional" or "greedy", which screen the candidates first.'
        what = 'Coefficients for method="scad"'
        limits.require_within(self.problem.count, limits.SCAD_COEFFICIENTS, what, remedy)
        numbers = [number for number in range(self.problem.count) if number not in self.keep]
        width, rows = sum(map(self.problem.width, numbers)), self.problem.sample.size
        limits.require_within(width, limits.SCAD_COEFFICIENTS, what, remedy)
        limits.require_within(width * rows, limits.DENSE_CELLS, "Cells in the design", remedy)
        return numbers

    def _condition(self) -> None:
        best = ranked(self._screen(), self.keep, self.control.K)
        numbers = self.cap.admissible(self.chosen, best, leave_room=True)
        pool = self._pool(numbers)
        model = self.criterion.refitted(pool, pool.splines(numbers))
        self._record(pool, Step("condition", model, len(best), tuple(numbers)))

    def _iterate(self, method: str) -> Path:
        # The starting set is not SCAD's choice, yet the paper counts it among the earlier sets.
        seen = [set(self.chosen)]
        for _ in range(_MOST_ROUNDS):
            excluded, threshold = self.keep + self.chosen, np.nan
            if method == "greedy":
                best = ranked(self._screen(), excluded, self.control.p0)
                passed = len(best)
            else:
                scores, null_scores = self._screen_with_null()
                threshold = null_threshold(null_scores, excluded, self.control.q)
                passed = int(np.sum(np.delete(scores, excluded) >= threshold))
                best = ranked(scores, excluded, min(passed, _MOST_ADMITTED))
            path = self._round("screen", self.cap.admissible(self.chosen, best), passed, threshold)
            if set(self.chosen) in seen or self._is_full():
                return path
            seen.append(set(self.chosen))
        self.cautions.append(f"Selection had not settled after {_MOST_ROUNDS} rounds.")
        return path

    def _round(
        self, action: str, admitted: list[int], passed: int | None = None, threshold: float = np.nan
    ) -> Path:
        pool = self._pool(self.chosen + admitted)
        path = penalised_path(pool, self.strategy, self.criterion, self.cap)
        if not path.converged:
            self.cautions.append(
                "Group SCAD did not converge at some lambda, so the selection may be unreliable. "
                "Look for nearly collinear terms."
            )
        self._record(pool, Step(action, path.models[path.best], passed, tuple(admitted), threshold))
        return path

    def _finish(self) -> bool:
        """Take single steps over all candidates; return whether the size cap blocked one."""
        check = self.control.check_level
        finisher = Finisher(check and check / self.searched, self.cap)
        for _ in range(_MOST_ROUNDS):
            before = set(self.chosen)
            best = ranked(self._screen(), self.keep + self.chosen, _FINISHING_CANDIDATES)
            self._descend(finisher, self.chosen + best.tolist())
            if set(self.chosen) == before:
                break
        return finisher.capped

    def _descend(self, finisher: Finisher, numbers: list[int]) -> None:
        """Where refits are exact, each step moves the weights and so needs a new pool."""
        while True:
            pool, is_exact = self._pool(numbers), self.problem.fit is not None
            descent = finisher.descend(pool, self.criterion, self.steps[-1].model.shapes)
            moves = list(islice(descent, 1 if is_exact else None))
            self.steps += [Step(move.action, move.model) for move in moves[:-1]]
            if moves:
                self._record(pool, Step(moves[-1].action, moves[-1].model))
            if not (moves and is_exact):
                return

    def _pool(self, numbers: list[int]) -> Pool:
        return Pool(self.problem, self.fixed, sorted(numbers), self.correlation)

    def _record(self, pool: Pool, step: Step) -> None:
        shapes = step.model.shapes
        if not self.steps or shapes != self.steps[-1].model.shapes:
            self._scores = None
            if not self.problem.family.is_least_squares:
                self._take_up(self.problem.at(shapes))
                self.correlation = RandomIntercept(self.problem.sample, self.problem.roots)
                pool = self._pool(list(shapes))
        self.steps.append(step)
        self._leave(pool.residual(shapes))

    def _screen(self) -> Array:
        if self._scores is None:
            self._scores = self._score(self._white_residual()[:, None])[0]
        return self._scores

    def _screen_with_null(self) -> tuple[Array, Array]:
        residual = self._white_residual()
        null = decoupled(self.problem, residual, self.generator)
        self._scores, null_scores = self._score(np.column_stack([residual, null]))
        return self._scores, null_scores

    def _white_residual(self) -> Array:
        return self.correlation.power(self.residual[:, None], -0.5)[:, 0]

    def _score(self, residuals: Array) -> Array:
        criterion, variance = self.criterion, float(np.mean(residuals[:, 0] ** 2))
        if isinstance(criterion, LikelihoodCriterion):
            variance = criterion.dispersion / criterion.unit
        price = variance * np.log(criterion.rows) / self.problem.sample.size
        self._screener = self._screener or Screener(self.problem, self.progress)
        return (
            self._screener.scores(residuals, price if self.strategy.refits else 0.0)
            * self.problem.utility_unit
        )

    def _is_full(self) -> bool:
        """Whether candidates remain, but none would fit."""
        return (
            self.cap.is_reached(self.chosen)
            and len(self.chosen) + len(self.keep) < self.problem.count
        )
