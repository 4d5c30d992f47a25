"""Write a table of effects as HTML or as LaTeX."""

from vcm.report.latex import escape
from vcm.report.page import render
from vcm.report.paper.grid import COLUMNS_PER_MODEL, Cell, Grid, Row, width_in_digits
from vcm.report.text_table import printable

# A label with more characters than this is wrapped in LaTeX.
_LONG_LABEL = 40
# A table with more models than this gets a smaller font and narrower gaps in LaTeX.
_FEW_MODELS = 2


def as_html(grid: Grid) -> str:
    """Return an HTML fragment that carries its own styles."""
    return render(
        "effects.html",
        grid=grid,
        per_model=COLUMNS_PER_MODEL,
        printable=printable,
        width_in_digits=width_in_digits,
    )


def as_latex(grid: Grid) -> str:
    """Return a ``tabular`` with its notes, which needs no packages and can go inside a float."""
    is_long = max(len(row.label) for row in grid.rows) > _LONG_LABEL
    columns = r"p{0.35\linewidth}" if is_long else "l"
    models = grid.width // COLUMNS_PER_MODEL
    columns += r"r@{\enspace}r@{\ }r" * models
    size = r"\small" if models <= _FEW_MODELS else r"\footnotesize\setlength{\tabcolsep}{4pt}"
    lines = [r"\begin{center}" + size, rf"\begin{{tabular}}{{{columns}}}"]
    for part in grid.parts:
        lines += [r"\hline\noalign{\smallskip}", *(_latex_row(row, is_long) for row in part)]
        lines.append(r"\noalign{\smallskip}")
    notes = escape(" ".join(grid.notes))
    lines += [r"\hline", r"\end{tabular}", "", r"\smallskip"]
    lines += [rf"\parbox{{0.9\linewidth}}{{\footnotesize {notes}}}", r"\end{center}", ""]
    return "\n".join(lines)


def _latex_row(row: Row, is_long: bool) -> str:
    label = r"\raggedright " * is_long + r"\quad " * row.is_indented + escape(row.label)
    cells = [_latex_cell(cell, column) for column, cell in row.placed()]
    return " & ".join([label, *cells]) + r" \\"


def _latex_cell(cell: Cell, column: int) -> str:
    if cell.is_number:
        text = cell.text.replace("-", "$-$").replace("<", "$<$").replace(">", "$>$")
        return text + (rf"\phantom{{{cell.padding}}}" if cell.padding else "")
    if not cell.text:
        return " & " * (cell.span - 1)
    is_last = (column + cell.span) % COLUMNS_PER_MODEL == 0
    side = "c" if is_last else r"c@{\enspace}"
    return rf"\multicolumn{{{cell.span}}}{{{side}}}{{{escape(cell.text)}}}"
