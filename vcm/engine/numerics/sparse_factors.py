"""Factorisations of sparse, symmetric, positive definite matrices."""

from collections.abc import Callable
from typing import Any

import numpy as np

from vcm.engine.numerics.arrays import Array


def sparse_factor(matrix: Any) -> Any:
    """Return the sparse LU decomposition of a matrix, without pivoting or reordering."""
    from scipy.sparse.linalg import splu

    options = {"SymmetricMode": True, "Equil": False}
    return splu(matrix.tocsc(), permc_spec="NATURAL", diag_pivot_thresh=0.0, options=options)


def banded_solver(matrix: Any, most_cells: int) -> Callable[[Array], Array] | None:
    """Return a function that solves with a CSR matrix, or None if its factor could be too large.

    The rows are put in the reverse Cuthill-McKee order, which gathers the entries near the
    diagonal. The few rows with very many entries go last. The factor then has no entry to the left
    of each row's first, so its size is known beforehand.
    """
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    count = matrix.shape[0]
    is_dense = np.diff(matrix.indptr) > np.sqrt(count)
    sparse = np.flatnonzero(~is_dense)
    if len(sparse) == 0:
        return None
    banded = sparse[reverse_cuthill_mckee(matrix[sparse][:, sparse], symmetric_mode=True)]
    order = np.append(banded, np.flatnonzero(is_dense))
    ordered = matrix[order][:, order]
    firsts = np.minimum.reduceat(ordered.indices, ordered.indptr[:-1])
    if np.sum(np.arange(count) - firsts) > most_cells:
        return None
    factor = sparse_factor(ordered)
    back = np.argsort(order)
    return lambda values: np.asarray(factor.solve(values[order])[back])
