"""Quantities that follow from a family's distribution, in the same way for every family."""

import numpy as np

from vcm.engine.families.family import Family
from vcm.engine.families.joint import JointFamily
from vcm.engine.model.regression import Regression
from vcm.engine.model.working_problem import WorkingProblem
from vcm.engine.numerics.arrays import Array
from vcm.engine.numerics.threads import row_by_row


def takes_any_predictor(family: Family) -> bool:
    """Say whether every value of the linear predictor gives a possible mean."""
    if not family.link.has_asymptote:
        return False
    return bool(family.is_possible(family.mean(np.array([-50.0, 50.0]))).all())


def can_separate(family: Family) -> bool:
    """Say whether a coefficient can run to infinity, as it does for a group without events."""
    return family.reaches_limit and family.link.has_asymptote


def has_prediction_interval(family: Family) -> bool:
    return family.predicts_new_rows and family.distribution(np.ones(1), np.ones(1), 1.0) is not None


def estimated_count(family: Family) -> int:
    """Count the family's own estimated parameters, as AIC and BIC do."""
    if isinstance(family, JointFamily):
        return len(family.vector)
    return sum(np.size(family.parameters[name]) for name in family.estimated)


def expected_responses(family: Family, means: Array) -> Array:
    """Convert a family's means to the expected responses, which for most are the same."""
    link = family.response_link
    return means if link is family.link else link.inverse(family.link(means))


def misfit_of(family: Family, deviance: float, regression: Regression) -> float:
    """Return a measure of misfit that is comparable across values of the family's parameters.

    It is -2 log-likelihood if the family is a likelihood with estimated parameters, and otherwise
    the deviance.
    """
    if family.estimated and family.dispersion is not None:
        return -2 * family.log_likelihood(deviance, regression)
    return deviance


def weight_of_one_event(family: Family, regression: Regression) -> float:
    """Return what a single event adds to the weighted sum of the response.

    This is 1 for ordinary counts, and less if the weights or the responses are on a smaller scale.
    If the family estimates a dispersion, the result is proportional to the scale of the weights.
    """
    response = regression.response
    weights = regression.sample.prior_weights
    largest = min(1.0, float(response.max()))
    if family.weights_are_counts:
        return min(1.0, float(weights.mean())) * largest
    is_share = (response % 1 > 0).any() and np.ptp(weights) > 0
    if is_share:  # the response is a proportion of trials, which the weights count
        return float(np.min((weights * response)[response > 0]))
    return float(weights.mean()) * largest


def working_problem_at(
    family: Family, regression: Regression, predictor: Array, own: Array
) -> WorkingProblem:
    """Return the least-squares problem of one step of Fisher scoring, from a linear predictor.

    `own` is the part of that predictor that the coefficients give, without offset or baseline.
    """

    def target_and_weight(
        response: Array, whole: Array, weights: Array, own: Array
    ) -> tuple[Array, Array]:
        score, information = family.score_and_information(response, whole, weights)
        return own + score / information, information

    weights = regression.sample.prior_weights
    target, information = row_by_row(
        target_and_weight, regression.response, predictor, weights, own
    )
    return WorkingProblem.of(regression, target, information, family.dispersion)
