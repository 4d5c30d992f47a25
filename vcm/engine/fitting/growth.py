"""Give each curve more basis functions, until more no longer help.

Smoothing makes a basis that is too large nearly harmless, while one that is too small biases a
curve and its confidence band. So slight evidence is enough to refine a basis. A slowly varying
curve gives no such evidence, and keeps the basis that it has.
"""

from collections.abc import Sequence

import numpy as np

from vcm.engine.fitting.adequacy import check_bases
from vcm.engine.fitting.reweighting import solve
from vcm.engine.fitting.solution import Solution
from vcm.engine.model.ladder import Ladder, depths_of, sizes_of
from vcm.engine.model.regression import Regression

# These values are our own. Judge a change to one by tests/benchmarks/against_mgcv.py, and
# by growth_rules.py beside it.

# Thresholds for a curve's effective degrees of freedom, as a share of the most that its basis
# allows. Above the first, a finer basis is tried. Above the second, the basis counts as full: it
# limits the curve more than the penalty does.
_SHARE_TO_TRY_FINER = 0.6
_SHARE_WHEN_FULL = 0.85
# A finer basis needs the first of these gains in -2 restricted log-likelihood. If the present basis
# is full, the second is enough.
_USEFUL_GAIN = 2.0
_TOLERATED_LOSS = -4.0
_MOST_COEFFICIENTS = 1000
# Each key is a number of pieces into which `check_bases` cuts every interval between knots. If that
# finds a pattern in the residuals, the value lists how many doublings of the knots to try.
_SEARCHES = {3: (1, 2), 9: (2, 3)}


def with_grown_bases(
    first: Solution,
    terms: Sequence[Sequence[int]],
    room: int = _MOST_COEFFICIENTS,
) -> Solution:
    """Refit a model on ever finer bases while that improves it, and return the best solution.

    `terms` lists the blocks that may be refined, grouped by term. `room` is the largest number of
    coefficients that the model may have.
    """
    with first.regression.inputs.remembered.kept():
        return _grown(_Growth(first, room), terms)


def _grown(growth: "_Growth", terms: Sequence[Sequence[int]]) -> Solution:
    tried: set[tuple[int, int]] = set()
    helped = True
    while True:
        growth.depths = depths_of(growth.regression)
        before = growth.solution
        open_terms = [term for term in terms if (term[0], growth.depths[term[0]]) not in tried]
        tried.update((term[0], growth.depths[term[0]]) for term in open_terms)
        usage = (before.edf - 1) / (sizes_of(growth.regression) - 1).clip(min=1)
        full = [term for term in open_terms if usage[list(term)].max() > _SHARE_WHEN_FULL]
        if full:
            gain = growth.attempt(
                [block for term in full for block in term],
                (1,),
                _TOLERATED_LOSS if helped else _USEFUL_GAIN,
            )
            helped = gain > _USEFUL_GAIN
        if growth.solution is not before:
            tried.difference_update(
                (term[0], growth.depths[term[0]]) for term in open_terms if term not in full
            )
            continue
        patterns = (
            {pieces: check_bases(before, pieces).too_small for pieces in _SEARCHES}
            if open_terms
            else {}
        )
        for term in open_terms:
            steps = sorted(
                {
                    s
                    for pieces, found in patterns.items()
                    if any(found[b] for b in term)
                    for s in _SEARCHES[pieces]
                }
            )
            if steps:
                growth.attempt(term, steps, _USEFUL_GAIN)
            elif usage[list(term)].max() > _SHARE_TO_TRY_FINER and full != [term]:
                growth.attempt(term, (1,), _USEFUL_GAIN)
        if growth.solution is before:
            return before


class _Growth:
    """Tries finer bases, and keeps the best solution so far."""

    def __init__(self, first: Solution, room: int) -> None:
        self.solution = first
        share = max((axis.basis.share_of_rows for axis in first.regression.axes), default=0.0)
        self._room = min(int(share * first.regression.free_rows), room)
        self._ladder = Ladder(self.regression)
        self.depths = depths_of(self.regression)

    @property
    def regression(self) -> Regression:
        return self.solution.regression

    def attempt(self, blocks: Sequence[int], steps: Sequence[int], needed: float) -> float:
        """Try doubling these blocks' knots as many times as each of the `steps` says.

        A refit is kept if its gain in the REML criterion exceeds `needed`, and if it predicts about
        as well. Return the total gain, which is zero if no refit was kept.
        """
        start = self.solution
        depths = depths_of(self.regression)
        for step in steps:
            deeper = depths.copy()
            deeper[list(blocks)] = np.maximum(
                depths[list(blocks)], self.depths[list(blocks)] + step
            )
            trial = self._ladder.at(deeper.tolist())
            if trial.blocks == self.regression.blocks or sizes_of(trial).sum() > self._room:
                continue
            solution = solve(trial, self.solution.family, smooth=True, near=self.solution)
            gain = solution.gain_on(self.solution)
            helps = gain > (needed if self.solution is start else _USEFUL_GAIN)
            if helps and _predicts_as_well(solution, self.solution):
                self.solution = solution
        return self.solution.gain_on(start)


def _predicts_as_well(finer: Solution, coarser: Solution) -> bool:
    """Say whether the finer fit predicts left-out rows or clusters about as well as the coarser.

    REML assumes errors of equal variance, so it may favour a curve that follows a few outliers.
    """
    return finer.regression.structure.left_out_gain(finer, coarser) > _TOLERATED_LOSS
