"""Read a data frame from R's .rds or .RData file."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from vcm.engine.numerics.arrays import Array
from vcm.errors import VCMError, import_extra, listing, warn
from vcm.tables.dates import from_days
from vcm.tables.files.damage import damage_reported
from vcm.tables.files.labelled import labelled_column

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}
_MISSING_INTEGER64 = np.iinfo(np.int64).min


def read_r_file(content: bytes, is_workspace: bool, wanted: str | None) -> pd.DataFrame:
    rdata = import_extra("rdata", "r", "Reading an R file")
    constructors = _Constructors(rdata.conversion.DEFAULT_CLASS_MAP)
    with damage_reported("R"):
        parsed = rdata.parser.parse_data(content, extension=".rda" if is_workspace else ".rds")
        found = rdata.conversion.convert(parsed, constructors, default_encoding="utf-8")
    objects = found if isinstance(found, dict) else {"": found}
    tables = {str(name): one for name, one in objects.items() if isinstance(one, pd.DataFrame)}
    if not tables or (wanted is not None and wanted not in tables):
        named = "" if wanted is None else f" named {wanted!r}"
        held = f" It holds {listing(objects)}." if isinstance(found, dict) else ""
        raise VCMError(f"It has no data frame{named}.{held} In R, save as.data.frame(x).")
    if wanted is None and len(tables) > 1:
        warn(
            f"Read the first of the data frames {listing(tables)}. "
            "To choose, use vcm.read_table(path, sheet=...)."
        )
    return tables[wanted or next(iter(tables))]


class _Constructors(dict[str, Any]):
    """What rdata makes of each class. One that we do not know stands for its next class."""

    def __init__(self, defaults: Mapping[str, Any]) -> None:
        def frame(columns: Any, attributes: Any) -> pd.DataFrame:
            flat = {
                str(name): x for name, one in columns.items() for name, x in _columns(name, one)
            }
            table = defaults["data.frame"](flat, attributes)
            counts = np.array_equal(table.index, np.arange(1, len(table) + 1))
            return table.reset_index(drop=True) if counts else table.set_axis(table.index.tolist())

        super().__init__(
            factor=_factor, ordered=_factor, Date=_date, POSIXct=_moment, difftime=_duration
        )
        self.update({"data.frame": frame, "integer64": _integer64, "haven_labelled": _labelled})

    def get(self, _: str, __: Any = None) -> Any:
        return self._construct

    def _construct(self, value: Any, attributes: Any) -> Any:
        known = [self[name] for name in attributes["class"] if name in self]
        return known[0](value, attributes) if known else value


def _columns(name: str, column: Any) -> list[tuple[str, Any]]:
    """A matrix in a frame, such as spectra or what scale() returns, as one column each."""
    if getattr(column, "ndim", 1) != 2:
        return [(name, column)]
    matrix = np.asarray(column)
    return [
        (f"{name}.{at + 1}" if matrix.shape[1] > 1 else name, x) for at, x in enumerate(matrix.T)
    ]


def _floats(values: Any) -> Array:
    with np.errstate(invalid="ignore"):  # R's NA is a signalling NaN
        return np.asarray(np.ma.filled(np.ma.asarray(values).astype(np.float64), np.nan) + 0.0)


def _factor(codes: Any, attributes: Any) -> pd.Categorical:
    levels = ["NA" if level is None else str(level) for level in attributes["levels"]]
    places = np.nan_to_num(_floats(codes)).astype(np.intp) - 1
    return pd.Categorical.from_codes(places, levels, ordered="ordered" in attributes["class"])


def _times(days: Array, kind: str) -> Any:
    known = np.isfinite(days)
    return from_days(np.where(known, days, 0.0), kind).where(known).array


def _date(days: Any, _: Any) -> Any:
    return _times(_floats(days), "date")


def _moment(seconds: Any, attributes: Any) -> Any:
    zone = str(next(iter(attributes.get("tzone", ())), "")) or "UTC"
    return _times(_floats(seconds) / _SECONDS["days"], f"date {zone}")


def _duration(amounts: Any, attributes: Any) -> Any:
    return _times(
        _floats(amounts) * _SECONDS[attributes["units"][0]] / _SECONDS["days"], "duration"
    )


def _integer64(bits: Any, _: Any) -> Any:
    values = np.ascontiguousarray(bits, dtype=np.float64).view(np.int64)
    return pd.arrays.IntegerArray(values, values == _MISSING_INTEGER64)


def _labelled(values: Any, attributes: Any) -> Any:
    labels = attributes.get("labels")
    if not hasattr(labels, "coords") or np.asarray(values).dtype.kind not in "iuf":
        return values
    meanings = dict(
        zip(labels.values.tolist(), map(str, labels.coords[labels.dims[0]].values), strict=True)
    )
    column = pd.Series(_floats(values))
    return labelled_column(
        column.mask(column.isin(attributes.get("na_values", ()))), meanings
    ).values
