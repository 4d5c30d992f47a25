"""Run `vcm.fit` on a list of completed tables, and pool the fits."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from vcm.design.arrays.design import Design
from vcm.design.arrays.imputed import common_designs, in_table
from vcm.design.model_frame import model_frame
from vcm.design.new_data.typical_curves import typical_curves
from vcm.design.options import Options
from vcm.engine.assembly.estimation import Model
from vcm.engine.assembly.inference import infer
from vcm.engine.fitting.solution import Solution
from vcm.engine.imputation.common_basis import on_common_bases
from vcm.engine.imputation.pooled_fit import pooled_family, pooled_fit
from vcm.engine.numerics.threads import serial_blas
from vcm.engine.screening.column_source import Progress
from vcm.errors import VCMError, VCMWarning, require_choice, warn
from vcm.results.pooled.results import PooledResults
from vcm.results.text.family_notes import fit_warnings
from vcm.verbs.checks import require_identified, require_suitable, require_variation_within
from vcm.verbs.fit import concluded, free_terms, note_ignored_groups


def run_imputed(
    formula: str, tables: Sequence[Any], options: Options, smooth: bool, progress: Progress
) -> PooledResults:
    require_choice("smooth", smooth, (True, False))
    _require_poolable(tables, options)
    options = replace(options, refines=smooth)
    # The tables would give much the same warnings, so those are issued once, from the notes.
    with serial_blas(), warnings.catch_warnings():
        warnings.simplefilter("ignore", VCMWarning)
        frames = []
        for number, table in enumerate(tables, 1):
            with in_table(number):
                frames.append(model_frame(formula, table, options, progress))
        options = frames[0].options
        note_ignored_groups(frames[0])
        designs = common_designs(frames)
        for design in designs:
            require_suitable(design, options.covariance)
            require_variation_within(design)
        free = free_terms(frames[0], designs[0])
        solutions = on_common_bases([Model(d.regression, d.family, smooth, free) for d in designs])
    cautions = _cautions(designs, solutions)
    for caution in cautions:
        warn(caution)
    with serial_blas():
        require_identified(designs[0], solutions[0])
        members = [concluded(frames[0], replace(designs[0], notes=cautions), solutions[0], None)]
        for design, solution in zip(designs[1:], solutions[1:], strict=True):
            design = replace(design, family=solution.family, regression=solution.regression)
            members.append((design, infer(solution, design.term_blocks, options.covariance)))
        design = replace(members[0][0], family=pooled_family(solutions))
        curves = typical_curves(design, solutions[0].unpenalised.coordinates)
        fit = pooled_fit(solutions, [fit for _, fit in members], design.term_blocks, curves)
    return PooledResults(design, fit, tuple(members))


def _require_poolable(tables: Sequence[Any], options: Options) -> None:
    if len(tables) < 2:
        raise VCMError(
            "Pooling needs at least two completed tables, but the list has one. To fit that table "
            "alone, pass it without the list."
        )
    if options.variance is not None:
        raise VCMError(
            "variance= does not go with a list of imputations. For unequal variances, pass "
            'cov_type="HC3".'
        )


def _cautions(designs: Sequence[Design], solutions: Sequence[Solution]) -> tuple[str, ...]:
    """Collect the tables' warnings, with only the first of those that differ in their numbers."""
    found: dict[str, str] = {}
    for design, solution in zip(designs, solutions, strict=True):
        for note in [*design.notes, *fit_warnings(design, solution)]:
            found.setdefault(re.sub(r"\b\d[\d,.]*", "", note), note)
    first = solutions[0].coefficients
    if any(not np.array_equal(one.coefficients, first) for one in solutions):
        return tuple(found.values())
    return (
        *found.values(),
        "The tables are the same in all the columns that the model uses. If any of those had "
        "missing values, the standard errors ignore the imputation. Each table needs its own "
        "random draws: in scikit-learn, pass sample_posterior=True and a different random_state.",
    )
