"""The interface of the basis functions from which a varying coefficient is built."""

from typing import Protocol

import numpy as np

from vcm.engine.model.extrapolation import MeanSquares
from vcm.engine.numerics.arrays import Array, Indices


class Basis(Protocol):
    """A set of functions of one or two exposures, whose span includes the constant.

    Its *ordered functions* have the same span, but are orthonormal over the sample and run from the
    simplest to the roughest: the constant, the line, and so on. A *shape*, such as linear or cubic,
    is the span of the first few of them. Every method takes `points` in the form that `Axis.points`
    returns.
    """

    @property
    def size(self) -> int: ...

    @property
    def share_of_rows(self) -> float:
        """The most coefficients for each row to which a model with this basis may grow."""

    @property
    def polynomials(self) -> int:
        """How many functions are polynomials, once the basis is ordered from smooth to rough.

        Another basis on the same exposures may contain the same polynomials.
        """

    @property
    def by_rank(self) -> bool:
        """True if the polynomials are in a scale, such as ranks, that no other basis shares."""

    @property
    def shapes(self) -> tuple[int, ...]:
        """The number of ordered functions in each shape, from the constant to the whole basis."""

    @property
    def lines(self) -> Array | None:
        """The coefficients that reproduce each exposure, one column each, or None if none do."""

    @property
    def orders(self) -> Array:
        """The order of each ordered function: 0 for the constant, 1 for a line, and so on."""

    def shape_name(self, shape: int) -> str: ...

    def __call__(self, points: Array, /, extend: bool = False) -> Array:
        """Evaluate the functions at the points, as an array of shape (n, size).

        Outside the data they keep their value at the boundary, unless `extend` asks for them to be
        extrapolated.
        """

    def combined(self, points: Array, coefficients: Array, /, extend: bool = False) -> Array:
        """Return the functions' values at the points, times a vector or a matrix."""

    def folded(self, points: Array, /) -> Array:
        """Move each point as near to the data as it can go without changing the basis's values."""

    def beyond(self, points: Array, /) -> Array:
        """Return how far each point lies outside the data, which is zero for a point inside."""

    def misses(self, points: Array, extend: bool, mean_squares: MeanSquares, /) -> Array:
        """Return the mean squared error of extrapolating a coefficient to these points."""

    def pieces(self, points: Array, /) -> tuple[Indices, int, int]:
        """Describe the pieces of the basis, such as the intervals between knots.

        The result holds the piece that each point lies in, the dimension of the functions' span
        within one piece, and the dimension of the span of their pairwise products there.
        """

    @property
    def polynomial_pieces(self) -> tuple[Array, int] | None:
        """The knots and the degree if the functions are piecewise polynomials, or else None."""
        return None

    @property
    def breaks(self) -> tuple[float, ...]:
        """The values of the exposure at which the functions may jump, in increasing order."""
        return ()

    def bumps(self, points: Array, /) -> Array:
        """Evaluate a set of local functions that are never negative and sum to one."""

    def ordering(
        self, points: Array, weights: Array, /, coarser: "tuple[Basis, Array] | None" = None
    ) -> Array:
        """Return the coefficients of the ordered functions, one column each, the simplest first.

        The functions are orthonormal over the weighted points. `coarser` is a basis that this one
        refines, with its ordering. If it is given, its functions come first.
        """

    def penalties(self, ordering: Array, skip: int) -> tuple[Array, Array]:
        """Return the roughness penalties, in a parameterisation that makes them all diagonal.

        They apply to the ordered functions other than the constant and the first `skip`. The first
        result holds combinations of those functions, as columns of unit length. The second has one
        column for each penalty, which holds its diagonal. A basis with breaks leaves more of its
        leading functions unpenalised, and the combinations are then of the later ones alone.
        """

    def by_curve(self, penalties: Array) -> list[Array]:
        """Split the diagonals from `penalties` into blocks that are smoothed as separate curves."""
        return [penalties]

    def even_points(self) -> Array:
        """Return points spread evenly over the basis's range, whatever the data's density."""

    def refined(self, points: Array, /) -> "Basis | None":
        """Return a larger basis that contains this one, or None if the points support none."""

    def subdivided(self, pieces: int) -> "Basis":
        """Return a basis that is `pieces` times finer, whether or not the data support it.

        A basis that is already too large returns itself.
        """


def orthonormal_from(root: Array, leading: np.ndarray, constant: Array | float) -> Array:
    """Return the coefficients of orthonormal functions that begin with the `leading` ones.

    The `leading` functions are orthogonalised in their given order. ``root' root`` is the Gram
    matrix of the basis over the sample, and `constant` holds the coefficients of the function 1.
    """
    rotation, triangle = np.linalg.qr(root @ leading, mode="complete")
    rotation[:, : leading.shape[1]] *= np.sign(np.diagonal(triangle))
    ordering = np.linalg.solve(root, rotation)
    ordering[:, 0] = constant
    return np.asarray(ordering)
