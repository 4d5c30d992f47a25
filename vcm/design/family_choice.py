"""Choose a model's response family, and refuse the options that the family does not support."""

from vcm.design.options import Options
from vcm.design.terms.model_terms import ModelTerms
from vcm.engine.assembly.support import (
    takes_autocorrelation,
    takes_fixed_effects,
    takes_random_intercept,
    takes_random_slopes,
    takes_variance_model,
)
from vcm.engine.families.binomial import QuasiBinomial
from vcm.engine.families.choice import chosen_family, for_sampling_weights
from vcm.engine.families.cox import Cox, FineGray
from vcm.engine.families.family import Family
from vcm.engine.families.ordinal import Ordinal
from vcm.engine.fitting.structure import Structure
from vcm.engine.structures.mixed.quadrature import takes_quadrature
from vcm.engine.structures.survival.structure import Survival
from vcm.errors import VCMError
from vcm.formula.lexer import quote


def family_for(terms: ModelTerms, options: Options) -> Family:
    """Return the family that ``family=`` names, or else the one that the response implies.

    ``Surv()`` implies Cox's model, ``cbind()`` the binomial family, and any other response the
    Gaussian family. An error is raised if the family does not support the formula or the options.
    """
    is_survival = "stop" in terms.outcomes
    is_counted = "successes" in terms.outcomes
    implied = "cox" if is_survival else "binomial" if is_counted else "gaussian"
    chosen = chosen_family(implied if options.family is None else options.family, options.link)
    structure = Survival if is_survival else Structure
    if is_survival and not isinstance(chosen, Cox):
        raise VCMError(
            f"Surv() is fitted by Cox's model, not the {chosen.name} family. Leave family= out."
        )
    if isinstance(chosen, Cox) and not is_survival:
        raise VCMError("Cox's model needs a response such as Surv(time, event).")
    if terms.cause is not None:
        chosen = FineGray(chosen.link)
    elif options.family == FineGray.name:
        raise VCMError(
            "Fine and Gray's model needs a response such as Surv(time, status, cause=1)."
        )
    if is_counted and not isinstance(chosen, QuasiBinomial):
        raise VCMError(
            'cbind(successes, failures) needs family="binomial" or "quasibinomial", not '
            f"{chosen.name!r}."
        )
    if terms.strata and not is_survival:
        raise VCMError(
            "strata() is for a response such as Surv(time, event). Write the column as a term."
        )
    if terms.random and not (structure.takes_random_slopes or terms.has_one_intercept):
        raise VCMError(
            "Cox's model takes one random intercept, such as (1 | id), and no other random "
            'effects. Use strata(), or groups= with cov_type="cluster".'
        )
    _require_supported_terms(terms, chosen)
    if (options.quadrature or 1) > 1:
        _require_supported_quadrature(terms, chosen)
    if options.correlation is not None and not takes_autocorrelation(chosen):
        remedy = 'groups= with cov_type="cluster"' if is_survival else 'cov_type="HAC"'
        raise VCMError(
            'correlation="ar1" is for the gaussian family with the identity link, not for '
            f"{chosen.name}. Use {remedy}."
        )
    if options.variance is not None and not takes_variance_model(chosen):
        raise VCMError(
            "variance= is for the gaussian family with the identity link, not for "
            f"{chosen.name} with the {chosen.link.name} link. Use a robust cov_type."
        )
    _require_supported_covariance(chosen, structure, options)
    if options.covariance.is_design_based:
        _require_population_model(terms)
        return for_sampling_weights(chosen)
    if terms.absorbed:
        _require_supported_fixed_effects(terms, chosen, options)
    return chosen


def _require_supported_terms(terms: ModelTerms, family: Family) -> None:
    remedy = 'Pass the grouping as groups=, with cov_type="cluster".'
    if terms.random and not takes_random_intercept(family):
        raise VCMError(f"The {family.name} family takes no random effects. {remedy}")
    if terms.random and not (takes_random_slopes(family) or terms.has_one_intercept):
        raise VCMError(
            f"The {family.name} family takes one random intercept, such as (1 | id), and no other "
            f"random effects. {remedy}"
        )
    has_intercept = terms.constant.intercept or any(one.inside.intercept for one in terms.parts)
    if isinstance(family, Ordinal) and not has_intercept:
        raise VCMError(
            "An ordinal model needs an intercept, because one of its thresholds is fixed at zero. "
            "Remove the 0 or the - 1 from the formula."
        )


def _require_population_model(terms: ModelTerms) -> None:
    if terms.random:
        raise VCMError(
            'cov_type="survey" does not go with random effects, which would need a weight for each '
            "stage of sampling. Leave them out: the design already allows for rows that share a "
            "sampling unit."
        )
    if terms.absorbed:
        term = ":".join(f"C({quote(name)})" for name in terms.absorbed[-1])
        raise VCMError(
            f'cov_type="survey" does not go with absorbed effects. Write {term} as a term.'
        )


def _require_supported_covariance(
    family: Family, structure: type[Structure], options: Options
) -> None:
    if not structure.takes_covariance(options.cov_type):
        raise VCMError(
            f'cov_type="{options.cov_type}" does not apply to Cox\'s model. Use "HC1" or "cluster".'
        )
    if (
        options.verb.searches
        and options.covariance.allows_for_series
        and not takes_autocorrelation(family)
    ):
        raise VCMError(
            f'cov_type="HAC" does not apply to a search with the {family.name} family. Pass long '
            'runs of neighbouring rows as groups=, with cov_type="cluster".'
        )


def _require_supported_quadrature(terms: ModelTerms, family: Family) -> None:
    if isinstance(family, Cox) or not takes_quadrature(family):
        raise VCMError(
            "quadrature= is for binomial responses with a link such as the logit, and counts with "
            f"the log link; not for {family.name} with the {family.link.name} link. Leave it out."
        )
    if not terms.has_one_intercept:
        raise VCMError(
            "quadrature= is for one random intercept, such as (1 | id), and no other random "
            "effects. Leave it out."
        )


def _require_supported_fixed_effects(terms: ModelTerms, family: Family, options: Options) -> None:
    last = ":".join(f"C({quote(name)})" for name in terms.absorbed[-1])
    clustered = f'groups="{terms.absorbed[0][0]}", cov_type="cluster"'
    if not options.verb.cov_types:
        raise VCMError(f"{options.verb.name} takes no absorbed effects. Write {last} as a term.")
    if isinstance(family, Cox):
        raise VCMError(
            "Cox's model takes no absorbed effects. For a baseline hazard in each level, write "
            f"strata({', '.join(map(quote, terms.absorbed[0]))})."
        )
    if not takes_fixed_effects(family):
        raise VCMError(
            f"The {family.name} family with the {family.link.name} link takes no absorbed effects. "
            f'For counts, use family="poisson" with {clustered}; or write {last} as a term.'
        )
    if terms.random:
        raise VCMError(
            f"Absorbed effects do not go with random effects. Write {last} as a term; or leave the "
            f"random effects out, and pass {clustered}."
        )
    if options.correlation is not None:
        raise VCMError(f'Absorbed effects do not go with correlation="ar1". Pass {clustered}.')
    if options.verb.searches and options.covariance.allows_for_series:
        raise VCMError(f'A search with absorbed effects has no cov_type="HAC". Pass {clustered}.')
