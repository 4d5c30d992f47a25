"""The public signatures and the command's flags, as plain data."""

import importlib.util
import inspect

import vcm
from vcm.cli import _parser


def _parameters(function):
    return [
        [one.name, one.kind.name, "" if one.default is one.empty else repr(one.default)]
        for one in inspect.signature(function).parameters.values()
    ]


def _estimators():
    """Their own methods, without those that scikit-learn gives them. 0.1.0 has none."""
    if importlib.util.find_spec("vcm.sklearn") is None:
        return {}
    found, module = {}, importlib.import_module("vcm.sklearn")
    for owner in (getattr(module, name) for name in module.__all__):
        found[f"sklearn.{owner.__name__}"] = _parameters(owner)
        for name, member in inspect.getmembers(owner, inspect.isfunction):
            if not name.startswith("_") and member.__module__ == module.__name__:
                found[f"sklearn.{owner.__name__}.{name}"] = _parameters(member)
    return found


def signatures():
    """Each public name's parameters; None for an attribute."""
    fit = vcm.fit("MV ~ RM", vcm.datasets.boston())
    functions = [name for name in vcm.__all__ if inspect.isfunction(getattr(vcm, name))]
    found = {name: _parameters(getattr(vcm, name)) for name in [*functions, "Control"]}
    found |= {name: None for name in vcm.__all__ if name not in found}
    for name in vcm.datasets.__all__:
        found[f"datasets.{name}"] = _parameters(getattr(vcm.datasets, name))
    classes = [member for name in vcm.__all__ if inspect.isclass(member := getattr(vcm, name))]
    for owner in (one for one in classes if not issubclass(one, Exception)):
        for name, member in inspect.getmembers(owner):
            if not name.startswith("_"):
                parameters = _parameters(member) if callable(member) else None
                found[f"{owner.__name__}.{name}"] = parameters
    found |= _estimators()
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
