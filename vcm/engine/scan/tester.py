"""Compute each candidate's test statistics and effect sizes during the screening pass.

Under least squares the tests are exact F tests. In other families they are score tests, whose null
distribution has a heavy tail when a term depends on a few rows with unlikely responses. The module
`tails` corrects this for alleles. Any other large statistic is replaced by its likelihood ratio
statistic, if that is smaller.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from vcm.engine.inference.covariances.base import Covariance
from vcm.engine.inference.covariances.sandwich import Sandwich
from vcm.engine.numerics.arrays import Array, Indices, Mask
from vcm.engine.numerics.linalg import project_out
from vcm.engine.scan.likelihood_ratios import LikelihoodRatios
from vcm.engine.scan.score_tests import ScoreCovariances, ScoreTests, Statistics
from vcm.engine.scan.scored_terms import ScoredTerms
from vcm.engine.scan.units import Units
from vcm.engine.screening.problem import Problem

# These values are our own. Judge a change to one by tests/benchmarks/families.py.

# A score statistic is checked against its likelihood ratio if its p-value is below the first value,
# or below the second if the term may depend on only a few rows.
_CHECKED = 0.002
_CHECKED_IF_FEW = 0.1
# If the statistic of a term's constant effect exceeds this, a score test at the null model is no
# longer a valid test of whether the effect varies.
STRONG_LEVEL = 30.0
# A floor for the information ratio, since one scoring step from the null model cannot tell how far
# a coefficient runs towards minus infinity.
_LEAST_INFORMATION = 0.25
_CELLS = 300_000
# A row is a surprise if its weight is below the first multiple of the mean weight, and its squared
# residual is above the second multiple of the mean square.
_SMALL_WEIGHT = 0.1
_SURPRISING = 5.0
_MOST_SURPRISES = 0.008
_LEAST_RESIDUAL_DF_SHARE = 0.8

# A function that returns the terms' score covariances, and the indices of those that it failed on.
QuickCovariances = Callable[[ScoredTerms], tuple[ScoreCovariances, Indices]]


class Sizes(NamedTuple):
    """A term's constant effect and its slope, with their standard errors."""

    estimate: Array
    se: Array
    slope: Array
    slope_se: Array


class Findings(NamedTuple):
    """The results that a pass keeps for each term.

    `shapes` is the number of basis functions on which each term was tested. `means` and `skewness`
    describe its column, as in `Alleles`. The skewness is NaN for a term whose p-values `tails` must
    not correct.
    """

    statistics: Statistics
    sizes: Sizes
    shapes: Array
    means: Array
    skewness: Array

    def as_rows(self) -> Array:
        return np.array([*self.statistics, *self.sizes, self.shapes, self.means, self.skewness])

    @classmethod
    def from_rows(cls, rows: Array) -> "Findings":
        statistics, sizes, rest = np.split(rows, [len(Statistics._fields), -3])
        return cls(Statistics(*statistics), Sizes(*sizes), *rest)


FINDINGS = len(Statistics._fields) + len(Sizes._fields) + 3


class Tester:
    """Tests candidates against a whitened `residual`, from which `held` has been projected out.

    Attributes
    ----------
    units : Units or None
        The independent rows or clusters of a robust test, or None if the test is model-based.
    has_plain_rows : bool
        True if each row is one independent individual, as the module `tails` assumes.
    """

    def __init__(
        self, problem: Problem, held: Array, residual: Array, covariance: Covariance
    ) -> None:
        linear = problem.linear
        self.residual = residual
        self._held = held
        self._whiten = linear.working.whiten
        self._rows = len(residual)
        self._rss = float(residual @ residual)
        self.df_resid = problem.free_rows - held.shape[1]
        self._ratios = None
        if linear.fit is not None:
            dispersion = problem.refits.overdispersion(linear, self._rss, self.df_resid)
            regression = problem.rows.regression
            self._ratios = LikelihoodRatios(
                regression, linear.fit, linear.working.roots, dispersion
            )
        self.units = Units(problem, held, covariance) if isinstance(covariance, Sandwich) else None
        self.has_plain_rows = (
            not linear.working.errors.mixes_rows
            and self._rows == problem.rows.given.sample.size
            and not (self.units and self.units.clusterings)
        )
        self._suits_tails = self._can_simulate_alleles(linear.working.roots)
        self._weights_move = problem.refits.weights_move
        scale, total = problem.refits.test_scale(linear, self._rss, self.df_resid)
        self.tests = ScoreTests(
            scale,
            self.units.count if self.units else total,
            self.units.count if self.units else self.df_resid,
            is_robust=self.units is not None,
            is_discrete=self._ratios is not None and problem.refits.family.reaches_limit,
            residual_skewness=self._residual_skewness(),
        )

    def _can_simulate_alleles(self, roots: Array) -> bool:
        """Say whether the simulation in `tails` is valid for these rows.

        If it is not, likelihood ratios keep the tests conservative. The simulation needs the base
        model to use only a small share of the degrees of freedom. It also needs few rows with a
        tiny weight and a large residual. For example, where most people die an early death has
        almost no weight, and one such carrier can make a statistic arbitrarily large.
        """
        if not self.has_plain_rows or self.df_resid < _LEAST_RESIDUAL_DF_SHARE * self._rows:
            return False
        is_large = self.residual**2 > _SURPRISING * self._rss / self._rows
        surprises = float(np.mean(is_large & (roots**2 < _SMALL_WEIGHT)))
        return self._ratios is None or surprises < _MOST_SURPRISES

    def _residual_skewness(self) -> float:
        """Return ``sum(r^3) / sum(r^2)^1.5``, or zero if no skewness correction applies."""
        if self._ratios is None or not self.has_plain_rows or self._rss == 0:
            return 0.0
        return float(np.sum((self.residual / np.sqrt(self._rss)) ** 3))

    def __call__(
        self, terms: ScoredTerms, quick_covariances: QuickCovariances | None = None
    ) -> Findings:
        effects = terms.effects * np.sqrt(self._rows)
        is_calibrated = self._suits_tails and terms.axis.has_intercept
        skewness = np.where(terms.is_tested[0] & is_calibrated, terms.alleles.skewness, np.nan)
        ranks = terms.is_tested.sum(axis=0)
        constants = terms.is_tested[: terms.constants].sum(axis=0)
        sums = self.tests.sums_of_squares(effects, skewness, terms.constants)
        if not terms.has_slope:
            sums[3] = 0.0
        if self._ratios is not None:
            self._cap_at_likelihood_ratios(
                Statistics._make([*sums, ranks, constants]), terms, ~np.isnan(skewness)
            )
        if self.units is None:
            variances = self._variances(effects)
        else:
            covariances = self._score_covariances(self.units, terms, quick_covariances)
            sums = self.tests.robust(effects, covariances, terms.constants, sums)
            variances = np.array([covariances.constant[:, 0, 0], covariances.line])
            variances *= [[self.units.correction(1)], [self.units.correction(2)]]
        sizes = self._sizes(terms, variances, skewness)
        shapes = np.where(ranks > 0, terms.shapes, 0)
        statistics = Statistics._make([*sums, ranks, constants])
        return Findings(statistics, sizes, shapes, terms.alleles.means, skewness)

    def _variances(self, effects: Array) -> Array:
        """Return the error variances for the standard errors of the constant effect and slope.

        The first is from the model with the term's constant effect, and the second from the model
        with its slope as well. Only under least squares do they differ.
        """
        if self._weights_move:
            return np.full((2, effects.shape[1]), 1 / self.tests.scale)
        explained = np.cumsum(effects[[0, min(1, len(effects) - 1)]] ** 2, axis=0)
        df_resid = np.maximum(self.df_resid - np.array([[1], [2]]), 1)
        return np.asarray((self._rss - explained).clip(min=0) / df_resid)

    def _sizes(self, terms: ScoredTerms, variances: Array, skewness: Array) -> Sizes:
        """Estimate the effect sizes by one scoring step from the null model.

        The step is exact for least squares. Otherwise, if an allele's effect multiplies its
        information by r, the step overstates that effect by the factor ``(r - 1) / log r``, which
        is divided out.
        """
        found = np.full((4, variances.shape[1]), np.nan)
        if terms.constants > 1:
            return Sizes(*found)
        errors = np.sqrt(variances.clip(min=0) / self._rows)
        units = [1.0, terms.axis.line_slope] if terms.has_slope else [1.0]
        for at, unit in enumerate(units):
            pivots = np.where(terms.is_tested[at], terms.roots[at, at], np.nan) * unit
            found[2 * at] = pivots * terms.effects[at]
            found[2 * at + 1] = np.abs(pivots) * errors[at]
        if self.tests.residual_skewness:
            levels = terms.effects[0] * np.sqrt(self._rows)
            ratios = self.tests.information_ratios(levels, skewness).clip(min=_LEAST_INFORMATION)
            found[0] /= scipy.special.exprel(np.log(ratios))
            found[2] /= ratios
            found[1::2] /= ratios if self.units else np.sqrt(ratios)
        return Sizes(*found)

    def _cap_at_likelihood_ratios(
        self, found: Statistics, terms: ScoredTerms, is_allele: Mask
    ) -> None:
        """Lower the large score statistics to their likelihood ratio statistics, in place."""
        assert self._ratios is not None
        width = len(terms.effects)
        cuts = scipy.special.chdtri(np.arange(width + 1), [[_CHECKED], [_CHECKED_IF_FEW]])
        is_left_alone = is_allele & (found.level <= STRONG_LEVEL)
        checks = (
            (found.whole, found.rank, slice(0, width), is_allele),
            (
                found.varying,
                found.rank - found.constants,
                slice(terms.constants, width),
                is_left_alone,
            ),
            (found.trend, np.ones_like(found.rank), slice(1, 2), is_left_alone),
        )
        for statistics, ranks, tested, is_exempt in checks:
            is_large = statistics > cuts[terms.is_uneven.astype(int), ranks]
            for some in self._batches(np.flatnonzero(is_large & ~is_exempt), width):
                designs = self._residualised(terms.designs(some)[:, : tested.stop])
                statistics[some] = self._ratios(designs, tested.start, statistics[some])

    def _score_covariances(
        self, units: Units, terms: ScoredTerms, quick: QuickCovariances | None
    ) -> ScoreCovariances:
        width, count = terms.effects.shape
        if quick is None:
            covariances = ScoreCovariances._make(
                [*np.zeros((2, count, width, width)), np.zeros(count)]
            )
            waiting = np.arange(count)
        else:
            covariances, waiting = quick(terms)
        for some in self._batches(waiting, width):
            designs = self._residualised(terms.designs(some))
            for whole, part in zip(
                covariances,
                units.score_covariances(designs, self.residual, terms.constants),
                strict=True,
            ):
                whole[some] = part
        return covariances

    def _batches(self, terms: Indices, width: int) -> list[Indices]:
        """Split the terms into batches whose designs fit in memory."""
        step = max(_CELLS // (self._rows * width), 1)
        return [terms[start : start + step] for start in range(0, len(terms), step)]

    def _residualised(self, designs: Array) -> Array:
        """Whiten some terms' designs, and project the held columns out of them."""
        flat = self._whiten(designs.reshape(-1, self._rows).T)
        return np.ascontiguousarray(project_out(self._held, flat).T).reshape(designs.shape)
