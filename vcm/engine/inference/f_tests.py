"""Test hypotheses, trusting the model's errors or not.

A robust test is Hotelling's, that the scores of the rows or clusters have mean zero. Scores are
taken under the null, because a Wald test that inverts a sandwich rejects far too often once
several coefficients are tested. But a score test's statistic cannot exceed the number of units
that carry the term, however large its effect. So a small-sample Wald test may overrule it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from vcm.engine.fitting.least_squares import LeastSquares
from vcm.engine.inference.calibration import smallest_of_nested
from vcm.engine.inference.error_model import ErrorModel
from vcm.engine.inference.hypotheses import Hypothesis
from vcm.engine.inference.sandwich import FULL_LEVERAGE, ScoreProducts
from vcm.engine.inference.wald import small_sample_wald
from vcm.engine.numerics.arrays import Array, reciprocal
from vcm.engine.numerics.chunks import Chunk

# The Wald test is given this share of the level, so that it adds little to the false alarms.
_WALD_SHARE = 0.2
# With more units than this behind a term, its score test is not held back.
_MANY_UNITS = 500
# A test is held back if it has fewer units than this, or leaves in doubt an effect of so many
# standard errors.
FEW_UNITS, _IN_DOUBT, _HUGE_EFFECT = 8, 0.01, 6.0


@dataclass(frozen=True)
class Test:
    """The F statistic at the largest size, and the p-value over all sizes; NaN if there is none.

    `is_scarce` says that a robust test rests on too few rows or clusters to be trusted.
    """

    statistic: float = np.nan
    p_value: float = np.nan
    is_scarce: bool = False


def run_tests(
    fit: LeastSquares, hypotheses: Sequence[Hypothesis], errors: ErrorModel
) -> list[Test]:
    if errors.cov_type == "nonrobust":
        return [_classical(fit, one, errors) if one.sizes else Test() for one in hypotheses]
    spreads = [_Spreads(fit, one, errors) for one in hypotheses]
    for chunk, orthonormal, target in fit.chunks():
        residuals = target - orthonormal @ fit.effects
        leverage = np.einsum("ij,ij->i", orthonormal, orthonormal)
        for spread in spreads:
            spread.add(chunk, orthonormal, residuals, leverage)
    return [
        _robust(fit, one, errors, spread) if one.sizes else Test()
        for one, spread in zip(hypotheses, spreads, strict=True)
    ]


def _classical(fit: LeastSquares, hypothesis: Hypothesis, errors: ErrorModel) -> Test:
    sizes, directions = np.array(hypothesis.sizes), hypothesis.directions
    variance = fit.working.variance or fit.rss / fit.df_resid
    effects = fit.effects @ directions
    if errors.inflation is not None:
        root = np.linalg.cholesky(directions.T @ errors.inflation @ directions)
        effects = np.linalg.solve(root, effects)
    statistics = np.cumsum(effects**2)[sizes - 1] / sizes / variance
    small, df = errors.satterthwaite, fit.df_resid if fit.working.variance is None else np.inf
    dfs = [df if small is None else small.df(directions[:, :size]) for size in sizes]
    tails = list(map(f_tail, statistics, sizes, dfs))
    return Test(float(statistics[-1]), smallest_of_nested(min(tails), hypothesis.sizes))


def f_tail(statistic: float, size: int, df: float) -> float:
    """With an infinite `df`, the dispersion is known."""
    if df == np.inf:
        return float(scipy.special.chdtrc(size, size * statistic))
    return float(scipy.special.fdtrc(size, df, statistic))


def hotelling(effects: Array, spread: Array, units: float, sizes: Sequence[int]) -> Test:
    """That the units' scores have mean zero, given their sum and that of their outer products."""
    usable = np.array([size for size in sizes if size < units - 1], dtype=int)
    if len(usable) == 0:
        return Test()
    shares = np.minimum(
        [_form(effects[:size], spread[:size, :size]) / units for size in usable], 1 - 1e-15
    )
    statistics = shares / (1 - shares) * (units - usable) / usable
    smallest = float(scipy.special.fdtrc(usable, units - usable, statistics).min())
    return Test(float(statistics[-1]), smallest_of_nested(smallest, usable.tolist()))


class _Spreads:
    """The scores' products for one hypothesis: under the null, and under the full model."""

    def __init__(self, fit: LeastSquares, hypothesis: Hypothesis, errors: ErrorModel) -> None:
        self._fit, self._directions, self._errors = fit, hypothesis.directions, errors
        self.effects = fit.effects @ hypothesis.directions
        self.null, self.full = (ScoreProducts(fit, errors, len(self.effects)) for _ in range(2))
        self.squared_shares = 0.0

    def add(self, chunk: Chunk, orthonormal: Array, residuals: Array, leverage: Array) -> None:
        tested, fit = orthonormal @ self._directions, self._fit
        under_null = residuals + tested @ self.effects
        if self._errors.cov_type == "HC3":
            kept = 1 - leverage + np.einsum("ij,ij->i", tested, tested)
            under_null *= np.sqrt(reciprocal(kept, FULL_LEVERAGE))
        else:
            under_null *= np.sqrt(fit.working.sample.size / (fit.df_resid + len(self.effects)))
        self.null.add(chunk, tested * under_null[:, None])
        self.full.add(chunk, tested * residuals[:, None])
        shares = tested[:, :1] ** 2
        if self._errors.cov_type == "cluster":
            shares = chunk.by_cluster(shares).sum(axis=1)
        self.squared_shares += float(np.sum(shares**2))


def _robust(
    fit: LeastSquares, hypothesis: Hypothesis, errors: ErrorModel, spreads: _Spreads
) -> Test:
    units, effects = errors.units(fit.working.sample), spreads.effects
    carriers = min(1 / spreads.squared_shares, units)
    full, bias = spreads.full.total(), errors.serial_bias
    if bias is None:
        null = spreads.null.total()
    else:
        full = bias.corrected(full, np.eye(fit.rank), hypothesis.directions)
        # With this spread under the null, what follows is Hotelling's form of the Wald test.
        null = full * (1 - 1 / units) + np.outer(effects, effects) / units
    sizes = [size for size in hypothesis.sizes if size < units - 1]
    if not sizes:
        return Test(is_scarce=carriers < FEW_UNITS)
    test, weight = hotelling(effects, null, units, sizes), len(sizes) / _WALD_SHARE
    p_value = test.p_value
    for size in sizes if carriers < _MANY_UNITS and bias is None else ():
        # Without its corrections the Wald test is more significant still, and costs nothing.
        ridge = 1e-12 * np.trace(null) * np.eye(size)
        wald = _form(effects[:size], full[:size, :size] + ridge)
        if weight * scipy.special.chdtrc(size, wald) < p_value and p_value > 1e-16:
            tail = small_sample_wald(fit, hypothesis.directions, size, errors.cov_type == "cluster")
            p_value = min(p_value, weight * float(tail))
    is_huge = effects[0] ** 2 > _HUGE_EFFECT**2 * full[0, 0]
    is_scarce = carriers < FEW_UNITS or (is_huge and p_value > _IN_DOUBT)
    return Test(test.statistic, p_value, bool(is_scarce))


def _form(vector: Array, matrix: Array) -> float:
    return float(vector @ np.linalg.pinv(matrix, hermitian=True) @ vector)
