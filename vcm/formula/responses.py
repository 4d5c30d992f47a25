"""Responses that take several columns: ``cbind(successes, failures)`` and ``Surv(time, event)``."""

import re
from collections.abc import Callable

from vcm.formula.lexer import Nodes, error_at, is_call, keyword_argument, spelling, split

_SURV_ARGUMENTS = ("time", "time2", "event")
_ROLES = {"right": ("stop", "event"), "counting": ("start", "stop", "event")}
_SURV_USAGE = "Write Surv(time, event), or Surv(start, stop, event)"


def response_parts(text: str, nodes: Nodes, own: Callable[[str], bool]) -> dict[str, Nodes]:
    """Return the arguments of a ``cbind()`` or ``Surv()`` response, keyed by their roles.

    The roles are "successes" and "failures", or "start", "stop" and "event" and any "cause". An
    ordinary response gives an empty dictionary. `own` says whether the user has a function of a
    given name.
    """
    if is_call(nodes, "cbind") and not own("cbind"):
        pieces = [keyword_argument(piece)[1] for piece in split(nodes[1].children, ",")]
        if len(pieces) != 2 or not all(pieces):
            raise error_at(
                text, nodes[0].start, "Write binomial counts as cbind(successes, failures)."
            )
        return dict(zip(("successes", "failures"), pieces, strict=True))
    if is_call(nodes, "Surv") and not own("Surv"):
        return _survival_parts(text, nodes)
    return {}


def _survival_parts(text: str, nodes: Nodes) -> dict[str, Nodes]:
    arguments = [keyword_argument(piece) for piece in split(nodes[1].children, ",")]
    types = [spelling(text, piece)[1:-1] for name, piece in arguments if name == "type"]
    causes = [piece for name, piece in arguments if name == "cause"]
    arguments = [(name, piece) for name, piece in arguments if name not in ("type", "cause")]
    named = {name: piece for name, piece in arguments if name is not None}
    if unknown := named.keys() - set(_SURV_ARGUMENTS):
        message = (
            f"Surv() takes no {min(unknown)}=: only right censoring and late entry are modelled. "
            f"{_SURV_USAGE}."
        )
        raise error_at(text, nodes[0].start, message)
    free = [name for name in _SURV_ARGUMENTS if name not in named]
    given = named | dict(
        zip(free, (piece for name, piece in arguments if name is None), strict=False)
    )
    if len(given) != len(arguments) or "time" not in given or not all(given.values()):
        raise error_at(text, nodes[0].start, f"{_SURV_USAGE}.")
    pieces = [given[name] for name in _SURV_ARGUMENTS if name in given]
    kind = "counting" if len(pieces) == 3 else "right"
    if types not in ([], [kind]):
        message = (
            "Only right censoring and late entry are modelled. Write "
            'Surv(time, event, type="right"), or Surv(start, stop, event, type="counting").'
        )
        raise error_at(text, nodes[0].start, message)
    parts = dict(zip(_ROLES[kind], pieces, strict=False))
    if not causes:
        return parts
    if len(causes) > 1 or len(pieces) != 2:
        message = (
            "Write Surv(time, status, cause=1). Fine and Gray's model takes one cause, and no "
            "start times."
        )
        raise error_at(text, nodes[0].start, message)
    if len(causes[0]) != 1 or causes[0][0].kind not in ("number", "string"):
        message = 'cause= must be one value of the status, as in cause=1 or cause="relapse".'
        raise error_at(text, nodes[0].start, message)
    return parts | {"cause": causes[0]}


def cause_of(parts: dict[str, Nodes]) -> str | None:
    """Return the value of ``cause=`` in a response's `parts`, without any quotes."""
    if "cause" not in parts:
        return None
    (node,) = parts["cause"]
    return (
        re.sub(r"\\(.)", r"\1", node.text[1:-1]) if node.kind == "string" else node.text.rstrip("L")
    )
