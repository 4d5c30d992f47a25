"""Decide what each name in an expression stands for: a column, a value or a function."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from vcm.errors import VCMError, suggestion
from vcm.formula.expressions import Expression
from vcm.formula.rules_1.functions import CONSTANTS, FUNCTIONS
from vcm.formula.rules_1.translation import Use, translate
from vcm.tables.table import Table

_ABSENT = object()
LOGIC = ("and", "or", "not", "in")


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
        column = column_prefix(use, table)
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
        elif name in LOGIC:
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


def column_prefix(use: Use, columns: Table | Mapping[str, Any]) -> str | None:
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
