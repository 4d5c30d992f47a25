"""Read ``groups=``, which gives a column or an array for each way of clustering.

A way is one dimension of multiway clustering: clustering by firm and by year has two ways.
"""

import re
from typing import Any

import numpy as np
import pandas as pd

from vcm.design.rows.groupings import level_codes
from vcm.engine.numerics.arrays import Indices
from vcm.errors import VCMError
from vcm.tables.columns import cluster_codes
from vcm.tables.table import Table

# Multiway clustering takes a pass over the rows for every subset of the ways.
_MOST_WAYS = 5


def ways_of(groups: Any, table: Table, option: str = "groups") -> tuple[Any, ...]:
    """Split ``groups=`` into its ways of clustering, each a column's name or an array."""
    ways = _listed(groups, table)
    if len(ways) > _MOST_WAYS:
        raise VCMError(
            f"{option} has {len(ways):,} entries, but data has {table.size:,} rows. Give a label "
            f"for each row, or name up to {_MOST_WAYS} columns."
        )
    return tuple(ways)


def columns_of_way(way: Any, table: Table) -> tuple[str, ...]:
    """Name the columns of one way of clustering: two for ``"a^b"``, and none for an array."""
    if not isinstance(way, str):
        return ()
    names = (way,) if way in table else tuple(name.strip() for name in re.split("[:^]", way))
    return names if any(name in table for name in names) else (way,)


def codes_of_way(way: Any, table: Table, option: str = "groups") -> Indices:
    """Number the cluster of each row of the table, with -1 where its label is missing."""
    columns = columns_of_way(way, table)
    if len(columns) > 1:
        return level_codes(table, columns, np.arange(table.size))[0]
    return cluster_codes(table.raw(columns[0]) if columns else table.vector(option, way))


def _is_named(way: str, table: Table) -> bool:
    return all(name in table for name in columns_of_way(way, table))


def _listed(groups: Any, table: Table) -> list[Any]:
    if groups is None:
        return []
    if isinstance(groups, str):
        names = [name.strip() for name in re.split("[,+]", groups.strip().removeprefix("~"))]
        return (
            names if groups not in table and all(_is_named(n, table) for n in names) else [groups]
        )
    if isinstance(groups, pd.DataFrame):
        return [column for _, column in groups.items()]
    if isinstance(groups, np.ndarray) and groups.ndim == 2:
        return list(groups.T)
    if not isinstance(groups, list | tuple) or not groups:
        return [groups]
    if len(groups) == table.size:
        are_names = len(groups) <= _MOST_WAYS and all(
            isinstance(one, str) and _is_named(one, table) for one in groups
        )
        return list(groups) if are_names else [groups]
    are_ways = all(isinstance(one, str) or pd.api.types.is_list_like(one) for one in groups)
    return list(groups) if are_ways else [groups]
