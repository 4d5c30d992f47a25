"""A coefficient's curve, its derivative, or the difference of two, with bands.

A simultaneous band is c standard errors wide on each side. With k the length of the path that the
standardised curve traces on the sphere, the tube formula gives

    1 - level = k / pi * (1 + c^2 / df)^(-df / 2) + 2 P(t > c)
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from vcm.engine.inference.estimates import Estimates, t_multiplier
from vcm.engine.model.extrapolation import (
    reaches,
)
from vcm.engine.model.regression import Axis
from vcm.engine.numerics.arrays import Array, reciprocal

# A simultaneous band is compared with the pointwise one at this many points between two knots.
POINTS_FOR_RATIO = 8
_LEAST_POINTS = 400
_POINTS_PER_INTERVAL = 12


@dataclass(frozen=True, eq=False)
class EstimatedCurve:
    """An estimated curve, its difference from another coefficient, or a derivative of either.

    The curve is that of `block`, minus that of the block `minus` if one is given, differentiated
    `derivative` times. `minus` is a curve along the same exposure, or a constant coefficient. If
    there is a `reference`, the value at that exposure is subtracted. `to_units` defines the curves
    in place of `Coordinates.to_units`, as for an intercept at typical covariates.
    """

    estimates: Estimates
    block: int
    minus: int | None = None
    derivative: int = 0
    reference: float | None = None
    to_units: Array | None = None

    @property
    def _blocks(self) -> list[int]:
        return [self.block] if self.minus is None else [self.block, self.minus]

    @property
    def axis(self) -> Axis:
        """The curve's axis; for a difference of two curves, the one with the larger basis."""
        coordinates = self.estimates.coordinates
        numbers = [coordinates.blocks[block].axis for block in self._blocks]
        axes = [coordinates.axes[number] for number in numbers if number is not None]
        return max(axes, key=lambda axis: axis.basis.size)

    def band(self, exposure: Array, level: float, simultaneous: bool) -> tuple[Array, Array, Array]:
        """Return the curve at the exposures, its standard errors and the band's half-width."""
        contrasts = self._contrasts(exposure)
        estimates = self.estimates
        misses = np.sqrt(self.misses(exposure))
        errors = np.hypot(estimates.standard_errors(contrasts), misses)
        df = float(estimates.block_df[self._blocks].min())
        if simultaneous:
            estimates = estimates.for_derivative(self.derivative)
            grid = self._contrasts(self._grid())
            coarse = self._contrasts(self.axis.splines.grid(POINTS_FOR_RATIO))
            cautious = estimates.simultaneous_errors(Estimates.standard_errors, contrasts, coarse)
            multiplier = tube_multiplier(estimates.for_bands, grid, df, level)
            half_width = np.hypot(cautious, misses) * multiplier
        else:
            half_width = errors * t_multiplier(df, level)
        return contrasts @ estimates.coefficients, errors, half_width

    def nonzero_ranges(self, level: float, simultaneous: bool) -> list[tuple[float, float, int]]:
        """List the start, end and sign of each range in which the band excludes zero."""
        grid = self._grid(8, is_whole=True)
        breaks = self.axis.splines.breaks
        estimate, _, half_width = self.band(grid, level, simultaneous)
        found = []
        for sign in (-1, 1):
            margin = np.nan_to_num(sign * estimate - half_width, neginf=-1e300)
            steps = np.diff((margin > 0).astype(int), prepend=0, append=0)
            starts = np.flatnonzero(steps > 0).tolist()
            stops = np.flatnonzero(steps < 0).tolist()
            found += [
                (_crossing(grid, margin, a, breaks), _crossing(grid, margin, b, breaks), sign)
                for a, b in zip(starts, stops, strict=True)
            ]
        return sorted(found)

    def misses(self, exposure: Array) -> Array:
        """Return the mean squared error of extrapolation, which is zero within the data.

        Outside the data the curve is held constant, so the estimate of a derivative is zero there.
        """
        splines = self.axis.splines
        beyond = splines.beyond(exposure)
        if not self.estimates.widens_beyond or not beyond.any():
            return np.zeros(len(exposure))
        mean_squares = self.estimates.mean_squares
        values = replace(self, derivative=0)._contrasts
        slopes = replace(self, derivative=1)._contrasts(splines.folded(exposure))
        of_slope = mean_squares(slopes)
        of_curvature = splines.mean_square_curvature(values, mean_squares)
        reach = reaches(splines.knots, beyond)
        by_derivative = [
            of_slope * beyond**2 + of_curvature * (beyond * reach / 2) ** 2,
            of_slope + of_curvature * reach**2,
            np.full(len(beyond), of_curvature),
        ]
        misses = by_derivative[self.derivative] if self.derivative < 3 else np.inf
        return np.where(beyond != 0, misses, 0.0)

    def _contrasts(self, exposure: Array) -> Array:
        values = self._values(exposure)
        if self.reference is None or self.derivative:
            return values
        differences = values - self._values(np.array([self.reference]))
        # At the reference itself, only rounding error would be left.
        return np.asarray(differences * (exposure != self.reference)[:, None])

    def _values(self, exposure: Array) -> Array:
        coordinates = self.estimates.coordinates
        to_units = coordinates.to_units if self.to_units is None else self.to_units
        parts = []
        for block in self._blocks:
            axis = coordinates.blocks[block].axis
            if axis is None:
                values = np.full((len(exposure), 1), float(self.derivative == 0))
            else:
                values = coordinates.axes[axis].splines(exposure, derivative=self.derivative)
            parts.append(
                values @ (coordinates.functions(block) @ to_units[coordinates.slices[block]])
            )
        return parts[0] if self.minus is None else parts[0] - parts[1]

    def _grid(self, density: int = 1, is_whole: bool = False) -> Array:
        """Return points along the curve, with one on each side of any break.

        Unless the grid `is_whole`, it leaves out a part between breaks in which the curve is zero
        by construction, since a band has no chance of missing there.
        """
        splines = self.axis.splines
        knots = splines.knots
        count = density * max(_LEAST_POINTS, _POINTS_PER_INTERVAL * len(knots))
        grid = np.interp(np.linspace(0, len(knots) - 1, count), range(len(knots)), knots)
        grid = splines.with_both_sides(np.asarray(grid))
        return grid if is_whole or not splines.breaks else grid[self._contrasts(grid).any(axis=1)]


def tube_multiplier(estimates: Estimates, contrasts: Array, df: float, level: float) -> float:
    """Return the half-width of a simultaneous band in standard errors, by the tube formula.

    Each row of `contrasts` gives the curve's value at one point of a grid.
    """
    contrasts = contrasts[np.isfinite(estimates.standard_errors(contrasts)) & contrasts.any(axis=1)]
    spread = contrasts @ estimates.covariance
    inverse_errors = np.sqrt(reciprocal(np.einsum("ij,ij->i", spread, contrasts)))
    neighbours = np.einsum("ij,ij->i", spread[1:], contrasts[:-1])
    correlations = neighbours * inverse_errors[1:] * inverse_errors[:-1]
    return path_multiplier(correlations, df, level)


def path_multiplier(correlations: Array, df: float, level: float) -> float:
    """Return the tube formula's multiplier, given the correlations of neighbours on a grid."""
    # A curve less its value at a reference changes sign there, which a two-sided band ignores.
    length = np.arccos(np.abs(correlations).clip(max=1)).sum()

    def excess(multiplier: float) -> float:
        decay = (
            np.exp(-(multiplier**2) / 2) if df == np.inf else (1 + multiplier**2 / df) ** (-df / 2)
        )
        crossings = length / np.pi * decay
        return float(crossings + 2 * scipy.special.stdtr(df, -multiplier) - (1 - level))

    return float(scipy.optimize.brentq(excess, 0, 1e18, maxiter=500))


def _crossing(grid: Array, margin: Array, after: int, breaks: tuple[float, ...]) -> float:
    """Interpolate where the margin is zero, between the grid point `after` and the one before.

    At either end of the grid, that end is returned. So is a break that lies between the two points.
    """
    if after in (0, len(grid)):
        return float(grid[min(after, len(grid) - 1)])
    if grid[after] in breaks:
        return float(grid[after])
    share = margin[after - 1] / (margin[after - 1] - margin[after])
    return float(grid[after - 1] + share * (grid[after] - grid[after - 1]))
