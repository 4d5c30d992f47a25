"""The pooled Wald test of Li, Raghunathan and Rubin (1991), which R's mice calls D1.

For q coefficients with the mean estimate b, the mean covariance U and the covariance B between m
tables, the statistic is

    b' U^-1 b / (q (1 + r)),  r = (1 + 1/m) trace(B U^-1) / q

It is referred to F, with the small-sample degrees of freedom of Reiter (2007). Under a robust
covariance, the statistic first gets the same small-sample adjustment as for complete data.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vcm.engine.assembly.covariances import fitted_covariance
from vcm.engine.fitting.least_squares import LeastSquares
from vcm.engine.fitting.solution import Solution
from vcm.engine.imputation.rubin import adjusted_df, between_covariance
from vcm.engine.inference.calibration import smallest_of_nested
from vcm.engine.inference.covariances.base import Covariance, TestedEffects
from vcm.engine.inference.f_tests import Test, f_tail
from vcm.engine.inference.hotelling import quadratic_form
from vcm.engine.inference.hypotheses import Hypothesis
from vcm.engine.numerics.arrays import Array
from vcm.engine.numerics.linalg import complement, nested_orthonormaliser, project_out, span


@dataclass(frozen=True, eq=False)
class PooledTests:
    """Tests hypotheses in all the `solutions` at once, each under its own covariance."""

    solutions: Sequence[Solution]
    covariances: Sequence[Covariance]

    @classmethod
    def of(cls, solutions: Sequence[Solution], asked: Covariance) -> "PooledTests":
        return cls(solutions, [fitted_covariance(asked, one) for one in solutions])

    def tests(self, solution: Solution, hypotheses: Sequence[Hypothesis]) -> list[Test]:
        """Test hypotheses that are expressed in the effects of one `solution` among them."""
        found = []
        for own, covariance in zip(self.solutions, self.covariances, strict=True):
            pairs = [_translated(one, solution.unpenalised, own.unpenalised) for one in hypotheses]
            effects = covariance.tested_effects(own, [one for one, _ in pairs])
            found.append([(one, scale) for one, (_, scale) in zip(effects, pairs, strict=True)])
        complete_df = np.mean([complete_degrees(one) for one in self.solutions])
        return [
            _pooled_test(tables, hypothesis.sizes, float(complete_df))
            for hypothesis, *tables in zip(hypotheses, *found, strict=True)
        ]


def complete_degrees(solution: Solution) -> float:
    """Return the observations less the coefficients. A survival model's observations are events."""
    regression = solution.regression
    count = regression.structure.observations(regression) - regression.structure.absorbed_rank
    return max(count - float(solution.edf.sum()), 1.0)


def _translated(
    hypothesis: Hypothesis, source: LeastSquares, fit: LeastSquares
) -> tuple[Hypothesis, Array]:
    """Express a hypothesis about the effects of `source` in those of another table's `fit`.

    Also return the triangular matrix that maps the tested coefficients, which are the same in every
    table, to this table's effects. It is singular if this table cannot estimate them.
    """
    floor = fit.working.regression.floor / np.sqrt(fit.working.sample.size)
    moved = fit.design @ source.orthonormaliser
    null = span(moved @ complement(hypothesis.directions), floor)
    tested = project_out(null, moved @ hypothesis.directions)
    directions = tested @ nested_orthonormaliser(tested[None], floor)[0]
    lost = np.flatnonzero(~directions.any(axis=0))
    kept = max(int(lost[0]), 1) if len(lost) else directions.shape[1]
    directions = directions[:, :kept]
    return Hypothesis(directions, (kept,)), directions.T @ tested[:, :kept]


def _pooled_test(
    tables: Sequence[tuple[TestedEffects, Array]], sizes: Sequence[int], complete_df: float
) -> Test:
    units = min(one.units for one, _ in tables)
    most = min(len(scale) if scale[0, 0] else 0 for _, scale in tables)
    sizes = [size for size in sizes if size <= most and size < units - 1]
    is_scarce = any(one.is_scarce for one, _ in tables)
    if not sizes:
        return Test(is_scarce=is_scarce)
    complete_df = min(complete_df, *(one.df for one, _ in tables))
    statistics, p_values = zip(
        *(_d1(tables, size, units, complete_df) for size in sizes), strict=True
    )
    return Test(statistics[-1], smallest_of_nested(min(p_values), sizes), is_scarce)


def _d1(
    tables: Sequence[tuple[TestedEffects, Array]], size: int, units: float, complete_df: float
) -> tuple[float, float]:
    """Return the statistic and the p-value for the first `size` coefficients."""
    estimates = []
    within = np.zeros((size, size))
    for one, scale in tables:
        inverse = np.linalg.inv(scale[:size, :size])
        estimates.append(inverse @ one.effects[:size])
        within += inverse @ one.covariance[:size, :size] @ inverse.T / len(tables)
    between = between_covariance(np.array(estimates))
    increase = float(np.trace(np.linalg.lstsq(within, between, rcond=None)[0])) / size
    form = float(quadratic_form(np.mean(estimates, axis=0), within * (1 + increase)))
    if units < np.inf:  # as in Hotelling's test
        form = form / max(units - form, 1e-15 * units) * (units - size)
        complete_df = units - size
    df = _denominator_df(max(increase, 0.0), size, len(tables), complete_df)
    return form / size, f_tail(form / size, size, df)


def _denominator_df(increase: float, size: int, count: int, complete_df: float) -> float:
    """Return Reiter's degrees of freedom, given the relative `increase` r in variance.

    His formula needs more than four degrees of freedom, both between the tables and within them.
    With fewer, the large-sample value is combined with the observed one as Barnard and Rubin do.
    """
    between = size * (count - 1)
    adjusted = float(adjusted_df(complete_df))
    a = increase * between / max(between - 2, 1)
    c1, c2 = adjusted - 2 * (1 + a), adjusted - 4 * (1 + a)
    if between <= 4 or c2 <= 0:
        inverse = (increase / (1 + increase)) ** 2 / (between * (1 + 1 / size) / 2)
        return max(1 / (inverse + (1 + increase) / adjusted), 1.0)
    terms = c1 / ((1 + a) ** 2 * c2) + 8 * c1 / ((1 + a) * c2**2) + 4 / ((1 + a) * c2)
    terms += 4 / (c1 * c2) + 16 * c1 / c2**3 + 8 / c2**2
    return 4 + 1 / (1 / c2 + a**2 * terms / (between - 4))
