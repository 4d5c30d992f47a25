"""A formulaic parser that rewrites ``vc()`` as products with a basis.

``y ~ z + vc(a + b | w)`` becomes ``y ~ basis(w) + z + (a + b):basis(w)``, which formulaic expands
into terms. Every variable reaches formulaic as a name to look up, even ``I(x^2)``, so formulaic
evaluates no code.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import Any

import formulaic
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import Token

from vcm.matrices.layout import Layout, TermColumns


class VaryingParser(DefaultFormulaParser):
    """The parser for one formula, whose `layout` holds its terms as the data resolve them.

    The text alone is not enough, since the data decide what ``.`` stands for, and whether a factor
    takes the place of the intercept.
    """

    def __init__(self, layout: Layout) -> None:
        super().__init__(include_intercept=False)
        self.layout = layout

    def get_tokens_from_formula(self, formula: str, *, context: Any) -> list[Token]:
        """Return the tokens of the formula, with each ``vc()`` rewritten."""
        runs = groupby(self.layout.terms, key=lambda term: (term.basis, bool(term.variables)))
        right = list(_joined("+", (_shared_basis(list(run)) for _, run in runs)))
        right = right or list(_joined("-", [_product(()), _product(())]))
        if (response := self.layout.response) is None:
            return right
        return list(_joined("~", [_product(response.variables), right]))


def parsed_by_formulaic(layout: Layout) -> Any:
    """Return the `formulaic.Formula` of a layout, with its terms in the layout's order."""
    return formulaic.Formula(layout.design.formula, _parser=VaryingParser(layout), _ordering="none")


def _shared_basis(terms: Sequence[TermColumns]) -> list[Token]:
    """Write terms that have one basis as ``(a + b):basis(w)``, or constant ones as ``a + b``."""
    inside = list(_joined("+", (_product(term.variables) for term in terms)))
    if (basis := terms[0].basis) is None:
        return inside
    if not terms[0].variables:
        return _product([basis])
    bracketed = [Token("(", kind="context"), *inside, Token(")", kind="context")]
    return list(_joined(":", [bracketed, _product([basis])]))


def _product(names: Sequence[str]) -> list[Token]:
    """Write the product of some variables. That of none is the intercept, 1."""
    tokens = list(_joined(":", ([Token(name, kind="name")] for name in names)))
    return tokens or [Token("1", kind="value")]


def _joined(operator: str, operands: Iterable[list[Token]]) -> Iterator[Token]:
    for at, operand in enumerate(operands):
        if at:
            yield Token(operator, kind="operator")
        yield from operand
