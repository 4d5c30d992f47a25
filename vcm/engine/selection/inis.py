"""Iterative nonparametric independence screening: screen, run group SCAD, and repeat."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from vcm import limits
from vcm.engine.screening.column_source import Progress
from vcm.engine.screening.problem import Problem, require_room
from vcm.engine.screening.thresholds import null_threshold, ranked
from vcm.engine.selection.criterion import ScoredModel
from vcm.engine.selection.cross_validation import CrossValidation, cross_validated
from vcm.engine.selection.local_search import Finish
from vcm.engine.selection.path import Path, penalised_path
from vcm.engine.selection.search import Search, Step
from vcm.engine.selection.strategy import Strategy

METHODS = ("conditional", "greedy", "scad")
_NOT_CONVERGED = (
    "The penalised fit did not converge at some lambda, so the selection may be unreliable. "
    "Look for nearly collinear terms."
)
_MOST_ADMITTED = 40
_MOST_ROUNDS = 500
_MOST_VARIANCE_UPDATES = 4


@dataclass(frozen=True, eq=False)
class Selection:
    """The steps taken, the last SCAD path, and anything that the user should be told."""

    steps: list[Step]
    path: Path
    cautions: list[str]
    stand_ins: dict[int, list[int]]
    signal_remains: bool
    cross_validation: CrossValidation | None = None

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
    if strategy.control.criterion == "cv":
        return _by_cross_validation(problem, method, strategy, generator, progress)
    for _ in range(_MOST_VARIANCE_UPDATES):
        rounds = _Rounds(problem, strategy, generator, progress)
        finish = Finish(rounds)
        selection = rounds.run(method, finish)
        # Other families update their variances with their weights, in every round.
        is_final = (
            not problem.regression.dependence.is_modelled or not problem.family.is_least_squares
        )
        if is_final or set(selection.model.shapes) in seen:
            break
        # Until the terms that matter are in the model, they pass for noise or for subjects.
        seen.append(set(selection.model.shapes))
        problem = problem.at(selection.model.shapes)
    return replace(selection, stand_ins=finish.stand_ins())


def _by_cross_validation(
    problem: Problem,
    method: str,
    strategy: Strategy,
    generator: np.random.Generator,
    progress: Progress,
) -> Selection:
    def searched(own: Problem) -> Search:
        rounds = _Rounds(own, strategy, generator, progress)
        rounds.run(method, Finish(rounds))
        return rounds

    search, path, errors = cross_validated(problem, searched, method == "scad", generator)
    model, cautions = path.models[path.best], []
    if path.capped:
        cautions.append(
            "The cross-validated error was still falling at the size cap, with "
            f"{len(model.shapes)} terms. "
            "Raise max_terms in vcm.Control, use a smaller df, or try vcm.average."
        )
    if not path.converged:
        cautions.append(_NOT_CONVERGED)
    search.record(search.pool(list(model.shapes)), Step("cv", model, None, tuple(path.numbers)))
    return Selection(search.steps[-1:], path, cautions, Finish(search).stand_ins(), False, errors)


class _Rounds(Search):
    """One run of INIS."""

    def run(self, method: str, finish: Finish) -> Selection:
        """It leaves the stand-ins empty, since only the last run needs them."""
        if method == "scad":
            path = self._round("scad", self._everything())
        else:
            if method == "conditional" and self.control.K:
                self._condition()
            path = self._iterate(method)
        finishes = self.strategy.finishes
        at_end = path.best == len(path.models) - 1
        capped = finish.run() if finishes else path.capped or self._is_full()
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
        cautions = list(dict.fromkeys(self.cautions))
        return Selection(self.steps, path, cautions, {}, finish.signal_remains)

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
        best = ranked(self.screen(), self.keep, self.control.K)
        numbers = self.cap.admissible(self.chosen, best, leave_room=True)
        pool = self.pool(numbers)
        model = self.criterion.refitted(pool, pool.splines(numbers))
        self.record(pool, Step("condition", model, len(best), tuple(numbers)))

    def _iterate(self, method: str) -> Path:
        # The starting set is not SCAD's choice, yet the paper counts it among the earlier sets.
        seen = [set(self.chosen)]
        for _ in range(_MOST_ROUNDS):
            excluded, threshold = self.keep + self.chosen, np.nan
            if method == "greedy":
                best = ranked(self.screen(), excluded, self.control.p0)
                passed = len(best)
            else:
                scores, null_scores = self.screen_with_null()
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
        pool = self.pool(self.chosen + admitted)
        path = penalised_path(pool, self.strategy, self.criterion, self.cap)
        if not path.converged:
            self.cautions.append(_NOT_CONVERGED)
        self.record(pool, Step(action, path.models[path.best], passed, tuple(admitted), threshold))
        return path

    def _is_full(self) -> bool:
        """Whether candidates remain, but none would fit."""
        return (
            self.cap.is_reached(self.chosen)
            and len(self.chosen) + len(self.keep) < self.problem.count
        )
