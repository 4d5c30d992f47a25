"""Number the levels of an ordinal response, after checking that they have an order."""

import json
import re

import numpy as np
import pandas as pd

from vcm.design.arrays.roles import numbers_of
from vcm.design.evaluation.variables import Level
from vcm.design.model_frame import ModelFrame
from vcm.engine.numerics.arrays import Array
from vcm.errors import VCMError, listing
from vcm.formula.terms import Variable

_MOST_LEVELS = 100


def ordered_levels(frame: ModelFrame, variable: Variable) -> tuple[Array, tuple[Level, ...]]:
    """Return each row's level as a number from 1, and the levels in their order."""
    if (levels := frame[variable].recipe.levels) is not None:
        _require_an_order(frame, variable, levels)
        return frame[variable].values.astype(float) + 1, levels
    distinct, codes = np.unique(numbers_of(frame, variable, "response"), return_inverse=True)
    if len(distinct) > _MOST_LEVELS:
        raise VCMError(
            f"The response {variable.label} has {len(distinct):,} distinct values, but an ordinal "
            f'model takes up to {_MOST_LEVELS}. Group them with cut(), or use family="quantile".'
        )
    return codes.astype(float) + 1, tuple(
        int(one) if one.is_integer() else one for one in distinct.tolist()
    )


def _require_an_order(frame: ModelFrame, variable: Variable, levels: tuple[Level, ...]) -> None:
    """Refuse text whose levels are in alphabetical order, unless that order was asked for."""
    labels = [one for one in levels if isinstance(one, str)]
    if not labels or labels not in (sorted(labels), sorted(labels, key=str.casefold)):
        return
    recipe = frame[variable].recipe
    dtypes = [frame.table.raw(name).dtype for name in recipe.expression.columns]
    is_ordered = any(isinstance(one, pd.CategoricalDtype) and one.ordered for one in dtypes)
    is_coded = any(one.codes is not None for one in recipe.column_types)
    is_written = not recipe.plain and re.search(r"levels|labels|\bc\(|\bcut\(", variable.code)
    numbers = [float(found[0]) for one in labels if (found := re.match(r"\d+", one))]
    is_numbered = len(numbers) == len(labels) and (np.diff(numbers) > 0).all()
    if is_ordered or is_coded or is_written or is_numbered:
        return
    codes = frame[variable].values
    firsts = np.isin(np.arange(len(codes)), np.unique(codes, return_index=True)[1])
    example = json.dumps(labels, ensure_ascii=False)[1:-1]
    raise VCMError(
        f"The response {variable.label} is text without an order: it has {listing(labels, 8)}, as "
        f"in {frame.row_names(firsts)}. Write ordered({variable.code}, levels=c({example})), with "
        "the levels from the lowest to the highest, or make the column an ordered categorical."
    )
