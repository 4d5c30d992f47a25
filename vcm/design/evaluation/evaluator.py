"""Evaluate a model's variables on chosen rows of its table."""

import copy
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from vcm.design.evaluation.clock_reading import clock_warnings, input_columns
from vcm.design.evaluation.filling import Filling
from vcm.design.evaluation.row_by_row import require_row_by_row
from vcm.design.evaluation.variables import (
    Computed,
    Evaluated,
    VariableRecipe,
    compute,
    levels_of,
    not_finite,
)
from vcm.design.terms.model_terms import ModelTerms
from vcm.engine.numerics.arrays import Indices, Mask
from vcm.formula.expressions import Expression, Input, Scope
from vcm.formula.functions.row_order import RowOrder
from vcm.formula.terms import Variable
from vcm.tables.column_types import ColumnType
from vcm.tables.columns import kind_of
from vcm.tables.dates import to_days
from vcm.tables.table import Table


class Evaluator:
    """Evaluates variables, learning their transforms and imputations from the rows at `positions`.

    Parameters
    ----------
    order : RowOrder
        The panel unit and the time of every row of the table, which ``lag()`` follows.
    impute : bool
        True to impute missing values in the numeric columns that are used only inside ``vc()``.
    """

    def __init__(
        self,
        terms: ModelTerms,
        table: Table,
        positions: Indices,
        order: RowOrder,
        impute: bool,
    ) -> None:
        self._terms = terms
        self._table = table
        self._positions = positions
        self._order = order
        self._impute = impute
        self.filling = Filling()

    @cached_property
    def _never_imputed(self) -> set[str]:
        fixed = self._terms.fixed_variables(self._table)
        expressions = map(self._terms.expression, fixed)
        return {
            name for one in expressions if not one.behaviour.sees_missing for name in one.columns
        }

    def fills(self, expression: Expression, read: Input) -> bool:
        """Say whether an input's missing values are imputed, so that they drop no rows."""
        name, as_labels = read
        imputed = self._table.is_genotype(name) or (
            self._impute and name not in self._never_imputed
        )
        if not imputed or as_labels or expression.behaviour.sees_missing:
            return False
        return self._table.column(name).dtype.kind in "fb"

    def missing_rows(self, variable: Variable) -> tuple[Mask, Sequence[str]]:
        """Mark the table's rows in which the variable is missing, and return any warnings."""
        is_missing = np.zeros(self._table.size, dtype=bool)
        computed = self._computed(variable, [])[0]
        is_missing[self._positions] = computed.missing_rows
        return is_missing, computed.warnings if is_missing.any() else ()

    def evaluate(
        self, variable: Variable, rows: Indices | None = None, like: VariableRecipe | None = None
    ) -> tuple[Evaluated, Sequence[str]] | None:
        """Evaluate a variable on `rows`, and return it with any warnings.

        `rows` must be among the evaluator's own, and is all of them by default. Returns None if the
        variable is missing in any of those rows. Transforms such as ``scale()`` take what they
        learned in the recipe `like`, if that is given.
        """
        expression = self._terms.expression(variable)
        table = self._table
        rows = self._positions if rows is None else rows
        self._require_finite_inputs(variable, rows)
        states = [] if like is None else copy.deepcopy(like.states)
        computed, scope = self._computed(variable, states)
        if len(rows) < len(self._positions):
            computed = computed.take(np.searchsorted(self._positions, rows))
        if computed.missing_rows.any():
            return None
        values = computed.values
        plain = _is_plain(variable, expression)
        on_clock = self._reads_clock(variable)
        types = [
            ColumnType.of(column, table.raw(read[0]), table.offsets(*read) if on_clock else None)
            for read, column in input_columns(expression, table, on_clock).items()
        ]
        kind = kind_of(values) if values.ndim == 1 else "number"
        zone = (
            kind[5:]
            if kind.startswith("date ") and variable in self._terms.cyclic_exposures
            else None
        )
        recipe = VariableRecipe(
            variable.label,
            expression,
            plain,
            tuple(types),
            states,
            kind="number" if kind == "logical" else "date" if zone else kind,
            is_logical=types[0].kind == "logical" if plain else computed.is_logical,
            levels=levels_of(values, variable.label),
            width=1 if values.ndim == 1 else values.shape[1],
            clock_zone=zone,
        )
        if expression.behaviour.is_foreign and variable not in self._terms.outcomes.values():
            require_row_by_row(recipe, scope, self.filling)
        encoded = recipe.encode(computed, lambda some: table.row_names(rows[some]))
        # Local time repeats an hour when daylight saving ends, so UTC is kept for ordering the
        # rows.
        instants = None
        if zone is not None:
            instants = to_days(values)
        elif plain and types[0].offsets is not None:
            instants = to_days(table.column(*expression.inputs[0]))[rows]
        warnings = [*computed.warnings, *clock_warnings(expression, table, on_clock)]
        return Evaluated(recipe, encoded, computed.contrasts, instants), warnings

    def _reads_clock(self, variable: Variable) -> bool:
        behaviour = self._terms.expression(variable).behaviour
        return behaviour.reads_clock or (
            variable in self._terms.cyclic_exposures and not behaviour.is_foreign
        )

    def _computed(self, variable: Variable, states: list[dict[Any, Any]]) -> tuple[Computed, Scope]:
        expression = self._terms.expression(variable)
        table = self._table
        positions = self._positions
        whole = input_columns(expression, table, self._reads_clock(variable))
        own = (
            whole
            if len(positions) == table.size
            else {r: x.iloc[positions] for r, x in whole.items()}
        )
        for read, column in own.items():
            if self.fills(expression, read):
                self.filling.learn(read[0], column, table.is_genotype(read[0]))
        scope = Scope(own, self._terms.environment)
        if expression.behaviour.has_lag:  # a lag may read rows that the model does not use
            fitted = np.isin(np.arange(table.size), positions)
            scope = Scope(whole, self._terms.environment, fitted, self._order)
        run = partial(
            compute, variable.label, expression, _is_plain(variable, expression), states=states
        )
        computed = self.filling.computed(expression, scope, run)
        return computed.take(positions) if expression.behaviour.has_lag else computed, scope

    def _require_finite_inputs(self, variable: Variable, rows: Indices) -> None:
        """Refuse infinite inputs, which a comparison or a clipping function would hide."""
        expression = self._terms.expression(variable)
        for name, as_labels in (
            ()
            if _is_plain(variable, expression) or expression.behaviour.sees_missing
            else expression.inputs
        ):
            column = self._table.column(name, as_labels)
            if column.dtype.kind == "f" and len(
                infinite := rows[np.isinf(column.to_numpy()[rows])]
            ):
                raise not_finite(f"{name} in {variable.label}", self._table.row_names(infinite))


def _is_plain(variable: Variable, expression: Expression) -> bool:
    return variable.name is not None and expression.columns == (variable.name,)
