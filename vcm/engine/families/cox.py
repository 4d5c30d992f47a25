"""Cox's model for times to an event: the hazard is ``h0(t) exp(eta)``, with h0 left free."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy

from vcm.engine.families.library import PoissonLike
from vcm.engine.model.regression import Regression
from vcm.engine.numerics.arrays import Array

_EXTREME = 1e-15


@dataclass(frozen=True)
class Cox(PoissonLike):
    """The family of a row's event indicator, which is Poisson given the baseline hazard.

    The `Survival` structure joins the rows into the partial likelihood. Residuals and working
    weights are those of a Poisson model whose mean is each row's expected number of events. Prior
    weights are case counts.
    """

    name: ClassVar[str] = "cox"
    links = ("log",)
    dispersion = 1.0
    reaches_limit = True

    @property
    def ratio(self) -> str | None:
        return "hazard ratio"

    def log_likelihood(self, deviance: float, regression: Regression) -> float:
        return -deviance / 2

    def has_fixed_variance(self, regression: Regression) -> bool:
        return True

    def quantile_residuals(
        self, regression: Regression, means: Array, dispersion: float, draws: Array
    ) -> Array:
        """Return the normal quantile of each row's survival probability.

        An early event thus gets a high residual, as it does with the other kinds of residual. A
        censored row gets a random value below its survival probability.
        """
        survival = np.exp(-means) * np.where(regression.response > 0, 1.0, draws)
        return np.asarray(scipy.special.ndtri(survival.clip(_EXTREME, 1 - _EXTREME)))


@dataclass(frozen=True)
class FineGray(Cox):
    """The family of Fine and Gray's model, for the cumulative incidence of one cause."""

    name = "fine-gray"

    @property
    def ratio(self) -> str | None:
        return "subdistribution hazard ratio"
