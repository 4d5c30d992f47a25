"""Apply a fitted model's recipe to new data, to get the arrays that prediction needs."""

import re
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from vcm import limits
from vcm.design.arrays.design import Design
from vcm.design.arrays.recipe import FeatureColumn, Recipe
from vcm.design.evaluation.variables import Computed, RowNamer, VariableRecipe
from vcm.design.rows.lag_order import order_of_new_rows, order_warning
from vcm.design.terms.knots import axis_values
from vcm.engine.model.regression import Axis, Inputs
from vcm.engine.numerics.arrays import Array, Indices, Mask
from vcm.engine.structures.absorbed.fixed_effects import fixed_effects_of
from vcm.errors import VCMError, listing, warn
from vcm.formula.expressions import Input, Scope
from vcm.tables.geometry import COORDINATES, crs_of
from vcm.tables.table import Table
from vcm.tables.turns import one_thread_at_a_time
from vcm.tables.wide.features import Features, open_features
from vcm.tables.wide.variants import is_flipped, warn_if_moved

# PROJ opens any grid or definition file that a coordinate reference system names. This pattern
# matches a system that could name one: any that is not written in the well-known text (WKT) format,
# and WKT with a FILE or EXTENSION node or a PROJ parameter.
_MAY_NAME_A_FILE = re.compile(
    r"\A(?![A-Z_]+\[)|FILE\s*[\[(]|EXTENSION\s*[\[(]|[a-z] *=", re.IGNORECASE
)


@one_thread_at_a_time()
def open_table(design: Design, new: Any, features: Any, feature_names: Any) -> Table | None:
    """Open new data as a `Table`, and load the columns of `features` that the model uses.

    Genotypes that count the other allele than in the fit are flipped. If `new` is None, which
    stands for the fitted rows, the result is None.
    """
    if new is None:
        if features is not None:
            raise VCMError(
                "features= was given without new data, from which the exposure is read. Pass the "
                "new rows too, or leave features= out to use the fitted rows."
            )
        return None
    recipes = [one.recipe for one in design.parts]
    columns = {name: column for recipe in recipes for name, column in recipe.features.items()}
    text = [
        name
        for recipe in recipes
        for variable in recipe.variables.values()
        for (name, _), fitted in zip(variable.expression.inputs, variable.column_types, strict=True)
        if fitted.kind == "text"
    ]
    text += [
        name
        for one in (*design.groupings, *design.absorbed)
        for name, kind in zip(one.columns, one.kinds, strict=True)
        if kind == "text"
    ]
    table = Table(new, open_features(features, feature_names), text, every_row=True)
    for recipe in recipes:
        _add_centroid_columns(recipe, table, design.environment.trusted)
    if (block := table.features) is not None:
        places = {name: locate(name, fitted, block) for name, fitted in columns.items()}
        table.fetch(places)
        variants = [
            (name, fitted.variant, found)
            for name, fitted in columns.items()
            if fitted.variant and (found := block.variant(places[name]))
        ]
        for name, *pair in variants:
            if is_flipped(name, *pair):
                table.replace(name, 2 - table.raw(name))
        warn_if_moved(variants)
    elif absent := [name for name in columns if name not in table]:
        raise VCMError(f"The model reads {absent[0]!r} from features. Pass features= too.")
    return table


def _add_centroid_columns(recipe: Recipe, table: Table, is_trusted: bool) -> None:
    """Make the centroids of the model's geometry columns available, in the fit's coordinates."""
    for name, crs in recipe.geometries.items():
        if table.has_geometry(name):
            is_converted = crs is not None and crs_of(table.raw(name)) not in (None, crs)
            if is_converted and not is_trusted and _MAY_NAME_A_FILE.search(str(crs)):
                raise VCMError(
                    f"The saved reference system of {name} refers to a file, which a saved model "
                    "may not open. Convert the new data to the fit's system first, with to_crs()."
                )
            table.offer_centroids(name, crs)
        elif name + COORDINATES[0] not in table:
            raise VCMError(
                f"The model takes its coordinates from a column of shapes named {name!r}, but the "
                "new data have no such column. Pass a GeoDataFrame that has it."
            )


@one_thread_at_a_time()
def read_places(design: Design, new: Any, axis: Axis) -> tuple[Array, pd.Index]:
    """Return the values of an axis's exposures in each row of new data, and the rows' labels.

    A missing value gives NaN. If the data have a column whose name is the exposure's expression,
    such as ``log(w)``, that column is used instead of evaluating the expression.
    """
    table = Table(new, None, every_row=True)
    _add_centroid_columns(design.recipe, table, design.environment.trusted)
    points = np.full((table.size, len(axis.exposures)), np.nan)
    for values, variable in zip(points.T, design.exposures_of(axis), strict=True):
        if not variable.plain and variable.label in table:
            given = table.raw(variable.label)
            values[:] = axis_values(given, variable.label, variable.kind, variable.clock_zone)
            continue
        columns = _input_columns(variable, table)
        rows = np.flatnonzero(np.all([one.notna() for one in columns.values()], axis=0))
        if len(rows):
            computed = _evaluate(design, variable, columns, table, rows)
            kept = np.flatnonzero(~computed.missing_rows)
            rows = rows[kept]
            names = partial(_row_names, table, rows)
            values[rows] = variable.encode(computed.take(kept), names)[:, 0]
    return points, table.frame.index


def _row_names(table: Table, rows: Indices, some: Indices) -> str:
    return table.row_names(rows[some])


def locate(name: str, fitted: FeatureColumn, features: Features) -> int:
    """Return the position of a fitted column among new features.

    The column is found by its name or its variant, or by its position if the features have no
    names.
    """
    if features.names is None:
        if features.shape[1] != fitted.count:
            raise VCMError(
                f"features has {features.shape[1]:,} columns, but had {fitted.count:,} in the "
                "fit. Pass the same columns, or name them with feature_names=."
            )
        return fitted.position
    position = features.position(name)
    if features.genotypes is not None and (position is None or fitted.variant is not None):
        position = features.genotypes.find(name, fitted.variant, position)
    if position is None:
        raise VCMError(f"The features have no column named {name!r}, which the model needs.")
    return position


@one_thread_at_a_time()
def read_inputs(
    design: Design, table: Table, for_survival: bool = False
) -> tuple[Inputs, Indices, Mask]:
    """Return the inputs and stratum codes of the complete rows, and a mask of those rows.

    A row is complete if every variable that is needed has a value. With `for_survival`, the inputs
    are for survival curves, which need the strata but not the follow-up time. Otherwise the strata
    are not read, and all their codes are zero.
    """
    recipe = design.recipe
    needed = recipe.in_terms.union(recipe.exposures)
    if for_survival:
        needed = needed.union(recipe.strata) - {design.time_key}
    spare = (*recipe.strata, design.time_key)
    variables = {
        key: one for key, one in recipe.variables.items() if key in needed or key not in spare
    }
    widest = max((encoding.width for encoding in recipe.encodings), default=0)
    width = max(widest, len(recipe.covariates), sum(one.width for one in variables.values()))
    require_predictable(table.size, width)
    complete = ~table.without_genotypes if recipe.features else np.ones(table.size, dtype=bool)
    columns = {key: _input_columns(variable, table) for key, variable in variables.items()}
    for key, variable in variables.items():
        for read, column in (
            () if variable.expression.behaviour.tolerates_missing else columns[key].items()
        ):
            if not recipe.filling.fills(variable.expression, read):
                complete &= column.notna().to_numpy()
    rows = np.flatnonzero(complete)
    computed = {
        key: _evaluate(design, variable, columns[key], table, rows)
        for key, variable in variables.items()
        if len(rows)
    }
    for one in computed.values():
        complete[rows[one.missing_rows]] = False
    for warning in dict.fromkeys(words for one in computed.values() for words in one.warnings):
        warn(warning)
    kept = np.flatnonzero(complete[rows])
    if len(kept) == 0:
        widths = len(recipe.covariates), len(recipe.exposures)
        return (
            Inputs(np.zeros((0, widths[0])), np.zeros((0, widths[1])), np.zeros(0)),
            kept,
            complete,
        )
    values = {
        key: recipe.variables[key].encode(
            one.take(kept), lambda some: table.row_names(rows[kept[some]])
        )
        for key, one in computed.items()
    }
    strata = np.zeros(len(kept), dtype=np.intp)
    if for_survival and recipe.strata:
        strata = _strata(recipe, values, lambda some: table.row_names(rows[kept[some]]))
    if for_survival and design.time_key is not None:
        values[design.time_key] = np.zeros((len(kept), 1))
    return recipe.inputs(values, len(kept)), strata, complete


def require_predictable(rows: int, columns: int) -> None:
    remedy = "Predict fewer rows at a time."
    limits.require_within(rows * columns, limits.DENSE_CELLS, "Cells for the new rows", remedy)


def _strata(recipe: Recipe, values: Mapping[str, Array | Indices], rows: RowNamer) -> Indices:
    known = pd.MultiIndex.from_arrays(recipe.strata_levels.T)
    given = np.column_stack([values[key] for key in recipe.strata]).astype(float)
    codes = np.asarray(known.get_indexer(pd.MultiIndex.from_arrays(given.T)), dtype=np.intp)
    if (codes < 0).any():
        labels = [recipe.variables[key].label for key in recipe.strata]
        raise VCMError(
            f"The fit has no baseline hazard for the stratum of {rows(np.flatnonzero(codes < 0))}: "
            f"it saw no such value of {listing(labels)}."
        )
    return codes


def _input_columns(variable: VariableRecipe, table: Table) -> dict[Input, pd.Series]:
    """Read the columns that a variable uses, converted to the types that they had in the fit."""
    pairs = zip(variable.expression.inputs, variable.column_types, strict=True)
    return {read: fitted.conform(table.raw(read[0]), read[0]) for read, fitted in pairs}


def _evaluate(
    design: Design,
    variable: VariableRecipe,
    columns: dict[Input, pd.Series],
    table: Table,
    rows: Indices,
) -> Computed:
    """Evaluate a variable on these rows. A ``lag()`` can read the table's other rows too."""
    expression = variable.expression
    filling = design.recipe.filling
    if not expression.behaviour.has_lag:
        own = {read: column.iloc[rows] for read, column in columns.items()}
        return filling.computed(expression, Scope(own, design.environment), variable.compute)
    lag_columns = design.rows.lag_columns
    order = order_of_new_rows(expression, lag_columns, table)
    warning = order_warning(expression, order, lag_columns.by, table.size)
    if warning and warning not in design.notes:
        warn(warning)
    scope = Scope(columns, design.environment, order=order)
    return filling.computed(expression, scope, variable.compute).take(rows)


@one_thread_at_a_time()
def subject_codes(design: Design, table: Table, rows: Mask) -> list[Indices]:
    """Return the rows' level codes for each random term, with -1 for a level that is new."""
    return [grouping.codes(table)[rows] for grouping in design.groupings]


@one_thread_at_a_time()
def absorbed_codes(design: Design, table: Table, complete: Mask) -> tuple[list[Indices], Mask]:
    """Return each row's level code in each absorbed grouping, and a mask of the predictable rows.

    A row can be predicted if it is `complete` and the fit determines the sum of its fixed effects.
    A warning names the rows that have a new level, or an undetermined combination of levels.
    """
    codes = []
    known = complete.copy()
    for grouping in design.absorbed:
        if absent := [name for name in grouping.columns if name not in table]:
            raise VCMError(
                f"The model has a fixed effect for each level of {grouping.label}, so new data "
                f"need the column {absent[0]!r}."
            )
        codes.append(grouping.codes(table))
        labels = grouping.labels(table)
        is_named = labels.to_frame(index=False).notna().all(axis=1).to_numpy()
        if (is_new := complete & is_named & (codes[-1] < 0)).any():
            warn(
                f"The fit has no effect for the {grouping.label} of "
                f"{table.row_names(np.flatnonzero(is_new))} ({listing(labels[is_new].unique())}): "
                "that level is new, or was left out. Those predictions are NaN."
            )
        known &= codes[-1] >= 0
    if len(codes) > 1 and known.any():
        rows = np.flatnonzero(known)
        is_linked = fixed_effects_of(design.regression).determine([own[rows] for own in codes])
        if not is_linked.all():
            warn(
                "No fitted rows link the fixed-effect levels that occur together in "
                f"{table.row_names(rows[~is_linked])}, even through other levels, so the sum of "
                "their effects cannot be estimated. Those predictions are NaN."
            )
        known[rows] = is_linked
    return codes, known
