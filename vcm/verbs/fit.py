"""Fit the model that a model frame describes."""

from dataclasses import replace
from typing import Any

from vcm.design.arrays.builder import build_design
from vcm.design.arrays.design import Design
from vcm.design.model_frame import ModelFrame, model_frame
from vcm.design.options import Options
from vcm.engine.fitting.basis_choice import with_chosen_bases
from vcm.engine.fitting.reweighting import solve
from vcm.engine.fitting.solution import TooFewRowsError
from vcm.engine.inference.fit import Fit, infer
from vcm.engine.model.coordinates import Coordinates
from vcm.engine.numerics.threads import serial_blas
from vcm.errors import require_choice, warn_once
from vcm.report.progress import ProgressBar
from vcm.results.fit import FitResults
from vcm.results.text.cautions import ignored_dependence
from vcm.results.text.families import words_for
from vcm.results.text.family_notes import overdispersion, troubles
from vcm.verbs.checks import require_identified, require_suitable, require_variation_within

_SMALLER_DFS = (6, 5, 4)


def run_fit(formula: str, data: Any, options: Options, smooth: bool) -> FitResults:
    require_choice("smooth", smooth, (True, False))
    with serial_blas():
        frame = model_frame(formula, data, options, ProgressBar(show=False))
        return FitResults(*fit_frame(frame, smooth))


def fit_frame(frame: ModelFrame, smooth: bool) -> tuple[Design, Fit]:
    """Build the design, solve it, let its bases grow, look for trouble, and test the terms."""
    covariance = frame.options.covariance
    if frame.options.ignores_groups and not (frame.options.orders_rows or frame.terms.random):
        frame.note(
            'Standard errors and tests treat rows as independent. Pass cov_type="cluster" to '
            "make them allow for groups."
        )
    design = build_design(frame)
    require_suitable(design, covariance)
    require_variation_within(design)
    try:
        solution = solve(design.regression, design.family, smooth)
    except TooFewRowsError:
        if (smaller := _with_smaller_bases(frame)) is None:
            raise
        design = smaller
        solution = solve(smaller.regression, smaller.family, smooth)
    require_identified(design, solution)
    absorbed = None
    if smooth:
        solution, absorbed = with_chosen_bases(solution, free_terms(frame, design))
    notes = list(design.notes)
    overdispersed = [] if covariance.is_robust else overdispersion(solution)
    for trouble in troubles(design, solution) + overdispersed:
        warn_once(notes, trouble)
    notes += [
        *words_for(design.family).better_family(design, solution.family),
        *ignored_dependence(design, solution, covariance, absorbed),
    ]
    design = replace(
        design, family=solution.family, regression=solution.regression, notes=tuple(notes)
    )
    terms = [term.blocks for term in design.terms]
    return design, infer(solution, terms, covariance)


def free_terms(frame: ModelFrame, design: Design) -> list[tuple[int, ...]]:
    """The blocks of each term whose basis the user left open."""
    fixed = frame.terms.fixed_axes
    axes = [design.regression.blocks[term.blocks[0]].axis for term in design.terms]
    return [
        term.blocks
        for term, axis in zip(design.terms, axes, strict=True)
        if axis is not None and axis not in fixed
    ]


def _with_smaller_bases(frame: ModelFrame) -> Design | None:
    """The largest default basis that leaves a quarter of the rows for the error, or else any."""
    rows = frame.rows.sample.size
    for df in _SMALLER_DFS if any(part.options.is_default_df for part in frame.terms.parts) else ():
        smaller = replace(frame, terms=frame.terms.with_default_df(df))
        regression = build_design(smaller).regression
        width = Coordinates.of(regression, regression.sample.prior_weights).width
        if 4 * width <= 3 * rows or (df == _SMALLER_DFS[-1] and width < rows):
            frame.note(f"With only {rows:,} rows, the curves use a smaller basis: {df} functions.")
            return build_design(smaller)
    return None
