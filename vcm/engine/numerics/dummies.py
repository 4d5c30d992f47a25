"""Weighted least squares on the dummy variables D of several groupings, with any number of levels.

With W the weights, the grouping with the most levels has a diagonal block M in ``D'WD``, so it can
be eliminated exactly. Let C be its cross-products with the other groupings, and A the
cross-products among those others. The system that remains has the Schur complement as its matrix:

    S = A - C' M^-1 C

If S is small, it is factored. Otherwise the system is solved by conjugate gradients, without
forming S.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import scipy
from scipy.linalg import lapack, solve_triangular

from vcm.engine.numerics.arrays import Array, Indices, reciprocal
from vcm.engine.numerics.chunks import row_chunks
from vcm.engine.numerics.iterative import solve_by_products
from vcm.engine.numerics.sparse_factors import banded_solver
from vcm.errors import VCMError

# S is factored if it has at most this many rows.
_MOST_FACTORED = 1500
# A level's dummy is redundant if the others leave less than this share of its sum of squares.
_REDUNDANT = 1e-11
_TOLERANCE = 1e-12
# If conjugate gradients need more steps than this, a sparse factor of S is tried.
_FEW_STEPS = 100
# If S is not factored, up to this many variances are still computed exactly, with one solve each.
_MOST_SOLVED = 200
_BLOCK_CELLS = 8_000_000


class RowCovariance(Protocol):
    """The covariance V of the rows' errors."""

    def times(self, values: Array) -> Array:
        """Return V times an (n, k) matrix."""

    def of_levels(self, design: Any) -> Array:
        """Return the diagonal of ``D'VD``, for a sparse D with at most one entry in each row."""


def dummies(groupings: Sequence[Indices], levels: Sequence[int], values: Array) -> Any:
    """Return a sparse matrix of dummy variables, with a column for each level of each grouping.

    `levels` is the number of levels in each grouping. Row i holds ``values[i]`` in place of 1.
    """
    starts = np.cumsum([0, *levels])
    columns = np.column_stack(groupings) + starts[:-1]
    parts = (
        values.repeat(len(groupings)),
        columns.ravel(),
        np.arange(len(values) + 1) * len(groupings),
    )
    return scipy.sparse.csr_matrix(parts, shape=(len(values), starts[-1]))


class DummyRegression:
    """A weighted least-squares regression on dummy variables.

    `design` is the sparse matrix ``W^(1/2) D``. `largest` selects the columns of the grouping with
    the most levels.
    """

    def __init__(self, design: Any, largest: slice) -> None:
        self.design = design
        self._largest = largest
        self._others = np.delete(np.arange(design.shape[1]), largest)
        gram = (design.T @ design).tocsr()
        self._all_masses = gram.diagonal()
        self._masses = self._all_masses[largest]
        self._crossed = gram[largest][:, self._others]
        self._shares = (scipy.sparse.diags(1 / self._masses) @ self._crossed).tocsr()
        self._among_others = gram[self._others][:, self._others]

    @property
    def is_factored(self) -> bool:
        return len(self._others) <= _MOST_FACTORED

    @property
    def rank(self) -> int:
        """The rank of the design. It is valid only if `is_factored` is true."""
        return len(self._masses) + int(self._root.shape[1])

    @cached_property
    def _root(self) -> Any:
        """A matrix R such that ``R R'`` is a generalised inverse of S.

        If S is too large to factor, ``R R'`` is the inverse of its diagonal instead.
        """
        own = self._among_others.diagonal()
        if not self.is_factored:
            left = own - np.asarray(self._crossed.multiply(self._shares).sum(axis=0)).ravel()
            return scipy.sparse.diags(np.sqrt(reciprocal(left, _REDUNDANT * own))).tocsr()
        scales = 1 / np.sqrt(own)
        schur = (self._among_others - self._crossed.T @ self._shares).toarray()
        schur *= np.outer(scales, scales)
        if schur.diagonal().max(initial=0) <= _REDUNDANT:
            return np.zeros((len(own), 0))
        factor, pivots, rank, _ = lapack.dpstrf(schur, tol=_REDUNDANT)
        root = np.zeros((len(own), rank))
        root[pivots[:rank] - 1] = solve_triangular(factor[:rank, :rank], np.eye(rank))
        return scales[:, None] * root

    def coefficients(self, values: Array) -> Array:
        """Regress each column of `values` on the dummies, and return the (levels, k) coefficients.

        The (n, k) values must already be multiplied by the square roots of the weights.
        """
        return self.solve(self.design.T @ values, np.einsum("ij,ij->j", values, values))

    def sums_over(self, rows: slice, values: Array) -> tuple[Indices, Array]:
        """Return the levels that occur in some rows, and those rows' part of ``design' values``.

        `values` has the shape (rows, k). The sums have one row for each level that occurs.
        """
        own = self.design[rows]
        levels, places = np.unique(own.indices, return_inverse=True)
        shape = (len(levels), len(values))
        return levels, scipy.sparse.csc_matrix((own.data, places, own.indptr), shape) @ values

    def solve(self, sums: Array, squares: Array) -> Array:
        """Solve the normal equations for the coefficients, which overwrite `sums`.

        `sums` is ``design' y`` for some columns y. `squares` holds the sum of squares of each y,
        which sets the tolerance of the conjugate gradients.
        """
        left = sums[self._others] - self._shares.T @ sums[self._largest]
        if self.is_factored:
            others = self._root @ (self._root.T @ left)
        else:
            others = self._by_conjugate_gradients(left, squares)
        sums[self._largest] /= self._masses[:, None]
        sums[self._largest] -= self._shares @ others
        sums[self._others] = others
        return np.asarray(sums)

    @cached_property
    def _chain_factor(self) -> Callable[[Array], Array] | None:
        """A function that nearly solves with S, or None if factoring S would cost too much.

        Conjugate gradients are slow when the levels are linked only through long chains. S can then
        be ordered into a narrow band, whose factor is sparse.
        """
        if np.sum(np.diff(self._crossed.indptr) ** 2.0) > _BLOCK_CELLS:
            return None
        ridge = scipy.sparse.diags(_REDUNDANT * self._among_others.diagonal())
        schur = self._among_others - self._crossed.T @ self._shares + ridge
        return banded_solver(schur.tocsr(), _BLOCK_CELLS)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out SciPy's decomposition, which cannot be pickled."""
        return {key: value for key, value in vars(self).items() if key != "_chain_factor"}

    def _by_conjugate_gradients(self, left: Array, squares: Array) -> Array:
        def times_schur(values: Array) -> Array:
            within = self._crossed.T @ (self._shares @ values)
            return np.asarray(self._among_others @ values - within)

        scaling = self._root.diagonal() ** 2
        enough = _TOLERANCE**2 * squares
        solution = None
        if "_chain_factor" not in vars(self):
            solution = solve_by_products(times_schur, scaling, left, enough, _FEW_STEPS)
        if solution is None and (factor := self._chain_factor) is not None:
            solution = solve_by_products(times_schur, scaling, left, enough, _FEW_STEPS, factor)
        if solution is None:
            solution = solve_by_products(times_schur, scaling, left, enough)
        if solution is None:
            raise VCMError(
                "The absorbed effects could not be estimated: too few rows link the levels of one "
                "grouping to those of another. Merge levels, or absorb fewer groupings."
            )
        return solution

    def variances(self, rows: Any) -> Array:
        """Return ``d' (D'WD)^- d`` for each row d of a sparse matrix.

        The result is exact if `is_factored` is true, and an approximation otherwise.
        """
        found = []
        for at in row_chunks(rows.shape[0], min(len(self._others), _MOST_FACTORED) + 1):
            own = rows[at][:, self._largest]
            rest = (rows[at][:, self._others] - own @ self._shares) @ self._root
            squares = rest**2 if self.is_factored else rest.power(2)
            found.append(
                own.power(2) @ (1 / self._masses) + np.asarray(squares.sum(axis=1)).ravel()
            )
        return np.concatenate(found)

    def sandwiches(self, rows: Any, errors: RowCovariance | None = None) -> Array:
        """Return the variance of m'a for each sparse row m, where a holds the coefficients.

        `errors` is the covariance of the observations. By default they are independent, with a
        variance of one. The result is approximate only if S is too large to factor, there are many
        rows m, and none of them involves more than one level of the largest grouping.
        """
        is_mixed = np.diff(rows[:, self._largest].indptr).max(initial=0) > 1
        if self.is_factored and errors is None:
            return self.variances(rows)
        if is_mixed or rows.shape[0] <= (len(self._others) if self.is_factored else _MOST_SOLVED):
            return self._solved_sandwiches(rows, errors)
        if errors is None:
            return self.variances(rows)
        if self.is_factored:
            return self._factored_sandwiches(rows, errors)
        return self.variances(rows) * self._ratios_of_means(rows, errors)

    def _blocks(self, count: int) -> list[slice]:
        width = max(_BLOCK_CELLS // self.design.shape[0], 1)
        return [slice(start, start + width) for start in range(0, count, width)]

    def _solved_sandwiches(self, rows: Any, errors: RowCovariance | None) -> Array:
        """Compute `sandwiches` exactly, by solving the normal equations once for each row."""
        found = np.zeros(rows.shape[0])
        for at in self._blocks(len(found)):
            sums = rows[at].toarray().T
            loadings = self.design @ self.solve(sums, (1 / self._all_masses) @ sums**2)
            products = loadings if errors is None else errors.times(loadings)
            found[at] = np.einsum("ij,ij->j", loadings, products)
        return found

    def _factored_sandwiches(self, rows: Any, errors: RowCovariance) -> Array:
        """Compute `sandwiches` exactly, from the factorisation of S.

        This uses ``(D'WD)^- = M^-1 + T T'``, where T is `_root` extended to all the levels.
        """
        own = rows[:, self._largest]
        found = own.power(2) @ (errors.of_levels(self.design[:, self._largest]) / self._masses**2)
        for at in self._blocks(self._root.shape[1]):
            root = self._root[:, at]
            carried = np.zeros((self.design.shape[1], root.shape[1]))
            carried[self._others] = root
            carried[self._largest] = -(self._shares @ root)
            sums = self.design.T @ errors.times(self.design @ carried)
            direct = own @ (sums[self._largest] / self._masses[:, None])
            through = rows @ self.solve(sums, np.zeros(0))
            found += np.einsum("ij,ij->i", rows @ carried, direct + through)
        return np.asarray(found)

    def _ratios_of_means(self, rows: Any, errors: RowCovariance) -> Array:
        """Return the factor by which `errors` inflate the variance of each row's level means.

        The means are simple weighted means, which are not adjusted for the other groupings.
        """
        squares = rows.power(2)
        raised = np.zeros(self.design.shape[1])
        # The k-th entries of all the rows form a matrix with at most one entry in each row, which
        # is what `of_levels` needs.
        entries = self.design.tocsr().sorted_indices()
        firsts = np.repeat(entries.indptr[:-1], np.diff(entries.indptr))
        places = np.arange(entries.nnz) - firsts
        for place in range(places.max() + 1):
            some = entries.copy()
            some.data *= places == place
            some.eliminate_zeros()
            raised += errors.of_levels(some)
        plain = squares @ (1 / self._all_masses)
        return np.asarray(squares @ (raised / self._all_masses**2) * reciprocal(plain))
