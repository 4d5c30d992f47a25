"""From rows of cells to a frame: find the header, skip what is not data, and read numbers."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from itertools import chain, islice

import numpy as np
import pandas as pd

from vcm.errors import VCMError, listing, warn
from vcm.tables.columns import MISSING_MARKS, parse_numbers
from vcm.tables.files.delimited import Record

_RECORDS_SNIFFED = 100
_NUMERAL = re.compile(r"[+\-\u2212]?[.,]?\d[\d.,'\u2019 \xa0\u202f]*(?:[eE][+-]?\d+)?")
_TOTAL = re.compile(r"(grand )?(totals?|sum|mean|average)\W*", re.IGNORECASE)
_EITHER_WAY = re.compile(r"[+\-\u2212]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    decimal: re.compile(
        rf"[+\-\u2212]?(?:[1-9]\d{{0,2}}(?:[{group}'\u2019 \xa0\u202f]\d{{3}})+|\d*)"
        rf"(?:[{decimal}]\d*)?(?:[eE][+-]?\d+)?"
    )
    for decimal, group in (".,", ",.")
}


def frame_from_rows(
    records: Iterable[Record],
    decimal: str | None,
    text_columns: Collection[str],
    comma_locale: bool = False,
) -> pd.DataFrame:
    """`comma_locale` says that the file's other habits suggest decimal commas."""
    stripped = ((line, [cell.strip() for cell in cells]) for line, cells in records)
    rows = ((line, cells) for line, cells in stripped if any(cells))
    head = list(islice(rows, _RECORDS_SNIFFED))
    if not head:
        raise VCMError("It is empty.")
    at = _header_position([cells for _, cells in head])
    header = _header(head[at], [cells for _, cells in head[at + 1 :]])
    body = io.StringIO()
    csv.writer(body).writerows(_data_rows(chain(head[at + 1 :], rows), header))
    as_text = [position for position, name in enumerate(header) if name in text_columns]
    return _named(_read_numbers(body, header, as_text, decimal, comma_locale), header)


def _has_numbers(cells: list[str]) -> bool:
    return any(map(_NUMERAL.fullmatch, cells))


def _header_position(rows: list[list[str]]) -> int:
    """The first row that is as full as the table, passing over titles and comments."""
    used = len({at for cells in rows[len(rows) // 2 :] for at, cell in enumerate(cells) if cell})
    filled = [0 if _is_comment(cells, used) else sum(map(bool, cells)) for cells in rows]
    first = next((at for at, count in enumerate(filled) if 2 * count > used), 0)
    for at in range(first, len(rows) - 1):
        if filled[at] >= used:
            is_names = not _has_numbers(rows[at]) and _has_numbers(rows[at + 1])
            return at if is_names else first
    return first


def _is_comment(cells: list[str], width: int) -> bool:
    return cells[0].startswith("#") and len(cells) != width


def _header(record: Record, body: list[list[str]]) -> list[str]:
    line, names = record
    numerals = [name for name in names if _NUMERAL.fullmatch(name)]
    counting = all(map(str.isdecimal, numerals)) and (np.diff(parse_numbers(numerals)) > 0).all()
    if 2 * len(numerals) > len(names) and not counting:
        raise VCMError(f"Line {line} holds numbers, not column names. Add a header row.")
    repeated = [name for name, count in Counter(names).items() if name and count > 1]
    if repeated:
        raise VCMError(f"Line {line} has duplicate column names: {listing(repeated)}. Rename them.")
    longer = [cells for cells in body if len(cells) == len(names) + 1]
    if 2 * len(longer) > len(body) and any(cells[-1] for cells in longer):
        if len({cells[0] for cells in longer}) < len(longer):
            raise VCMError(f"The rows have one cell more than the header on line {line} has names.")
        return ["", *names]  # R's write.table gives the row names no heading
    return names


def _data_rows(rows: Iterable[Record], header: list[str]) -> Iterator[list[str]]:
    width = len(header)
    named = max(at for at, name in enumerate(header) if name) + 1
    notes: list[Record] = []
    numeric_first = False
    for line, cells in rows:
        if cells == header or (_is_comment(cells, width) and len(cells) < width):
            continue
        lone_text = cells[0] and not any(cells[1:]) and not _NUMERAL.fullmatch(cells[0])
        is_note = lone_text and named > 1 and (numeric_first or len(cells) < named)
        is_total = _TOTAL.fullmatch(next(filter(None, cells))) and (numeric_first or not cells[0])
        if is_note or is_total:
            notes.append((line, cells))
            continue
        if len(cells) < named or any(cells[width:]):
            raise VCMError(
                f"Line {line} has {len(cells)} cells, but the header has {width}. Look for a "
                "missing or stray separator, or a file that was cut short."
            )
        numeric_first = numeric_first or bool(_NUMERAL.fullmatch(cells[0]))
        yield cells[:width] + [""] * (width - len(cells))
    if notes:
        shown = [f"line {line}: {next(filter(None, cells))[:30]}" for line, cells in notes]
        warn(f"Skipped rows that are notes or totals, not data: {listing(shown)}.")


def _read_numbers(
    body: io.StringIO,
    header: list[str],
    as_text: list[int],
    decimal: str | None,
    comma_locale: bool,
) -> pd.DataFrame:
    def read(dtype: object) -> pd.DataFrame:
        body.seek(0)
        return pd.read_csv(
            body,
            names=range(len(header)),
            dtype=dtype,
            keep_default_na=False,
            na_values=["", "NA"],
            low_memory=False,
        )

    frame = read(dict.fromkeys(as_text, object))
    numerals = _numeral_columns(frame, as_text)
    if not numerals and not comma_locale and decimal != ",":
        return frame
    # Some numbers are not plain, so the whole file must tell what its marks mean.
    texts = read(object)
    numerals = _numeral_columns(texts, as_text)
    decimal = decimal or _decimal_mark(numerals, header, comma_locale)
    for position, cells in numerals.items():
        frame[position] = _converted(texts[position], cells, decimal)
    return frame


def _numeral_columns(frame: pd.DataFrame, as_text: list[int]) -> dict[int, list[str]]:
    """For each text column that is mostly numerals, its distinct cells."""
    found = {}
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind == "O" and position not in as_text:
            distinct = map(str, frame[position].dropna().unique())
            cells = [cell for cell in distinct if cell.lower() not in MISSING_MARKS]
            if 2 * sum(bool(_NUMERAL.fullmatch(cell)) for cell in cells) > len(cells):
                found[position] = cells
    return found


def _decimal_mark(numerals: dict[int, list[str]], header: list[str], comma_locale: bool) -> str:
    witnesses: dict[str, str] = {}
    doubts: dict[str, str] = {}
    for position, cells in numerals.items():
        for cell in cells:
            readings = [mark for mark in ".," if _GROUPED[mark].fullmatch(cell)]
            if len(readings) == 1:
                witnesses.setdefault(readings[0], f"{cell!r} in {header[position]!r}")
            elif _EITHER_WAY.fullmatch(cell):
                doubts.setdefault(cell[-4], f"{cell!r} in {header[position]!r}")
    remedy = 'Use vcm.read_table(path, decimal=".") or decimal=",".'
    if len(witnesses) == 2:
        raise VCMError(f"It mixes decimal marks: {witnesses['.']}, but {witnesses[',']}. {remedy}")
    if not witnesses and ("," in doubts or (doubts and comma_locale)):
        doubt = doubts.get(",") or doubts["."]
        raise VCMError(f"The mark of {doubt} may be for decimals or for thousands. {remedy}")
    return next(iter(witnesses), ".")


def _converted(column: pd.Series, cells: list[str], decimal: str) -> pd.Series:
    """Numbers where cells spell them. Any other cell stays, to be named if the column is used."""
    plain = {
        cell: re.sub(rf"[^\deE+\-\u2212{decimal}]", "", cell)
        .replace(",", ".")
        .replace("\u2212", "-")
        for cell in cells
        if _GROUPED[decimal].fullmatch(cell)
    }
    strays = [cell for cell in cells if cell not in plain]
    if decimal == "," and (dotted := [c for c in strays if _GROUPED["."].fullmatch(c)]):
        raise VCMError(f"It has decimal commas, but also the number {dotted[0]!r}.")
    if strays:
        return column.map(lambda cell: plain.get(cell, cell))
    whole = all(cell.lstrip("+-").isdecimal() and len(cell) < 19 for cell in plain.values())
    return column.map({cell: (int if whole else float)(text) for cell, text in plain.items()})


def _named(frame: pd.DataFrame, header: list[str]) -> pd.DataFrame:
    kept = [at for at, name in enumerate(header) if name or frame[at].notna().any()]
    if not header[kept[0]] and frame[kept[0]].is_unique:
        frame.index = pd.Index(frame[kept.pop(0)].to_numpy())
    return frame[kept].set_axis([header[at] or f"V{at + 1}" for at in kept], axis=1)
