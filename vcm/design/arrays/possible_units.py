"""Find the columns of a table that could identify units which the model does not name."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vcm.design.arrays.design import Design
from vcm.design.model_frame import ModelFrame
from vcm.design.rows.groupings import level_codes
from vcm.engine.numerics.arrays import Array, Indices
from vcm.errors import VCMError
from vcm.tables.table import Table

_MOST_COLUMNS = 100
_PEEKED = 20


@dataclass(frozen=True, eq=False)
class Column:
    """A column of labels, whole numbers or dates, whose values repeat.

    `codes` gives each row's level. `ranks` orders the levels by value, or is None for labels.
    `is_fitted` says that the model has the column as a factor, with an effect for each level.
    """

    name: str
    codes: Indices
    ranks: Array | None
    is_fitted: bool

    @property
    def levels(self) -> int:
        return int(self.codes.max()) + 1


def possible_units(frame: ModelFrame, design: Design, rows: Indices) -> Iterator[Column]:
    """Yield the columns that could identify units, with their values in some of the fitted `rows`.

    A column is skipped if it has a missing value there, or if the model uses it in any way other
    than as a factor. The named levels of the table's index count as columns.
    """
    table = frame.table
    variables = design.recipe.variables.values()
    factors = {
        one.expression.columns[0]
        for one in variables
        if one.levels is not None and len(one.expression.columns) == 1
    }
    terms = frame.terms
    used = {name for one in terms.variables(table) for name in terms.expression(one).columns}
    used.update(name for one in (*design.absorbed, *design.groupings) for name in one.columns)
    used.update([design.rows.weights or ""])
    positions = frame.rows.positions[rows]
    for name in _likeliest_names(table):
        if name in used - factors:
            continue
        if (found := _levels(table.raw(name), positions)) is not None:
            yield Column(name, *found, name in factors)


def codes_as_groups(frame: ModelFrame, name: str) -> Indices | None:
    """Return the codes that ``groups=`` would give a column, or None if it could not use them."""
    try:
        codes = level_codes(frame.table, [name], frame.rows.positions)[0]
    except VCMError:
        return None
    return codes if codes.min() >= 0 else None


def _likeliest_names(table: Table) -> list[str]:
    """List a limited number of columns: labels, then integers, then the rest.

    A wide table usually has its identifiers at one end, so each kind is taken from both ends.
    """
    kinds = table.dtype_kinds
    places = np.arange(len(kinds))
    order = np.lexsort(
        (np.minimum(places, places[::-1]), kinds == "f", np.isin(kinds, list("biuf")))
    )
    names = [str(name) for name in table.frame.index.names if name is not None]
    names += [table.name(at) for at in np.sort(order[:_MOST_COLUMNS])]
    return list(dict.fromkeys(names))


def _levels(column: pd.Series, positions: Indices) -> tuple[Indices, Array | None] | None:
    kind = column.dtype.kind
    if kind == "b" or column.dtype.name == "geometry":
        return None
    try:
        # The first few values are enough to rule out most columns of measurements.
        for some in (positions[:_PEEKED], positions) if kind == "f" else ():
            if not _are_whole(np.asarray(column.array[some], dtype=float)):
                return None
        codes, levels = column.array.take(positions).factorize()
    except (TypeError, ValueError):  # the cells are not numbers or labels
        return None
    if codes.min() < 0 or not 1 < len(levels) < len(codes):
        return None
    return codes, np.argsort(levels.argsort()).astype(float) if kind in "iufMm" else None


def _are_whole(values: Array) -> bool:
    return bool((np.isfinite(values) & (values == np.rint(values))).all())
