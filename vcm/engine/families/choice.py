"""Find the family that a user or a saved model names."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from vcm.engine.families.beta import Beta
from vcm.engine.families.binomial import Binomial, QuasiBinomial
from vcm.engine.families.cox import Cox, FineGray
from vcm.engine.families.family import Family, Parameter
from vcm.engine.families.gamma import Gamma, InverseGaussian, Tweedie
from vcm.engine.families.gaussian import Gaussian
from vcm.engine.families.links import CLASSES, Link, power_name, statsmodels_families
from vcm.engine.families.negative_binomial import KnownNegativeBinomial, NegativeBinomial
from vcm.engine.families.ordinal import Ordinal
from vcm.engine.families.poisson import Poisson, QuasiPoisson
from vcm.engine.families.quantile import Quantile
from vcm.engine.families.student import SampledStudent, Student
from vcm.engine.families.truncated import TruncatedNegativeBinomial, TruncatedPoisson
from vcm.engine.families.tweedie import EstimatedTweedie
from vcm.errors import VCMError, listing, suggestion

FAMILIES: dict[str, type[Family]] = {
    kind.name: kind
    for kind in (
        Gaussian,
        Binomial,
        Poisson,
        NegativeBinomial,
        Gamma,
        QuasiBinomial,
        QuasiPoisson,
        Student,
        Cox,
        Ordinal,
        Quantile,
        Beta,
        EstimatedTweedie,
        TruncatedPoisson,
        TruncatedNegativeBinomial,
    )
}
# Error messages do not suggest these families, which mostly arrive as statsmodels objects.
_UNLISTED = {
    kind.name: kind for kind in (KnownNegativeBinomial, InverseGaussian, SampledStudent, FineGray)
}
_BY_CLASS = {
    "Gaussian": "gaussian",
    "Binomial": "binomial",
    "Poisson": "poisson",
    "Gamma": "gamma",
    "InverseGaussian": InverseGaussian.name,
    "NegativeBinomial": KnownNegativeBinomial.name,
    "Tweedie": Tweedie.name,
}
_SPELLINGS = dict.fromkeys(("inverse.gaussian", "inverse_gaussian"), InverseGaussian.name)
_SPELLINGS[FineGray.name] = Cox.name  # cause= in the formula makes the difference
_OTHER_NAMES = {
    **dict.fromkeys(("logistic", "logit", "binary", "bernoulli", "probit"), "binomial"),
    **dict.fromkeys(("nb", "nbinom", "negative binomial", "negative_binomial"), "negbin"),
    **dict.fromkeys(("normal", "ols"), "gaussian"),
    **dict.fromkeys(("scat", "student", "robust"), "t"),
    **dict.fromkeys(("cox.ph", "coxph", "survival"), "cox"),
    **dict.fromkeys(
        ("polr", "clm", "ocat", "ordered", "ologit", "oprobit", "cumulative"), "ordinal"
    ),
    **dict.fromkeys(("median", "rq", "qgam", "quantreg"), "quantile(0.5)"),
    **dict.fromkeys(("betar", "betareg", "beta_family"), "beta"),
    **dict.fromkeys(("tw", "compound_poisson"), "tweedie"),
    **dict.fromkeys(("ztpoisson", "pospoisson"), "truncated_poisson"),
    **dict.fromkeys(("ztnb", "truncated_nbinom2", "posnegbinomial"), "truncated_negbin"),
}
# vcm lacks these families. Suggesting the nearest spelling would mislead, so each has its own
# advice.
_ADVICE_IF_UNSUPPORTED = {
    **dict.fromkeys(
        ("multinomial", "multinom", "mlogit", "mnlogit", "categorical"),
        "vcm has no multinomial model. Compare each level with a reference level, by "
        'family="binomial" on the rows of those two.',
    ),
    **dict.fromkeys(
        ("zip", "zinb", "ziplss", "zeroinfl", "zero_inflated_poisson", "hurdle"),
        'For excess zeros, fit a hurdle model in two calls: family="binomial" for whether the '
        'count is above zero, and family="truncated_negbin" on the rows where it is.',
    ),
}


def chosen_family(family: Any, link: Any) -> Family:
    """Return the family that the user gave. It and the link are names or statsmodels objects."""
    parameters: dict[str, float] = {}
    if isinstance(family, str):
        name, parameters = _read_name(family)
        if name not in (*FAMILIES, InverseGaussian.name):
            hint = (
                f" Did you mean {_OTHER_NAMES[name]!r}?"
                if name in _OTHER_NAMES
                else suggestion(name, FAMILIES)
            )
            if name in _ADVICE_IF_UNSUPPORTED:
                hint = f" {_ADVICE_IF_UNSUPPORTED[name]}"
            raise VCMError(
                f"family must be one of {listing(FAMILIES, len(FAMILIES))}, not {family!r}.{hint}"
            )
    else:
        name, parameters = _read_object(family)
        link = family.link if link is None else link
    return family_named(name, None if link is None else _link_name(link), parameters)


def family_named(name: str, link: str | None, parameters: Mapping[str, Parameter]) -> Family:
    kind = FAMILIES.get(name) or _UNLISTED.get(name)
    if name == Tweedie.name and parameters.keys() == {"power"}:  # the power is given
        kind = Tweedie
    if kind is None:
        raise VCMError(f"The family {name!r} is from a newer vcm. Upgrade to load this model.")
    if link is not None and not kind.takes(Link(link)):
        raise VCMError(f"The {name} family takes the link {listing(kind.links, 9)}, not {link!r}.")
    return kind(Link(link or kind.links[0]), **parameters)


def for_sampling_weights(family: Family) -> Family:
    """Return a form of the family in which a weight multiplies its row's score."""
    return SampledStudent(family.link) if isinstance(family, Student) else family


def _read_name(family: str) -> tuple[str, dict[str, float]]:
    """Split a name such as ``quantile(0.9)`` or ``tweedie(1.5)`` from its parameter."""
    name = family.lower().strip()
    if not (found := re.fullmatch(r"(quantile|tweedie)\s*\((?:\s*\w+\s*=)?(.*)\)", name)):
        return _SPELLINGS.get(name, name), {}
    try:
        value = float(found[2])
    except ValueError:
        value = np.nan
    if found[1] == Quantile.name:
        if not 0 < value < 1:
            raise VCMError(
                'A quantile is one number between 0 and 1, as in family="quantile(0.9)", not '
                f"{family!r}."
            )
        return Quantile.name, {"tau": value}
    if not 1 <= value < np.inf:
        raise VCMError(
            f'A Tweedie power is at least 1, as in family="tweedie(1.5)", not {family!r}. To '
            'estimate it, pass family="tweedie".'
        )
    return Tweedie.name, {"power": value}


def _read_object(family: Any) -> tuple[str, dict[str, float]]:
    library = statsmodels_families()
    name = next(
        (ours for theirs, ours in _BY_CLASS.items() if type(family) is getattr(library, theirs)),
        None,
    )
    if name is None:
        raise VCMError(
            'family must be a name such as "binomial", or one of statsmodels\' own families such '
            "as "
            f"sm.families.Poisson(), not {family!r}."
        )
    if name == Tweedie.name:
        if not 1 <= family.var_power < np.inf:
            raise VCMError(
                f"A Tweedie family needs var_power of at least 1, not {family.var_power}."
            )
        return name, {"power": float(family.var_power)}
    if name == KnownNegativeBinomial.name:
        if not 0 < family.alpha < np.inf:
            raise VCMError(
                f"A negative binomial family needs a positive alpha, not {family.alpha}."
            )
        return name, {"theta": 1 / family.alpha}
    return name, {}


def _link_name(link: Any) -> str:
    if isinstance(link, str):
        return link.lower()
    if type(link) is statsmodels_families().links.Power:
        return power_name(float(link.power))
    # statsmodels also has each link under a lower-case name, such as inverse_power.
    kind = link if isinstance(link, type) else type(link)
    spelled = kind.__name__.replace("_", "").lower()
    for name, theirs in CLASSES.items():
        if theirs.lower() == spelled and kind.__module__.startswith("statsmodels"):
            return name
    raise VCMError(
        f"link must be one of {listing(CLASSES, 10)}, or statsmodels' own, not {link!r}."
    )
