"""Columns that hold the follow-up time under another name, perhaps rounded or capped."""

import numpy as np
import scipy

from vcm.engine.numerics.arrays import Array

# A column that was known at the start falls into the order of the times less often than this.
_CHANCE = 1e-6


def follows(values: Array, stop: Array) -> bool:
    """Whether the values are a function of the time that only rises, or only falls."""
    order = np.argsort(stop, kind="stable")
    steps = np.diff(values[order])
    slack = 1e-9 * np.ptp(values)
    is_tied = np.diff(stop[order]) == 0
    is_monotone = steps.min() >= -slack or steps.max() <= slack
    return bool(is_monotone and (np.abs(steps[is_tied]) <= slack).all())


def is_a_copy(values: Array, stop: Array) -> bool:
    """Whether they follow the time too well for chance.

    With n_k rows of each value, a random order rises with probability ``prod(n_k!) / n!``.
    """
    counts = np.unique(values, return_counts=True)[1]
    log_chance = scipy.special.gammaln(counts + 1).sum() - scipy.special.gammaln(len(values) + 1)
    return bool(np.log(2) + log_chance < np.log(_CHANCE)) and follows(values, stop)


def in_order_of_time(codes: np.ndarray, stop: Array) -> Array:
    """A factor's codes as numbers: the first time at which each level occurs."""
    firsts = np.full(codes.max() + 1, np.inf)
    np.minimum.at(firsts, codes, stop)
    return np.asarray(firsts[codes])
