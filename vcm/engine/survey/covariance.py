"""The covariance of a stratified cluster sample, as in R's survey package.

Stratum h has n_h primary sampling units, whose scores s_hj have the sum t_h. Then

    M = sum_h n_h / (n_h - 1) (sum_j s_hj s_hj' - t_h t_h' / n_h)

A unit without rows in the sample has the score zero. The design has d degrees of freedom: the
number of units that have rows, less the number of strata that do. A test of q coefficients is the
adjusted Wald test of Korn and Graubard (1990), which is F on q and d - q + 1 degrees of freedom. It
takes the scores under the null hypothesis.
"""

from collections.abc import Callable

import numpy as np

from vcm.engine.fitting.least_squares import LeastSquares
from vcm.engine.fitting.solution import Solution
from vcm.engine.inference.covariances.sandwich import ScoreProducts
from vcm.engine.inference.covariances.units import Clustered
from vcm.engine.model.sample import Sample
from vcm.engine.numerics.arrays import Array, Indices
from vcm.engine.numerics.chunks import Chunk
from vcm.engine.numerics.dummies import dummies

# With fewer degrees of freedom than this, a curve cannot be tested against its whole basis.
_FEW_DF = 8


def design_df(sample: Sample) -> int:
    """Return the design's degrees of freedom, which are at least 1."""
    assert sample.survey is not None
    return max(sample.units - int(np.count_nonzero(np.bincount(sample.survey.strata))), 1)


def stratified_products(sample: Sample, scores: Array) -> Array:
    """Return M for the units' `scores`, whose shape is (..., q, units)."""
    strata, factors, drawn = _strata_of_units(sample)
    members = dummies([strata], [len(drawn)], np.ones(len(strata)))
    totals = np.asarray(scores.reshape(-1, len(strata)) @ members)
    totals = totals.reshape(*scores.shape[:-1], len(drawn))
    within = (scores * factors[strata]) @ scores.swapaxes(-1, -2)
    return np.asarray(within - (totals * (factors / drawn)) @ totals.swapaxes(-1, -2))


def _strata_of_units(sample: Sample) -> tuple[Indices, Array, Indices]:
    """Return each unit's stratum, and ``n_h / (n_h - 1)`` and ``n_h`` for each stratum."""
    assert sample.survey is not None
    strata = np.zeros(sample.units, dtype=np.intp)
    strata[sample.codes] = sample.survey.strata
    drawn = sample.survey.drawn
    return strata, drawn / (drawn - 1).clip(min=1), drawn


class _StratifiedProducts(ScoreProducts):
    """Sums M chunk by chunk, without keeping the score of every unit."""

    def __init__(self, in_units: Callable[[Chunk], Chunk], sample: Sample, width: int) -> None:
        super().__init__(in_units, width)
        assert sample.survey is not None
        self._strata = sample.survey.strata
        self._factors, self._drawn = _strata_of_units(sample)[1:]
        self._totals = np.zeros((len(self._drawn), width))

    def _add_units(self, units: Chunk, scores: Array) -> None:
        strata = self._strata[units.rows][:: units.cluster_size]
        scores = scores * np.sqrt(self._factors[strata, None])
        super()._add_units(units, scores)
        np.add.at(self._totals, strata, scores)

    def total(self) -> Array:
        return np.asarray(super().total() - self._totals.T / self._drawn @ self._totals)


class Survey(Clustered):
    """The design-based covariance of a sample whose `survey` is set.

    A smoothed fit corrects each unit's residuals for its leverage, as `Clustered` does.
    """

    name = "survey"
    is_design_based = True
    unit_name = "sampling units"

    def products(self, fit: LeastSquares, width: int) -> ScoreProducts:
        return _StratifiedProducts(self.in_units, fit.working.sample, width)

    def products_of_units(self, sample: Sample, scores: Array) -> Array:
        return stratified_products(sample, scores)

    def units(self, sample: Sample) -> float:
        """Return the number of unstratified units that would have the same degrees of freedom."""
        return design_df(sample) + 1

    def df(self, solution: Solution, df: float) -> float:
        return design_df(solution.regression.sample)

    def corrected_meat(self, solution: Solution, meat: Array) -> Array:
        # The correction for leverage and n_h / (n_h - 1) both allow for the overall mean.
        units = solution.regression.sample.units
        return meat * ((units - 1) / units) if solution.smooth else meat

    def uncentred(self, sample: Sample, totals: Array, spread: Array) -> Array:
        units = self.units(sample)
        return np.asarray(
            spread * (1 - 1 / units) + totals[..., None] * totals[..., None, :] / units
        )

    def wald_test(self, fit: LeastSquares, directions: Array, size: int) -> float:
        """Return 1, since the test of the centred scores is already a Wald test."""
        return 1.0

    def cautions(self, sample: Sample) -> list[str]:
        if (df := design_df(sample)) >= _FEW_DF:
            return []
        return [
            f"The design has only {df} degree{'s' * (df > 1)} of freedom in these rows (sampling "
            "units less strata), so the standard errors are imprecise, and curves are tested only "
            "against simple shapes."
        ]
