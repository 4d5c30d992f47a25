"""Score tests of three hypotheses about a term: it is zero, it is constant, or it has no slope.

A term's effects e are the coefficients of its orthonormalised columns. A model-based statistic is
the sum of some squared effects. A robust one is Hotelling's ``e' S^-1 e``, where S is the sum of
the outer products of the independent units' scores.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from vcm.engine.inference.f_tests import beta_tail
from vcm.engine.inference.hotelling import quadratic_form
from vcm.engine.numerics.arrays import Array, Indices


class ScoreCovariances(NamedTuple):
    """The robust covariances of k terms' scores, estimated from the residuals of three models.

    Attributes
    ----------
    null : ndarray of shape (k, width, width)
        The covariances under the model without the term.
    constant : ndarray of shape (k, width, width)
        The covariances under the model with the term's constant effect.
    line : ndarray of shape (k,)
        The variance of the slope's score, under the model with the term's linear effect.
    """

    null: Array
    constant: Array
    line: Array


class Statistics(NamedTuple):
    """Each term's four test statistics, and their degrees of freedom.

    The statistics test its constant effect (`level`), its `whole` curve, the `varying` part of that
    curve, and its linear `trend`. The whole curve has `rank` degrees of freedom, of which the
    constant effect has `constants`.
    """

    level: Array
    whole: Array
    varying: Array
    trend: Array
    rank: Array
    constants: Array

    def of(self, terms: Indices) -> "Statistics":
        return Statistics(*(row[terms] for row in self))


@dataclass(frozen=True)
class ScoreTests:
    """The formulas for one pass's test statistics, and their uncorrected null distribution.

    Attributes
    ----------
    scale : float
        The factor that turns a squared effect into a statistic.
    total, df : float
        If `total` is infinite, the statistics are chi-squared. Otherwise a statistic divided by
        `total` has a beta distribution, as in an F test, and the total has `df` degrees of freedom.
    is_discrete : bool
        True if the response can lie at the limit of its mean, as a count of zero does. Among such
        rows the residuals understate the variance, so a robust statistic is capped at the
        model-based one.
    residual_skewness : float
        The residuals' skewness over the square root of their number. It is zero unless the
        variance depends on the mean.
    """

    scale: float
    total: float
    df: float
    is_robust: bool = False
    is_discrete: bool = False
    residual_skewness: float = 0.0

    def information_ratios(self, levels: Array, skewness: Array | float) -> Array:
        """Return the factor by which each allele's constant effect multiplies its information.

        For a rare allele and a rare event, this is the carriers' observed events over their
        expected.
        """
        return np.asarray(
            1 + np.nan_to_num(levels * np.sqrt(self.scale) * skewness * self.residual_skewness)
        )

    def sums_of_squares(self, effects: Array, skewness: Array | float, constants: int) -> Array:
        """Compute the four model-based statistics from effects of shape (width, k)."""
        squares = effects**2 * self.scale
        level = squares[:constants].sum(axis=0)
        varying = squares[constants:].sum(axis=0)
        found = np.array([level, level + varying, varying, squares[1:2].sum(axis=0)])
        if self.residual_skewness:
            found[2:] /= self.information_ratios(effects[0], skewness).clip(min=1)
        return found

    def robust(
        self, effects: Array, covariances: ScoreCovariances, constants: int, plain: Array
    ) -> Array:
        """Compute the four statistics robustly, by Hotelling's test.

        `plain` holds the model-based statistics. That of the constant effect is kept as it is.
        """
        found = plain.copy()
        found[1] = quadratic_form(effects.T, covariances.null)
        if len(effects) > constants:
            rest = slice(constants, None)
            found[2] = quadratic_form(effects.T[:, rest], covariances.constant[:, rest, rest])
            found[3] = quadratic_form(effects.T[:, 1:2], covariances.constant[:, 1:2, 1:2])
        return np.minimum(found, plain) if self.is_discrete else found

    def p_values(self, found: Statistics) -> Array:
        """Return the p-values for three hypotheses: a term is zero, is constant, or has no slope.

        A hypothesis with no degrees of freedom to test has a p-value of 1.
        """
        left = self.total - (0.0 if self.is_robust else found.whole - found.varying)
        df_left = self.df - found.constants
        return np.array(
            [
                self._tail(found.whole, found.rank, self.total, self.df),
                self._tail(found.varying, found.rank - found.constants, left, df_left),
                self._tail(found.trend, np.ones(len(df_left)), left, df_left),
            ]
        )

    def _tail(
        self, statistic: Array, rank: Array, total: Array | float, df: Array | float
    ) -> Array:
        with np.errstate(all="ignore"):
            if self.total == np.inf:
                tails = scipy.special.chdtrc(rank, statistic)
            else:
                tails = beta_tail(statistic / total, rank, df)
        return np.where(
            (rank > 0) & (rank < df) & (statistic > 0), np.nan_to_num(tails, nan=1.0), 1.0
        )
