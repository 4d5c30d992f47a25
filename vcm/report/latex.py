"""Write a summary as LaTeX, escaping the user's text so that none of it is read as a command."""

import unicodedata
from collections.abc import Sequence

from vcm.report.text_table import TextTable, printable

_ESCAPES = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\ensuremath{\sim}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
    "\u00d7": r"\ensuremath{\times}",
    "\u2264": r"\ensuremath{\le}",
    "\u2265": r"\ensuremath{\ge}",
    "\u2212": r"\ensuremath{-}",
    **{chr(0x2080 + digit): rf"\textsubscript{{{digit}}}" for digit in range(10)},
}
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
for _name in _GREEK.split():
    _case = "SMALL" if _name.islower() else "CAPITAL"
    _letter = unicodedata.lookup(f"GREEK {_case} LETTER {_name.upper().replace('MBD', 'MD')}")
    _ESCAPES[_letter] = rf"\ensuremath{{\{_name}}}"
_LONG_CELL = 28


def escape(text: str) -> str:
    return "".join(_ESCAPES.get(c, c) for c in printable(text)).replace("--", "-{}-")


def document_fragment(
    title: str,
    facts: Sequence[tuple[str, str]],
    tables: Sequence[TextTable],
    verdict: Sequence[str],
    notes: Sequence[str],
) -> str:
    parts = [rf"\textbf{{{escape(title)}}}", _tabular(r"lp{0.75\linewidth}", facts, "ll")]
    for table in tables:
        widths = [max(map(len, column)) for column in zip(table.header, *table.rows, strict=True)]
        columns = "".join(
            r"p{0.3\linewidth}" if width > _LONG_CELL else side
            for side, width in zip(table.align, widths, strict=True)
        )
        body = _tabular(columns, table.rows, table.align, table.header)
        parts.append(f"{escape(table.caption)}\\\\*[2pt]\n{body}")
    parts += map(escape, verdict)
    parts += [rf"{{\footnotesize {escape(note)}\par}}" for note in notes]
    paragraphs = "\n\n\\medskip\n".join(parts)
    return f"\\begin{{flushleft}}\\small\n{paragraphs}\n\\end{{flushleft}}\n"


def _tabular(
    columns: str, rows: Sequence[Sequence[str]], align: str, header: Sequence[str] = ()
) -> str:
    lines = [" & ".join(map(_cell, row, align)) + r" \\" for row in rows]
    if header:
        lines = [r"\hline", " & ".join(map(escape, header)) + r" \\", r"\hline", *lines, r"\hline"]
    return "\n".join([rf"\begin{{tabular}}{{@{{}}{columns}@{{}}}}", *lines, r"\end{tabular}"])


def _cell(text: str, side: str) -> str:
    if side == "r" and text.startswith("-") and len(text) > 1:
        return "$-$" + escape(text[1:])
    indent = r"\quad " if text.startswith("  ") else ""
    breakable = escape(text.strip())
    return indent + (
        breakable.replace(r"\_", r"\_\allowbreak{}") if len(text) > _LONG_CELL else breakable
    )
