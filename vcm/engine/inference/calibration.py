"""Adjust the smallest p-value of several nested tests for multiple testing.

Let p be the smallest p-value of chi-squared statistics T_k, each of which adds a term to the one
before. The adjusted p-value is

    P(min_k p(T_k) <= p)
"""

from collections.abc import Sequence

import numpy as np
import scipy

_GRID_CELLS = 150


def smallest_of_nested(p_value: float, sizes: Sequence[int]) -> float:
    """The chance that one of some nested chi-squared tests has a p-value this small.

    Each statistic is the one before plus an independent increment, so the chance of a first
    crossing at each size follows by convolution. Only positive terms are added, which keeps
    the far tail accurate.
    """
    if len(sizes) == 1 or not 1e-290 < p_value < 1:
        return float(p_value)
    bounds = scipy.special.chdtri(sizes, p_value)
    edges = np.linspace(0, bounds[-2], _GRID_CELLS + 1)
    cell = edges[1]
    total = p_value
    mass = -np.diff(scipy.special.chdtrc(sizes[0], np.minimum(edges, bounds[0])))
    for bound, increment in zip(bounds[1:], np.diff(sizes), strict=True):
        total += mass @ scipy.special.chdtrc(increment, np.maximum(bound - edges[1:] + cell / 2, 0))
        if bound == bounds[-1]:
            break
        jumps = -np.diff(scipy.special.chdtrc(increment, np.maximum(edges - cell / 2, 0)))
        below = np.clip((bound - edges[:-1]) / cell, 0, 1)
        mass = np.convolve(mass, jumps)[:_GRID_CELLS] * below
    return float(min(total, len(sizes) * p_value, 1.0))
