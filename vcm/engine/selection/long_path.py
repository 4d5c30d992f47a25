"""A penalised path that goes well beyond the model that a search selects, for cross-validation.

Its candidates are the selected terms, the few that would be added next, and the first few dozen to
enter a lasso. Each has only the shape that it needs, so a constant effect has one coefficient and
not a whole basis. The intercept curve is simplified in the same way. The path uses the working
problem at the fit of the base model, because near separation the working weights of a larger model
would be almost zero in most rows.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vcm.engine.numerics.arrays import Array
from vcm.engine.numerics.linalg import project_out, span
from vcm.engine.screening.candidates import Shapes
from vcm.engine.screening.lasso_path import PENALTY_RATIOS, lasso_path, most_columns
from vcm.engine.screening.problem import Problem
from vcm.engine.screening.thresholds import ranked
from vcm.engine.screening.validation import Training
from vcm.engine.selection.criterion import extensions
from vcm.engine.selection.path import lambda_grid, penalised_groups, solver_for
from vcm.engine.selection.pool import Pool
from vcm.engine.selection.search import Search
from vcm.engine.selection.size_cap import SizeCap

# These values are our own. Judge a change to one by tests/benchmarks/real_wide.py.

_NEXT_IN_LINE = 5
_FROM_THE_LASSO = 40


class Point(NamedTuple):
    """The terms at one lambda, their number of coefficients, and the norms of all the groups.

    `fitted` has the penalised fit's values in the compressed rows of the path's `Pool`.
    """

    shapes: Shapes
    df: int
    norms: Array
    fitted: Array


class LongPath:
    """The penalised path for a `problem` on which a `search` has already run.

    If `takes_all` is true, the path is over every candidate, each with its whole basis.

    Attributes
    ----------
    numbers : list of int
        The candidates, in the order of each point's norms.
    cap : SizeCap
        The limit on a model's size. By default it is the largest model that can still be refitted.
    is_capped : bool
        Whether the cap has ended the path.
    """

    def __init__(
        self, problem: Problem, search: Search, takes_all: bool, cap: SizeCap | None = None
    ) -> None:
        self._control = control = search.control
        first = Search(problem, search.strategy, search.generator, search.progress)
        self.cap = cap or SizeCap(
            problem, first.fixed.shape[1], control.max_terms or problem.candidates.count
        )
        if takes_all:
            numbers = np.setdiff1d(np.arange(problem.candidates.count), search.keep).tolist()
            self._pool = pool = Pool(problem, first.fixed, numbers)
            self._shapes = pool.splines(numbers)
        else:
            problem = _with_simplified_intercept(first, search.shapes)
            fixed = problem.base_with(search.keep)
            by_lasso = dict.fromkeys(_taken_by_the_lasso(first, fixed), 1)
            self._shapes = {**_next_in_line(search), **by_lasso, **search.shapes}
            # Folds hold whole clusters, so these fits need not allow for them.
            self._pool = pool = Pool(problem, fixed, sorted(self._shapes))
        groups, multipliers = penalised_groups(pool, control.penalty_norm, self._shapes)
        self.numbers: list[int] = []
        self.converged = True
        self.is_capped = False
        self._solver = None
        if groups and pool.target @ pool.target > problem.linear.smallest_rss:
            target = pool.target / np.sqrt(problem.sample.size)
            self.numbers, self._solver = solver_for(
                groups, multipliers, target, search.strategy.penalty
            )

    def at(self, lambdas: Array) -> list[Point]:
        """The points at these lambdas, as far as the size cap allows."""
        if (solver := self._solver) is None:
            return [self.empty] * len(lambdas)
        theta = np.zeros(solver.design.shape[1])
        points = []
        for common in lambdas:
            theta, has_converged = solver.solve(common, theta)
            norms = solver.norms(theta)
            active = [self.numbers[index] for index in np.flatnonzero(norms)]
            if not self.cap.allows(active):
                self.is_capped = True
                break
            self.converged &= has_converged
            shapes = {number: self._shapes[number] for number in active}
            df = sum(self._pool.size(*one) for one in shapes.items())
            fitted = solver.design @ theta * np.sqrt(self._pool.problem.sample.size)
            points.append(Point(shapes, df, norms, fitted))
        return points

    @property
    def empty(self) -> Point:
        """The point at which no term has entered."""
        return Point({}, 0, np.zeros(len(self.numbers)), np.zeros(len(self._pool.target)))

    def predictor(self, point: Point) -> Array:
        """The shrunken fit's linear predictor for the problem's rows, without any offset."""
        working = self._pool.problem.working
        residual = self._pool.shrunken_residual(point.shapes, point.fitted)
        return working.target - residual / working.roots

    def on_its_own_grid(self) -> tuple[Array, list[Point]]:
        """Choose a grid of lambda from the data, and return it with the point at each lambda.

        If the size cap cuts the default grid short, a new grid is spread over the allowed range.
        """
        if self._solver is None:
            return np.zeros(1), self.at(np.zeros(1))
        entries = self._solver.entry_lambdas()
        lambdas = lambda_grid(entries, self._control)
        points = self.at(lambdas)
        if self.is_capped and self._control.lambdas is None:
            lambdas = np.geomspace(lambdas[0], lambdas[len(points)], len(lambdas))
            points = self.at(lambdas)
        if not points:  # even the first of the user's lambdas gives too large a model
            return entries[:1], [self.empty]
        return lambdas[: len(points)], points


def _with_simplified_intercept(first: Search, shapes: Shapes) -> Problem:
    """Return the problem with its intercept curves cut to the order that BIC prefers.

    The orders are compared in the model that has the terms in `shapes`.
    """
    problem = first.problem
    designs = problem.candidates.designs({**problem.held, **shapes}).values()
    terms = [problem.working.whiten(one) for one in designs]
    options = []
    for order in np.union1d(problem.linear.base_orders, 0):
        linear = problem.linear.without_curves_beyond(order)
        spanned = span(np.hstack([linear.base, *terms]), problem.floor)
        rss = max(np.sum(project_out(spanned, linear.residual) ** 2), linear.smallest_rss, 1e-300)
        options.append((float(first.criterion.value(rss, spanned.shape[1], 0)), linear))
    return replace(problem, linear=min(options, key=lambda one: one[0])[1])


def _next_in_line(search: Search) -> dict[int, int]:
    """The candidates that would add most to the selected terms, each at its best shape."""
    numbers = ranked(search.screen(), search.keep + search.chosen, _NEXT_IN_LINE).tolist()
    pool = search.pool(search.chosen + numbers)
    previews = extensions(pool, search.criterion, search.shapes, numbers)
    shapes: dict[int, int] = {}
    for _, model in sorted(previews, key=lambda one: -one[0]):
        shapes.update(model)
    return shapes


def _taken_by_the_lasso(first: Search, fixed: Array) -> list[int]:
    """The first candidates to enter a lasso with constant effects, beside the `fixed` columns."""
    problem = first.problem
    numbers = ranked(first.screen(), first.keep, most_columns(problem.sample.size)).tolist()
    if not numbers:
        return []
    each = [one.columns for one in problem.candidates.read(numbers)]
    owners = np.repeat(numbers, [one.shape[1] for one in each])
    columns = np.hstack(each)
    family = problem.fitted_family
    training = Training.of(problem, fixed / problem.working.roots[:, None], family).beside(0.0)
    scores = training.scores_and_weights(training.expansion(training.at_start))[0]
    penalties = np.abs(scores @ columns).max() * PENALTY_RATIOS
    taken: set[int] = set()
    for _, (active, _) in lasso_path(training, columns, np.ones(len(owners), bool), penalties):
        taken.update(owners[active].tolist())
        if len(taken) >= _FROM_THE_LASSO:
            break
    return sorted(taken)
