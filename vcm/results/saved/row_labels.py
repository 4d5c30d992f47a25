"""The labels of the fitted rows, as plain values and arrays."""

from typing import Any

import numpy as np
import pandas as pd

from vcm.tables.dates import in_zone


def _label(label: Any) -> Any:
    if isinstance(label, tuple):
        return tuple(map(_label, label))
    return (
        label if label is None or isinstance(label, int | float | str | np.number) else str(label)
    )


def write_labels(index: pd.Index) -> dict[str, Any]:
    """A ``kind``, the ``values``, a ``detail`` that the kind needs, and the ``name``."""

    def entry(kind: str, values: Any, detail: Any = None) -> dict[str, Any]:
        return {"kind": kind, "values": values, "detail": detail, "name": _label(index.name)}

    if isinstance(index, pd.MultiIndex):
        levels = [index.get_level_values(at) for at in range(index.nlevels)]
        return entry("multi", list(map(write_labels, levels)))
    if isinstance(index, pd.RangeIndex):
        return entry("range", [index.start, index.stop, index.step])
    if isinstance(index, pd.CategoricalIndex):
        used = index.remove_unused_categories()
        detail = [write_labels(used.categories), bool(used.ordered)]
        return entry("category", np.asarray(used.codes), detail)
    if isinstance(index, pd.PeriodIndex):
        return entry("period", write_labels(index.to_timestamp()), index.freqstr)
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        return entry("zoned", write_labels(index.tz_convert(None)), str(index.tz))
    if isinstance(index.dtype, np.dtype) and not index.dtype.hasobject:
        return entry("array", index.to_numpy())
    if index.inferred_type == "date":
        return entry("date", write_labels(pd.DatetimeIndex(index)))
    return entry("labels", [_label(label) for label in index.tolist()])


def read_labels(entry: dict[str, Any]) -> pd.Index:
    """The inverse of `write_labels`."""
    kind, values, detail = entry["kind"], entry["values"], entry["detail"]
    if kind == "multi":
        return pd.MultiIndex.from_arrays(list(map(read_labels, values)))
    if kind == "range":
        values = pd.RangeIndex(*values)
    elif kind == "category":
        values = pd.Categorical.from_codes(values, read_labels(detail[0]), detail[1])
    elif kind == "period":
        values = read_labels(values).to_period(detail)
    elif kind == "zoned":
        values = in_zone(read_labels(values), detail)
    elif kind == "date":
        values = read_labels(values).date
    return pd.Index(values, name=entry["name"], tupleize_cols=False)
