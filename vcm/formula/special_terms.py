"""The kinds of term that stand apart from the term algebra, such as ``vc()`` and ``offset()``.

A new kind is one entry in `TERM_KINDS`: how to know it, and a function that reads it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from vcm.formula.lexer import Nodes, error_at, is_call, split
from vcm.formula.mgcv_advice import FOR_FUNCTIONS
from vcm.formula.random_terms import is_random, read_random
from vcm.formula.varying_terms import (
    is_subject_curves,
    read_smooth,
    read_subject_curves,
    read_tensor,
    read_varying,
)


@dataclass(frozen=True)
class OffsetTerm:
    """One ``offset(x)``."""

    nodes: Nodes


@dataclass(frozen=True)
class StrataTerm:
    """One ``strata(a, b)``."""

    arguments: list[Nodes]


def _read_strata(text: str, nodes: Nodes) -> StrataTerm:
    arguments = split(nodes, ",")
    if not all(arguments) or any(node.is_operator("=") for node in nodes):
        raise error_at(
            text, nodes[0].start, "strata() takes columns alone, as in strata(site, sex)."
        )
    return StrataTerm(arguments)


@dataclass(frozen=True)
class TermKind:
    """A kind of term that must be added to the right-hand side on its own.

    Attributes
    ----------
    name : str
        What messages call it.
    length : int
        How many nodes one takes. The last is its bracket.
    matches : callable
        Whether that many nodes are a term of this kind.
    read : callable
        From the formula's text and the nodes inside the bracket to a record of the term.
    yields_to : str or None
        A function of the user's with this name takes its place.
    is_ordinary_inside : bool
        Whether the same nodes mean something else within an expression, as ``(a | b)`` does.
    may_be_crossed : bool
        Whether it may also be a factor of a product, which then implies the term itself.
    ordinary_part : callable
        The nodes inside its bracket among which no special term may stand.
    """

    name: str
    length: int
    matches: Callable[[Nodes], bool]
    read: Callable[[str, Nodes], object]
    yields_to: str | None = None
    is_ordinary_inside: bool = False
    may_be_crossed: bool = False
    ordinary_part: Callable[[Nodes], Nodes] = lambda inside: inside

    @classmethod
    def call(
        cls, function: str, read: Callable[[str, Nodes], object], yields: bool = False
    ) -> "TermKind":
        """The kind that is written ``function(...)``."""
        return cls(
            f"{function}()",
            2,
            partial(is_call, function=function),
            read,
            function if yields else None,
        )


def _refuse(function: str, text: str, nodes: Nodes) -> object:
    raise error_at(text, nodes[0].start, f"There is no {function}(). {FOR_FUNCTIONS[function]}")


TERM_KINDS = [
    TermKind.call("vc", read_varying),
    TermKind.call("s", read_smooth, yields=True),
    TermKind.call("te", read_tensor, yields=True),
    *(TermKind.call(name, partial(_refuse, name), yields=True) for name in FOR_FUNCTIONS),
    TermKind(
        "A term of subjects' curves",
        1,
        is_subject_curves,
        read_subject_curves,
        is_ordinary_inside=True,
        ordinary_part=lambda inside: inside[1].children,
    ),
    TermKind("A random effect", 1, is_random, read_random, is_ordinary_inside=True),
    TermKind.call("offset", lambda _, nodes: OffsetTerm(nodes)),
    replace(TermKind.call("strata", _read_strata, yields=True), may_be_crossed=True),
]
