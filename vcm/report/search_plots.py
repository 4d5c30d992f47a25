"""Plots of screening and selection: utilities, the criterion, and the SCAD path."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vcm.report.canvas import BLUE, GREY, ORANGE, PLAIN, elided, label, panels
from vcm.report.text_table import counted

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_LABELS = 12
_MOST_TICKS = 25
_LONGEST_NAME = 18
_COLOURS = ("#0b5fa5", "#d55e00", "#009e73", "#cc79a7", "#b8860b", "#56b4e9", "#000000")


def draw_screening(utility: pd.Series, passed: int, threshold: float, ax: Any) -> "Figure":
    """`utility` is sorted from the largest down, and its first `passed` terms passed."""
    figure, (axes,) = panels(1, ax)
    count = max(len(utility), 1)
    ranks = np.unique(np.geomspace(1, count, 3000).round().astype(int))[: len(utility)]
    values = utility.to_numpy()[ranks - 1]
    for shown, colour, name in (
        (ranks <= passed, BLUE, "passed"),
        (ranks > passed, GREY, "not passed"),
    ):
        axes.scatter(ranks[shown], values[shown], s=16, color=colour, linewidths=0, label=name)
    if np.isfinite(threshold):
        axes.axhline(threshold, color=ORANGE, linestyle="--", linewidth=1.2, label="threshold")
    axes.set_ylim(0, 1.1 * max(values.max(initial=0), np.nan_to_num(threshold, posinf=0)) or 1)
    if count <= _MOST_TICKS:
        axes.set_xticks(
            ranks,
            [elided(name, _LONGEST_NAME) for name in utility.index],
            rotation=60,
            ha="right",
            **PLAIN,
        )
    else:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.xaxis.set_minor_formatter("")
        named = utility.iloc[: min(passed, 8)]
        places = [(rank + 1.0, value) for rank, value in enumerate(named)]
        _name_points(axes, list(named.index), places, [BLUE] * len(named), across=0.55)
    label(axes, "term" if count <= _MOST_TICKS else "rank", "marginal utility", "Screening")
    axes.legend(frameon=False, fontsize="small", loc="upper right")
    return figure


def draw_bic(path: pd.DataFrame, penalty: str, ax: Any) -> "Figure":
    """The criterion along the SCAD path, and then at each finishing step."""
    figure, (axes,) = panels(1, ax)
    on_path = path["step"].eq("scad").to_numpy()
    count = int(on_path.sum())
    values = path["bic"].to_numpy()
    stride = max(count / 8, 1)
    places = np.concatenate(
        [np.arange(count), count - 1 + stride * np.arange(1, len(path) - count + 1)]
    )
    axes.plot(places[on_path], values[on_path], ".-", color=BLUE, label=f"{penalty} path")
    if count < len(path):
        steps = [int(values[on_path].argmin()), *range(count, len(path))]
        axes.plot(places[steps], values[steps], ":", color=GREY)
        axes.plot(
            places[count:],
            values[count:],
            "s",
            color="black",
            markersize=4,
            label="finishing steps",
        )
    _circle_chosen(axes, path, places, values)
    ticks, names = _lambda_ticks(path["lambda"].to_numpy()[:count])
    names += list(path["step"].iloc[count:])
    axes.set_xticks([*ticks, *places[count:]], names, rotation=90 if count < len(path) else 0)
    across = "lambda, then finishing steps" if count < len(path) else "lambda"
    label(axes, across, "BIC", "Choice of model")
    axes.legend(frameon=False, fontsize="small")
    return figure


def draw_cv(path: pd.DataFrame, ax: Any) -> "Figure":
    figure, (axes,) = panels(1, ax)
    places = np.arange(len(path))
    errors, spreads = (path[name].where(np.isfinite(path["error"])) for name in ("error", "se"))
    axes.errorbar(places, errors, spreads, fmt=".-", color=BLUE, ecolor=GREY, elinewidth=0.8)
    _circle_chosen(axes, path, places, errors.to_numpy())
    axes.set_xticks(*_lambda_ticks(path["lambda"].to_numpy()))
    label(axes, "lambda", "cross-validated error", "Choice of model")
    axes.legend(frameon=False, fontsize="small")
    return figure


def _circle_chosen(
    axes: "Axes", path: pd.DataFrame, places: np.ndarray, values: np.ndarray
) -> None:
    chosen = int(path["chosen"].to_numpy().argmax())
    marker: dict[str, Any] = {"markersize": 12, "markerfacecolor": "none", "markeredgewidth": 2}
    name = f"chosen: {counted(int(path['size'].iloc[chosen]), 'term')}"
    axes.plot(places[chosen], values[chosen], "o", color=ORANGE, label=name, **marker)


def draw_path(norms: pd.DataFrame, best: int, size_name: str, penalty: str, ax: Any) -> "Figure":
    """`norms` has a row for each lambda, its index, and a column for each term that enters."""
    figure, (axes,) = panels(1, ax)
    places = np.arange(len(norms))
    named = list(norms.iloc[-1].nlargest(_MOST_LABELS).index)
    colours = {name: _COLOURS[at % len(_COLOURS)] for at, name in enumerate(named)}
    for name in norms:
        axes.plot(places, norms[name], color=colours.get(name, "#bbbbbb"), linewidth=1.3)
    axes.axvline(best, color=GREY, linestyle="--", linewidth=1, label="best on the path")
    axes.set_xticks(*_lambda_ticks(norms.index.to_numpy()))
    axes.set_xlim(np.array([-0.04, 1.33]) * max(places[-1], 1))
    ends = [(places[-1], norms[name].iloc[-1]) for name in named]
    _name_points(axes, named, ends, list(colours.values()), across=0.79)
    label(axes, "lambda", size_name, f"Group {penalty} path")
    axes.legend(frameon=False, fontsize="small", loc="upper left")
    return figure


def _lambda_ticks(lambdas: np.ndarray) -> tuple[list[int], list[str]]:
    """Points of the grid are drawn evenly spaced, and a few are labelled."""
    ticks = list(range(0, len(lambdas), -(-len(lambdas) // 6)))
    return ticks, [f"{lambdas[tick]:.2g}" for tick in ticks]


def _name_points(
    axes: "Axes",
    names: list[str],
    points: list[tuple[float, float]],
    colours: list[str],
    across: float,
) -> None:
    """Label points, given from the highest down, in a column whose entries never overlap."""
    low, high = axes.get_ylim()
    gap = 0.06
    heights = [(y - low) / (high - low) for _, y in points]
    for at in range(len(heights)):
        heights[at] = min(heights[at], heights[at - 1] - gap if at else 0.97)
    for at in range(len(heights)):
        heights[at] = max(heights[at], 0.03 + gap * (len(heights) - 1 - at))
    for name, point, height, colour in zip(names, points, heights, colours, strict=True):
        axes.annotate(
            elided(name, _LONGEST_NAME),
            point,
            (across, height),
            textcoords="axes fraction",
            verticalalignment="center",
            fontsize="x-small",
            color=colour,
            arrowprops={
                "arrowstyle": "-",
                "color": "#cccccc",
                "linewidth": 0.5,
                "relpos": (0, 0.5),
            },
            **PLAIN,
        )
