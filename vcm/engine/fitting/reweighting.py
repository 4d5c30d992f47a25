"""Fit any family, by solving weighted least-squares problems until the fit settles."""

from dataclasses import replace

import numpy as np

from vcm.engine.families.family import Family
from vcm.engine.fitting.solution import Solution, solve_working
from vcm.engine.model.coordinates import Coordinates
from vcm.engine.model.regression import Regression
from vcm.engine.model.working_problem import WorkingProblem
from vcm.engine.numerics.arrays import Array

_MOST_STEPS = 100
_MOST_HALVINGS = 30
_TOLERANCE = 1e-9


def solve(
    regression: Regression, family: Family, smooth: bool, near: Solution | None = None
) -> Solution:
    """The point estimates. Their coordinates rest on the prior weights, so no step moves them."""
    response, prior_weights = regression.response, regression.sample.prior_weights
    coordinates = Coordinates.of(regression, prior_weights)
    predictor, deviance = family.start(response), np.inf
    for _ in range(_MOST_STEPS):
        solution = solve_working(
            _linearised(regression, family, predictor), coordinates, smooth, near
        )
        if family.is_least_squares:
            return solution
        step = solution.predictor - predictor
        if np.abs(step).max() <= _TOLERANCE * (1 + np.abs(predictor).max()):
            return solution
        # More smoothing may rightly raise the deviance; then only an overflow halves the step.
        ceiling = np.inf if smooth else deviance * (1 + _TOLERANCE)
        for _ in range(_MOST_HALVINGS):
            with np.errstate(all="ignore"):
                deviance = family.deviance(response, predictor + step, prior_weights)
            if deviance < ceiling:
                break
            step /= 2
        predictor = predictor + step
    return replace(solution, settled=False)


def working_problem(regression: Regression, family: Family) -> WorkingProblem:
    """The working problem at the unpenalised fit."""
    if family.is_least_squares and not regression.dependence.is_modelled:
        return _linearised(regression, family, family.start(regression.response))
    return solve(regression, family, smooth=False).plain.working


def deviance_of(solution: Solution, family: Family) -> float:
    working = solution.plain.working
    if family.is_least_squares:  # the same, but quicker, and never below rounding error
        return solution.rss * working.mean_weight
    response = working.regression.response
    return family.deviance(response, solution.predictor, working.sample.prior_weights)


def _linearised(regression: Regression, family: Family, predictor: Array) -> WorkingProblem:
    score, information = family.score_and_information(regression.response, predictor)
    target = predictor - regression.inputs.offset + score / information
    return WorkingProblem(regression, target, regression.sample.prior_weights * information)
