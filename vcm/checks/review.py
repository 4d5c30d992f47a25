"""Gather what a summary says of a fit's reliability: its verdict and its notes."""

from dataclasses import dataclass

from vcm.checks.influence import Influence
from vcm.checks.notes.excess_zeros import excess_zero_notes
from vcm.checks.notes.influence import influence_notes
from vcm.checks.notes.sparse_data import sparse_tail_notes, undetermined_averages
from vcm.checks.notes.standard_errors import standard_error_notes
from vcm.checks.notes.unequal_variance import spread_notes
from vcm.checks.rival_fits import quiet_refits
from vcm.checks.robustness import Checks
from vcm.checks.verdict import is_too_large, verdict
from vcm.design.arrays.design import TermBlocks
from vcm.engine.inference.fit import Fit
from vcm.errors import VCMError


@dataclass(frozen=True)
class Review:
    verdict: tuple[str, ...]
    notes: tuple[str, ...]


def review_of(checks: Checks, fit: Fit, influence: Influence | None) -> Review:
    design = checks.design
    undone: dict[TermBlocks, float] = {}
    try:
        with quiet_refits():
            lines = verdict(checks, influence)
            if not is_too_large(checks):
                undone = checks.undone_by_robust_errors()
    except VCMError as error:
        lines = [f"Whether the effects really vary could not be checked. {error}"]
    with quiet_refits():
        zeros = excess_zero_notes(design, fit)
    averages = undetermined_averages(design, fit)
    # An exposure's scale matters to a conclusion only if a curve along it is to be read.
    moved = {change.block for change in influence.changes} if influence else set()
    at_risk = [term for term in design.terms if moved.intersection(term.blocks) or term in averages]
    notes = [
        *standard_error_notes(checks, undone),
        *spread_notes(design, fit),
        *zeros,
        *influence_notes(design, influence),
        *averages.values(),
        *sparse_tail_notes(design, [*checks.findings, *at_risk]),
    ]
    return Review(tuple(lines), tuple(notes))
