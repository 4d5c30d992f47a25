"""Read delimited text. pandas parses it, once we know its dialect and which lines are data."""

import csv
import io
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from vcm.engine.numerics.arrays import Indices
from vcm.errors import VCMError
from vcm.tables.cells import LONG_INTEGER, MISSING_MARKS
from vcm.tables.columns import dtype_kinds
from vcm.tables.files.cell_map import CellMap
from vcm.tables.files.delimited import as_utf8, records, with_separator
from vcm.tables.files.grid import TOTAL, data_rows
from vcm.tables.files.header import Head, with_names
from vcm.tables.files.numerals import NUMERAL, MarkEvidence, converted, numeral_cells
from vcm.tables.files.options import ReadOptions

# Between the cells of tidied rows, and for a line break inside one.
_TIDY_SEPARATOR, _TIDY_BREAK = "\x1f", "\x1e"
_COLUMNS_SNIFFED = 200
_CHECKED_CELLS = 1_000_000
# Before 3.1, pandas' own converter dropped digits.
_EXACT_FLOATS = (
    {}
    if tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
    else {"float_precision": "round_trip"}
)


def read_text_file(content: bytes, name: str, options: ReadOptions) -> pd.DataFrame:
    sep, content = with_separator(as_utf8(content, options.encoding, name), options.sep)
    if not content.endswith(b"\n") or content.endswith(b"\n\n"):
        content = content.rstrip(b"\n") + b"\n"
    rest = records(content, sep)
    head = Head.of(rest, options.header)
    evidence = _evidence_of(head)
    body = _Body.as_it_stands(content, sep, head)
    frame = None if body is None else body.parsed(head.names, options, evidence)
    if body is None or frame is None or body.may_hold_notes(frame):
        body = _Body.tidied(
            data_rows(chain(head.rows, rest), head.names, options.every_row), len(head.names)
        )
        if body is None:
            return with_names(pd.DataFrame(columns=range(len(head.names))), head.names)
        frame = body.parsed(head.names, options, evidence)
    frame = _with_numbers(body, frame, head.names, options, evidence, comma_locale=sep == ";")
    return with_names(frame, head.names)


def _evidence_of(head: Head) -> MarkEvidence:
    """What the first rows show of the decimal mark."""
    evidence = MarkEvidence()
    rows = [cells for _, cells in head.rows if len(cells) == len(head.names)]
    for at, name in enumerate(head.names[:_COLUMNS_SNIFFED]):
        cells = {row[at] for row in rows if row[at].lower() not in MISSING_MARKS}
        if len(numerals := sorted(filter(NUMERAL.fullmatch, cells))) == len(cells):
            evidence.add(name, numerals)
    return evidence


@dataclass(frozen=True, eq=False)
class _Body:
    """Regular rows of data: `content` from `start` on."""

    content: bytes
    start: int
    sep: str
    cells: CellMap

    @classmethod
    def as_it_stands(cls, content: bytes, sep: str, head: Head) -> "_Body | None":
        """The file's own bytes, unless its lines need looking at one by one."""
        if not head.rows or not sep.isascii():
            return None
        above = start = 0
        for _ in range(head.line - 1):
            above, start = start, content.find(b"\n", start) + 1
        if start and content.find(b"\n" + content[above:start], start - 1) >= 0:  # a second header
            return None
        cells = CellMap.of(content, start, sep, len(head.names), quoted=True)
        if cells is None or (sep == " " and not cells.lengths.all()):
            return None
        return cls(content, start, sep, cells)

    @classmethod
    def tidied(cls, rows: Iterable[list[str]], width: int) -> "_Body | None":
        content = "".join(
            f"{_TIDY_SEPARATOR.join(row)}".replace("\n", _TIDY_BREAK) + "\n" for row in rows
        ).encode()
        cells = CellMap.of(content, 0, _TIDY_SEPARATOR, width, quoted=False)
        if content and cells is None:
            raise VCMError("It has control characters inside its cells.")
        return None if cells is None else cls(content, 0, _TIDY_SEPARATOR, cells)

    def parsed(
        self, names: list[str], options: ReadOptions, evidence: MarkEvidence
    ) -> pd.DataFrame:
        """With the numbers that are plain under the likeliest decimal mark."""
        as_text = [at for at, name in enumerate(names) if name in options.text_columns]
        decimal = options.decimal or ("," if list(evidence.proofs) == [","] else ".")
        return self._read(dtype=dict.fromkeys(as_text, object) or None, decimal=decimal)

    def texts(self, columns: Indices) -> pd.DataFrame:
        return self._read(dtype=object, usecols=columns.tolist())

    def _read(self, **options: Any) -> pd.DataFrame:
        stream, is_tidy = io.BytesIO(self.content), self.sep == _TIDY_SEPARATOR
        stream.seek(self.start)
        frame = pd.read_csv(
            stream,
            sep=self.sep,
            header=None,
            quoting=csv.QUOTE_NONE if is_tidy else csv.QUOTE_MINIMAL,
            skipinitialspace=self.sep != " ",
            skip_blank_lines=False,
            names=range(self.cells.lengths.shape[1]),
            keep_default_na=False,
            na_values=["", "NA"],
            low_memory=False,
            **_EXACT_FLOATS,
            **options,
        )
        has_breaks = is_tidy and _TIDY_BREAK.encode() in self.content
        for at in _positions(frame, "O") if has_breaks or self.cells.is_padded.any() else ():
            if types.infer_dtype(frame[at]) == "string" and (
                has_breaks or self.cells.is_padded[at]
            ):
                cells = frame[at].str.strip().str.replace(_TIDY_BREAK, "\n")
                frame[at] = cells.mask(cells.isin(["", "NA"]))
        return frame

    def may_hold_notes(self, frame: pd.DataFrame) -> bool:
        """Whether `data_rows` might leave out any row."""
        lengths = self.cells.lengths
        texts = _positions(frame, "O")
        alone = ~lengths[:, 1:].any(axis=1)
        if (alone & ((lengths[:, 0] == 0) | (0 in texts and lengths.shape[1] > 1))).any():
            return True
        openers = [frame[at][lengths[:, 0] == 0].dropna().unique() for at in texts]
        if 0 in texts:
            openers.append(numeral_cells(frame[0]))
        return any(TOTAL.fullmatch(str(cell)) for cells in openers for cell in cells)


def _positions(frame: pd.DataFrame, kinds: str) -> Indices:
    return np.asarray(frame.columns[np.isin(dtype_kinds(frame), list(kinds))], dtype=np.intp)


def _with_numbers(
    body: _Body,
    frame: pd.DataFrame,
    names: list[str],
    options: ReadOptions,
    evidence: MarkEvidence,
    comma_locale: bool,
) -> pd.DataFrame:
    """Read the numbers that are not plain, and give back their text to those that are labels."""

    def numerals_in(table: pd.DataFrame) -> dict[int, list[str]]:
        texts = [
            at for at in _positions(table, "O").tolist() if names[at] not in options.text_columns
        ]
        return {at: cells for at in texts if (cells := numeral_cells(table[at]))}

    numerals, decimal, proven = numerals_in(frame), options.decimal, list(evidence.proofs)
    if decimal is None:
        witnesses = dict(numerals)
        if not proven and (numerals or comma_locale) and len(floats := _positions(frame, "f")):
            witnesses |= numerals_in(body.texts(floats))
        for at, cells in witnesses.items():
            evidence.add(names[at], cells)
        decimal = evidence.mark(comma_locale)
        if decimal == "," and not proven:
            frame = body.parsed(names, options, evidence)
            numerals = numerals_in(frame)
    if frame.shape[1] > _COLUMNS_SNIFFED:
        frame = frame.copy()  # which joins the columns into blocks, so that they are quick to read
    changed = {at: frame[at].map(str, na_action="ignore") for at in numerals}
    if len(doubtful := _may_be_labels(frame, body.cells)):
        texts = body.texts(doubtful)
        numerals |= (found := numerals_in(texts))
        changed |= {at: texts[at] for at in found}
    for at, column in changed.items():
        frame[at] = converted(column, numerals[at], decimal, options.for_a_model)
    return frame


def _may_be_labels(frame: pd.DataFrame, cells: CellMap) -> Indices:
    """The numeric columns in which a number may have lost something of its spelling."""
    kinds = dtype_kinds(frame)
    doubtful = cells.starts_with_zero & np.isin(kinds, list("iuf"))
    floats = np.flatnonzero((kinds == "f") & ~doubtful)
    # Two spellings of a number differ in a last zero, and only long cells can hold long integers.
    floats = floats[cells.ends_with_zero[floats] | (cells.lengths.max(axis=0)[floats] > 15)]
    for some in np.array_split(
        floats, min(len(floats) * len(frame) // _CHECKED_CELLS, len(floats)) or 1
    ):
        values = frame.iloc[:, some].to_numpy(dtype=np.float64)
        doubtful[some] = (np.abs(values) >= LONG_INTEGER).any(axis=0)
        zeroed = cells.ends_with_zero[some]
        doubtful[some[zeroed]] |= cells.may_merge(some[zeroed], values[:, zeroed])
    return np.flatnonzero(doubtful)
