"""The first stage of parsing: the response, the offsets, and each ``vc()`` with its pieces."""

from collections.abc import Sequence
from dataclasses import dataclass

from vcm.errors import VCMError, suggestion
from vcm.formula.lexer import Nodes, error_at, is_call, spelling, split, tokenise, walk

OPTIONS = ("df", "degree", "knots")
_USAGE = "as in y ~ vc(a + b | w)"


@dataclass(frozen=True)
class Summand:
    """What stands between two top-level signs."""

    added: bool
    nodes: Nodes


@dataclass(frozen=True)
class VaryingPart:
    """One ``vc(terms | exposure, options)``. Option values are still text."""

    summands: list[Summand]
    exposure: Nodes
    options: dict[str, str]


@dataclass(frozen=True)
class Formula:
    text: str
    response: Nodes
    constant: list[Summand]
    offsets: Sequence[Nodes]
    parts: list[VaryingPart]


def parse(text: str) -> Formula:
    if not isinstance(text, str):
        raise VCMError(f"The formula must be text, {_USAGE}, not a {type(text).__name__}.")
    nodes = tokenise(text)
    tildes = [node for node in nodes if node.is_operator("~")]
    if not tildes:
        raise error_at(text, 0, f"The formula needs a response and a ~, {_USAGE}.")
    if len(tildes) > 1:
        raise error_at(text, tildes[1].start, "The formula may have only one ~.")
    response, right = split(nodes, "~")
    if not response or not right:
        missing = "terms after" if response else "a response before"
        raise error_at(text, tildes[0].start, f"The formula needs {missing} the ~, {_USAGE}.")
    _refuse_special(text, response)
    for node in response:
        if node.is_operator("+", "|", ",", "."):
            message = "There must be one response. To add columns up, write I(a + b)."
            raise error_at(text, node.start, message)
    constant, offsets, parts = [], [], []
    for summand in summands(text, right):
        special = [name for name in ("vc", "offset") if is_call(summand.nodes, name)]
        if not special:
            _refuse_special(text, summand.nodes)
            constant.append(summand)
            continue
        group = summand.nodes[1]
        if not summand.added or not group.children:
            problem = "is empty" if summand.added else "cannot be subtracted"
            raise error_at(text, summand.nodes[0].start, f"{special[0]}() {problem}.")
        _refuse_special(text, group.children)
        if special == ["offset"]:
            offsets.append(group.children)
        else:
            parts.append(_varying_part(text, group.children))
    return Formula(text, response, constant, offsets, parts)


def summands(text: str, nodes: Nodes) -> list[Summand]:
    """Split a sum at its signs."""
    found: list[Summand] = []
    added, start = True, 0
    for index, node in enumerate(nodes):
        if node.is_operator("+", "-"):
            if index > start:
                found.append(Summand(added, nodes[start:index]))
                added = True
            added ^= node.text == "-"
            start = index + 1
    if start == len(nodes):
        raise error_at(text, nodes[-1].start, f"A term must follow this {nodes[-1].text}.")
    return [*found, Summand(added, nodes[start:])]


def _refuse_special(text: str, nodes: Nodes) -> None:
    for level in walk(nodes):
        for index, node in enumerate(level):
            if node.text in ("vc", "offset") and is_call(level[index : index + 2], node.text):
                raise error_at(
                    text,
                    node.start,
                    f"{node.text}() cannot be nested or combined: add it to the right-hand side "
                    "with +, as a term of its own.",
                )


def _varying_part(text: str, nodes: Nodes) -> VaryingPart:
    bars = [node for node in nodes if node.is_operator("|")]
    if not bars:
        raise error_at(text, nodes[-1].end, f"vc() needs a | before its exposure, {_USAGE}.")
    if len(bars) > 1:
        raise error_at(text, bars[1].start, "vc() takes one |. Give each exposure its own vc().")
    terms, rest = split(nodes, "|")
    exposure, *settings = split(rest, ",")
    if not terms or not exposure:
        missing = "an exposure after" if terms else "terms, or 1, before"
        raise error_at(text, bars[0].start, f"vc() needs {missing} the |, {_USAGE}.")
    for node in exposure:
        if node.kind == "operator":
            raise error_at(
                text,
                node.start,
                "vc() takes one exposure. Give each its own vc(), or wrap arithmetic in I().",
            )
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
    return VaryingPart(summands(text, terms), exposure, options)
