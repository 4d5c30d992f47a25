"""Run `vcm.fit`: estimate the model that a model frame describes, and test its terms."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from vcm.checks.diagnosis import diagnosed
from vcm.design.arrays.builder import build_design
from vcm.design.arrays.design import Design
from vcm.design.arrays.responses import ResponseValues
from vcm.design.model_frame import ModelFrame, model_frame
from vcm.design.new_data.typical_curves import typical_curves
from vcm.design.options import Options
from vcm.design.terms.knots import BasisOptions
from vcm.engine.assembly.estimation import Model
from vcm.engine.assembly.inference import infer
from vcm.engine.fitting.reweighting import solve
from vcm.engine.fitting.solution import Solution, TooFewRowsError
from vcm.engine.inference.covariances.model_based import ModelBased
from vcm.engine.inference.fit import Fit
from vcm.engine.model.coordinates import Coordinates
from vcm.engine.numerics.threads import serial_blas
from vcm.engine.screening.column_source import Progress
from vcm.engine.variance.squared_errors import SQUARED_ERRORS
from vcm.errors import require_choice, warn_once
from vcm.formula.terms import Term
from vcm.results.fit import FitResults
from vcm.results.text.absorbed import absorbed_warnings
from vcm.results.text.families import words_for
from vcm.results.text.family_notes import fit_warnings, overdispersion
from vcm.stages import announce
from vcm.verbs.checks import (
    require_errors_everywhere,
    require_identified,
    require_room_for_variance,
    require_suitable,
    require_variation_within,
    warn_of_rough_variances,
    warn_of_ties,
)

_SMALLER_DFS = (6, 5, 4)


def run_fit(
    formula: str, data: Any, options: Options, smooth: bool, progress: Progress
) -> FitResults:
    require_choice("smooth", smooth, (True, False))
    with serial_blas():
        frame = model_frame(formula, data, replace(options, refines=smooth), progress)
        return FitResults(*fit_frame(frame, smooth))


def fit_frame(frame: ModelFrame, smooth: bool) -> tuple[Design, Fit]:
    """Estimate the model, warn of any problems with the fit, and test the terms."""
    note_ignored_groups(frame)
    return concluded(frame, *_estimated(frame, smooth))


def note_ignored_groups(frame: ModelFrame) -> None:
    if frame.options.ignores_groups and not (frame.options.orders_rows or frame.terms.random):
        frame.note(
            'Standard errors and tests treat rows as independent. Pass cov_type="cluster" to '
            "make them allow for groups."
        )


def concluded(
    frame: ModelFrame, design: Design, solution: Solution, absorbed: int | None
) -> tuple[Design, Fit]:
    """Test a solution's terms and examine its residuals. `absorbed` is as in `_estimated`."""
    covariance = frame.options.covariance
    announce("testing")
    notes = list(design.notes)
    overdispersed = [] if covariance.is_robust else overdispersion(solution)
    for trouble in fit_warnings(design, solution) + absorbed_warnings(design) + overdispersed:
        warn_once(notes, trouble)
    notes += words_for(design.family).better_family(design, solution.family)
    curves = typical_curves(design, solution.unpenalised.coordinates)
    fit = infer(solution, design.term_blocks, covariance, curves)
    diagnosis, on_dependence = diagnosed(frame, design, solution, fit, curves, absorbed)
    notes += [*on_dependence, *fit.remarks]
    design = replace(
        design,
        family=solution.family,
        regression=solution.regression,
        notes=tuple(notes),
        diagnosis=diagnosis,
    )
    if design.variance is None or solution.log_variance is None:
        return design, fit
    variance = replace(
        design.variance,
        family=SQUARED_ERRORS,
        regression=solution.log_variance.regression,
        notes=(),
    )
    of_variance = infer(solution.log_variance, variance.term_blocks, ModelBased())
    return replace(design, variance=variance), replace(fit, log_variance=of_variance)


def under_its_variance(frame: ModelFrame, chosen: Sequence[list[Term]], smooth: bool) -> ModelFrame:
    """Return the frame weighted by the inverse of the errors' estimated variances.

    The variances come from fitting the model with the `chosen` terms in each ``vc()``. Without
    ``variance=``, the frame is returned unchanged.
    """
    if frame.terms.variance is None:
        return frame
    solution = _estimated(frame.with_terms(chosen), smooth, is_base=True)[1]
    if not any(chosen):
        warn_of_rough_variances(frame, solution, None)
        warn_of_ties(frame, solution, None)
    precisions = solution.regression.precisions
    assert precisions is not None
    return frame.with_precisions(precisions)


def _estimated(
    frame: ModelFrame, smooth: bool, is_base: bool = False
) -> tuple[Design, Solution, int | None]:
    """Build the design, and fit it together with any model of the variance.

    The third result is the exposure, if any, along which autocorrelated errors would explain the
    data better than the curves' fine detail does. `is_base` says that the fit only provides the
    weights for a search.
    """
    design = build_design(frame)
    require_suitable(design, frame.options.covariance)
    require_variation_within(design)
    try:
        first = solve(design.regression, design.family, smooth)
    except TooFewRowsError:
        if (smaller := with_smaller_bases(frame)) is None:
            raise
        design = smaller
        first = solve(smaller.regression, smaller.family, smooth)
    require_identified(design, first)
    model = Model(design.regression, design.family, smooth, free_terms(frame, design))
    if (of_variance := frame.of_variance()) is None:
        return design, *model.finished(first)
    variance = build_design(of_variance)
    require_room_for_variance(variance, first)
    free = free_terms(of_variance, variance)
    model = replace(model, log_variance=Model(variance.regression, SQUARED_ERRORS, smooth, free))
    solution, absorbed = model.finished(first)
    require_errors_everywhere(frame, solution, is_base)
    if not is_base:
        warn_of_rough_variances(frame, solution, first)
        warn_of_ties(frame, solution, first)
    return replace(design, variance=variance, notes=tuple(frame.notes)), solution, absorbed


def free_terms(frame: ModelFrame, design: Design) -> list[tuple[int, ...]]:
    """Return the blocks of each varying term whose basis may grow, as the user did not fix it."""
    fixed = frame.terms.fixed_axes
    axes = [design.regression.blocks[term.blocks[0]].axis for term in design.terms]
    return [
        term.blocks
        for term, axis in zip(design.terms, axes, strict=True)
        if axis is not None and axis not in fixed
    ]


def with_smaller_bases(frame: ModelFrame, outcome: ResponseValues | None = None) -> Design | None:
    """Rebuild the design with smaller default bases, for data with too few rows for the usual.

    This takes the largest size that leaves a quarter of the degrees of freedom for the error, or
    else the smallest size if that leaves any. It returns None if no size does. `outcome` is passed
    to `build_design`.
    """
    rows = frame.rows.sample.size
    free = rows - frame.fixed_effects.rank
    options = [part.options for part in frame.terms.parts]
    is_open = any(isinstance(one, BasisOptions) and one.is_default_df for one in options)
    for df in _SMALLER_DFS if is_open else ():
        smaller = replace(frame, terms=frame.terms.with_default_df(df))
        regression = build_design(smaller, outcome=outcome).regression
        width = Coordinates.of(regression, regression.sample.prior_weights).width
        if 4 * width <= 3 * free or (df == _SMALLER_DFS[-1] and width < free):
            frame.note(f"With only {rows:,} rows, the curves use a smaller basis: {df} functions.")
            return build_design(smaller, outcome=outcome)
    return None
