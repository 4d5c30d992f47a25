"""Read the ``breaks=`` of a ``vc()``, and check them against the exposure's values."""

import datetime
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from vcm.engine.numerics.arrays import Array
from vcm.errors import VCMError
from vcm.tables.dates import from_days

Breaks = tuple[float | str, ...]


def listed_breaks(given: Any) -> Breaks:
    """Return one break or a list of them as a tuple of numbers, with any dates as text."""
    if given is None:
        return ()
    return tuple(map(_plain, given if pd.api.types.is_list_like(given) else [given]))


def _plain(value: Any) -> float | str:
    if isinstance(value, datetime.date | np.datetime64) and not pd.isna(value):
        return str(pd.Timestamp(value)).removesuffix(" 00:00:00")
    if isinstance(value, datetime.timedelta | np.timedelta64) and not pd.isna(value):
        return str(pd.Timedelta(value))
    if isinstance(value, np.generic | np.ndarray) and value.size == 1:
        value = value.item()
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if not (isinstance(value, str) or (is_number and np.isfinite(value))):
        raise VCMError(
            f"The break {value!r} is not a finite number or a date. List the values of the "
            'exposure at which the curves may jump, as in breaks=[2008] or breaks=["2020-03-23"].'
        )
    found: float | str = value
    return found


def require_data_around(breaks: Array, distinct: Array, kind: str, label: str) -> None:
    """Refuse sorted breaks unless they differ, and the exposure has values on both sides of each.

    `distinct` holds the exposure's sorted values, and `kind` says whether they are dates.
    """
    low, high = (in_words(one, kind) for one in distinct[[0, -1]])
    for value in breaks:
        if not distinct[0] < value <= distinct[-1]:
            side = "before" if value <= distinct[0] else "at or after"
            raise VCMError(
                f"There are no data {side} the break at {in_words(value, kind)}: {label} runs from "
                f"{low} to {high}. A break is the first value of the later piece, and needs rows "
                "on both sides. Move it, or take it out of breaks=."
            )
    for first, second in pairwise(breaks):
        if first == second:
            raise VCMError(f"The break at {in_words(first, kind)} is given twice in breaks=.")
        if np.searchsorted(distinct, first) == np.searchsorted(distinct, second):
            raise VCMError(
                f"There are no data between the breaks at {in_words(first, kind)} and "
                f"{in_words(second, kind)}: no value of {label} is at least the first and below "
                "the second. Take one of them out of breaks=."
            )


def in_words(value: float, kind: str) -> str:
    """Write a value of an exposure of this `kind` as a number, a date or a duration."""
    if kind == "number":
        return f"{value:.15g}"
    return str(from_days(np.array([value]), kind)[0]).removesuffix(" 00:00:00")
