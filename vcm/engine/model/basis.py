"""What the engine asks of the functions from which a coefficient is built."""

from typing import Protocol

from vcm.engine.numerics.arrays import Array


class Basis(Protocol):
    """Functions that sum to one. `points` has a row for each point, as `Axis.points` gives them."""

    @property
    def size(self) -> int: ...

    @property
    def polynomials(self) -> int:
        """How many of the ordered functions are polynomials, which other bases may share."""

    @property
    def by_rank(self) -> bool:
        """Whether those are in a scale of its own, so that no other basis does."""

    @property
    def shapes(self) -> tuple[int, ...]:
        """How many ordered functions make each shape, from the constant to the whole basis."""

    @property
    def lines(self) -> Array | None:
        """Coefficients of the exposures themselves, a column each; None if it has no lines."""

    def shape_name(self, shape: int) -> str: ...

    def __call__(self, points: Array, /, extend: bool = False) -> Array:
        """Of shape (n, size). Beyond the data they are held, or with `extend` they go on."""

    def ordering(
        self, points: Array, weights: Array, /, coarser: "tuple[Basis, Array] | None" = None
    ) -> Array:
        """Coefficients of functions that are orthonormal over the points, the simplest first."""

    def penalties(self, ordering: Array, skip: int) -> tuple[Array, Array]:
        """Of the ordered functions after the constant, and after the first `skip`.

        Gives a rotation of them that makes every penalty diagonal, and a column for each diagonal.
        """

    def even_points(self) -> Array:
        """Some that are spread evenly over its range, wherever the data lie."""

    def refined(self, points: Array, /) -> "Basis | None":
        """A basis that contains this one, and that the points determine; None if there is none."""

    def subdivided(self, pieces: int) -> "Basis":
        """One that is so many times finer, whatever the data."""
