"""Each candidate's tests that its curve is zero, and that it is constant, from the screening pass.

Under least squares they are exact F tests. A score test in another family has a heavy tail when a
few rows with unlikely responses carry a term, so a large one is cut down to the likelihood ratio
along the same direction. A robust test is Hotelling's, on the scores of the rows or clusters.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from vcm.engine.inference.covariances.base import Covariance
from vcm.engine.numerics.arrays import Array, Indices, Mask, reciprocal
from vcm.engine.numerics.linalg import project_out
from vcm.engine.screening.problem import Problem

# The rows of a batch's results that come before its utilities.
_WHOLE, _VARYING, _RANK, _CONSTANTS = range(4)
STATISTICS = 4
# A score statistic is checked below this p-value; or below the second, if few rows carry it.
_CHECKED, _CHECKED_IF_FEW = 0.002, 0.1
_CELLS = 300_000
# The search along a direction, on a log scale.
_STEPS, _LONGEST_MOVE = 5, 4.0


@dataclass(frozen=True, eq=False)
class Significance:
    """Each candidate's (4, candidates) `statistics`, from which p-values follow when asked for.

    The first two rows are chi-squared if `total` is infinite. Or else they are parts of that total,
    which has `df` degrees of freedom.
    """

    statistics: Array
    total: float
    df: float
    is_robust: bool

    def p_values(self) -> tuple[Array, Array]:
        """That each curve is zero, and that it is constant. A term that adds nothing has 1."""
        whole, varying, rank, constants = self.statistics
        left = self.total - (0.0 if self.is_robust else whole - varying)
        return self._tail(whole, rank, self.total, self.df), self._tail(
            varying, rank - constants, left, self.df - constants
        )

    def _tail(
        self, statistic: Array, rank: Array, total: Array | float, df: Array | float
    ) -> Array:
        with np.errstate(all="ignore"):
            if self.total == np.inf:
                tails = scipy.special.chdtrc(rank, statistic)
            else:
                tails = scipy.special.betainc(
                    (df - rank) / 2, rank / 2, (1 - statistic / total).clip(0, 1)
                )
        return np.where(
            (rank > 0) & (rank < df) & (statistic > 0), np.nan_to_num(tails, nan=1.0), 1.0
        )


class Tester:
    """Tests candidates against a weighed `residual`, from which `held` has been projected out."""

    def __init__(
        self, problem: Problem, held: Array, residual: Array, covariance: Covariance
    ) -> None:
        self._held, self._residual, self._cov_type = held, residual, covariance.name
        self._weigh, self._roots, self._sample = problem.weigh, problem.roots, problem.sample
        self._rows, self._rss, self._df = (
            len(residual),
            float(residual @ residual),
            len(residual) - held.shape[1],
        )
        self._regression, self._fit = problem.regression, problem.fit
        self._is_linear, self._unit = problem.family.is_least_squares, problem.working.mean_weight
        self._dispersion = 1.0 if self._is_linear else problem.overdispersion(self._rss, self._df)
        self._has_dispersion = problem.family.dispersion is None
        # A row that follow-up has split is one unit; groups= alone do not make a test robust.
        self._by_cluster = covariance.allows_for_clusters or problem.sample.size > problem.rows

    def significance(self, statistics: Array) -> Significance:
        if self._cov_type != "nonrobust":
            units = self._sample.units if self._by_cluster else self._rows
            return Significance(statistics, units, units, is_robust=True)
        if self._is_linear:
            return Significance(statistics, self._rss, self._df, is_robust=False)
        return Significance(
            statistics, self._df if self._has_dispersion else np.inf, self._df, is_robust=False
        )

    def statistics(
        self,
        effects: Array,
        ranks: Mask,
        is_uneven: Mask,
        designs: Callable[[Indices], Array],
        constants: int = 1,
    ) -> Array:
        """From k terms' (width, k) `effects` on the mean square, of which `ranks` marks those that
        exist.

        `designs` gives some terms' orthonormal columns, (terms, width, n), before they are weighed.
        """
        scale = self._rows * (1.0 if self._is_linear else self._unit / self._dispersion)
        found, level, rest = (
            np.empty((STATISTICS, effects.shape[1])),
            effects[:constants],
            effects[constants:],
        )
        found[_VARYING] = np.einsum("ak,ak->k", rest, rest) * scale
        found[_WHOLE] = found[_VARYING] + np.einsum("ak,ak->k", level, level) * scale
        found[_RANK], found[_CONSTANTS] = len(effects), constants
        if not ranks.all():
            found[_RANK], found[_CONSTANTS] = ranks.sum(axis=0), ranks[:constants].sum(axis=0)
        step = max(_CELLS // (self._rows * len(effects)), 1)
        for row in (_WHOLE, _VARYING) if self._fit is not None else ():
            cuts = scipy.special.chdtri(
                np.arange(len(effects) + 1), [[_CHECKED], [_CHECKED_IF_FEW]]
            )
            rank = (found[_RANK] - (found[_CONSTANTS] if row == _VARYING else 0)).astype(int)
            large = np.flatnonzero(found[row] > cuts[is_uneven.astype(int), rank])
            for some in (large[start : start + step] for start in range(0, len(large), step)):
                ratios = self._likelihood_ratios(
                    self._outside(designs(some)), constants if row == _VARYING else 0
                )
                found[row, some] = np.minimum(found[row, some], ratios)
        if self._cov_type != "nonrobust":
            for some in np.array_split(np.arange(effects.shape[1]), -(-effects.shape[1] // step)):
                robust = self._robust(self._outside(designs(some)), constants)
                # Where no events are, a discrete response's residuals are small and all alike.
                is_discrete = self._fit is not None and self._fit.family.reaches_limit
                found[:2, some] = np.minimum(robust, found[:2, some]) if is_discrete else robust
        return found

    def _outside(self, designs: Array) -> Array:
        flat = self._weigh(designs.reshape(-1, self._rows).T)
        return np.ascontiguousarray(project_out(self._held, flat).T).reshape(designs.shape)

    def _robust(self, designs: Array, constants: int) -> Array:
        level, rest = designs[:, :constants], designs[:, constants:]
        shares = np.linalg.pinv(level @ level.transpose(0, 2, 1), 1e-10, hermitian=True) @ level
        rest = rest - rest @ level.transpose(0, 2, 1) @ shares
        without_level = self._residual - np.einsum("ka,kan->kn", level @ self._residual, shares)
        return np.array(
            [self._hotelling(designs, self._residual[None]), self._hotelling(rest, without_level)]
        )

    @cached_property
    def _inflation(self) -> Array | float:
        """Of each row's score, for the freedom that the fit has taken from it."""
        if self._cov_type == "HC3":
            return np.sqrt(reciprocal(1 - np.einsum("ij,ij->i", self._held, self._held), 1e-8))
        return float(np.sqrt(self._rows / self._df))

    @cached_property
    def _membership(self) -> Any:
        """A sparse (rows, units) matrix that sums within clusters."""
        places = np.arange(self._rows), self._sample.codes
        return scipy.sparse.csr_matrix((np.ones(self._rows), places))

    def _hotelling(self, designs: Array, residuals: Array) -> Array:
        scores = designs * residuals[:, None]
        totals, scores = scores.sum(axis=2), scores * self._inflation
        if self._by_cluster:
            summed = scores.reshape(-1, self._rows) @ self._membership
            scores = np.asarray(summed).reshape(*totals.shape, -1)
        spread = scores @ scores.transpose(0, 2, 1)
        spread += (1e-10 * np.einsum("kaa->k", spread) + 1e-300)[:, None, None] * np.eye(
            spread.shape[1]
        )
        return np.asarray(
            np.einsum("ka,ka->k", totals, np.linalg.solve(spread, totals[:, :, None])[:, :, 0])
        )

    def _likelihood_ratios(self, designs: Array, fitted: int) -> Array:
        """Along the score of each design's other columns, once so many of the first are fitted."""
        assert self._fit is not None
        designs, start = designs / self._roots, self._fit.predictor[None]
        if fitted:
            start = self._climb(designs[:, :fitted], start)[1]
        return self._climb(designs[:, fitted:], start)[0] / self._dispersion

    def _climb(self, designs: Array, start: Array) -> tuple[Array, Array]:
        """The most deviance that steps along each design's score gain, and where they lead."""
        assert self._fit is not None
        family, response, weights = (
            self._fit.family,
            self._regression.response,
            self._regression.sample.prior_weights,
        )
        score, information = family.score_and_information(response, start, weights)
        direction = np.einsum(
            "ka,kan->kn",
            np.einsum("kan,kn->ka", designs, np.broadcast_to(score, designs.shape[::2])),
            designs,
        )
        longest = (
            _LONGEST_MOVE * reciprocal(np.abs(direction).max(axis=1))
            if family.link.has_asymptote
            else np.inf
        )
        at = best_place = start + 0 * direction
        with np.errstate(all="ignore"):
            first = family.deviances(response, family.mean(start), weights).sum(axis=1)
            best = np.zeros(len(designs))
            for _ in range(_STEPS):
                slope = np.sum(score * direction, axis=1)
                length = slope * reciprocal(np.sum(information * direction**2, axis=1))
                at = at + np.clip(length, -longest, longest)[:, None] * direction
                gain = first - family.deviances(response, family.mean(at), weights).sum(axis=1)
                # A step that gains about what it promised has all but reached the top.
                is_done = np.abs(gain - best - length * slope) < 0.1 * gain + 0.1 * self._dispersion
                best_place, best = (
                    np.where((gain > best)[:, None], at, best_place),
                    np.fmax(best, gain),
                )
                if is_done.all():
                    break
                score, information = family.score_and_information(response, at, weights)
        return best, best_place


def false_discovery_rates(p_values: Array) -> Array:
    """Benjamini and Hochberg's adjustment."""
    order, rates = np.argsort(p_values)[::-1], np.empty(len(p_values))
    rates[order] = np.minimum.accumulate(
        p_values[order] * len(order) / np.arange(len(order), 0, -1)
    )
    return rates
