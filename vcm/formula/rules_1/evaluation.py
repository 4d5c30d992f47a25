"""The value of an expression under the first rules."""

import ast
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from vcm.errors import VCMError
from vcm.formula.binding import LOGIC, column_prefix
from vcm.formula.expressions import Environment, Expression
from vcm.formula.rules_1.functions import CONSTANTS, FUNCTIONS, OPERATORS, STATEFUL
from vcm.formula.rules_1.translation import Use, forbidden_attribute, translate


def compile_expression(
    expression: Expression, columns: Mapping[str, Any], environment: Environment
) -> tuple[ast.Expression, int, dict[str, Any]]:
    """The tree, its number of states, and the values of its aliases."""
    values: dict[str, Any] = {}

    def alias(value: Any, prefix: str = "_value") -> str:
        values[f"{prefix}{len(values)}"] = value
        return f"{prefix}{len(values) - 1}"

    def resolve(use: Use) -> str:
        name, column = use.name, column_prefix(use, columns)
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
        if name in LOGIC:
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
