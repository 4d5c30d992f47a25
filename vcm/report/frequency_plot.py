"""The plot of how often terms, and their clusters of correlated columns, were selected."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vcm.report.canvas import BLUE, GREY, PLAIN, elided, label, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_TERMS = 18
_PALE = "#d5e3f0"


def draw_frequencies(candidates: pd.DataFrame, resamples: int, ax: Any) -> "Figure":
    """Draw the selected terms and the most frequent others, with each cluster's terms together."""
    figure, (axes,) = panels(1, ax)
    seen = candidates[candidates["selected"] | (candidates["frequency"] > 0)]
    shown = seen.sort_values(["selected", "frequency"], ascending=False, kind="stable")
    shown = shown.iloc[:_MOST_TERMS].sort_values(
        ["cluster_frequency", "cluster", "frequency"], ascending=False, kind="stable"
    )
    places = np.arange(len(shown))
    axes.barh(places, shown["cluster_frequency"], 0.8, color=_PALE, label="any term of its cluster")
    for rows, colour, name in (
        (shown["selected"].to_numpy(), BLUE, "a selected term"),
        (~shown["selected"].to_numpy(), GREY, "another term"),
    ):
        if rows.any():
            axes.barh(places[rows], shown["frequency"][rows], 0.45, color=colour, label=name)
    names = [
        elided(term, 18) + ("" if term == leader else f" (with {elided(leader, 14)})")
        for term, leader in zip(shown.index, shown["cluster"], strict=True)
    ]
    axes.set_yticks(places, names, **PLAIN)
    axes.set_xlim(0, 1)
    axes.set_ylim(max(len(shown), 1) - 0.4, -0.6)
    label(axes, f"share of {resamples} subsamples", "", "Selection frequency")
    axes.tick_params("y", labelsize="x-small")
    if len(shown):
        axes.legend(fontsize="x-small", loc="lower right")
    return figure
