"""What a column was like when a model was fitted, so that new data can be made alike."""

import numpy as np
import pandas as pd

from vcm.errors import VCMError
from vcm.tables.columns import clean, kind_of
from vcm.tables.dates import from_days


def conform(column: pd.Series, name: str, kind: str) -> pd.Series:
    """Clean a column of new data, and hold it to the kind that it had in the fit."""
    cleaned = clean(column, name, as_labels=kind == "text")
    found = kind_of(cleaned)
    if {found, kind} <= {"number", "numbered"}:
        return cleaned.astype(float).astype("category" if kind == "numbered" else float)
    if found == kind or cleaned.isna().all():
        return cleaned
    if found.startswith("date ") and kind.startswith("date "):
        return cleaned.dt.tz_convert(from_days(np.zeros(0), kind).tz)
    raise VCMError(
        f"The column {name!r} held {_describe(kind)} when the model was fitted, but now holds "
        f"{_describe(found)}, such as {cleaned.dropna().iloc[:1].tolist()[0]!r}. Convert it."
    )


def _describe(kind: str) -> str:
    if kind.startswith("date"):
        return "dates with a time zone" if kind[5:] else "dates without a time zone"
    return {"text": "text", "duration": "durations"}.get(kind, "numbers")
