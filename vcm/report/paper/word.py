"""Write a table of effects as a Word document, with python-docx."""

import importlib
import io
from types import ModuleType
from typing import Any

from vcm.errors import VCMError
from vcm.report.paper.grid import COLUMNS_PER_MODEL, Cell, Grid, width_in_digits
from vcm.report.text_table import printable

_FONT = "Times New Roman"
# Lengths are in points, and the widths of characters are shares of the font's size.
_SIZES = (10, 9, 8, 7)
_DIGIT = 0.5
_LETTER = 0.52
_MARGIN = 72
_GAPS = (12, 5, 3)
_INDENT = 10
_LABEL_WIDTHS = (110, 220)


def require_docx() -> ModuleType:
    """Import python-docx, or raise an error that says how to install it."""
    try:
        return importlib.import_module("docx")
    except ImportError as error:  # the package named docx on PyPI is another one
        raise VCMError(
            "Writing a Word file needs the package python-docx, which is in vcm's extra [word]. "
            "Install it with: pip install python-docx"
        ) from error


def as_word(grid: Grid) -> bytes:
    """Return a document that holds the table and its notes, turned sideways if it is wide."""
    docx = require_docx()
    points = docx.shared.Pt
    document = docx.Document()
    document.core_properties.author = document.core_properties.comments = ""
    size, widths = _fit_to_page(docx, document.sections[0], grid)
    style = document.styles["Normal"]
    style.font.name, style.font.size = _FONT, points(size)
    style.paragraph_format.space_before = style.paragraph_format.space_after = points(1)
    style.paragraph_format.line_spacing = 1

    table = document.add_table(0, len(widths))
    table.autofit = False
    margins = _element(docx, "tblCellMar")
    margins.extend(_element(docx, side, w="0", type="dxa") for side in ("left", "right"))
    table._tbl.tblPr.insert_element_before(margins, "w:tblLook")
    for column, width in zip(table.columns, widths, strict=True):
        column.width = points(width)
    for part in grid.parts:
        for position, row in enumerate(part):
            added = table.add_row()
            if part is grid.head:  # Word repeats these rows on every page
                added._tr.get_or_add_trPr().append(_element(docx, "tblHeader"))
            label, *targets = added.cells
            layout = _write(label, row.label)
            layout.left_indent = points(_INDENT * row.is_indented)
            layout.keep_with_next = not any(cell.text for cell in row.cells)
            for column, cell in row.placed():
                target = targets[column]
                if cell.span > 1:
                    target.width = points(sum(widths[1 + column : 1 + column + cell.span]))
                    target._tc.grid_span = cell.span
                    for covered in targets[column + 1 : column + cell.span]:
                        added._tr.remove(covered._tc)
                layout = _write(target, cell.signed)
                sides = docx.enum.text.WD_ALIGN_PARAGRAPH
                layout.alignment = sides.RIGHT if cell.is_number else sides.CENTER
                layout.right_indent = points(size * _DIGIT * width_in_digits(cell.padding))
                if not cell.is_number:
                    layout.left_indent = points(_GAPS[column % COLUMNS_PER_MODEL])
            _rule(docx, added, ["top"] * (position == 0) + ["bottom"] * (row is part[-1]))
    notes = document.add_paragraph()
    notes.paragraph_format.space_before = points(4)
    notes.add_run(_xml_text(" ".join(grid.notes))).font.size = points(size - 1)
    content = io.BytesIO()
    document.save(content)
    return content.getvalue()


def _fit_to_page(docx: Any, section: Any, grid: Grid) -> tuple[int, list[float]]:
    """Turn the page if the table needs it, and return the font's size and the columns' widths."""
    section.left_margin = section.right_margin = docx.shared.Pt(_MARGIN)
    least, most = _LABEL_WIDTHS
    if least + sum(_widths(grid, _SIZES[1])) > section.page_width.pt - 2 * _MARGIN:
        section.orientation = docx.enum.section.WD_ORIENT.LANDSCAPE
        section.page_width, section.page_height = section.page_height, section.page_width
    room = section.page_width.pt - 2 * _MARGIN
    size = next((one for one in _SIZES if least + sum(_widths(grid, one)) <= room), _SIZES[-1])
    widths = _widths(grid, size)
    wanted = _INDENT + size * _LETTER * max(len(row.label) for row in grid.rows)
    return size, [max(least, min(wanted, most, room - sum(widths))), *widths]


def _widths(grid: Grid, size: int) -> list[float]:
    """Return the widths at which no number or heading wraps."""
    widths = [0.0] * grid.width
    cells = [pair for row in grid.rows for pair in row.placed()]
    for column, cell in sorted(cells, key=lambda pair: pair[1].span):
        needed = _GAPS[column % COLUMNS_PER_MODEL] + size * _length(cell)
        widths[column] += max(needed - sum(widths[column : column + cell.span]), 0)
    return widths


def _length(cell: Cell) -> float:
    if cell.is_number:
        return _DIGIT * width_in_digits(cell.text + cell.padding)
    return _LETTER * min(len(cell.text), 12 * cell.span)  # longer words may wrap


def _write(target: Any, text: str) -> Any:
    """Put text in a cell of the document, and return the format of its paragraph."""
    paragraph = target.paragraphs[0]
    paragraph.add_run(_xml_text(text))
    return paragraph.paragraph_format


def _xml_text(text: str) -> str:
    """Spell out the characters that XML cannot hold."""
    text = printable(text).replace("\ufffe", r"\ufffe").replace("\uffff", r"\uffff")
    return text.encode(errors="backslashreplace").decode()


def _rule(docx: Any, row: Any, sides: list[str]) -> None:
    for cell in row._tr.tc_lst if sides else ():
        borders = _element(docx, "tcBorders")
        borders.extend(_element(docx, side, val="single", sz="6") for side in sides)
        cell.get_or_add_tcPr().append(borders)


def _element(docx: Any, name: str, **attributes: str) -> Any:
    named = {docx.oxml.ns.qn(f"w:{key}"): value for key, value in attributes.items()}
    return docx.oxml.OxmlElement(f"w:{name}", named)
