"""The table of robustness checks, as it is displayed in a notebook or a terminal."""

import textwrap
from html import escape

import pandas as pd

from vcm.report.text_table import in_a_sentence, p_value, printable

_NOTHING = "No covariate has an effect that may vary, so there is nothing to check."
_WIDTH = 100


def run_and_skipped(table: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Return the rows of the checks that were run, and a sentence on each reason for the others."""
    is_run = (table["call"] != "") | table["p_varying"].notna()
    skipped: dict[str, dict[str, None]] = {}
    for (_, check), note in table["note"][~is_run].items():
        skipped.setdefault(note, {})[check] = None
    reasons = [f"Not run: {in_a_sentence(list(own))}. {note}" for note, own in skipped.items()]
    return table[is_run], reasons


class CheckFrame(pd.DataFrame):
    """A frame of checks that displays whole calls, and no rows for checks that were not run.

    Any frame that is derived from it is an ordinary one.
    """

    @property
    def _is_as_made(self) -> bool:
        has_columns = list(self.columns) == ["p_varying", "call", "note"]
        return has_columns and list(self.index.names) == ["term", "check"]

    def __repr__(self) -> str:
        if not self._is_as_made:
            return str(super().__repr__())
        was_run, reasons = run_and_skipped(self)
        lines = []
        for (term, check), row in was_run.iterrows():
            lines.append(printable(f"{term}, {check}: p_varying {p_value(row['p_varying'])}"))
            lines += textwrap.wrap(
                printable(row["note"]), _WIDTH, initial_indent="    ", subsequent_indent="    "
            )
            lines += [f"    {printable(row['call'])}"] if row["call"] else []
        lines += [textwrap.fill(printable(one), _WIDTH) for one in reasons]
        return "\n".join(lines) or _NOTHING

    def _repr_html_(self) -> str | None:
        if not self._is_as_made:
            return super()._repr_html_()  # type: ignore[no-any-return]
        if self.empty:
            return f"<p>{_NOTHING}</p>"
        was_run, reasons = run_and_skipped(self)
        with pd.option_context("display.max_colwidth", None):
            table = was_run.to_html(formatters={"p_varying": p_value}, justify="left", border=0)
        table = table.replace("<td>", '<td style="text-align: left">')
        notes = "".join(f"<p>{escape(one)}</p>" for one in reasons)
        # These classes stop a notebook from reading the dollar signs of a name as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{table}{notes}</div>'
