"""The covariances from which pointwise and simultaneous confidence bands are computed.

With S the smoother and M the covariance of the effects, the pointwise covariance is

    S M S' + variance * (bias + uncertainty + detail seen beyond the basis)

Its first three terms are the Bayesian covariance, averaged over the smoothing parameters. Without
smoothing, only the first is left. A simultaneous band backs claims about a curve's shape, so its
covariance also allows for detail that is too faint to be seen.
"""

from dataclasses import dataclass

import numpy as np

from vcm.engine.fitting.adequacy import Adequacy
from vcm.engine.fitting.solution import Solution
from vcm.engine.inference.covariances.base import Covariance
from vcm.engine.inference.estimates import Estimates
from vcm.engine.inference.smoothing_error import faint_detail, smoothing_bias, smoothing_uncertainty
from vcm.engine.model.coordinates import Coordinates
from vcm.engine.numerics.arrays import Array

# A simultaneous band allows for as much detail beyond the basis, in chi-squared units, as could go
# unnoticed in the residuals. The figure is calibrated by tests/benchmarks/inference.py.
_HIDDEN_DETAIL = 6.0


@dataclass(frozen=True, eq=False)
class Allowance:
    """Further errors of a smoothed fit that are specific to its kind of basis, such as a surface.

    Attributes
    ----------
    missed : ndarray or float
        For each block, the mean square of the detail beyond its basis, over the error variance.
    added : ndarray or float
        A further covariance of the coefficients.
    """

    missed: Array | float = 0.0
    added: Array | float = 0.0


def estimates_of(
    solution: Solution, adequacy: Adequacy, covariance: Covariance, allowance: Allowance
) -> Estimates:
    """Return a solution's coefficients, with their covariances and degrees of freedom."""
    unpenalised = solution.unpenalised
    smoother = solution.smoother
    coordinates = unpenalised.coordinates
    sample = unpenalised.working.sample
    variance = solution.rss / solution.df_resid
    df = solution.df_resid
    if unpenalised.working.variance is not None:
        variance = unpenalised.working.variance
        df = np.inf
    meat = covariance.meat(solution, variance)
    variance *= sample.design_effect
    pointwise = simultaneous = smoother.influence @ meat @ smoother.influence.T
    hidden = np.zeros_like(pointwise)
    if smoother.shrinkage is not None:
        usage = (solution.edf - 1).clip(min=0) / (coordinates.widths - 1).clip(min=1)
        missed = _spread_along_curves(
            coordinates, np.maximum(usage * adequacy.missed, allowance.missed)
        )
        hidden = _spread_along_curves(coordinates, usage**2 * _HIDDEN_DETAIL / sample.size)
        faint = _without_levels(
            coordinates, faint_detail(smoother.shrinkage, _uniform_gram(coordinates))
        )
        uncertainty = smoothing_uncertainty(smoother.shrinkage)
        pointwise = pointwise + allowance.added
        pointwise += variance * (smoothing_bias(smoother.shrinkage) + uncertainty + missed)
        simultaneous = pointwise + variance * (faint + hidden)
    df = float(covariance.df(solution, df))
    return Estimates(
        coordinates,
        coefficients=solution.coefficients,
        covariance=pointwise,
        band_covariance=simultaneous,
        undetermined=smoother.undetermined,
        aliases=unpenalised.aliases,
        df=df,
        block_df=covariance.block_df(solution, df),
        hidden_variances=variance * np.diagonal(hidden),
    )


def _spread_along_curves(coordinates: Coordinates, mean_squares: Array) -> Array:
    """Return a covariance that adds these mean squared errors to the curves, not their means."""
    variances = np.zeros(coordinates.width)
    for columns, square in zip(coordinates.slices, mean_squares, strict=True):
        if varying := columns.stop - columns.start - 1:
            variances[columns.start + 1 : columns.stop] = square / varying
    return np.diag(variances)


def _without_levels(coordinates: Coordinates, covariance: Array) -> Array:
    """Zero a covariance's entries for constant coefficients and for the means of curves."""
    varies = np.ones(coordinates.width)
    for columns, skip in zip(coordinates.slices, coordinates.skips, strict=True):
        if skip == 0:
            varies[columns.start] = 0
    return covariance * np.outer(varies, varies)


def _uniform_gram(coordinates: Coordinates) -> Array:
    """Return the block-diagonal Gram matrix of the curves' functions, on evenly spaced points."""
    used = {block.axis for block in coordinates.blocks if block.axis is not None}
    grams = {}
    for number in used:
        basis = coordinates.axes[number].basis
        values = basis.combined(basis.even_points(), coordinates.orderings[number])
        grams[number] = values.T @ values / len(values)
    gram = np.zeros((coordinates.width, coordinates.width))
    for block, place, skip in zip(
        coordinates.blocks, coordinates.slices, coordinates.skips, strict=True
    ):
        if block.axis is not None:
            gram[place, place] = grams[block.axis][skip:, skip:]
    return gram
