"""The interface that every estimator of the coefficients' covariance implements.

The coefficients are ``S e``, where S is the smoother and the effects e are the coefficients of the
design's orthonormal columns. So their covariance is the sandwich ``S M S'``, in which the meat M is
the covariance of the effects.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from vcm.engine.fitting.least_squares import LeastSquares
from vcm.engine.fitting.solution import ParameterInfluence, Solution
from vcm.engine.inference.f_tests import Test
from vcm.engine.inference.hypotheses import Hypothesis
from vcm.engine.model.sample import Sample
from vcm.engine.numerics.arrays import Array


class HypothesisTester(Protocol):
    """Anything that tests hypotheses about a solution, as a `Covariance` does."""

    def tests(self, solution: Solution, hypotheses: Sequence[Hypothesis]) -> list[Test]: ...


@dataclass(frozen=True, eq=False)
class TestedEffects:
    """The effects that a hypothesis sets to zero, and their covariance if it holds.

    If `units` is finite, the covariance is the sum of squares of that many units' scores, as in
    Hotelling's test. Otherwise it is estimated on `df` degrees of freedom.
    """

    effects: Array
    covariance: Array
    units: float = np.inf
    df: float = np.inf
    is_scarce: bool = False


@dataclass(frozen=True, eq=False)
class Covariance(ABC):
    """An estimator of the coefficients' covariance, with the tests that belong to it.

    A new instance only records what the user asked for. `fitted_to` returns one that also holds
    whatever must be estimated from a solution.

    Attributes
    ----------
    name : str
        The ``cov_type``, as users and saved files spell it.
    is_robust : bool
        True if it is valid even when the model's variance is wrong.
    allows_for_clusters, allows_for_series : bool
        True if it is valid when rows are correlated within ``groups=``, or over time.
    is_design_based : bool
        True if it comes from how the sample was drawn. It then needs no ``groups=``, and no model
        of the errors can take its place.
    maxlags : int or None
        The largest lag, in rows, at which errors may be correlated; None until that is chosen.
    """

    maxlags: int | None = 0

    name: ClassVar[str]
    is_robust: ClassVar[bool] = False
    allows_for_clusters: ClassVar[bool] = False
    allows_for_series: ClassVar[bool] = False
    is_design_based: ClassVar[bool] = False
    unit_name: ClassVar[str] = "rows"

    def fitted_to(self, solution: Solution) -> "Covariance":
        return self

    @abstractmethod
    def meat(self, solution: Solution, variance: float) -> Array:
        """Return the covariance of the effects, of shape (rank, rank).

        `variance` is the error variance of a whitened row under the model.
        """

    def of_parameters(
        self, solution: Solution, influence: ParameterInfluence
    ) -> tuple[Array, Array]:
        """Return the covariance of an influence's `moves` with the coefficients, and their own."""
        return np.zeros_like(influence.slopes), influence.covariance

    def df(self, solution: Solution, df: float) -> float:
        """Return the degrees of freedom of t, given those that the model itself implies."""
        return df

    def block_df(self, solution: Solution, df: float) -> Array:
        return np.full(len(solution.unpenalised.coordinates.blocks), df)

    def tests(self, solution: Solution, hypotheses: Sequence[Hypothesis]) -> list[Test]:
        """Test each hypothesis. Every one must have at least one direction to test."""
        return self.working_tests(solution.unpenalised, hypotheses)

    @abstractmethod
    def working_tests(self, fit: LeastSquares, hypotheses: Sequence[Hypothesis]) -> list[Test]:
        """Test each hypothesis using only the working least-squares fit, not the likelihood."""

    @abstractmethod
    def tested_effects(
        self, solution: Solution, hypotheses: Sequence[Hypothesis]
    ) -> list[TestedEffects]:
        """Return what the test of each hypothesis is made from, so that tests can be pooled."""

    def for_comparing(
        self, larger: LeastSquares, last: LeastSquares
    ) -> tuple["Covariance", LeastSquares]:
        """Return the covariance and the fit with which to test a model against a `larger` one.

        `last` is the largest of all the models that are being compared.
        """
        return self, larger

    def units(self, sample: Sample) -> float:
        """Return the number of independent rows or clusters from which it is estimated."""
        return sample.size

    def cautions(self, sample: Sample) -> list[str]:
        return []

    def remarks(self) -> list[str]:
        """Return the notes that a summary should print about how it was estimated."""
        return []
