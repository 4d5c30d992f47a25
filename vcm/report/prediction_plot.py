"""The predicted response along an exposure, at a few values of one variable."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vcm.report.canvas import COLOURS, PLAIN, elided, exposure_axis, label, panels
from vcm.report.jumps import broken, mark_jumps
from vcm.report.rugs import draw_rugs, set_range

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_WIDEST_GAP = 0.15


@dataclass(frozen=True, eq=False)
class Line:
    """The predicted response at one value of the variable.

    `points` has the columns ``at``, ``estimate``, ``lower`` and ``upper``. `observed` holds the
    exposures of the rows in which the variable is nearer to that value than to the other lines'
    values. The line and its band are broken at the `jumps`, which are in the units of ``at``.
    """

    name: str
    points: pd.DataFrame
    observed: pd.Index
    jumps: Sequence[Any] = ()


def draw_lines(
    lines: Sequence[Line],
    variable: str,
    exposure: str,
    quantity: str,
    level: float,
    as_ratios: bool,
    ax: Any,
    limits: pd.Index | None,
    finish: Callable[["Axes"], None],
) -> "Figure":
    """Draw each line of predictions with its band, and a rug of its observed exposures.

    Where a line has no observations nearby, it is dotted and has no band. `limits` are those of the
    exposure's axis, and `finish` is applied to the axes at the end.
    """
    figure, (axes,) = panels(1, ax)
    grid = pd.Index(lines[0].points["at"])
    placed, unit = exposure_axis(axes, grid.append([line.observed for line in lines]))
    at, *observed = np.split(placed, np.cumsum([len(grid), *(len(one.observed) for one in lines)]))
    everything = np.sort(placed[len(at) :])
    if limits is not None:
        axes.set_xlim(*exposure_axis(axes, grid.append(limits))[0][-2:])
    handles = []
    rugs = []
    shown = []
    for line, own, colour in zip(lines, observed, COLOURS, strict=False):
        estimate, lower, upper = line.points[["estimate", "lower", "upper"]].to_numpy().T
        starts = mark_jumps(axes, grid, at, line.jumps)
        x, estimate, lower, upper = broken(starts, at, estimate, lower, upper)
        inside = _is_supported(x, np.sort(own), everything)
        axes.plot(x, estimate, color=colour, linewidth=1, linestyle=":")
        handles += axes.plot(x, np.where(inside, estimate, np.nan), color=colour, linewidth=1.8)
        axes.fill_between(x, lower, upper, where=inside, color=colour, alpha=0.15, linewidth=0)
        rugs.append(("", own, colour))
        shown.append(np.where(inside, [estimate, lower, upper], estimate))
    draw_rugs(axes, rugs)
    _set_y_range(axes, np.hstack(shown), len(rugs), as_ratios)
    label(axes, exposure + unit, quantity)
    title = f"Others at typical values; {100 * level:g}% pointwise bands"
    axes.set_title(title, fontsize="small", fontweight="normal")
    # Blank labels are filled in afterwards, since a legend hides those that start with _.
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)} if ax is None else {}
    legend = axes.legend(
        handles, [" "] * len(lines), title=" ", frameon=False, fontsize="small", **place
    )
    names = [variable, *(line.name for line in lines)]
    for text, name in zip([legend.get_title(), *legend.get_texts()], names, strict=True):
        text.set(text=elided(name, 18), **PLAIN)
    finish(axes)
    return figure


def _is_supported(at: np.ndarray, own: np.ndarray, everything: np.ndarray) -> np.ndarray:
    """Mark the points of the grid `at` where a line is supported by data.

    A point is supported if it lies between two of the line's `own` exposures, and only a small
    share of all the rows' exposures (`everything`) lies between those two. Both arrays are sorted.
    """
    if len(own) == 0:
        return np.zeros(len(at), dtype=bool)
    after = np.searchsorted(own, at).clip(max=len(own) - 1)
    before = (np.searchsorted(own, at, "right") - 1).clip(min=0)
    between = np.searchsorted(everything, own[after]) - np.searchsorted(
        everything, own[before], "right"
    )
    is_within = (own[0] <= at) & (at <= own[-1])
    return np.asarray(is_within & (between < _WIDEST_GAP * len(everything)))


def _set_y_range(axes: "Axes", shown: np.ndarray, rugs: int, as_ratios: bool) -> None:
    """Set the y range, cutting off a very wide band so that the lines stay readable."""
    shown = np.log(shown.clip(min=1e-80)) if as_ratios else shown
    estimate, lower, upper = shown[:, np.isfinite(shown).all(axis=0)]
    if len(estimate):
        widths = (upper - lower)[upper > lower]
        room = max(np.ptp(estimate) / 2, 2 * np.median(widths if len(widths) else 0.0))
        low = max(lower.min(), estimate.min() - room)
        set_range(axes, low, min(upper.max(), estimate.max() + room), rugs, as_ratios)
