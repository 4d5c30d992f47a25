"""A formula, its data and the rows in use: the common start of every verb."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import pandas as pd

from vcm import limits
from vcm.design.model_terms import ModelTerms, resolve_formula
from vcm.design.rows import Rows, choose_rows, is_genotype
from vcm.design.variables import Evaluated, fit_variable
from vcm.engine.families import GAUSSIAN
from vcm.engine.families.family import Family
from vcm.engine.numerics.arrays import Mask
from vcm.engine.screening.column_source import Progress
from vcm.errors import VCMError, listing, require_choice, warn_once
from vcm.formula.parser import parse
from vcm.formula.terms import Term, Variable
from vcm.tables.columns import doubtful_labels
from vcm.tables.table import Table
from vcm.tables.wide.features import open_features


@dataclass(frozen=True, eq=False)
class ModelFrame:
    """A model's variables on the rows in use, as R's ``model.frame``; ``frame[variable]`` is one.

    Attributes
    ----------
    weights, groups : str or None
        The names of those columns: "" for an array, None if there are none.
    notes : list of str
        What the user has been warned of. Frames made from this one share the list.
    means : dict
        The values that have filled the gaps of imputed columns.
    """

    terms: ModelTerms
    family: Family
    table: Table
    rows: Rows
    weights: str | None
    groups: str | None
    notes: list[str]
    means: dict[str, float] = field(default_factory=dict, init=False)
    _evaluated: dict[Variable, Evaluated] = field(default_factory=dict, init=False)

    def note(self, message: str) -> None:
        warn_once(self.notes, message)

    def on_rows(self, kept: Mask) -> "ModelFrame":
        """The frame of some of the rows in use. Its variables know nothing of the others."""
        return replace(self, rows=self.rows.subset(kept))

    def with_terms(self, chosen: Sequence[list[Term]]) -> "ModelFrame":
        """The frame with only these terms in each ``vc()``."""
        return replace(self, terms=self.terms.with_terms(chosen, self.table))

    @property
    def index(self) -> pd.Index:
        return self.table.frame.index[self.rows.positions]

    def __getitem__(self, variable: Variable) -> Evaluated:
        if variable not in self._evaluated:
            self._evaluated[variable] = self._evaluate(variable)
        return self._evaluated[variable]

    def _evaluate(self, variable: Variable) -> Evaluated:
        expression = self.terms.expression(variable)
        evaluated = fit_variable(
            variable.label,
            expression,
            variable.name is not None and expression.columns == (variable.name,),
            {name: self._column(name, name in expression.labelled) for name in expression.columns},
            self.terms.environment,
            lambda rows: self.table.row_names(self.rows.positions[rows]),
            reusable=variable != self.terms.response,
        )
        if doubtful := doubtful_labels(evaluated.recipe.levels or ()):
            self.note(
                f"{variable.label} has the levels {listing(doubtful)}, which may be misspelt or "
                "mean missing. Each counts as a level of its own."
            )
        return evaluated

    @cached_property
    def _never_imputed(self) -> set[str]:
        fixed = self.terms.fixed_variables(self.table)
        return {name for variable in fixed for name in self.terms.expression(variable).columns}

    def _column(self, name: str, as_labels: bool) -> pd.Series:
        table, rows = self.table, self.rows
        column = table.column(name, as_labels)
        if len(rows.positions) < table.size:
            column = column.iloc[rows.positions]
        imputed = is_genotype(table, name) or (rows.impute and name not in self._never_imputed)
        if not imputed or as_labels or column.dtype.kind != "f":
            return column
        self.means[name] = float(column.mean()) if column.notna().any() else 0.0
        return column.fillna(self.means[name])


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
    """Read the data, resolve the formula against them, and choose the rows."""
    require_choice("missing", missing, ("drop", "raise", "impute"))
    if not isinstance(context, Mapping):
        raise VCMError("context must be a mapping from names to your functions and values.")
    parsed = parse(formula)
    table = Table(data, open_features(features, feature_names))
    table.require_distinct_features()
    names = [None if x is None else x if isinstance(x, str) else "" for x in (weights, groups)]
    terms, notes = resolve_formula(parsed, table, context, list(filter(None, names)))
    if not selecting:
        require_fittable(sum(len(part.inside) * part.options.df for part in terms.parts), 0)
    elif not any(len(part.inside) for part in terms.parts):
        raise VCMError(
            "There are no candidates to choose among. Put them inside vc(), as in "
            "y ~ vc(. | w); terms outside it always stay."
        )
    rows = choose_rows(terms, table, weights, groups, missing, selecting, progress)
    return ModelFrame(terms, GAUSSIAN, table, rows, names[0], names[1], notes)


def require_fittable(coefficients: int, cells: int) -> None:
    remedy = "Use vcm.select in place of vcm.fit to choose among the terms, or use fewer levels."
    limits.require_within(coefficients, limits.COEFFICIENTS, "Coefficients in the model", remedy)
    limits.require_within(cells, limits.DENSE_CELLS, "Cells in the table of covariates", remedy)
