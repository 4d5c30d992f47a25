"""The public signatures and the command's flags, as plain data."""

import inspect

import vcm
from vcm.cli import _parser


def _parameters(function):
    return [
        [one.name, one.kind.name, "" if one.default is one.empty else repr(one.default)]
        for one in inspect.signature(function).parameters.values()
    ]


def signatures():
    """Each public name's parameters; None for an attribute."""
    fit = vcm.fit("MV ~ RM", vcm.datasets.boston())
    functions = [name for name in vcm.__all__ if inspect.isfunction(getattr(vcm, name))]
    found = {name: _parameters(getattr(vcm, name)) for name in [*functions, "Control"]}
    found |= {name: None for name in vcm.__all__ if name not in found}
    for name in vcm.datasets.__all__:
        found[f"datasets.{name}"] = _parameters(getattr(vcm.datasets, name))
    for owner in (vcm.Control, vcm.FitResults, vcm.SelectResults, vcm.ScreenResults):
        for name, member in inspect.getmembers(owner):
            if not name.startswith("_"):
                parameters = _parameters(member) if callable(member) else None
                found[f"{owner.__name__}.{name}"] = parameters
    for name in ("as_text", "as_html", "as_latex"):
        found[f"summary.{name}"] = _parameters(getattr(fit.summary(), name))
    return found | {f"simulation.{name}": None for name in vars(vcm.datasets.simulate(3, p=4))}


def flags():
    """For each verb: its positional arguments, and each flag's type, arity and choices."""
    parser = _parser()
    verbs = next(action.choices for action in parser._actions if action.dest == "verb")
    return {
        verb: {
            "positional": [one.dest for one in command._actions if not one.option_strings],
            "flags": {
                flag: {
                    "kind": [type(one).__name__, getattr(one.type, "__name__", "str")],
                    "choices": list(one.choices or ()),
                }
                for one in command._actions
                for flag in one.option_strings
            },
        }
        for verb, command in {"": parser, **verbs}.items()
    }
