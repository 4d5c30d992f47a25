"""Compute a formula's variables on some rows, and record how to compute them on new rows."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from vcm import limits
from vcm.engine.numerics.arrays import Array, Indices, Mask
from vcm.errors import VCMError, listing
from vcm.formula.evaluation import evaluate
from vcm.formula.expressions import Expression, Scope
from vcm.formula.foreign import as_column
from vcm.formula.functions.values import holds_dates, is_factor, is_logical, missing_in, numbers
from vcm.tables.column_types import ColumnType
from vcm.tables.columns import relabelled
from vcm.tables.value_labels import without_code

Level = str | int | float
# A function that names some of the computed rows, given their positions, for a message.
RowNamer = Callable[[Indices], str]


@dataclass(frozen=True, eq=False)
class Computed:
    """A variable's values before they are encoded: a clean column, or a matrix.

    `undefined` marks the rows with a result such as log(-1), which is an error. `missing_rows`
    marks the rows with a missing value.
    """

    values: Any
    undefined: Mask
    is_logical: bool = False
    contrasts: Any = None
    warnings: Sequence[str] = ()

    @property
    def missing_rows(self) -> Mask:
        return np.asarray(missing_in(self.values)) & ~self.undefined

    def take(self, rows: Indices) -> "Computed":
        values = self.values.iloc[rows] if isinstance(self.values, pd.Series) else self.values[rows]
        return replace(self, values=values, undefined=self.undefined[rows])


def compute(
    label: str, expression: Expression, plain: bool, scope: Scope, states: list[dict[Any, Any]]
) -> Computed:
    """Evaluate a variable's expression on the columns in `scope`.

    `plain` says that the variable is just a column. `states` holds what transforms such as
    ``scale()`` learned in the fit. If it is empty, they learn from these rows and add to it.
    """
    if not scope.columns:
        raise VCMError(f"{label} uses no column of the data, so it cannot be a term.")
    first = next(iter(scope.columns.values()))
    if plain:
        return Computed(first, np.zeros(len(first), dtype=bool), is_logical(first))
    outcome = evaluate(expression, scope, states)
    try:
        values = as_column(outcome.value)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.shape[:1] != (len(first),) or values.ndim > 2 or values.size < len(first):
        raise VCMError(f"{label} does not give one value for each row.")
    undefined = np.asarray(missing_in(values)) & outcome.undefined
    return Computed(values, undefined, is_logical(values), outcome.contrasts, outcome.warnings)


@dataclass(frozen=True, eq=False)
class VariableRecipe:
    """How a variable of the formula was computed, so that new rows can follow.

    Attributes
    ----------
    plain : bool
        True if the variable is just a column, so that nothing needs evaluating.
    column_types : tuple of ColumnType
        The type of each of the expression's input columns.
    states : list of dict
        What each call in the expression learned from the fitted rows, such as a mean.
    kind : str
        The kind of the values, as in `kind_of`, except that a logical has the kind "number".
    is_logical : bool
        True for a logical, which is stored as 0 and 1 but is coded in terms like a factor.
    levels : tuple or None
        The levels of a factor.
    width : int
        The number of columns of a numeric variable, such as 3 for ``poly(x, 3)``.
    clock_zone : str or None
        The time zone in whose local time dates are taken, if they are a cyclic exposure.
    """

    label: str
    expression: Expression
    plain: bool
    column_types: tuple[ColumnType, ...]
    states: list[dict[Any, Any]]
    kind: str
    is_logical: bool
    levels: tuple[Level, ...] | None
    width: int
    clock_zone: str | None = None

    def compute(self, scope: Scope) -> Computed:
        return compute(self.label, self.expression, self.plain, scope, copy.deepcopy(self.states))

    def encode(self, computed: Computed, rows: RowNamer) -> Array | Indices:
        """Encode the values as an (n, width) array of numbers, or as n level codes for a factor.

        The values must have none missing. `rows` names the faulty rows in an error.
        """
        values = computed.values
        if computed.undefined.any():
            raise not_finite(self.label, rows(np.flatnonzero(computed.undefined)))
        if is_factor(values) != (self.levels is not None):
            change = "labels when the model was fitted, but now gives numbers"
            if self.levels is None:
                change = "numbers when the model was fitted, but now gives labels"
            raise VCMError(f"{self.label} gave {change}.")
        return (
            self._numbers(values, rows)
            if self.levels is None
            else self._codes(values, self.levels, rows)
        )

    def _numbers(self, values: Any, rows: RowNamer) -> Array:
        if self.clock_zone is not None:
            if not holds_dates(values):
                raise VCMError(f"{self.label} gave dates when the model was fitted, but not now.")
            values = values.dt.tz_localize(None)
        matrix = np.asarray(numbers(values)).reshape(len(values), -1)
        if matrix.shape[1] != self.width:
            raise VCMError(
                f"{self.label} had {self.width} columns when the model was fitted, but now has "
                f"{matrix.shape[1]}. Look for a level that is new, or use a plain factor."
            )
        invalid = np.flatnonzero(~np.isfinite(matrix).all(axis=1))
        if len(invalid):
            raise not_finite(self.label, rows(invalid))
        return matrix

    def _codes(self, factor: pd.Series, levels: tuple[Level, ...], rows: RowNamer) -> Indices:
        labels = _level_labels(factor)
        codes = relabelled(factor, labels, levels, ordered=False).cat.codes.to_numpy(dtype=np.intp)
        unseen = np.flatnonzero(codes < 0)
        if len(unseen):
            found = dict.fromkeys(labels[code] for code in factor.cat.codes.iloc[unseen])
            raise VCMError(
                f"{self.label} has the unknown level {listing(found)} in {rows(unseen)}. The "
                f"model's levels are {listing(levels, 8)}. Recode or drop those rows."
            )
        return np.asarray(codes)


@dataclass(frozen=True, eq=False)
class Evaluated:
    """A variable's recipe, its values on the fitted rows, and any contrasts that ``C()`` named.

    If the values are local times, `instants` holds the same times as days since 1970 in UTC.
    """

    recipe: VariableRecipe
    values: Array | Indices
    contrasts: Any
    instants: Array | None = None

    @property
    def is_categorical(self) -> bool:
        return self.recipe.levels is not None or self.recipe.is_logical


def not_finite(label: str, rows: str) -> VCMError:
    return VCMError(
        f"{label} is infinite or undefined in {rows}. Correct or drop those rows, or change "
        "the transformation."
    )


def levels_of(values: Any, label: str) -> tuple[Level, ...] | None:
    """Return the levels that occur in a factor, or None if the values are not a factor."""
    if not is_factor(values):
        return None
    present = _level_labels(values.cat.remove_unused_categories())
    remedy = "Merge levels, or pass the column as groups= if it identifies subjects."
    limits.require_within(len(present), limits.FACTOR_LEVELS, f"Levels of {label}", remedy)
    return tuple(map(without_code, present))


def _level_labels(factor: pd.Series) -> list[Level]:
    labels = factor.cat.categories.tolist()
    return [x if isinstance(x, str) or not float(x).is_integer() else int(x) for x in labels]
