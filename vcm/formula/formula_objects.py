"""Write a `formulaic.Formula` as the text of the same model.

Its printed form will not do. That leaves out the ``0 +`` of a model without an intercept, the
backticks of a name and the braces of ``{a + b}``. It also drops the brackets that Python would not
need, so that ``I((a + b)^2)`` is printed as ``I(a + b ^ 2)``.
"""

from typing import Any

from vcm.errors import VCMError
from vcm.formula.formulaic_bridge import WrittenFactor, WrittenSum, sides_of
from vcm.formula.lexer import quote, tokenise
from vcm.formula.varying_terms import USAGE

_ONE = [WrittenFactor("literal", "1")]


def formula_text(formula: Any) -> str:
    """Return the text of a formula that is given as text or as a `formulaic.Formula`.

    The part of a `formulaic.Formula` after a ``|`` names absorbed fixed effects, as it does in
    text. The intercept that formulaic adds to that part is left out.
    """
    if isinstance(formula, str):
        return formula
    if (sides := sides_of(formula)) is None:
        raise VCMError(
            f"The formula must be text, {USAGE}, or a formulaic.Formula, not a "
            f"{type(formula).__name__}."
        )
    left, (terms, *later) = sides
    response = " | ".join(" + ".join(_terms(part)) for part in left)
    right = _terms(terms) if _ONE in terms else ["0", *_terms(terms)]
    parts = [" + ".join(right) or "1", *(" + ".join(_terms(part)) for part in later)]
    return f"{response} ~ {' | '.join(parts)}".lstrip()


def _terms(part: WrittenSum) -> list[str]:
    """Return the text of each term but the intercept."""
    return [":".join(map(_factor, term)) for term in part if term != _ONE]


def _factor(factor: WrittenFactor) -> str:
    if factor.kind == "lookup":
        return quote(factor.text)
    if factor.kind == "literal":
        raise VCMError(
            f"The formulaic.Formula multiplies a term by {factor.text}, but a number cannot be "
            f"part of a term. Wrap the arithmetic in I(), as in I({factor.text} * x)."
        )
    kinds = [node.kind for node in tokenise(factor.text)]
    is_one_operand = "operator" not in kinds and kinds[:1] in (["name"], ["quoted"], ["{"])
    return factor.text if is_one_operand else f"I({factor.text})"
