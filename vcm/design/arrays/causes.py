"""Read a status that tells competing causes apart, as in ``Surv(time, status, cause=1)``."""

import json
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vcm.design.arrays.label_meanings import senses
from vcm.design.arrays.roles import numbers_of
from vcm.design.model_frame import ModelFrame
from vcm.engine.numerics.arrays import Mask
from vcm.errors import VCMError, listing
from vcm.formula.lexer import quote
from vcm.formula.terms import Variable

# A column with more distinct values than this is a measurement, and not a list of causes.
_MOST_CAUSES = 12


@dataclass(frozen=True, eq=False)
class Causes:
    """How each row's follow-up ended. A row that is neither marked had a competing event."""

    is_event: Mask
    is_censored: Mask

    @property
    def is_competing(self) -> Mask:
        return ~(self.is_event | self.is_censored)


def causes_of(frame: ModelFrame) -> Causes:
    """Read the status for ``cause=``. Zero, or a factor's first level, means censored."""
    variable = frame.terms.outcomes["event"]
    cause = frame.terms.cause or ""
    if (levels := frame[variable].recipe.levels) is None:
        distinct, codes = np.unique(numbers_of(frame, variable, "status"), return_inverse=True)
        labels = [f"{one:g}" for one in distinct]
        censored = _require_numbered_causes(frame, variable, distinct)
    else:
        labels, codes = list(map(str, levels)), frame[variable].values.astype(np.intp)
        censored = _censoring_level(frame, variable, labels)
    causes = [one for one in labels if one != censored]
    if cause not in causes:
        cause = next((one for one in causes if f"{one}.0" == cause), cause)
    if cause not in causes:
        found = "marks the censored rows" if cause == censored else "is not among the usable rows"
        raise VCMError(
            f"cause={cause} {found}. The causes in {variable.label} are {listing(causes, 8)}."
        )
    names = np.array(labels)[codes]
    return Causes(names == cause, names == censored)


def _require_numbered_causes(frame: ModelFrame, variable: Variable, distinct: np.ndarray) -> str:
    if (distinct < 0).any() or (distinct % 1).any():
        raise VCMError(
            f"The status {variable.label} has the values {listing([f'{x:g}' for x in distinct])}, "
            "but must be 0 for a censored row, and 1, 2 and so on for the causes."
        )
    if distinct[0] > 0:
        frame.note(
            f"{variable.label} is never 0, so no row is taken as censored, and each of its values "
            f"as a cause. If {distinct[0]:g} means censored, write factor({variable.code}) in "
            "Surv()."
        )
    return "0"


def _censoring_level(frame: ModelFrame, variable: Variable, labels: list[str]) -> str:
    """Return a factor's first level, after checking that it can mean censored."""
    recipe = frame[variable].recipe
    first = labels[0]
    is_declared = "levels" in variable.code
    if recipe.plain:
        raw = frame.table.raw(recipe.expression.columns[0])
        # The first level may be absent from the rows in use.
        if is_declared := isinstance(raw.dtype, pd.CategoricalDtype):
            first = str(raw.cat.categories[0]) if recipe.column_types[0].codes is None else first
        else:
            first = str(frame.table.column(recipe.expression.columns[0]).cat.categories[0])
    if first.isdigit() or any(senses(first, other, True)[0] < 0 for other in labels[1:]):
        return first
    likely = [one for one in labels[1:] if senses(first, one, True)[1] < 0]
    order = json.dumps(list(dict.fromkeys([*likely[:1], *labels])), ensure_ascii=False)
    remedy = f"write factor({variable.code}, levels=c({order[1:-1]})) in Surv()"
    if likely and not (is_declared and first > likely[0]):
        raise VCMError(
            f"{first!r} would mean censored, because it is the first level of {variable.label}, "
            f"but {likely[0]!r} looks more like it. To put that level first, {remedy}."
        )
    if not is_declared:
        frame.note(
            f"{first!r} is taken as censored, because it is the first level of {variable.label}. "
            f"To confirm that, {remedy}; to change it, put another level first."
        )
    return first


def with_cause_for(frame: ModelFrame, events: np.ndarray) -> str | None:
    """Return a response with ``cause=`` if a Cox model seems to censor other causes, or else None.

    That is so if its event is a condition such as ``status == 2``, and the column has more than one
    other value.
    """
    roles = frame.terms.outcomes
    if frame.terms.cause is not None or "event" not in roles:
        return None
    columns = frame.terms.expression(roles["event"]).columns
    if len(columns) != 1 or columns == frame.terms.expression(roles["stop"]).columns:
        return None
    status = frame.table.column(columns[0]).iloc[frame.rows.positions]
    own, others = (status[marked].dropna().unique() for marked in (events > 0, events == 0))
    if len(others) < 2 or len(own) + len(others) > _MOST_CAUSES:
        return None
    value = json.dumps(own[0], ensure_ascii=False) if isinstance(own[0], str) else f"{own[0]:g}"
    return f"Surv({roles['stop'].code}, {quote(columns[0])}, cause={value})"
