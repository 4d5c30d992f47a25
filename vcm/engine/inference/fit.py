"""Fit a regression: estimates, covariance, tests and measures of fit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from vcm.engine.fitting.least_squares import LeastSquares, least_squares
from vcm.engine.fitting.smoothing import no_smoothing, reml_smoothing
from vcm.engine.inference.adequacy import check_bases
from vcm.engine.inference.estimates import Estimates
from vcm.engine.inference.hypotheses import curve_hypothesis, p_values
from vcm.engine.inference.sandwich import effect_covariance
from vcm.engine.model.coordinates import Coordinates
from vcm.engine.model.regression import Regression
from vcm.engine.numerics.arrays import Array
from vcm.engine.numerics.linalg import RANK_TOLERANCE
from vcm.errors import VCMError, warn

# A pointwise band must hold on average along a curve, and a simultaneous one at its worst point.
# So the former takes only part of the uncertainty about smoothness, and the latter allows for as
# much detail beyond the basis (in chi-squared units) as the residuals could easily hide. Both
# figures are calibrated by simulation; see tests/benchmarks/inference.py.
_POINTWISE_SHARE = 0.75
_HIDDEN_DETAIL = 6.0


@dataclass(frozen=True, eq=False)
class Tests:
    """P-values that a coefficient is zero everywhere, and that it is constant."""

    zero: Array
    constant: Array


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted regression. Arrays and tuples have an entry for each block unless noted.

    Attributes
    ----------
    fitted : ndarray of shape (n,)
    average, average_se : ndarray
        The weighted mean of the coefficient over the sample.
    constant_fit : ndarray
        The coefficient when no covariate's effect may vary; NaN for intercepts.
    term_tests : Tests
        An entry for each term, which tests its blocks jointly.
    rss, tss : float
        Weighted sums of squares: residual, and about the mean (or zero, without an intercept).
    """

    estimates: Estimates
    smooth: bool
    cov_type: str
    converged: bool
    fitted: Array
    edf: Array
    average: Array
    average_se: Array
    constant_fit: Array
    block_tests: Tests
    term_tests: Tests
    aliased: tuple[int, ...]
    small_basis: tuple[bool, ...]
    has_intercept: bool
    rss: float
    tss: float
    llf: float


def fit_regression(
    regression: Regression, terms: Sequence[Sequence[int]], smooth: bool, cov_type: str
) -> Fit:
    """Fit `regression`; `terms` lists the blocks that are tested together."""
    plain, sample = least_squares(regression), regression.sample
    coordinates = plain.coordinates
    if plain.df_resid < 1:
        raise VCMError(
            f"The model has {coordinates.width:,} coefficients but only {sample.size:,} usable "
            "rows. Use fewer terms or a smaller df, or let vcm.select choose the terms."
        )
    smoother = reml_smoothing(plain) if smooth else no_smoothing(plain)
    if not smoother.converged:
        warn("The search for smoothing parameters did not converge; compare with smooth=False.")
    hat = plain.design @ smoother.influence
    edf = np.einsum("ij,ji->i", smoother.influence, plain.design)
    edf = np.array([edf[columns].sum() for columns in coordinates.slices])
    if not smooth:
        edf = np.array([c.stop - c.start for c in coordinates.slices], dtype=float) - plain.aliased
    rss = plain.rss + float(np.sum((plain.effects - hat @ plain.effects) ** 2))
    df_resid = sample.size - edf.sum()
    variance = rss / df_resid
    if cov_type == "nonrobust":
        meat = variance * np.eye(plain.rank)
    else:
        meat = effect_covariance(plain, hat, cov_type, smooth)
    adequacy = check_bases(plain)
    usage = (
        smooth * (edf - 1).clip(min=0) / [max(c.stop - c.start - 1, 1) for c in coordinates.slices]
    )
    missed = _spread_along_curves(coordinates, usage * adequacy.missed)
    hidden = _spread_along_curves(coordinates, usage**2 * _HIDDEN_DETAIL / sample.size)
    known = smoother.influence @ meat @ smoother.influence.T + variance * (smoother.bias + missed)
    estimates = Estimates(
        coordinates,
        coefficients=smoother.influence @ plain.effects,
        covariance=known + variance * _POINTWISE_SHARE * smoother.uncertainty,
        band_covariance=known + variance * (smoother.uncertainty + hidden),
        undetermined=smoother.undetermined,
        df=float(sample.units - 1 if cov_type == "cluster" else df_resid),
    )
    average, average_se = _averages(estimates, plain)
    block_tests, term_tests = _tests(plain, terms, smooth, cov_type)
    for index, block in enumerate(coordinates.blocks):
        if block.axis is None and 0 < average_se[index] < np.inf:
            t_value = abs(average[index]) / average_se[index]
            block_tests.zero[index] = 2 * scipy.special.stdtr(estimates.df, -t_value)
    for position, blocks in enumerate(terms):
        if len(blocks) == 1:
            term_tests.zero[position] = block_tests.zero[blocks[0]]
    has_intercept = _spans_constant(plain)
    level = np.average(regression.target, weights=sample.weights) if has_intercept else 0.0
    rss *= float(sample.weights.mean())
    deviance = sample.size * (np.log(2 * np.pi * rss / sample.size) + 1)
    return Fit(
        estimates,
        smooth=smooth,
        cov_type=cov_type,
        converged=smoother.converged,
        fitted=estimates.predict(regression.inputs),
        edf=edf,
        average=average,
        average_se=average_se,
        constant_fit=_constant_fit(plain),
        block_tests=block_tests,
        term_tests=term_tests,
        aliased=plain.aliased,
        small_basis=adequacy.too_small,
        has_intercept=has_intercept,
        rss=rss,
        tss=float(sample.weights @ (regression.target - level) ** 2),
        llf=float(np.log(sample.weights).sum() - deviance) / 2,
    )


def _spread_along_curves(coordinates: Coordinates, mean_squares: Array) -> Array:
    """A covariance that adds these mean squared errors to the curves, and none to their levels."""
    variances = np.zeros(coordinates.width)
    for columns, square in zip(coordinates.slices, mean_squares, strict=True):
        if varying := columns.stop - columns.start - 1:
            variances[columns.start + 1 : columns.stop] = square / varying
    return np.diag(variances)


def _averages(estimates: Estimates, plain: LeastSquares) -> tuple[Array, Array]:
    # The first ordered function is 1 and the others have mean zero.
    coordinates = plain.coordinates
    firsts = [columns.start for columns in coordinates.slices]
    contrasts = coordinates.to_units[firsts] * (np.array(coordinates.skips) == 0)[:, None]
    errors = np.where(plain.live[firsts], estimates.standard_errors(contrasts), np.inf)
    return contrasts @ estimates.coefficients, errors


def _tests(
    plain: LeastSquares, terms: Sequence[Sequence[int]], by_shape: bool, cov_type: str
) -> tuple[Tests, Tests]:
    singles = [(index,) for index in range(len(plain.coordinates.blocks))]
    groups = list(dict.fromkeys([*singles, *map(tuple, terms)]))
    hypotheses = [
        curve_hypothesis(plain, blocks, varying, by_shape)
        for varying in (False, True)
        for blocks in groups
    ]
    zero, constant = p_values(plain, hypotheses, cov_type).reshape(2, -1)
    position = {blocks: index for index, blocks in enumerate(groups)}
    of_terms = [position[tuple(blocks)] for blocks in terms]
    count = len(singles)
    return Tests(zero[:count], constant[:count]), Tests(zero[of_terms], constant[of_terms])


def _constant_fit(plain: LeastSquares) -> Array:
    coordinates = plain.coordinates
    used = np.zeros(coordinates.width, dtype=bool)
    for block, columns, skip in zip(
        coordinates.blocks, coordinates.slices, coordinates.skips, strict=True
    ):
        used[columns] = block.covariate is None
        used[columns.start] |= skip == 0
    coefficients = np.zeros(coordinates.width)
    coefficients[used] = np.linalg.lstsq(plain.design[:, used], plain.effects, RANK_TOLERANCE)[0]
    firsts = [columns.start for columns in coordinates.slices]
    is_slope = np.array([block.covariate is not None for block in coordinates.blocks], dtype=bool)
    return np.where(is_slope & used[firsts], coefficients[firsts] * coordinates.multipliers, np.nan)


def _spans_constant(plain: LeastSquares) -> bool:
    """Whether the model has an intercept, perhaps as a full set of dummies."""
    if any(block.covariate is None for block in plain.coordinates.blocks):
        return True
    sample = plain.regression.sample
    effects = np.zeros(plain.rank)
    for chunk, design, _ in plain.coordinates.weighted_chunks(plain.regression):
        effects += sample.roots[chunk.rows] @ design @ plain.whitener
    return bool(effects @ effects > sample.size * (1 - 1e-10))
