"""Penalties on the size of a group of coefficients. A new one is a class with three methods.

The slope of each, at a norm t, is

    lasso  lambda
    SCAD   min(lambda, (a lambda - t)+ / (a - 1))
    MCP    (lambda - t / a)+
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from vcm.engine.numerics.arrays import Array


class Penalty(Protocol):
    """A concave, non-decreasing function of each group's norm, whose slope at zero is lambda."""

    def value(self, norms: Array, lambdas: Array) -> Array: ...

    def slope(self, norms: Array, lambdas: Array) -> Array: ...

    def curvature(self, norms: Array, lambdas: Array) -> Array: ...


@dataclass(frozen=True)
class Scad:
    """Fan and Li's penalty: the lasso's up to lambda, and flat beyond `a` times lambda."""

    a: float

    def value(self, norms: Array, lambdas: Array) -> Array:
        capped = np.minimum(norms, self.a * lambdas)
        return lambdas * capped - np.maximum(capped - lambdas, 0) ** 2 / (2 * (self.a - 1))

    def slope(self, norms: Array, lambdas: Array) -> Array:
        return np.minimum(lambdas, np.maximum(self.a * lambdas - norms, 0) / (self.a - 1))

    def curvature(self, norms: Array, lambdas: Array) -> Array:
        return np.where((lambdas < norms) & (norms < self.a * lambdas), -1 / (self.a - 1), 0.0)


@dataclass(frozen=True)
class Mcp:
    """Zhang's penalty, whose slope falls steadily to zero at `a` times lambda."""

    a: float

    def value(self, norms: Array, lambdas: Array) -> Array:
        capped = np.minimum(norms, self.a * lambdas)
        return lambdas * capped - capped**2 / (2 * self.a)

    def slope(self, norms: Array, lambdas: Array) -> Array:
        return np.maximum(lambdas - norms / self.a, 0)

    def curvature(self, norms: Array, lambdas: Array) -> Array:
        return np.where(norms < self.a * lambdas, -1 / self.a, 0.0)


class Lasso:
    """Lambda times the norm."""

    def value(self, norms: Array, lambdas: Array) -> Array:
        return lambdas * norms

    def slope(self, norms: Array, lambdas: Array) -> Array:
        return lambdas + 0 * norms

    def curvature(self, norms: Array, lambdas: Array) -> Array:
        return 0 * norms


# By the name that `Control` takes. Each is made from its `a`.
PENALTIES: dict[str, Callable[[float], Penalty]] = {
    "scad": Scad,
    "mcp": Mcp,
    "lasso": lambda _: Lasso(),
}
