"""A family's likelihood as a function of some coefficients.

For independent rows, with s and W each one's score and working weight,

    gradient = X's,  information = X'WX
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from vcm.engine.families.family import Family
from vcm.engine.model.regression import Regression
from vcm.engine.numerics.arrays import Array
from vcm.engine.numerics.linalg import gradient_and_gram
from vcm.engine.numerics.threads import row_by_row
from vcm.errors import VCMError

# A function from the coefficients to each row's term of the gradient, of shape (n, width).
RowScores = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Expansion:
    """The deviance at some coefficients, with the log-likelihood's gradient and information.

    `predictor` holds each row's linear predictor, from which the family computes the row's residual
    and working weight.
    """

    deviance: float
    gradient: Array
    information: Array
    predictor: Array

    @classmethod
    def impossible(cls) -> "Expansion":
        """Return an expansion of infinite deviance, for coefficients that give an invalid mean."""
        return cls(np.inf, np.zeros(0), np.zeros((0, 0)), np.zeros(0))


@dataclass(frozen=True, eq=False)
class InterceptExpansion(Expansion):
    """An `Expansion` of a likelihood that has a random intercept with this `variance`.

    `effects` are the posterior modes of the intercepts, and the predictor includes them.
    `conditional` is the deviance given those effects. `scores` are the derivatives of the
    log-likelihood with respect to the rows' offsets.
    """

    variance: float
    effects: Array
    conditional: float
    scores: Array


def summed_deviance(regression: Regression, family: Family, predictor: Array) -> float:
    """Add up the deviances of independent rows."""
    with np.errstate(all="ignore"):
        each = row_by_row(
            lambda response, own, weights: family.deviances(response, family.mean(own), weights),
            regression.response,
            predictor,
            regression.sample.prior_weights,
        )
    return float(each.sum())


def require_possible(start: Expansion, family: Family) -> None:
    if start.deviance == np.inf:
        raise VCMError(
            f"No coefficients were found that give every row a possible {family.name} mean under "
            f"the {family.link.name} link. Add an intercept, check the offset, or use another link."
        )


class Likelihood(Protocol):
    """A likelihood that can be expanded at any coefficients, always for a dispersion of one."""

    def at(self, coefficients: Array, family: Family) -> Expansion: ...


@dataclass(eq=False)
class RowLikelihood:
    """The likelihood of independent rows with the predictor ``offset + columns @ coefficients``."""

    regression: Regression
    columns: Array
    offset: Array

    def at(self, coefficients: Array, family: Family) -> Expansion:
        response = self.regression.response
        weights = self.regression.sample.prior_weights
        predictor = self.offset + self.columns @ coefficients
        deviance = summed_deviance(self.regression, family, predictor)
        if not deviance < np.inf:
            return Expansion.impossible()
        score, information = row_by_row(family.score_and_information, response, predictor, weights)
        return Expansion(deviance, *gradient_and_gram(self.columns, score, information), predictor)
