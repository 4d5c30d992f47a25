"""Write a table of effects as plain text or as Markdown."""

import re
import textwrap
import unicodedata

from vcm.report.paper.grid import COLUMNS_PER_MODEL, Cell, Grid, Row
from vcm.report.text_table import printable

_LEAST_NOTE_WIDTH = 60
_MARKUP = re.compile(r"[\\`*_\[\]|$~^@#{}]")
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})


def as_text(grid: Grid) -> str:
    """Return the table for a font of fixed width."""
    gaps = [(3, 2, 1)[column % COLUMNS_PER_MODEL] for column in range(grid.width)]
    widths = [0] * grid.width

    def room(column: int, cell: Cell) -> int:
        end = column + cell.span
        return sum(widths[column:end]) + sum(gaps[column + 1 : end])

    cells = [pair for row in grid.rows for pair in row.placed()]
    for column, cell in sorted(cells, key=lambda pair: pair[1].span):
        widths[column] += max(_width(_content(cell)) - room(column, cell), 0)
    first = max(_width(_label(row)) for row in grid.rows)
    rule = "-" * (first + sum(widths) + sum(gaps))
    lines = [rule]
    for part in grid.parts:
        for row in part:
            line = _label(row) + " " * (first - _width(_label(row)))
            for column, cell in row.placed():
                spare = room(column, cell) - _width(_content(cell))
                before = spare if cell.is_number else (spare + 1) // 2
                line += " " * (gaps[column] + before) + _content(cell) + " " * (spare - before)
            lines.append(line.rstrip())
        lines.append(rule)
    notes = printable(" ".join(grid.notes))
    lines += textwrap.wrap(notes, max(len(rule), _LEAST_NOTE_WIDTH), break_on_hyphens=False)
    return "\n".join(lines)


def _label(row: Row) -> str:
    return "  " * row.is_indented + printable(row.label)


def _content(cell: Cell) -> str:
    return printable(cell.text) + " " * len(cell.padding)


def _width(text: str) -> int:
    """Count the columns that text takes in a terminal, where a Chinese character takes two."""
    shown = (character for character in text if not unicodedata.combining(character))
    return sum(2 if unicodedata.east_asian_width(one) in "WF" else 1 for one in shown)


def as_markdown(grid: Grid) -> str:
    """Return a pipe table, with the notes as a paragraph below it.

    Markdown has one header row and no merged cells, so each model gets two columns.
    """
    *names, titles = (_markdown_cells(row) for row in grid.head)
    header = [
        ": ".join(filter(None, [*(row[column] for row in names), title]))
        for column, title in enumerate(titles)
    ]
    rows = [header, *map(_markdown_cells, [*grid.body, *grid.foot])]
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    rule = [":".ljust(widths[0], "-"), *(":".rjust(width, "-") for width in widths[1:])]
    lines = [
        "| " + " | ".join([label.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]) + " |"
        for label, *cells in [header, rule, *rows[1:]]
    ]
    return "\n".join([*lines, "", _escaped(" ".join(grid.notes)), ""])


def _markdown_cells(row: Row) -> list[str]:
    texts = ["&emsp;" * row.is_indented + _escaped(row.label)]
    for column, cell in row.placed():
        # A number such as <0.001 cannot be mistaken for a tag.
        text = cell.text if cell.is_number else _escaped(cell.text)
        if column % COLUMNS_PER_MODEL == 2:
            texts[-1] = f"{texts[-1].rstrip()} {text}".strip()
        else:
            texts += [text + " " * len(cell.padding)] + [""] * (cell.span == COLUMNS_PER_MODEL)
    return texts


def _escaped(text: str) -> str:
    return _MARKUP.sub(r"\\\g<0>", printable(text)).translate(_ENTITIES)
