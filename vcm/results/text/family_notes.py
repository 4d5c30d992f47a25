"""Warnings about non-convergence, separation, Laplace's approximation and overdispersion."""

import numpy as np

from vcm.design.arrays.design import Design
from vcm.design.calls.call import groups_by
from vcm.engine.families.library import are_whole
from vcm.engine.fitting.solution import Solution
from vcm.engine.structures.mixed.identifiability import relative_sds_of
from vcm.engine.structures.mixed.quadrature import (
    VERY_LITTLE_INFORMATION,
    subjects_are_uninformative,
)
from vcm.formula.lexer import quote
from vcm.report.text_table import shortened
from vcm.results.text.families import words_for

# Overdispersion is reported if it is at least this large, and this many standard errors above 1.
_OVERDISPERSED = 1.25
_STANDARD_ERRORS = 4.0
# Laplace's approximation gets a warning only if the random effects' standard deviation, on the
# link scale, is at least this large. See tests/benchmarks/panels.py.
_LARGE_SUBJECT_SD = 1.5


def fit_warnings(design: Design, solution: Solution) -> list[str]:
    """Return the warnings about a fit that apply whichever covariance estimator is used."""
    words = words_for(solution.family)
    found = [] if solution.has_converged else words.not_converged(solution.family)
    found += _laplace_warnings(design, solution)
    if not solution.separated_blocks:
        return found
    names = shortened([design.names[block] for block in sorted(solution.separated_blocks)])
    separation = (
        f"Separation by {names}: {words.cause_of_separation}, so the best coefficient is infinite. "
        "A weak prior keeps the estimate finite, so its sign is meaningful but its size is not. To "
        "avoid this, merge levels or use a smaller df."
    )
    return [separation, *found]


def _laplace_warnings(design: Design, solution: Solution) -> list[str]:
    """Warn of Laplace's approximation if subjects have few outcomes and large random effects."""
    regression = solution.regression
    dependence = regression.dependence
    if solution.nodes > 1 or not dependence.random_terms or dependence.quadrature is not None:
        return []
    term = dependence.random_terms[0]
    if not subjects_are_uninformative(
        regression, solution.family, term.codes, VERY_LITTLE_INFORMATION
    ):
        return []
    working = solution.unpenalised.working
    terms = zip(dependence.random_terms, working.errors.variances.factors, strict=True)
    relative_sds = [
        relative_sds_of(one, factor, regression.inputs.covariates)
        for one, factor in terms
        if one.levels == term.levels
    ]
    if np.sum(np.concatenate(relative_sds) ** 2) / working.mean_weight < _LARGE_SUBJECT_SD**2:
        return []
    grouping = design.groupings[0]
    remedy = "Pass quadrature=25."
    if not dependence.is_one_intercept:
        remedy = (
            f"Keep (1 | {':'.join(map(quote, grouping.columns))}) alone, and pass quadrature=25, "
            f'groups={groups_by(grouping.columns)}, cov_type="cluster".'
        )
    return [
        f"Each level of {grouping.label} has few outcomes, and the random effects are large, so "
        f"Laplace's approximation may bias the coefficients and the variance. {remedy}"
    ]


def overdispersion(solution: Solution) -> list[str]:
    """Return a warning if counts are overdispersed. It applies to the model-based covariance."""
    family = solution.family
    regression = solution.regression
    ratio = solution.overdispersion
    if family.dispersion is None or ratio == 1 or family.has_fixed_variance(regression):
        return []
    # Weights count repeated cases, unless they are the trials or the exposure behind a rate.
    weights = sizes = regression.sample.prior_weights
    if regression.trials is not None:
        sizes = regression.trials
    elif are_whole(regression.response).all():
        sizes = np.ones(len(weights))
    ratio /= np.mean(weights / sizes)
    # Pearson's statistic is erratic where means are small.
    variances = family.variance(solution.means) * sizes
    error = np.sqrt(np.mean(2 + 1 / variances.clip(min=0.02)) / solution.df_resid)
    if ratio < max(_OVERDISPERSED, 1 + _STANDARD_ERRORS * error):
        return []
    robust = "" if regression.dependence.random_terms else ', or cov_type="HC1"'
    remedy = f"family={words_for(family).overdispersed_families}{robust}"
    if regression.structure.absorbed_groupings:
        remedy = 'cov_type="cluster" with the units as groups=, or cov_type="HC1"'
    return [
        f"The counts are overdispersed: their variance is {ratio:.3g} times what the "
        f"{family.name} family assumes, so standard errors and p-values are too small. "
        f"Use {remedy}."
    ]
