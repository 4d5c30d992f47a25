"""What the engine asks of a kind of response."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from vcm.engine.families.links import Link
from vcm.engine.model.regression import Regression
from vcm.engine.numerics.arrays import Array, Mask, require_moderate
from vcm.errors import VCMError


@dataclass(frozen=True, eq=False)
class Response:
    """A response to be checked, with the user's words for it and for some of its rows."""

    values: Array
    weights: Array
    description: str
    rows: Callable[[Mask], str]

    def refuse(self, wrong: Mask, what: str, advice: str) -> None:
        if wrong.any():
            raise VCMError(f"{self.description} is {what} in {self.rows(wrong)}. {advice}")


@dataclass(frozen=True)
class Family(ABC):
    """A likelihood for each row's response given its linear predictor, which includes any offset.

    A subclass's further fields are its own parameters, such as the negative binomial's theta.

    Attributes
    ----------
    name : str
        As users and saved files spell it.
    links : tuple of str
        Those that it takes, the default first.
    dispersion : float or None
        None if it must be estimated.
    estimated : tuple of str
        The fields that `refitted` estimates.
    reaches_limit : bool
        Whether a response may equal a limit of the mean, so that a coefficient runs to infinity.
    """

    link: Link

    name: ClassVar[str]
    links: ClassVar[tuple[str, ...]]
    dispersion: ClassVar[float | None] = None
    estimated: ClassVar[tuple[str, ...]] = ()
    reaches_limit: ClassVar[bool] = False
    takes_powers: ClassVar[bool] = False

    @classmethod
    def takes(cls, link: Link) -> bool:
        """One of its `links`, or any power of the mean if it `takes_powers`."""
        return link.name in cls.links or (cls.takes_powers and link.power is not None)

    @property
    def is_least_squares(self) -> bool:
        """Whether the working problem is the same at every fit, so that one step is exact."""
        return False

    @property
    def weights_are_counts(self) -> bool:
        """Whether their size says how much the data know, there being no scale to estimate."""
        return False

    @property
    def can_separate(self) -> bool:
        return self.reaches_limit and self.link.has_asymptote

    @property
    def ratio(self) -> str | None:
        """What a coefficient is the logarithm of, if that has a name."""
        return "ratio" if self.link.name == "log" else None

    def check(self, response: Response) -> list[str]:
        """Refuse a response that this family cannot describe, and word any doubts about it."""
        require_moderate(response.values, response.description)
        return []

    def start(self, response: Array, weights: Array) -> Array:
        """A mean for each row, from which reweighting can begin."""
        return (response + np.average(response, weights=weights)) / 2

    def mean(self, predictor: Array) -> Array:
        return self.link.inverse(predictor)

    @abstractmethod
    def variance(self, mean: Array) -> Array:
        """Of the response, for a prior weight and a dispersion of one."""

    @abstractmethod
    def deviances(self, response: Array, mean: Array, weights: Array) -> Array:
        """Twice the log-likelihood that each row loses against a perfect fit.

        They are for a dispersion of one, and NaN where the mean is impossible.
        """

    def deviance(self, regression: Regression, predictor: Array) -> float:
        """The sum of the `deviances`."""
        with np.errstate(all="ignore"):
            each = self.deviances(
                regression.response, self.mean(predictor), regression.sample.prior_weights
            )
        return float(each.sum())

    def score_and_information(
        self, response: Array, predictor: Array, weights: Array
    ) -> tuple[Array, Array]:
        """The log-likelihood's slope and expected curvature in each row's predictor."""
        mean, slope = self.mean(predictor), self.link.slope(predictor)
        rate = weights * slope / self.variance(mean)
        return rate * (response - mean), rate * slope

    def log_likelihood(self, deviance: float, regression: Regression) -> float:
        """That of a fit with this deviance; NaN for a quasi-likelihood."""
        return np.nan

    def misfit(self, deviance: float, regression: Regression) -> float:
        """The deviance, made comparable between values of the family's own parameters."""
        return -2 * self.log_likelihood(deviance, regression) if self.estimated else deviance

    def refitted(
        self, response: Array, predictor: Array, weights: Array, edf: float, restricted: bool
    ) -> "Family":
        """With its own parameters estimated; if `restricted`, allowing for `edf` as REML does."""
        return self

    def overdispersion(self, regression: Regression, pearson: float) -> float:
        """What gains in deviance are divided by, given Pearson's statistic per residual df."""
        return pearson if self.dispersion is None else 1.0

    def distribution(self, mean: Array, weights: Array, dispersion: float) -> Any:
        """SciPy's, of the responses of rows with these means; None if the family names none."""
        return None
