"""Sandwiches whose units are the rows, or clusters of them."""

import numpy as np

from vcm.engine.fitting.leverage import FULL_LEVERAGE, correct_for_leverage
from vcm.engine.fitting.solution import Solution
from vcm.engine.inference.covariances.row_covariances import WithinUnits
from vcm.engine.inference.covariances.sandwich import Sandwich
from vcm.engine.model.regression import Regression
from vcm.engine.model.sample import Sample
from vcm.engine.model.working_problem import WorkingProblem
from vcm.engine.numerics.arrays import Array, reciprocal
from vcm.engine.numerics.chunks import Chunk
from vcm.engine.numerics.dummies import RowCovariance

_FEW_CLUSTERS = 20
_LARGEST_FACTOR = 10.0


class HC1(Sandwich):
    """The heteroscedasticity-robust covariance HC1, which scales the meat by ``n / (n - edf)``."""

    name = "HC1"

    def corrected_meat(self, solution: Solution, meat: Array) -> Array:
        regression = solution.regression
        df_resid = regression.free_rows - np.trace(solution.hat)
        return np.asarray(meat * (regression.sample.size / df_resid))


class HC3(Sandwich):
    """The heteroscedasticity-robust covariance HC3, which divides each residual by ``1 - h``.

    h is the row's leverage. Under a null hypothesis, the divisor is ``sqrt(1 - h)``.
    """

    name = "HC3"

    def corrected_residuals(
        self, solution: Solution, chunk: Chunk, orthonormal: Array, residuals: Array
    ) -> Array:
        leverage = np.einsum("ij,ij->i", orthonormal @ solution.hat, orthonormal)
        leverage += solution.unpenalised.working.errors.absorbed_leverage(chunk)
        return residuals * reciprocal(1 - leverage, FULL_LEVERAGE)

    def score_factors(self, solution: Solution) -> Array:
        factors = np.ones(solution.regression.sample.size)
        for chunk, orthonormal, _ in solution.unpenalised.chunks():
            own = self.corrected_residuals(solution, chunk, orthonormal, factors[chunk.rows])
            factors[chunk.rows] = own
        # The working weights only approximate the information, so a leverage may come out above 1.
        return factors.clip(1.0, _LARGEST_FACTOR)[:, None]

    def null_inflation(
        self, working: WorkingProblem, chunk: Chunk, leverage: Array, df_resid: int
    ) -> Array:
        leverage = leverage + working.errors.absorbed_leverage(chunk)
        return np.sqrt(reciprocal(1 - leverage, FULL_LEVERAGE))


class Clustered(Sandwich):
    """The cluster-robust covariance.

    Smoothed fits correct each cluster's residuals for its leverage (CR2). Other fits use the factor
    of statsmodels and Stata (CR1), which for G clusters is ``G (n - 1) / ((G - 1) (n - rank))``. As
    in fixest, fixed effects that are nested in the clusters count as one intercept.
    """

    name = "cluster"
    allows_for_clusters = True
    unit_name = "clusters"

    def in_units(self, chunk: Chunk) -> Chunk:
        return chunk

    def among_rows(self, regression: Regression, residuals: Array) -> RowCovariance:
        return WithinUnits(residuals, regression.sample.codes)

    def units(self, sample: Sample) -> float:
        return sample.units

    def free_rows(self, regression: Regression) -> int:
        sample = regression.sample
        return sample.size - regression.structure.absorbed_rank_across(sample.clusterings)

    def df(self, solution: Solution, df: float) -> float:
        return solution.regression.sample.units - 1

    def corrected_residuals(
        self, solution: Solution, chunk: Chunk, orthonormal: Array, residuals: Array
    ) -> Array:
        if not solution.smooth:
            return residuals
        within = chunk.by_cluster(orthonormal)
        return correct_for_leverage(
            within, solution.hat, chunk.by_cluster(residuals[:, None])
        ).ravel()

    def corrected_meat(self, solution: Solution, meat: Array) -> Array:
        sample = solution.regression.sample
        free_rows = self.free_rows(solution.regression)
        if solution.smooth:
            return meat * (sample.size / free_rows)
        df_resid = free_rows - float(np.trace(solution.hat))
        return meat * (sample.units / (sample.units - 1) * (sample.size - 1) / df_resid)

    def cautions(self, sample: Sample) -> list[str]:
        if sample.fewest_units >= _FEW_CLUSTERS:
            return []
        if sample.crossed_ways:
            return [
                f"With only {sample.fewest_units} clusters in one of the ways, bands and tests are "
                f"rough. They are given {sample.fewest_units - 1} degrees of freedom, so that they "
                "err on the side of caution."
            ]
        return [
            f"With only {sample.units} clusters, the cluster-robust standard errors are imprecise, "
            "so confidence bands and p-values are only approximate."
        ]
