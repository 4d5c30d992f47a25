"""The kinds of term that stand apart from the term algebra, such as ``vc()`` and ``offset()``.

A new kind is one entry in `TERM_KINDS`: how to know it, and a function that reads it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from vcm.errors import suggestion
from vcm.formula.lexer import Nodes, error_at, is_call, spelling, split
from vcm.formula.sums import Summand, summands

OPTIONS = ("df", "degree", "knots")
USAGE = "as in y ~ vc(a + b | w)"


@dataclass(frozen=True)
class VaryingTerm:
    """One ``vc(terms | exposure, options)``. Option values are still text."""

    summands: list[Summand]
    exposure: Nodes
    options: dict[str, str]


def _read_varying(text: str, nodes: Nodes) -> VaryingTerm:
    bars = [node for node in nodes if node.is_operator("|")]
    if not bars:
        raise error_at(text, nodes[-1].end, f"vc() needs a | before its exposure, {USAGE}.")
    if len(bars) > 1:
        raise error_at(text, bars[1].start, "vc() takes one |. Give each exposure its own vc().")
    terms, rest = split(nodes, "|")
    exposure, *settings = split(rest, ",")
    if not terms or not exposure:
        missing = "an exposure after" if terms else "terms, or 1, before"
        raise error_at(text, bars[0].start, f"vc() needs {missing} the |, {USAGE}.")
    for node in exposure:
        if node.kind == "operator":
            raise error_at(
                text,
                node.start,
                "vc() takes one exposure. Give each its own vc(), or wrap arithmetic in I().",
            )
    return VaryingTerm(summands(text, terms), exposure, _options(text, settings))


def _options(text: str, settings: list[Nodes]) -> dict[str, str]:
    options: dict[str, str] = {}
    for setting in filter(None, settings):
        name = setting[0]
        if len(setting) < 3 or name.kind != "name" or not setting[1].is_operator("="):
            raise error_at(text, name.start, "Options of vc() are written name=value, as in df=9.")
        if name.text not in OPTIONS:
            known = f"vc() has no option {name.text!r}; it takes df, degree and knots."
            raise error_at(text, name.start, known + suggestion(name.text, OPTIONS))
        if name.text in options:
            raise error_at(text, name.start, f"The option {name.text} is given twice.")
        options[name.text] = spelling(text, setting[2:])
    return options


@dataclass(frozen=True)
class OffsetTerm:
    """One ``offset(x)``."""

    nodes: Nodes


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
    """

    name: str
    length: int
    matches: Callable[[Nodes], bool]
    read: Callable[[str, Nodes], object]

    @classmethod
    def call(cls, function: str, read: Callable[[str, Nodes], object]) -> "TermKind":
        """The kind that is written ``function(...)``."""
        return cls(f"{function}()", 2, partial(is_call, function=function), read)


TERM_KINDS = [
    TermKind.call("vc", _read_varying),
    TermKind.call("offset", lambda _, nodes: OffsetTerm(nodes)),
]
