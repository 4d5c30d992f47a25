"""The cells of a table of effects, and the padding that aligns their decimal points."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

# Each model has a column for the estimate, and one for each limit of its interval.
COLUMNS_PER_MODEL = 3
_WHOLE_PART = re.compile(r"[(<>-]*(\d+(,\d{3})*|inf)")


@dataclass(frozen=True)
class Cell:
    """A number, which is aligned on its decimal point, or words, which are centred.

    Attributes
    ----------
    span : int
        The number of columns that the cell covers.
    padding : str
        The characters, such as ``".00"``, whose width must be left blank after a number. All the
        numbers of a column then line up when they are aligned to the right.
    """

    text: str = ""
    span: int = 1
    is_number: bool = False
    padding: str = ""

    @property
    def signed(self) -> str:
        """The text, with a true minus sign in place of a hyphen if it is a number."""
        return self.text.replace("-", "\N{MINUS SIGN}") if self.is_number else self.text


@dataclass(frozen=True)
class Row:
    """A row's label, and the cells to the right of it."""

    label: str
    cells: Sequence[Cell]
    is_indented: bool = False

    def placed(self) -> list[tuple[int, Cell]]:
        """Return each cell with the number of its first column, not counting the label's."""
        found = []
        column = 0
        for cell in self.cells:
            found.append((column, cell))
            column += cell.span
        return found


@dataclass(frozen=True)
class Grid:
    """A table in three parts, which rules separate, and the notes below it."""

    head: Sequence[Row]
    body: Sequence[Row]
    foot: Sequence[Row]
    notes: Sequence[str]

    @property
    def width(self) -> int:
        """The number of columns, not counting that of the labels."""
        return sum(cell.span for cell in self.head[0].cells)

    @property
    def parts(self) -> list[Sequence[Row]]:
        return [part for part in (self.head, self.body, self.foot) if part]

    @property
    def rows(self) -> list[Row]:
        return [*self.head, *self.body, *self.foot]


def aligned(rows: Sequence[Row]) -> list[Row]:
    """Pad the numbers of each column, so that their decimal points line up."""
    longest: dict[int, int] = {}
    for row in rows:
        for column, cell in row.placed():
            longest[column] = max(longest.get(column, 0), len(_tail(cell)))
    return [
        replace(row, cells=[_padded(cell, longest[column]) for column, cell in row.placed()])
        for row in rows
    ]


def _tail(cell: Cell) -> str:
    """Return what follows the whole part of a number: its point, decimals and punctuation."""
    whole = _WHOLE_PART.match(cell.text) if cell.is_number else None
    return "" if whole is None else cell.text[whole.end() :]


def _padded(cell: Cell, length: int) -> Cell:
    missing = length - len(_tail(cell))
    if not cell.is_number or not missing:
        return cell
    return replace(cell, padding=("0" if "." in cell.text else ".").ljust(missing, "0"))


def width_in_digits(padding: str) -> float:
    """Return the width of some padding in a proportional font, where a point is half a digit."""
    return len(padding) - padding.count(".") / 2
