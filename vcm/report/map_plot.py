"""A coefficient surface, as a map."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from vcm.report.canvas import GREY, PLAIN, ratio_marks, ratios_of, thinned, wrapped
from vcm.report.outline import Page

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DOTS = 4000
_HATCH = "////"
_INK = "#333333"
# The colours span the places between these quantiles, so that a wild corner does not wash them out.
_BULK = (0.002, 0.998)


@dataclass(frozen=True, eq=False)
class Map:
    """One panel. `values` and `margins` are at the page's nodes, and NaN outside its outline.

    A margin is negative where the band covers zero. A level has none, and its colours do not
    diverge. With `as_ratios` the values are logarithms, and the key shows their exponentials.
    """

    name: str
    page: Page
    values: np.ndarray
    margins: np.ndarray | None
    quantity: str
    as_ratios: bool

    size = (3.9, 3.2)

    def draw(self, axes: "Axes", band: str) -> list[Any]:
        """Returns what a legend should explain."""
        from matplotlib import lines, patches

        page = self.page
        across, up = page.nodes.transpose(2, 0, 1)
        outline = patches.PathPatch(
            _path_within(page), facecolor="none", edgecolor=GREY, linewidth=0.6, zorder=1.5
        )
        axes.add_patch(outline)
        explained: list[Any] = [
            lines.Line2D([], [], color=_INK, marker=".", markersize=3, linestyle="", label="data")
        ]
        if np.isfinite(self.values).any():
            for layer in self._draw_values(axes):
                layer.set_clip_path(outline)
        else:
            axes.text(0.5, 0.5, "aliased: not estimable", ha="center", transform=axes.transAxes)
        if self.margins is not None and (self.margins[page.depths > 0] < 0).any():
            hatched = axes.contourf(
                across,
                up,
                self.margins,
                [2 * np.nanmin(self.margins), 0],
                colors="none",
                hatches=[_HATCH],
            )
            hatched.set(edgecolor=GREY, linewidth=0, clip_path=outline, zorder=1.2)
            words = f"{band} covers {1 if self.as_ratios else 0}"
            explained.append(
                patches.Patch(facecolor="none", edgecolor=GREY, hatch=_HATCH, label=words)
            )
        dots = page.places[thinned(len(page.places), _MOST_DOTS)]
        area = float(np.clip(900 / len(dots), 0.35, 5))
        axes.scatter(
            dots[:, 0], dots[:, 1], s=area, color=_INK, alpha=0.6, linewidths=0, zorder=1.6
        )
        axes.set(xlim=(across.min(), across.max()), ylim=(up.min(), up.max()))
        page.projection.frame(axes, self.name)
        return explained

    def _draw_values(self, axes: "Axes") -> list[Any]:
        """The colours, their key, and contours at the key's marks."""
        from matplotlib import colors, ticker

        across, up = self.page.nodes.transpose(2, 0, 1)
        inside = self.values[np.isfinite(self.values)]
        low, high = np.quantile(inside, _BULK)
        style: dict[str, Any]
        if self.margins is None:
            spare = max(1e-3 * (abs(high) or 1.0) - (high - low), 0) / 2
            low -= spare
            high += spare
            style = {"cmap": "viridis", "norm": colors.Normalize(low, high)}
        else:
            low = min(low, 0.0)
            high = max(high, 0.0) if low < high or low < 0 else 1.0
            peak = 1.15 * max(-low, high)  # the darkest colours would hide the dots
            style = {"cmap": "RdBu_r", "norm": colors.Normalize(-peak, peak)}
        mesh = axes.pcolormesh(across, up, self.values, rasterized=True, zorder=0.9, **style)
        marks = self._marks(low, high)
        key = axes.figure.colorbar(mesh, cax=axes.inset_axes((1.04, 0.0, 0.045, 1.0)), ticks=marks)
        shown_as = ratios_of if self.as_ratios else float
        key.formatter = ticker.FuncFormatter(lambda value, _: f"{shown_as(value):.6g}")
        key.set_label(wrapped(self.quantity, 30), fontsize="small", **PLAIN)
        key.ax.set_ylim(low, high)
        key.ax.tick_params(labelsize="small")
        key.outline.set_linewidth(0.5)
        crossed = marks[(inside.min() < marks) & (marks < inside.max())]
        if len(crossed) == 0 or np.ptp(inside) < 0.05 * (high - low):
            return [mesh]
        ink: dict[str, Any] = {
            "colors": _INK,
            "linewidths": 0.35,
            "linestyles": "solid",
            "alpha": 0.6,
        }
        return [mesh, axes.contour(across, up, self.values, crossed, zorder=1.1, **ink)]

    def _marks(self, low: float, high: float) -> np.ndarray:
        from matplotlib import ticker

        if self.as_ratios:
            marks = np.log(ratio_marks(*ratios_of([low, high])))
        else:
            marks = np.asarray(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high))
        slack = 1e-9 * (high - low)
        return np.asarray(marks[(low - slack <= marks) & (marks <= high + slack)])


def _path_within(page: Page) -> Any:
    from matplotlib.figure import Figure

    across, up = page.nodes.transpose(2, 0, 1)
    return (
        Figure().subplots().contourf(across, up, page.depths, [0, page.depths.size]).get_paths()[0]
    )
