"""Candidate terms: in sets that are read in bulk, and one by one with their curves."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vcm.engine.model.basis import Basis
from vcm.engine.numerics.arrays import Array, Indices
from vcm.engine.numerics.chunks import ALL_ROWS, Chunk
from vcm.engine.screening.column_source import ColumnSource, Matrix, RepeatedRows


@dataclass(frozen=True, eq=False)
class CandidateSet:
    """Terms along one axis: each column of a source, or one term given as an (n, k) matrix.

    Markers may lie in one `block` of a kinship, which is then left out while they are tested.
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
    """An axis over the sample: its local bumps (n, L), and the ordered functions (n, L).

    One that refines a `coarser` axis leads with that one's functions.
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
        """Twice as fine; None if the exposure cannot bear that, or it has too many functions."""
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
        """Of the second function, per unit of exposure; None unless there is just one line."""
        if self.basis.lines is None or self.basis.lines.shape[1] != 1:
            return None
        ends = [self.exposure.argmin(), self.exposure.argmax()]
        return float(np.diff(self.functions[ends, 1])[0] / np.ptp(self.exposure))

    def straightened(self) -> "SampledAxis":
        """With its functions turned so that the second is a line in the exposure, not its ranks."""
        if not self.basis.by_rank or self.basis.lines is None:
            return self
        line = np.linalg.solve(self.ordering, self.basis.lines)[1:]
        rotation = np.linalg.qr(line, mode="complete")[0]
        ordering = np.column_stack([self.ordering[:, 0], self.ordering[:, 1:] @ rotation])
        return replace(self, ordering=ordering)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A candidate's standardised columns (n, k), with the multipliers that made them so."""

    columns: Array
    multipliers: Array
    axis: SampledAxis

    @property
    def width(self) -> int:
        return self.columns.shape[1] * self.axis.basis.size

    def leading(self, shape: int) -> Array:
        """The columns of `design` that make a curve of this shape."""
        return self.design()[:, : shape * self.columns.shape[1]]

    def design(self, chunk: Chunk = ALL_ROWS) -> Array:
        """Columns times functions, function by function, so that each shape is a prefix."""
        products = self.axis.functions[chunk.rows, :, None] * self.columns[chunk.rows, None, :]
        return products.reshape(len(products), self.width)

    def evaluate(self, coefficients: Array) -> Array:
        """``design() @ coefficients``, without building the design."""
        curves = self.axis.functions @ coefficients.reshape(self.axis.basis.size, -1)
        return np.einsum("ij,ij->i", curves, self.columns)
