"""The maximum of a function of one number."""

from collections.abc import Callable

import numpy as np
import scipy


def argmax_from(slope: Callable[[float], float], start: float, low: float, high: float) -> float:
    """Walk uphill from `start` to where the slope is zero, or to a bound."""
    here = min(max(start, low), high)
    step = 0.05
    direction = np.sign(slope(here))
    while direction:
        there = min(max(here + direction * step, low), high)
        if there == here:
            break
        if slope(there) * direction <= 0:
            return float(scipy.optimize.brentq(slope, here, there, xtol=1e-11))
        here = there
        step = 4 * step
    return float(here)
