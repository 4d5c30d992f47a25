"""Coefficient curves with their bands."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vcm.report.canvas import GREY, ORANGE, PANEL, exposure_axis, label, ratios_of
from vcm.report.jumps import broken, mark_jumps
from vcm.report.overlay import (
    CONSTANT,
    ESTIMATE,
    add_estimate,
    estimates_on,
    joint_range,
    next_style,
)
from vcm.report.rugs import draw_rugs, set_range

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The y range need not cover the band over this share of the rows at each end of the exposure,
_THIN_TAIL = 0.025
# nor where the band is more than this many times the lower quartile of its widths.
_WIDEST = 8


@dataclass(frozen=True, eq=False)
class Curve:
    """The panel of one coefficient curve.

    Attributes
    ----------
    name, exposure, quantity : str
        The title, and the labels of the horizontal and vertical axes.
    points : pandas.DataFrame
        The curve and its band, in the columns ``at``, ``estimate``, ``lower`` and ``upper``.
    observed : mapping
        The observed exposures, for the rug. A curve that compares groups has an entry for each.
    constant : float
        The estimate from the same model with constant coefficients, or NaN to draw none.
    is_level : bool
        True for an intercept curve. For any other curve, zero is marked and kept in view.
    as_ratios : bool
        True if the values are logarithms, and the axis should show their exponentials.
    is_far : ndarray of bool, or None
        Marks the points at which no nearby row has covariates like those of the curve.
    jumps : sequence
        The exposures, in the units of ``at``, at which the line and the band are broken.
    colour : matplotlib colour, or None
        The colour of the line and the band. By default it differs from those already on the axes.
    model : str or None
        The name of the model, for the legend.
    limits : pandas.Index or None
        The lower and upper limits of the horizontal axis, in the units of ``at``.
    """

    name: str
    exposure: str
    points: pd.DataFrame
    observed: Mapping[str, pd.Index]
    constant: float
    quantity: str
    is_level: bool
    as_ratios: bool
    is_far: np.ndarray | None = None
    jumps: Sequence[Any] = ()
    colour: Any = None
    model: str | None = None
    limits: pd.Index | None = None

    size = PANEL

    def draw(self, axes: "Axes", band: str) -> list[Any]:
        """Draw the panel, and return a legend's other handles. `band` is the band's label."""
        _draw_curve(self, band, axes)
        return [one for one in axes.get_legend_handles_labels()[0] if one.get_gid() != ESTIMATE]


def _draw_curve(curve: Curve, band: str, axes: "Axes") -> None:
    parts = [pd.Index(curve.points["at"]), *curve.observed.values()]
    placed, unit = exposure_axis(axes, parts[0].append(parts[1:]))
    at, *groups = np.split(placed, np.cumsum([len(part) for part in parts[:-1]]))
    if curve.limits is not None:
        axes.set_xlim(*exposure_axis(axes, parts[0].append(curve.limits))[0][-2:])
    observed = np.sort(placed[len(at) :] if len(placed) > len(at) else at)
    known = np.isfinite(curve.points["lower"].to_numpy())
    estimate, lower, upper = (
        np.where(known, curve.points[name], np.nan) for name in ("estimate", "lower", "upper")
    )
    shown_as = ratios_of if curve.as_ratios else np.asarray
    if curve.as_ratios:
        axes.set_yscale("log")
    is_far = np.zeros(len(at), dtype=bool) if curve.is_far is None else curve.is_far
    starts = mark_jumps(axes, parts[0], at, curve.jumps)
    at, estimate, lower, upper = broken(starts, at, estimate, lower, upper)
    known, is_far = (np.insert(mask, starts, False) for mask in (known, is_far))
    is_first = not estimates_on(axes)
    style: dict[str, Any] = next_style(axes, curve.colour) | {"linewidth": 1.8, "zorder": 3}
    (line,) = axes.plot(at, shown_as(np.where(is_far, np.nan, estimate)), label="estimate", **style)
    add_estimate(axes, line, curve.model)
    if is_far.any():
        joined = np.convolve(is_far, np.ones(3), "same") > 0
        dotted = shown_as(np.where(joined, estimate, np.nan))
        style["linestyle"] = ":"
        axes.plot(at, dotted, label="no typical rows nearby", **style)
    axes.fill_between(
        at,
        shown_as(lower),
        shown_as(upper),
        color=style["color"],
        alpha=0.18,
        linewidth=0,
        label=band,
    )
    if is_first and not curve.is_level:
        axes.axhline(float(shown_as(0.0)), color=GREY, linewidth=0.8)
    if is_first and np.isfinite(curve.constant):
        axes.axhline(
            float(shown_as(curve.constant)),
            color=ORANGE if curve.colour is None else curve.colour,
            gid=CONSTANT,
            linewidth=1.2,
            linestyle="--",
            label="constant fit",
        )
    if is_first:
        colours = [style["color"] if row else "#333333" for row in range(len(groups))]
        draw_rugs(axes, list(zip(curve.observed, groups, colours, strict=True)))
    label(axes, curve.exposure + unit, curve.quantity, curve.name)
    if not known.any():
        axes.text(0.5, 0.6, "aliased: not estimable", ha="center", transform=axes.transAxes)
        return
    # The band is very wide where data are sparse, so the y range need only cover its main part.
    cut = int(_THIN_TAIL * len(observed))
    bulk = known & (observed[cut] <= at) & (at <= observed[-1 - cut])
    bulk = bulk if bulk.any() else known
    bulk &= upper - lower <= _WIDEST * np.quantile((upper - lower)[bulk], 0.25)
    shown = [lower[bulk].min(), upper[bulk].max(), np.nanmin(estimate), np.nanmax(estimate)]
    if not curve.is_level:
        shown += [0.0, np.nan_to_num(curve.constant)]
    low = min(shown)
    high = max(shown)
    margin = (high - low) / 2 or abs(high) / 2 or 1.0
    low = min(low, max(np.nanmin(lower), low - margin))
    high = max(high, min(np.nanmax(upper), high + margin))
    set_range(axes, *joint_range(axes, low, high), len(groups), curve.as_ratios)
