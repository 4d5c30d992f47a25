"""Iterative nonparametric independence screening (Fan, Ma and Dai, 2014, Section 4).

0. Condition on M_0, the K candidates of the largest marginal utility.
1. Regress on M_l. A_(l+1) is M_l and the candidates whose utility for the residual beats that of
   a permutation; or in the greedy version, the best p0 of them.
2. Group SCAD among A_(l+1) gives M_(l+1).
3. Repeat until a set recurs, or is too large.

By default a local search follows, which is ours.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from vcm import limits
from vcm.engine.screening.column_source import Progress
from vcm.engine.screening.problem import Problem, require_room
from vcm.engine.screening.thresholds import null_threshold, ranked
from vcm.engine.selection.criterion import ScoredModel
from vcm.engine.selection.cross_validation import CrossValidation, cross_validated
from vcm.engine.selection.local_search import LocalSearch
from vcm.engine.selection.path import Path, penalised_path
from vcm.engine.selection.search import Search, Step
from vcm.engine.selection.spread_signal import ridge_is_better
from vcm.engine.selection.strategy import Strategy

# These values are our own. Judge a change to one by tests/benchmarks/selection.py.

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
    """The steps taken, the last SCAD path, and anything that the user should be told.

    `problem` is at the fit of the selected model. `replacements` has, for each selected term, the
    correlates that could replace it and the rise in the criterion that each would bring.
    """

    problem: Problem
    steps: list[Step]
    path: Path
    cautions: list[str]
    replacements: dict[int, dict[int, float]]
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
    problem = problem.holding(keep)
    if strategy.control.criterion == "cv":
        return _by_cross_validation(problem, method, strategy, generator, progress)
    seen: list[set[int]] = [] if keep else [set()]
    for _ in range(_MOST_VARIANCE_UPDATES):
        search = Search(problem, strategy, generator, progress)
        local = LocalSearch(search)
        selection = _run(search, method, local)
        if set(search.chosen) in seen:
            break
        seen.append(set(search.chosen))
        # Until the terms that matter are in the model, they pass for noise or for subjects.
        updated = problem.moved(problem.refits.with_variances, search.shapes)
        if updated is problem:
            break
        problem = updated
    if strategy.restarts and strategy.finishes and not selection.signal_remains:
        selection = replace(selection, signal_remains=ridge_is_better(problem, search))
    return replace(selection, replacements=local.replacements())


def _inis(search: Search, method: str) -> Path:
    """The paper's steps 0 to 3. It gives the last path, and leaves its model in the `search`."""
    if method == "conditional" and search.control.K:
        _condition_on_the_best(search)  # step 0: M_0
    earlier = [set(search.chosen)]
    for _ in range(_MOST_ROUNDS):
        screened = (
            _screen_greedily(search) if method == "greedy" else _screen(search)
        )  # step 1: A_l
        path = _group_scad(search, "screen", screened)  # step 2: M_l
        if set(search.chosen) in earlier or _is_full(search):  # step 3
            return path
        earlier.append(set(search.chosen))
    search.cautions.append(f"Selection had not settled after {_MOST_ROUNDS} rounds.")
    return path


@dataclass(frozen=True)
class _Screened:
    """The candidates that join the pool, of so many that `passed` the `threshold`."""

    admitted: list[int]
    passed: int | None = None
    threshold: float = np.nan


def _condition_on_the_best(search: Search) -> None:
    """M_0 holds the K candidates of the largest marginal utility."""
    best = ranked(search.screen(), search.keep, search.control.K)
    numbers = search.cap.admissible(search.chosen, best, leave_room=True)
    pool = search.pool(numbers)
    model = search.criterion.refitted(pool, pool.splines(numbers))
    search.record(pool, Step("condition", model, len(best), tuple(numbers)))


def _screen(search: Search) -> _Screened:
    """``{j: u_j >= tau}``, tau being the q-th largest utility for the permuted residual."""
    excluded = search.keep + search.chosen
    utilities, permuted = search.screen_with_null()
    threshold = null_threshold(permuted, excluded, search.control.q)
    passed = int(np.sum(np.delete(utilities, excluded) >= threshold))
    best = ranked(utilities, excluded, min(passed, _MOST_ADMITTED))
    return _Screened(search.cap.admissible(search.chosen, best), passed, threshold)


def _screen_greedily(search: Search) -> _Screened:
    """The p0 candidates of the largest utility."""
    best = ranked(search.screen(), search.keep + search.chosen, search.control.p0)
    return _Screened(search.cap.admissible(search.chosen, best), len(best))


def _group_scad(search: Search, action: str, screened: _Screened) -> Path:
    """Among the chosen terms and the admitted ones, with lambda by the criterion."""
    pool = search.pool(search.chosen + screened.admitted)
    path = penalised_path(pool, search.strategy, search.criterion, search.cap)
    if not path.converged:
        search.cautions.append(_NOT_CONVERGED)
    model = path.models[path.best]
    search.record(
        pool, Step(action, model, screened.passed, tuple(screened.admitted), screened.threshold)
    )
    return path


def _is_full(search: Search) -> bool:
    """Whether candidates remain, but none would fit."""
    taken = len(search.chosen) + len(search.keep)
    return search.cap.is_reached(search.chosen) and taken < search.problem.candidates.count


def _run(search: Search, method: str, local: LocalSearch) -> Selection:
    """INIS, and then the local search. Stand-ins are left for the last run."""
    if method == "scad":
        path = _group_scad(search, "scad", _Screened(_everything(search)))
    else:
        path = _inis(search, method)
    finishes = search.strategy.finishes
    at_end = path.best == len(path.models) - 1
    is_capped = local.run() if finishes else path.capped or _is_full(search)
    if is_capped:
        search.cautions.append(
            f"Selection stopped at its size cap, with {len(search.chosen)} terms; more may "
            "matter. Raise max_terms in vcm.Control, or use a smaller df."
        )
    elif not finishes and at_end and 0 < len(search.chosen) < len(path.numbers):
        search.cautions.append(
            "BIC is lowest at the smallest lambda tried, so a larger model may be better. "
            "Lower lambda_ratio in vcm.Control, or extend lambdas."
        )
    cautions = list(dict.fromkeys(search.cautions))
    return Selection(search.problem, search.steps, path, cautions, {}, local.signal_remains)


def _everything(search: Search) -> list[int]:
    candidates = search.problem.candidates
    remedy = 'Use method="conditional" or "greedy", which screen the candidates first.'
    what = 'Coefficients for method="scad"'
    limits.require_within(candidates.count, limits.SCAD_COEFFICIENTS, what, remedy)
    numbers = [number for number in range(candidates.count) if number not in search.keep]
    width = sum(map(candidates.width, numbers))
    cells = width * search.problem.sample.size
    limits.require_within(width, limits.SCAD_COEFFICIENTS, what, remedy)
    limits.require_within(cells, limits.DENSE_CELLS, "Cells in the design", remedy)
    return numbers


def _by_cross_validation(
    problem: Problem,
    method: str,
    strategy: Strategy,
    generator: np.random.Generator,
    progress: Progress,
) -> Selection:
    def searched(own: Problem) -> Search:
        search = Search(own, strategy, generator, progress)
        _run(search, method, LocalSearch(search))
        return search

    search, path, errors = cross_validated(problem, searched, method == "scad", generator)
    model = path.models[path.best]
    cautions = []
    if path.capped:
        cautions.append(
            "The cross-validated error was still falling at the size cap, with "
            f"{len(model.shapes)} terms. "
            "vcm.average has no such cap, and may predict better."
        )
    if not path.converged:
        cautions.append(_NOT_CONVERGED)
    search.record(search.pool(list(model.shapes)), Step("cv", model, None, tuple(path.numbers)))
    return Selection(
        search.problem,
        search.steps[-1:],
        path,
        cautions,
        LocalSearch(search).replacements(),
        False,
        errors,
    )
