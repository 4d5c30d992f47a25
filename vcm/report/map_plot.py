"""Draw a coefficient surface as a map."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from vcm.report.canvas import GREY, PLAIN, ratio_marks, ratios_of, wrapped
from vcm.report.outline import Page

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Unless the dots are few, at most one is drawn in each cell of a grid, so that the colours of a
# city show between them.
_CELLS_ACROSS = 55
_FEW_DOTS = 300
_HATCH = "////"
_INK = "#333333"
# The colour scale spans these quantiles of the values, so that a few extremes do not dominate it.
_COLOUR_QUANTILES = (0.002, 0.998)


@dataclass(frozen=True, eq=False)
class Map:
    """The panel of one coefficient surface.

    Attributes
    ----------
    name, quantity : str
        The title, and the label of the colour bar.
    page : Page
        The grid on which the surface is drawn, and the outline of the data.
    values : ndarray
        The estimate at each node of the grid, and NaN outside the outline.
    margins : ndarray or None
        The absolute estimate minus the half-width of its band, at each node. The map is hatched
        where this is negative, since the band covers zero. It is None for an intercept surface,
        whose colour scale is then sequential and not centred on zero.
    as_ratios : bool
        True if the values are logarithms, and the colour bar should show their exponentials.
    limits : ndarray or None
        The lower and upper limits of the horizontal axis.
    """

    name: str
    page: Page
    values: np.ndarray
    margins: np.ndarray | None
    quantity: str
    as_ratios: bool
    limits: np.ndarray | None = None

    size = (3.9, 3.2)

    def draw(self, axes: "Axes", band: str) -> list[Any]:
        """Draw the panel, and return the handles for a legend. `band` is the band's label."""
        from matplotlib import lines, patches

        page = self.page
        across, up = page.nodes.transpose(2, 0, 1)
        outline = patches.PathPatch(
            _outline_path(page), facecolor="none", edgecolor=GREY, linewidth=0.6, zorder=1.5
        )
        axes.add_patch(outline)
        handles: list[Any] = [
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
            handles.append(
                patches.Patch(facecolor="none", edgecolor=GREY, hatch=_HATCH, label=words)
            )
        dots = _one_for_each_cell(page.places, np.ptp(page.nodes, axis=(0, 1)) / _CELLS_ACROSS)
        area = float(np.clip(400 / len(dots), 0.8, 5))
        axes.scatter(
            dots[:, 0], dots[:, 1], s=area, color=_INK, alpha=0.6, linewidths=0, zorder=1.6
        )
        axes.set(xlim=(across.min(), across.max()), ylim=(up.min(), up.max()))
        if self.limits is not None:
            axes.set_xlim(*self.limits)
        page.projection.frame(axes, self.name)
        return handles

    def _draw_values(self, axes: "Axes") -> list[Any]:
        """Draw the colours, the colour bar and contours at its ticks; return the layers."""
        from matplotlib import colormaps, colors, ticker

        across, up = self.page.nodes.transpose(2, 0, 1)
        inside = self.values[np.isfinite(self.values)]
        low, high = np.quantile(inside, _COLOUR_QUANTILES)
        style: dict[str, Any]
        if self.margins is None:
            spare = max(1e-3 * (abs(high) or 1.0) - (high - low), 0) / 2
            low -= spare
            high += spare
            style = {"cmap": "viridis", "norm": colors.Normalize(low, high)}
        elif (low > 0 or high < 0) and high - low > 1e-3 * max(-low, high):
            # An effect of one sign gets the whole range of that sign's colour.
            # The darkest shades are left out, since they would hide the dots.
            shades = colormaps["Reds" if low > 0 else "Blues"](np.linspace(0.03, 0.8, 256))
            cmap = colors.ListedColormap(shades if low > 0 else shades[::-1])
            style = {"cmap": cmap, "norm": colors.Normalize(low, high)}
        else:
            low = min(low, 0.0)
            high = max(high, 0.0) if low < high or low < 0 else 1.0
            peak = 1.15 * max(-low, high)  # the darkest colours would hide the dots
            style = {"cmap": "RdBu_r", "norm": colors.Normalize(-peak, peak)}
        mesh = axes.pcolormesh(across, up, self.values, rasterized=True, zorder=0.9, **style)
        marks = self._colour_bar_ticks(low, high)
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

    def _colour_bar_ticks(self, low: float, high: float) -> np.ndarray:
        from matplotlib import ticker

        if self.as_ratios:
            marks = np.log(ratio_marks(*ratios_of([low, high])))
        else:
            marks = np.asarray(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high))
        slack = 1e-9 * (high - low)
        return np.asarray(marks[(low - slack <= marks) & (marks <= high + slack)])


def _one_for_each_cell(places: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Keep the place nearest to the centre of each cell of a grid with these sides."""
    if len(places) <= _FEW_DOTS:
        return places
    cells, within = np.divmod((places - places.min(axis=0)) / sides, 1)
    order = np.argsort(np.sum((within - 0.5) ** 2, axis=1), kind="stable")
    numbers = cells[order] @ [_CELLS_ACROSS + 1, 1]
    return np.asarray(places[order[np.unique(numbers, return_index=True)[1]]])


def _outline_path(page: Page) -> Any:
    """Return the outline of the data as a matplotlib path."""
    from matplotlib.figure import Figure

    across, up = page.nodes.transpose(2, 0, 1)
    return (
        Figure().subplots().contourf(across, up, page.depths, [0, page.depths.size]).get_paths()[0]
    )
