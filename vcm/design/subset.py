"""The rows that ``subset=`` keeps."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from vcm.engine.numerics.arrays import Mask
from vcm.errors import VCMError
from vcm.formula.binding import bind
from vcm.formula.evaluation import evaluate
from vcm.formula.expressions import Environment, Scope
from vcm.formula.functions.values import is_logical
from vcm.tables.columns import clean
from vcm.tables.table import Table


def subset_rows(subset: Any, table: Table, context: Mapping[str, Any]) -> Mask:
    """As in R, a row for which the condition is missing is left out."""
    if subset is None:
        return np.ones(table.size, dtype=bool)
    if not isinstance(subset, str):
        condition = clean(table.vector("subset", subset), "subset")
    elif subset in table:
        condition = table.column(subset)
    else:
        environment = Environment(trusted=True)
        expression = bind(subset, table, context, environment.objects)
        scope = Scope({read: table.column(*read) for read in expression.inputs}, environment)
        condition = evaluate(expression, scope, []).value
    if (
        not isinstance(condition, pd.Series)
        or not is_logical(condition)
        or len(condition) != table.size
    ):
        raise VCMError(
            'subset must be true or false for each row, as is "age >= 18" or data.age >= 18. '
            "It does not take row numbers."
        )
    kept = np.asarray(condition.fillna(False), dtype=bool)
    if table.size and not kept.any():
        raise VCMError(f"subset keeps none of the {table.size:,} rows.")
    return kept
