"""Special functions for which SciPy's versions are too slow on every row of a fit."""

import numpy as np

from vcm.engine.numerics.arrays import Array

_SHIFT = 6
# The Bernoulli numbers B_10, B_8, ..., B_2, which are the coefficients of the asymptotic series.
_BERNOULLI = (5 / 66, -1 / 30, 1 / 42, -1 / 30, 1 / 6)


def trigamma(values: Array) -> Array:
    """Return the second derivative of the log gamma function at positive values, to 9 digits."""
    inverse = 1 / (values + _SHIFT)
    total = inverse + inverse**2 * (0.5 + inverse * np.polyval(_BERNOULLI, inverse**2))
    for step in range(_SHIFT):
        total += 1 / (values + step) ** 2
    return np.asarray(total)
