"""Calls to code that is not ours: the user's functions, and pandas' methods."""

from collections.abc import Callable
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from vcm.engine.numerics.arrays import Mask
from vcm.formula.functions import BRIDGE_GAPS
from vcm.formula.functions.values import Vector, gaps_in, is_logical, numbers, sample_of
from vcm.tables.columns import clean
from vcm.tables.value_labels import codes_of

_COMPARE_OR_CONVERT = frozenset("isin eq ne lt le gt ge between clip map replace astype".split())


def call_foreign(
    function: Callable[..., Any],
    name: str,
    arguments: list[Any],
    options: dict[str, Any],
    is_own: bool,
) -> tuple[Any, list[str]]:
    """The result, and any warnings. A gap in an argument gives a gap, unless it is dealt with.

    pandas takes a gap as False in ``between`` and as "nan" in ``astype(str)``, so only methods
    that exist for gaps see them. The user's `is_own` function sees them if it can.
    """
    if not is_own and name.rpartition(".")[2] in _COMPARE_OR_CONVERT:
        arguments = _with_codes(arguments, options)
    columns = [x for x in (*arguments, *options.values()) if isinstance(x, pd.Series)]
    rows = len(columns[0]) if columns else 0
    gaps = np.zeros(rows, dtype=bool)
    for column in columns:
        gaps |= gaps_in(column) if len(column) == rows else False

    def call(kept: Mask | None) -> Any:
        given = [_handed_over(value, kept) for value in arguments]
        result = function(*given, **{key: _handed_over(x, kept) for key, x in options.items()})
        return _taken_back(result, rows if kept is None else int(kept.sum())) if columns else result

    if not gaps.any() or name.rpartition(".")[2] in BRIDGE_GAPS:
        return call(None), []
    if is_own:
        with suppress(Exception):  # then it cannot take gaps, and is tried without them
            result = call(None)
            if isinstance(result, pd.Series) and is_logical(result):  # which cannot say "missing"
                return result.mask(gaps), []
            filled = int(np.sum(gaps & ~np.asarray(gaps_in(result))))
            kept = f"gives a value in {filled:,} rows where its input is missing, so they are used."
            return result, [kept] if filled else []
    return _spread(call(~gaps), gaps) if not gaps.all() else pd.Series(np.full(rows, np.nan)), []


def _with_codes(arguments: list[Any], options: dict[str, Any]) -> list[Any]:
    """A labelled column gives its codes to a method that is handed numbers, as in ``k.eq(20)``."""
    receiver, *others = arguments
    given = next(iter([*others, *options.values()]), None)
    first = sample_of(list(given) if isinstance(given, dict) else given)
    is_numeric = first is float or first is int or isinstance(first, Real)
    return [numbers(receiver), *others] if is_numeric and codes_of(receiver) else arguments


def _handed_over(value: Any, kept: Mask | None) -> Any:
    """A copy, with logicals as 0 and 1 so that they add up."""
    if not isinstance(value, pd.Series):
        return list(value) if isinstance(value, Vector) else value
    if kept is not None and len(kept) == len(value):
        value = value[kept].reset_index(drop=True)
    return value.astype(float) if is_logical(value) else value.copy()


def _taken_back(result: Any, rows: int) -> Any:
    is_vector = isinstance(
        result, pd.Series | pd.Categorical | pd.Index | pd.DataFrame | list | tuple | np.ndarray
    )
    return as_column(result) if is_vector and np.ndim(result) and len(result) == rows else result


def as_column(value: Any) -> Any:
    """Anything with an entry for each row, as a clean column or a matrix of floats."""
    if not isinstance(value, pd.Series | pd.Categorical | pd.Index):
        listed = isinstance(value, list | tuple) and np.ndim(value) == 1
        value = np.asarray(value, dtype=object if listed else None)
    if value.ndim == 2 and value.shape[1] == 1:
        value = value[:, 0]
    if value.ndim != 1:
        return value.astype(np.float64)
    return clean(pd.Series(value).reset_index(drop=True), "its result", as_labels=True)


def _spread(result: Any, gaps: Mask) -> Any:
    """A result for the complete rows, on all of them."""
    if np.ndim(result) == 0 or len(result) != np.sum(~gaps):
        return result
    if isinstance(result, pd.Series):
        return result.set_axis(np.flatnonzero(~gaps)).reindex(range(len(gaps)))
    matrix = np.full((len(gaps), *result.shape[1:]), np.nan)
    matrix[~gaps] = result
    return matrix
