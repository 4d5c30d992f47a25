"""Robust covariances and tests for Cox's model, from the score residuals of Lin and Wei."""

from dataclasses import replace

import numpy as np

from vcm.engine.families.partial_likelihood import PartialLikelihood
from vcm.engine.fitting.least_squares import LeastSquares
from vcm.engine.fitting.likelihood_solution import LikelihoodSolution
from vcm.engine.fitting.solution import Solution
from vcm.engine.inference.error_model import ErrorModel
from vcm.engine.inference.f_tests import FEW_UNITS, Test, hotelling
from vcm.engine.inference.hypotheses import Hypothesis
from vcm.engine.numerics.arrays import Array
from vcm.engine.numerics.linalg import project_out


def small_sample_factor(plain: LeastSquares) -> float:
    """For the effects in a test of a smoothed curve, which many other coefficients inflate."""
    return float(np.sqrt(plain.df_resid / plain.working.sample.size))


def _unit_scores(solution: Solution, coefficients: Array, errors: ErrorModel) -> Array:
    """Each row's or cluster's part of the effects, at these coefficients."""
    assert isinstance(solution, LikelihoodSolution)
    problem, plain = solution.problem, solution.plain
    assert isinstance(problem.unsteadied, PartialLikelihood)
    with np.errstate(all="ignore"):
        scores = problem.unsteadied.scores(problem.structure.design @ coefficients)
    scores = scores @ (problem.structure.design @ plain.orthonormaliser) / plain.working.mean_weight
    return (
        plain.working.sample.totals(scores)
        if errors.cov_type == "cluster" and scores.size
        else scores
    )


def cox_effect_covariance(solution: Solution, errors: ErrorModel) -> Array:
    """That of R's ``coxph``. With smoothing, it is raised for the freedom that the fit has used."""
    scores = _unit_scores(solution, solution.coefficients, errors)
    meat = scores.T @ scores
    if solution.smoother.shrinkage is not None:
        events, units = solution.regression.response.sum(), len(scores)
        meat *= units / (units - 1) * events / max(events - solution.edf.sum(), events / 4)
    return meat


def cox_robust_test(solution: Solution, hypothesis: Hypothesis, errors: ErrorModel) -> Test:
    """Hotelling's test of the scores, at the nearest coefficients that meet the hypothesis."""
    if not hypothesis.sizes:
        return Test()
    plain, directions = solution.plain, hypothesis.directions
    under_null = plain.orthonormaliser @ project_out(
        directions, plain.design @ solution.coefficients
    )
    scores = np.nan_to_num(_unit_scores(solution, under_null, errors) @ directions)
    squares = scores[:, 0] ** 2
    # Normal scores from k units would give a third of k here.
    carriers = 3 * squares.sum() ** 2 / max(squares @ squares, 1e-300)
    test = hotelling(
        scores.sum(axis=0) * small_sample_factor(plain),
        scores.T @ scores,
        len(scores),
        hypothesis.sizes,
    )
    return replace(test, is_scarce=bool(min(carriers, len(scores)) < FEW_UNITS))
