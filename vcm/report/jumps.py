"""Break a line and its band where a curve jumps, and mark the place."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vcm.report.canvas import GREY

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def mark_jumps(axes: "Axes", grid: pd.Index, at: np.ndarray, jumps: Sequence[Any]) -> np.ndarray:
    """Draw a thin line at each jump, and return the index of each later piece's first point.

    `grid` holds the sorted exposures in the units of `jumps`, and `at` holds them as they are
    drawn. A point at exactly a jump belongs to the later piece.
    """
    starts = []
    for jump in jumps:
        start = int((grid < jump).sum())
        if 0 < start < len(grid):
            share = (grid[start] - jump) / (grid[start] - grid[start - 1])
            axes.axvline(at[start] - share * (at[start] - at[start - 1]), color=GREY, linewidth=0.6)
            starts.append(start)
    return np.array(starts, dtype=np.intp)


def broken(starts: np.ndarray, at: np.ndarray, *columns: np.ndarray) -> list[np.ndarray]:
    """Return `at` and the `columns`, with a missing value before each of the indices `starts`."""
    gapped = (np.insert(column, starts, np.nan) for column in columns)
    return [np.insert(at, starts, at[starts]), *gapped]
