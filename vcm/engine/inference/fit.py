"""A fit with all that is reported about it: covariances, tests and measures of fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from vcm.engine.fitting.adequacy import check_bases
from vcm.engine.fitting.least_squares import LeastSquares
from vcm.engine.fitting.solution import Solution
from vcm.engine.inference.covariance import Allowance, estimates_of
from vcm.engine.inference.covariances.base import Covariance
from vcm.engine.inference.estimates import Estimates
from vcm.engine.inference.parameter_errors import ParameterErrors, parameter_errors
from vcm.engine.inference.term_tests import Tests, tests_of
from vcm.engine.inference.typical_intercepts import (
    TypicalCurves,
    TypicalIntercepts,
    typical_intercepts,
)
from vcm.engine.model.dependence import Variances
from vcm.engine.numerics.arrays import Array, Mask
from vcm.engine.numerics.linalg import RANK_TOLERANCE
from vcm.errors import warn


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted regression. Arrays and tuples have an entry for each block unless noted.

    Attributes
    ----------
    fitted : ndarray of shape (n,)
        The fitted values.
    average, average_se : ndarray
        The weighted mean of the coefficient over the sample, and its standard error.
    constant_fit : ndarray
        The estimate from the same model with constant coefficients for all covariates. It is NaN
        for intercepts.
    term_tests : Tests
        An entry for each term, which tests its blocks jointly.
    deviance, null_deviance : float
        The deviance of this fit, and that of the intercept alone (or of the empty model, if there
        is no intercept). With dependent rows, the former uses the whitened residuals.
    variances : Variances
        The estimated parameters of any random effects and autocorrelation.
    random_effects : tuple of ndarray
        For each random term, the predicted coefficients (levels, covariates).
    fixed_effects : ndarray
        The effect of every absorbed level, which is added to the predictor of the `estimates`.
    deviance_within : float or None
        The deviance of a model with the absorbed effects alone, if there are any.
    scarce : ndarray of bool
        For each term, whether its robust tests depend on too few rows or clusters.
    dispersion : float
        The family's known dispersion, or else Pearson's estimate.
    working_weights, means : ndarray of shape (n,)
        Each row's working weight and mean. In Cox's model, the mean is the expected number of
        events.
    nodes : int
        The number of quadrature nodes for a random intercept; 1 for Laplace's approximation.
    log_variance : Fit or None
        The fit of the errors' log variance, if that has a model.
    bread : ndarray of shape (width, width), or None
        The inverse of the penalised cross-products, kept only if there are absorbed effects, whose
        covariance needs it. Files of format 3 lack it, and so keep the intervals that they had.
    typical : TypicalIntercepts or None
        The results for the intercepts' curves at typical covariates. Files before format 4 lack it.
    remarks : tuple of str
        Notes on how the covariance was estimated. They are saved among the design's notes.
    imputations : int
        The number of completed tables over which the fit is pooled.
    parameter_errors : ParameterErrors or None
        The errors of the family's joint parameters, if it has any.
    """

    estimates: Estimates
    smooth: bool
    covariance: Covariance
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
    variances: Variances
    random_effects: tuple[Array, ...]
    fixed_effects: Array
    deviance_within: float | None
    scarce: Mask
    dispersion: float
    working_weights: Array
    means: Array
    concordance: float | None
    nodes: int
    log_variance: "Fit | None" = None
    bread: Array | None = None
    typical: TypicalIntercepts | None = None
    remarks: tuple[str, ...] = ()
    imputations: int = 1
    parameter_errors: ParameterErrors | None = None

    def with_intercepts(self, typical: TypicalIntercepts, terms: Sequence[Sequence[int]]) -> "Fit":
        """Return a copy with these averages and tests for the intercepts' curves."""
        average, average_se = self.average.copy(), self.average_se.copy()
        average[typical.blocks], average_se[typical.blocks] = typical.average, typical.average_se
        firsts = [blocks[0] for blocks in terms]
        return replace(
            self,
            average=average,
            average_se=average_se,
            block_tests=self.block_tests.replaced(typical.blocks, typical.tests),
            term_tests=self.term_tests.replaced(
                np.searchsorted(firsts, typical.blocks), typical.tests
            ),
        )

    @property
    def is_exact(self) -> bool:
        return self.deviance <= 1e-20 * self.null_deviance

    @property
    def unit_variance(self) -> float:
        """The working error variance of a row of the mean weight."""
        return float(self.dispersion / self.working_weights.mean())


def fit_of(
    solution: Solution,
    terms: Sequence[Sequence[int]],
    asked: Covariance,
    covariance: Covariance,
    allowance: Allowance,
    curves: TypicalCurves | None,
) -> Fit:
    """Add covariances and tests to a solution. `terms` lists the blocks tested together.

    The `covariance` is the one that was `asked` for, once it has been fitted to this solution.
    `curves` gives the intercepts at typical covariates, if those are wanted.
    """
    unpenalised = solution.unpenalised
    regression = solution.regression
    if not solution.smoother.converged:
        warn("The search for smoothing parameters did not converge; compare with smooth=False.")
    adequacy = check_bases(solution)
    estimates = estimates_of(solution, adequacy, covariance, allowance)
    average, average_se = _averages(estimates, unpenalised)
    t_values = np.abs(average) / np.where(
        (average_se > 0) & (average_se < np.inf), average_se, np.nan
    )
    t_tests = 2 * scipy.special.stdtr(estimates.block_df, -t_values)
    block_tests, term_tests, scarce = tests_of(solution, terms, covariance, t_tests)
    typical = (
        None if curves is None else typical_intercepts(solution, estimates, covariance, curves)
    )
    is_absorbing = bool(regression.structure.absorbed_groupings)
    has_intercept = regression.structure.fits_a_level(lambda: _spans_constant(unpenalised))
    return Fit(
        estimates,
        smooth=solution.smooth,
        covariance=replace(asked, maxlags=covariance.maxlags or 0),
        converged=solution.smoother.converged and solution.has_converged,
        fitted=solution.fitted,
        edf=solution.edf,
        average=average,
        average_se=average_se,
        constant_fit=_constant_fit(solution),
        block_tests=block_tests,
        term_tests=term_tests,
        aliased=unpenalised.aliased,
        small_basis=adequacy.too_small,
        has_intercept=has_intercept,
        deviance=solution.deviance,
        null_deviance=solution.null_deviance(has_intercept),
        log_likelihood=np.nan if asked.is_design_based else solution.log_likelihood,
        variances=unpenalised.working.errors.variances,
        random_effects=solution.random_effects,
        fixed_effects=solution.fixed_effects,
        deviance_within=max(solution.deviance_within(), 1e-300) if is_absorbing else None,
        scarce=scarce,
        dispersion=solution.dispersion,
        working_weights=unpenalised.working.weights,
        means=solution.means,
        remarks=tuple(covariance.remarks()),
        concordance=regression.structure.concordance(solution),
        nodes=solution.nodes,
        typical=typical,
        parameter_errors=parameter_errors(solution, covariance, estimates.covariance),
        bread=solution.smoother.influence @ unpenalised.orthonormaliser.T if is_absorbing else None,
    )


def _averages(estimates: Estimates, unpenalised: LeastSquares) -> tuple[Array, Array]:
    # The first ordered function is 1 and the others have mean zero.
    coordinates = unpenalised.coordinates
    firsts = [columns.start for columns in coordinates.slices]
    contrasts = coordinates.to_units[firsts] * (np.array(coordinates.skips) == 0)[:, None]
    errors = np.where(unpenalised.live[firsts], estimates.standard_errors(contrasts), np.inf)
    return contrasts @ estimates.coefficients, errors


def _constant_fit(solution: Solution) -> Array:
    unpenalised = solution.unpenalised
    coordinates = unpenalised.coordinates
    used = np.zeros(coordinates.width, dtype=bool)
    for block, columns, skip in zip(
        coordinates.blocks, coordinates.slices, coordinates.skips, strict=True
    ):
        used[columns] = block.covariate is None
        used[columns.start] |= skip == 0
    coefficients = np.zeros(coordinates.width)
    effects = solution.restricted_effects(used)
    design = unpenalised.design[:, used]
    if design.size:
        coefficients[used] = scipy.linalg.lstsq(
            design, effects, RANK_TOLERANCE, lapack_driver="gelsy"
        )[0]
    firsts = [columns.start for columns in coordinates.slices]
    is_slope = np.array([block.covariate is not None for block in coordinates.blocks], dtype=bool)
    return np.where(is_slope & used[firsts], coefficients[firsts] * coordinates.multipliers, np.nan)


def _spans_constant(unpenalised: LeastSquares) -> bool:
    """Return whether the model has an intercept, perhaps as a full set of dummies."""
    if any(block.covariate is None for block in unpenalised.coordinates.blocks):
        return True
    effects = np.zeros(unpenalised.rank)
    constant = unpenalised.working.whiten(np.ones(unpenalised.working.sample.size))
    for chunk, orthonormal, _ in unpenalised.chunks():
        effects += constant[chunk.rows] @ orthonormal
    return bool(effects @ effects > constant @ constant * (1 - 1e-10))
