"""Random effects in any family, integrated out by Laplace's approximation.

With A the random effects' standardised columns, u their mode, and W the working weights,

    -2 log L = deviance + |u|^2 + log det(I + A'WA)

Each step fits a linear mixed model to the working problem. That alone is penalised quasi-likelihood
(PQL), which shrinks the estimates when subjects have few rows, because it ignores the dependence of
the weights on the fit. The working response is therefore shifted by the derivative of the log
determinant above, so that the iteration converges to the maximum of Laplace's approximation. A
quasi-likelihood family has no such shift.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from vcm.engine.families.family import Family
from vcm.engine.fitting.least_squares import LeastSquares
from vcm.engine.fitting.likelihood_solution import LikelihoodSolution
from vcm.engine.fitting.smoothing import no_smoothing, reml_smoothing
from vcm.engine.fitting.solution import EstimatedVariances
from vcm.engine.model.dependence import Variances
from vcm.engine.model.regression import Regression
from vcm.engine.model.working_problem import WorkingProblem
from vcm.engine.numerics.arrays import Array
from vcm.engine.numerics.descent import halve_until_better
from vcm.engine.numerics.mixing import Mixing
from vcm.engine.structures.mixed.variances import (
    VarianceProblem,
    penalty_of,
    whitened,
)
from vcm.engine.structures.mixed.whitening import MixedErrors

_MOST_STEPS = 200
_TOLERANCE = 1e-5
_LONGEST_MOVE = 3.0
_REMEMBERED = 4
# The fit is taken to diverge after this many long steps in a row, if none of them is the shortest
# so far.
_PATIENCE = 15


class _KnownDispersion(VarianceProblem):
    """The criterion for the variance parameters in a family whose dispersion is known.

    The working response already includes `shift`. The criterion is REML if `restricted` is true,
    and maximum likelihood otherwise.
    """

    def __init__(self, unpenalised: LeastSquares, shift: Array, restricted: bool) -> None:
        working = unpenalised.working
        regression = working.regression
        roots = working.roots
        super().__init__(regression, roots, unpenalised.orthonormal(), working.whitened_target)
        self._variance = working.variance or 1.0
        self._restricted = restricted
        self._of_shift = self.products.of_others(working.whiten(shift)[:, None])

    def _misfit(self, vector: Array, logs: Array, free: int) -> float:
        # The shift counts only through its product with the residual.
        squares = np.exp(logs[-1]) * self.length**2 - self._of_shift(vector)[0][0, 0]
        return float(squares / self._variance + (logs[:-1].sum() if self._restricted else 0.0))

    def _gradient(self, vector: Array, logs: Array, free: int, directions: Array) -> Array:
        slopes = np.full(len(logs), 1.0 if self._restricted else 0.0)
        slopes[-1] = np.exp(logs[-1]) * self.length**2 / self._variance
        of_shift = self._of_shift.slopes(vector, np.ones((1, 1)), 0.0) / self._variance
        return self.products.slopes(vector, directions.T * slopes @ directions, 1.0) - of_shift


def with_random_effects(
    start: LikelihoodSolution, near: LikelihoodSolution | None = None
) -> LikelihoodSolution:
    """Fit the model with random effects, starting from the fit `start` that has none.

    `near` is a fit with the same random effects on other bases. If it is given, the iteration
    starts from its predictor and variances.
    """
    regression = start.regression
    solution = start
    response = regression.response
    weights = regression.sample.prior_weights
    latest = near or start
    predictor = latest.row_predictor
    family = latest.family
    mixing = Mixing(_REMEMBERED)
    pace = 1.0
    short_steps = 0
    lengths: list[float] = []
    before = np.zeros(len(predictor))
    for _ in range(_MOST_STEPS):
        solution = latest = _step(solution, latest, family, predictor)
        move = solution.row_predictor - predictor
        unit = 1.0
        if not family.link.has_asymptote:  # so the predictor has the response's units
            error = np.sqrt(solution.dispersion / solution.unpenalised.working.mean_weight)
            unit = float(np.ptp(predictor) + error)
        longest = np.abs(move).max() / unit
        # Near a variance of zero, the search's own error keeps the steps from shrinking further.
        short_steps = short_steps + 1 if longest < 100 * _TOLERANCE else 0
        if longest < _TOLERANCE or short_steps > 2 * _REMEMBERED:
            return replace(solution, has_converged=True)
        lengths.append(longest)
        if min(lengths[-_PATIENCE:]) > max(min(lengths), _LONGEST_MOVE):
            break
        if longest > 0.01 and move @ before < -0.8 * before @ before:  # the steps swing to and fro
            pace = max(pace / 2, 0.25)
            mixing = Mixing(_REMEMBERED)
        before = move
        move = pace * move
        if longest < 0.3:
            move = mixing.move(predictor, move)
        move = move * min(1.0, _LONGEST_MOVE * unit / np.abs(move).max())
        reached = halve_until_better(move, partial(_if_possible, regression, family, predictor))
        if reached is None:
            break
        predictor = reached
        if family.estimated:
            family = family.refitted(response, predictor, weights, _effective_df(solution), True)
    return replace(solution, has_converged=bool(longest < 1e3 * _TOLERANCE))


def _if_possible(
    regression: Regression, family: Family, predictor: Array, move: Array
) -> Array | None:
    """Return the moved predictor, unless it gives some row a mean that it cannot have."""
    moved = predictor + move
    return moved if np.isfinite(regression.structure.deviance(regression, family, moved)) else None


def _step(
    last: LikelihoodSolution, latest: LikelihoodSolution, family: Family, predictor: Array
) -> LikelihoodSolution:
    """Fit the linear mixed model to the working problem at this predictor.

    `last` is the previous fit on these bases, and `latest` the one that gives the variances.
    """
    regression = last.regression
    problem = last.problem
    working = problem.working(family, predictor, predictor - regression.inputs.offset)
    shift = _shift(latest, family, predictor, working)
    unpenalised = problem.least_squares(replace(working, target=working.target + shift))
    if family.dispersion is None:
        search = VarianceProblem(
            regression, working.roots, unpenalised.orthonormal(), working.whitened_target
        )
    else:
        search = _KnownDispersion(unpenalised, shift, restricted=last.smooth)
    before = None if latest.variances is None else latest.variances.vector
    penalty = penalty_of(unpenalised, last.smoother)
    # With crossed effects each evaluation needs a dense decomposition, so one Newton step saves
    # time.
    if before is not None and regression.dependence.is_crossed:
        vector = search.polished(before, *penalty)
    else:
        vector = search.minimise(before, *penalty)[0]
    fit = whitened(unpenalised, search, vector)
    # The fit without random effects is no guide to smoothing.
    near = None if last.variances is None else last.smoother
    smoother = reml_smoothing(fit, near) if last.smooth else no_smoothing(fit)
    errors = MixedErrors(regression, working.roots, search.products.variances(vector))
    fixed = problem.columns @ (problem.identified.design @ (smoother.influence @ fit.effects))
    residual = working.target - fixed
    standardised = errors.predicted(residual[:, None])[:, 0]
    reached = regression.inputs.offset + fixed + errors.own_loadings @ standardised
    return replace(
        last,
        unpenalised=replace(fit, working=replace(fit.working, errors=errors)),
        smoother=smoother,
        variances=EstimatedVariances(search, vector),
        family=family,
        row_predictor=reached,
        row_deviance=regression.structure.deviance(regression, family, reached),
        effects=errors.effects(residual),
        effects_penalty=float(standardised @ standardised) * working.mean_weight,
    )


def _shift(
    last: LikelihoodSolution, family: Family, predictor: Array, working: WorkingProblem
) -> Array:
    """Return the shift of the working response that turns PQL into Laplace's approximation.

    It is minus half of the posterior variance of the random part of each row's predictor, times the
    derivative of the log of the row's working weight.
    """
    regression = last.regression
    earlier = last.unpenalised.working
    if last.variances is None or working.variance is None:
        return np.zeros(len(predictor))
    # Variances are relative to the mean weight, which has moved.
    growth = np.sqrt(working.mean_weight / earlier.mean_weight)
    factors = tuple(growth * factor for factor in earlier.errors.variances.factors)
    errors = MixedErrors(regression, working.roots, Variances(factors))
    variances = errors.posterior_variances(errors.own_loadings) * working.variance
    return -variances * weight_slopes(regression, family, predictor) / (2 * working.weights)


def weight_slopes(regression: Regression, family: Family, predictor: Array) -> Array:
    """Return the derivative of each row's working weight with respect to its linear predictor."""
    nudge = 1e-5 * (1.0 if family.link.has_asymptote else np.abs(predictor) + 1e-100)
    above, below = (
        family.score_and_information(
            regression.response, predictor + sign * nudge, regression.sample.prior_weights
        )[1]
        for sign in (1, -1)
    )
    return np.asarray((above - below) / (2 * nudge))


def _effective_df(solution: LikelihoodSolution) -> float:
    """Return the effective degrees of freedom of the random effects.

    In a smoothed fit, those of the coefficients are included too.
    """
    working = solution.unpenalised.working
    errors = working.errors
    assert isinstance(errors, MixedErrors)
    variances = errors.posterior_variances(errors.own_loadings)
    return float(variances @ working.roots**2 + (solution.edf.sum() if solution.smooth else 0.0))
