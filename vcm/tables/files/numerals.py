"""Numbers as people write them: decimal marks, thousands, and spellings that are really labels."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from vcm.engine.numerics.arrays import Indices
from vcm.errors import VCMError
from vcm.tables.cells import LONG_INTEGER, MISSING_MARKS

NUMERAL = re.compile(r"[+\-\u2212]?[.,]?\d[\d.,'\u2019 \xa0\u202f]*(?:[eE][+-]?\d+)?")
_INFINITY = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)
_EITHER_WAY = re.compile(r"[+\-\u2212]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    decimal: re.compile(
        rf"[+\-\u2212]?(?:[1-9]\d{{0,2}}(?:[{group}'\u2019 \xa0\u202f]\d{{3}})+|\d*)"
        rf"(?:[{decimal}]\d*)?(?:[eE][+-]?\d+)?"
    )
    for decimal, group in (".,", ",.")
}


def _is_number(cell: str) -> bool:
    return bool(NUMERAL.fullmatch(cell) or _INFINITY.fullmatch(cell))


def numeral_cells(column: pd.Series) -> list[str]:
    """The distinct cells of a text column that is mostly numerals; else nothing."""
    for cells, least in ((column.iloc[:: len(column) // 500 + 1], 0.1), (column, 0.5)):
        distinct = [x for x in map(str, cells.dropna().unique()) if x.lower() not in MISSING_MARKS]
        if distinct and sum(map(_is_number, distinct)) <= least * len(distinct):
            return []
    return distinct


@dataclass(frozen=True, eq=False)
class MarkEvidence:
    """For each decimal mark, a cell that must have it and a cell that may, in words."""

    proofs: dict[str, str] = field(default_factory=dict)
    doubts: dict[str, str] = field(default_factory=dict)

    def add(self, name: str, cells: Iterable[str]) -> None:
        for cell in cells:
            readings = [mark for mark in ".," if _GROUPED[mark].fullmatch(cell)]
            if len(readings) == 1:
                self.proofs.setdefault(readings[0], f"{cell!r} in {name!r}")
            elif _EITHER_WAY.fullmatch(cell):
                self.doubts.setdefault(cell[-4], f"{cell!r} in {name!r}")

    def mark(self, comma_locale: bool) -> str:
        """`comma_locale` says that the file's other habits suggest decimal commas."""
        proofs = self.proofs
        doubts = self.doubts
        remedy = 'Use vcm.read_table(path, decimal=".") or decimal=",".'
        if len(proofs) == 2:
            raise VCMError(f"It mixes decimal marks: {proofs['.']}, but {proofs[',']}. {remedy}")
        if not proofs and ("," in doubts or (doubts and comma_locale)):
            cell = doubts.get(",") or doubts["."]
            raise VCMError(f"The mark of {cell} may be for decimals or for thousands. {remedy}")
        return next(iter(proofs), ".")


def converted(column: pd.Series, cells: list[str], decimal: str, for_a_model: bool) -> pd.Series:
    """A text column as numbers, given its `numeral_cells`.

    It stays text, with plain decimal points, if a cell is no number or if numbers would spoil
    its labels. Such a cell is named if the column is ever used as numbers.
    """
    plain = plain_numerals(cells, decimal)
    plain |= {cell: cell for cell in cells if _INFINITY.fullmatch(cell)}
    if len(plain) < len(cells) or _are_labels(list(plain.values()), column.count(), for_a_model):
        return column.map(lambda cell: plain.get(cell, cell))
    if not all(text.lstrip("+-").isdecimal() for text in plain.values()):
        return column.map({cell: float(text) for cell, text in plain.items()})
    codes = pd.Index(list(plain)).get_indexer(column)
    return whole_numbers([int(text) for text in plain.values()], codes)


def plain_numerals(cells: list[str], decimal: str) -> dict[str, str]:
    """Those cells that are numbers, each as Python would write it."""
    plain = {
        cell: re.sub(rf"[^\deE+\-\u2212{decimal}]", "", cell)
        .replace(",", ".")
        .replace("\u2212", "-")
        for cell in cells
        if _GROUPED[decimal].fullmatch(cell) and NUMERAL.fullmatch(cell)
    }
    strays = (cell for cell in cells if cell not in plain and NUMERAL.fullmatch(cell))
    if decimal == "," and (dotted := [cell for cell in strays if _GROUPED["."].fullmatch(cell)]):
        raise VCMError(f"It has decimal commas, but also the number {dotted[0]!r}.")
    return plain


def whole_numbers(distinct: list[int], codes: Indices) -> pd.Series:
    """Integers by their codes, with -1 for a gap, in a type that holds each exactly."""
    if (codes >= 0).all():
        return pd.Series(np.array(distinct, dtype=np.int64)[codes])
    exact = max(map(abs, distinct)) > LONG_INTEGER
    return pd.Series(
        pd.array(distinct, dtype="Int64" if exact else "float64").take(codes, allow_fill=True),
        dtype="Int64" if exact else float,
    )


def _are_labels(spellings: list[str], rows: int, for_a_model: bool) -> bool:
    integers = [text for text in spellings if text.lstrip("+-").isdecimal()]
    if len(integers) == len(spellings):
        is_padded = any(len(text) > 1 and text[0] == "0" for text in integers)
        return is_padded or any(abs(int(text)) >= 2**63 for text in integers if len(text) > 18)
    merges = len(set(map(float, spellings))) < len(set(spellings))
    # Typed measurements also have both 1.5 and 1.50, but do not repeat as labels do.
    return merges and (for_a_model or 2 * len(spellings) <= rows)
