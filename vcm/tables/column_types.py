"""What a column was like when a model was fitted, so that new data can be made alike."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from vcm.errors import VCMError
from vcm.tables.cells import LONG_INTEGER, cell_text
from vcm.tables.columns import clean, kind_of, logical, relabelled
from vcm.tables.date_text import date_order
from vcm.tables.dates import from_days

_TRUTH = {"true": 1.0, "false": 0.0}


@dataclass(frozen=True)
class ColumnType:
    """All that an expression could notice about a clean column, besides its values.

    Attributes
    ----------
    kind : str
        See `kind_of`. Models of the first release recorded nothing else.
    categories : tuple or None
        A factor's categories in order, unused ones included.
    unit : str or None
        The resolution of dates or durations.
    date_order : str or None
        How dates such as 13/03/2021 were read, if they came as text.
    """

    kind: str
    categories: tuple[str | float, ...] | None = None
    ordered: bool = False
    unit: str | None = None
    date_order: str | None = None

    @classmethod
    def of(cls, column: pd.Series, raw: pd.Series) -> "ColumnType":
        """The type of a clean column, which was made from `raw`."""
        kind = kind_of(column)
        if column.dtype == "category":
            return cls(kind, tuple(column.cat.categories.tolist()), bool(column.cat.ordered))
        if column.dtype.kind not in "Mm":
            return cls(kind)
        cells = map(cell_text, raw.dropna().unique()) if raw.dtype.kind in "OU" else ()
        return cls(kind, unit=column.dt.unit, date_order=date_order(cells, str(raw.name)))

    def conform(self, column: pd.Series, name: str) -> pd.Series:
        """Clean a column of new data, and make it of this type."""
        column = self._of_kind(column, name)
        if self.unit is not None:
            return column.dt.as_unit(self.unit) if self._is_exact(column) else column
        if column.dtype != "category":
            return column
        if self.categories is None:
            return column.cat.as_unordered()
        labels = column.cat.categories.tolist()
        # New labels come last. Whatever needs their place in the order refuses them.
        return relabelled(
            column, labels, list(dict.fromkeys([*self.categories, *labels])), self.ordered
        )

    def _is_exact(self, column: pd.Series) -> bool:
        """Whether the fitted unit can hold these dates."""
        try:
            return bool(column.dt.as_unit(self.unit).eq(column)[column.notna()].all())
        except ValueError:  # out of that unit's range
            return False

    def _of_kind(self, raw: pd.Series, name: str) -> pd.Series:
        kind = self.kind
        if kind != "text" and raw.dtype == "category":
            raw = raw.astype(object)
        if kind == "text" and raw.dtype.kind in "iu" and self._holds_long_integers():
            raw = raw.astype(object).map(str, na_action="ignore")
        column = clean(raw, name, kind == "text", self.date_order)
        found = kind_of(column)
        if column.isna().all():
            return self._gaps(column.index)
        if (
            kind == "logical"
            and found == "text"
            and set(map(str.lower, column.cat.categories)) <= set(_TRUTH)
        ):
            column, found = column.astype(object).str.lower().map(_TRUTH).astype(float), "number"
        if {found, kind} <= {"number", "numbered", "logical"}:
            numbers = column.astype(float)
            if kind == "logical" and numbers.dropna().isin([0, 1]).all():
                return logical(numbers.to_numpy(), numbers.index)
            return numbers.astype("category") if kind == "numbered" else numbers
        if found == kind:
            return column
        if found.startswith("date ") and kind.startswith("date "):
            return column.dt.tz_convert(from_days(np.zeros(0), kind).tz)
        raise VCMError(
            f"The column {name!r} held {_describe(kind)} when the model was fitted, but now holds "
            f"{_describe(found)}, such as {column.dropna().iloc[:1].tolist()[0]!r}. Convert it."
        )

    def _holds_long_integers(self) -> bool:
        labels = [str(label).lstrip("-") for label in self.categories or ()]
        return all(map(str.isdecimal, labels)) and any(int(x) > LONG_INTEGER for x in labels)

    def _gaps(self, index: pd.Index) -> pd.Series:
        if self.kind in ("text", "numbered"):
            return pd.Series(None, index, "category")
        if self.kind in ("number", "logical"):
            return pd.Series(None, index, "boolean" if self.kind == "logical" else float)
        return pd.Series(None, index, from_days(np.zeros(0), self.kind).dtype)


def _describe(kind: str) -> str:
    if kind.startswith("date"):
        return "dates with a time zone" if kind[5:] else "dates without a time zone"
    return {"text": "text", "duration": "durations"}.get(kind, "numbers")
