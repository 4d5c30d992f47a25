"""Design effects: a design-based variance, divided by the one that the weighted model assumes.

REML takes weights for precisions, and rows for independent. A survey has less information than
that, so REML would keep noise in its curves. Following Rao and Scott (1984), the likelihood is
divided by the mean design effect, here of the coefficients that are penalised.
"""

from dataclasses import replace

import numpy as np

from vcm.engine.fitting.solution import Solution
from vcm.engine.inference.covariances.base import Covariance
from vcm.engine.model.regression import Regression
from vcm.engine.numerics.arrays import Array
from vcm.engine.numerics.linalg import span
from vcm.engine.survey.covariance import stratified_products


def mean_design_effect(solution: Solution, covariance: Covariance) -> float:
    """Return the mean design effect of a smoothed fit's penalised directions, or 1 if that is more.

    Stratification can make the true value less than 1, but smoothing a little more does no harm.
    """
    if (shrinkage := solution.smoother.shrinkage) is None:
        return 1.0
    directions = span(shrinkage.problem.design, solution.regression.floor)
    variance = solution.unpenalised.working.variance or solution.rss / solution.df_resid
    total = np.einsum("ij,ij", directions, covariance.meat(solution, variance) @ directions)
    return max(float(total / (variance * max(directions.shape[1], 1))), 1.0)


def with_design_effect(regression: Regression, design_effect: float) -> Regression:
    return replace(regression, sample=replace(regression.sample, design_effect=design_effect))


def design_effect_of_events(regression: Regression, expected: Array) -> float:
    """Return the design effect of a survival model's number of events, or 1 if it is no survey's.

    `expected` holds each row's expected number. The variance of the baseline hazard is multiplied
    by the result.
    """
    sample = regression.sample
    if sample.survey is None:
        return 1.0
    martingales = sample.totals((sample.prior_weights * (regression.response - expected))[:, None])
    events = sample.prior_weights @ regression.response
    return max(float(stratified_products(sample, martingales.T).item() / events), 1.0)
