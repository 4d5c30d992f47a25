"""Say which families each optional feature supports."""

from vcm.engine.families.binomial import Binomial
from vcm.engine.families.family import Family
from vcm.engine.families.joint import JointFamily
from vcm.engine.families.quantile import Quantile


def takes_autocorrelation(family: Family) -> bool:
    return family.is_least_squares


def takes_variance_model(family: Family) -> bool:
    return family.is_least_squares


def takes_kinship(family: Family) -> bool:
    return family.is_least_squares or isinstance(family, Binomial)


def takes_fixed_effects(family: Family) -> bool:
    """Say whether the family supports absorbed fixed effects.

    Any value of an effect must give a possible mean. A family that estimates its own parameters is
    excluded, because the effects would bias those estimates. So is a truncated family.
    """
    is_unbounded = family.link.has_asymptote and not family.estimated
    return family.is_least_squares or (is_unbounded and family.response_link is family.link)


def takes_random_intercept(family: Family) -> bool:
    """Say whether a random intercept is defined. A quantile has no likelihood to integrate."""
    return not isinstance(family, Quantile)


def takes_random_slopes(family: Family) -> bool:
    """Say whether the family supports random effects other than a single intercept."""
    return not isinstance(family, JointFamily)


def needs_robust_errors(family: Family) -> bool:
    """Say whether the family has no model-based covariance, so that HC1 takes its place."""
    return isinstance(family, Quantile)


def takes_effect_for_each_row(family: Family) -> bool:
    """Say whether the family supports a random effect with one level for each row.

    Such an effect models overdispersion, so the family must estimate no variance of its own.
    """
    return family.dispersion is not None and not family.estimated


def integrates_effects_exactly(family: Family) -> bool:
    """Say whether random effects leave the likelihood in closed form, which makes them cheap."""
    return family.is_least_squares


def has_additive_errors(family: Family) -> bool:
    """Say whether the response is the linear predictor plus an error of unknown scale.

    Then an offset can be subtracted from the response, the scale of the weights changes nothing,
    and models are compared by their sums of squares.
    """
    return family.is_least_squares
