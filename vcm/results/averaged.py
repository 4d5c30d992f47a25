"""The averaged curves of all the candidates, and their contribution to a prediction."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from vcm.design.arrays.design import Design
from vcm.design.new_data.wide_columns import WideColumns
from vcm.engine.averaging.contribution import contribution
from vcm.engine.averaging.curves import Curves
from vcm.engine.model.regression import Inputs
from vcm.engine.numerics.arrays import Array, Indices
from vcm.engine.screening.column_source import Matrix
from vcm.tables.table import Table


@dataclass(frozen=True, eq=False)
class AveragedColumns:
    """The averaged curves of one set of candidate columns, and where to find those columns.

    `columns` is a `WideColumns` if the columns are read directly from the data. Otherwise it holds
    their positions among the design's covariates. `names` has a name for each column. With
    `is_one_term`, the columns together form one candidate, as a factor's dummies do.
    """

    curves: Curves
    columns: WideColumns | Indices
    names: Sequence[str]
    is_one_term: bool


@dataclass(frozen=True, eq=False)
class Averaged:
    """The part of an averaged model that comes from the candidates.

    The other terms are estimated by an ordinary fit, which has this part as its offset.

    `orderings` has a matrix for each of the formula's axes, which maps its basis to the orthonormal
    functions in which the curves are expressed. `labels` and `inclusion` have an entry for each
    candidate, in the order of the `parts`. `null_deviance` is
    the deviance without any candidates. `weights` gives the weight of each model that was averaged.
    The variance of a contribution is multiplied by `variance_scale`, which makes it agree with
    cross-validation, and for a confidence interval also by `confidence_scale`.
    """

    parts: tuple[AveragedColumns, ...]
    orderings: tuple[Array, ...]
    labels: Sequence[str]
    inclusion: Array
    error_variance: float
    null_deviance: float
    seed: int
    confidence_scale: float = 1.0
    variance_scale: float = 1.0
    weights: Mapping[str, float] = field(default_factory=dict)

    def contribution(
        self,
        design: Design,
        inputs: Inputs,
        table: Table,
        rows: Indices,
        extend: bool = False,
        with_variance: bool = False,
    ) -> Array:
        """Return what the candidates add to the linear predictor of some `rows` of a table.

        `inputs` holds the covariates and exposures of those rows. The first row of the result has
        the means. If `with_variance` is true, a second row has the variances.
        """
        total = np.zeros((1 + with_variance, len(rows)))
        for part in self.parts if len(rows) else ():
            axis = design.regression.axes[part.curves.axis]
            functions = axis.basis(axis.points(inputs), extend) @ self.orderings[part.curves.axis]
            if isinstance(part.columns, WideColumns):
                source, flipped = part.columns.source(table, rows)
                fillings = part.columns.fillings
                total += contribution(
                    source, part.curves, functions, fillings, flipped, with_variance
                )
            else:
                columns = Matrix(inputs.covariates[:, part.columns])
                total += contribution(columns, part.curves, functions, with_variance=with_variance)
        return total

    def is_along_time(self, design: Design) -> bool:
        return any(design.regression.is_along_time(part.curves.axis) for part in self.parts)

    def averaged_over_time(self, design: Design) -> "Averaged":
        """Return a copy in which each curve along follow-up time is replaced by its mean."""
        orderings = list(self.orderings)
        for axis, ordering in enumerate(orderings):
            if design.regression.is_along_time(axis):
                orderings[axis] = ordering * (np.arange(len(ordering)) == 0)
        return replace(self, orderings=tuple(orderings))
