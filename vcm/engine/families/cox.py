"""Cox's model for times to an event. Its likelihood is in `partial_likelihood`."""

from dataclasses import dataclass
from typing import Any

from vcm.engine.families.family import Response
from vcm.engine.families.poisson import Poisson
from vcm.engine.model.regression import Regression
from vcm.engine.numerics.arrays import Array


@dataclass(frozen=True)
class Cox(Poisson):
    """Given the baseline hazard, a row's event is a Poisson count. Weights count cases.

    So residuals and working problems are the Poisson's, at the log of each row's expected events.
    The deviance is -2 log partial likelihood.
    """

    name = "cox"
    links = ("log",)
    takes_powers = False

    @property
    def ratio(self) -> str | None:
        return "hazard ratio"

    def check(self, response: Response) -> list[str]:
        return []

    def log_likelihood(self, deviance: float, regression: Regression) -> float:
        return -deviance / 2

    def overdispersion(self, regression: Regression, pearson: float) -> float:
        return 1.0

    def distribution(self, mean: Array, weights: Array, dispersion: float) -> Any:
        return None
