"""A regression's cross-products under any values of its variances, without passing over its rows.

The variances are one vector here: for each random term the lower triangle of its factor, in
standardised columns and through asinh; and last, if there is one, the autocorrelation's logit.
"""

import itertools
from typing import Any

import numpy as np
import scipy
from scipy.linalg import block_diag

from vcm.engine.model.dependence import Variances, is_nested
from vcm.engine.model.regression import Regression
from vcm.engine.model.whitening import random_columns, sparse_factor, undo_autocorrelation
from vcm.engine.numerics.arrays import Array, slices_of
from vcm.engine.numerics.linalg import inverse_cholesky, upper_factor

# Beyond this ratio of standard deviations, the sums of squares would be lost to rounding.
LARGEST_FACTOR = 1e4


class CrossProducts:
    """``C' V^-1 C`` for (n, k) `columns` C that already carry the `roots`, and ``log det V``."""

    def __init__(self, regression: Regression, roots: Array, columns: Array) -> None:
        self._terms = regression.dependence.random_terms
        self._series = regression.dependence.autoregressive
        self._columns = columns
        self._cached: tuple[float, tuple[Any, ...]] = (np.nan, ())
        values = [
            term.values(regression.inputs.covariates) * roots[:, None] for term in self._terms
        ]
        self._to_standard = [np.linalg.inv(upper_factor(own / np.sqrt(len(own)))) for own in values]
        self._sizes = [len(term.covariates) for term in self._terms]
        if self._terms:
            standard = [own @ change for own, change in zip(values, self._to_standard, strict=True)]
            self._effects = random_columns(
                standard, [t.codes for t in self._terms], [t.levels for t in self._terms]
            )
        groupings = [term.codes for term in self._terms]
        self._is_one_grouping = all(
            np.array_equal(codes, groupings[0]) for codes in groupings
        ) and (self._series is None or not groupings or is_nested(self._series.codes, groupings[0]))

    def starts(self) -> list[Array]:
        """Vectors from which a search may begin."""
        triangles = [np.eye(size)[np.tril_indices(size)] * 0.6 for size in self._sizes]
        logits = [[]] if self._series is None else [[-2.0], [0.3], [2.0]]
        return [np.concatenate([*triangles, logit]) for logit in logits]

    def bounds(self) -> list[tuple[float, float]]:
        largest = float(np.arcsinh(LARGEST_FACTOR))
        ranges = [(-largest, largest)] * sum(size * (size + 1) // 2 for size in self._sizes)
        if self._series is None:
            return ranges
        return [*ranges, (-12.0 if self._series.is_regular else -6.5, 12.0)]

    def variances(self, vector: Array) -> Variances:
        factors = [
            change @ own
            for change, own in zip(self._to_standard, self._factors(vector), strict=True)
        ]
        return Variances(tuple(factors), self._autocorrelation(vector))

    def _factors(self, vector: Array) -> list[Array]:
        factors = [np.zeros((size, size)) for size in self._sizes]
        places = slices_of(size * (size + 1) // 2 for size in self._sizes)
        for factor, place in zip(factors, places, strict=True):
            factor[np.tril_indices(len(factor))] = np.sinh(vector[place])
        return factors

    def _autocorrelation(self, vector: Array) -> float:
        if self._series is None:
            return 0.0
        # Off a grid there is no negative autocorrelation, and what varies is the rate of decay.
        return float(
            np.tanh(vector[-1] / 2) if self._series.is_regular else np.exp(-np.exp(-vector[-1]))
        )

    def __call__(self, vector: Array) -> tuple[Array, float]:
        products, determinant, *random = self._sums(self._autocorrelation(vector))
        if not self._terms:
            return products, determinant
        eliminate = self._eliminate_blocks if self._is_one_grouping else self._eliminate_sparse
        explained, own_determinant = eliminate(self._factors(vector), *random)
        return products - explained, determinant + own_determinant

    def _sums(self, autocorrelation: float) -> tuple[Any, ...]:
        """``C'C``, ``log det R``, ``Z'Z`` and ``Z'C``, once the autocorrelation is undone."""
        if self._cached[0] != autocorrelation:
            columns = self._columns
            determinant = 0.0
            effects = self._effects if self._terms else None
            if self._series is not None:
                undo, determinant = undo_autocorrelation(self._series, autocorrelation)
                columns = undo @ columns
                effects = undo @ effects if self._terms else None
            random: tuple[Any, ...] = ()
            if effects is not None:
                gram = (effects.T @ effects).tocsr()
                random = (
                    self._as_blocks(gram) if self._is_one_grouping else gram,
                    effects.T @ columns,
                )
            self._cached = (autocorrelation, (columns.T @ columns, determinant, *random))
        return self._cached[1]

    def _as_blocks(self, gram: Any) -> Array:
        """Each level's own small matrix, with the levels along the last axis."""
        size = sum(self._sizes)
        levels = self._terms[0].levels
        blocks = np.empty((size, size, levels))
        for first, second in itertools.combinations_with_replacement(range(size), 2):
            diagonal = gram.diagonal((second - first) * levels)[first * levels :][:levels]
            blocks[first, second] = blocks[second, first] = diagonal
        return blocks

    def _eliminate_blocks(
        self, factors: list[Array], gram: Array, crossed: Array
    ) -> tuple[Array, float]:
        factor = block_diag(*factors)
        size = len(gram)
        precision = (np.kron(factor, factor).T @ gram.reshape(size * size, -1)).reshape(gram.shape)
        precision += np.eye(size)[:, :, None]
        roots = inverse_cholesky(precision)
        loads = np.einsum("ijl,aj->lia", roots, factor)
        by_level = crossed.reshape(size, -1, crossed.shape[1]).transpose(1, 0, 2)
        reduced = (loads * by_level if size == 1 else loads @ by_level).reshape(
            -1, crossed.shape[1]
        )
        return reduced.T @ reduced, -2 * float(np.log(np.einsum("iil->il", roots)).sum())

    def _eliminate_sparse(
        self, factors: list[Array], gram: Any, crossed: Array
    ) -> tuple[Array, float]:
        pairs = zip(factors, self._terms, strict=True)
        scaling = scipy.sparse.block_diag(
            [scipy.sparse.kron(f, scipy.sparse.identity(t.levels)) for f, t in pairs], "csr"
        )
        decomposition = sparse_factor(
            scaling.T @ gram @ scaling + scipy.sparse.identity(gram.shape[0])
        )
        scaled = scaling.T @ crossed
        return scaled.T @ decomposition.solve(scaled), float(
            np.log(decomposition.U.diagonal()).sum()
        )
