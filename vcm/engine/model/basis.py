"""B-spline bases: their values, their shapes from constant to spline, and their roughness."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from vcm.engine.numerics.arrays import Array
from vcm.engine.numerics.chunks import row_chunks
from vcm.engine.numerics.linalg import triangular_factor

_SHAPE_NAMES = {1: "constant", 2: "linear", 4: "cubic"}


@dataclass(frozen=True, eq=False)
class Basis:
    """B-splines that sum to one, on strictly increasing knots that include both boundaries."""

    knots: Array
    degree: int

    @property
    def size(self) -> int:
        return len(self.knots) + self.degree - 1

    @property
    def polynomials(self) -> int:
        """How many of the ordered functions are polynomials."""
        return min(self.degree, 3) + 1

    @cached_property
    def shapes(self) -> tuple[int, ...]:
        """How many ordered functions make a constant, a line, a cubic and the whole spline."""
        simple = [size for size in _SHAPE_NAMES if size <= self.polynomials and size < self.size]
        return (*simple, self.size)

    def shape_name(self, shape: int) -> str:
        return _SHAPE_NAMES.get(shape, "spline") if shape <= self.polynomials else "spline"

    def __call__(self, exposure: Array, extend: bool = False) -> Array:
        """Values of shape (n, size): held at the boundary, or with `extend` along its tangent."""
        # SciPy loads a submodule on first use, which keeps `import vcm` quick.
        splines = scipy.interpolate.BSpline(
            self._padded(self.knots), np.eye(self.size), self.degree
        )
        inside = np.clip(exposure, self.knots[0], self.knots[-1])
        values: Array = splines(inside)
        if extend:
            values += splines(inside, nu=1) * (exposure - inside)[:, None]
        return values

    def gram_root(self, exposure: Array, weights: Array) -> Array:
        """R with ``R'R`` the weighted mean of the outer products of the basis."""
        roots = np.sqrt(weights / weights.sum())[:, None]
        chunks = row_chunks(len(exposure), self.size)
        return triangular_factor(self(exposure[rows]) * roots[rows] for rows in chunks)

    def ordering(self, exposure: Array, weights: Array) -> Array:
        """Coefficients (size, size) of functions that are orthonormal over the sample.

        The first is 1, the next are linear, quadratic and cubic, and the rest need the knots.
        """
        centres = self._centres()
        unit = Basis(self._unit_knots(), self.degree)
        monomials = np.linalg.solve(unit(centres), np.vander(centres, self.polynomials, True))
        root = self.gram_root(exposure, weights)
        rotation, triangle = np.linalg.qr(root @ monomials, mode="complete")
        rotation[:, : self.polynomials] *= np.sign(np.diagonal(triangle))
        ordering = np.linalg.solve(root, rotation)
        ordering[:, 0] = 1.0
        return ordering

    def curvature(self) -> Array:
        """A map from coefficients whose squared norm approximates the integral of f''^2.

        It takes the knots as evenly spaced, so with quantile knots a curve may bend faster where
        the data are dense.
        """
        even = Basis(np.arange(len(self.knots), dtype=float), self.degree)
        gaps = np.diff(even._centres())[:, None]
        slopes = np.diff(np.eye(self.size), axis=0) / gaps
        return np.diff(slopes, axis=0) / np.sqrt((gaps[1:] + gaps[:-1]) / 2)

    def _unit_knots(self) -> Array:
        return (self.knots - self.knots[0]) / (self.knots[-1] - self.knots[0])

    def _padded(self, knots: Array) -> Array:
        return knots[np.arange(-self.degree, len(knots) + self.degree).clip(0, len(knots) - 1)]

    def _centres(self) -> Array:
        """Greville abscissae on [0, 1]: the coefficients of the identity function."""
        padded = self._padded(self._unit_knots())
        return np.convolve(padded[1:-1], np.full(self.degree, 1 / self.degree), mode="valid")
