"""A fit with all that is reported about it: covariances, tests and measures of fit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from vcm.engine.families.partial_likelihood import PartialLikelihood
from vcm.engine.fitting.adequacy import check_bases
from vcm.engine.fitting.least_squares import LeastSquares
from vcm.engine.fitting.likelihood_solution import LikelihoodSolution
from vcm.engine.fitting.solution import Solution
from vcm.engine.families.concordance import concordance
from vcm.engine.inference.covariance import estimates_of
from vcm.engine.inference.error_model import ErrorModel
from vcm.engine.inference.estimates import Estimates
from vcm.engine.inference.restricted_fits import null_deviance, restricted_fit
from vcm.engine.inference.subjects import subject_shifts
from vcm.engine.inference.term_tests import Tests, tests_of
from vcm.engine.model.dependence import Variances
from vcm.engine.numerics.arrays import Array, Mask
from vcm.engine.numerics.linalg import RANK_TOLERANCE, span
from vcm.errors import warn


@dataclass(frozen=True, eq=False)
class Reweighting:
    """What a fit has only if its family is not fitted by plain least squares.

    Attributes
    ----------
    dispersion : float
        The family's, or else Pearson's estimate.
    weights : ndarray of shape (n,)
        The working weights.
    means : ndarray of shape (n,)
        What each row's response is expected to be: in Cox's model, its number of events.
    concordance : float
        Of Cox's model; otherwise NaN.
    """

    dispersion: float
    weights: Array
    means: Array
    concordance: float

    @classmethod
    def of(cls, solution: LikelihoodSolution) -> "Reweighting":
        likelihood = solution.problem.unsteadied
        return cls(
            solution.dispersion,
            solution.plain.working.weights,
            solution.family.mean(solution.row_predictor),
            concordance(likelihood, solution.coefficients)
            if isinstance(likelihood, PartialLikelihood)
            else np.nan,
        )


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
    deviance, null_deviance : float
        Of this fit, and of the intercept alone (or of no term, if there is no intercept). With
        dependent rows, the former is of the whitened residuals.
    maxlags : int
        Of a HAC covariance.
    variances : Variances
        Of any random effects and autocorrelation.
    random_effects : tuple of ndarray
        For each random term, the predicted coefficients (levels, covariates).
    scarce : ndarray of bool
        For each term, whether its robust tests rest on too few rows or clusters.
    reweighting : Reweighting or None
        None for least squares.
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
    deviance: float
    null_deviance: float
    log_likelihood: float
    maxlags: int
    variances: Variances
    random_effects: tuple[Array, ...]
    scarce: Mask
    reweighting: Reweighting | None


def infer(
    solution: Solution,
    terms: Sequence[Sequence[int]],
    cov_type: str,
    maxlags: int | None = None,
) -> Fit:
    """Add covariances and tests to a solution. `terms` lists the blocks tested together."""
    plain, regression = solution.plain, solution.regression
    if not solution.smoother.converged:
        warn("The search for smoothing parameters did not converge; compare with smooth=False.")
    adequacy, errors = check_bases(solution), ErrorModel.of(solution, cov_type, maxlags)
    estimates = estimates_of(solution, adequacy, errors)
    average, average_se = _averages(estimates, plain)
    t_values = np.abs(average) / np.where(
        (average_se > 0) & (average_se < np.inf), average_se, np.nan
    )
    t_tests = 2 * scipy.special.stdtr(estimates.block_df, -t_values)
    block_tests, term_tests, scarce = tests_of(solution, terms, errors, t_tests)
    has_intercept = regression.follow_up is None and _spans_constant(plain)
    random_terms = regression.dependence.random_terms
    effects = solution.random_effects
    shifts = subject_shifts(
        random_terms, effects, regression.inputs, [term.codes for term in random_terms]
    )
    return Fit(
        estimates,
        smooth=solution.smooth,
        cov_type=cov_type,
        converged=solution.smoother.converged and solution.settled,
        fitted=solution.family.mean(solution.predictor + sum(shifts)),
        edf=solution.edf,
        average=average,
        average_se=average_se,
        constant_fit=_constant_fit(solution),
        block_tests=block_tests,
        term_tests=term_tests,
        aliased=plain.aliased,
        small_basis=adequacy.too_small,
        has_intercept=has_intercept,
        deviance=solution.deviance,
        null_deviance=null_deviance(solution, has_intercept),
        log_likelihood=solution.log_likelihood,
        maxlags=errors.maxlags,
        variances=plain.working.errors.variances,
        random_effects=effects,
        scarce=scarce,
        reweighting=Reweighting.of(solution) if isinstance(solution, LikelihoodSolution) else None,
    )


def _averages(estimates: Estimates, plain: LeastSquares) -> tuple[Array, Array]:
    # The first ordered function is 1 and the others have mean zero.
    coordinates = plain.coordinates
    firsts = [columns.start for columns in coordinates.slices]
    contrasts = coordinates.to_units[firsts] * (np.array(coordinates.skips) == 0)[:, None]
    errors = np.where(plain.live[firsts], estimates.standard_errors(contrasts), np.inf)
    return contrasts @ estimates.coefficients, errors


def _constant_fit(solution: Solution) -> Array:
    plain = solution.plain
    coordinates = plain.coordinates
    used = np.zeros(coordinates.width, dtype=bool)
    for block, columns, skip in zip(
        coordinates.blocks, coordinates.slices, coordinates.skips, strict=True
    ):
        used[columns] = block.covariate is None
        used[columns.start] |= skip == 0
    coefficients, effects = np.zeros(coordinates.width), plain.effects
    if isinstance(solution, LikelihoodSolution) and solution.variances is None and not used.all():
        allowed = span(plain.design[:, used], solution.regression.floor)
        effects = plain.design @ restricted_fit(solution, allowed)[0]
    coefficients[used] = np.linalg.lstsq(plain.design[:, used], effects, RANK_TOLERANCE)[0]
    firsts = [columns.start for columns in coordinates.slices]
    is_slope = np.array([block.covariate is not None for block in coordinates.blocks], dtype=bool)
    return np.where(is_slope & used[firsts], coefficients[firsts] * coordinates.multipliers, np.nan)


def _spans_constant(plain: LeastSquares) -> bool:
    """Whether the model has an intercept, perhaps as a full set of dummies."""
    if any(block.covariate is None for block in plain.coordinates.blocks):
        return True
    effects, constant = (
        np.zeros(plain.rank),
        plain.working.weigh(np.ones(plain.working.sample.size)),
    )
    for chunk, orthonormal, _ in plain.chunks():
        effects += constant[chunk.rows] @ orthonormal
    return bool(effects @ effects > constant @ constant * (1 - 1e-10))
