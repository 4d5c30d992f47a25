"""Search the rows of a model frame for the terms that matter."""

from collections.abc import Sequence

import numpy as np

from vcm.design.arrays.candidates import Catalogue
from vcm.design.model_frame import ModelFrame
from vcm.engine.averaging.ensemble import can_average
from vcm.engine.families.family import Family
from vcm.engine.screening.column_source import Progress
from vcm.engine.selection import inis
from vcm.engine.selection.control import Control
from vcm.engine.selection.strategy import Strategy
from vcm.formula.terms import Term
from vcm.results.trace import Trace


def search(
    frame: ModelFrame,
    method: str,
    control: Control,
    keep: Sequence[str],
    generator: np.random.Generator,
    progress: Progress,
) -> tuple[list[list[Term]], Trace]:
    """The terms chosen for each ``vc()``, as `ModelFrame.with_terms` takes them, and the record.

    Given ``frame.on_rows(...)``, it learns nothing from the other rows: no knot, mean or level.
    """
    catalogue = Catalogue(frame, may_refine=control.smooth)
    kept = catalogue.numbers(keep, "keep")
    strategy = Strategy.of(control)
    selection = inis.select(catalogue.problem, method, strategy, kept, generator, progress)
    for caution in selection.cautions:
        frame.note(caution)
    if selection.signal_remains:
        frame.notes.append(_remaining_signal(frame.family))
    chosen = catalogue.terms([*kept, *selection.model.shapes])
    return chosen, Trace.of(selection, catalogue, kept, method, control)


def _remaining_signal(family: Family) -> str:
    words = "Much signal remains, spread over terms that are too weak to select one by one."
    return (
        f"{words} vcm.average uses them all, and should predict better."
        if can_average(family)
        else words
    )
