"""Notes on dependence that a model ignores, each with its remedy."""

import numpy as np

from vcm.design.arrays.design import Design
from vcm.engine.fitting.solution import Solution
from vcm.engine.inference.covariances.base import Covariance
from vcm.engine.inference.residual_checks import cluster_correlation, serial_correlation
from vcm.engine.numerics.arrays import Array
from vcm.formula.lexer import quote
from vcm.results.text.families import SerialRemedies, words_for

_OVERCONFIDENT = "so standard errors and tests are too confident"


def ignored_dependence(
    design: Design, solution: Solution, covariance: Covariance, absorbed: int | None
) -> list[str]:
    """A note if the model leaves out some dependence.

    `absorbed` is an exposure whose curves seem to have taken it up, so that no residual shows it.
    """
    regression = design.regression
    is_exact = solution.rss <= 1e-20 * regression.sample.size * np.var(regression.response)
    remedies = words_for(solution.family).serial_remedies
    if is_exact or regression.dependence.series is not None or remedies is None:
        return []
    note = _within_groups(design, solution.residual, covariance)
    if note is None and not covariance.allows_for_clusters:
        note = _between_neighbours(design, solution.residual, remedies)
    if note is None and absorbed is not None:
        note = (
            f"Errors correlated along {design.exposure(absorbed).label} would explain the data "
            "better than the curves' fine detail does. If they are, standard errors and tests are "
            f"too confident. {remedies.series}"
        )
    return [] if note is None else [note]


def _within_groups(design: Design, residual: Array, covariance: Covariance) -> str | None:
    clusters = design.regression.sample.clusters
    if clusters is None or design.groupings:
        return None
    if (correlation := cluster_correlation(residual, clusters)) is None:
        return None
    loss = (
        "so the curves could be more precise" if covariance.allows_for_clusters else _OVERCONFIDENT
    )
    return (
        f"Residuals are correlated within groups ({correlation:.2f}), {loss}. "
        f"Add (1 | {quote(design.rows.groups or 'id')}) to the formula."
    )


def _between_neighbours(design: Design, residual: Array, remedies: SerialRemedies) -> str | None:
    """Neighbours along an exposure, or else in the order of the rows."""
    regression = design.regression
    terms = design.regression.dependence.random_terms
    subjects = terms[0].codes if terms else regression.sample.clusters
    codes = np.zeros(len(residual), dtype=np.intp) if subjects is None else subjects
    # Rows that were sorted by their response are alike for that reason alone.
    steps = np.diff(regression.response)
    is_sorted = bool((steps >= 0).all() or (steps <= 0).all())
    for number, times in enumerate(regression.inputs.exposures.T):
        correlation = serial_correlation(residual, codes, times)
        if correlation and not (is_sorted and len(np.unique(times)) < len(times)):
            within, remedy = (
                ("", remedies.series) if subjects is None else (" within groups", remedies.subjects)
            )
            return (
                f"Residuals are correlated along {design.exposure(number).label}{within} "
                f"({correlation:.2f} between neighbours), {_OVERCONFIDENT}. {remedy}"
            )
    correlation = serial_correlation(residual, codes, np.arange(float(len(codes))))
    if correlation is None or is_sorted:
        return None
    remedy = remedies.either if subjects is None else remedies.subjects
    return (
        f"Residuals of neighbouring rows are correlated ({correlation:.2f}), {_OVERCONFIDENT}. "
        f"{remedy}"
    )
