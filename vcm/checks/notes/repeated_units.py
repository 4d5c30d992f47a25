"""Write the note on a grouping of the rows that the model does not name."""

from vcm.checks.error_rivals import clustering_for
from vcm.checks.notes.spatial import OVERCONFIDENT
from vcm.checks.residuals.repeated_units import Correlated
from vcm.design.arrays.design import Design
from vcm.formula.lexer import quote

_WORTH_STATING = 1.1


def units_note(design: Design, found: Correlated, factor: float) -> str:
    """Name the column, and give a remedy. Clustering raises some standard error by `factor`."""
    column = found.column
    name = column.name
    assert design.diagnosis.units is not None
    levels = f"{design.diagnosis.units.codes.max() + 1:,} levels"
    if column.is_fitted:
        finding = f"The residuals have a different slope in each level of {name} ({levels})"
    else:
        finding = f"Residuals are correlated within {name} ({found.correlation:.2f}, {levels})"
    size = f" Clustering by {name} raises standard errors up to {factor:.1f}-fold."
    remedies = []
    # Random effects go with neither fixed effects nor a covariance that is already robust.
    if not (column.is_fitted or design.absorbed or design.diagnosis.error_factors is None):
        remedies.append(f"add (1 | {quote(name)}) to the formula")
    if (clustering := clustering_for(design)) is not None:
        remedies.append(f'pass groups={clustering.groups}, cov_type="cluster"')
    remedy = ", or ".join(remedies) or f"add (1 | {quote(name)}) to the formula"
    return (
        f"{finding}, {OVERCONFIDENT}.{size if factor > _WORTH_STATING else ''} "
        f"{remedy[0].upper()}{remedy[1:]}."
    )
