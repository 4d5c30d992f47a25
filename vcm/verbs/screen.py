"""Screen the candidates that a model frame describes."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral

import numpy as np

from vcm.design.arrays.candidates import Catalogue
from vcm.design.family_choice import require_covariance
from vcm.design.model_frame import ModelFrame
from vcm.engine.screening import nis
from vcm.engine.screening.column_source import Progress
from vcm.engine.screening.thresholds import Cut
from vcm.errors import require_count
from vcm.results.screen import ScreenResults
from vcm.results.text.dependence import dependence_in_words
from vcm.results.text.description import formula_in_words, rows_in_words
from vcm.results.text.families import family_facts
from vcm.verbs.checks import require_suitable


def screen_frame(
    frame: ModelFrame,
    condition: int | Sequence[str],
    cut: Cut,
    seed: int,
    cov_type: str,
    progress: Progress,
) -> ScreenResults:
    require_covariance(frame.family, cov_type, selecting=True)
    catalogue = Catalogue(frame)
    require_suitable(catalogue.base, cov_type)
    given: int | list[int]
    if isinstance(condition, Integral):
        require_count("condition", condition, 0)
        given = int(condition)
    else:
        given = catalogue.numbers(condition, "condition")
    screening = nis.screen(
        catalogue.problem, given, cut, cov_type, np.random.default_rng(seed), progress
    )
    base, notes = catalogue.base, list(frame.notes)
    facts = [
        ("Formula", formula_in_words(base.formula)),
        (
            "Rows",
            rows_in_words(
                replace(base.rows, filled_calls=catalogue.filled_calls), frame.rows.sample
            ),
        ),
        *family_facts(base, is_fitted=False),
    ]
    if linked := dependence_in_words(base):
        facts.append(("Allowing for", "; ".join(linked)))
    if cov_type != "nonrobust":
        facts.append(("Covariance", cov_type))
    if frame.groups is not None and cov_type != "cluster" and not linked:
        notes.append(
            'The p-values treat rows as independent. Pass cov_type="cluster" to make them allow '
            "for groups."
        )
    is_linear = frame.family.is_least_squares
    rule = _rule(cut, "permutation" if is_linear else "random signs", seed)
    return ScreenResults(
        screening,
        catalogue.labels,
        tuple(facts),
        rule,
        seed,
        tuple(notes),
        is_linear,
        catalogue.places(),
    )


def _rule(cut: Cut, shuffling: str, seed: int) -> str:
    if cut.top is not None:
        return f"to take the top {cut.top:,}"
    return f"by {shuffling} with q = {cut.q}, seed {seed}" if cut.threshold is None else "as given"
