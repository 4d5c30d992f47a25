"""The interface that every family of response distributions implements.

A row with prior weight a has

    E y = mu = g^-1(eta),  Var y = dispersion * V(mu) / a
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import scipy

from vcm.engine.families.links import Link
from vcm.engine.families.quantiles import mixture_bounds, normal_scores
from vcm.engine.model.regression import Regression
from vcm.engine.numerics.arrays import Array, Mask, require_moderate
from vcm.errors import VCMError

Parameter = float | tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Response:
    """A response that a family is to check, with the text that its messages need.

    `description` names the response as the user wrote it, and `rows` turns a mask into words that
    identify those rows.
    """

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

    A subclass's further fields are its own parameters, such as the negative binomial's theta. Each
    is a float or a tuple of floats. Summaries, AIC and saved files need nothing more of them.

    Attributes
    ----------
    name : str
        The family's name, as users and saved files spell it.
    links : tuple of str
        The names of the links that it accepts, with the default first.
    dispersion : float or None
        The known dispersion, or None if it must be estimated.
    estimated : tuple of str
        The fields that `refitted` estimates.
    positive : tuple of str
        The fields that must be above zero.
    reaches_limit : bool
        True if a response may equal a limit of the mean, so that an estimate can be infinite.
    limits : tuple of float
        The lower and upper limits of the mean.
    predicts_new_rows : bool
        False if the family gives no prediction intervals even though it has a `distribution`.
    """

    link: Link

    name: ClassVar[str]
    links: ClassVar[tuple[str, ...]]
    dispersion: ClassVar[float | None] = None
    estimated: ClassVar[tuple[str, ...]] = ()
    positive: ClassVar[tuple[str, ...]] = ()
    reaches_limit: ClassVar[bool] = False
    takes_powers: ClassVar[bool] = False
    limits: ClassVar[tuple[float, float]] = (-np.inf, np.inf)
    predicts_new_rows: ClassVar[bool] = True

    @classmethod
    def takes(cls, link: Link) -> bool:
        """Return whether the link is in `links`, or is a power and the family `takes_powers`."""
        return link.name in cls.links or (cls.takes_powers and link.power is not None)

    @property
    def is_least_squares(self) -> bool:
        """True if the working problem does not depend on the fit, so that one step is exact."""
        return False

    @property
    def weights_are_counts(self) -> bool:
        """True if prior weights count observations, so that their scale affects the precision."""
        return False

    @property
    def ratio(self) -> str | None:
        """The name of an exponentiated coefficient, such as "odds ratio", if it has one."""
        return "ratio" if self.link.name == "log" else None

    def check(self, response: Response) -> list[str]:
        """Raise an error for a response that the family cannot describe; return any warnings."""
        require_moderate(response.values, response.description)
        return []

    def start(self, response: Array, weights: Array) -> Array:
        """Return a starting mean for each row, for iteratively reweighted least squares."""
        return (response + np.average(response, weights=weights)) / 2

    def mean(self, predictor: Array) -> Array:
        return self.link.inverse(predictor)

    @property
    def response_link(self) -> Link:
        """The link between the linear predictor and the expected response.

        It differs from `link` if the family's "mean" is a parameter that is not the response's
        expectation, such as the mean of counts before they are truncated.
        """
        return self.link

    @abstractmethod
    def variance(self, mean: Array) -> Array:
        """Return the variance function V(mu): the variance for a weight and dispersion of one."""

    @abstractmethod
    def deviances(self, response: Array, mean: Array, weights: Array) -> Array:
        """Return each row's deviance: twice its loss in log-likelihood against a perfect fit.

        The deviances assume a dispersion of one, and are NaN where the mean is impossible.
        """

    def score_and_information(
        self, response: Array, predictor: Array, weights: Array
    ) -> tuple[Array, Array]:
        """Return the score and the expected information for each row's linear predictor."""
        mean = self.mean(predictor)
        slope = self.link.slope(predictor)
        rate = weights * slope / self.variance(mean)
        return rate * (response - mean), rate * slope

    def log_likelihood(self, deviance: float, regression: Regression) -> float:
        """Return the log-likelihood of a fit with this deviance, or NaN for a quasi-likelihood."""
        return np.nan

    def refitted(
        self, response: Array, predictor: Array, weights: Array, edf: float, restricted: bool
    ) -> "Family":
        """Return the family with its own parameters estimated, given the linear predictor.

        If `restricted`, the estimates allow for the fit's `edf` degrees of freedom, as REML does.
        """
        return self

    def parameter_df(self, regression: Regression, means: Array, edf: float) -> float:
        """Return the degrees of freedom of t that allow for estimating the family's parameters.

        They are ``2 / Var(log se^2)``, which treats a squared standard error as a variance
        estimated on that many degrees of freedom.
        """
        return np.inf

    def overfitting(self, regression: Regression, means: Array, rank: int) -> float | None:
        """Return the factor by which to inflate an unpenalised fit's variances, if any."""
        return None

    @property
    def parameters(self) -> dict[str, Parameter]:
        """The values of the family's own parameters, by name."""
        return {one.name: getattr(self, one.name) for one in fields(self) if one.name != "link"}

    def before_fitting(self) -> "Family":
        """Return the family with its estimated parameters reset to their starting values."""
        starts = {one.name: one.default for one in fields(self) if one.name in self.estimated}
        return replace(self, **starts)  # type: ignore[arg-type]

    def overdispersion(self, regression: Regression, pearson: float) -> float:
        """Return the dispersion by which a reduction in deviance is divided to judge it.

        `pearson` is Pearson's statistic divided by the residual degrees of freedom.
        """
        return pearson if self.dispersion is None else 1.0

    def distribution(self, mean: Array, weights: Array, dispersion: float) -> Any:
        """Return the SciPy distribution of responses with these means, or None if there is none."""
        return None

    def scale(self, dispersion: float) -> float:
        """Return the value that statsmodels reports as ``scale``."""
        return dispersion

    def is_possible(self, mean: Array) -> Mask:
        return np.ones(mean.shape, dtype=bool)

    def has_fixed_variance(self, regression: Regression) -> bool:
        """Return whether the mean fixes the variance, so that overdispersion is impossible."""
        return False

    def quantile_residuals(
        self, regression: Regression, means: Array, dispersion: float, draws: Array
    ) -> Array | None:
        """Return randomised quantile residuals, or None if the family has no `distribution`."""
        distribution = self.distribution(means, regression.weights, dispersion)
        return (
            None
            if distribution is None
            else normal_scores(distribution, regression.response, draws)
        )

    def prediction_interval(
        self,
        predictor: Array,
        errors: Array,
        weights: Array,
        dispersion: float,
        level: float,
        multiplier: Array,
    ) -> Array:
        """Return the standard deviation, lower bound and upper bound of each new response.

        `errors` are the standard errors of the linear predictor, and `multiplier` is the quantile
        of t for this `level`.
        """
        # Allow for estimated parameters by widening the interval as much as t widens a normal one.
        if self.estimated:
            level = min(float(2 * scipy.special.ndtr(multiplier.max()) - 1), 1 - 1e-12)
        found = np.full((3, len(predictor)), np.nan)
        is_unknown = np.isinf(errors) | (weights == 0)
        found[:, is_unknown] = np.array([[np.inf], [self.limits[0]], [np.inf]])
        rows = np.isfinite(predictor + errors + weights) & ~is_unknown
        at_means = partial(self.distribution, weights=weights[rows], dispersion=dispersion)
        found[:, rows] = mixture_bounds(at_means, self.mean, predictor[rows], errors[rows], level)
        return found
