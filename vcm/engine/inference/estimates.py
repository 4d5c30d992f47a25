"""A fitted model as arrays, and the predictions that follow from it.

For a contrast c of the coefficients b, whose covariance is V,

    estimate = c'b,  standard error = sqrt(c'Vc)
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from vcm.engine.model.coordinates import Coordinates
from vcm.engine.model.extrapolation import MeanSquares
from vcm.engine.model.regression import Axis, Block, Inputs
from vcm.engine.numerics.arrays import Array

_ESTIMABLE = 1e-6

_MANY_DF = 1e4


@dataclass(frozen=True, eq=False)
class Estimates:
    """Coefficients and their covariance, in the given `coordinates`.

    Attributes
    ----------
    band_covariance : ndarray
        The more conservative covariance that simultaneous bands use.
    undetermined : ndarray
        Orthonormal directions in which the fit does not determine the coefficients.
    aliases : ndarray or None
        The combinations of columns that are zero in the data, as in `LeastSquares`. Models saved by
        the first release lack them.
    df : float
        The degrees of freedom of t.
    block_df : ndarray
        The degrees of freedom for each block, which are fewer if it depends on few subjects.
    widens_beyond : bool
        True if standard errors include the error of extrapolating outside the data. It is false for
        models saved by the first two releases.
    hidden_variances : ndarray or None
        The part of `band_covariance`, which is diagonal, that allows for detail beyond the basis.
        Models saved by the first three releases lack it, and keep the bands that they had.
    rounding : float
        How far a new row may depart from a collinearity in the data, in standard deviations, and
        still be estimable.
    """

    coordinates: Coordinates
    coefficients: Array
    covariance: Array
    band_covariance: Array
    undetermined: Array
    aliases: Array | None
    df: float
    block_df: Array
    widens_beyond: bool = True
    hidden_variances: Array | None = None
    rounding: float = 0.0

    def standard_errors(self, contrasts: Array, sizes: Array | None = None) -> Array:
        """Return the standard error of each row of `contrasts`; infinity if it is not estimable."""
        variances = np.einsum("ij,ij->i", contrasts @ self.covariance, contrasts)
        unseen = np.linalg.norm(contrasts @ self.undetermined, axis=1)
        if sizes is None:
            sizes = np.linalg.norm(contrasts, axis=1)
        estimable = unseen <= _ESTIMABLE * sizes + self.rounding
        return np.where(estimable, np.sqrt(np.maximum(variances, 0)), np.inf)

    def simultaneous_errors(self, errors_of: "ErrorsOf", at: Any, grid: Any) -> Array:
        """Return the errors that the critical value of a simultaneous band multiplies.

        They are the pointwise standard errors `at` some points, times the root mean square of the
        ratio that `band_covariance` gives along a `grid`. Used point by point, that covariance
        would give the band a waist at every node of the faint waves that it allows for.
        """
        if self.hidden_variances is None:
            return errors_of(self.for_bands, at)
        pointwise, cautious = errors_of(self, grid), errors_of(self.for_bands, grid)
        is_known = (pointwise > 0) & (pointwise < np.inf)
        ratios = cautious[is_known] / pointwise[is_known] if is_known.any() else np.ones(1)
        return errors_of(self, at) * float(np.sqrt(np.mean(ratios**2)))

    def for_derivative(self, order: int) -> "Estimates":
        """Return these estimates with the `band_covariance` that a curve's derivative needs.

        Detail beyond the basis is about twice as fine as the basis, so each derivative doubles it.
        """
        hidden = self.band_covariance - self.covariance
        if self.hidden_variances is not None:
            hidden = np.diag(self.hidden_variances)
        return replace(self, band_covariance=self.band_covariance + (4**order - 1) * hidden)

    @property
    def for_bands(self) -> "Estimates":
        """These estimates, with `band_covariance` as their covariance."""
        return replace(self, covariance=self.band_covariance)

    def predictor(self, inputs: Inputs, extend: bool = False) -> Array:
        return self.coordinates.predictor(inputs, self.coefficients, extend)

    def contributions(self, inputs: Inputs, extend: bool = False) -> Array:
        """Each block's coefficient times its covariate, of shape (rows, blocks)."""
        coordinates = self.coordinates
        parts = np.empty((len(inputs.offset), len(coordinates.blocks)))
        for index, block in enumerate(coordinates.blocks):
            values = coordinates.to_splines(index) @ self.coefficients
            if block.axis is not None:
                axis = coordinates.axes[block.axis]
                values = axis.basis.combined(axis.points(inputs), values, extend)
            parts[:, index] = (
                values
                if block.covariate is None
                else values * inputs.covariates[:, block.covariate]
            )
        return parts

    def misses(self, inputs: Inputs, extend: bool = False, held: Collection[int] = ()) -> Array:
        """Return the mean squared error that extrapolation adds to each row's linear predictor.

        `held` lists the axes whose curves are known to stay constant outside the data.
        """
        coordinates = self.coordinates
        total = np.zeros(len(inputs.offset))
        for number, axis in enumerate(coordinates.axes if self.widens_beyond else ()):
            points = axis.points(inputs)
            rows = np.flatnonzero(axis.basis.beyond(points))
            if number in held or len(rows) == 0:
                continue
            for index, block in enumerate(coordinates.blocks):
                if block.axis == number:
                    to_splines = np.zeros((axis.basis.size, coordinates.width))
                    to_splines[:, coordinates.slices[index]] = coordinates.functions(index)
                    own = axis.basis.misses(points[rows], extend, self.mean_squares_of(to_splines))
                    total[rows] += own * coordinates.standardised(index, inputs)[rows] ** 2
        return total

    def mean_squares(self, contrasts: Array) -> Array:
        """Return the mean square of each contrast: its squared estimate plus its variance."""
        variances = np.einsum("ij,ij->i", contrasts @ self.covariance, contrasts)
        return np.asarray((contrasts @ self.coefficients) ** 2 + variances.clip(min=0))

    def mean_squares_of(self, to_splines: Array) -> MeanSquares:
        """Return `mean_squares` as a function of contrasts of ``to_splines @ coefficients``."""
        return lambda contrasts: self.mean_squares(contrasts @ to_splines)

    def prediction_errors(self, inputs: Inputs, extend: bool = False) -> Array:
        """Return the standard error of each row's linear predictor.

        It is infinite for a row that departs from a collinearity because of which the fit set a
        term to zero.
        """
        designs = self.coordinates.matrices(inputs, extend)
        errors = [self.errors_if_estimable(design, design) for design in designs]
        unseen = False if self.aliases is None else self.coordinates.leaves_a_constant(inputs)
        return np.where(unseen, np.inf, np.concatenate(errors))

    def errors_if_estimable(self, contrasts: Array, design: Array) -> Array:
        """Return the standard errors of contrasts, or infinity for those that are not estimable.

        The contrasts come from the rows of `design`, whose norms set the tolerance for rounding.
        """
        sizes = np.linalg.norm(design, axis=1)
        errors = self.standard_errors(contrasts, sizes)
        if self.aliases is not None:
            rounding = np.outer(
                _ESTIMABLE * sizes + self.rounding, np.linalg.norm(self.aliases, axis=0)
            )
            errors[(np.abs(contrasts @ self.aliases) > rounding).any(axis=1)] = np.inf
        return errors


# A function that gives the standard errors of some quantities, under the estimates' covariance.
ErrorsOf = Callable[[Estimates, Any], Array]


def t_multiplier(df: Array | float, level: float) -> Array:
    """Return the half-width of a confidence interval in standard errors, a quantile of t."""
    # Older SciPy computes t's quantile to only eight digits, but the beta's to fourteen.
    df = np.asarray(df, dtype=float)
    rough = scipy.special.stdtrit(df, (1 + level) / 2)
    share = scipy.special.betaincinv(df.clip(max=_MANY_DF) / 2, 0.5, 1 - level)
    return np.where(df < _MANY_DF, np.sqrt(df.clip(max=_MANY_DF) * (1 / share - 1)), rough)


def lone_estimates(axis: Axis, ordering: Array, coefficients: Array, variances: Array) -> Estimates:
    """Build the `Estimates` of a model with one curve and nothing else.

    The `coefficients` of the axis's ordered functions are independent and normal, with these
    `variances`.
    """
    coordinates = Coordinates((axis,), (Block(0, 0),), (ordering,), (0,), np.zeros(1), np.ones(1))
    covariance = np.diag(variances)
    nothing = np.zeros((len(variances), 0))
    return Estimates(
        coordinates, coefficients, covariance, covariance, nothing, None, np.inf, np.full(1, np.inf)
    )
