"""A fitted model as arrays, and the curves and predictions that follow from it."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from vcm.engine.model.basis import Basis
from vcm.engine.model.coordinates import Coordinates
from vcm.engine.model.regression import Inputs
from vcm.engine.numerics.arrays import Array, reciprocal

_ESTIMABLE = 1e-6
_CURVE_POINTS = 400


@dataclass(frozen=True, eq=False)
class Estimates:
    """Coefficients and their covariance, in the given `coordinates`.

    `band_covariance` is the more cautious one behind simultaneous bands. `undetermined` holds
    orthonormal directions that the fit does not fix, and `df` the degrees of freedom of t.
    `aliases` is as in `LeastSquares`; models of the first release lack it.
    """

    coordinates: Coordinates
    coefficients: Array
    covariance: Array
    band_covariance: Array
    undetermined: Array
    aliases: Array | None
    df: float

    def standard_errors(self, contrasts: Array) -> Array:
        """One for each row of `contrasts`; infinite where the fit does not determine it."""
        variances = np.einsum("ij,ij->i", contrasts @ self.covariance, contrasts)
        unseen = np.linalg.norm(contrasts @ self.undetermined, axis=1)
        estimable = unseen <= _ESTIMABLE * np.linalg.norm(contrasts, axis=1)
        return np.where(estimable, np.sqrt(np.maximum(variances, 0)), np.inf)

    def curve(
        self, block: int, exposure: Array, level: float, simultaneous: bool
    ) -> tuple[Array, Array, Array]:
        """A block's coefficient at these exposures, its standard error, and half its band."""
        contrasts = self._curve_contrasts(block, exposure)
        errors = self.standard_errors(contrasts)
        if simultaneous:
            cautious = replace(self, covariance=self.band_covariance)
            half_width = cautious.standard_errors(contrasts) * cautious._tube_multiplier(
                block, level
            )
        else:
            half_width = errors * self.pointwise_multiplier(level)
        return contrasts @ self.coefficients, errors, half_width

    def predictor(self, inputs: Inputs, extend: bool = False) -> Array:
        return self.coordinates.predictor(inputs, self.coefficients, extend)

    def prediction_errors(self, inputs: Inputs, extend: bool = False) -> Array:
        """Infinite for a row that breaks a relation for which a term was set to zero."""
        errors = []
        for design in self.coordinates.matrices(inputs, extend):
            errors.append(self.standard_errors(design))
            if self.aliases is not None:
                sizes = np.outer(
                    np.linalg.norm(design, axis=1), np.linalg.norm(self.aliases, axis=0)
                )
                errors[-1][(np.abs(design @ self.aliases) > _ESTIMABLE * sizes).any(axis=1)] = (
                    np.inf
                )
        unseen = False if self.aliases is None else self.coordinates.leaves_a_constant(inputs)
        return np.where(unseen, np.inf, np.concatenate(errors))

    def pointwise_multiplier(self, level: float) -> float:
        return float(scipy.special.stdtrit(self.df, (1 + level) / 2))

    def _tube_multiplier(self, block: int, level: float) -> float:
        """Standard errors that cover a whole curve, by the Hotelling-Naiman tube formula."""
        knots = self._basis(block).knots
        grid = np.interp(np.linspace(0, len(knots) - 1, _CURVE_POINTS), range(len(knots)), knots)
        contrasts = self._curve_contrasts(block, grid)
        contrasts = contrasts[np.isfinite(self.standard_errors(contrasts))]
        spread = contrasts @ self.covariance
        inverse_errors = np.sqrt(reciprocal(np.einsum("ij,ij->i", spread, contrasts)))
        neighbours = np.einsum("ij,ij->i", spread[1:], contrasts[:-1])
        correlations = neighbours * inverse_errors[1:] * inverse_errors[:-1]
        length = np.arccos(np.clip(correlations, -1, 1)).sum()

        def excess(multiplier: float) -> float:
            crossings = length / np.pi * (1 + multiplier**2 / self.df) ** (-self.df / 2)
            return float(crossings + 2 * scipy.special.stdtr(self.df, -multiplier) - (1 - level))

        return float(scipy.optimize.brentq(excess, 0, 1e18, maxiter=500))

    def _basis(self, block: int) -> Basis:
        axis = self.coordinates.blocks[block].axis
        assert axis is not None
        return self.coordinates.axes[axis].basis

    def _curve_contrasts(self, block: int, exposure: Array) -> Array:
        return self._basis(block)(exposure) @ self.coordinates.to_splines(block)
