"""Estimates with their gradients, and the standard errors that the delta method gives them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy

from vcm.design.arrays.design import Design
from vcm.engine.inference.fit import Fit
from vcm.engine.numerics.arrays import Array
from vcm.engine.numerics.chunks import row_chunks
from vcm.engine.structures.absorbed.levels import LevelMeans
from vcm.engine.structures.mixed.whitening import MixedErrors

_FEW_EFFECTS = 50


@dataclass(frozen=True, eq=False)
class Linearised:
    """Some estimates, and their gradients in everything that the fit estimated.

    Every array and sparse matrix has a row for each estimate.

    Attributes
    ----------
    coefficients : ndarray
        The gradient in the coefficients.
    sizes : ndarray
        The length of that gradient before any terms cancelled, which sets a tolerance for rounding.
    unknown : ndarray
        A standard error that is added to the rest, for extrapolation. It is infinite if the
        estimate needs a term that the fit could not estimate.
    levels, subjects : sparse matrix or None
        The gradients in the absorbed effects, and in the standardised random effects.
    others : list of (sparse matrix, ndarray)
        The gradient in each further set of independent quantities, with their variances.
    """

    values: Array
    coefficients: Array
    sizes: Array
    unknown: Array
    levels: Any = None
    subjects: Any = None
    others: list[tuple[Any, Array]] = field(default_factory=list)

    def scaled(self, values: Array, slopes: Array) -> "Linearised":
        """Apply a function to each estimate, given its `values` and its `slopes` there."""
        scaling = scipy.sparse.diags(slopes)
        return Linearised(
            values,
            self.coefficients * slopes[:, None],
            self.sizes * np.abs(slopes),
            self.unknown * np.abs(slopes),
            None if self.levels is None else scaling @ self.levels,
            None if self.subjects is None else scaling @ self.subjects,
            [(scaling @ gradient, variances) for gradient, variances in self.others],
        )

    def __sub__(self, other: "Linearised") -> "Linearised":
        pairs = zip(self.others, other.others, strict=True)
        return Linearised(
            self.values - other.values,
            self.coefficients - other.coefficients,
            self.sizes + other.sizes,
            np.hypot(self.unknown, other.unknown),
            None if self.levels is None else self.levels - other.levels,
            None if self.subjects is None else self.subjects - other.subjects,
            [(ours - theirs, variances) for (ours, variances), (theirs, _) in pairs],
        )

    def standard_errors(self, design: Design, fit: Fit) -> Array:
        estimates = fit.estimates
        gradients = self.coefficients
        if _has_entries(self.levels):
            means = LevelMeans(design.regression, design.family, fit)
            variances = means.combination_errors(estimates, gradients, self.levels) ** 2
            gradients = means.centred(gradients, self.levels)
        elif _has_entries(self.subjects):
            variances = self._with_subjects(design, fit)
        else:
            variances = estimates.standard_errors(gradients, self.sizes) ** 2
        for gradient, own in self.others:
            variances = variances + gradient.power(2) @ own
        is_estimable = np.isfinite(estimates.errors_if_estimable(gradients, self.sizes[:, None]))
        return np.where(
            is_estimable, np.hypot(np.sqrt(variances.clip(min=0)), self.unknown), np.inf
        )

    def _with_subjects(self, design: Design, fit: Fit) -> Array:
        """Return Henderson's variances, which allow for the errors of the predicted effects."""
        errors = mixed_errors(design, fit)
        fitted = fit.estimates.coordinates.matrix(design.regression.inputs)
        contrasts = self.coefficients - self.subjects @ errors.predicted(fitted)
        of_coefficients = np.einsum("ij,ij->i", contrasts @ fit.estimates.covariance, contrasts)
        loadings = self.subjects.tocsr()
        of_subjects = np.zeros(len(contrasts))
        # An average over many subjects is solved for, since it would need all their covariances.
        is_wide = np.diff(loadings.indptr) > _FEW_EFFECTS
        if not is_wide.all():
            of_subjects[~is_wide] = errors.posterior_variances(loadings[np.flatnonzero(~is_wide)])
        wide = np.flatnonzero(is_wide)
        for some in row_chunks(len(wide), loadings.shape[1]) if len(wide) else ():
            dense = loadings[wide[some]].toarray().T
            of_subjects[wide[some]] = np.einsum("ij,ij->j", dense, errors.solve(dense))
        return np.asarray(of_coefficients + fit.unit_variance * of_subjects)

    def degrees_of_freedom(self, fit: Fit) -> Array:
        """Return for each estimate the fewest degrees of freedom among the terms that it uses."""
        estimates = fit.estimates
        found = np.full(len(self.values), estimates.df)
        for place, df in zip(estimates.coordinates.slices, estimates.block_df, strict=True):
            is_used = np.abs(self.coefficients[:, place]).sum(axis=1) > 1e-9 * self.sizes
            found[is_used] = np.minimum(found[is_used], df)
        return found


def mixed_errors(design: Design, fit: Fit) -> MixedErrors:
    roots = np.sqrt(fit.working_weights / fit.working_weights.mean())
    return MixedErrors(design.regression, roots, fit.variances)


def _has_entries(matrix: Any) -> bool:
    return matrix is not None and bool(matrix.count_nonzero())
