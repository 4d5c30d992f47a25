"""Run `vcm.select`: search among the candidate terms, and fit the chosen model."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from vcm.design.arrays.candidates import Catalogue
from vcm.design.model_frame import ModelFrame, model_frame
from vcm.design.options import Options
from vcm.engine.families.family import Family
from vcm.engine.numerics.arrays import Mask
from vcm.engine.numerics.threads import serial_blas
from vcm.engine.screening.column_source import Progress
from vcm.engine.selection import inis
from vcm.engine.selection.conditional_tests import conditional_p_values
from vcm.engine.selection.control import Control
from vcm.engine.selection.stability import Stability, stability, subsamples
from vcm.engine.selection.strategy import Strategy
from vcm.engine.variational.responses import exact_response
from vcm.errors import VCMError, VCMWarning, require_choice, require_count
from vcm.formula.terms import Term
from vcm.results.candidate_table import CandidateTable
from vcm.results.select import SelectResults
from vcm.results.trace import Trace
from vcm.stages import announce
from vcm.verbs.fit import fit_frame, under_its_variance

INFERENCES = ("naive", "split", "conditional")
_MOST_SEARCHES = 4


@dataclass(frozen=True, eq=False)
class SearchPlan:
    """The arguments of `vcm.select` that control the search, validated."""

    method: str
    control: Control
    keep: Sequence[str]
    inference: str
    seed: int
    resamples: int = 0

    def __post_init__(self) -> None:
        require_choice("method", self.method, inis.METHODS)
        require_choice("inference", self.inference, INFERENCES)
        require_count("resamples", self.resamples, 0)
        require_count("seed", self.seed, 0)
        if not isinstance(self.control, Control):
            raise VCMError("control must be a vcm.Control, such as vcm.Control.paper().")


class Found(NamedTuple):
    """A finished search: its candidates, the numbers of those in ``keep=``, and its result."""

    catalogue: Catalogue
    kept: list[int]
    selection: inis.Selection

    @property
    def numbers(self) -> list[int]:
        return [*self.kept, *self.selection.model.shapes]


def run_select(
    formula: str, data: Any, options: Options, plan: SearchPlan, progress: Progress
) -> SelectResults:
    generator = np.random.default_rng(plan.seed)
    options = replace(options, refines=plan.control.smooth)
    is_split = plan.inference == "split"
    with serial_blas():
        searched = fitted = frame = model_frame(formula, data, options, progress)
        if is_split:
            _require_no_strata(options)
            half = _random_half(frame, plan, generator)
            searched = frame.on_rows(half)
            fitted = frame.on_rows(~half)
        _require_what_the_plan_needs(searched, plan)
        found = search(searched, plan, generator, progress)
        trace = Trace.of(found.selection, found.catalogue, found.kept, plan.method, plan.control)
        table = _candidate_table(searched, found, plan, generator, progress)
        chosen = found.catalogue.terms(found.numbers)
        design, fit = fit_frame(fitted.with_terms(chosen), plan.control.smooth)
    return SelectResults(
        design, fit, replace(trace, seed=int(plan.seed), split=is_split, table=table)
    )


def _require_no_strata(options: Options) -> None:
    if options.strata is not None:
        raise VCMError(
            'inference="split" does not go with strata=, because half of a stratum may have too '
            'few sampling units for a variance. Use inference="conditional".'
        )


def _random_half(frame: ModelFrame, plan: SearchPlan, generator: np.random.Generator) -> Mask:
    """Mark a random half of the independent units' rows, on which to search.

    Every half of the units is equally likely.
    """
    units = frame.independent_units('inference="split"')
    if Strategy.of(plan.control).draws_by_position:
        return units.random_half(np.arange(units.units), generator)
    # The whole frame is evaluated here only to put the units in a reproducible order. Warnings are
    # silenced, since each half will issue its own.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", VCMWarning)
        order = Catalogue(replace(frame, notes=[])).problem.unit_order(units)
    return units.random_half(order, generator)


def search(
    frame: ModelFrame, plan: SearchPlan, generator: np.random.Generator, progress: Progress
) -> Found:
    """Select among the candidates of a frame.

    A frame from ``frame.on_rows(...)`` takes nothing from the other rows, not even knots, means or
    factor levels, so those rows remain valid for inference.
    """
    smooth = plan.control.smooth
    strategy = Strategy.of(plan.control)
    chosen: list[list[Term]] = [[] for _ in frame.terms.parts]
    tried = []
    # Terms that are not yet in the model inflate the estimated variances. So with variance=, the
    # variances are re-estimated and the search is repeated until a selection recurs.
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
    return Found(catalogue, kept, selection)


def _require_what_the_plan_needs(frame: ModelFrame, plan: SearchPlan) -> None:
    """Refuse data that the requested inference cannot use, before time is spent on the search."""
    if plan.resamples:
        frame.independent_units("resamples=")
    if plan.inference == "conditional" and frame.rows.sample.crossed_ways:
        raise VCMError(
            'inference="conditional" needs groups that are independent of one another, which '
            "crossed groups are not. Pass one grouping as groups=."
        )


def _candidate_table(
    frame: ModelFrame,
    found: Found,
    plan: SearchPlan,
    generator: np.random.Generator,
    progress: Progress,
) -> CandidateTable | None:
    if plan.inference != "conditional" and not plan.resamples:
        return None
    p_values = None
    if plan.inference == "conditional":
        announce("testing every candidate")
        selection = found.selection
        p_values = conditional_p_values(selection.problem, selection.model.shapes, progress)
    frequencies = (
        _selection_frequencies(frame, found, plan, generator, progress) if plan.resamples else None
    )
    return CandidateTable(found.catalogue.labels, p_values, frequencies)


def _selection_frequencies(
    frame: ModelFrame,
    found: Found,
    plan: SearchPlan,
    generator: np.random.Generator,
    progress: Progress,
) -> Stability:
    """Repeat the whole search on subsamples. One that cannot be searched is left out."""
    problem = found.catalogue.problem
    numbers = {label: number for number, label in enumerate(found.catalogue.labels)}
    units = frame.independent_units("resamples=")
    models = []
    failures = []
    for count, rows in enumerate(subsamples(problem, units, plan.resamples, generator), 1):
        announce(f"subsample {count} of {plan.resamples}")
        try:
            # Warnings about a subsample do not apply to the model that is returned.
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", VCMWarning)
                own = search(replace(frame, notes=[]).on_rows(rows), plan, generator, progress)
        except VCMError as error:
            failures.append(str(error))
            continue
        labels = (own.catalogue.labels[number] for number in own.numbers)
        models.append([numbers[label] for label in labels if label in numbers])
    if failures:
        message = (
            f"{len(failures)} of the {plan.resamples} subsamples could not be searched. The first "
            f"gave this error: {failures[0]}"
        )
        if len(failures) > len(models):
            raise VCMError(message)
        frame.note(f"The selection frequencies leave out some subsamples. {message}")
    return stability(problem, found.numbers, models, progress)


def _remaining_signal(family: Family) -> str:
    words = "Much signal remains, spread over terms that are too weak to select one by one."
    return (
        f"{words} vcm.average uses them all, and should predict better."
        if exact_response(family)
        else words
    )
