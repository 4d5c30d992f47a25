"""Keep a surface's functions at every row, for as long as many fits of those rows need them.

Evaluating a large basis over a map costs more than the regression on it. While the bases grow, each
step would otherwise evaluate the same functions again.
"""

import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager

import numpy as np

from vcm.engine.numerics.arrays import Array, Indices

_MOST_CELLS = 25_000_000


class RememberedValues:
    """A cache of matrices that have a number of `rows`, which are filled in as they are read."""

    def __init__(self, rows: int) -> None:
        self._rows = rows
        self._matrices: dict[Hashable, tuple[Array, Array]] | None = None

    @contextmanager
    def kept(self) -> Iterator[None]:
        """Remember values inside a ``with`` statement, and free them at its end."""
        is_outermost = self._matrices is None
        self._matrices = {} if is_outermost else self._matrices
        try:
            yield
        finally:
            self._matrices = None if is_outermost else self._matrices

    def of(
        self, key: Hashable, width: int, rows: slice | Indices, compute: Callable[[], Array]
    ) -> Array:
        """Return some rows of the matrix with this `key`, which `compute` gives if need be."""
        if (matrices := self._matrices) is None:
            return compute()
        with _ADDING:
            cells = sum(matrix.size for matrix, _ in matrices.values()) + self._rows * width
            if key not in matrices and cells <= _MOST_CELLS:
                matrices[key] = np.empty((width, self._rows)).T, np.zeros(self._rows, dtype=bool)
        if key not in matrices:
            return compute()
        matrix, is_known = matrices[key]
        if not is_known[rows].all():
            matrix[rows] = compute()
            is_known[rows] = True
        return matrix[rows]


_ADDING = threading.Lock()
