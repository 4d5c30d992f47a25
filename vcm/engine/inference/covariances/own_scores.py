"""A robust covariance and tests from the scores that a likelihood itself provides.

They are needed where a row's score is not its working residual times its design: in Cox's model,
in a family with joint parameters, and when quadrature has integrated out a random intercept.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from vcm.engine.families.likelihood import RowScores
from vcm.engine.fitting.least_squares import LeastSquares
from vcm.engine.fitting.solution import ParameterInfluence, Solution
from vcm.engine.inference.covariances.base import Covariance, TestedEffects
from vcm.engine.inference.covariances.sandwich import FEW_UNITS, Sandwich
from vcm.engine.inference.f_tests import Test
from vcm.engine.inference.hotelling import NullScores, hotelling
from vcm.engine.inference.hypotheses import Hypothesis
from vcm.engine.model.sample import Sample
from vcm.engine.numerics.arrays import Array
from vcm.engine.numerics.linalg import project_out
from vcm.errors import VCMError

_NO_ANOVA = (
    "anova has no robust test for this family, or with quadrature=. The tests in tidy() are robust."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class ScoreSandwich(Covariance):
    """A sandwich of a likelihood's `row_scores`, over the units of the covariance `asked` for."""

    asked: Sandwich
    row_scores: RowScores

    def _scores(self, solution: Solution, coefficients: Array) -> Array:
        """Return each row's score at these coefficients, on the scale of the effects."""
        fit = solution.unpenalised
        with np.errstate(all="ignore"):
            scores = self.row_scores(coefficients)
        return np.asarray(scores @ fit.orthonormaliser / fit.working.mean_weight)

    def _sizes(self, solution: Solution, coefficients: Array) -> Array | None:
        """Return the expected sizes of the `_scores`, if they are known and the units are rows.

        Their squares estimate the covariance far more precisely than those of the scores do.
        """
        sizes = solution.score_sizes()
        if sizes is None or self.asked.allows_for_clusters or self.asked.allows_for_series:
            return None
        return replace(self, row_scores=sizes)._scores(solution, coefficients)

    def _products(self, solution: Solution, scores: Array) -> Array:
        """Sum the outer products of the rows' `scores`, in the way that was `asked` for."""
        products = self.asked.products(solution.unpenalised, scores.shape[1])
        for chunk in solution.regression.sample.chunks(scores.shape[1]):
            own = scores[chunk.rows]
            products.add(chunk, own, np.ones(len(own)))
        return products.total()

    def meat(self, solution: Solution, variance: float) -> Array:
        """Return the sum of the outer products of the units' scores, as R's ``coxph`` does.

        With smoothing and G units, it is multiplied by ``G / (G - 1) * events / (events - edf)``.
        Without smoothing, independent rows get the usual factor of the covariance that was asked
        for.
        """
        if (scores := self._sizes(solution, solution.coefficients)) is None:
            scores = self._scores(solution, solution.coefficients)
        meat = self._products(solution, scores * self.asked.score_factors(solution))
        if solution.smoother.shrinkage is not None:
            events = solution.regression.structure.observations(solution.regression)
            sample = solution.regression.sample
            units = sample.units if self.asked.allows_for_clusters else sample.size
            meat *= units / (units - 1) * events / max(events - solution.edf.sum(), events / 4)
        elif solution.regression.has_independent_rows:
            meat = self.asked.corrected_meat(solution, meat)
        return meat + variance * solution.separated_effects()

    def of_parameters(
        self, solution: Solution, influence: ParameterInfluence
    ) -> tuple[Array, Array]:
        moves = self._scores(solution, solution.coefficients) @ solution.smoother.influence.T
        width = moves.shape[1]
        products = self._products(solution, np.hstack([moves, influence.moves]))
        return products[width:, :width], products[width:, width:]

    def df(self, solution: Solution, df: float) -> float:
        return self.asked.df(solution, df)

    def units(self, sample: Sample) -> float:
        return self.asked.units(sample)

    def tests(self, solution: Solution, hypotheses: Sequence[Hypothesis]) -> list[Test]:
        """Apply Hotelling's test to the scores under each null hypothesis."""
        units = self.units(solution.regression.sample)
        tests = []
        for hypothesis, found in zip(
            hypotheses, self.null_scores(solution, hypotheses), strict=True
        ):
            test = hotelling(found.totals, found.spread, units, hypothesis.sizes)
            tests.append(
                replace(test, is_scarce=bool(min(found.effective_units, units) < FEW_UNITS))
            )
        return tests

    def tested_effects(
        self, solution: Solution, hypotheses: Sequence[Hypothesis]
    ) -> list[TestedEffects]:
        units = self.units(solution.regression.sample)
        return [
            TestedEffects(one.totals, one.spread, units, is_scarce=one.effective_units < FEW_UNITS)
            for one in self.null_scores(solution, hypotheses)
        ]

    def null_scores(self, solution: Solution, hypotheses: Sequence[Hypothesis]) -> list[NullScores]:
        return [self._scores_under(solution, hypothesis) for hypothesis in hypotheses]

    def _scores_under(self, solution: Solution, hypothesis: Hypothesis) -> NullScores:
        """Return the scores at the nearest coefficients that satisfy the hypothesis."""
        fit = solution.unpenalised
        effects = project_out(hypothesis.directions, fit.design @ solution.coefficients)
        scores = self._scores(solution, fit.orthonormaliser @ effects)
        scores = np.nan_to_num(scores @ hypothesis.directions)
        totals = scores.sum(axis=0)
        if (sizes := self._sizes(solution, fit.orthonormaliser @ effects)) is not None:
            scores = sizes @ hypothesis.directions
        sample = fit.working.sample
        leading = sample.totals(scores[:, :1]) if self.asked.allows_for_clusters else scores
        squares = leading[:, 0] ** 2
        # For k normal scores the ratio is about k / 3, hence the factor of 3.
        effective_units = 3 * squares.sum() ** 2 / max(squares @ squares, 1e-300)
        discount = solution.regression.structure.test_discount(
            fit.working.sample.size, fit.df_resid
        )
        spread = self.asked.uncentred(sample, totals, self._products(solution, scores))
        return NullScores(totals * discount, totals, spread, effective_units)

    def working_scores(
        self, fit: LeastSquares, hypotheses: Sequence[Hypothesis]
    ) -> list[NullScores]:
        raise VCMError(_NO_ANOVA)

    def working_tests(self, fit: LeastSquares, hypotheses: Sequence[Hypothesis]) -> list[Test]:
        raise VCMError(_NO_ANOVA)
