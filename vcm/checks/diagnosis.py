"""Examine a new fit's residuals, while its solution and its table are still at hand."""

from dataclasses import replace

import numpy as np

from vcm.checks.error_rivals import clusters_to_compare, subjects_of
from vcm.checks.notes.dependence import ignored_dependence
from vcm.checks.notes.repeated_units import units_note
from vcm.checks.residuals.remote_rows import remote_rows
from vcm.checks.residuals.repeated_units import Correlated, correlated_within, may_be_units
from vcm.checks.residuals.reported import reported_by, rows_at_quantiles
from vcm.checks.residuals.sensitivity import Sensitivity
from vcm.design.arrays.design import Design
from vcm.design.arrays.diagnosis import Diagnosis, Ignored, RepeatedUnits
from vcm.design.arrays.possible_units import codes_as_groups, possible_units
from vcm.design.calls.written import formula_of
from vcm.design.model_frame import ModelFrame
from vcm.engine.fitting.solution import Solution
from vcm.engine.inference.fit import Fit
from vcm.engine.inference.typical_intercepts import TypicalCurves
from vcm.engine.model.dependence import is_nested

# Units are sought among at most this many times the root of the number of rows. A sample of that
# size keeps about 1,250 pairs of rows even if the units have only two rows each.
_ROWS_SEARCHED = 50
_FEWEST_SAMPLED = 20_000
_MOST_SLOPES = 4


def diagnosed(
    frame: ModelFrame,
    design: Design,
    solution: Solution,
    fit: Fit,
    curves: TypicalCurves,
    absorbed: int | None,
) -> tuple[Diagnosis, list[str]]:
    """Return what the residuals show, and the notes on any correlation that the model ignores.

    `design` must have the formula's bases. `absorbed` is as in `ignored_dependence`.
    """
    if fit.is_exact:
        return Diagnosis(), []
    found = _repeated_units(frame, design, solution)
    codes = None if found is None else codes_as_groups(frame, found.column.name)
    units = None if found is None or codes is None else RepeatedUnits(found.column.name, codes)
    design = replace(design, diagnosis=Diagnosis(units))
    clusters = None if fit.covariance.is_robust else clusters_to_compare(design)
    rows = rows_at_quantiles(solution.regression)
    coordinates = fit.estimates.coordinates
    reported = reported_by(design, coordinates, curves.to_units(coordinates), rows)
    sensitivity = Sensitivity(solution, fit.estimates, reported, clusters)
    has_remedy = clusters is not None or not design.groupings
    with np.errstate(all="ignore"):
        is_compared = has_remedy and not fit.covariance.is_robust
        factors = sensitivity.error_factors() if is_compared else None
        # A remote row distorts the fit around it, so any others are judged once it is gone.
        outliers = remote_rows(solution.regression, fit)
        outliers = outliers if len(outliers) else sensitivity.outliers()
    ignored, notes = ignored_dependence(frame, design, solution, fit.covariance, absorbed)
    diagnosis = Diagnosis(units, ignored, factors, outliers)
    if found is None or units is None:
        return diagnosis, notes
    factor = 1.0 if clusters is None else diagnosis.clear_factor()
    notes.append(units_note(replace(design, diagnosis=diagnosis), found, factor))
    return replace(diagnosis, ignored=ignored or Ignored.GROUPS), notes


def _repeated_units(frame: ModelFrame, design: Design, solution: Solution) -> Correlated | None:
    """Look for units among the table's other columns, unless ``groups=`` has named them.

    A model whose lags or series follow the groups is skipped, as groups would change its meaning.
    """
    regression = solution.regression
    is_ordered = regression.dependence.series is not None or "by" in design.recipe.lag_omits
    if regression.sample.clusters is not None or regression.sample.survey or is_ordered:
        return None
    # Under quadrature or separation, residuals are correlated even if the model is right.
    if solution.nodes > 1 or solution.separated_blocks:
        return None
    size = regression.sample.size
    most = max(_FEWEST_SAMPLED, _ROWS_SEARCHED * np.sqrt(size))
    rows = np.arange(size) if size <= most else np.flatnonzero(regression.random_ranks < most)
    exposures = list(regression.inputs.exposures[rows].T)
    response = regression.response[rows]
    known = [one.codes[rows] for one in subjects_of(design)]
    columns = [
        one
        for one in possible_units(frame, design, rows)
        if may_be_units(one, response) and not any(is_nested(one.codes, codes) for codes in known)
    ]
    # groups= would take a factor out of a dot, and so change the model.
    if any(one.is_fitted for one in columns) and formula_of(design).has_dot:
        columns = [one for one in columns if not one.is_fitted]
    if not columns:
        return None
    varying = [one.covariate for one in regression.blocks if one.axis is not None]
    slopes = [regression.inputs.covariates[rows, at] for at in varying if at is not None]
    variables = [*exposures, *slopes][:_MOST_SLOPES]
    return correlated_within(columns, solution.residual[rows], exposures, variables)
