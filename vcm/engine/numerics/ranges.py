"""Sums over ranges of positions, without the rounding error of subtracting cumulative sums."""

from typing import Any

import numpy as np
import scipy

from vcm.engine.numerics.arrays import Array, Indices


class Ranges:
    """One range of positions for each row, from `first` up to, but not including, `last`.

    `places` is the number of positions. They are the leaves of a segment tree, and each range is
    split into a few of its nodes. A row covers a position if one of the row's nodes is that leaf or
    an ancestor of it.
    """

    def __init__(self, first: Indices, last: Indices, places: int) -> None:
        self._leaves = 1 << max(places - 1, 0).bit_length()
        distinct, kinds = np.unique(first * (places + 1) + last, return_inverse=True)
        self._kinds = _incidence(kinds, np.arange(len(first)), (len(distinct), len(first)))
        owners, nodes = _split_into_nodes(
            *(end + self._leaves for end in np.divmod(distinct, places + 1))
        )
        self._holders = _incidence(nodes, owners, (2 * self._leaves, len(distinct)))
        ancestors = (np.arange(places)[:, None] + self._leaves) >> np.arange(
            self._leaves.bit_length()
        )
        below = np.repeat(np.arange(places), ancestors.shape[1])
        self._ancestors = _incidence(below, ancestors.ravel(), (places, 2 * self._leaves))
        self._back = self._kinds.T, self._holders.T, self._ancestors.T

    def over_rows(self, values: Array) -> Array:
        """Return, for each position, the sum of the values of the rows that cover it."""
        return np.asarray(self._ancestors @ (self._holders @ (self._kinds @ values)))

    def over_places(self, values: Array) -> Array:
        """Return, for each row, the sum of the values of the positions that it covers."""
        kinds, holders, ancestors = self._back
        return np.asarray(kinds @ (holders @ (ancestors @ values)))

    def ranked_below(
        self, ranks: Indices, weights: Array, places: Indices, bounds: Indices
    ) -> Array:
        """Sum, for each position in `places`, the weights of the low-ranking rows that cover it.

        A row counts if its rank is less than the corresponding entry of `bounds`.
        """
        held = (self._holders @ self._kinds).tocoo()
        count = int(max(ranks.max(), bounds.max())) + 1
        keys = held.row.astype(np.int64) * count + ranks[held.col]
        order = np.argsort(keys)
        keys = keys[order]
        running = np.append(0, np.cumsum(weights[held.col[order]]))
        total = np.zeros(len(places))
        for level in range(self._leaves.bit_length()):
            lowest = ((places + self._leaves) >> level) * count
            total += running[np.searchsorted(keys, lowest + bounds)]
            total -= running[np.searchsorted(keys, lowest)]
        return total


class _Prefixes(Ranges):
    """Ranges that all start at the first position, whose cumulative sums need no subtraction."""

    def __init__(self, first: Indices, last: Indices, places: int) -> None:
        super().__init__(first, last, places)
        self._last = last
        self._by_end = _incidence(last, np.arange(len(last)), (places + 1, len(last)))

    def over_rows(self, values: Array) -> Array:
        return np.asarray(np.cumsum((self._by_end @ values)[:0:-1], axis=0)[::-1])

    def over_places(self, values: Array) -> Array:
        running = np.zeros((len(values) + 1, *values.shape[1:]))
        np.cumsum(values, axis=0, out=running[1:])
        return running.take(self._last, axis=0)


def ranges_of(first: Indices, last: Indices, places: int) -> Ranges:
    """Return the quickest form of `Ranges` for these ends."""
    return (Ranges if first.any() else _Prefixes)(first, last, places)


def _split_into_nodes(low: Indices, high: Indices) -> tuple[Indices, Indices]:
    """Split ranges of leaves into tree nodes. Return each node's range number, and the nodes."""
    owners = [np.zeros(0, dtype=np.intp)]
    nodes = [np.zeros(0, dtype=np.intp)]
    while (is_open := low < high).any():
        left = is_open & (low % 2 == 1)
        right = is_open & (high % 2 == 1)
        owners += [np.flatnonzero(left), np.flatnonzero(right)]
        nodes += [low[left], high[right] - 1]
        low = (low + left) // 2
        high = (high - right) // 2
    return np.concatenate(owners), np.concatenate(nodes)


def _incidence(rows: Indices, columns: Indices, shape: tuple[int, int]) -> Any:
    return scipy.sparse.csr_matrix((np.ones(len(rows)), (rows, columns)), shape=shape)
