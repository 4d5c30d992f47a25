"""The value of an expression under the first rules."""

import ast
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from vcm.errors import VCMError
from vcm.formula.expressions import Environment, Expression, Outcome, Scope
from vcm.formula.rules_1.functions import CONSTANTS, FUNCTIONS, OPERATORS, STATEFUL, AsFactor
from vcm.formula.rules_1.translation import Use, forbidden_attribute, translate
from vcm.tables.columns import clean

_LOGIC = ("and", "or", "not", "in")


def _column_prefix(use: Use, columns: Mapping[str, Any]) -> str | None:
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


def _compiled(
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
            return alias(environment.borrowed(name, expression.code))
        if use.called and name in FUNCTIONS:
            return alias(FUNCTIONS[name], "_stateful" if name in STATEFUL else "_value")
        if name in _LOGIC:
            return name
        if not use.called and (name in expression.constants or name in CONSTANTS):
            return alias((CONSTANTS | expression.constants)[name])
        raise VCMError(f"{expression.code} uses {name}, which a saved model may not run.")

    return *translate(expression.code, resolve), values


def attributes_refused(expression: Expression) -> list[str]:
    """Those that a saved copy of this expression may not use."""
    stand_ins = Environment(dict.fromkeys(expression.borrowed))
    tree, *_ = _compiled(expression, dict.fromkeys(expression.columns), stand_ins)
    return list(filter(None, [forbidden_attribute(tree)]))


def evaluate_by_rules_1(
    expression: Expression, scope: Scope, states: list[dict[Any, Any]]
) -> Outcome:
    columns = {name: column for (name, _), column in scope.columns.items()}
    tree, count, values = _compiled(expression, columns, scope.environment)
    states.extend({} for _ in range(count - len(states)))
    names = {"__builtins__": {}, "_states": states, **OPERATORS, **values}
    value = eval(compile(tree, "<formula>", "eval"), names)
    if not isinstance(value, AsFactor):
        return Outcome(value, undefined=True)
    labels = clean(
        pd.Series(np.squeeze(value.values, 1) if np.ndim(value.values) == 2 else value.values),
        expression.code,
        as_labels=True,
    )
    return Outcome(labels.astype("category"), undefined=True)
