"""Nonparametric independence screening: one pass, and the terms that pass it.

A candidate's marginal utility is equation 12 of Fan, Ma and Dai (2014):

    u_j = mean((a_j(w) + b_j(w) x_j)^2) - mean(a_0(w)^2)

The curves are least-squares splines, with and without x_j. So u_j is the drop in the mean squared
residual.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vcm.engine.inference.covariances.base import Covariance
from vcm.engine.numerics.arrays import Array, Indices
from vcm.engine.numerics.linalg import project_out
from vcm.engine.screening.column_source import Progress
from vcm.engine.screening.problem import Problem, require_room
from vcm.engine.screening.screener import Screener
from vcm.engine.screening.significance import STATISTICS, Significance, tester_for
from vcm.engine.screening.thresholds import Cut, null_threshold, ranked


@dataclass(frozen=True, eq=False)
class Screening:
    """Utilities of all candidates, those conditioned on, and those that passed, best first."""

    utility: Array
    conditioned: Indices
    passed: Indices
    threshold: float
    significance: Significance


def screen(
    problem: Problem,
    condition: int | Sequence[int],
    cut: Cut,
    covariance: Covariance,
    generator: np.random.Generator,
    progress: Progress,
) -> Screening:
    """One pass, after conditioning on the given candidates or on that many of the best."""
    screener = Screener(problem, progress)
    top = cut.top
    threshold = cut.threshold
    if isinstance(condition, int):
        marginal = (
            screener.scores(problem.linear.residual[:, None])[0] if condition else np.zeros(0)
        )
        condition = ranked(marginal, (), condition).tolist()
    require_room(problem, condition, "Condition on fewer terms")
    problem = problem.holding(condition)
    if problem.linear is not screener.problem.linear:
        screener = Screener(problem, progress)
    held = problem.base_with(condition)
    residual = project_out(held, problem.linear.residual)
    if residual @ residual <= problem.linear.smallest_rss:
        residual = np.zeros_like(residual)
    residuals = residual[:, None]
    tester = tester_for(problem, held, residual, covariance)
    if top is None and threshold is None:
        shuffled = (
            residual if condition else problem.refits.marginal_response(problem.linear, residual)
        )
        residuals = np.column_stack([residual, problem.refits.decoupled(shuffled, generator)])
    statistics, scores = np.split(
        screener.scores(residuals, last=True, tester=tester), [STATISTICS]
    )
    utility, *null_scores = scores * problem.refits.utility_unit(problem.linear)
    if null_scores:
        threshold = null_threshold(null_scores[0], condition, cut.q)
    utility[list(condition)] = statistics[:, list(condition)] = 0.0
    if threshold is None:
        assert top is not None
        passed = ranked(utility, condition, top)
        threshold = float(utility[passed[-1]]) if len(passed) else np.inf
    else:
        passing = (utility >= threshold) & ((utility > 0) | (threshold <= 0 < utility.max()))
        passed = ranked(utility, condition, int(np.delete(passing, list(condition)).sum()))
    return Screening(
        utility,
        np.array(condition, dtype=np.intp),
        passed,
        threshold,
        tester.significance(statistics),
    )
