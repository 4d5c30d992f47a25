"""Turn a model's records into JSON and arrays, and back, building none but the listed types."""

import dataclasses
import math
from typing import Any

import numpy as np
import pandas as pd

from vcm.design.columns import in_zone


class Codec:
    """`arrays` gathers the arrays while encoding, and supplies them while decoding."""

    def __init__(self, records: dict[str, type], arrays: list[np.ndarray]) -> None:
        self._records, self.arrays = records, arrays
        self._names = {record: name for name, record in records.items()}

    def encode(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float) and not math.isfinite(value):
            return {"float": repr(value)}
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, list):
            return [self.encode(item) for item in value]
        if isinstance(value, tuple):
            return {"tuple": self.encode(list(value))}
        if isinstance(value, dict):
            return {"dict": [self.encode([key, item]) for key, item in value.items()]}
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            self.arrays.append(value)
            return {"array": len(self.arrays) - 1}
        if isinstance(value, pd.Index):
            return {"index": self.encode(_index_parts(value))}
        if type(value) not in self._names:
            raise TypeError(f"a value of type {type(value).__name__} cannot be saved")
        fields = {f.name: self.encode(getattr(value, f.name)) for f in dataclasses.fields(value)}
        return {"record": self._names[type(value)], "fields": fields}

    def decode(self, value: Any) -> Any:
        match value:
            case list():
                return [self.decode(item) for item in value]
            case {"float": str(text)}:
                return float(text)
            case {"tuple": list(items)}:
                return tuple(self.decode(items))
            case {"dict": list(pairs)}:
                return dict(self.decode(pairs))
            case {"array": int(number)}:
                return self.arrays[number]
            case {"index": list(parts)}:
                return _index(*self.decode(parts))
            case {"record": str(name), "fields": dict(fields)}:
                return self._records[name](**{key: self.decode(x) for key, x in fields.items()})
            case dict():
                raise ValueError(f"unknown entry {list(value)}")
        return value


def _index_parts(index: pd.Index) -> list[Any]:
    """A kind, the values, a detail that the kind needs, and the name."""
    name = _label(index.name)
    if isinstance(index, pd.MultiIndex):
        return ["multi", [index.get_level_values(at) for at in range(index.nlevels)], None, None]
    if isinstance(index, pd.RangeIndex):
        return ["range", [index.start, index.stop, index.step], None, name]
    if isinstance(index, pd.CategoricalIndex):
        used = index.remove_unused_categories()
        return ["category", np.asarray(used.codes), [used.categories, bool(used.ordered)], name]
    if isinstance(index, pd.PeriodIndex):
        return ["period", index.to_timestamp(), index.freqstr, name]
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        return ["zoned", index.tz_convert(None), str(index.tz), name]
    if isinstance(index.dtype, np.dtype) and not index.dtype.hasobject:
        return ["array", index.to_numpy(), None, name]
    if index.inferred_type == "date":
        return ["date", pd.DatetimeIndex(index), None, name]
    return ["labels", [_label(label) for label in index.tolist()], None, name]


def _label(label: Any) -> Any:
    if isinstance(label, tuple):
        return tuple(map(_label, label))
    return (
        label if label is None or isinstance(label, int | float | str | np.number) else str(label)
    )


def _index(kind: str, values: Any, detail: Any, name: Any) -> pd.Index:
    if kind == "multi":
        return pd.MultiIndex.from_arrays(values)
    if kind == "range":
        values = pd.RangeIndex(*values)
    elif kind == "category":
        values = pd.Categorical.from_codes(values, *detail)
    elif kind == "period":
        values = values.to_period(detail)
    elif kind == "zoned":
        values = in_zone(values, detail)
    elif kind == "date":
        values = values.date
    return pd.Index(values, name=name, tupleize_cols=False)
