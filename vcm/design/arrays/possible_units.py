"""Find the columns that a model does not use, and that are constant over consecutive rows."""

import numpy as np
import pandas as pd

from vcm.design.model_frame import ModelFrame
from vcm.engine.numerics.arrays import Indices
from vcm.errors import VCMError
from vcm.tables.table import Table

_MOST_COLUMNS = 100
# A column qualifies only if its levels have at most this many runs each, on average.
_MOST_RUNS = 1.2


def runs_in(frame: ModelFrame) -> dict[str, Indices]:
    """Return the level codes of each unused column that could identify subjects, by its name.

    Such a column holds labels or whole numbers, has no missing values, and keeps the rows of each
    level mostly together.
    """
    table = frame.table
    terms = frame.terms
    used = {name for one in terms.variables(table) for name in terms.expression(one).columns}
    used.update(name for columns in terms.absorbed for name in columns)
    found = {}
    for position in range(min(len(table.names), _MOST_COLUMNS)):
        name = table.name(position)
        if name in used or table.has_geometry(name):
            continue
        if (codes := _codes(table, name, frame.rows.positions)) is not None:
            found[name] = codes
    return found


def _codes(table: Table, name: str, rows: Indices) -> Indices | None:
    try:
        values = table.raw(name).to_numpy()[rows]
        if values.dtype.kind == "f" and (values != np.rint(values)).any():
            return None
        codes, levels = pd.factorize(values)
    except (VCMError, TypeError):  # a column that could not be a grouping
        return None
    runs = 1 + np.count_nonzero(np.diff(codes))
    is_grouping = codes.min() >= 0 and 1 < len(levels) <= len(codes) / 2
    return codes if is_grouping and runs <= _MOST_RUNS * len(levels) else None
