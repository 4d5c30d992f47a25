"""Find a grouping of the rows, in any order, within which the residuals are correlated.

With S_g the sum of the residuals in level g and Q_g their sum of squares, the statistic is

    sum_g (S_g^2 - Q_g)

which is the score for the variance of a random intercept (Breusch and Pagan, 1980). Its variance is
estimated from the squared residuals, so that unequal variance is not mistaken for correlation.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from vcm.checks.residuals.neighbours import winsorised
from vcm.design.arrays.possible_units import Column
from vcm.engine.model.dependence import is_constant_within, is_nested
from vcm.engine.numerics.arrays import Array, Indices

# These values are our own. Judge a change to one by tests/benchmarks/real_summaries.py.

FEWEST_LEVELS = 10
# A level with more than this share of the rows is no unit, but a value such as the zero of a count.
_LARGEST_SHARE = 1 / 3
# The significance level is shared among all the columns that are tried.
_LEVEL = 0.005
# The correlation must also multiply the variance of a mean by this much.
_LEAST_DESIGN_EFFECT = 1.25
# Of the columns with at least this share of the strongest evidence, the finest is taken.
_NEARLY_BEST = 0.8
_TREND_DEGREE = 3


@dataclass(frozen=True, eq=False)
class Correlated:
    """The evidence that some values are correlated within the levels of a `column`.

    `evidence` is the statistic over its standard error, and `correlation` is the intraclass
    correlation.
    """

    column: Column
    correlation: float
    evidence: float


def may_be_units(column: Column, response: Array) -> bool:
    """Say whether a column has enough levels of moderate size, and is not the response recoded."""
    sizes = np.bincount(column.codes)
    if len(sizes) < FEWEST_LEVELS or sizes.max() > _LARGEST_SHARE * len(response):
        return False
    if column.ranks is None or not is_constant_within(response, column.codes):
        return True
    by_rank = np.zeros(len(sizes))
    by_rank[column.ranks.astype(np.intp)[column.codes]] = response
    steps = np.diff(by_rank)
    return bool(steps.min() < 0 < steps.max())


def correlated_within(
    columns: Sequence[Column],
    residual: Array,
    exposures: Sequence[Array],
    variables: Sequence[Array],
) -> Correlated | None:
    """Return the column within whose levels the residuals are most clearly correlated, if any.

    A factor of the model has its means fitted already. It is tested for slopes on the `variables`
    that differ between its levels. A column that only cuts one of the `exposures` into intervals,
    as the year does a date, is not a unit.
    """
    level = _LEVEL / max(len(columns), 1)
    values = winsorised(residual)
    results = (
        _slopes_within(one, values, variables, level)
        if one.is_fitted
        else _means_within(one, values, level)
        for one in columns
    )
    found = [one for one in results if one and not _cuts_an_exposure(one.column, exposures)]
    if not found:
        return None
    least = _NEARLY_BEST * max(one.evidence for one in found)
    best = max((one for one in found if one.evidence >= least), key=lambda one: one.column.levels)
    return _coarsest(best, found, values, level)


def _cuts_an_exposure(column: Column, exposures: Sequence[Array]) -> bool:
    for values in exposures:
        order = np.argsort(values)
        changes = np.count_nonzero(np.diff(column.codes[order]))
        if changes < column.levels and np.diff(values[order]).all():
            return True
    return False


def _coarsest(
    finest: Correlated, found: Sequence[Correlated], values: Array, level: float
) -> Correlated:
    """Move to a coarser grouping if whole units are correlated within it, as classes in schools."""
    best = finest
    for other in sorted(found, key=lambda one: -one.column.levels):
        inner, outer = best.column, other.column
        if outer.levels < inner.levels and is_nested(inner.codes, outer.codes):
            owners = np.zeros(inner.levels, dtype=np.intp)
            owners[inner.codes] = outer.codes
            of_units = Column(outer.name, owners, outer.ranks, is_fitted=False)
            means = np.bincount(inner.codes, values) / np.bincount(inner.codes)
            if _means_within(of_units, winsorised(means), level) is not None:
                best = other
    return best


def _means_within(column: Column, values: Array, level: float) -> Correlated | None:
    """Test the levels' means, beyond any smooth trend in a numeric column.

    Such a trend shows an omitted predictor, or a copy of the response, and not repeated units.
    """
    found = _tested(column, values, level)
    if found is None or column.ranks is None:
        return found
    sizes = np.bincount(column.codes)
    means = np.bincount(column.codes, values) / sizes
    trend = np.polynomial.Legendre.fit(column.ranks, means, _TREND_DEGREE, w=np.sqrt(sizes))
    return _tested(column, winsorised(values - trend(column.ranks)[column.codes]), level)


def _slopes_within(
    column: Column, values: Array, variables: Sequence[Array], level: float
) -> Correlated | None:
    sizes = np.bincount(column.codes)
    # Centring makes a level's residuals smaller than its errors, by a known factor.
    inflation = sizes / (sizes - 1).clip(min=1)
    centred = _centred(values, column.codes)
    products = (centred * _centred(winsorised(one - one.mean()), column.codes) for one in variables)
    found = (_tested(column, one, level / len(variables), inflation) for one in products)
    return max(filter(None, found), key=lambda one: one.evidence, default=None)


def _centred(values: Array, codes: Indices) -> Array:
    return np.asarray(values - (np.bincount(codes, values) / np.bincount(codes))[codes])


def _tested(
    column: Column, values: Array, level: float, inflation: Array | float = 1.0
) -> Correlated | None:
    """Return the evidence of correlation, or None if it is small or could be chance.

    The p-value is from the chi-squared distribution that has the statistic's skewness.
    """
    codes = column.codes
    each = values * values
    squares = np.bincount(codes, each) * inflation
    excess = float(np.sum(np.bincount(codes, values) ** 2 - squares))
    if not excess > (_LEAST_DESIGN_EFFECT - 1) * squares.sum() > 1e-12 * len(values):
        return None
    variances = (squares**2 - np.bincount(codes, each * each) * inflation**2).clip(min=0)
    df = variances.sum() ** 3 / np.sum(variances**1.5) ** 2
    evidence = excess / np.sqrt(2 * variances.sum())
    if scipy.special.chdtrc(df, df + evidence * np.sqrt(2 * df)) > level:
        return None
    sizes = np.bincount(codes)
    correlation = excess / (sizes @ (sizes - 1)) / each.mean()
    return Correlated(column, min(float(correlation), 1.0), float(evidence))
