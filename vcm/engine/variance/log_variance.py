"""Let the errors' variance depend on covariates and exposures, by restricted likelihood.

    Var(e_i) = exp(eta_i) / a_i

where a is the prior weight, and eta is a second regression, which may have its own curves. The two
fits alternate: eta is fitted to the squared residuals, and the mean is fitted with the resulting
weights. Without smoothing, this converges to the estimates of nlme's ``gls`` and ``lme``.
"""

from dataclasses import replace

import numpy as np

from vcm.engine.fitting.reweighting import solve
from vcm.engine.fitting.solution import Solution
from vcm.engine.model.regression import Regression
from vcm.engine.model.sample import Sample
from vcm.engine.numerics.arrays import Array, Mask
from vcm.engine.numerics.mixing import Mixing
from vcm.engine.variance.squared_errors import SQUARED_ERRORS, structure_of_squares

# These values are our own. Judge a change to one by tests/benchmarks/variance.py.

# Each row is given a pseudo-observation of the mean variance, with this weight. That puts a floor
# under every variance, and a row with a leverage of one keeps the mean variance.
_PRIOR_SHARE = 1e-6
# Below this share of the mean variance, that floor is more than 1% of a row's variance.
_COLLAPSED = 100 * _PRIOR_SHARE
_LEAST_SHARE = 0.5
_MOST_ROUNDS = 60
_REMEMBERED = 4
_LONGEST_MOVE = 4.0
# The alternation counts as converged if, in its last round, no log variance moves by more than
# this.
_CLOSE_ENOUGH = 0.05


def log_variance_of(mean: Solution, model: Regression) -> Solution:
    """Fit the `model` of the log variance to the residuals of the `mean`."""
    regression = mean.regression
    weights = regression.sample.prior_weights
    errors = (regression.response - mean.fitted) * np.sqrt(weights)
    shares = residual_shares(mean)
    # Where random effects absorb most of a row's error, the current estimate of the row's variance
    # replaces the absorbed part.
    least = _LEAST_SHARE if regression.dependence.is_modelled else 0.0
    missing = (least - shares).clip(min=0)
    squares = errors**2 + missing * mean.dispersion * weights / regression.weights
    squares += _PRIOR_SHARE * (np.mean(errors**2) + 1e-200)
    shares += missing + _PRIOR_SHARE
    sample = Sample(shares)
    autocorrelation = mean.unpenalised.working.errors.variances.autocorrelation
    structure = structure_of_squares(regression, errors, autocorrelation)
    model = replace(model, response=squares / shares, sample=sample, structure=structure)
    return solve(model, SQUARED_ERRORS, mean.smooth)


def residual_shares(mean: Solution) -> Array:
    """Return the fraction of each error's variance left in its residual: 1 minus the leverage."""
    left, right = variance_loadings(mean)
    own = mean.unpenalised.working.errors.own_shares()
    return np.asarray(own - np.einsum("ij,ij->i", left @ mean.hat, right))


def variance_loadings(mean: Solution) -> tuple[Array, Array]:
    """Return matrices L and R, of shape (n, rank), that relate variances to the covariance.

    A small increase d in the rows' log variances raises the covariance of the effects by the
    symmetric part of ``L' diag(d) R``.
    """
    fit = mean.unpenalised
    working = fit.working
    design = fit.coordinates.matrix(mean.regression.inputs) @ fit.orthonormaliser
    design *= working.roots[:, None]
    errors = working.errors
    return errors.transposed(errors.whiten(design)), errors.own_part(design)


def in_turns(mean: Solution, log_variance: Solution, tolerance: float) -> Solution:
    """Refit the mean and the log variance alternately, without changing their bases.

    The alternation stops when no log variance moves by more than the `tolerance`.
    """
    mixing = Mixing(_REMEMBERED)
    current = _centred(log_variance.predictor)
    longest = np.inf
    for _ in range(_MOST_ROUNDS):
        weighted = replace(mean.regression, precisions=np.exp(-current))
        mean = solve(weighted, mean.family, mean.smooth, near=mean if mean.smooth else None)
        log_variance = log_variance_of(mean, log_variance.regression)
        move = _centred(log_variance.predictor) - current
        longest = float(np.abs(move).max())
        if longest < tolerance:
            break
        if longest < 1:
            move = mixing.move(current, move)
        current = current + move * min(1.0, _LONGEST_MOVE / np.abs(move).max())
    has_converged = mean.has_converged and log_variance.has_converged and longest < _CLOSE_ENOUGH
    return replace(_with_floor(mean), has_converged=has_converged, log_variance=log_variance)


def collapsed_rows(mean: Solution) -> tuple[Mask, float]:
    """Mark the rows whose variance is near its floor, and return the mean squared error too."""
    regression = mean.regression
    weights = regression.sample.prior_weights
    typical = float(np.mean(weights * (regression.response - mean.fitted) ** 2))
    return mean.dispersion * weights / regression.weights < _COLLAPSED * typical, typical


def _with_floor(mean: Solution) -> Solution:
    """Add the variance floor to the residual sum of squares, for the rows that are near it.

    Otherwise those rows would add degrees of freedom but no error, and so shrink the variance of
    every other row.
    """
    is_collapsed, typical = collapsed_rows(mean)
    precisions = mean.regression.precisions
    if precisions is None or not is_collapsed.any():
        return mean
    fit = mean.unpenalised
    added = _PRIOR_SHARE * typical * precisions[is_collapsed].sum() / fit.working.mean_weight
    return replace(mean, unpenalised=replace(fit, rss=fit.rss + float(added)))


def _centred(values: Array) -> Array:
    return values - values.mean()
