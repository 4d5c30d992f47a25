"""What the engine asks of a kind of response."""

from abc import ABC, abstractmethod

from vcm.engine.numerics.arrays import Array


class Family(ABC):
    """A likelihood for the response given the linear predictor, which includes any offset.

    Attributes
    ----------
    name : str
        As users and saved files spell it.
    dispersion : float or None
        None if it must be estimated.
    is_least_squares : bool
        Whether the working problem is the same at every fit, so that one step is exact.
    """

    name: str
    dispersion: float | None
    is_least_squares: bool = False

    @abstractmethod
    def check(self, response: Array, description: str) -> None:
        """Refuse a response that this family cannot describe, calling it by `description`."""

    @abstractmethod
    def start(self, response: Array) -> Array:
        """A linear predictor from which reweighting can begin."""

    @abstractmethod
    def mean(self, predictor: Array) -> Array:
        """The expected response."""

    @abstractmethod
    def score_and_information(self, response: Array, predictor: Array) -> tuple[Array, Array]:
        """The log-likelihood's slope and expected curvature in each row's predictor.

        Both are for a prior weight and a dispersion of one.
        """

    @abstractmethod
    def deviance(self, response: Array, predictor: Array, prior_weights: Array) -> float:
        """Twice the log-likelihood lost against a perfect fit, for a dispersion of one."""

    @abstractmethod
    def log_likelihood(self, deviance: float, response: Array, prior_weights: Array) -> float:
        """That of a fit with this deviance."""

    @abstractmethod
    def lack_of_fit(self, deviance: Array | float, rows: int) -> Array | float:
        """-2 log-likelihood up to a constant: the first term of an information criterion."""
