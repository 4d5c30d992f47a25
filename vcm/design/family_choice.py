"""The family that a call and its formula settle between them, and what that family rules out."""

from typing import Any

from vcm.design.rows.series import SerialOptions
from vcm.design.terms.model_terms import ModelTerms
from vcm.engine.families.binomial import QuasiBinomial
from vcm.engine.families.choice import chosen_family
from vcm.engine.families.cox import Cox
from vcm.engine.families.family import Family
from vcm.errors import VCMError


def family_for(terms: ModelTerms, family: Any, link: Any, serial: SerialOptions) -> Family:
    """`family` is None if the user left it open."""
    is_survival, is_counted = "stop" in terms.outcomes, "successes" in terms.outcomes
    implied = "cox" if is_survival else "binomial" if is_counted else "gaussian"
    chosen = chosen_family(implied if family is None else family, link)
    if is_survival and not isinstance(chosen, Cox):
        raise VCMError(
            f"Surv() is fitted by Cox's model, not the {chosen.name} family. Leave family= out."
        )
    if isinstance(chosen, Cox) and not is_survival:
        raise VCMError("Cox's model needs a response such as Surv(time, event).")
    if is_counted and not isinstance(chosen, QuasiBinomial):
        raise VCMError(
            'cbind(successes, failures) needs family="binomial" or "quasibinomial", not '
            f"{chosen.name!r}."
        )
    if terms.strata and not is_survival:
        raise VCMError(
            "strata() is for a response such as Surv(time, event). Write the column as a term."
        )
    if is_survival and terms.random:
        raise VCMError(
            "Cox's model takes no random effects. Use strata(), or groups= with "
            'cov_type="cluster".'
        )
    if serial.correlation is not None and not chosen.is_least_squares:
        remedy = 'groups= with cov_type="cluster"' if is_survival else 'cov_type="HAC"'
        raise VCMError(
            'correlation="ar1" is for the gaussian family with the identity link, not for '
            f"{chosen.name}. Use {remedy}."
        )
    return chosen


def require_covariance(family: Family, cov_type: str, selecting: bool) -> None:
    if isinstance(family, Cox) and cov_type in ("HC3", "HAC"):
        raise VCMError(
            f'cov_type="{cov_type}" does not apply to Cox\'s model. Use "HC1" or "cluster".'
        )
    if selecting and cov_type == "HAC" and not family.is_least_squares:
        raise VCMError(
            f'cov_type="HAC" does not apply to a search with the {family.name} family. Pass long '
            'runs of neighbouring rows as groups=, with cov_type="cluster".'
        )
