"""The averaged curves of all the candidates, with what finds their columns in new data."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vcm.design.arrays.design import Design
from vcm.design.new_data.wide_columns import WideColumns
from vcm.engine.averaging.contribution import contribution
from vcm.engine.averaging.ensemble import Curves
from vcm.engine.model.regression import Inputs
from vcm.engine.numerics.arrays import Array, Indices
from vcm.engine.screening.column_source import Matrix
from vcm.tables.table import Table


@dataclass(frozen=True, eq=False)
class AveragedColumns:
    """Curves of plain `columns`; or else of the covariates at these places, which have `names`."""

    curves: Curves
    columns: WideColumns | Indices
    names: Sequence[str]
    is_one_term: bool


@dataclass(frozen=True, eq=False)
class Averaged:
    """The candidates' part of a model. The base terms are an ordinary fit, with this as its offset.

    `orderings` define the functions of each of the formula's axes. `labels` and `inclusion` have an
    entry for each candidate, in the order of the `parts`.
    """

    parts: tuple[AveragedColumns, ...]
    orderings: tuple[Array, ...]
    labels: Sequence[str]
    inclusion: Array
    noise: float
    null_deviance: float
    seed: int

    def contribution(
        self, design: Design, inputs: Inputs, table: Table, rows: Indices, extend: bool = False
    ) -> Array:
        """To the predictor of these `rows` of a table, whose `inputs` are given."""
        total = np.zeros(len(rows))
        for part in self.parts if len(rows) else ():
            axis = design.regression.axes[part.curves.axis]
            functions = axis.basis(axis.points(inputs), extend) @ self.orderings[part.curves.axis]
            if isinstance(part.columns, WideColumns):
                source, flipped = part.columns.source(table, rows)
                total += contribution(
                    source, part.curves, functions, part.columns.fillings, flipped
                )
            else:
                total += contribution(
                    Matrix(inputs.covariates[:, part.columns]), part.curves, functions
                )
        return total
