"""The covariances behind pointwise and simultaneous bands."""

import numpy as np

from vcm.engine.fitting.adequacy import Adequacy
from vcm.engine.fitting.likelihood_solution import LikelihoodSolution
from vcm.engine.fitting.solution import Solution
from vcm.engine.inference.cox_sandwich import cox_effect_covariance
from vcm.engine.inference.error_model import ErrorModel
from vcm.engine.inference.estimates import Estimates
from vcm.engine.inference.sandwich import effect_covariance
from vcm.engine.inference.smoothing_error import smoothing_bias, smoothing_uncertainty
from vcm.engine.model.coordinates import Coordinates
from vcm.engine.numerics.arrays import Array

# A pointwise band must hold on average along a curve, and a simultaneous one at its worst point.
# So the former takes only part of the uncertainty about smoothness, and the latter also allows for
# as much detail beyond the basis (in chi-squared units) as the residuals could easily hide. Both
# figures are calibrated by simulation; see tests/benchmarks/inference.py.
_POINTWISE_SHARE = 0.75
_HIDDEN_DETAIL = 6.0


def estimates_of(solution: Solution, adequacy: Adequacy, errors: ErrorModel) -> Estimates:
    plain, smoother = solution.plain, solution.smoother
    coordinates, sample = plain.coordinates, plain.working.sample
    variance, df = solution.rss / solution.df_resid, solution.df_resid
    if plain.working.variance is not None:
        variance, df = plain.working.variance, np.inf
    if errors.cov_type == "nonrobust":
        meat = variance * (np.eye(plain.rank) if errors.inflation is None else errors.inflation)
    elif solution.regression.follow_up is not None:
        meat = cox_effect_covariance(solution, errors) + variance * _separated(solution)
    else:
        meat = effect_covariance(
            plain, solution.hat, errors, solution.smooth
        ) + variance * _separated(solution)
    pointwise = simultaneous = smoother.influence @ meat @ smoother.influence.T
    if smoother.shrinkage is not None:
        usage = (solution.edf - 1).clip(min=0) / (coordinates.widths - 1).clip(min=1)
        missed = _spread_along_curves(coordinates, usage * adequacy.missed)
        hidden = _spread_along_curves(coordinates, usage**2 * _HIDDEN_DETAIL / sample.size)
        known = pointwise + variance * (smoothing_bias(smoother.shrinkage) + missed)
        uncertainty = smoothing_uncertainty(smoother.shrinkage)
        pointwise = known + variance * _POINTWISE_SHARE * uncertainty
        simultaneous = known + variance * (uncertainty + hidden)
    if errors.cov_type == "cluster":
        df = sample.units - 1
    elif errors.cov_type == "HAC" and solution.smooth:  # the freedom of Bartlett's window
        df = min(df, 1.5 * errors.units(sample))
    return Estimates(
        coordinates,
        coefficients=solution.coefficients,
        covariance=pointwise,
        band_covariance=simultaneous,
        undetermined=smoother.undetermined,
        aliases=plain.aliases,
        df=float(df),
        block_df=_block_df(solution, errors, float(df)),
    )


def _separated(solution: Solution) -> Array | float:
    """The projection on any separated effects, whose residuals show none of their variance."""
    if not isinstance(solution, LikelihoodSolution) or solution.separation is None:
        return 0.0
    moves = (
        solution.plain.design
        @ solution.problem.structure.orthonormaliser
        @ solution.separation.directions
    )
    directions = np.linalg.qr(moves)[0]
    return directions @ directions.T


def _block_df(solution: Solution, errors: ErrorModel, df: float) -> Array:
    """Those of each block's average, which is what few subjects leave most in doubt."""
    coordinates, small = solution.plain.coordinates, errors.satterthwaite
    found = np.full(len(coordinates.blocks), df)
    for index, columns in enumerate(coordinates.slices if small else ()):
        direction = coordinates.to_units[columns.start] @ solution.smoother.influence
        if small and direction.any():
            found[index] = small.df(direction[:, None] / np.linalg.norm(direction))
    return found


def _spread_along_curves(coordinates: Coordinates, mean_squares: Array) -> Array:
    """A covariance that adds these mean squared errors to the curves, and none to their levels."""
    variances = np.zeros(coordinates.width)
    for columns, square in zip(coordinates.slices, mean_squares, strict=True):
        if varying := columns.stop - columns.start - 1:
            variances[columns.start + 1 : columns.stop] = square / varying
    return np.diag(variances)
