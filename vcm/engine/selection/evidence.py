"""A test of one term that does not trust the errors to be normal, equal or independent.

The criterion treats the response as random, so a few wild residuals can make noise look
useful. This test turns the regression round: it holds the residuals fixed, whatever they are,
and asks whether they predict the covariate. Under the null that is an ordinary F test.
"""

from collections.abc import Sequence

import numpy as np
import scipy

from vcm.engine.inference.f_tests import beta_tail
from vcm.engine.model.correlation import RandomIntercept
from vcm.engine.model.sample import Sample
from vcm.engine.numerics.arrays import Array, Mask
from vcm.engine.numerics.linalg import RANK_TOLERANCE, nested_orthonormaliser, span
from vcm.engine.screening.candidates import Shapes
from vcm.engine.selection.pool import Pool

# These values are our own. Judge a change to one by tests/benchmarks/hard_selection.py.

# Residuals are winsorised at `_CLIP` times their root mean square, `_CLIPPINGS` times over.
_CLIP = 2.5
_CLIPPINGS = 4
_VARIANCE_UPDATES = 10
# A local variance is unusual if it exceeds `_LARGE_VARIANCE` times the median. A test of a peak
# needs a sum of squares that is more than `_LEAST_ROWS` times its largest term.
_LARGE_VARIANCE = 1.5
_LEAST_ROWS = 4
# The centre of a peak consists of the rows with at least this fraction of the largest excess.
_PEAK_CENTRE = 0.7
# A refined basis is tested only if the covariate effectively varies in at least this many rows.
_LEAST_CARRIERS = 30


def reverse_p_value(pool: Pool, others: Shapes, number: int, shape: int) -> float:
    """Test the candidate `number`, given the model `others`, by the reverse regression.

    The result is the smallest p-value over the candidate's shapes up to `shape`.
    """
    problem = pool.problem
    used = pool.fixed_rank + sum(pool.size(*entry) for entry in others.items())
    absorbed = problem.rows.regression.structure.absorbed_rank
    left = pool.covariate_residuals(others, number)
    p_value = _p_value_of(left, used + absorbed, pool, others, number, shape)
    if not absorbed or shape == 1:
        return p_value
    # Fixed effects remove a covariate's differences between levels, but those differences still
    # inform its curve. So the covariate is also tested with them left in.
    columns = pool.candidates[number].columns
    whole = (columns - columns.mean(axis=0)) * problem.working.roots[:, None]
    return min(p_value, _p_value_of(whole, used, pool, others, number, shape))


def _p_value_of(
    columns: Array, used: int, pool: Pool, others: Shapes, number: int, shape: int
) -> float:
    """Test a candidate's weighted `columns`, which have lost `used` degrees of freedom."""
    sample = pool.problem.sample
    axis = pool.candidates[number].axis
    covariates = span(columns, pool.problem.floor)
    if covariates.shape[1] == 0:
        return 1.0
    # The weights are moved from the covariates to the residuals, so that the test is valid even if
    # they are not inverse variances.
    roots = pool.problem.working.roots[:, None]
    covariates = span(covariates / roots, 0.0)
    spread = _local_sd(axis.coarsest.bumps, np.sum(covariates**2, axis=1))[:, None]
    covariates = covariates / spread
    residual = pool.errors.whiten(pool.residual(others)[:, None])
    residual = pool.errors.transposed(residual) * roots * spread

    parts = _whitened_parts(sample, span(covariates, 0.0))
    covariates = np.hstack([columns for columns, _ in parts])

    def smallest_tail(predictors: Array, shapes: Sequence[int]) -> float:
        tails = np.array([_f_test_p_values(*part, predictors, shapes, used) for part in parts])
        if len(parts) == 1:
            return float(tails.min(initial=1.0))
        fisher = -2 * np.log(tails.clip(min=1e-300)).sum(axis=0)
        return float(scipy.special.chdtrc(2 * len(parts), fisher).min(initial=1.0))

    # A fine basis could give each carrier of a rare variant a function of its own.
    squares = np.sum(covariates**2, axis=1)
    if squares.sum() ** 2 < _LEAST_CARRIERS * np.sum(squares**2):
        shape = min(shape, axis.coarsest.basis.size)
    # The test is valid for any function of the residual, and a bounded function keeps a single row
    # from deciding it.
    p_value = smallest_tail(
        _clipped(residual, pool.problem.refits.weights_move) * axis.functions[:, :shape],
        [size for size in axis.shapes if size <= shape],
    )
    if (
        shape > axis.coarsest.basis.size
        and (focused := _residual_at_peaks(axis.bumps, residual)) is not None
    ):
        p_value = min(p_value, smallest_tail(focused[0], [1]))
        if covariates.shape[1] == 1 and parts[0][1].ratio == 0:
            p_value = min(p_value, _p_value_at_peak(covariates, *focused))
    return p_value


def _whitened_parts(sample: Sample, covariates: Array) -> list[tuple[Array, RandomIntercept]]:
    """Split orthonormal covariates into independent parts, and whiten each within clusters.

    Each part is returned with its own estimate of the correlation within clusters. The columns are
    rotated first, because a direction that is constant within clusters may be a linear combination
    of them, as the indicator of one level of a factor is.
    """
    ones = np.ones(sample.size)
    turned = covariates @ np.linalg.svd(sample.totals(covariates), full_matrices=False)[2].T
    estimates = [RandomIntercept.estimate(sample, ones, column) for column in turned.T]
    if not any(one.ratio for one in estimates):
        return [(covariates, RandomIntercept(sample, ones))]
    pairs = zip(turned.T, estimates, strict=True)
    return [(span(one.whiten(column[:, None]), 0.0), one) for column, one in pairs]


def _f_test_p_values(
    covariates: Array,
    correlation: RandomIntercept,
    predictors: Array,
    shapes: Sequence[int],
    used: int,
) -> Array:
    """Return the p-values of F tests that the leading predictors do not explain the covariates.

    There is one test for each entry of `shapes`, which gives the number of predictors.
    """
    rows, count = covariates.shape
    units = correlation.effective_size
    freedom = units * (1 - used / rows)
    predictors = correlation.power(predictors, 0.5)
    floor = RANK_TOLERANCE * float(np.linalg.norm(predictors))
    effects = nested_orthonormaliser(predictors[None], floor)[0].T @ predictors.T @ covariates
    sizes = np.array(shapes, dtype=int)
    shares = np.cumsum(np.sum(effects**2, axis=1))[sizes - 1] / count * rows / units
    return np.where(sizes < freedom, beta_tail(shares, count * sizes, count * freedom), 1.0)


def _p_value_at_peak(covariate: Array, focused: Array, is_inside: Mask) -> float:
    """Test the correlation of the covariate with the `focused` residual, on the marked rows only.

    A close fit in those few rows would count for little in a test over all the rows.
    """
    covariate = covariate[is_inside, 0]
    focused = focused[is_inside, 0]
    if not _has_no_dominant_row(focused) or not _has_no_dominant_row(covariate):
        return 1.0
    share = (covariate @ focused) ** 2 / (covariate @ covariate * (focused @ focused))
    return float(beta_tail(share, 1, len(focused)))


def _has_no_dominant_row(values: Array) -> bool:
    """Return True if no single value dominates the sum of squares."""
    return bool(np.sum(values**2) > _LEAST_ROWS * np.max(values**2) > 0)


def _clipped(residual: Array, spares_events: bool) -> Array:
    """Winsorise the residuals. With `spares_events`, no more than `_LEAST_CARRIERS` are changed.

    Where events are rare, every event has a large residual. Those rows hold nearly all the
    information, and if there are enough of them no single one can decide the test.
    """
    least = 0.0
    if spares_events and len(residual) > _LEAST_CARRIERS:
        least = np.partition(np.abs(residual[:, 0]), -_LEAST_CARRIERS)[-_LEAST_CARRIERS]
    for _ in range(_CLIPPINGS):
        bound = max(_CLIP * np.sqrt(np.mean(residual**2)), least)
        residual = residual.clip(-bound, bound)
    return residual


def _residual_at_peaks(splines: Array, residual: Array) -> tuple[Array, Mask] | None:
    """Keep the residual only where its local variance is unusually large, as at a narrow peak.

    A narrow peak in a curve affects too few rows for a test that must also find its position.
    Returns the standardised residual, weighted by the excess variance, and a mask of the rows at
    the centre of the peak. Returns None if a single row would dominate that residual.
    """
    local = _local_sd(splines, residual[:, 0] ** 2)[:, None]
    excess = np.sqrt((1 - _LARGE_VARIANCE * np.median(local**2) / local**2).clip(min=0))
    focused = (residual / local).clip(-_CLIP, _CLIP) * excess
    is_central = excess[:, 0] > _PEAK_CENTRE * excess.max()
    return (focused, is_central) if _has_no_dominant_row(focused) else None


def _local_sd(splines: Array, squares: Array) -> Array:
    """Estimate a standard deviation that varies along the exposure, from squared values.

    The test needs this because a covariate may vary most just where the errors do. Multiplicative
    updates fit a spline to the `squares`, and keep it positive.
    """
    squares = squares + 0.03 * squares.mean()
    coefficients = np.ones(splines.shape[1])
    masses = np.ones(len(splines)) @ splines
    for _ in range(_VARIANCE_UPDATES):
        coefficients *= squares / (splines @ coefficients) @ splines / masses
    return np.sqrt(splines @ coefficients)
