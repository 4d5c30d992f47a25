"""One summary, rendered as text, HTML or LaTeX."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

from vcm.report import latex
from vcm.report.page import render
from vcm.report.text_table import TextTable, printable

_WIDTH = 80
_GAP = "  "


@dataclass(frozen=True, repr=False)
class Summary:
    """A model's summary. It prints as text, and renders as a table in a notebook.

    Examples
    --------
    >>> import vcm
    >>> summary = vcm.fit("log(MV) ~ vc(RM2 | logDIS)", vcm.datasets.boston()).summary()
    >>> summary.as_text().splitlines()[0]
    'Varying-coefficient model'
    """

    title: str
    facts: Sequence[tuple[str, str]]
    tables: Sequence[TextTable]
    notes: Sequence[str]
    verdict: Sequence[str] = ()

    def as_text(self) -> str:
        """Return the summary as plain text, at most 80 characters wide."""
        indent = max(len(name) for name, _ in self.facts) + 2
        lines = [self.title, "=" * _WIDTH]
        for name, value in self.facts:
            lines += _wrapped(f"{name}:".ljust(indent), value)
        for table in self.tables:
            lines += ["", *_wrapped("", table.caption), *_text_table(table)]
        if self.verdict:
            lines += ["", *(line for finding in self.verdict for line in _wrapped("> ", finding))]
        if self.notes:
            lines.append("")
        for note in self.notes:
            lines += _wrapped("* ", note)
        return "\n".join(lines)

    def as_html(self) -> str:
        """Return the summary as an HTML fragment."""
        return render("summary.html", summary=self)

    def as_latex(self) -> str:
        """Return the summary as a LaTeX fragment that needs no packages."""
        return latex.document_fragment(
            self.title, self.facts, self.tables, self.verdict, self.notes
        )

    __str__ = __repr__ = as_text
    _repr_html_ = as_html


def _wrapped(lead: str, text: str) -> list[str]:
    return textwrap.wrap(
        printable(text),
        _WIDTH,
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
        break_on_hyphens=False,
    )


def _text_table(table: TextTable) -> list[str]:
    rows = [[printable(cell) for cell in row] for row in (table.header, *table.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    wrappable = [at for at, side in enumerate(table.align) if side == "l"]
    for _ in range(sum(widths) + len(_GAP) * (len(widths) - 1) - _WIDTH):
        widths[max(wrappable, key=widths.__getitem__)] -= 1
    lines = [
        list(line)
        for row in rows
        for line in zip_longest(*map(_cell_lines, row, widths), fillvalue="")
    ]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    pads = [{"l": str.ljust, "r": str.rjust, "c": str.center}[side] for side in table.align]
    header, *body = (
        _GAP.join(pad(cell, width) for pad, cell, width in zip(pads, line, widths, strict=True))
        for line in lines
    )
    rule = "-" * len(header)
    return [rule, header.rstrip(), rule, *(line.rstrip() for line in body), rule]


def _cell_lines(cell: str, width: int) -> list[str]:
    if len(cell) <= width:
        return [cell]
    return textwrap.wrap(cell, width, subsequent_indent=" ", break_on_hyphens=False) or [""]
