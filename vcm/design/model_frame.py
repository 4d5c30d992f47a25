"""A formula, its data and the rows in use: the common start of fitting and selection."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from vcm import limits
from vcm.design.model_terms import ModelTerms, resolve_formula
from vcm.design.rows import Rows, choose_rows, is_genotype
from vcm.design.variables import Evaluated, fit_variable
from vcm.engine.numerics.arrays import Indices
from vcm.engine.screening.column_source import Progress
from vcm.errors import VCMError, listing, require_choice, warn_once
from vcm.formula.parser import parse
from vcm.formula.terms import Variable
from vcm.tables.columns import doubtful_labels
from vcm.tables.table import Table
from vcm.tables.wide.features import open_features


@dataclass(frozen=True, eq=False)
class ModelFrame:
    """`weights` and `groups` name their columns: "" for an array, None if there are none."""

    plan: ModelTerms
    table: Table
    rows: Rows
    weights: str | None
    groups: str | None
    notes: list[str] = field(default_factory=list)

    def note(self, message: str) -> None:
        warn_once(self.notes, message)

    def split(self, generator: np.random.Generator) -> tuple["ModelFrame", "ModelFrame"]:
        first, second = self.rows.halves(generator)
        return replace(self, rows=first), replace(self, rows=second)

    @property
    def index(self) -> pd.Index:
        return self.table.frame.index[self.rows.positions]


def model_frame(
    formula: str,
    data: Any,
    *,
    weights: Any,
    groups: Any,
    missing: str,
    context: Mapping[str, Any],
    features: Any,
    feature_names: Any,
    selecting: bool,
    progress: Progress,
) -> ModelFrame:
    require_choice("missing", missing, ("drop", "raise", "impute"))
    if not isinstance(context, Mapping):
        raise VCMError("context must be a mapping from names to your functions and values.")
    parsed = parse(formula)
    table = Table(data, open_features(features, feature_names))
    table.require_distinct_features()
    names = [None if x is None else x if isinstance(x, str) else "" for x in (weights, groups)]
    plan, notes = resolve_formula(parsed, table, context, list(filter(None, names)))
    if not selecting:
        require_fittable(sum(len(part.terms) * part.options.df for part in plan.parts), 0)
    elif not any(len(part.terms) for part in plan.parts):
        raise VCMError(
            "There are no candidates to choose among. Put them inside vc(), as in "
            "y ~ vc(. | w); terms outside it always stay."
        )
    rows = choose_rows(plan, table, weights, groups, missing, selecting, progress)
    return ModelFrame(plan, table, rows, names[0], names[1], notes)


def require_fittable(coefficients: int, cells: int) -> None:
    remedy = "Use vcm.select in place of vcm.fit to choose among the terms, or use fewer levels."
    limits.require_within(coefficients, limits.COEFFICIENTS, "Coefficients in the model", remedy)
    limits.require_within(cells, limits.DENSE_CELLS, "Cells in the table of covariates", remedy)


class Evaluator(dict[Variable, Evaluated]):
    """Evaluates each variable on a frame's rows when it is first asked for.

    `means` collects the values that fill the gaps of imputed columns.
    """

    def __init__(self, frame: ModelFrame) -> None:
        super().__init__()
        self._frame = frame
        self.means: dict[str, float] = {}
        plan = frame.plan
        fixed = plan.fixed_variables(frame.table)
        self._never_imputed = {name for f in fixed for name in plan.expression(f).columns}

    def __missing__(self, variable: Variable) -> Evaluated:
        plan = self._frame.plan
        expression = plan.expression(variable)
        self[variable] = fit_variable(
            variable.label,
            expression,
            variable.name is not None and expression.columns == (variable.name,),
            {name: self._column(name, name in expression.labelled) for name in expression.columns},
            plan.environment,
            self._row_names,
            reusable=variable != plan.response,
        )
        if doubtful := doubtful_labels(self[variable].recipe.levels or ()):
            self._frame.note(
                f"{variable.label} has the levels {listing(doubtful)}, which may be misspelt or "
                "mean missing. Each counts as a level of its own."
            )
        return self[variable]

    def _row_names(self, rows: Indices) -> str:
        return self._frame.table.row_names(self._frame.rows.positions[rows])

    def _column(self, name: str, as_labels: bool) -> pd.Series:
        table, rows = self._frame.table, self._frame.rows
        column = table.column(name, as_labels)
        if len(rows.positions) < table.size:
            column = column.iloc[rows.positions]
        imputed = is_genotype(table, name) or (rows.impute and name not in self._never_imputed)
        if not imputed or as_labels or column.dtype.kind != "f":
            return column
        self.means[name] = float(column.mean()) if column.notna().any() else 0.0
        return column.fillna(self.means[name])
