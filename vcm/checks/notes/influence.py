"""Write the note that names influential rows, and says what changes without them."""

import numpy as np
import pandas as pd

from vcm.checks.influence import Change, Influence
from vcm.checks.verdict import rows_in_words, stated
from vcm.design.arrays.design import Design
from vcm.design.calls.call import literal
from vcm.report.text_table import in_a_sentence, number
from vcm.tables.dates import from_days

_MOST_NAMED = 3


def influence_notes(design: Design, influence: Influence | None) -> list[str]:
    if influence is None:
        return []
    is_one = len(influence.rows) == 1
    changes = [
        f"p(constant) of {term.label} becomes {stated(p_value).removeprefix('p ').lstrip('= ')}"
        for term, p_value in influence.p_values.items()
    ]
    changes += [_in_words(design, change) for change in influence.changes]
    rest = f"; and {len(changes) - _MOST_NAMED} more change" if changes[_MOST_NAMED:] else ""
    names = rows_in_words(design, influence.rows)
    them = "it" if is_one else "them"
    return [
        f"{names[0].upper()}{names[1:]} {'is' if is_one else 'are'} influential. Without {them}, "
        f"{'; '.join(changes[:_MOST_NAMED])}{rest}. plot_diagnostics() marks {them}. Check {them} "
        "for errors, and report the fit both with and without "
        f"{them}{_dropping(design, influence)}."
    ]


def _in_words(design: Design, change: Change) -> str:
    block = design.regression.blocks[change.block]
    subject = design.names[change.block]
    if block.axis is not None and change.row is None:
        subject = f"the average of {subject}"
    elif block.axis is not None:
        values = design.regression.inputs.exposures[change.row]
        numbers = design.regression.axes[block.axis].exposures
        subject += (
            f" at {in_a_sentence([exposure_at(design, one, values[one]) for one in numbers])}"
        )
    return (
        f"{subject} goes from {number(change.before, 3)} to {number(change.after, 3)} "
        f"(std err {number(change.se, 2)})"
    )


def exposure_at(design: Design, exposure: int, value: float) -> str:
    """Write an exposure with one of its values, as in "age = 40"."""
    return f"{design.exposure(exposure).label} = {exposure_value(design, exposure, value)}"


def exposure_value(design: Design, exposure: int, value: float) -> str:
    if (kind := design.exposure(exposure).kind) == "number":
        return f"{value:.4g}" if abs(value) < 1e4 else f"{value:.0f}"
    return str(from_days(np.array([value]), kind).round("s")[0]).removesuffix(" 00:00:00")


def _dropping(design: Design, influence: Influence) -> str:
    """Write the code that drops the rows from a frame, if their labels allow it."""
    labels: pd.Index = design.rows.labels
    chosen = labels[np.sort(influence.rows)].tolist()
    is_simple = all(type(one) in (int, str) for one in chosen)
    if not (design.rows.came_as_frame and labels.is_unique and is_simple):
        return ""
    code = ", ".join(literal(one) if isinstance(one, str) else str(one) for one in chosen)
    return f": data.drop(index=[{code}])"
