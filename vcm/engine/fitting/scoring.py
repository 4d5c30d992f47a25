"""Maximise a penalised likelihood by iteratively reweighted least squares.

With X the design, W the working weights, z the working response and S the penalty, each step of
penalised Fisher scoring is

    b <- (X'WX + S)^-1 X'W z

and it is halved until the penalised deviance falls.

Each step chooses the smoothing parameters of its own least-squares problem by REML. At convergence
they maximise Laplace's approximation to the restricted likelihood, at the fit's working weights.
"""

from dataclasses import replace

import numpy as np

from vcm.engine.families.derived import can_separate
from vcm.engine.families.family import Family
from vcm.engine.families.likelihood import require_possible
from vcm.engine.fitting.least_squares import LeastSquares
from vcm.engine.fitting.likelihood_problem import LikelihoodProblem
from vcm.engine.fitting.likelihood_solution import LikelihoodSolution
from vcm.engine.fitting.newton import shortened_step
from vcm.engine.fitting.separation import SeparationWatch
from vcm.engine.fitting.smoothing import Smoother, no_smoothing, reml_smoothing
from vcm.engine.numerics.arrays import Array

_MOST_STEPS = 200
_MOST_SEPARATIONS = 4
# A step's length is measured in squared standard errors. These lengths count as convergence,
# without smoothing and with it.
_EXACT = 1e-16
_CLOSE = 1e-7
# A fit that cannot improve further still counts as converged if its step is shorter than this.
_CLOSE_ENOUGH = 1e-4
# While steps are longer than this, REML restarts at every step, with a loose tolerance.
_FAR = 3.0
_ROUGH_REML = 5e-2
_CLOSE_REML = 1e-4
# The smoothing parameters and the weights may oscillate. After this many steps, the smoothing
# parameters are held fixed.
_MOST_REML_STEPS = 60
# On a log scale, no step moves a typical predictor further than this.
_LONGEST_MOVE = 3.0


def maximise_likelihood(
    problem: LikelihoodProblem, family: Family, smooth: bool, start: Array | None
) -> LikelihoodSolution:
    """Maximise a penalised likelihood, with a weak prior on any coefficients that would diverge."""
    solution = _until_separation(problem, family, smooth, start)
    held = None
    for _ in range(_MOST_SEPARATIONS):
        if solution.separation is None:
            break
        held = solution.separation.joined(held)
        solution = _until_separation(held.with_prior(problem, family), family, smooth, None)
    return replace(solution, separation=held)


def _until_separation(
    problem: LikelihoodProblem, family: Family, smooth: bool, start: Array | None
) -> LikelihoodSolution:
    """Run Fisher scoring until it converges, can go no further, or finds separation."""
    state = _ScoringState(problem, family, start)
    smoother = None
    length = np.inf
    separation = None
    watch = SeparationWatch(problem, family) if can_separate(family) else None
    for count in range(_MOST_STEPS):
        unpenalised = problem.quadratic(state.family, state.here, state.point)
        smoother = (
            _smoother(unpenalised, smoother, length, count) if smooth else no_smoothing(unpenalised)
        )
        step = smoother.influence @ unpenalised.effects - state.coefficients
        variance = unpenalised.working.variance or unpenalised.rss / unpenalised.df_resid
        was_far = length > _FAR
        previous = length
        length = float(np.sum((unpenalised.design @ step) ** 2)) / variance
        is_smoothed = smoother.shrinkage is not None
        is_short = length < (_CLOSE if is_smoothed else _EXACT) or previous <= length < _CLOSE
        has_converged = (is_short and state.hardly_moves(step, 1e-3)) or state.hardly_moves(
            step, 1e-12
        )
        has_converged = has_converged and not (was_far and is_smoothed)
        root = (
            problem.identified.design
            @ smoother.influence
            / np.sqrt(unpenalised.working.mean_weight)
        )
        if watch and (separation := watch.during(state.family, state.point, state.here, root)):
            break
        is_over = has_converged or count == _MOST_STEPS - 1
        if is_over or not (state.take(step, unpenalised, smoother) or (was_far and is_smoothed)):
            has_converged = has_converged or (
                length < _CLOSE_ENOUGH and state.hardly_moves(step, 1e-3)
            )
            if watch:
                separation = watch.at_the_end(
                    state.family, state.point, state.here, root, has_converged, is_smoothed
                )
            break
    assert smoother is not None
    predictor, deviance = problem.fit_at(
        problem.identified.design @ (smoother.influence @ unpenalised.effects), state.family
    )
    if not has_converged or deviance == np.inf:
        # The last proposed step may be invalid or no better, so keep the estimates before it.
        unpenalised = replace(unpenalised, effects=unpenalised.design @ state.coefficients)
        predictor, deviance = problem.fit_at(state.point, state.family)
    return LikelihoodSolution(
        unpenalised,
        smoother,
        smooth,
        has_converged,
        family=state.family,
        problem=problem,
        row_predictor=predictor,
        row_deviance=deviance,
        separation=separation,
    )


def _smoother(
    unpenalised: LeastSquares, last: Smoother | None, length: float, count: int
) -> Smoother:
    """Choose one step's smoothing parameters, more precisely as the fit nears convergence."""
    if count >= _MOST_REML_STEPS:
        return reml_smoothing(unpenalised, last, tolerance=np.inf)
    if length > _FAR and count < _MOST_REML_STEPS // 4:
        return reml_smoothing(unpenalised, tolerance=_ROUGH_REML)
    return reml_smoothing(unpenalised, last, _CLOSE_REML)


class _ScoringState:
    """The current coefficients and family, with the likelihood's value and derivatives there."""

    def __init__(self, problem: LikelihoodProblem, family: Family, start: Array | None) -> None:
        self._problem = problem
        identified = problem.identified
        starts = (
            [identified.orthonormaliser @ point for point in problem.starts]
            if start is None
            else [start]
        )
        self.family = problem.refitted(
            family, identified.design @ starts[-1], identified.rank, False
        )
        found = [problem.likelihood.at(identified.design @ one, self.family) for one in starts]
        self.coefficients, self.here = min(
            zip(starts, found, strict=True), key=lambda one: one[1].deviance
        )
        require_possible(self.here, family)

    @property
    def point(self) -> Array:
        return self._problem.identified.design @ self.coefficients

    def hardly_moves(self, step: Array, share: float) -> bool:
        """Say whether a step moves no row's predictor by more than a `share` of the largest one."""
        problem = self._problem
        move = problem.identified.design @ step
        # On a log scale, a predictor near zero is not small.
        least = 1.0 if self.family.link.has_asymptote else 0.0
        moves, sizes = map(problem.largest_predictor, (move, self.point))
        if moves[0] > share * (sizes[1] + least):
            return False
        if moves[1] <= share * (sizes[0] + least):
            return True
        largest = np.abs(problem.columns @ self.point).max() + least
        return bool(np.abs(problem.columns @ move).max() <= share * largest)

    def take(self, step: Array, unpenalised: LeastSquares, smoother: Smoother) -> bool:
        """Take the step, halved until the penalised deviance falls, and say whether it fell."""
        problem = self._problem
        penalty = (0.0, 0.0)
        edf = float(unpenalised.rank)
        if smoother.shrinkage is not None:
            root = smoother.shrinkage.root * np.sqrt(unpenalised.working.mean_weight)
            penalty = (
                float(root @ self.coefficients @ (root @ step)),
                float(np.sum((root @ step) ** 2)),
            )
            edf = float(np.einsum("ij,ji->", smoother.influence, unpenalised.design))
        move = problem.identified.design @ step
        longest = 1.0
        if self.family.link.has_asymptote and problem.largest_predictor(move)[1] > _LONGEST_MOVE:
            # One extreme covariate may rightly move its own row a long way.
            moves = np.abs(problem.columns @ move)
            if moves.clip(max=10 * _LONGEST_MOVE).mean() > _LONGEST_MOVE:
                longest = _LONGEST_MOVE / float(moves.mean())
        share, self.here = shortened_step(
            problem.likelihood, self.family, self.here, self.point, move, penalty, longest
        )
        self.coefficients = self.coefficients + share * step
        before = self.family
        self.family = problem.refitted(self.family, self.point, edf, smoother.shrinkage is not None)
        if self.family != before:
            self.here = problem.likelihood.at(self.point, self.family)
        return share > 0
