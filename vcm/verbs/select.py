"""Search the rows of a model frame for the terms that matter."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vcm.design.arrays.candidates import Catalogue
from vcm.design.model_frame import ModelFrame, model_frame
from vcm.design.options import Options
from vcm.engine.families.family import Family
from vcm.engine.numerics.threads import serial_blas
from vcm.engine.screening.column_source import Progress
from vcm.engine.selection import inis
from vcm.engine.selection.control import Control
from vcm.engine.selection.strategy import Strategy
from vcm.engine.variational.responses import exact_response
from vcm.errors import VCMError, require_choice, require_count
from vcm.formula.terms import Term
from vcm.results.select import SelectResults
from vcm.results.trace import Trace
from vcm.verbs.fit import fit_frame, under_its_variance

_MOST_SEARCHES = 4


@dataclass(frozen=True, eq=False)
class SearchPlan:
    """The arguments that `vcm.select` alone has."""

    method: str
    control: Control
    keep: Sequence[str]
    inference: str
    seed: int

    def __post_init__(self) -> None:
        require_choice("method", self.method, inis.METHODS)
        require_choice("inference", self.inference, ("naive", "split"))
        require_count("seed", self.seed, 0)
        if not isinstance(self.control, Control):
            raise VCMError("control must be a vcm.Control, such as vcm.Control.paper().")


def run_select(
    formula: str, data: Any, options: Options, plan: SearchPlan, progress: Progress
) -> SelectResults:
    generator = np.random.default_rng(plan.seed)
    options = replace(options, refines=plan.control.smooth)
    is_split = plan.inference == "split"
    with serial_blas():
        searched = fitted = frame = model_frame(formula, data, options, progress)
        if is_split:
            half = frame.random_half(generator)
            searched = frame.on_rows(half)
            fitted = frame.on_rows(~half)
        chosen, trace = search(searched, plan, generator, progress)
        design, fit = fit_frame(fitted.with_terms(chosen), plan.control.smooth)
    return SelectResults(design, fit, replace(trace, seed=int(plan.seed), split=is_split))


def search(
    frame: ModelFrame, plan: SearchPlan, generator: np.random.Generator, progress: Progress
) -> tuple[list[list[Term]], Trace]:
    """The terms chosen for each ``vc()``, as `ModelFrame.with_terms` takes them, and the record.

    Given ``frame.on_rows(...)``, it learns nothing from the other rows: no knot, mean or level.
    """
    smooth = plan.control.smooth
    strategy = Strategy.of(plan.control)
    chosen: list[list[Term]] = [[] for _ in frame.terms.parts]
    tried = []
    # Missing terms pass for noise, so a model of the variance must follow the search.
    for _ in range(1 if frame.terms.variance is None else _MOST_SEARCHES):
        tried.append(chosen)
        catalogue = Catalogue(under_its_variance(frame, chosen, smooth), may_refine=smooth)
        kept = catalogue.numbers(plan.keep, "keep")
        selection = inis.select(catalogue.problem, plan.method, strategy, kept, generator, progress)
        chosen = catalogue.terms([*kept, *selection.model.shapes])
        if chosen in tried:
            break
    for caution in selection.cautions:
        frame.note(caution)
    if selection.signal_remains:
        frame.notes.append(_remaining_signal(frame.family))
    return chosen, Trace.of(selection, catalogue, kept, plan.method, plan.control)


def _remaining_signal(family: Family) -> str:
    words = "Much signal remains, spread over terms that are too weak to select one by one."
    return (
        f"{words} vcm.average uses them all, and should predict better."
        if exact_response(family)
        else words
    )
