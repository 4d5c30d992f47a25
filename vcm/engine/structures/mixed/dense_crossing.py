"""Cross-products and their exact gradient, for crossed random effects of a moderate number.

Let Z hold the random effects' columns, G = Z'Z, and let Lambda hold the factor F of each term's
covariance, once for each level. With ``P = I + Lambda' G Lambda`` and ``u = P^-1 Lambda' Z'C``,

    d log det P / d Lambda = 2 G Lambda P^-1
    d trace(W C' V^-1 C) / d Lambda = -2 (Z'C - G Lambda u) W u'

The first term's levels are independent of each other, so their blocks of P are inverted one by one.
The *rest* of the effects are treated as one dense block.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve

from vcm.engine.model.dependence import RandomTerm
from vcm.engine.numerics.arrays import Array, slices_of

# These values are our own. Judge a change to one by tests/benchmarks/scaling.py.
_MOST_REST = 600
_MOST_CELLS = 4_000_000


def suits_dense_blocks(terms: Sequence[RandomTerm]) -> bool:
    """Say whether these terms have few enough effects, and so many parameters that it pays."""
    first, *others = (term.levels * term.width for term in terms)
    is_small = sum(others) <= _MOST_REST and first * sum(others) <= _MOST_CELLS
    return is_small and any(term.width > 1 for term in terms)


class DenseGram:
    """The blocks of G, from its sparse form, in which the levels of each term vary fastest.

    `own` has a small matrix for each level of the first term, `border` has the shape (levels,
    width, rest), and `rest` is square.
    """

    def __init__(self, gram: Any, terms: Sequence[RandomTerm]) -> None:
        self.terms = terms
        levels, width = terms[0].levels, terms[0].width
        self._split = split = levels * width
        entries = gram[:split, :split].tocoo()
        self.own = np.zeros((levels, width, width))
        self.own[entries.row % levels, entries.row // levels, entries.col // levels] = entries.data
        self.border, self.rest = self.parts(gram[:, split:].toarray())

    def parts(self, values: Array) -> tuple[Array, Array]:
        """Split a matrix with a row for each effect into (levels, width, k) and (rest, k) parts."""
        first = values[: self._split].reshape(self.own.shape[1], len(self.own), -1)
        return np.ascontiguousarray(first.swapaxes(0, 1)), values[self._split :]


class DenseCrossing:
    """The decomposition of P, at the given `factors` of the terms' covariances."""

    def __init__(self, gram: DenseGram, factors: Sequence[Array]) -> None:
        self._gram = gram
        self._first = first = factors[0]
        others = zip(factors[1:], gram.terms[1:], strict=True)
        self._others = block_diag(*(np.kron(one, np.eye(term.levels)) for one, term in others))
        own = np.eye(len(first)) + first.T @ gram.own @ first
        self._own_inverse = np.linalg.inv(own)
        self._scaled_border = (_flat(gram.border) @ self._others).reshape(gram.border.shape)
        self._border = first.T @ self._scaled_border
        self._shares = self._own_inverse @ self._border
        self._scaled_rest = gram.rest @ self._others
        schur = np.eye(len(self._others)) + self._others.T @ self._scaled_rest
        self._schur = cho_factor(schur - _flat(self._border).T @ _flat(self._shares))
        of_rest = 2 * np.log(np.diagonal(self._schur[0])).sum()
        self.log_determinant = float(np.linalg.slogdet(own)[1].sum() + of_rest)

    def _solved(self, crossed: Array) -> tuple[list[Array], list[Array]]:
        """Return the two parts of ``Lambda' Z'C``, and those of u."""
        own, rest = self._gram.parts(crossed)
        own, rest = self._first.T @ own, self._others.T @ rest
        of_rest = cho_solve(self._schur, rest - _flat(self._shares).T @ _flat(own))
        of_own = self._own_inverse @ own - (_flat(self._shares) @ of_rest).reshape(own.shape)
        return [own, rest], [of_own, of_rest]

    def explained(self, crossed: Array) -> Array:
        """Return ``C'C - C' V^-1 C``, given ``Z'C``."""
        (own, rest), (of_own, of_rest) = self._solved(crossed)
        return np.asarray(_flat(own).T @ _flat(of_own) + rest.T @ of_rest)

    @cached_property
    def _determinant_slopes(self) -> tuple[Array, Array]:
        """``G Lambda P^-1``, summed over the first term's levels, and in full for the rest."""
        gram = self._gram
        rest = cho_solve(self._schur, np.eye(len(self._others)))
        border = -(_flat(self._shares) @ rest).reshape(self._shares.shape)
        own = self._own_inverse - border @ self._shares.swapaxes(1, 2)
        in_own = gram.own @ self._first @ own + self._scaled_border @ border.swapaxes(1, 2)
        in_rest = _flat(gram.border).T @ _flat(self._first @ border) + self._scaled_rest @ rest
        return in_own.sum(axis=0), in_rest

    def slopes(self, crossed: Array, weights: Array, of_determinant: float) -> list[Array]:
        """Return the gradient, in each term's factor, of the sum that `CrossProducts` describes."""
        gram = self._gram
        own, rest = gram.parts(crossed)
        of_own, of_rest = self._solved(crossed)[1]
        effects = self._first @ of_own
        own = own - gram.own @ effects - self._scaled_border @ of_rest
        rest = rest - _flat(gram.border).T @ _flat(effects) - self._scaled_rest @ of_rest
        in_own = -np.tensordot(own @ weights, of_own, ((0, 2), (0, 2)))
        in_rest = -rest @ weights @ of_rest.T
        if of_determinant:
            in_own += of_determinant * self._determinant_slopes[0]
            in_rest += of_determinant * self._determinant_slopes[1]
        found = [2 * in_own]
        others = gram.terms[1:]
        for term, at in zip(others, slices_of(t.levels * t.width for t in others), strict=True):
            by_level = in_rest[at, at].reshape(term.width, term.levels, term.width, term.levels)
            found.append(2 * np.einsum("albl->ab", by_level))
        return found


def _flat(by_level: Array) -> Array:
    return by_level.reshape(-1, by_level.shape[-1])
