"""Plain numeric terms, which are read in blocks and never evaluated one by one."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from vcm.design.model_terms import TermSum
from vcm.engine.numerics.arrays import Indices
from vcm.formula.terms import Term
from vcm.tables.table import Table
from vcm.tables.wide.features import Features
from vcm.tables.wide.local_columns import LocalColumns, RowFilter

if TYPE_CHECKING:
    from vcm.tables.wide.dask_columns import DaskColumns


@dataclass(frozen=True, eq=False)
class Bulk:
    """Plain numeric columns inside one ``vc()``, by position in `features` or else the frame."""

    table: Table
    features: Features | None
    columns: Indices

    @cached_property
    def names(self) -> Sequence[str]:
        if self.features is not None:
            return self.features.names_at(self.columns)
        return [self.table.names[position] for position in self.columns.tolist()]

    @property
    def may_have_gaps(self) -> bool:
        if self.features is not None:
            return self.features.may_have_gaps
        return True

    def source(self, positions: Indices, impute: bool) -> "LocalColumns | DaskColumns":
        rows = None if len(positions) == self.table.size else positions
        if self.features is not None:
            return self.features.source(self.columns, rows, impute)
        return LocalColumns(self.table.read_numeric, self.columns, RowFilter(rows, impute))


def partition(terms: TermSum, table: Table) -> tuple[list[Bulk], list[Term]]:
    """The plain numeric columns, which are read in blocks, and the terms that need evaluating."""
    in_frame, in_features, rest = [], [], []
    for term in terms.listed:
        name = term[0].name if len(term) == 1 else None
        if name is not None and name in table.positions and table.is_numeric[table.positions[name]]:
            in_frame.append(table.positions[name])
        elif name is not None and (position := table.feature_position(name)) is not None:
            in_features.append(position)
        else:
            rest.append(term)
    bulks = [
        Bulk(table, features, np.concatenate([np.array(listed, dtype=np.intp), from_dot]))
        for features, listed, from_dot in (
            (None, in_frame, terms.frame_columns),
            (table.features, in_features, terms.feature_columns),
        )
    ]
    return [bulk for bulk in bulks if len(bulk.columns)], rest
