"""The `Basis` of a curve that may jump at some known values of the exposure, its *breaks*.

The breaks cut the exposure's range into *parts*, and each break belongs to the part that it starts.
Every part has B-splines of its own, which are zero elsewhere, and its own penalty on curvature. The
level and the slope of a part are not penalised, because shrinking either would bias the jump.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.linalg import block_diag

from vcm import limits
from vcm.engine.model.basis import Basis, orthonormal_from
from vcm.engine.model.extrapolation import MeanSquares, mean_square_curvature
from vcm.engine.model.splines import Splines
from vcm.engine.numerics.arrays import Array, Indices, slices_of
from vcm.engine.numerics.chunks import row_chunks

# The name of each shape, by the most functions that it takes from one part.
_SHAPE_NAMES = {1: "step", 2: "linear", 4: "cubic"}
# A grid stops short of a break by this share of the interval before it. That is too little to see,
# but enough to survive the rounding of a date.
_SHORT_OF_A_BREAK = 1e-6


@dataclass(frozen=True, eq=False)
class BrokenSplines(Splines):
    """Separate B-splines on each of the `parts` of an exposure's range.

    The `knots` are those of all the parts, so they include the breaks, and `degree` is the highest
    of the parts' degrees. A part in which the exposure has a single value has degree 0.

    The ordered functions are the constant, the steps between the parts, each part's line, each
    part's quadratic, and so on. All those after the steps are zero outside their own part.
    """

    parts: tuple[Splines, ...] = ()

    @classmethod
    def on(
        cls, knots: Array, breaks: Sequence[float], degrees: Sequence[int], by_rank: bool = False
    ) -> "BrokenSplines":
        """Cut the knots at the `breaks`, which must be among them, and give each part a degree."""
        ends = [knots[0], *breaks, knots[-1]]
        owned = [knots[(low <= knots) & (knots <= high)] for low, high in pairwise(ends)]
        if len(owned[-1]) == 1:  # the last break is the largest exposure, so any width will do
            owned[-1] = knots[-1] + np.array([0.0, np.ptp(knots)])
        parts = tuple(Splines(own, degree) for own, degree in zip(owned, degrees, strict=True))
        return cls(knots, max(degrees), by_rank=by_rank, parts=parts)

    def with_parts(self, parts: Sequence[Splines]) -> "BrokenSplines":
        """Return the basis with other splines on the same parts of the range."""
        knots = np.unique(np.concatenate([part.knots for part in parts]))
        degree = max(part.degree for part in parts)
        knots = knots[knots <= self.knots[-1]]
        return replace(self, knots=knots, degree=degree, parts=tuple(parts))

    @property
    def breaks(self) -> tuple[float, ...]:
        return tuple(float(part.knots[0]) for part in self.parts[1:])

    @property
    def size(self) -> int:
        return self._slices[-1].stop

    @cached_property
    def _slices(self) -> list[slice]:
        return slices_of(part.size for part in self.parts)

    @property
    def polynomials(self) -> int:
        """One, for the constant. The ordered function that follows it is a step."""
        return 1

    def _leading(self, count: int) -> int:
        """Return the number of ordered functions that give each part a polynomial of this size."""
        return sum(min(count, part.degree + 1) for part in self.parts)

    @cached_property
    def shapes(self) -> tuple[int, ...]:
        """The sizes of a constant, a step function, lines, cubics and the whole basis."""
        return tuple(sorted({1, *map(self._leading, _SHAPE_NAMES), self.size}))

    def shape_name(self, shape: int) -> str:
        names = (name for count, name in _SHAPE_NAMES.items() if self._leading(count) == shape)
        return "constant" if shape == 1 else next(names, "spline")

    @cached_property
    def lines(self) -> Array | None:
        """The coefficients of one unbroken line, or None if a middle part has only a level."""
        if any(part.degree == 0 for part in self.parts[1:-1]):
            return None
        values = [
            self.knots[[-1 if at else 0]]
            if part.degree == 0
            else part.knots[0] + np.ptp(part.knots) * part._centres
            for at, part in enumerate(self.parts)
        ]
        return np.asarray((np.concatenate(values)[:, None] - self.knots[0]) / np.ptp(self.knots))

    @property
    def orders(self) -> Array:
        """The order of each ordered function within its part. A step counts as a line."""
        orders = np.sort(np.concatenate([part.orders for part in self.parts]))
        orders[1 : len(self.parts)] = 1.0
        return orders

    def _rows_by_part(self, exposure: Array) -> Iterator[tuple[Splines, slice, Indices]]:
        """Yield each part, its columns of the basis, and the rows whose exposure lies in it."""
        owners = np.searchsorted(self.breaks, exposure, "right")
        for at, (part, columns) in enumerate(zip(self.parts, self._slices, strict=True)):
            yield part, columns, np.flatnonzero(owners == at)

    def __call__(self, exposure: Array, extend: bool = False, derivative: int = 0) -> Array:
        """Evaluate the B-splines or their derivatives, which at a break are those on its right."""
        values = np.zeros((len(exposure), self.size))
        for part, columns, rows in self._rows_by_part(exposure):
            if part.degree == 0:
                values[rows, columns] = float(derivative == 0)
            elif derivative <= part.degree:
                values[rows, columns] = part(exposure[rows], extend, derivative)
        values[np.isnan(exposure)] = np.nan
        return values

    def combined(self, exposure: Array, coefficients: Array, extend: bool = False) -> Array:
        chunks = row_chunks(len(exposure), self.size)
        found = np.empty((len(exposure), *coefficients.shape[1:]))
        for rows in chunks:
            found[rows] = self(exposure[rows], extend) @ coefficients
        return found

    @cached_property
    def _starts(self) -> Array:
        """The start of each interval but the first. A last break at the boundary starts one too."""
        return np.union1d(self.knots[1:-1], self.breaks)

    def pieces(self, exposure: Array) -> tuple[Indices, int, int]:
        intervals = np.searchsorted(self._starts, exposure, "right")
        return intervals, self.degree + 1, 2 * self.degree + 1

    @property
    def polynomial_pieces(self) -> tuple[Array, int] | None:
        return np.union1d(self.knots, self.parts[-1].knots), self.degree

    @property
    def interval_ends(self) -> Array:
        ends = np.where(
            np.isin(self._starts, self.breaks), np.nextafter(self._starts, -np.inf), self._starts
        )
        return np.concatenate([self.knots[:1], ends, self.knots[-1:]])

    def with_both_sides(self, grid: Array) -> Array:
        breaks = np.array(self.breaks)
        lengths = breaks - self.knots[np.searchsorted(self.knots, breaks) - 1]
        before = np.minimum(breaks - _SHORT_OF_A_BREAK * lengths, np.nextafter(breaks, -np.inf))
        is_between = ((before < grid[:, None]) & (grid[:, None] < breaks)).any(axis=1)
        return np.unique(np.concatenate([grid[~is_between], before, breaks]))

    def grid(self, per_interval: int) -> Array:
        return self.with_both_sides(super().grid(per_interval))

    def mean_square_curvature(
        self, contrasts_at: Callable[[Array], Array], mean_squares: MeanSquares
    ) -> float:
        """Average the parts' mean squared curvatures, so that no jump is taken for a bend."""
        found = [
            mean_square_curvature(
                part.knots,
                lambda grid: contrasts_at(np.append(grid[:-1], np.nextafter(grid[-1], -np.inf))),
                mean_squares,
            )
            for part in self.parts
            if part.degree > 0
        ]
        return float(np.mean(found)) if found else 0.0

    def ordering_from(self, root: Array, coarser: tuple[Basis, Array] | None) -> Array:
        count = len(self.parts)
        placed = 0 if coarser is None else coarser[0].size
        ordering = np.zeros((self.size, self.size))
        ordering[:, :count] = self._steps(root)
        others = []
        for at, (part, rows) in enumerate(zip(self.parts, self._slices, strict=True)):
            if part.degree == 0:
                continue
            places, earlier = self._inherited(at, coarser)
            own = replace(part, by_rank=self.by_rank).ordering_from(root[rows, rows], earlier)
            ordering[rows, places] = own[:, 1 : len(places) + 1]
            others += [(k, at, own[:, k]) for k in range(len(places) + 1, part.size)]
        others.sort(key=lambda one: one[:2])
        for column, (_, at, function) in enumerate(others, max(placed, count)):
            ordering[self._slices[at], column] = function
        return ordering

    def _steps(self, root: Array) -> Array:
        """Return the constant and the steps, orthonormal over the sample that gave `root`."""
        sizes = [part.size for part in self.parts]
        roots = [np.linalg.norm(root[rows, rows].sum(axis=1)) for rows in self._slices]
        levels = orthonormal_from(np.diag(roots), np.tri(len(sizes)), 1.0)
        return np.repeat(levels, sizes, axis=0)

    def _inherited(
        self, at: int, coarser: tuple[Basis, Array] | None
    ) -> tuple[Indices, tuple[Basis, Array] | None]:
        """Return the columns of a coarser ordering that are one part's, and their functions."""
        if coarser is None:
            return np.zeros(0, dtype=np.intp), None
        basis, ordering = coarser
        assert isinstance(basis, BrokenSplines)
        own = ordering[basis._slices[at]]
        count = len(self.parts)
        places = count + np.flatnonzero(own[:, count:].any(axis=0))
        return places, (basis.parts[at], own[:, [0, *places]])

    def initial_levels(self, ordering: Array) -> Array:
        # Every function after the steps already has mean zero in each part.
        return np.where(np.arange(self.size) < len(self.parts), ordering[0], 0.0)

    def penalties(self, ordering: Array, skip: int) -> tuple[Array, Array]:
        """Return a penalty on the curvature of each part that can bend."""
        bends = ordering[:, max(skip, self._leading(2)) :]
        rotations = [np.zeros((bends.shape[1], 0))]
        weights = [np.zeros((0, 0))]
        for part, rows in zip(self.parts, self._slices, strict=True):
            if len(own := np.flatnonzero(bends[rows].any(axis=0))):
                _, values, right = np.linalg.svd(part._curvature @ bends[rows, own])
                rotations.append(np.eye(bends.shape[1])[:, own] @ right.T)
                weights.append(values[:, None] ** 2)
        return np.hstack(rotations), block_diag(*weights)

    def by_curve(self, penalties: Array) -> list[Array]:
        return [column[column > 0, None] for column in penalties.T]

    def refined(self, exposure: Array) -> "BrokenSplines | None":
        """Refine each part whose exposures support more knots, or return None if none does."""
        parts = [
            (part.refined(exposure[rows]) if part.degree and len(rows) else None) or part
            for part, _, rows in self._rows_by_part(exposure)
        ]
        finer = self.with_parts(parts)
        return finer if self.size < finer.size <= limits.BASIS_SIZE else None

    def subdivided(self, pieces: int) -> "BrokenSplines":
        return self.with_parts(
            [one.subdivided(pieces) if one.degree else one for one in self.parts]
        )
