"""Penalties on the size of a group of coefficients."""

import numpy as np

from vcm.engine.numerics.arrays import Array


def scad(norms: Array, lambdas: Array, a: float) -> Array:
    """The penalty."""
    capped = np.minimum(norms, a * lambdas)
    return lambdas * capped - np.maximum(capped - lambdas, 0) ** 2 / (2 * (a - 1))


def scad_slope(norms: Array, lambdas: Array, a: float) -> Array:
    """The derivative of the penalty."""
    return np.minimum(lambdas, np.maximum(a * lambdas - norms, 0) / (a - 1))
