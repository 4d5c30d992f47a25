"""The working linear mixed model of a likelihood whose random intercept has been eliminated.

The intercept is integrated out by quadrature, or profiled out in a Cox model with a frailty. With s
the rows' scores and W their working weights, the working residual of a subject's rows is

    V s,  V = W^-1 + variance 1 1'

so that the linear mixed model has the same score as the likelihood, for any column.
"""

from dataclasses import replace

import numpy as np
import scipy

from vcm.engine.families.derived import misfit_of
from vcm.engine.families.family import Family
from vcm.engine.families.likelihood import Expansion, InterceptExpansion, Likelihood
from vcm.engine.families.negative_binomial import LARGEST_THETA, SMALLEST_THETA
from vcm.engine.fitting.least_squares import LeastSquares
from vcm.engine.fitting.likelihood_problem import LikelihoodProblem
from vcm.engine.fitting.likelihood_solution import LikelihoodSolution
from vcm.engine.fitting.solution import Solution
from vcm.engine.model.dependence import Variances
from vcm.engine.model.working_problem import WorkingProblem
from vcm.engine.numerics.arrays import Array
from vcm.engine.structures.mixed.whitening import MixedErrors

# One update changes the log of a family's parameter by at most this much.
_LONGEST_MOVE = 3.0
# The log of that parameter is found to within this tolerance.
_CLOSE = 1e-4


class InterceptProblem(LikelihoodProblem):
    """A `LikelihoodProblem` whose likelihood returns an `InterceptExpansion`."""

    @classmethod
    def instead_of(cls, problem: LikelihoodProblem, likelihood: Likelihood) -> "InterceptProblem":
        return cls(problem.identified, problem.columns, likelihood, problem.starts)

    def weights(self, family: Family, here: Expansion) -> Array:
        regression = self.regression
        weights = regression.sample.prior_weights
        return family.score_and_information(regression.response, here.predictor, weights)[1]

    def quadratic(self, family: Family, here: Expansion, point: Array) -> LeastSquares:
        assert isinstance(here, InterceptExpansion)
        regression = self.regression
        codes = regression.dependence.random_terms[0].codes
        own = self.columns @ point
        working = WorkingProblem(regression, own, self.weights(family, here), dispersion=1.0)
        shared = here.variance * np.bincount(codes, here.scores)[codes]
        residual = here.scores / working.weights + shared
        factor = np.sqrt([[here.variance * working.mean_weight]])
        errors = MixedErrors(regression, working.roots, Variances((factor,)))
        working = replace(working, target=own + residual, errors=errors)
        pearson = float(here.scores @ residual)
        return self._rescaled(working, here.information, here.gradient, point, pearson)

    def refitted(self, family: Family, point: Array, edf: float, restricted: bool) -> Family:
        """Re-estimate the family's own parameter, by maximising the integrated likelihood.

        Among the families that can be fitted in this way, only the negative binomial has one.
        """
        if not family.estimated:
            return family
        (name,) = family.estimated

        def at(logarithm: float) -> Family:
            return replace(family, **{name: float(np.exp(logarithm))})  # type: ignore[arg-type]

        def misfit(logarithm: float) -> float:
            deviance = self.data_likelihood.at(point, at(logarithm)).deviance
            return misfit_of(at(logarithm), deviance, self.regression)

        now = np.log(getattr(family, name))
        ends = [now - _LONGEST_MOVE, now + _LONGEST_MOVE]
        bounds = np.clip(ends, np.log(SMALLEST_THETA), np.log(LARGEST_THETA))
        best = scipy.optimize.minimize_scalar(misfit, bounds=bounds, options={"xatol": _CLOSE})
        return family if abs(best.x - now) < _CLOSE else at(best.x)


def intercepts_of(near: Solution | None, levels: int) -> tuple[float, Array] | None:
    """Return an earlier solution's variance and random intercepts, if it has this many of them."""
    if near is None or [one.shape for one in near.random_effects] != [(levels, 1)]:
        return None
    working = near.unpenalised.working
    variance = working.errors.variances.factors[0].item() ** 2 / working.mean_weight
    return float(variance), near.random_effects[0][:, 0]


def with_effects(solution: LikelihoodSolution, added: float = 0.0) -> LikelihoodSolution:
    """Return the solution with its predicted random effects, and the deviance given those.

    `added` is the amount by which the marginal deviance exceeds the deviance that the problem's
    likelihood reports.
    """
    end = solution.problem.data_likelihood.at(solution.point, solution.family)
    assert isinstance(end, InterceptExpansion)
    return replace(
        solution,
        row_deviance=end.conditional,
        effects=(end.effects[:, None],),
        effects_penalty=end.deviance + added - end.conditional - solution.log_determinant,
    )
