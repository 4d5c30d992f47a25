"""The first stage of parsing: split a formula into its response, ordinary and special terms."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeVar

from vcm.formula.absorbed_terms import AbsorbedEffects, split_absorbed
from vcm.formula.fixest_advice import NO_INSTRUMENTS
from vcm.formula.lexer import Node, Nodes, error_at, split, tokenise, walk
from vcm.formula.random_terms import RandomEffects
from vcm.formula.responses import response_parts
from vcm.formula.special_terms import TERM_KINDS, OffsetTerm, StrataTerm, TermKind
from vcm.formula.sums import Summand, summands
from vcm.formula.varying_terms import USAGE, SubjectCurves, VaryingTerm

Special = TypeVar("Special")


@dataclass(frozen=True)
class Formula:
    """A formula split into its parts, before any name has been looked up.

    Attributes
    ----------
    response, response_parts
        The nodes of the response, and those of each argument if it is ``cbind()`` or ``Surv()``.
    constant : list of Summand
        The ordinary summands of the right-hand side, whose coefficients do not vary.
    specials : list
        A record for each special term, such as ``vc()``, ``offset()`` or a random effect.
    crossed : list
        The nodes of the special terms that are part of a product, such as ``x * strata(g)``.
    absorbed : AbsorbedEffects or None
        The fixed effects after a ``|``.
    """

    text: str
    response: Nodes
    response_parts: dict[str, Nodes]
    constant: list[Summand]
    specials: list[object]
    crossed: list[Nodes]
    absorbed: AbsorbedEffects | None

    def terms_of(self, record: type[Special]) -> list[Special]:
        """Return the special terms of the class `record`, in the order in which they appear."""
        return [term for term in self.specials if isinstance(term, record)]

    @property
    def term_nodes(self) -> list[Nodes]:
        """The nodes of each added term, exposure, offset and stratum on the right-hand side."""
        curves = [*self.terms_of(VaryingTerm), *(c.curves for c in self.terms_of(SubjectCurves))]
        sums = [one.summands for one in curves] + [r.summands for r in self.terms_of(RandomEffects)]
        return [
            *(piece.nodes for pieces in (self.constant, *sums) for piece in pieces if piece.added),
            *(nodes for one in curves for nodes in one.exposures),
            *(one.nodes for one in self.terms_of(OffsetTerm)),
            *(nodes for one in self.terms_of(StrataTerm) for nodes in one.arguments),
        ]


def parse(
    text: str, own: Callable[[str], bool] = lambda _: False, implied_response: str | None = None
) -> Formula:
    """Split the text of a formula into its parts.

    `own` says whether the user has a function of a given name. Such a function takes the place of a
    special term like ``s()``. If `implied_response` names a column, the formula may be one-sided,
    and that column is then its response.
    """
    kinds = [kind for kind in TERM_KINDS if not (kind.yields_to and own(kind.yields_to))]
    nodes = tokenise(text)
    if implied_response is not None:
        nodes = _with_response(nodes, implied_response)
    tildes = [node for node in nodes if node.is_operator("~")]
    if not tildes:
        raise error_at(text, 0, f"The formula needs a response and a ~, {USAGE}.")
    instrumented = list(filter(_is_instrumented, nodes))
    has_bar = any(node.is_operator("|") for node in nodes)
    if (len(tildes) > 1 and has_bar) or instrumented:
        message = f"The formula may have only one ~. {NO_INSTRUMENTS}"
        raise error_at(text, [*tildes[1:], *instrumented][0].start, message)
    if len(tildes) > 1:
        raise error_at(text, tildes[1].start, "The formula may have only one ~.")
    response, right = split(nodes, "~")
    if not response or not right:
        missing = "terms after" if response else "a response before"
        raise error_at(text, tildes[0].start, f"The formula needs {missing} the ~, {USAGE}.")
    _refuse_special(text, kinds, response)
    for node in response:
        if node.is_operator("+", "|", ",", "."):
            message = "There must be one response. To add columns up, write I(a + b)."
            raise error_at(text, node.start, message)
    right, absorbed = split_absorbed(text, right)
    constant = []
    specials = []
    crossed = []
    for summand in summands(text, right):
        nodes = summand.nodes
        kind = next((k for k in kinds if len(nodes) == k.length and k.matches(nodes)), None)
        if kind is None:
            factors = list(_crossed_terms(kinds, nodes)) if summand.added else []
            _refuse_special(text, kinds, nodes, allowed=[own for _, own in factors])
            specials += [its_kind.read(text, own[-1].children) for its_kind, own in factors]
            crossed += [own for _, own in factors]
            constant.append(summand)
            continue
        if not summand.added or not nodes[-1].children:
            problem = "is empty" if summand.added else "cannot be subtracted"
            raise error_at(text, nodes[0].start, f"{kind.name} {problem}.")
        _refuse_special(text, kinds, kind.ordinary_part(nodes[-1].children))
        specials.append(kind.read(text, nodes[-1].children))
    parts = response_parts(text, response, own)
    return Formula(text, response, parts, constant, specials, crossed, absorbed)


def _with_response(nodes: Nodes, name: str) -> Nodes:
    """Give a one-sided formula, ``~ a + b`` or ``a + b``, the column `name` as its response."""
    if not any(node.is_operator("~") for node in nodes):
        nodes = [Node("operator", "~", 0, 0), *nodes]
    return [Node("quoted", name, 0, 0), *nodes] if nodes[0].is_operator("~") else nodes


def _is_instrumented(node: Node) -> bool:
    """Say whether a group is ``(x ~ z)`` or ``[x ~ z]``, as in lfe and linearmodels."""
    return any(
        one.is_operator("~")
        and before.kind != "operator"
        and before.text not in ("and", "or", "not")
        for before, one in pairwise(node.children)
    )


def _crossed_terms(kinds: list[TermKind], nodes: Nodes) -> Iterator[tuple[TermKind, Nodes]]:
    """Yield the special terms that are factors of a product, such as ``x * strata(g)``.

    The arguments of functions are not searched.
    """
    for end, node in enumerate(nodes, start=1):
        if node.kind != "(" or not node.children:
            continue
        if end == 1 or nodes[end - 2].kind == "operator":
            yield from _crossed_terms(kinds, node.children)
        for kind in kinds:
            own = nodes[max(end - kind.length, 0) : end]
            if kind.may_be_crossed and kind.matches(own):
                yield kind, own


def _refuse_special(
    text: str, kinds: list[TermKind], nodes: Nodes, allowed: Sequence[Nodes] = ()
) -> None:
    """Raise an error if the nodes contain a special term, other than the `allowed` ones."""
    for level in walk(nodes):
        for end in (at + 1 for at, node in enumerate(level) if node.kind == "("):
            for kind in kinds:
                if (
                    not kind.is_ordinary_inside
                    and end >= kind.length
                    and kind.matches(level[end - kind.length : end])
                    and not any(own[-1] is level[end - 1] for own in allowed)
                ):
                    raise error_at(
                        text,
                        level[end - kind.length].start,
                        f"{kind.name} cannot be nested or combined: add it to the right-hand side "
                        "with +, as a term of its own.",
                    )
