"""The outcome of a test, and the tail of F."""

from dataclasses import dataclass

import numpy as np
import scipy


@dataclass(frozen=True)
class Test:
    """The F statistic at the largest size, and the p-value over all sizes; NaN if there is none.

    `is_scarce` says that a robust test rests on too few rows or clusters to be trusted.
    """

    statistic: float = np.nan
    p_value: float = np.nan
    is_scarce: bool = False


def f_tail(statistic: float, size: int, df: float) -> float:
    """With an infinite `df`, the dispersion is known."""
    if df == np.inf:
        return float(scipy.special.chdtrc(size, size * statistic))
    return float(scipy.special.fdtrc(size, df, statistic))
