"""Test for unequal variances among residuals that the model takes to have the same variance."""

from dataclasses import dataclass

import numpy as np
import scipy

from vcm.engine.fitting.leverage import FULL_LEVERAGE
from vcm.engine.fitting.solution import Solution
from vcm.engine.inference.hypotheses import Hypothesis
from vcm.engine.numerics.arrays import Array, Indices, reciprocal

_FEWEST_ROWS = 8


@dataclass(frozen=True)
class SpreadChange:
    """The result of comparing the residuals' variability between groups.

    `ratio` is the largest mean absolute deviation of a group divided by the smallest. `p_value`
    tests that all groups vary equally.
    """

    ratio: float
    p_value: float


def spread_change(residual: Array, groups: Indices) -> SpreadChange:
    """Apply Fligner and Killeen's test of equal variances to the groups that have enough rows."""
    parts = [residual[groups == one] for one in np.flatnonzero(np.bincount(groups) >= _FEWEST_ROWS)]
    spreads = np.array([np.abs(part - np.median(part)).mean() for part in parts])
    if len(parts) < 2 or not spreads.any():
        return SpreadChange(1.0, 1.0)
    with np.errstate(all="ignore"):
        p_value = _fligner_killeen(parts)
    ratio = spreads.max() / max(spreads.min(), 1e-6 * spreads.max())
    return SpreadChange(float(ratio), float(np.nan_to_num(p_value, nan=1.0)))


def _fligner_killeen(parts: list[Array]) -> float:
    """Return the p-value of ``scipy.stats.fligner``, whose import takes longer than a summary."""
    deviations = np.concatenate([np.abs(part - np.median(part)) for part in parts])
    _, kinds, ties = np.unique(deviations, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(ties) - (ties - 1) / 2)[kinds]
    scores = scipy.special.ndtri(ranks / (2 * (len(ranks) + 1)) + 0.5)
    sizes = np.array([len(part) for part in parts])
    totals = np.add.reduceat(scores - scores.mean(), np.cumsum(sizes) - sizes)
    statistic = np.sum(totals**2 / sizes) / scores.var(ddof=1)
    return float(scipy.special.chdtrc(len(parts) - 1, statistic))


def variance_ratio(solution: Solution, hypothesis: Hypothesis) -> tuple[float, float]:
    """Compare the residual variance with the model's, in the rows on which a test depends.

    With h each row's share of the tested directions, the ratio is ``sum h r^2 / variance``. Return
    that ratio, and its excess over one in standard errors. Each is the largest over the
    hypothesis's sizes.
    """
    fit = solution.unpenalised
    sizes = np.array(hypothesis.sizes)
    totals = np.zeros(len(sizes))
    squared_shares = np.zeros(len(sizes))
    for chunk, orthonormal, target in fit.chunks():
        kept = 1 - np.einsum("ij,ij->i", orthonormal, orthonormal)
        kept -= fit.working.errors.absorbed_leverage(chunk)
        squares = (target - orthonormal @ fit.effects) ** 2 * reciprocal(kept, FULL_LEVERAGE)
        shares = np.cumsum((orthonormal @ hypothesis.directions) ** 2, axis=1)[:, sizes - 1] / sizes
        totals += squares @ shares
        squared_shares += np.sum(shares**2, axis=0)
    ratios = totals / (fit.working.variance or fit.rss / fit.df_resid)
    return float(ratios.max()), float(np.max((ratios - 1) / np.sqrt(2 * squared_shares)))
