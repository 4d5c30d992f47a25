"""Columns that a model leaves out, and that are constant over runs of neighbouring rows."""

import numpy as np

from vcm.design.model_frame import ModelFrame
from vcm.design.rows.groupings import level_codes
from vcm.engine.numerics.arrays import Indices
from vcm.errors import VCMError

_MOST_COLUMNS = 100
# A level may come back in this many runs, on average.
_MOST_RUNS = 1.2


def runs_in(frame: ModelFrame) -> dict[str, Indices]:
    """The codes of each one that could name subjects: labels or whole numbers, without gaps."""
    table = frame.table
    terms = frame.terms
    used = {name for one in terms.variables(table) for name in terms.expression(one).columns}
    found = {}
    for position in range(min(len(table.names), _MOST_COLUMNS)):
        name = table.name(position)
        if name in used:
            continue
        try:
            codes, levels = level_codes(table, [name], frame.rows.positions)
        except (VCMError, TypeError):  # a column that could not be a grouping
            continue
        runs = 1 + np.count_nonzero(np.diff(codes))
        is_label = levels.dtype.kind != "f" and codes.min() >= 0
        if is_label and 1 < len(levels) <= len(codes) / 2 and runs <= _MOST_RUNS * len(levels):
            found[name] = codes
    return found
