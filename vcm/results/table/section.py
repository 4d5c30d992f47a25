"""The table of effects as a section of a fit's HTML report."""

from vcm.report.page import Section
from vcm.report.paper.typeset import as_html
from vcm.results.attributes import FitAttributes
from vcm.results.table.effects import Effects
from vcm.results.table.layout import grid_of


def effects_section(results: FitAttributes) -> Section:
    """Return the section, which shows odds, rate or hazard ratios if the family has them."""
    transform = None if results._design.family.ratio is None else "exp"
    effects = Effects.of({"Model": results}, transform=transform)
    return Section(
        "Table of effects",
        "vcm.table() writes this table for Word or LaTeX, with your own labels and values of the "
        "exposure, and sets several models side by side.",
        html=as_html(grid_of(effects, None, has_names=False)),
    )
