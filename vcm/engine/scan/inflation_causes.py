"""Diagnose why a scan's p-values are too small, as distinct from many terms having true effects.

Unequal error variance and extreme exposures show in the residuals, from which the inflation can be
predicted. Relatedness and population structure show in the markers. Let K1 and K2 be the kinship
matrices of two distant halves of the markers, and r the residual. Once r is projected out, ``K1 r``
and ``K2 r`` are correlated only if people are related across the whole genome. True effects alone,
however many, cannot make them so.
"""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
import scipy

from vcm.engine.numerics.arrays import Array, Indices
from vcm.engine.numerics.linalg import project_out
from vcm.engine.scan.kinship.relatedness import MarkerKinship, NoCommonMarkersError
from vcm.engine.scan.residual_faults import TAIL_LEVEL, ResidualFaults
from vcm.engine.scan.scan import Scan
from vcm.engine.scan.significance import Significance, genomic_inflation
from vcm.engine.screening.column_source import ColumnSource, Progress
from vcm.engine.screening.thresholds import ranked

# These values are our own. Judge a change to one by tests/benchmarks/scans.py.

# The median of fewer p-values than this is too noisy to diagnose anything.
FEWEST_TERMS = 100
_MOST_SAMPLED = 5_000
_INFLATED = 1.1
_INFLATED_BY_CHANCE = 1.25
# A fault is blamed if it explains this share of the excess. It is also blamed if, on its own, it
# multiplies the false positives by the second value or gives the genomic inflation in the third.
_SHARE = 0.3
_GROSS_EXCESS = 30.0
_GROSS_INFLATION = 1.6
_LEVEL = 0.01
_MOST_SIGNALS = 20
_MOST_NAMED_ROWS = 3
_ROWS_A_COEFFICIENT = 5
_MOST_MARKERS_A_HALF = 8_000
_STATISTIC_CAP = 20.0
_AGREEMENT = 4.5
_COLUMNS_PEEKED = 16
_NEAR_A_CALL = 0.1


class Fault(Enum):
    """A reason for inflated tests: unequal variance, extreme exposures, outliers or relatives.

    `UNCHECKED` means that the tests are inflated, but the markers are too rare to check whether
    the rows are related.
    """

    UNEQUAL_VARIANCE = auto()
    EXTREMES = auto()
    OUTLIERS = auto()
    RELATIVES = auto()
    UNCHECKED = auto()


@dataclass(frozen=True)
class Cause:
    """A `fault` that inflates the tests along an `axis`, and the `rows` to blame if they are few.

    For `Fault.UNEQUAL_VARIANCE`, `size` is the factor by which the residual standard deviation
    changes. For the other faults it is the inflation factor of the tests.
    """

    fault: Fault
    axis: int
    size: float
    rows: tuple[int, ...] = ()


def causes_of_inflation(scan: Scan, significance: Significance, progress: Progress) -> list[Cause]:
    if scan.problem.candidates.count < FEWEST_TERMS or not scan.residual.any():
        return []
    causes = []
    if scan.model.kinship is None and (
        related := _cause_in_relatedness(scan, significance, progress)
    ):
        causes.append(related)
    if scan.has_exact_tests and scan.tester.has_plain_rows:
        for axis in sorted({one.axis for one in scan.problem.candidates.sets}):
            found = _cause_in_residuals(scan, significance, axis)
            causes = [one for one in causes if not found or one.fault is not Fault.UNCHECKED]
            if found and (found.fault is Fault.UNEQUAL_VARIANCE or not causes):
                causes.append(found)
    return causes


def _cause_in_residuals(scan: Scan, significance: Significance, axis: int) -> Cause | None:
    faults = scan.faults[axis]
    if not faults.unequal_variance_misleads and faults.inflation < _INFLATED_BY_CHANCE:
        return None
    p_values = _uncorrected_sample(scan, significance, axis)
    if p_values.shape[1] < FEWEST_TERMS:
        return None
    inflation = max(map(genomic_inflation, p_values[:2]))
    left = _without_signals(scan, axis)
    if faults.unequal_variance_misleads and left.unequal_variance_misleads:
        excess = np.mean(p_values[0] < _LEVEL) / _LEVEL
        if (
            left.excess(_LEVEL) - 1 > _SHARE * (excess - 1)
            or left.excess(TAIL_LEVEL) > _GROSS_EXCESS
        ):
            return Cause(Fault.UNEQUAL_VARIANCE, axis, faults.spread.ratio)
    expected = min(faults.inflation, left.inflation)
    is_blamed = expected > min(1 + _SHARE * (inflation - 1), _GROSS_INFLATION)
    if min(inflation, expected) > _INFLATED_BY_CHANCE and is_blamed:
        return Cause(Fault.EXTREMES, axis, inflation)
    return _outlying_rows(faults, axis)


def _outlying_rows(faults: ResidualFaults, axis: int) -> Cause | None:
    """Blame a few rows for a gross inflation, if most of the excess vanishes without them.

    It does not matter whether true signals explain those rows' residuals: each term is tested
    without them, so the terms that have no effect are inflated all the same.
    """
    if faults.inflation < _GROSS_INFLATION:
        return None
    for count in range(1, _MOST_NAMED_ROWS + 1):
        rows = faults.most_influential_rows(count)
        if faults.without(rows).inflation - 1 < _SHARE * (faults.inflation - 1):
            return Cause(Fault.OUTLIERS, axis, faults.inflation, tuple(sorted(rows.tolist())))
    return None


def _uncorrected_sample(scan: Scan, significance: Significance, axis: int) -> Array:
    """Return the p-values of a sample of the terms along an axis that `tails` does not correct."""
    candidates = scan.problem.candidates
    is_open = np.array([one.axis == axis for one in candidates.sets])[candidates.owners]
    for own, _ in significance.tails:
        is_open[own] &= np.isnan(scan.findings.skewness[own])
    numbers = np.flatnonzero(is_open)
    numbers = numbers[:: max(len(numbers) // _MOST_SAMPLED, 1)]
    return significance.tests.p_values(scan.findings.statistics.of(numbers))


def _without_signals(scan: Scan, axis: int) -> ResidualFaults:
    """Check the residuals again, after regressing out the strongest significant terms.

    A true effect that varies with the exposure also makes the residual variance unequal.
    """
    problem = scan.problem
    sampled = problem.linear.axes[axis]
    room = len(scan.residual) // (_ROWS_A_COEFFICIENT * sampled.basis.size)
    leading = ranked(scan.findings.statistics.level, list(problem.held), min(_MOST_SIGNALS, room))
    trends = ranked(scan.findings.statistics.whole, list(problem.held), min(_MOST_SIGNALS, room))
    residual = scan.residual
    for candidate in problem.candidates.read(list(dict.fromkeys([*leading, *trends]))):
        design = project_out(scan.held, problem.working.whiten(candidate.design()))
        scores = design * residual[:, None]
        totals = scores.sum(axis=0)
        # The test is robust, so that false positives caused by the fault are not regressed out.
        form = totals @ np.linalg.lstsq(scores.T @ scores, totals, rcond=None)[0]
        if scipy.special.chdtrc(len(totals), form) < 1 / problem.candidates.count:
            residual = residual - design @ np.linalg.lstsq(design, residual, rcond=None)[0]
    return ResidualFaults(sampled, problem.working.roots, residual)


def _cause_in_relatedness(
    scan: Scan, significance: Significance, progress: Progress
) -> Cause | None:
    problem = scan.problem
    candidates = problem.candidates
    index = int(np.argmax([one.count for one in candidates.sets]))
    markers = candidates.sets[index]
    own = np.flatnonzero(candidates.owners == index)
    columns = np.flatnonzero(~np.isnan(scan.findings.means[own]))
    if len(columns) < 2 * FEWEST_TERMS or isinstance(markers.columns, np.ndarray):
        return None
    functions = problem.linear.axes[markers.axis].functions[:, :2]
    scores = functions * scan.residual[:, None]
    excesses = _excesses(scan, own[columns], scores)
    if excesses.max() < max(_INFLATED - 1, 3 * np.sqrt(2 / len(columns))):
        return None
    if not _are_genotypes(markers.columns, columns):
        return None
    count = min(_MOST_MARKERS_A_HALF, int(0.45 * len(columns)))
    places = np.linspace(0, 0.45 * len(columns) - 1, count).astype(np.intp)
    halves = np.append(columns[places], columns[-1 - places][::-1])
    blocks = (np.arange(markers.count) > halves[count - 1]).astype(np.intp)
    kinship = MarkerKinship(markers.columns, len(scan.residual), halves, blocks, progress)
    try:
        agreements, shared = _agreements(scan, kinship, scores)
    except NoCommonMarkersError:
        return Cause(Fault.UNCHECKED, markers.axis, 1 + float(excesses.max()))
    if not np.any(
        (agreements > _AGREEMENT) & (shared > _SHARE * excesses) & (excesses > (_INFLATED - 1) / 2)
    ):
        return None
    # The whole-curve test can look calibrated by chance while the constant effect's is inflated.
    inflation = max(*map(genomic_inflation, significance.p_values()[:2]), 1 + excesses.max())
    return Cause(Fault.RELATIVES, markers.axis, inflation)


def _are_genotypes(source: ColumnSource, columns: Indices) -> bool:
    """Say whether columns look like genotypes, and not other measurements between 0 and 2.

    Most values of genotype calls and of dosages are near a whole number.
    """
    values = source.take(columns[:: len(columns) // _COLUMNS_PEEKED])
    return bool(np.mean(np.abs(values - np.rint(values)) < _NEAR_A_CALL) > 0.5)


def _excesses(scan: Scan, numbers: Indices, scores: Array) -> Array:
    """Return the relative excess of the mean statistic, for the constant effect and for the trend.

    The excess is over the mean that the rows' `scores` would give if the rows were independent.
    """
    tests = scan.tester.tests
    statistics = scan.findings.statistics
    expected = tests.scale * np.mean((scores * scan.problem.working.roots[:, None]) ** 2, axis=0)
    if tests.is_robust:
        expected[1] = 1.0
    ratios = np.array([statistics.level[numbers], statistics.trend[numbers]]) / expected[:, None]
    return np.asarray(ratios.clip(max=_STATISTIC_CAP).mean(axis=1) - 1)


def _agreements(scan: Scan, kinship: MarkerKinship, vectors: Array) -> tuple[Array, Array]:
    """Measure how well the two halves of the markers agree about each vector v.

    Return the inner product of ``K1 v`` and ``K2 v``, with v and the held columns projected out:
    first in units of its standard error, and then as it is.
    """
    working = scan.problem.working
    vectors = project_out(scan.held, vectors)
    vectors /= np.linalg.norm(vectors, axis=0)
    back = working.errors.transposed(vectors) * working.roots[:, None]
    products = working.whiten(kinship.times(np.tile(back, 2), np.repeat([0, 1], 2)))
    halves = project_out(scan.held, products).reshape(len(vectors), 2, 2)
    halves -= vectors[:, None] * np.einsum("nv,nhv->hv", vectors, halves)
    by_row = halves[:, 0] * halves[:, 1]
    return by_row.sum(axis=0) / (np.linalg.norm(by_row, axis=0) + 1e-300), by_row.sum(axis=0)
