"""Rubin's rules, for estimates from m completed tables.

With U the mean of their variances and B the variance between them, their mean has the variance

    T = U + (1 + 1/m) B

The share of T that is due to the missing values is ``lambda = (1 + 1/m) B / T``.
"""

from typing import NamedTuple

import numpy as np

from vcm.engine.numerics.arrays import Array, reciprocal


class Pooled(NamedTuple):
    """Pooled estimates, with their standard errors, their degrees of freedom and lambda."""

    estimates: Array
    errors: Array
    df: Array
    shares: Array


def pooled(estimates: Array, errors: Array, complete_df: Array | float) -> Pooled:
    """Pool `estimates` and their standard `errors` along the first axis, which is the tables'."""
    count = len(estimates)
    between = (1 + 1 / count) * estimates.var(axis=0, ddof=1)
    total = np.mean(errors**2, axis=0) + between
    shares = np.nan_to_num(between * reciprocal(total))
    return Pooled(
        estimates.mean(axis=0), np.sqrt(total), pooled_df(shares, count, complete_df), shares
    )


def between_covariance(estimates: Array) -> Array:
    """Return ``(1 + 1/m) B`` for vectors of estimates, in the shape (m, size)."""
    count = len(estimates)
    centred = estimates - estimates.mean(axis=0)
    return np.asarray((1 + 1 / count) * centred.T @ centred / (count - 1))


def pooled_df(shares: Array | float, count: int, complete_df: Array | float) -> Array:
    """Return the degrees of freedom of Barnard and Rubin (1999), but at least 1."""
    observed = adjusted_df(complete_df) * np.maximum(1 - shares, 1e-12)
    return np.asarray(np.maximum(1 / (shares**2 / (count - 1) + 1 / observed), 1.0))


def adjusted_df(complete_df: Array | float) -> Array:
    """Return the degrees of freedom that pooling leaves if no information is missing."""
    return np.asarray((complete_df + 1) / (complete_df + 3) * complete_df)


def missing_information(shares: Array, df: Array) -> Array:
    """Return the fraction of missing information, as R's mice reports it under the name fmi."""
    return np.asarray(shares + (1 - shares) * 2 / (df + 3))
