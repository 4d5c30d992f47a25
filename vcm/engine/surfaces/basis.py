"""The base class of the bases over two exposures.

In each such basis the first function is 1, the next one or two are linear, and the rest are
increasingly rough.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
import scipy

from vcm.engine.model.basis import Basis, orthonormal_from
from vcm.engine.model.extrapolation import MeanSquares
from vcm.engine.numerics.arrays import Array, Indices
from vcm.engine.numerics.chunks import row_chunks
from vcm.engine.numerics.linalg import gram_root
from vcm.engine.numerics.threads import map_chunks
from vcm.engine.surfaces.footprint import Footprint
from vcm.neighbours import Neighbourhood

# The shapes have as many functions as a quadratic, a cubic and a quartic, and then double in size.
_SHAPES = (6, 10, 15, 30, 60, 120, 240, 480)
# A surface's slopes are measured among this number of sites.
_SLOPE_SITES = 60


class Surface(Basis, ABC):
    """A `Basis` on points of shape (n, 2).

    Its `footprint` describes the region of the data by some *sites* within it. `landmarks` holds
    the same sites in the units of the exposures.
    """

    footprint: Footprint
    landmarks: Array

    # A small map needs more room than a curve; see tests/benchmarks/growth_rules.py.
    share_of_rows = 0.65

    @property
    @abstractmethod
    def size(self) -> int: ...

    @property
    @abstractmethod
    def polynomials(self) -> int: ...

    @abstractmethod
    def placed(self, points: Array) -> Array:
        """Convert points to the coordinates that the footprint uses."""

    @abstractmethod
    def combined(self, points: Array, coefficients: Array | None, extend: bool = False) -> Array:
        """Return the functions' values at the points, times the coefficients if any are given."""

    @abstractmethod
    def _coefficients_of(self, coarser: Basis) -> Array:
        """Return the coefficients in this basis of each function of a basis that it refines."""

    def __call__(self, points: Array, extend: bool = False) -> Array:
        return self.combined(points, None, extend)

    @property
    def shapes(self) -> tuple[int, ...]:
        sizes = {1, self.polynomials, *_SHAPES}
        return (*sorted(size for size in sizes if size < self.size), self.size)

    def shape_name(self, shape: int) -> str:
        return "constant" if shape == 1 else "plane" if shape <= self.polynomials else "surface"

    @property
    def orders(self) -> Array:
        """The order of each function. Order k has k + 1 of them, like monomials of degree k."""
        return np.floor((np.sqrt(8 * np.arange(self.size) + 1) - 1) / 2)

    @property
    def lines(self) -> Array | None:
        return np.eye(self.size)[:, 1 : self.polynomials] if self.polynomials > 1 else None

    def even_points(self) -> Array:
        return self.landmarks

    def pieces(self, points: Array) -> tuple[Indices, int, int]:
        return np.zeros(len(points), dtype=np.intp), self.size, self.size * (self.size + 1) // 2

    def folded(self, points: Array) -> Array:
        return points

    def bumps(self, points: Array) -> Array:
        sites = self.footprint.sites[: self.size]
        squares = scipy.spatial.distance.cdist(self.placed(points), sites, "sqeuclidean")
        nearness = (squares + 1 / len(sites)) ** -3
        return np.asarray(nearness / nearness.sum(axis=1, keepdims=True))

    def ordering(
        self, points: Array, weights: Array, coarser: tuple[Basis, Array] | None = None
    ) -> Array:
        leading = np.eye(self.size)
        if coarser is not None:
            leading = self._coefficients_of(coarser[0]) @ coarser[1]
        root = gram_root(mean_products(self, self.size, points, weights))
        return orthonormal_from(root, leading, np.eye(self.size)[0])

    def beyond(self, points: Array) -> Array:
        return self.footprint.beyond(self.placed(points))

    def misses(self, points: Array, extend: bool, mean_squares: MeanSquares) -> Array:
        """Return the mean squared error of extrapolation, ``min(G d^2, 2 V) + V d^2``.

        d is the distance outside the footprint, G the surface's mean squared slope, and V its
        variance over the sites. So the surface may keep changing as fast as it does within the
        data, until it is unrelated to its value at the edge.
        """
        sites = self.footprint.sites[:_SLOPE_SITES]
        values = self(self.landmarks[:_SLOPE_SITES])
        distances, nearest = Neighbourhood(sites).ranked(sites, [2])
        changes = mean_squares(values - values[nearest[:, 0]])
        slope = changes.sum() / np.sum(distances**2)
        variance = mean_squares(values - values.mean(axis=0)).mean()
        squares = self.beyond(points) ** 2
        return np.asarray(np.minimum(slope * squares, 2 * variance) + variance * squares)


def mean_products(
    functions: Callable[[Array], Array], size: int, points: Array, weights: Array
) -> Array:
    """Return the Gram matrix of `size` functions: their weighted mean products over the points."""
    roots = np.sqrt(weights / weights.sum())

    def products(rows: slice) -> Array:
        values = functions(points[rows])
        values *= roots[rows, None]
        return np.asarray(values.T @ values)

    return sum(map_chunks(products, row_chunks(len(points), size), size), np.zeros((size, size)))


def with_fixed_signs(vectors: Array) -> Array:
    """Replace the arbitrary sign of each eigenvector by one that its entries determine."""
    probe = np.sin(np.arange(1.0, len(vectors) + 1) ** 2)
    return np.asarray(vectors * np.where(probe @ vectors < 0, -1.0, 1.0))
