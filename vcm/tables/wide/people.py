"""Match the people of a .fam file to the rows of a table."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from vcm.engine.numerics.arrays import Indices
from vcm.errors import VCMError, listing
from vcm.tables.cells import cell_text
from vcm.tables.columns import require_exact_ids

ID_COLUMNS = ("IID", "#IID", "iid", "FID", "#FID", "fid")


def match_people(people: pd.DataFrame, columns: Mapping[str, pd.Series]) -> Indices | None:
    """Each row's place in the .fam file, or -1; None if the table has no IID to match by.

    `columns` are those of the table that could hold ids.
    """
    keys = {
        name.lstrip("#").upper(): _as_ids(columns[name], name)
        for name in ID_COLUMNS
        if name in columns
    }
    if "IID" not in keys:
        _require_same_order(people["IID"], columns)
        return None
    by = ["IID"] if people["IID"].is_unique else ["FID", "IID"]
    known = pd.MultiIndex.from_frame(people[by])
    if not known.is_unique or not keys.keys() >= set(by):
        if people["IID"].tolist() == keys["IID"].tolist():
            return np.arange(len(people))
        raise VCMError(
            "The .fam file repeats an IID. Give data a column FID that tells them apart."
        )
    rows = np.asarray(known.get_indexer(pd.MultiIndex.from_arrays([keys[key] for key in by])))
    if len(rows) and (rows < 0).all():
        raise VCMError(
            f"No IID in data, such as {keys['IID'].iloc[0]!r}, is in the .fam file, which has "
            f"{listing(people['IID'][:2].tolist())}. Correct the ids, or drop that column to "
            "match rows by position."
        )
    return rows


def _as_ids(column: pd.Series, name: str) -> pd.Series:
    require_exact_ids(column, name)
    cells = column.astype(object).reset_index(drop=True)
    return cells.map(
        lambda x: f"{x:.0f}" if isinstance(x, float) and x.is_integer() else cell_text(x),
        na_action="ignore",
    )


def _require_same_order(ids: pd.Series, columns: Mapping[str, pd.Series]) -> None:
    """Ids under another name must not be matched by position to other people."""
    for name, column in columns.items():
        if len(column) == len(ids) and (column.dtype.kind == "O" or "id" in name.lower()):
            cells = column.map(str).tolist()
            if cells != ids.tolist() and set(cells) == set(ids):
                raise VCMError(
                    f"The column {name!r} holds the ids of the .fam file, in another order. "
                    "Name it IID, so that people are matched by it."
                )
