"""A figure with a panel for each coefficient that varies."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from vcm.report.canvas import PANEL, panels
from vcm.report.curve_plot import Curve
from vcm.report.map_plot import Map
from vcm.report.overlay import add_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def draw_coefficients(
    coefficients: Sequence[Curve | Map], band: str, axes: Any, finish: Callable[["Axes"], None]
) -> "Figure":
    """Draw the panels, and then apply `finish` to the axes of each."""
    size = max((one.size for one in coefficients), default=PANEL)
    figure, targets = panels(max(len(coefficients), 1), axes, size)
    if not coefficients:
        targets[0].text(0.5, 0.5, "No coefficient varies in this model.", ha="center")
        targets[0].set_axis_off()
    pairs = zip(coefficients, targets, strict=False)
    handles = {one.get_label(): one for own, target in pairs for one in own.draw(target, band)}
    if coefficients:
        add_legend(figure, targets, list(handles.values()), is_ours=axes is None)
    for _, target in zip(coefficients, targets, strict=False):
        finish(target)
    return figure
