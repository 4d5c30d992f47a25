"""Draw the curves of several models on one set of axes, and tell them apart."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

from vcm.report.canvas import COLOURS, PLAIN, elided

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# These ids mark the artists that a later model's plot must find again.
ESTIMATE = "vcm-estimate"
CONSTANT = "vcm-constant"
_LEGEND = "vcm-legend"
# Line styles differ as well as colours, so that the models can be told apart in greyscale.
_DASHES = ("-", (0, (5, 2)), (0, (5, 1.5, 1, 1.5)), (0, (2, 2)))
_LONGEST_NAME = 40

# For each estimate's line, the name of its model and the range of values that it needs shown.
_NAMES: WeakKeyDictionary[Any, str | None] = WeakKeyDictionary()
_RANGES: WeakKeyDictionary[Any, tuple[float, float]] = WeakKeyDictionary()


def estimates_on(axes: "Axes") -> list[Any]:
    return [line for line in axes.lines if line.get_gid() == ESTIMATE]


def next_style(axes: "Axes", colour: Any) -> dict[str, Any]:
    """Return the colour and the line style of the next model on these axes."""
    count = len(estimates_on(axes))
    own = COLOURS[count % len(COLOURS)] if colour is None else colour
    return {"color": own, "linestyle": _DASHES[count % len(_DASHES)]}


def add_estimate(axes: "Axes", line: Any, name: str | None) -> None:
    """Record a model's line. Beside another model, no constant fit is shown, as it has no name."""
    if estimates_on(axes):
        for other in [one for one in axes.lines if one.get_gid() == CONSTANT]:
            other.remove()
    line.set_gid(ESTIMATE)
    _NAMES[line] = name


def joint_range(axes: "Axes", low: float, high: float) -> tuple[float, float]:
    """Widen the range that the last model needs, to show the earlier ones as well."""
    lines = estimates_on(axes)
    _RANGES[lines[-1]] = low, high
    lows, highs = zip(*(_RANGES[line] for line in lines if line in _RANGES), strict=True)
    return min(lows), max(highs)


def add_legend(
    figure: "Figure", targets: Sequence["Axes"], others: Sequence[Any], is_ours: bool
) -> None:
    """Name the models, and the `others` of the artists.

    A figure that `is_ours` gets a legend below its panels, which a later model replaces. The
    caller's own axes get one only if there are models to name.
    """
    lines = max(map(estimates_on, targets), key=len)
    names = [_NAMES.get(line) for line in lines]
    words = [name or f"Model {at}" for at, name in enumerate(names, 1)]
    is_named = len(lines) > 1 or any(names)
    old = [legend for legend in figure.legends if legend.get_gid() == _LEGEND]
    style: dict[str, Any] = {"frameon": False, "fontsize": "small"}
    if is_ours or old:
        for legend in old:
            legend.remove()
        words = (words if is_named else ["estimate"][: len(lines)]) + [
            one.get_label() for one in others
        ]
        handles = [*lines, *others]
        legend = figure.legend(
            handles, ["-"] * len(words), loc="outside lower center", ncols=3, **style
        )
        legend.set_gid(_LEGEND)
    elif is_named:
        legend = next(one for one in targets if estimates_on(one)).legend(
            lines, ["-"] * len(words), **style
        )
    else:
        return
    # The names are set afterwards, since matplotlib would hide one that starts with an underscore.
    for text, name in zip(legend.get_texts(), words, strict=True):
        text.set(text=elided(name, _LONGEST_NAME), **PLAIN)
