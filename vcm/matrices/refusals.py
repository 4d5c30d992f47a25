"""Refuse the parts of a formula that a matrix of covariates cannot hold."""

from vcm.errors import VCMError
from vcm.formula.lexer import quote, spelling
from vcm.formula.parser import Formula
from vcm.formula.random_terms import RandomEffects
from vcm.formula.special_terms import OffsetTerm, StrataTerm
from vcm.formula.varying_terms import SubjectCurves

_CANNOT = "A model matrix cannot hold"


def require_plain(formula: Formula) -> None:
    """Refuse ``Surv()``, ``strata()``, offsets, random effects and absorbed effects."""
    text = formula.text
    if "stop" in formula.response_parts:
        raise VCMError(
            f"{_CANNOT} the response {spelling(text, formula.response)}. Leave out the left side "
            'of the formula, as in "~ vc(x | w)", and pass the times and the events to your '
            "estimator. Or fit Cox's model with vcm.fit."
        )
    for term in formula.specials:
        if isinstance(term, RandomEffects | SubjectCurves):
            raise VCMError(
                f"{_CANNOT} the random effect {term.code}. Leave it out, and pass the groups to "
                "your estimator, such as statsmodels' MixedLM. Or fit the model with vcm.fit."
            )
        if isinstance(term, OffsetTerm):
            raise VCMError(
                f"{_CANNOT} offset({spelling(text, term.nodes)}), whose coefficient is fixed at 1. "
                "Leave it out, and pass its values for the rows in X.index to your estimator, as "
                "offset= in statsmodels' GLM."
            )
        if isinstance(term, StrataTerm):
            names = ", ".join(spelling(text, nodes) for nodes in term.arguments)
            raise VCMError(
                f"{_CANNOT} strata({names}). Leave it out, and pass the strata to your estimator, "
                "as strata= in statsmodels' PHReg."
            )
    if formula.absorbed is not None:
        groupings = formula.absorbed.groupings
        names = " + ".join("^".join(map(quote, columns)) for columns in groupings)
        dummies = " + ".join(":".join(f"C({quote(x)})" for x in columns) for columns in groupings)
        raise VCMError(
            f"{_CANNOT} the absorbed effects | {names}. For their dummies, write + {dummies} "
            "instead. Or leave them to an estimator that absorbs them, such as linearmodels' "
            "AbsorbingLS."
        )
