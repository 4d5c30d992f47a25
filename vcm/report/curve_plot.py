"""Coefficient curves with their bands."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vcm.report.canvas import BLUE, GREY, ORANGE, exposure_axis, label, panels, thinned

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_THIN_TAIL = 0.025
_WIDEST = 8


@dataclass(frozen=True, eq=False)
class Curve:
    """One panel. `points` has ``at, estimate, lower, upper``; `constant` may be NaN.

    `quantity` labels the vertical axis. Zero is kept in view, unless the curve `is_level`. With
    `as_ratios` the values are logarithms, and the axis shows their exponentials.
    """

    name: str
    exposure: str
    points: pd.DataFrame
    observed: pd.Index
    constant: float
    quantity: str
    is_level: bool
    as_ratios: bool


def draw_curves(curves: Sequence[Curve], band: str, axes: Any) -> "Figure":
    figure, targets = panels(max(len(curves), 1), axes)
    if not curves:
        targets[0].text(0.5, 0.5, "No coefficient varies in this model.", ha="center")
        targets[0].set_axis_off()
    for curve, target in zip(curves, targets, strict=False):
        _draw_curve(curve, band, target)
    if axes is None and curves:
        handles = {h.get_label(): h for t in targets for h in t.get_legend_handles_labels()[0]}
        legend: dict[str, Any] = {"ncols": 3, "frameon": False, "fontsize": "small"}
        figure.legend(handles=list(handles.values()), loc="outside lower center", **legend)
    return figure


def _draw_curve(curve: Curve, band: str, axes: "Axes") -> None:
    at, unit = exposure_axis(axes, pd.Index(curve.points["at"]).append(curve.observed))
    at, observed = at[: len(curve.points)], np.sort(at[len(curve.points) :])
    known = np.isfinite(curve.points["lower"].to_numpy())
    estimate, lower, upper = (
        np.where(known, curve.points[name], np.nan) for name in ("estimate", "lower", "upper")
    )
    shown_as = _ratios if curve.as_ratios else np.asarray
    if curve.as_ratios:
        axes.set_yscale("log")
    axes.plot(at, shown_as(estimate), color=BLUE, linewidth=1.8, label="estimate", zorder=3)
    axes.fill_between(
        at, shown_as(lower), shown_as(upper), color=BLUE, alpha=0.18, linewidth=0, label=band
    )
    axes.axhline(float(shown_as(0.0)), color=GREY, linewidth=0.8)
    if np.isfinite(curve.constant):
        axes.axhline(
            float(shown_as(curve.constant)),
            color=ORANGE,
            linewidth=1.2,
            linestyle="--",
            label="constant fit",
        )
    rug = observed[thinned(len(observed), 2000)]
    style: dict[str, Any] = {
        "color": "black",
        "alpha": 0.25,
        "markersize": 7,
        "markeredgewidth": 0.6,
    }
    axes.plot(rug, np.full(len(rug), 0.02), "|", transform=axes.get_xaxis_transform(), **style)
    label(axes, curve.exposure + unit, curve.quantity, curve.name)
    if not known.any():
        axes.text(0.5, 0.6, "aliased: not estimable", ha="center", transform=axes.transAxes)
        return
    # The band explodes where data are thin, so the bulk of the data sets the limits.
    cut = int(_THIN_TAIL * len(observed))
    bulk = known & (observed[cut] <= at) & (at <= observed[-1 - cut])
    bulk = bulk if bulk.any() else known
    bulk &= upper - lower <= _WIDEST * np.quantile((upper - lower)[bulk], 0.25)
    shown = [lower[bulk].min(), upper[bulk].max()]
    if not curve.is_level:
        shown += [0.0, np.nan_to_num(curve.constant)]
    low = min(shown)
    high = max(shown)
    margin = (high - low) / 2 or abs(high) / 2 or 1.0
    low = min(low, max(np.nanmin(lower), low - margin))
    high = max(high, min(np.nanmax(upper), high + margin))
    axes.set_ylim(*shown_as(np.array([low - 0.2 * margin, high + 0.1 * margin])))
    if curve.as_ratios:
        _mark_ratios(axes)


def _ratios(logarithms: Any) -> Any:
    return np.exp(np.clip(logarithms, -200, 200))


def _mark_ratios(axes: "Axes") -> None:
    """Plain numbers, at round values however narrow or wide the range."""
    from matplotlib import ticker

    low, high = axes.get_ylim()
    marks = (1.0,) if high > 300 * low else (1.0, 2.0, 5.0)
    axes.yaxis.set_major_locator(
        ticker.LogLocator(subs=marks) if high > 6 * low else ticker.MaxNLocator(5)
    )
    axes.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:.8g}"))
    axes.yaxis.set_minor_locator(ticker.NullLocator())
