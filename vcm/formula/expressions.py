"""Bind the names in an expression to columns, functions and constants, and evaluate it."""

import ast
import copy
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from vcm.errors import VCMError, suggestion
from vcm.formula.functions import CONSTANTS, FUNCTIONS, OPERATORS, STATEFUL
from vcm.formula.translation import Use, forbidden_attribute, translate
from vcm.tables.table import Table

# Raise this when a release corrects what an expression means, and keep the earlier meaning for
# the expressions that carry an earlier number.
RULES = 1
_ABSENT = object()
_LOGIC = ("and", "or", "not", "in")


@dataclass(frozen=True, eq=False)
class Expression:
    """An expression, and what each of its names meant when the model was fitted.

    Attributes
    ----------
    columns, labelled : tuple of str
        The columns it reads, and those among them that it takes as labels.
    constants : dict
        Plain values from the user's context, kept by value.
    borrowed : tuple of str
        Functions and other objects from the user's context, which are never saved.
    rules : int
        The version of the rules that give it its meaning. A saved model keeps its own.
    """

    code: str
    columns: tuple[str, ...]
    labelled: tuple[str, ...] = ()
    constants: dict[str, Any] = field(default_factory=dict)
    borrowed: tuple[str, ...] = ()
    rules: int = RULES


@dataclass(frozen=True, eq=False)
class Environment:
    """The borrowed objects at hand. Code from a file is not `trusted` beyond the allow-list."""

    objects: dict[str, Any] = field(default_factory=dict)
    trusted: bool = False

    def supplied(self, names: Sequence[str], context: Mapping[str, Any]) -> "Environment":
        """This environment, with whichever of `names` the context holds."""
        # A file may not choose what to reach inside the user's objects: it needs the whole name.
        objects = {name: context[name] for name in names if name in context}
        return Environment(self.objects | objects, self.trusted)


def bind(
    code: str, table: Table, context: Mapping[str, Any], objects: dict[str, Any]
) -> Expression:
    """Decide what each name means. Objects borrowed from `context` are added to `objects`."""
    columns: dict[str, None] = {}
    labelled: list[str] = []
    constants: dict[str, Any] = {}
    borrowed: dict[str, None] = {}

    def resolve(use: Use) -> str:
        name = use.name
        column = _column_prefix(use, table)
        value = _ABSENT if column else _from_context(use, context)
        if value is not _ABSENT and not use.called and table.adopt(name, value):
            column = name
        if column is not None:
            columns[column] = None
            if use.as_labels:
                labelled.append(column)
        elif value is not _ABSENT and _is_plain(value):
            constants[name] = copy.deepcopy(value)
        elif value is not _ABSENT:
            borrowed[name], objects[name] = None, value
        elif name in _LOGIC:
            return name
        elif use.called and name not in FUNCTIONS:
            raise VCMError(
                f"There is no function named {name!r}.{suggestion(name, FUNCTIONS)} "
                "Pass your own functions in context=."
            )
        elif not use.called and name not in CONSTANTS:
            raise table.no_such_column(name)
        return "_name"

    translate(code, resolve)
    return Expression(code, tuple(columns), tuple(labelled), constants, tuple(borrowed))


def _column_prefix(use: Use, columns: Table | Mapping[str, Any]) -> str | None:
    """The column in a name such as ``Sepal.Length`` or ``date.dt.year``."""
    if use.called and use.name in FUNCTIONS:
        return None
    if not use.called and use.name in columns:
        return use.name
    name = use.name
    while "." in name and not use.quoted:
        name, _, attribute = name.rpartition(".")
        if name in columns and hasattr(pd.Series, attribute):
            return name
    return None


def _from_context(use: Use, context: Mapping[str, Any]) -> Any:
    value = _look_up(use.name, {"np": np} if use.name.startswith("np.") else context)
    if not use.called:
        return _ABSENT if use.name in CONSTANTS and callable(value) else value
    # `from math import log` or `from numpy import log` does not ask for a different log.
    library = isinstance(value, np.ufunc) or str(getattr(value, "__module__", "")).startswith(
        ("math", "numpy", "builtins", "formulaic", "patsy")
    )
    return value if callable(value) and not (library and use.name in FUNCTIONS) else _ABSENT


def _look_up(name: str, context: Mapping[str, Any]) -> Any:
    if name in context:
        return context[name]
    root, *attributes = name.split(".")
    value = context.get(root, _ABSENT)
    for attribute in attributes:
        value = getattr(value, attribute, _ABSENT)
    return value


def _is_plain(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_is_plain, value))
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.kind in "biufU"
    return value is None or isinstance(value, bool | int | float | str)


def compile_expression(
    expression: Expression, columns: Mapping[str, Any], environment: Environment
) -> tuple[ast.Expression, int, dict[str, Any]]:
    """The tree, its number of states, and the values of its aliases."""
    values: dict[str, Any] = {}

    def alias(value: Any, prefix: str = "_value") -> str:
        values[f"{prefix}{len(values)}"] = value
        return f"{prefix}{len(values) - 1}"

    def resolve(use: Use) -> str:
        name, column = use.name, _column_prefix(use, columns)
        if column is not None:
            return alias(columns[column]) + name[len(column) :]
        if name in expression.borrowed:
            if name not in environment.objects:
                raise VCMError(
                    f"{expression.code} uses your own {name}, which is not saved with a model. "
                    f"Pass it again: vcm.load(path, context={{{name!r}: {name}}})."
                )
            return alias(environment.objects[name])
        if use.called and name in FUNCTIONS:
            return alias(FUNCTIONS[name], "_stateful" if name in STATEFUL else "_value")
        if name in _LOGIC:
            return name
        if not use.called and (name in expression.constants or name in CONSTANTS):
            return alias((CONSTANTS | expression.constants)[name])
        raise VCMError(f"{expression.code} uses {name}, which a saved model may not run.")

    return *translate(expression.code, resolve), values


def unsafe_reason(expression: Expression) -> str | None:
    """Why a saved copy of this expression would be refused, if it would."""
    stand_ins = Environment(dict.fromkeys(expression.borrowed))
    tree, *_ = compile_expression(expression, dict.fromkeys(expression.columns), stand_ins)
    attribute = forbidden_attribute(tree)
    return attribute and f"{expression.code} uses .{attribute}, which a saved model may not run"


def evaluate(
    expression: Expression,
    columns: Mapping[str, pd.Series],
    states: list[dict[Any, Any]],
    environment: Environment,
) -> Any:
    """The expression's value. An empty `states` is filled with what its transforms learn."""
    if not environment.trusted and (reason := unsafe_reason(expression)):
        raise VCMError(f"{reason}. Refit with a column, or with a function of your own.")
    tree, count, values = compile_expression(expression, columns, environment)
    states.extend({} for _ in range(count - len(states)))
    scope = {"__builtins__": {}, "_states": states, **OPERATORS, **values}
    try:
        # Invalid values are reported afterwards, with their rows.
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            return eval(compile(tree, "<formula>", "eval"), scope)
    except Exception as error:  # the user's own functions may raise anything
        text = [name for name, column in columns.items() if column.dtype == "category"]
        hint = f" The column {text[0]!r} is categorical." if text else ""
        raise VCMError(f"Cannot evaluate {expression.code}: {error}.{hint}") from error
