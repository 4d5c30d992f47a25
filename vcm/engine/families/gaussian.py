"""Normal errors of unknown variance. Prior weights are precisions."""

import numpy as np

from vcm.engine.families.family import Family
from vcm.engine.numerics.arrays import Array, require_moderate


class Gaussian(Family):
    """The identity link, with the residual sum of squares as the deviance."""

    name = "gaussian"
    dispersion = None
    is_least_squares = True

    def check(self, response: Array, description: str) -> None:
        require_moderate(response, description)

    def start(self, response: Array) -> Array:
        return response

    def mean(self, predictor: Array) -> Array:
        return predictor

    def score_and_information(self, response: Array, predictor: Array) -> tuple[Array, Array]:
        return response - predictor, np.ones(len(response))

    def deviance(self, response: Array, predictor: Array, prior_weights: Array) -> float:
        return float(prior_weights @ (response - predictor) ** 2)

    def log_likelihood(self, deviance: float, response: Array, prior_weights: Array) -> float:
        rows = len(response)
        misfit = rows * (np.log(2 * np.pi * deviance / rows) + 1)
        return float(np.log(prior_weights).sum() - misfit) / 2

    def lack_of_fit(self, deviance: Array | float, rows: int) -> Array | float:
        return rows * np.log(deviance / rows)
