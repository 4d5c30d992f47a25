"""The independent units of a robust test, and the covariance of their scores."""

from functools import cached_property
from typing import Any

import numpy as np

from vcm.engine.inference.covariances.sandwich import Sandwich
from vcm.engine.inference.crossed_clusters import multiway_score_covariance
from vcm.engine.model.sample import intersection
from vcm.engine.numerics.arrays import Array, Indices
from vcm.engine.numerics.chunks import ALL_ROWS
from vcm.engine.numerics.dummies import dummies
from vcm.engine.scan.score_tests import ScoreCovariances
from vcm.engine.screening.problem import Problem


class Units:
    """The rows or clusters that a robust test treats as independent.

    The null model has the orthonormal columns `held`.

    Attributes
    ----------
    inflations : ndarray of shape (n,)
        The factors by which the rows' scores are multiplied, to correct for the degrees of freedom
        that the null model uses.
    clusterings : list of ndarray
        Each row's cluster, in each way of clustering. The list is empty if the units are rows. If
        there are several ways, it ends with their intersection.
    count : int
        The number of units, in the way that has fewest.
    """

    def __init__(self, problem: Problem, held: Array, sandwich: Sandwich) -> None:
        self._rows = len(held)
        self._sandwich = sandwich
        self._sample = problem.sample
        leverage = np.einsum("ij,ij->i", held, held)
        self._df = sandwich.free_rows(problem.rows.regression) - held.shape[1]
        inflation = sandwich.null_inflation(problem.working, ALL_ROWS, leverage, self._df)
        self.inflations = inflation * np.ones(self._rows)
        self.clusterings: list[Indices] = []
        # The episodes of one split row form one unit. groups= alone does not cluster a test.
        if ways := problem.sample.crossed_ways:
            self.clusterings = [*ways, intersection(ways)]
        elif sandwich.allows_for_clusters or self._rows > problem.rows.given.sample.size:
            self.clusterings = [problem.sample.codes]
        self._counts = [int(codes.max()) + 1 for codes in self.clusterings]
        self.count = min(self._counts, default=self._rows)
        if len(self.clusterings) == 1 and sandwich.allows_for_clusters:
            self.count = int(sandwich.units(problem.sample))

    @property
    def codes(self) -> Indices | None:
        """The unit of each row, or None if the covariance is not a plain sum over units."""
        if len(self.clusterings) > 1 or self._sample.survey is not None:
            return None
        return self.clusterings[0] if self.clusterings else np.arange(self._rows)

    def correction(self, coefficients: int) -> float:
        """Return a sandwich variance's small-sample factor, for a term of so many coefficients."""
        clusters = self.count / max(self.count - 1, 1) * (1 - 1 / self._rows)
        rows = self._df / max(self._df - coefficients, 1)
        return rows * clusters if len(self.clusterings) == 1 else rows

    @cached_property
    def _memberships(self) -> list[Any]:
        return [
            dummies([codes], [count], np.ones(self._rows))
            for codes, count in zip(self.clusterings, self._counts, strict=True)
        ]

    def score_covariances(
        self, designs: Array, residual: Array, constants: int
    ) -> ScoreCovariances:
        """Compute the score covariances of orthonormal `designs`, of shape (terms, width, n).

        The first `constants` columns of each design make up that term's constant effect.
        """
        effects = designs @ residual
        level = np.einsum("ka,kan->kn", effects[:, :constants], designs[:, :constants])
        trend = np.einsum("ka,kan->kn", effects[:, 1:2], designs[:, 1:2])
        return ScoreCovariances(
            self._covariance(designs, residual[None]),
            self._covariance(designs, residual - level),
            self._covariance(designs[:, 1:2], residual - level - trend).sum(axis=(1, 2)),
        )

    def _covariance(self, designs: Array, residuals: Array) -> Array:
        scores = designs * residuals[:, None]
        totals = scores.sum(axis=2)
        scores *= self.inflations
        flat = scores.reshape(-1, self._rows)
        sums = [np.asarray(flat @ one).reshape(*totals.shape, -1) for one in self._memberships]
        products = [self._sandwich.products_of_units(self._sample, own) for own in sums or [scores]]
        if len(products) > 1:
            return multiway_score_covariance(
                totals, [own.sum(axis=2) for own in sums], products, self._counts
            )
        return self._sandwich.uncentred(self._sample, totals, products[0])
