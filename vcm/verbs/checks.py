"""Refuse variances that the data cannot estimate, or that the chosen covariance does not suit.

The variances are those of random effects, and of the errors under ``variance=``. Those that the
data estimate only imprecisely get a warning.
"""

import numpy as np

from vcm.design.arrays.design import Design
from vcm.design.model_frame import ModelFrame
from vcm.design.rows.naming import rows_by_values
from vcm.engine.families.binomial import QuasiBinomial
from vcm.engine.fitting.solution import Solution
from vcm.engine.inference.covariances.base import Covariance
from vcm.engine.model.coordinates import Coordinates
from vcm.engine.model.dependence import is_nested
from vcm.engine.numerics.arrays import Mask
from vcm.engine.structures.mixed.cross_products import LARGEST_FACTOR
from vcm.engine.structures.mixed.identifiability import relative_sds_of, repeats_fixed_terms
from vcm.engine.variance.doubtful_variances import (
    FEWEST_DF,
    dominant_ties,
    overweighted_rows,
    rows_without_error,
    share_coefficients,
)
from vcm.errors import VCMError

_RESIDUALS_A_COEFFICIENT = 2


def require_suitable(design: Design, covariance: Covariance) -> None:
    """Refuse a robust covariance unless each level of every random effect lies within a cluster."""
    ways = design.regression.sample.clusterings
    for term, grouping in zip(
        design.regression.dependence.random_terms, design.groupings, strict=True
    ):
        if covariance.is_robust and not covariance.allows_for_clusters:
            raise VCMError(
                f'cov_type="{covariance.name}" does not apply with random effects. '
                'Use cov_type="cluster" and groups=.'
            )
        if covariance.is_robust and not all(is_nested(term.codes, codes) for codes in ways):
            raise VCMError(
                f"Each level of {grouping.label} must lie within one of the groups, but groups= "
                "splits some levels, so cluster-robust standard errors would be wrong. Cluster by "
                f"{grouping.label}, or by a coarser grouping that contains it."
            )


def require_variation_within(design: Design) -> None:
    """Refuse a random effect if a binary response is constant within every one of its levels.

    The effect of each level would be infinite.
    """
    regression = design.regression
    if not isinstance(design.family, QuasiBinomial) or not regression.is_binary:
        return
    for term, grouping in zip(regression.dependence.random_terms, design.groupings, strict=True):
        if is_nested(term.codes, regression.response.astype(np.intp)):
            raise VCMError(
                f"{design.response} never changes within a level of {grouping.label}, so "
                f"{grouping.code} has no finite variance. Leave that term out, and either keep one "
                'row for each level or pass groups= with cov_type="cluster".'
            )


def require_identified(design: Design, solution: Solution) -> None:
    """Refuse a random effect that repeats the fixed terms, or that leaves no residual variance."""
    regression = design.regression
    factors = solution.unpenalised.working.errors.variances.factors
    terms = regression.dependence.random_terms
    for term, grouping, factor in zip(terms, design.groupings, factors, strict=True):
        if repeats_fixed_terms(term, solution.unpenalised):
            raise VCMError(
                f"The other terms already give each level of {grouping.label} its own effect, so "
                f"{grouping.code} has no variance to estimate. Keep one or the other."
            )
        if relative_sds_of(term, factor, regression.inputs.covariates).max() > LARGEST_FACTOR / 2:
            raise VCMError(
                f"{grouping.code} leaves no residual variance: the response hardly varies within a "
                f"level of {grouping.label}. If it was measured once for each level, keep one row "
                "for each, and leave that term out."
            )


def require_room_for_variance(variance: Design, mean: Solution) -> None:
    """Refuse a variance model with too many coefficients for the residual degrees of freedom."""
    regression = variance.regression
    width = Coordinates.of(regression, regression.sample.prior_weights).width
    if mean.df_resid < _RESIDUALS_A_COEFFICIENT * width:
        raise VCMError(
            f"The variance has {width:,} coefficients, but the model leaves only "
            f"{mean.df_resid:.0f} degrees of freedom for them. Give variance= fewer terms, "
            "or a smaller df."
        )


def require_errors_everywhere(frame: ModelFrame, solution: Solution, is_base: bool) -> None:
    """Refuse a variance model that gives some rows a variance of zero.

    That is allowed only if those rows share no coefficients with other rows. It is never allowed if
    the model `is_base` of a search, since all the rows will share the candidates' coefficients.
    """
    exact = rows_without_error(solution)
    if exact.any() and (is_base or share_coefficients(solution, exact)):
        raise VCMError(
            f"{frame.terms.response.label} has no residual variation in {_named(frame, exact)}. "
            "Under variance= their variance would be zero, and they alone would decide the effects "
            'that they share with other rows. Drop variance= and pass cov_type="HC3", or leave '
            "those rows out."
        )


def warn_of_rough_variances(
    frame: ModelFrame, solution: Solution, unweighted: Solution | None
) -> None:
    """Warn of rows that get much weight from a variance with few degrees of freedom.

    `unweighted` is the fit with a constant variance, or None before a search.
    """
    if (rough := overweighted_rows(solution, unweighted)).any():
        frame.note(
            f"The variance rests on fewer than {FEWEST_DF:.0f} degrees of freedom in "
            f"{_named(frame, rough)}. Such a variance is often far too small by chance, so its "
            "rows get too much weight, and p-values may be far too small. Merge small levels, or "
            'drop variance= and pass cov_type="HC3".'
        )


def warn_of_ties(frame: ModelFrame, solution: Solution, unweighted: Solution | None) -> None:
    """Warn if rows with one and the same response get most of the weight under ``variance=``.

    `unweighted` is the fit with a constant variance, or None before a search.
    """
    is_heavy, is_tied = dominant_ties(solution, unweighted)
    if is_tied.any():
        frame.note(
            f"{frame.terms.response.label} is {solution.regression.response[is_tied][0]:.6g} in "
            f"{is_tied.sum():,} of {_named(frame, is_heavy)}. Under variance= those rows get most "
            "of the weight, and pull the effects that they share with other rows toward zero. "
            'Drop variance= and pass cov_type="HC3", or leave those rows out.'
        )


def _named(frame: ModelFrame, rows: Mask) -> str:
    """Describe rows by their values of the variance model's variables, or else by their labels."""
    of_variance = frame.of_variance()
    assert of_variance is not None
    terms = of_variance.terms
    used = [
        one
        for one in dict.fromkeys(terms.variables(frame.table))
        if one not in terms.outcomes.values()
    ]
    words = rows_by_values([of_variance[one] for one in used], rows)
    if words is None:
        return frame.row_names(rows)
    return f"the {'row' if rows.sum() == 1 else f'{rows.sum():,} rows'} where {words}"
