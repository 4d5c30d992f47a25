"""The figures, axes, colours and labels that all plots share."""

import math
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from vcm.errors import VCMError
from vcm.report.notebook import show_once
from vcm.report.text_table import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BLUE = "#0b5fa5"
ORANGE = "#d55e00"
GREY = "#777777"
# These colours follow Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = (BLUE, ORANGE, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#8c8c00")
PANEL = (3.4, 2.7)
_TIME_UNITS = ((86_400, "days"), (3600, "hours"), (60, "minutes"), (1, "seconds"))
_RATIO_SERIES = ((1,), (1, 3), (1, 2, 5), (1, 1.5, 2, 3, 5, 7))
_LEAST_MARKS = 5
_MOST_DECADES = 10
# Keeps a $ or an underscore in a user's name from being read as TeX.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


def panels(
    count: int, axes: Any, each: tuple[float, float] = PANEL
) -> tuple["Figure", list["Axes"]]:
    """Return a figure and `count` axes: the caller's `axes`, or a new grid if that is None.

    `each` is the width and height of one panel of a new grid, in inches.
    """
    if axes is None:
        from matplotlib import pyplot  # slow to import, and it picks a backend

        columns = 2 if count == 4 else min(count, 4 if count > 9 else 3)
        rows = math.ceil(count / columns)
        size = (5.6, 3.8) if count == 1 else (each[0] * columns, each[1] * rows)
        _, grid = pyplot.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)
        for spare in grid.flat[count:]:
            spare.remove()
        axes = grid.flat[:count]
    given = list(np.ravel(np.asarray(axes, dtype=object)))
    if len(given) < count or not all(hasattr(one, "plot") for one in given):
        raise VCMError(f"This plot needs {count} matplotlib axes, and was given {len(given)}.")
    figure = given[0].figure
    show_once(figure.figure)
    return figure.figure, given[:count]  # .figure of a subfigure is the whole figure


def elided(text: str, most: int) -> str:
    """Shorten text to `most` characters by replacing its middle with an ellipsis.

    The end is kept, since it often tells names or levels apart.
    """
    text = printable(text)
    tail = (most - 3) // 2
    return text if len(text) <= most else f"{text[: most - 3 - tail]}...{text[-tail:]}"


def wrapped(text: str, width: int) -> str:
    return textwrap.fill(elided(text, 2 * width), width, break_on_hyphens=False)


def label(axes: "Axes", x: str, y: str, title: str = "") -> None:
    axes.set_xlabel(wrapped(x, 40), **PLAIN)
    axes.set_ylabel(wrapped(y, 30), **PLAIN)
    axes.set_title(wrapped(title, 28), fontsize="medium", fontweight="bold", **PLAIN)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize="small")


def exposure_axis(axes: "Axes", values: Any) -> tuple[Any, str]:
    """Convert an exposure's values for plotting, and return them with a suffix for the label.

    Durations become numbers, and the suffix gives their unit. Dates give the x axis date ticks.
    """
    if values.dtype.kind == "m":
        seconds = np.asarray(values.total_seconds())
        length, name = next(
            unit for unit in _TIME_UNITS if np.abs(seconds).max() >= 3 * unit[0] or unit[0] == 1
        )
        return seconds / length, f" ({name})"
    if values.dtype.kind == "M":
        from matplotlib import dates

        locator = dates.AutoDateLocator(minticks=3, maxticks=7)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        return np.asarray(values.tz_localize(None)), ""
    return np.asarray(values), ""


def thinned(count: int, most: int) -> slice:
    """Return a slice that takes at most `most` evenly spaced rows out of `count`."""
    return slice(None, None, max(-(-count // most), 1))


def ratios_of(logarithms: Any) -> Any:
    return np.exp(np.clip(logarithms, -200, 200))


def ratio_marks(low: float, high: float) -> np.ndarray:
    """Return round tick values between `low` and `high`, for an axis on a log scale.

    Powers of ten are used if there are enough of them, and finer series such as 1, 2, 5 if not.
    """
    from matplotlib import ticker

    decades = np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
    decades = decades[decades % math.ceil(len(decades) / _MOST_DECADES) == 0]
    for series in _RATIO_SERIES:
        marks = np.outer(10**decades, series).ravel()
        marks = marks[(low <= marks) & (marks <= high)]
        if len(marks) >= _LEAST_MARKS:
            return np.asarray(marks)
    marks = np.asarray(ticker.MaxNLocator(7, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high))
    return np.asarray(marks[(low <= marks) & (marks <= high)])


def mark_ratios(axes: "Axes") -> None:
    """Label a logarithmic y axis with plain numbers, which are updated if its limits change."""
    from matplotlib import ticker

    axes.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:.8g}"))
    axes.yaxis.set_minor_locator(ticker.NullLocator())
    _place_ratios(axes)
    axes.callbacks.connect("ylim_changed", _place_ratios)


def _place_ratios(axes: "Axes") -> None:
    from matplotlib import ticker

    if axes.get_yscale() == "log":
        axes.yaxis.set_major_locator(ticker.FixedLocator(list(ratio_marks(*axes.get_ybound()))))
