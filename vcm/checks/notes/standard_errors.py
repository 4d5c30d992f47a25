"""Write the note on standard errors that robust ones show to be too small."""

import numpy as np

from vcm.checks.error_rivals import clustering_for, clusters_to_compare
from vcm.checks.robustness import ERROR_FACTOR, Checks
from vcm.checks.verdict import stated
from vcm.design.arrays.design import Design, TermBlocks
from vcm.design.calls.trust import why_calls_are_withheld
from vcm.report.text_table import in_a_sentence


def standard_error_notes(checks: Checks, undone: dict[TermBlocks, float]) -> list[str]:
    """Return a list of at most one note.

    `undone` has the robust p-value of each finding that robust standard errors alone overturn. A
    note on correlated residuals takes the place of this one, since it has the better remedy.
    """
    design = checks.design
    factors = design.diagnosis.error_factors
    if factors is None or design.diagnosis.ignored or checks.has_frequency_weights:
        return []
    sizes = {term: design.diagnosis.clear_factor(term.blocks) for term in design.terms}
    named = [term for term, size in sizes.items() if size >= ERROR_FACTOR or term in undone]
    if not named:
        return []
    named.sort(key=lambda term: (term not in undone, -round(sizes[term], 6)))
    words = [_factor_in_words(design, term, factors[list(term.blocks)]) for term in named]
    kind, remedy = _robust_errors(design)
    names = in_a_sentence([f"{term.label} ({stated(p)})" for term, p in undone.items()])
    result = f" With them, there is no clear evidence of variation in {names}." if undone else ""
    return [
        f"The standard errors in the table and the plots are too small. {kind} standard errors are "
        f"larger by a factor of {in_a_sentence(words)}.{result} {remedy}"
    ]


def _factor_in_words(design: Design, term: TermBlocks, factors: np.ndarray) -> str:
    average, curve, largest = factors.max(axis=0)
    if design.axis_of(term) is None:
        return f"{average:.1f} for {term.label}"
    if average >= ERROR_FACTOR:
        return f"{average:.1f} for the average of {term.label}"
    size = curve if curve >= ERROR_FACTOR else largest
    return f"up to {size:.{1 if size > ERROR_FACTOR else 2}f} along the curve of {term.label}"


def _robust_errors(design: Design) -> tuple[str, str]:
    """Return the name of the robust errors that were compared, and the remedy that gives them."""
    clustering = clustering_for(design)
    if clustering is None or clusters_to_compare(design) is None:
        name = "HC3" if design.regression.structure.takes_covariance("HC3") else "HC1"
        return "Heteroscedasticity-robust", f'Pass cov_type="{name}".'
    if design.regression.sample.clusters is not None:
        return "Cluster-robust", 'Pass cov_type="cluster".'
    groups = "" if why_calls_are_withheld(design) else clustering.groups
    return "Cluster-robust", f'Pass groups={groups}, cov_type="cluster".'
