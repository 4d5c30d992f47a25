"""A likelihood's maximum under a restriction, and the likelihood-ratio test."""

from dataclasses import replace

import numpy as np

from vcm.engine.families.likelihood import RowLikelihood, level_of
from vcm.engine.fitting.likelihood_solution import LikelihoodSolution
from vcm.engine.fitting.newton import maximise
from vcm.engine.fitting.reweighting import solve
from vcm.engine.fitting.solution import Solution
from vcm.engine.inference.f_tests import Test, f_tail
from vcm.engine.inference.hypotheses import Hypothesis
from vcm.engine.model.dependence import Dependence
from vcm.engine.model.regression import Block
from vcm.engine.numerics.arrays import Array
from vcm.engine.numerics.linalg import complement

_TOLERANCE = 1e-10


def restricted_fit(solution: LikelihoodSolution, allowed: Array) -> tuple[Array, float]:
    """The unpenalised coefficients and deviance, with effects along these orthonormal columns."""
    problem, plain = solution.problem, solution.plain
    to_points = problem.structure.design @ plain.orthonormaliser
    to_effects = plain.design @ problem.structure.orthonormaliser
    subspace = to_points @ allowed
    starts = [
        subspace @ (to_effects @ point @ allowed) for point in (solution.point, problem.starts[0])
    ]
    point, found = maximise(problem.likelihood, solution.family, starts, _TOLERANCE, subspace)
    return problem.structure.orthonormaliser @ point, found.deviance


def likelihood_ratio_test(solution: LikelihoodSolution, hypothesis: Hypothesis) -> Test:
    """R's ``drop1``: chi-squared, or F if the dispersion is estimated. For an unpenalised fit."""
    if not hypothesis.sizes:
        return Test()
    size, family = hypothesis.sizes[-1], solution.family
    deviance = restricted_fit(solution, complement(hypothesis.directions))[1]
    loss = deviance - solution.problem.likelihood.at(solution.point, family).deviance
    statistic = max(loss, 0.0) / size / solution.dispersion
    return Test(
        statistic,
        f_tail(statistic, size, solution.df_resid if family.dispersion is None else np.inf),
    )


def null_deviance(solution: Solution, has_intercept: bool) -> float:
    """Of the intercept alone, or of no term. The family keeps its own parameters."""
    regression, family = solution.regression, solution.family
    if family.is_least_squares:
        level = (Block(None, None),) if has_intercept else ()
        return solve(
            replace(regression, axes=(), blocks=level, dependence=Dependence()),
            family,
            smooth=False,
        ).deviance
    assert isinstance(solution, LikelihoodSolution)
    if regression.follow_up is not None:
        return solution.problem.unsteadied.at(solution.problem.starts[0], family).deviance
    width = int(has_intercept)
    likelihood = RowLikelihood(
        regression, np.ones((regression.sample.size, width)), regression.inputs.offset
    )
    start = np.full(width, level_of(regression, family))
    return maximise(likelihood, family, [start], _TOLERANCE)[1].deviance
