"""A family's likelihood as a function of some coefficients."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy

from vcm.engine.families.family import Family
from vcm.engine.model.regression import Regression
from vcm.engine.numerics.arrays import Array
from vcm.engine.numerics.linalg import weighted_gram
from vcm.errors import VCMError


@dataclass(frozen=True, eq=False)
class Expansion:
    """The deviance at some coefficients, with the log-likelihood's gradient and information.

    `predictor` is each row's, at which the family gives its residual and its working weight.
    """

    deviance: float
    gradient: Array
    information: Array
    predictor: Array

    @classmethod
    def impossible(cls) -> "Expansion":
        """Of coefficients that give a row a mean that it cannot have."""
        return cls(np.inf, np.zeros(0), np.zeros((0, 0)), np.zeros(0))


class Likelihood(Protocol):
    """All for a dispersion of one."""

    def at(self, coefficients: Array, family: Family) -> Expansion: ...


@dataclass(eq=False)
class RowLikelihood:
    """Of independent rows, whose predictor is ``offset + columns @ coefficients``."""

    regression: Regression
    columns: Array
    offset: Array

    def at(self, coefficients: Array, family: Family) -> Expansion:
        response, weights = self.regression.response, self.regression.sample.prior_weights
        predictor = self.offset + self.columns @ coefficients
        deviance = family.deviance(self.regression, predictor)
        if not deviance < np.inf:
            return Expansion.impossible()
        score, information = family.score_and_information(response, predictor, weights)
        return Expansion(
            deviance, score @ self.columns, weighted_gram(self.columns, information), predictor
        )


def level_of(regression: Regression, family: Family) -> float:
    """Roughly, the intercept of a model that has no other term."""
    weights, offset = regression.sample.prior_weights, regression.inputs.offset
    mean = np.array([np.average(family.start(regression.response, weights), weights=weights)])
    if family.link.name == "log":
        return float(np.log(mean[0] * weights.sum()) - scipy.special.logsumexp(offset, b=weights))
    return float(family.link(mean)[0] - np.average(offset, weights=weights))


def one_event(regression: Regression, family: Family) -> float:
    """What one event weighs: 1, unless the weights or the responses are all smaller than that.

    Where a dispersion absorbs the scale of the weights, this follows that scale.
    """
    response, weights = regression.response, regression.sample.prior_weights
    largest = min(1.0, float(response.max()))
    if family.weights_are_counts:
        return min(1.0, float(weights.mean())) * largest
    is_share = (response % 1 > 0).any() and np.ptp(weights) > 0
    if is_share:  # of trials, which the weights count
        return float(np.min((weights * response)[response > 0]))
    return float(weights.mean()) * largest


def require_possible(start: Expansion, family: Family) -> None:
    if start.deviance == np.inf:
        raise VCMError(
            f"No coefficients were found that give every row a possible {family.name} mean under "
            "the "
            f"{family.link.name} link. Add an intercept, check the offset, or use another link."
        )
