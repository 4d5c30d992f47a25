"""Combine the fits of several completed tables into one `Fit`, on the rows of the first table."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from vcm.engine.families.family import Family
from vcm.engine.families.joint import JointFamily
from vcm.engine.fitting.solution import Solution
from vcm.engine.imputation.pooled_tests import PooledTests, complete_degrees
from vcm.engine.imputation.rubin import between_covariance, pooled, pooled_df
from vcm.engine.inference.estimates import Estimates
from vcm.engine.inference.fit import Fit
from vcm.engine.inference.parameter_errors import ParameterErrors
from vcm.engine.inference.term_tests import tests_of
from vcm.engine.inference.typical_intercepts import TypicalCurves, typical_intercepts
from vcm.engine.model.dependence import Variances
from vcm.engine.model.regression import subject_shifts
from vcm.engine.numerics.arrays import Array, reciprocal
from vcm.engine.numerics.linalg import span

# These fields of a `Fit` are pooled by their means.
_AVERAGED = (
    *("edf", "constant_fit", "deviance", "null_deviance", "deviance_within"),
    *("dispersion", "concordance", "fixed_effects"),
)


def pooled_fit(
    solutions: Sequence[Solution],
    fits: Sequence[Fit],
    terms: Sequence[Sequence[int]],
    curves: TypicalCurves,
) -> Fit:
    """Pool the `fits`, which must come from `solutions` in the same coordinates.

    Measures of fit and variances are averaged. The fitted values are those of the first table's
    rows at the pooled estimates.
    """
    first, solution = fits[0], solutions[0]
    complete_df = float(np.mean([complete_degrees(one) for one in solutions]))
    estimates = _pooled_estimates(fits, complete_df)
    averages = pooled(_each(fits, "average"), _each(fits, "average_se"), complete_df)
    errors = averages.errors
    t_values = np.abs(averages.estimates) / np.where(
        (errors > 0) & (errors < np.inf), errors, np.nan
    )
    tests = PooledTests.of(solutions, first.covariance)
    block_tests, term_tests, scarce = tests_of(
        solution, terms, tests, 2 * scipy.special.stdtr(estimates.block_df, -t_values)
    )
    means: dict[str, Any] = {
        name: _each(fits, name).mean(axis=0)
        for name in _AVERAGED
        if getattr(first, name) is not None
    }
    fit = replace(
        first,
        estimates=estimates,
        converged=all(one.converged for one in fits),
        average=averages.estimates,
        average_se=errors,
        block_tests=block_tests,
        term_tests=term_tests,
        scarce=scarce,
        aliased=tuple(_each(fits, "aliased").max(axis=0, initial=0).astype(int).tolist()),
        small_basis=tuple((_each(fits, "small_basis").mean(axis=0) > 0.5).tolist()),
        log_likelihood=np.nan,
        variances=_mean_variances([one.variances for one in fits]),
        random_effects=_means_by_position(one.random_effects for one in fits),
        typical=typical_intercepts(solution, estimates, tests, curves),
        imputations=len(fits),
        parameter_errors=_pooled_parameter_errors(solutions, fits, estimates.covariance),
        **means,
    )
    return _with_fitted_values(fit, solution, pooled_family(solutions))


def pooled_family(solutions: Sequence[Solution]) -> Family:
    """Return the family with the mean of each of its estimated parameters."""
    family = solutions[0].family
    means = {
        name: _each([one.family for one in solutions], name).mean(0) for name in family.estimated
    }
    values: dict[str, Any] = {
        name: tuple(mean.tolist()) if mean.ndim else float(mean) for name, mean in means.items()
    }
    return replace(family, **values)


def _each(objects: Sequence[object], name: str) -> Array:
    return np.array([getattr(one, name) for one in objects], dtype=float)


def _means_by_position(tuples: Iterable[Sequence[Array]]) -> tuple[Array, ...]:
    return tuple(np.mean(same, axis=0) for same in zip(*tuples, strict=True))


def _pooled_estimates(fits: Sequence[Fit], complete_df: float) -> Estimates:
    """Apply Rubin's rules to the coefficients.

    A curve's degrees of freedom follow from the share of its variance that is due to the missing
    values. That share is taken for the curve's mean and for the whole curve, and the larger counts.
    """
    each = [one.estimates for one in fits]
    first = each[0]
    coefficients = _each(each, "coefficients")
    between = between_covariance(coefficients)
    total = _each(each, "covariance").mean(axis=0) + between
    to_units = first.coordinates.to_units
    missing, whole = (np.einsum("ij,ij->i", to_units @ one, to_units) for one in (between, total))
    shares = [
        max(
            missing[own].sum() * reciprocal(whole[own].sum()),
            *(missing * reciprocal(whole))[own][:1],
            0,
        )
        for own in first.coordinates.slices
    ]
    block_df = np.minimum(_each(each, "block_df").mean(axis=0), complete_df)
    return replace(
        first,
        coefficients=coefficients.mean(axis=0),
        covariance=total,
        band_covariance=_each(each, "band_covariance").mean(axis=0) + between,
        hidden_variances=_each(each, "hidden_variances").mean(axis=0),
        undetermined=span(np.hstack([one.undetermined for one in each]), 1e-3),
        df=min(float(_each(each, "df").mean()), complete_df),
        block_df=pooled_df(np.array(shares), len(fits), block_df),
    )


def _pooled_parameter_errors(
    solutions: Sequence[Solution], fits: Sequence[Fit], covariance: Array
) -> ParameterErrors | None:
    """Apply Rubin's rules to any joint parameters, given the coefficients' pooled `covariance`."""
    vectors, crossed, own = [], [], []
    for solution, fit in zip(solutions, fits, strict=True):
        if (errors := fit.parameter_errors) is None:
            return None
        assert isinstance(solution.family, JointFamily)
        vectors.append(np.append(fit.estimates.coefficients, solution.family.vector))
        crossed.append(errors.slopes @ fit.estimates.covariance)
        own.append(errors.covariance(fit.estimates.covariance))
    between = between_covariance(np.array(vectors))[len(covariance) :]
    with_coefficients, among = np.hsplit(between, [len(covariance)])
    return ParameterErrors.of(
        0 * with_coefficients,
        np.mean(crossed, 0) + with_coefficients,
        np.mean(own, 0) + among,
        covariance,
    )


def _mean_variances(each: Sequence[Variances]) -> Variances:
    covariances = _means_by_position([root @ root.T for root in one.factors] for one in each)
    factors = [
        np.linalg.cholesky(one + (1e-14 * np.trace(one) + 1e-300) * np.eye(len(one)))
        for one in covariances
    ]
    return Variances(tuple(factors), float(_each(each, "autocorrelation").mean()))


def _with_fitted_values(fit: Fit, solution: Solution, family: Family) -> Fit:
    regression = solution.regression
    terms = regression.dependence.random_terms
    codes = [term.codes for term in terms]
    shifts = subject_shifts(terms, fit.random_effects, regression.inputs, codes)
    absorbed = regression.structure.absorbed_part(fit.fixed_effects)
    fitted = family.mean(fit.estimates.predictor(regression.inputs) + sum(shifts) + absorbed)
    # A survival model's means are expected numbers of events, which keep the first table's values.
    return replace(
        fit, fitted=fitted, means=fitted if np.allclose(fit.means, fit.fitted) else fit.means
    )
