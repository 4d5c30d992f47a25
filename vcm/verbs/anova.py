"""Compare nested fits."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from vcm.design.arrays.design import Design
from vcm.engine.assembly.covariances import fitted_covariance
from vcm.engine.assembly.support import has_additive_errors
from vcm.engine.families.family import Family
from vcm.engine.fitting.least_squares import LeastSquares
from vcm.engine.inference.f_tests import Test
from vcm.engine.inference.nesting import compare_likelihoods, compare_nested, nested_fits
from vcm.engine.model.ladder import Ladder, depths_of
from vcm.engine.model.regression import Regression
from vcm.engine.numerics.arrays import Array
from vcm.engine.numerics.threads import serial_blas
from vcm.engine.structures.choice import with_dependence
from vcm.errors import VCMError, warn
from vcm.keywords import explains_keywords
from vcm.results.fit import FitResults
from vcm.results.select import SelectResults
from vcm.results.text.dependence import dependence_in_words


@explains_keywords
def anova(small: FitResults, large: FitResults | None = None, *larger: FitResults) -> pd.DataFrame:
    """Test whether each model explains more than the one before, which it must contain.

    Given one model, it tests the terms by adding them in turn, as R does. Models are compared
    without their smoothing penalties, which makes the F tests exact for normal errors. Non-Gaussian
    families get likelihood-ratio tests. If the last model has a robust covariance, the tests use
    it.

    Parameters
    ----------
    small, large, *larger : FitResults
        Fits of one response, on the same rows and with the same weights.

    Returns
    -------
    pandas.DataFrame
        The columns are ``df_resid, ssr, df_diff, ss_diff, F, p_value``. Non-Gaussian families have
        ``deviance`` and ``deviance_diff`` in place of the sums of squares, and ``chi2`` in place of
        ``F`` if the dispersion is known. Two models give the rows ``small`` and ``large``, and more
        give rows numbered from 1. One model gives a row for each term.

    Examples
    --------
    >>> import vcm
    >>> boston = vcm.datasets.boston()
    >>> constant = vcm.fit("log(MV) ~ RM2 + vc(1 | logDIS)", boston)
    >>> varying = vcm.fit("log(MV) ~ vc(RM2 | logDIS)", boston)
    >>> float(vcm.anova(constant, varying).loc["large", "df_diff"])
    6.0
    """
    models = [small, *([] if large is None else [large]), *larger]
    if not all(isinstance(model, FitResults) for model in models):
        raise VCMError("anova compares results of vcm.fit or vcm.select, as in anova(m1, m2, m3).")
    if any(model._fit.imputations > 1 for model in models):
        raise VCMError(
            "anova does not take a fit to several imputations. Its tidy() has a pooled test of "
            "each term, and of whether the term's effect varies."
        )
    last = models[-1]
    for model in models[:-1]:
        _require_comparable(model, last)
    if any(isinstance(model, SelectResults) and not model._trace.split for model in models):
        warn("A model here was selected on these same rows, and the test ignores that search.")
    regressions = _on_common_bases([model._design for model in models])
    precisions = last._design.regression.precisions
    regressions = [replace(one, precisions=precisions) for one in regressions]
    if last._fit.nodes > 1 and not last._fit.covariance.is_robust:
        dependence = replace(last._design.regression.dependence, quadrature=last._fit.nodes)
        regressions = [with_dependence(one, dependence) for one in regressions]
    labels: list[Any] = ["small", "large"] if len(models) == 2 else list(range(1, len(models) + 1))
    if len(models) == 1:
        whole = regressions[0]
        terms = small._design.terms
        ends = [0, *(term.blocks[-1] + 1 for term in terms)]
        regressions = [replace(whole, blocks=whole.blocks[:end]) for end in ends]
        labels = ["(nothing)", *(term.label for term in terms)]
    with serial_blas():
        if has_additive_errors(last._design.family):
            table = _analysis_of_variance(regressions, last)
        else:
            table = _analysis_of_deviance(regressions, models)
    table.index = pd.Index(labels)
    if len(models) == 1:
        return table.iloc[1:].rename_axis("term")
    if (table.df_diff == 0).any():
        raise VCMError(
            "Two successive models are equivalent: the second adds no degrees of freedom, so there "
            "is nothing to test. Leave one of them out."
        )
    return table


def _least_squares_tests(
    regressions: list[Regression], last: FitResults
) -> tuple[list[LeastSquares], list[Test]]:
    fits, solution = nested_fits(regressions, last._design.family)
    return fits, compare_nested(fits, fitted_covariance(last._fit.covariance, solution))


def _analysis_of_variance(regressions: list[Regression], last: FitResults) -> pd.DataFrame:
    fits, tests = _least_squares_tests(regressions, last)
    table = pd.DataFrame(
        {
            "df_resid": [fit.df_resid for fit in fits],
            "ssr": [fit.rss * fits[-1].working.mean_weight for fit in fits],
        }
    )
    return table.assign(
        df_diff=-table.df_resid.diff(),
        ss_diff=-table.ssr.diff(),
        F=[np.nan, *(test.statistic for test in tests)],
        p_value=[np.nan, *(test.p_value for test in tests)],
    )


def _analysis_of_deviance(regressions: list[Regression], models: list[FitResults]) -> pd.DataFrame:
    last = models[-1]
    family = last._design.family
    is_robust = last._fit.covariance.is_robust
    if len(models) == 1 and family.link.name != "identity" and not family.link.has_asymptote:
        # Under this link a linear predictor of zero gives no valid mean, so the empty model cannot
        # be fitted. The model of the first term takes its place.
        regressions = [regressions[1], *regressions[1:]]
    solutions, tests = compare_likelihoods(regressions, family)
    if is_robust or (family.dispersion is None and regressions[-1].dependence.is_modelled):
        tests = _least_squares_tests(regressions, last)[1]
    table = pd.DataFrame(
        {
            "df_resid": [one.unpenalised.df_resid for one in solutions],
            "deviance": [one.deviance for one in solutions],
        }
    )
    table = table.assign(df_diff=-table.df_resid.diff(), deviance_diff=-table.deviance.diff())
    statistics = np.array([np.nan, *(test.statistic for test in tests)])
    is_f = is_robust or family.dispersion is None
    table["F" if is_f else "chi2"] = statistics if is_f else statistics * table.df_diff
    return table.assign(p_value=[np.nan, *(test.p_value for test in tests)])


def _require_comparable(model: FitResults, last: FitResults) -> None:
    inner = model._design.regression
    outer = last._design.regression
    if not model._design.rows.labels.equals(last._design.rows.labels):
        raise VCMError(
            f"The models were fitted to different rows ({model.nobs:,} and {last.nobs:,}). "
            "Drop the rows with missing values first, and fit both to the rest."
        )
    if len({_family_in_words(one._design.family) for one in (model, last)}) > 1:
        raise VCMError("The models have different families or links. Compare them by aic or bic.")
    pairs = zip(_outcomes(model._design), _outcomes(last._design), strict=True)
    if not all(np.allclose(a, b, rtol=0, atol=1e-10 * np.ptp(b)) for a, b in pairs):
        raise VCMError("The models have different responses, offsets or strata.")
    ratios = inner.sample.prior_weights / outer.sample.prior_weights
    if (
        np.ptp(ratios if has_additive_errors(last._design.family) else np.append(ratios, 1))
        > 1e-9 * ratios.min()
    ):
        raise VCMError("The models have different weights.")
    if {one.label for one in model._design.absorbed} != {
        one.label for one in last._design.absorbed
    }:
        raise VCMError(
            "The models differ in their absorbed effects. anova tests the other terms; compare "
            "these by aic or bic."
        )
    if dependence_in_words(model._design) != dependence_in_words(last._design):
        raise VCMError(
            "The models differ in their random effects or correlation. anova tests the other "
            "terms; compare these by aic or bic."
        )
    variances = [
        [(p.names, p.recipe.exposures) for p in one._design.parts[1:]] for one in (model, last)
    ]
    if variances[0] != variances[1]:
        raise VCMError(
            "The models differ in variance=. anova tests the other terms; compare these by aic or "
            "bic, or read the variance's own tests in the summary."
        )
    if model._fit.covariance.is_robust and model.cov_type != last.cov_type:
        raise VCMError(
            f"Fit the models with one cov_type, not {model.cov_type} and {last.cov_type}."
        )


def _family_in_words(family: Family) -> str:
    given = [value for name, value in family.parameters.items() if name not in family.estimated]
    return f"{family.name} {family.link.name} {given}"


def _outcomes(design: Design) -> list[Array]:
    """Return the arrays that comparable models must share: the response, offset and any strata."""
    regression = design.regression
    offset = design.regression.inputs.offset
    if has_additive_errors(design.family):
        return [regression.response - offset]
    return [regression.response, offset, *regression.structure.outcome_columns()]


def _on_common_bases(designs: list[Design]) -> list[Regression]:
    """Return the regressions with each curve on the largest basis that it has in any of them.

    Each fit may have enlarged its bases differently, and the models are nested only on common ones.
    """

    def keys(design: Design) -> list[object]:
        regression = design.regression
        found: list[object] = []
        for name, root in zip(design.names, Ladder(regression).roots, strict=True):
            found.append(
                (name.split(" | ")[0], None if root is None else _fingerprint(regression, root))
            )
        return found

    deepest: dict[object, int] = {}
    for design in designs:
        for key, depth in zip(keys(design), depths_of(design.regression).tolist(), strict=True):
            deepest[key] = max(deepest.get(key, 0), depth)
    return [Ladder(one.regression).at([deepest[key] for key in keys(one)]) for one in designs]


def _fingerprint(regression: Regression, axis: int) -> bytes:
    """Return bytes that identify an axis's basis, so that equal bases match across models."""
    basis = regression.axes[axis].basis
    points = basis.even_points()
    return points.tobytes() + basis(points).tobytes()
