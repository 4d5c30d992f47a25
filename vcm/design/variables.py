"""Evaluate the variables of a formula on some rows, and remember how, for new rows."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vcm import limits
from vcm.engine.numerics.arrays import Array, Indices
from vcm.errors import VCMError, listing
from vcm.formula.expressions import Environment, Expression
from vcm.formula.rules_1.evaluation import evaluate
from vcm.formula.rules_1.functions import AsFactor
from vcm.tables.columns import clean, is_real, kind_of
from vcm.tables.dates import to_days

Level = str | int | float
# Words the positions of some of the evaluated rows for a message.
RowNamer = Callable[[Indices], str]


@dataclass(frozen=True, eq=False)
class VariableRecipe:
    """How a variable of the formula was computed, so that new rows can follow.

    Attributes
    ----------
    plain : bool
        Whether it is just a column, so that nothing needs evaluating.
    column_kinds : tuple of str
        The kind of each column that it reads.
    states : list of dict
        What each stateful call in it learned.
    kind : str
        The kind of its values; see `vcm.tables.columns.kind_of`.
    levels : tuple or None
        The levels of a categorical variable.
    width : int
        The columns of a numeric variable, such as 3 for ``poly(x, 3)``.
    """

    label: str
    expression: Expression
    plain: bool
    column_kinds: tuple[str, ...]
    states: list[dict[Any, Any]]
    kind: str
    levels: tuple[Level, ...] | None
    width: int

    def values(
        self, columns: Mapping[str, pd.Series], environment: Environment, rows: RowNamer
    ) -> Array | Indices:
        """The (n, width) numbers, or the (n,) level codes, for complete new rows."""
        states = copy.deepcopy(self.states)
        result = _evaluated(self.label, self.expression, self.plain, columns, states, environment)
        return self._encode(result.values, rows)

    def _encode(self, values: Any, rows: RowNamer) -> Array | Indices:
        if self.levels is None:
            numbers = _numbers(values, self.label)
            invalid = np.flatnonzero(~np.isfinite(numbers).all(axis=1))
            if len(invalid):
                raise not_finite(self.label, rows(invalid))
            return numbers
        labels, place = _level_labels(values), {level: at for at, level in enumerate(self.levels)}
        codes = np.array([*(place.get(label, -1) for label in labels), -1])[values.cat.codes]
        unseen = np.flatnonzero(codes < 0)
        if len(unseen):
            found = dict.fromkeys(
                [*labels, "missing"][code] for code in values.cat.codes.iloc[unseen]
            )
            raise VCMError(
                f"{self.label} has the unknown level {listing(found)} in {rows(unseen)}. The "
                f"model's levels are {listing(self.levels, 8)}. Recode or drop those rows."
            )
        return codes.astype(np.intp)


@dataclass(frozen=True, eq=False)
class Evaluated:
    """A variable's recipe, its values on the fitted rows, and any contrasts that ``C()`` named."""

    recipe: VariableRecipe
    values: Array | Indices
    contrasts: Any


def not_finite(label: str, rows: str) -> VCMError:
    return VCMError(
        f"{label} is infinite or undefined in {rows}. Correct or drop those rows, or change "
        "the transformation."
    )


def fit_variable(
    label: str,
    expression: Expression,
    plain: bool,
    columns: Mapping[str, pd.Series],
    environment: Environment,
    rows: RowNamer,
    reusable: bool,
) -> Evaluated:
    """Evaluate a variable for the first time. If `reusable`, it must also work on new rows."""
    for name, column in columns.items():  # before a transform such as scale() spreads the damage
        if not plain and column.dtype.kind == "f" and np.isinf(column).any():
            raise not_finite(f"{name} in {label}", rows(np.flatnonzero(np.isinf(column))))
    states: list[dict[Any, Any]] = []
    result = _evaluated(label, expression, plain, columns, states, environment)
    kind = kind_of(result.values) if isinstance(result.values, pd.Series) else "number"
    levels = _levels(result, label) if kind in ("text", "numbered") else None
    width = result.values.shape[1] if result.values.ndim == 2 else 1
    kinds = tuple(kind_of(columns[name]) for name in expression.columns)
    variable = VariableRecipe(label, expression, plain, kinds, states, kind, levels, width)
    values = variable._encode(result.values, rows)
    if reusable and not plain:
        _require_row_by_row(variable, values, columns, environment)
    return Evaluated(variable, values, result.contrasts)


def _evaluated(
    label: str,
    expression: Expression,
    plain: bool,
    columns: Mapping[str, pd.Series],
    states: list[dict[Any, Any]],
    environment: Environment,
) -> AsFactor:
    """The value as a clean Series or a matrix, with the contrasts and levels that it asked for."""
    if plain:
        return AsFactor(columns[expression.columns[0]])
    if not columns:
        raise VCMError(f"{label} uses no column of the data, so it cannot be a term.")
    count = len(next(iter(columns.values())))
    copies = {name: column.reset_index(drop=True).copy() for name, column in columns.items()}
    result = evaluate(expression, copies, states, environment)
    marked = isinstance(result, AsFactor)
    values, contrasts, levels = (
        (result.values, result.contrasts, result.levels) if marked else (result, None, None)
    )
    if not isinstance(values, pd.Series | pd.Categorical | pd.Index):
        values = np.asarray(values, dtype=object if isinstance(values, list | tuple) else None)
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    is_matrix = values.ndim == 2 and not marked and is_real(values.dtype) and values.size
    if values.shape[:1] != (count,) or not (values.ndim == 1 or is_matrix):
        raise VCMError(f"{label} does not give one value for each row.")
    if values.ndim == 1:
        values = clean(pd.Series(values), label, as_labels=True)
        if marked and values.dtype != "category":
            values = clean(values.astype("category"), label)
    return AsFactor(values, contrasts, levels)


def _numbers(values: Any, label: str) -> Array:
    if values.dtype == "category":
        raise VCMError(f"{label} gave numbers when the model was fitted, but now gives labels.")
    numbers = to_days(values) if values.dtype.kind in "Mm" else np.asarray(values, dtype=float)
    return numbers.reshape(len(numbers), -1)


def _level(label: Any) -> Level:
    if isinstance(label, str):
        return str(label)
    return int(label) if float(label).is_integer() else float(label)


def _level_labels(values: pd.Series) -> list[Level]:
    return [_level(label) for label in values.cat.categories]


def _levels(result: AsFactor, label: str) -> tuple[Level, ...]:
    present = _level_labels(result.values.cat.remove_unused_categories())
    limits.require_within(
        len(present),
        limits.FACTOR_LEVELS,
        f"Levels of {label}",
        "Merge levels, or pass the column as groups= if it identifies subjects.",
    )
    if result.levels is None:
        return tuple(present)
    seen = set(present)
    try:
        return tuple(x for x in dict.fromkeys(map(_level, result.levels)) if x in seen)
    except (TypeError, ValueError) as error:
        raise VCMError(f"The levels of {label} must be a list of labels.") from error


def _require_row_by_row(
    variable: VariableRecipe,
    values: Array | Indices,
    columns: Mapping[str, pd.Series],
    environment: Environment,
) -> None:
    """Evaluate a few rows on their own: a term that then differs would predict wrongly."""
    first = values.reshape(len(values), -1)[:, 0]
    spread = np.ptp(values, axis=0)
    for row in {int(first.argmin()), int(first.argmax()), len(values) // 2, len(values) - 1}:
        try:
            alone = {name: column.iloc[[row]] for name, column in columns.items()}
            again = variable.values(alone, environment, str)
            same = again[0].shape == values[row].shape and np.allclose(
                again[0], values[row], rtol=1e-12, atol=1e-9 * spread.max()
            )
        except VCMError:
            same = False
        if not same:
            raise VCMError(
                f"{variable.label} depends on other rows than its own, so predictions for new "
                "rows would be wrong. Use center(), scale(), mean() or sd(), which remember the "
                "fitted rows, or compute it as a column first."
            )
