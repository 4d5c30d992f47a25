"""Bring any column to one of four kinds: numbers, a factor, dates or durations."""

import datetime
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from vcm.engine.numerics.arrays import Array
from vcm.errors import VCMError

MISSING_MARKS = frozenset(
    ["", ".", "-", "--", "?", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "nat"]
)
_NUMBER = re.compile(r"[+-]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?|[iI]nf(?:inity)?)")
_DECORATED_NUMBER = re.compile(
    r"(?!\d\d?\.\d\d?\.\d{2,4}$)"  # a date such as 31.12.2024 is not one
    r"[(+\-\s]*[$\u20ac\u00a3\u00a5]?[+\-\s]*\d[\d,.'\s]*[%$\u20ac)]?"
)
_ISO_DATE = re.compile(r"\d{4}[-/]\d\d?[-/]\d\d?(?:[T ]\d\d?:\d\d.*)?")
_OFFSET = re.compile(r":\d\d(?:\.\d+)?\s?(?:Z|UTC|[+-]\d\d:?(?:\d\d)?)$")
_CLOCK_TIME = re.compile(r"\d\d?:\d\d:\d\d(?:\.\d+)?")


def kind_of(column: pd.Series) -> str:
    """The kind of a clean column."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        numeric = types.is_numeric_dtype(column.dtype.categories.dtype)
        return "numbered" if numeric else "text"
    if column.dtype.kind == "M":
        return "date" if column.dt.tz is None else f"date {column.dt.tz}"
    return "duration" if column.dtype.kind == "m" else "number"


def is_real(dtype: Any) -> bool:
    return bool(dtype.kind in "biuf")


def clean(column: pd.Series, name: str, as_labels: bool = False) -> pd.Series:
    """The column as float64, categorical, datetime64 or timedelta64, on its own index.

    With `as_labels`, text stays text even if it spells numbers or dates.
    """
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return _categorical(column)
    if as_labels and _merges_as_floats(column):
        column = column.astype(object).map(str, na_action="ignore")
    elif is_real(dtype):
        return pd.Series(column.to_numpy(dtype=np.float64, na_value=np.nan), index=column.index)
    if isinstance(dtype, pd.PeriodDtype):
        return column.dt.to_timestamp()
    if dtype.kind in "Mm" and not isinstance(dtype, pd.ArrowDtype):
        return column
    if str(dtype).startswith("dictionary"):
        as_labels = True
    return _from_objects(column.astype(object), name, as_labels)


def _merges_as_floats(values: pd.Series) -> bool:
    """Whether these are integers, such as ids, too long for floats to tell apart."""
    return bool(values.dtype.kind in "iu" and (values.abs() > 2**53).any())


def _categorical(column: pd.Series) -> pd.Series:
    categories = column.cat.categories
    if is_real(categories.dtype) and not _merges_as_floats(categories.to_series()):
        return column.cat.rename_categories(categories.astype(float)).cat.as_unordered()
    labels = [_cell_text(label) for label in categories]
    ordered = pd.CategoricalDtype(list(dict.fromkeys(labels)))
    return column.astype(object).map(_cell_text, na_action="ignore").astype(ordered)


def _from_objects(column: pd.Series, name: str, as_labels: bool) -> pd.Series:
    try:
        codes, distinct = pd.factorize(column.to_numpy())
    except TypeError as error:
        raise VCMError(f"The cells of {name!r} hold collections, not single values.") from error
    inferred = types.infer_dtype(distinct)
    if inferred == "complex":
        raise VCMError(f"The column {name!r} is complex. Use its real part or its modulus.")
    if inferred in ("date", "datetime", "datetime64"):
        zones = {str(getattr(value, "tzinfo", None)) for value in distinct}
        return _spread(_dates(distinct, name, zones), codes, column.index)
    if inferred in ("timedelta", "timedelta64"):
        return _spread(pd.to_timedelta(distinct), codes, column.index)
    cells = [_cell_text(value) for value in distinct]
    if as_labels and any(isinstance(value, str) for value in distinct):
        return _spread(_labels(cells), codes, column.index)
    blank = np.array([cell.lower() in MISSING_MARKS for cell in cells], dtype=bool)
    filled = [None if gap else cell for cell, gap in zip(cells, blank, strict=True)]
    numbers = parse_numbers(cells)
    if not np.isnan(numbers[~blank]).any():
        return _spread(pd.Index(numbers), codes, column.index)
    if all(_ISO_DATE.fullmatch(cell) for cell in filled if cell):
        zones = {"UTC" if _OFFSET.search(cell) else "None" for cell in filled if cell}
        return _spread(_dates(filled, name, zones), codes, column.index)
    if all(_CLOCK_TIME.fullmatch(cell) for cell in filled if cell):
        return _spread(pd.to_timedelta(filled), codes, column.index)
    _refuse_broken_numbers(column, name, cells, codes, blank, np.isnan(numbers) & ~blank)
    return _spread(_labels(cells), codes, column.index)


def _cell_text(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return str(int(value))
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace").strip()
    if isinstance(value, datetime.time):
        return value.replace(tzinfo=None).isoformat()
    return unicodedata.normalize("NFC", str(value)).strip()


def parse_numbers(cells: list[str]) -> Array:
    """Each cell's number, or NaN if it does not spell one."""
    plain = (cell.replace("\u2212", "-") for cell in cells)
    return np.array([float(cell) if _NUMBER.fullmatch(cell) else np.nan for cell in plain])


def _labels(cells: list[str]) -> pd.Categorical:
    return pd.Categorical([cell or None for cell in cells], sorted(set(cells) - {""}))


def _spread(distinct: Any, codes: np.ndarray, index: pd.Index) -> pd.Series:
    values = getattr(distinct, "array", distinct)
    return pd.Series(values.take(codes, allow_fill=True), index=index)


def _dates(values: Any, name: str, zones: set[str]) -> pd.DatetimeIndex:
    if "None" in zones and len(zones) > 1:
        raise VCMError(f"Some dates in {name!r} have a time zone and some do not. Make them alike.")
    try:
        in_text = any(isinstance(value, str) for value in values)
        utc = len(zones) > 1 or zones == {"UTC"}
        return pd.to_datetime(values, utc=utc, format="ISO8601" if in_text else None)
    except (ValueError, OverflowError) as error:
        reason = str(error).splitlines()[0].removesuffix(" You might want to try:")
        raise VCMError(f"The column {name!r} has a date that cannot be read: {reason}") from error


def _refuse_broken_numbers(
    column: pd.Series,
    name: str,
    cells: list[str],
    codes: np.ndarray,
    blank: np.ndarray,
    stray: np.ndarray,
) -> None:
    counts = np.bincount(codes[codes >= 0], minlength=len(cells))
    decorated = np.array([bool(_DECORATED_NUMBER.fullmatch(cell)) for cell in cells])
    if 2 * counts[~blank & (~stray | decorated)].sum() > counts[~blank].sum():
        row = int(np.argmax(stray[codes] & (codes >= 0)))
        raise VCMError(
            f"The column {name!r} looks numeric, but row {column.index[row]} holds "
            f"{cells[codes[row]]!r}, which is not a plain number. Correct such cells, or write "
            f"C({name}) if the values are labels."
        )


def doubtful_labels(labels: Iterable[object]) -> list[str]:
    """Labels that look like a missing value, or like two spellings of one word."""
    spellings: dict[str, list[str]] = {}
    for label in (label for label in labels if isinstance(label, str)):
        key = " ".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip(".")
        spellings.setdefault(key, []).append(label)
    # Short codes such as Aa and AA differ on purpose, and "none" is often a real level.
    return [
        label
        for key, alike in spellings.items()
        if (len(alike) > 1 and len(key) > 2) or key in ("n/a", "#n/a", "nan", "<na>", "null")
        for label in alike
    ]
