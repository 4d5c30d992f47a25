"""Each candidate's own orthonormal coordinates, under the rows' weights and correlation."""

from dataclasses import dataclass

import numpy as np
import scipy

from vcm.engine.numerics.arrays import Array, Indices, reciprocal
from vcm.engine.numerics.linalg import ROUNDING, inverse_cholesky
from vcm.engine.screening.batches import Batch, dense, is_sparse

# These values are our own. Judge a change to one by tests/benchmarks/hard_selection.py.

# Each varying function counts as having at least this share of the column's sum of squares. Without
# that, a curve could be huge wherever a rare variant has no carriers.
_RIDGE_SHARE = 0.4


@dataclass(frozen=True, eq=False)
class Precision:
    """The inverse of the rows' covariance: their `weights`, less a random intercept's part.

    `discounts` has an entry for each of the `clusters`, and is zero if rows are independent.
    """

    weights: Array
    clusters: Indices | None
    discounts: Array

    def totals(self, values: Array, multipliers: Array) -> Array:
        """Of the (n, k) values times `multipliers`, within each cluster."""
        places = (self.clusters, np.arange(len(values)))
        shape = (len(self.discounts), len(values))
        return np.asarray(scipy.sparse.csr_matrix((multipliers, places), shape=shape) @ values)

    def times(self, values: Array) -> Array:
        """Of a vector, or of the rows of a matrix."""
        if self.clusters is None or not self.discounts.any():
            return self.weights * values
        totals = self.totals(values.T, self.weights).T * self.discounts
        return self.weights * (values - totals[..., self.clusters])


@dataclass(frozen=True, eq=False)
class Scaling:
    """Of k columns, whose shifted and multiplied values times the functions are the designs.

    Attributes
    ----------
    roots : ndarray of shape (k, L, L)
        Lower triangular. They map a design's products with the scores to its effects.
    inflation : ndarray of shape (k, L)
        Of each effect's variance, by whatever correlation within clusters the precision misses.
    """

    shifts: Array
    multipliers: Array
    roots: Array
    inflation: Array


def standardisations(batch: Batch, centred: bool) -> tuple[Array, Array]:
    """Each column's shift, and a multiplier that is zero if it is flat."""
    if is_sparse(batch):
        means, highest, lowest = (
            np.ravel(batch.mean(axis=0)),
            *(one.toarray().ravel() for one in (batch.max(axis=0), batch.min(axis=0))),
        )
    else:
        batch = dense(batch)
        means = batch.mean(axis=0, dtype=np.float64)
        highest = batch.max(axis=0)
        lowest = batch.min(axis=0)
    shifts = means if centred else np.zeros(batch.shape[1])
    peaks = np.maximum(highest - shifts, shifts - lowest)
    return shifts, reciprocal(peaks, 1e3 * ROUNDING * np.abs(shifts))


def orthonormalisers(gram: Array, constants: int = 1) -> Array:
    """For Gram matrices stacked along the last axis, the first few columns being constant terms."""
    level = np.einsum("aak->k", gram[:constants, :constants]) / constants
    floors = np.where(np.arange(len(gram)) < constants, 1e-8, _RIDGE_SHARE)[:, None] * level
    return inverse_cholesky(gram, floors + (level <= 0)) * (level > 0)


def scaled(
    batch: Batch,
    shifts: Array,
    multipliers: Array,
    functions: Array,
    precision: Precision,
    pattern: Array,
) -> Scaling:
    """`pattern` is a run's scores, which show how far the rows of a cluster agree."""
    size = functions.shape[1]
    pairs = (functions.T[:, None] * functions.T).reshape(size * size, -1)
    weighted = pairs * precision.weights
    if is_sparse(batch):
        gram = (batch.power(2).T @ weighted.T - 2 * shifts[:, None] * (batch.T @ weighted.T)).T
        gram = ((gram + np.outer(weighted.sum(axis=1), shifts**2)) * multipliers**2).reshape(
            size, size, -1
        )
    else:
        values = (dense(batch) - shifts) * multipliers
        squares = values**2
        gram = (weighted @ squares).reshape(size, size, -1)
    if precision.clusters is None:
        return Scaling(
            shifts,
            multipliers,
            orthonormalisers(gram).transpose(2, 0, 1).copy(),
            np.ones((len(shifts), size)),
        )
    totals = np.array([precision.totals(values, precision.weights * one) for one in functions.T])
    roots = orthonormalisers(
        gram - np.einsum("agk,g,bgk->abk", totals, precision.discounts, totals)
    )
    scores = np.array([precision.totals(values, pattern * one) for one in functions.T])
    together = np.sum(np.einsum("abk,bgk->kag", roots, scores) ** 2, axis=2)
    apart = np.einsum(
        "abk,bck,ack->ka",
        roots,
        (pairs * pattern**2 @ squares).reshape(size, size, -1),
        roots,
        optimize=True,
    )
    inflation = (together * reciprocal(apart)).clip(min=1)
    return Scaling(shifts, multipliers, roots.transpose(2, 0, 1).copy(), inflation)
