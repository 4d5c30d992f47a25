"""B-splines of one exposure: the `Basis` of a curve, and the knots that its values support.

A curve is ``f(w) = sum_k b_k B_k(w)``, as in Section 2.2 of Fan, Ma and Dai (2014).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from scipy.linalg import block_diag

from vcm import limits
from vcm.engine.model.basis import Basis, orthonormal_from
from vcm.engine.model.extrapolation import MeanSquares, mean_square_curvature, reaches
from vcm.engine.numerics.arrays import Array, Indices, reciprocal
from vcm.engine.numerics.chunks import row_chunks
from vcm.engine.numerics.linalg import triangular_factor

_SHAPE_NAMES = {1: "constant", 2: "linear", 4: "cubic"}
_WAVE_SIZE = 3
_MOST_POINTS = 5_000
_EVEN_POINTS = 100
_NEGLIGIBLE = 1e-13
# These are tolerances for the rank of a basis. A knot that the user asked for is dropped only if
# the basis is singular. A knot that refinement adds must be well supported by the data.
_SINGULAR = 1e-7
_ILL_DETERMINED = 1e-3


@dataclass(frozen=True, eq=False)
class Splines:
    """B-splines that sum to one, on strictly increasing knots that include both boundaries.

    A `cyclic` basis is periodic: its boundaries are one period apart, and its curves join smoothly.
    If `by_rank` is set, the polynomial shapes treat the knots as evenly spaced. With knots at the
    quantiles of a skewed exposure, the "linear" shape is then nearly linear in the ranks.
    """

    knots: Array
    degree: int
    cyclic: bool = False
    by_rank: bool = False

    share_of_rows = 0.5

    @property
    def size(self) -> int:
        return len(self.knots) - 1 + (0 if self.cyclic else self.degree)

    @property
    def breaks(self) -> tuple[float, ...]:
        """The values of the exposure at which a curve may jump. Only `BrokenSplines` has any."""
        return ()

    @property
    def polynomials(self) -> int:
        """How many functions are polynomials, once the basis is ordered from smooth to rough."""
        return 1 if self.cyclic else min(self.degree, 3) + 1

    @cached_property
    def shapes(self) -> tuple[int, ...]:
        """The number of ordered functions in a constant, a line, a cubic and the whole spline.

        The shapes of a cyclic basis are a constant, a single sine wave and the whole spline.
        """
        if self.cyclic:
            return (1, _WAVE_SIZE, self.size) if self.size > _WAVE_SIZE else (1, self.size)
        simple = [size for size in _SHAPE_NAMES if size <= self.polynomials and size < self.size]
        return (*simple, self.size)

    @cached_property
    def lines(self) -> Array | None:
        return None if self.cyclic else self._centres[:, None]

    @property
    def orders(self) -> Array:
        return np.arange(float(self.size))

    def shape_name(self, shape: int) -> str:
        if self.cyclic and shape == _WAVE_SIZE < self.size:
            return "wave"
        return (
            _SHAPE_NAMES[shape] if shape in _SHAPE_NAMES and shape <= self.polynomials else "spline"
        )

    def folded(self, exposure: Array) -> Array:
        """Clip each exposure to the boundaries, or wrap it into one period of a cyclic basis."""
        low, high = self.knots[[0, -1]]
        return low + (exposure - low) % (high - low) if self.cyclic else exposure.clip(low, high)

    def __call__(self, exposure: Array, extend: bool = False, derivative: int = 0) -> Array:
        """Evaluate the B-splines or their derivatives, as an array of shape (n, size).

        Outside the boundaries they are held constant, or follow their tangent if `extend` is set.
        """
        inside = self.folded(exposure)
        values: Array = self._splines(inside, nu=derivative)
        if derivative and not self.cyclic:
            values[np.abs(exposure - inside) > 1e-12 * np.ptp(self.knots)] = 0.0
        elif extend and not self.cyclic:
            values += self._splines(inside, nu=1) * (exposure - inside)[:, None]
        return values

    def combined(self, exposure: Array, coefficients: Array, extend: bool = False) -> Array:
        if extend or len(exposure) <= _MOST_POINTS:
            return self(exposure, extend) @ coefficients
        own = self._splines
        curves = scipy.interpolate.BSpline(own.t, own.c @ coefficients, self.degree)
        return np.asarray(curves(self.folded(exposure)))

    def bumps(self, exposure: Array) -> Array:
        return self(exposure)

    def pieces(self, exposure: Array) -> tuple[Indices, int, int]:
        intervals = np.searchsorted(self.knots[1:-1], exposure, "right")
        return intervals, self.degree + 1, 2 * self.degree + 1

    @property
    def polynomial_pieces(self) -> tuple[Array, int] | None:
        return self.knots, self.degree

    @property
    def interval_ends(self) -> Array:
        """The knots, placed so that a curve is smooth from just above each one up to the next."""
        return self.knots

    def beyond(self, exposure: Array) -> Array:
        """Return each exposure's distance outside the boundaries, negative below the lower one.

        The distance is zero between the boundaries, and everywhere for a cyclic basis.
        """
        beyond = np.zeros(len(exposure)) if self.cyclic else exposure - self.folded(exposure)
        return np.where(np.abs(beyond) > 1e-12 * np.ptp(self.knots), beyond, 0.0)

    def misses(self, exposure: Array, extend: bool, mean_squares: MeanSquares) -> Array:
        """Return the mean squared error of extrapolating, as `extrapolation` derives it."""
        beyond = self.beyond(exposure)
        curvature = self.mean_square_curvature(self, mean_squares)
        misses = curvature * (beyond * reaches(self.knots, beyond) / 2) ** 2
        return misses if extend else misses + mean_squares(self(exposure, True) - self(exposure))

    def mean_square_curvature(
        self, contrasts_at: Callable[[Array], Array], mean_squares: MeanSquares
    ) -> float:
        """Return the mean squared curvature that `extrapolation` assumes outside the data."""
        return mean_square_curvature(self.knots, contrasts_at, mean_squares)

    @cached_property
    def _splines(self) -> Any:
        # SciPy loads a submodule on first use, which keeps `import vcm` quick.
        padded = self._padded(self.knots)
        columns = np.arange(len(padded) - self.degree - 1) % self.size
        return scipy.interpolate.BSpline(padded, np.eye(self.size)[columns], self.degree)

    def grid(self, per_interval: int) -> Array:
        """Points that divide each interval evenly, with both boundaries."""
        count = len(self.knots)
        return np.interp(
            np.arange(per_interval * (count - 1) + 1) / per_interval, np.arange(count), self.knots
        )

    def with_both_sides(self, grid: Array) -> Array:
        """Add each break, and a point just before it, to an increasing grid."""
        return grid

    def even_points(self) -> Array:
        return np.linspace(self.knots[0], self.knots[-1], _EVEN_POINTS)

    def gram_root(self, exposure: Array, weights: Array) -> Array:
        """Return R such that ``R'R`` is the Gram matrix of the basis over the weighted sample."""
        roots = np.sqrt(weights / weights.sum())[:, None]
        chunks = row_chunks(len(exposure), self.size)
        return triangular_factor(self(exposure[rows]) * roots[rows] for rows in chunks)

    def ordering(
        self, exposure: Array, weights: Array, coarser: tuple[Basis, Array] | None = None
    ) -> Array:
        """Return the (size, size) coefficients of functions that are orthonormal over the sample.

        The first is 1, the next are linear, quadratic and cubic, and the rest depend on the knots.
        `coarser` is a basis on some of these knots, with its ordering. If it is given, its
        functions come first.
        """
        return self.ordering_from(self.gram_root(exposure, weights), coarser)

    def ordering_from(self, root: Array, coarser: tuple[Basis, Array] | None) -> Array:
        """Return the `ordering`, given the `gram_root` in place of the sample."""
        if coarser is not None or self.cyclic:
            grid = self.grid(self.degree + 1)
            values = self._first_wave(grid) if coarser is None else coarser[0](grid) @ coarser[1]
            leading = np.linalg.lstsq(self(grid), values, rcond=None)[0]
        else:
            knots = np.linspace(0, 1, len(self.knots)) if self.by_rank else self._unit_knots()
            unit = Splines(knots, self.degree)
            centres = unit._centres
            leading = np.linalg.solve(unit(centres), np.vander(centres, self.polynomials, True))
        return orthonormal_from(root, leading, 1.0)

    def initial_levels(self, ordering: Array) -> Array:
        """Return the mean of each ordered function over the rows before the first break, if any."""
        return np.eye(self.size)[0]

    def _first_wave(self, grid: Array) -> Array:
        angles = 2 * np.pi * (grid - self.knots[0]) / np.ptp(self.knots)
        return np.column_stack([np.ones(len(grid)), np.cos(angles), np.sin(angles)])[:, : self.size]

    def refined(self, exposure: Array) -> "Splines | None":
        """Add a knot at the median of each interval's distinct values, where they support one.

        The result is None if no knot can be added, or if the basis would become too large.
        """
        distinct = self.folded(exposure)
        if (gaps := np.diff(distinct)).min(initial=0) < 0:
            distinct = np.sort(distinct)
            gaps = np.diff(distinct)
        distinct = distinct[np.append(True, gaps > 1e-9 * np.ptp(self.knots))]
        starts = np.searchsorted(distinct, self.knots[:-1], "right")
        stops = np.searchsorted(distinct, self.knots[1:], "left")
        middles = (starts + stops - 1)[stops > starts]
        added = (distinct[middles // 2] + distinct[(middles + 1) // 2]) / 2
        added = added[np.abs(added[:, None] - self.knots).min(axis=1) > 1e-9 * np.ptp(self.knots)]
        finer = replace(self, knots=np.union1d(self.knots, added))
        finer, lacking = _without_spare_knots(
            finer, added, _thinned(finer, distinct), _ILL_DETERMINED
        )
        return finer if not lacking and self.size < finer.size <= limits.BASIS_SIZE else None

    def subdivided(self, pieces: int) -> "Splines":
        return replace(self, knots=np.unique(self.grid(pieces)))

    def penalties(self, ordering: Array, skip: int) -> tuple[Array, Array]:
        """Return two penalties: one on the linear trend, and one on the curvature of the rest."""
        straight = min(self.polynomials, 2)  # a cycle has no trend
        trend = np.eye(1 if max(skip, 1) < straight else 0)
        bends = ordering[:, max(skip, straight) :]
        _, values, right = np.linalg.svd(self._curvature @ bends)
        weights = block_diag(trend, values[:, None] ** 2)
        return block_diag(trend, right.T), weights[:, weights.any(axis=0)]

    def by_curve(self, penalties: Array) -> list[Array]:
        return [penalties]

    @cached_property
    def _curvature(self) -> Array:
        """A matrix D such that ``|D b|^2`` approximates the integral of f''^2 for coefficients b.

        It treats the knots as evenly spaced, so with quantile knots a curve may bend faster where
        the data are dense.
        """
        if self.cyclic:
            identity = np.eye(self.size)
            return np.roll(identity, 1, axis=0) - 2 * identity + np.roll(identity, -1, axis=0)
        even = Splines(np.arange(len(self.knots), dtype=float), self.degree)
        gaps = np.diff(even._centres)[:, None]
        slopes = np.diff(np.eye(self.size), axis=0) / gaps
        return np.diff(slopes, axis=0) / np.sqrt((gaps[1:] + gaps[:-1]) / 2)

    def _unit_knots(self) -> Array:
        return (self.knots - self.knots[0]) / (self.knots[-1] - self.knots[0])

    def _padded(self, knots: Array) -> Array:
        places = np.arange(-self.degree, len(knots) + self.degree)
        if self.cyclic:
            return knots[places % self.size] + places // self.size * (knots[-1] - knots[0])
        return knots[places.clip(0, len(knots) - 1)]

    @cached_property
    def _centres(self) -> Array:
        """The Greville abscissae on [0, 1], which are the coefficients of the identity function."""
        padded = self._padded(self._unit_knots())
        return np.convolve(padded[1:-1], np.full(self.degree, 1 / self.degree), mode="valid")


def supported(basis: Splines, distinct: Array) -> Splines:
    """Drop knots, and then degrees, until the sorted, distinct values determine every function."""
    distinct = _thinned(basis, distinct)
    basis, lacking = _without_spare_knots(basis, basis.knots[1:-1], distinct, _SINGULAR)
    while lacking:
        knots = np.delete(basis.knots, 1) if basis.cyclic else basis.knots[[0, -1]]
        degree = basis.degree - 1 if len(basis.knots) == 2 else basis.degree
        basis = replace(basis, knots=knots, degree=degree)
        lacking = _rank_deficiency(basis, distinct, _SINGULAR)
    return basis


def _thinned(basis: Splines, distinct: Array) -> Array:
    if len(distinct) <= _MOST_POINTS:
        return distinct
    edges = np.searchsorted(distinct, basis.knots).clip(max=len(distinct) - 1)
    picks = np.linspace(edges[:-1], edges[1:], _MOST_POINTS // len(edges))
    return distinct[np.unique(picks.astype(int))]


def _without_spare_knots(
    basis: Splines, spare: Array, distinct: Array, tolerance: float
) -> tuple[Splines, int]:
    """Drop those `spare` knots whose removal reduces the rank deficiency of the basis.

    Return the smaller basis, and the number of functions that are still undetermined.
    """
    lacking = _rank_deficiency(basis, distinct, tolerance)
    for knot in spare:
        if lacking == 0:
            break
        smaller = replace(basis, knots=basis.knots[basis.knots != knot])
        if (still_lacking := _rank_deficiency(smaller, distinct, tolerance)) < lacking:
            basis = smaller
            lacking = still_lacking
    return basis, lacking


def _rank_deficiency(basis: Splines, distinct: Array, tolerance: float) -> int:
    values = basis(distinct)
    values *= reciprocal(np.linalg.norm(values, axis=0), _NEGLIGIBLE)
    return basis.size - int(np.linalg.matrix_rank(values, tol=tolerance))
