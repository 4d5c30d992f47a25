"""Candidate terms: a set that is read in bulk, a single candidate, and the axis they vary along."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vcm.engine.model.basis import Basis
from vcm.engine.numerics.arrays import Array, Indices
from vcm.engine.numerics.chunks import ALL_ROWS, Chunk
from vcm.engine.screening.column_source import ColumnSource, Matrix, RepeatedRows


@dataclass(frozen=True, eq=False)
class CandidateSet:
    """A set of candidates whose coefficients vary along the same axis.

    If `columns` is a source, each of its columns is a candidate. If it is an (n, k) array, the set
    is a single term with k columns, such as a factor. Genetic markers may belong to one `block` of
    a kinship matrix, which is then left out while they are tested.
    """

    axis: int
    columns: ColumnSource | Array
    block: int = -1

    @property
    def count(self) -> int:
        return 1 if isinstance(self.columns, np.ndarray) else self.columns.width

    @property
    def source(self) -> ColumnSource:
        """The set's columns as a source, whether they are separate terms or make up one."""
        return Matrix(self.columns) if isinstance(self.columns, np.ndarray) else self.columns

    def on_rows(self, rows: Indices | slice) -> "CandidateSet":
        if isinstance(rows, slice):
            return self
        columns = self.columns
        return replace(
            self,
            columns=columns[rows]
            if isinstance(columns, np.ndarray)
            else RepeatedRows(columns, rows),
        )


@dataclass(frozen=True, eq=False)
class SampledAxis:
    """An axis's basis, evaluated at the sample's values of the exposure.

    `functions` holds the (n, L) ordered functions, and `ordering` their coefficients in the basis.
    `bumps` holds (n, L) local functions that are non-negative and sum to one, such as B-splines.
    `has_intercept` is true if the base model has an intercept curve along this axis. If the axis
    refines a `coarser` one, its first functions are those of the coarser axis.
    """

    basis: Basis
    exposure: Array
    ordering: Array
    has_intercept: bool
    coarser: "SampledAxis | None" = None

    @cached_property
    def shapes(self) -> tuple[int, ...]:
        return (
            self.basis.shapes if self.coarser is None else (*self.coarser.shapes, self.basis.size)
        )

    @property
    def coarsest(self) -> "SampledAxis":
        return self if self.coarser is None else self.coarser.coarsest

    def refined(self, weights: Array, most: int) -> "SampledAxis | None":
        """Return the axis with a basis that is twice as fine.

        Returns None if the exposure's values do not determine such a basis, or if it would have
        more than `most` functions.
        """
        if (basis := self.basis.refined(self.exposure)) is None or basis.size > most:
            return None
        ordering = basis.ordering(self.exposure, weights, (self.basis, self.ordering))
        return SampledAxis(basis, self.exposure, ordering, self.has_intercept, self)

    @cached_property
    def bumps(self) -> Array:
        return self.basis.bumps(self.exposure)

    @cached_property
    def functions(self) -> Array:
        return self.basis.combined(self.exposure, self.ordering)

    @cached_property
    def line_slope(self) -> float | None:
        """The slope of the second function in the exposure; None unless it is the only line."""
        if self.basis.breaks or self.basis.lines is None or self.basis.lines.shape[1] != 1:
            return None
        ends = [self.exposure.argmin(), self.exposure.argmax()]
        return float(np.diff(self.functions[ends, 1])[0] / np.ptp(self.exposure))

    def straightened(self) -> "SampledAxis":
        """Rotate the functions so that the second is linear in the exposure, not in its ranks."""
        if not self.basis.by_rank or self.basis.lines is None or self.basis.breaks:
            return self
        line = np.linalg.solve(self.ordering, self.basis.lines)[1:]
        rotation = np.linalg.qr(line, mode="complete")[0]
        ordering = np.column_stack([self.ordering[:, 0], self.ordering[:, 1:] @ rotation])
        return replace(self, ordering=ordering)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A single candidate: its standardised (n, k) columns, their scale factors, and its axis."""

    columns: Array
    multipliers: Array
    axis: SampledAxis

    @property
    def width(self) -> int:
        return self.columns.shape[1] * self.axis.basis.size

    def leading(self, shape: int) -> Array:
        """Return the leading columns of `design`, which give a curve of this shape."""
        return self.design()[:, : shape * self.columns.shape[1]]

    def design(self, chunk: Chunk = ALL_ROWS) -> Array:
        """Return the products of the candidate's columns with the axis's functions.

        They are ordered by function, so that the design of each shape is a leading block of
        columns.
        """
        products = self.axis.functions[chunk.rows, :, None] * self.columns[chunk.rows, None, :]
        return products.reshape(len(products), self.width)

    def evaluate(self, coefficients: Array) -> Array:
        """Compute ``design() @ coefficients``, without building the design."""
        curves = self.axis.functions @ coefficients.reshape(self.axis.basis.size, -1)
        return np.einsum("ij,ij->i", curves, self.columns)
