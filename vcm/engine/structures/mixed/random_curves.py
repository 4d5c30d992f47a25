"""Random curves: each subject i deviates from the common curve by a curve of its own.

With f_k the functions of a basis, orthonormal over the rows and ordered from smooth to rough,

    b_i(t) = sum_k u_ik f_k(t),  u_i ~ N(0, F F' sigma^2)

The first few coefficients (the level, the trend, the first bends) have a free covariance. The rest
are independent, with one variance that falls as the roughness penalty rises.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vcm.engine.model.dependence import RandomTerm, triangular_pattern
from vcm.engine.model.splines import Splines
from vcm.engine.numerics.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class RandomCurve(RandomTerm):
    """A random term in which the coefficient of one covariate is a curve for each subject.

    Attributes
    ----------
    exposure : int
        The column of the covariates that holds the variable along which the curves vary.
    shift : float
        The value that is subtracted from the covariate before it multiplies the curves.
    functions : ndarray of shape (basis size, width)
        The B-spline coefficients of the functions f_k.
    correlated : int
        The number of leading functions whose coefficients have an unrestricted covariance.
    prior_sds : ndarray of shape (width,)
        The relative standard deviation of each coefficient. It is 1 for the correlated ones.
    skipped : int
        The number of the smoothest functions that are omitted, because other random terms fit them.
    """

    exposure: int
    shift: float
    basis: Splines
    functions: Array
    correlated: int
    prior_sds: Array
    skipped: int

    should_be_regular = False

    @property
    def width(self) -> int:
        return int(self.functions.shape[1])

    @property
    def is_intercept(self) -> bool:
        return False

    @cached_property
    def pattern(self) -> Indices:
        return triangular_pattern(self.width, self.correlated)

    def standardiser(self, values: Array) -> Array:
        return np.diag(self.prior_sds / np.sqrt(np.mean(values**2)))

    def values(self, covariates: Array) -> Array:
        curves = self.basis(covariates[:, self.exposure]) @ self.functions
        (covariate,) = self.covariates
        return curves if covariate is None else curves * (covariates[:, [covariate]] - self.shift)


def smoothest_first(basis: Splines, exposure: Array) -> tuple[Array, Array]:
    """Return the f_k as B-spline coefficients, smoothest first, and their roughness penalties."""
    ordering = basis.ordering(exposure, np.ones(len(exposure)))
    straight = min(basis.polynomials, 2)
    if basis.size == straight:
        return ordering, np.zeros(straight)
    rotation, penalties = basis.penalties(ordering, straight)
    order = np.argsort(penalties[:, -1], kind="stable")
    bends = ordering[:, straight:] @ rotation[:, order]
    # Make each function positive at the end of the range, or its sign would differ between
    # machines.
    bends *= np.where(bends[-1] < 0, -1.0, 1.0)
    functions = np.hstack([ordering[:, :straight], bends])
    return functions, np.append(np.zeros(straight), penalties[order, -1])
