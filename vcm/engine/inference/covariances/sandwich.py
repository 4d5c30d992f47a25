"""Robust covariances: ``M = sum_g s_g s_g'``, where s_g is the score of the independent unit g.

A robust test is Hotelling's test that those scores have mean zero. Scores are taken under the null,
because a Wald test that inverts a sandwich rejects far too often once several coefficients are
tested. But a score statistic cannot exceed the number of units on which the term depends, however
large the effect. So a small-sample Wald test is also made, and may give the smaller p-value.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import scipy

from vcm.engine.fitting.least_squares import LeastSquares
from vcm.engine.fitting.solution import Solution
from vcm.engine.inference.covariances.base import Covariance, TestedEffects
from vcm.engine.inference.covariances.row_covariances import WithinUnits
from vcm.engine.inference.f_tests import Test
from vcm.engine.inference.hotelling import NullScores, hotelling, quadratic_form
from vcm.engine.inference.hypotheses import Hypothesis
from vcm.engine.inference.wald import small_sample_wald
from vcm.engine.model.regression import Regression
from vcm.engine.model.sample import Sample
from vcm.engine.model.working_problem import WorkingProblem
from vcm.engine.numerics.arrays import Array
from vcm.engine.numerics.chunks import Chunk
from vcm.engine.numerics.dummies import RowCovariance

# These values are our own. Judge a change to one by tests/benchmarks/inference.py.

# The Wald test gets this fraction of the significance level, so that it adds few false positives.
_WALD_SHARE = 0.2
# If a term depends on more units than this, the score test loses no power and needs no Wald test.
_MANY_UNITS = 500
# A test is marked as scarce if it depends on fewer units than this, or if its p-value is above
# _UNCONVINCING_P although the effect exceeds _HUGE_EFFECT standard errors.
FEW_UNITS = 8
_UNCONVINCING_P = 0.01
_HUGE_EFFECT = 6.0


class ScoreProducts:
    """Sums the outer products of the scores of independent units, which are rows or clusters.

    The function `in_units` groups the rows of a chunk into those units.
    """

    def __init__(self, in_units: Callable[[Chunk], Chunk], width: int) -> None:
        self._in_units = in_units
        self._sum = np.zeros((width, width))

    def add(self, chunk: Chunk, columns: Array, residuals: Array) -> None:
        """Add the scores of one chunk. A row's score is its columns times its residual."""
        units = self._in_units(chunk)
        scores = np.einsum("gis,gi->gs", units.by_cluster(columns), units.by_cluster(residuals))
        self._add_units(units, scores)

    def _add_units(self, units: Chunk, scores: Array) -> None:
        self._sum += scores.T @ scores

    def total(self) -> Array:
        return self._sum


class Sandwich(Covariance):
    """The base of robust covariances. By default each row is a unit, and nothing is corrected."""

    is_robust = True

    def in_units(self, chunk: Chunk) -> Chunk:
        return Chunk(chunk.rows)

    def products(self, fit: LeastSquares, width: int) -> ScoreProducts:
        return ScoreProducts(self.in_units, width)

    def products_of_units(self, sample: Sample, scores: Array) -> Array:
        """Return the meat for all the units' `scores` at once, whose shape is (..., q, units)."""
        return scores @ scores.swapaxes(-1, -2)

    def uncentred(self, sample: Sample, totals: Array, spread: Array) -> Array:
        """Convert the meat of scores with these `totals` to the sum of squares in Hotelling's test.

        The two differ only if the meat centres the scores.
        """
        return spread

    def corrected_residuals(
        self, solution: Solution, chunk: Chunk, orthonormal: Array, residuals: Array
    ) -> Array:
        return residuals

    def score_factors(self, solution: Solution) -> Array | float:
        """Return the factors, of shape (n, 1), that correct scores which are not residuals."""
        return 1.0

    def corrected_meat(self, solution: Solution, meat: Array) -> Array:
        return meat

    def free_rows(self, regression: Regression) -> int:
        """Count the rows, minus the fixed effects that reduce the variance of the units' scores."""
        return regression.free_rows

    def null_inflation(
        self, working: WorkingProblem, chunk: Chunk, leverage: Array, df_resid: int
    ) -> Array | float:
        """Return the factor that corrects each row's score for the fitting of the null model.

        `leverage` is each row's leverage in the null model, and `df_resid` is `free_rows` minus the
        number of that model's coefficients.
        """
        return float(np.sqrt(working.sample.size / df_resid))

    def meat(self, solution: Solution, variance: float) -> Array:
        fit = solution.unpenalised
        products = self.products(fit, fit.rank)
        for chunk, orthonormal, residuals in self._corrected_chunks(solution):
            products.add(chunk, orthonormal, residuals)
        meat = self.corrected_meat(solution, products.total())
        return meat + variance * solution.separated_effects()

    def _corrected_chunks(self, solution: Solution) -> Iterator[tuple[Chunk, Array, Array]]:
        fit = solution.unpenalised
        fitted_effects = solution.hat @ fit.effects
        for chunk, orthonormal, target in fit.chunks():
            found = target - orthonormal @ fitted_effects
            yield chunk, orthonormal, self.corrected_residuals(solution, chunk, orthonormal, found)

    def row_covariance(self, solution: Solution) -> RowCovariance:
        """Return the covariance V of the whitened rows for which the meat is ``Q'VQ``."""
        residuals = np.zeros(solution.regression.sample.size)
        for chunk, _, corrected in self._corrected_chunks(solution):
            residuals[chunk.rows] = corrected
        factor = self.corrected_meat(solution, np.eye(1)).item()
        return self.among_rows(solution.regression, residuals * np.sqrt(factor))

    def among_rows(self, regression: Regression, residuals: Array) -> RowCovariance:
        return WithinUnits.independent(residuals)

    def working_tests(self, fit: LeastSquares, hypotheses: Sequence[Hypothesis]) -> list[Test]:
        return [self._test(fit, own) for own in self._hypothesis_products(fit, hypotheses)]

    def tested_effects(
        self, solution: Solution, hypotheses: Sequence[Hypothesis]
    ) -> list[TestedEffects]:
        fit = solution.unpenalised
        units = self.units(fit.working.sample)
        return [
            TestedEffects(
                one.effects,
                self.null_and_full(fit, one)[0],
                units,
                is_scarce=one.squared_shares > 1 / FEW_UNITS,
            )
            for one in self._hypothesis_products(fit, hypotheses)
        ]

    def null_scores(self, solution: Solution, hypotheses: Sequence[Hypothesis]) -> list[NullScores]:
        return self.working_scores(solution.unpenalised, hypotheses)

    def working_scores(
        self, fit: LeastSquares, hypotheses: Sequence[Hypothesis]
    ) -> list[NullScores]:
        return [
            NullScores(one.effects, one.raised_effects, one.null.total(), 1 / one.squared_shares)
            for one in self._hypothesis_products(fit, hypotheses)
        ]

    def _hypothesis_products(
        self, fit: LeastSquares, hypotheses: Sequence[Hypothesis]
    ) -> list["HypothesisProducts"]:
        df_resid = self.free_rows(fit.working.regression) - fit.rank
        products = [
            HypothesisProducts(self, fit, hypothesis, df_resid) for hypothesis in hypotheses
        ]
        for chunk, orthonormal, target in fit.chunks():
            residuals = target - orthonormal @ fit.effects
            leverage = np.einsum("ij,ij->i", orthonormal, orthonormal)
            for own in products:
                own.add(chunk, orthonormal, residuals, leverage)
        return products

    def null_and_full(
        self, fit: LeastSquares, products: "HypothesisProducts"
    ) -> tuple[Array, Array]:
        null = self.uncentred(fit.working.sample, products.effects, products.null.total())
        return null, products.full.total()

    def wald_test(self, fit: LeastSquares, directions: Array, size: int) -> float:
        return small_sample_wald(fit, directions, size, self.in_units)

    def _test(self, fit: LeastSquares, products: "HypothesisProducts") -> Test:
        units = self.units(fit.working.sample)
        effects = products.effects
        effective_units = min(1 / products.squared_shares, units)
        sizes = [size for size in products.hypothesis.sizes if size < units - 1]
        if not sizes:
            return Test(is_scarce=effective_units < FEW_UNITS)
        null, full = self.null_and_full(fit, products)
        test = hotelling(effects, null, units, sizes)
        p_value = test.p_value
        weight = len(sizes) / _WALD_SHARE
        for size in sizes if effective_units < _MANY_UNITS else ():
            # The uncorrected Wald test is cheap, and its p-value is a lower bound on that of the
            # corrected one. So the latter is computed only if it could matter.
            ridge = 1e-12 * np.trace(null) * np.eye(size)
            wald = quadratic_form(effects[:size], full[:size, :size] + ridge)
            if weight * scipy.special.chdtrc(size, wald) < p_value and p_value > 1e-16:
                tail = self.wald_test(fit, products.hypothesis.directions, size)
                p_value = min(p_value, weight * tail)
        is_huge = effects[0] ** 2 > _HUGE_EFFECT**2 * full[0, 0]
        is_scarce = effective_units < FEW_UNITS or (is_huge and p_value > _UNCONVINCING_P)
        return Test(test.statistic, p_value, bool(is_scarce))


class HypothesisProducts:
    """Sums the scores' outer products for one hypothesis, under the null and the full model."""

    def __init__(
        self, sandwich: Sandwich, fit: LeastSquares, hypothesis: Hypothesis, df_resid: int
    ) -> None:
        self._sandwich = sandwich
        self._df_resid = df_resid
        self._fit = fit
        self.hypothesis = hypothesis
        self.effects = fit.effects @ hypothesis.directions
        self.null = sandwich.products(fit, len(self.effects))
        self.full = sandwich.products(fit, len(self.effects))
        self.raised_effects = np.zeros(len(self.effects))
        self.squared_shares = 0.0

    def add(self, chunk: Chunk, orthonormal: Array, residuals: Array, leverage: Array) -> None:
        tested = orthonormal @ self.hypothesis.directions
        under_null = residuals + tested @ self.effects
        under_null *= self._sandwich.null_inflation(
            self._fit.working,
            chunk,
            leverage - np.einsum("ij,ij->i", tested, tested),
            self._df_resid + len(self.effects),
        )
        self.null.add(chunk, tested, under_null)
        self.raised_effects += under_null @ tested
        self.full.add(chunk, tested, residuals)
        shares = self._sandwich.in_units(chunk).totals(tested[:, :1] ** 2)
        self.squared_shares += float(np.sum(shares**2))
