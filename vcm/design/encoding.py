"""Turn terms into covariate columns, through products of numbers and contrasts."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from vcm.design.variables import Fitted
from vcm.engine.numerics.arrays import Array, Indices
from vcm.errors import VCMError
from vcm.formula import formulaic_bridge
from vcm.formula.terms import Factor, Term


@dataclass(frozen=True, eq=False)
class Part:
    """One factor of a product: its key, its contrasts if categorical, and its columns' names."""

    key: str
    contrasts: Array | None
    names: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Encoding:
    """A term's columns: those of each product in turn, the first factor varying fastest."""

    products: tuple[tuple[Part, ...], ...]

    @property
    def width(self) -> int:
        return sum(math.prod(len(part.names) for part in parts) for parts in self.products)

    @property
    def names(self) -> list[str]:
        return [
            ":".join(reversed(names))
            for parts in self.products
            for names in product(*(part.names for part in reversed(parts)))
        ]

    @property
    def identities(self) -> list[object]:
        """For each column, a key that equals another's only if the columns are the same."""
        return [
            frozenset(zip([(p.key, len(p.names)) for p in parts[::-1]], columns, strict=True))
            for parts in self.products
            for columns in product(*(range(len(part.names)) for part in reversed(parts)))
        ]

    @property
    def spans_intercept(self) -> bool:
        """Whether the columns include a full set of dummies."""
        return any(
            all(
                part.contrasts is not None
                and len(part.contrasts) == np.linalg.matrix_rank(part.contrasts)
                for part in parts
            )
            for parts in self.products
        )

    def columns(self, values: Mapping[str, Array | Indices], rows: int) -> Array:
        pieces = [np.zeros((rows, 0))]
        for parts in self.products:
            piece = np.ones((rows, 1))
            for part in parts:
                own = values[part.key]
                own = own if part.contrasts is None else part.contrasts[own.astype(np.intp)]
                with np.errstate(over="ignore"):
                    piece = (own[:, :, None] * piece[:, None, :]).reshape(rows, -1)
            pieces.append(piece)
        columns = np.hstack(pieces)
        if not np.isfinite(columns).all():
            raise VCMError(f"The product {self.names[0]} overflows. Rescale its columns.")
        return columns


def encode(
    terms: Sequence[Term], fitted: Mapping[Factor, Fitted], intercept: bool
) -> list[Encoding]:
    """Code terms that stand together, so that none repeats the intercept or an earlier term."""
    factors = list(dict.fromkeys(factor for term in terms for factor in term))
    number = {factor: index for index, factor in enumerate(factors)}
    categorical = frozenset(number[f] for f in factors if fitted[f].variable.levels is not None)
    numbered = tuple(tuple(number[factor] for factor in term) for term in terms)
    structure = formulaic_bridge.full_rank_products(numbered, categorical, intercept)

    def parts(term: Term, product: formulaic_bridge.Product) -> tuple[Part, ...]:
        reduced = {factors[index]: flag for index, flag in product}
        alone = len(term) == 1
        return tuple(_part(f, fitted[f], reduced[f], alone) for f in term if f in reduced)

    return [
        Encoding(tuple(parts(term, product) for product in products))
        for term, products in zip(terms, structure, strict=True)
    ]


def _part(factor: Factor, fitted: Fitted, reduced: bool, alone: bool) -> Part:
    variable, stem = fitted.variable, factor.label if alone else factor.source
    if variable.levels is None:
        suffixes = [f"[{k + 1}]" for k in range(variable.width)] if variable.width > 1 else [""]
        return Part(factor.key, None, tuple(stem + suffix for suffix in suffixes))
    if reduced and len(variable.levels) == 1:  # a zero column, reported as aliased
        return Part(factor.key, np.zeros((1, 1)), (stem,))
    try:
        contrasts, suffixes = formulaic_bridge.coding(fitted.contrasts, variable.levels, reduced)
    except Exception as error:  # formulaic has no common base for bad contrasts
        raise VCMError(f"Cannot code the contrasts of {variable.label}: {error}") from error
    return Part(factor.key, contrasts, tuple(stem + suffix for suffix in suffixes))
