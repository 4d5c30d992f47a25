"""A coefficient's surface, with its confidence bands.

Let the standardised surface be ``u(p)'z``, with z normal in r dimensions and u of unit length. For
a direction d, let m(d) be the largest ``|u(p)'d|`` over the points p. Then a simultaneous band of c
standard errors fails to cover with the probability

    E P(F(r, df) > c^2 / (r m(d)^2))

where the expectation is a mean over a fixed set of random directions.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from vcm.engine.inference.estimates import Estimates, t_multiplier
from vcm.engine.model.regression import Axis
from vcm.engine.numerics.arrays import Array
from vcm.engine.numerics.chunks import row_chunks
from vcm.engine.numerics.linalg import truncated_svd

# With this many directions, the multiplier's Monte Carlo error is about 0.5%.
_DIRECTIONS = 2000
_MANY_DF = 1e7


@dataclass(frozen=True, eq=False)
class EstimatedSurface:
    """The surface of the coefficient of one `block`, less its value at any `reference`."""

    estimates: Estimates
    block: int
    reference: Array | None = None

    @property
    def axis(self) -> Axis:
        coordinates = self.estimates.coordinates
        number = coordinates.blocks[self.block].axis
        assert number is not None
        return coordinates.axes[number]

    @cached_property
    def _at_reference(self) -> Array:
        basis = self.axis.basis
        return np.zeros(basis.size) if self.reference is None else basis(self.reference[None])[0]

    def band(self, points: Array, level: float, simultaneous: bool) -> tuple[Array, Array, Array]:
        """Return the estimates at these points, their standard errors and the band's half-width."""
        estimates = self.estimates
        basis = self.axis.basis
        to_splines = estimates.coordinates.to_splines(self.block)
        coefficients = to_splines @ estimates.coefficients
        values = basis.combined(points, coefficients) - self._at_reference @ coefficients
        misses = np.zeros(len(points))
        if (is_far := basis.beyond(points) > 0).any():
            mean_squares = estimates.mean_squares_of(to_splines)
            misses[is_far] = np.sqrt(basis.misses(points[is_far], False, mean_squares))
        errors = np.hypot(self._errors(estimates, points), misses)
        df = float(estimates.block_df[self.block])
        if not simultaneous:
            return values, errors, errors * t_multiplier(df, level)
        cautious = estimates.for_bands
        contrasts = (
            basis.combined(basis.even_points(), to_splines) - self._at_reference @ to_splines
        )
        multiplier = field_multiplier(cautious, contrasts, df, level)
        return values, errors, np.hypot(self._errors(cautious, points), misses) * multiplier

    def _errors(self, estimates: Estimates, points: Array) -> Array:
        """Return the standard errors at the points, working in this block's basis for speed."""
        basis = self.axis.basis
        to_splines = estimates.coordinates.to_splines(self.block)
        own = replace(
            estimates,
            covariance=to_splines @ estimates.covariance @ to_splines.T,
            undetermined=to_splines
            @ estimates.undetermined
            / np.linalg.norm(to_splines[0]).clip(min=1e-300),
        )
        chunks = row_chunks(len(points), basis.size)
        return np.concatenate(
            [own.standard_errors(basis(points[rows]) - self._at_reference) for rows in chunks]
        )


def field_multiplier(estimates: Estimates, contrasts: Array, df: float, level: float) -> float:
    """Return the half-width, in standard errors, of a band that covers all contrasts at once."""
    errors = estimates.standard_errors(contrasts)
    is_estimated = (errors > 0) & (errors < np.inf)
    least = float(t_multiplier(df, level))
    if not is_estimated.any():
        return least
    standardised = contrasts[is_estimated] / errors[is_estimated, None]
    left, squares, _ = truncated_svd(standardised @ estimates.covariance @ standardised.T, 1e-6)
    # One number is drawn for each point, so that the result does not depend on the
    # parameterisation.
    directions = np.random.default_rng(0).standard_normal((_DIRECTIONS, len(left))) @ left
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    largest = np.abs(directions * np.sqrt(squares) @ left.T).max(axis=1)
    rank = len(squares)

    def excess(multiplier: float) -> float:
        tails = scipy.special.fdtrc(rank, min(df, _MANY_DF), (multiplier / largest) ** 2 / rank)
        return float(tails.mean() - (1 - level))

    return max(float(scipy.optimize.brentq(excess, 0, 1e18, maxiter=500)), least)
