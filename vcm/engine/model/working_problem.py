"""The weighted least-squares problem that approximates a likelihood near one fit.

Let s be the score and W the expected information for each row's linear predictor eta. A step of
Fisher scoring is the regression

    z = eta - offset + s / W  on  X,  with weights W
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from vcm.engine.model.coordinates import Coordinates
from vcm.engine.model.piecewise import PiecewiseColumns
from vcm.engine.model.regression import Inputs, Regression
from vcm.engine.model.row_errors import INDEPENDENT, Errors, RowReader
from vcm.engine.model.sample import Sample
from vcm.engine.numerics.arrays import Array
from vcm.engine.numerics.chunks import Chunk
from vcm.engine.numerics.linalg import (
    WIDE,
    WIDE_CONDITION,
    compressed,
    gram_root,
    triangular_factor,
)
from vcm.engine.numerics.threads import map_chunks


@dataclass(frozen=True, eq=False)
class WorkingProblem:
    """A regression's inputs with a working response and working weights.

    The sample's prior weights belong to the user and never change. The working `weights` are
    those times the family's information, and change with the fit unless the family is Gaussian.
    `target` is the working response less the offset. `errors` says how the rows covary.
    `dispersion` is the family's, if that is known.
    """

    regression: Regression
    target: Array
    weights: Array
    errors: Errors = INDEPENDENT
    dispersion: float | None = None
    _whitened: dict[Coordinates, tuple[RowReader, Array | None]] = field(
        default_factory=dict, init=False
    )

    @classmethod
    def of(
        cls, regression: Regression, target: Array, weights: Array, dispersion: float | None = None
    ) -> "WorkingProblem":
        """Build the problem with independent errors, and with any fixed effects projected out."""
        return cls(regression, target, weights, regression.structure.errors(weights), dispersion)

    @property
    def sample(self) -> Sample:
        return self.regression.sample

    @cached_property
    def mean_weight(self) -> float:
        """The mean working weight. It converts a sum of squares from `roots` to `weights`."""
        return float(self.weights.mean())

    @property
    def variance(self) -> float | None:
        """The error variance of a whitened row, or None if the dispersion is unknown."""
        return None if self.dispersion is None else self.dispersion / self.mean_weight

    @cached_property
    def roots(self) -> Array:
        """Square roots of the weights scaled to a mean of one, as the rank tolerances assume."""
        if self.is_unweighted:
            return self.weights
        return np.sqrt(self.weights / self.mean_weight)

    @cached_property
    def is_unweighted(self) -> bool:
        return bool((self.weights == 1).all())

    def whiten(self, values: Array) -> Array:
        """Transform a vector or a matrix so that its rows are independent, with equal variance."""
        return self.errors.whiten((values.T * self.roots).T)

    @cached_property
    def whitened_target(self) -> Array:
        return self.whiten(self.target)

    def whitened(self, read: RowReader) -> RowReader:
        """Return a reader that applies `whiten` to a matrix that is read one chunk at a time."""
        roots = self.roots
        return self.errors.whitened(lambda chunk: read(chunk) * roots[chunk.rows, None])

    def thinned(self, most_rows: int) -> tuple[Inputs, Array, Array, Errors]:
        """Return the inputs, target, roots and errors of a subsample of about `most_rows` rows."""
        stride = -(-self.sample.size // most_rows)
        if stride == 1:
            return self.regression.inputs, self.target, self.roots, self.errors
        some, errors = self.errors.thinned(self.regression, stride)
        inputs = self.regression.inputs.take(some)
        return inputs, self.target[some.rows], self.roots[some.rows], errors

    def compressed(self, coordinates: Coordinates) -> Array:
        """Return a small matrix with the same cross-products as the whitened design and target."""
        if (root := self._compressed_by_pieces(coordinates)) is not None:
            return root
        if (products := self._design(coordinates)[1]) is not None:
            return gram_root(products)
        pieces = self._pieces(coordinates)
        if coordinates.width < WIDE:
            return triangular_factor(pieces)
        return compressed(self._cross_products(coordinates), pieces, WIDE_CONDITION)

    def _pieces(self, coordinates: Coordinates) -> Iterator[Array]:
        for _, design, target in self.chunks(coordinates):
            yield np.column_stack([design, target])

    def piecewise(self, coordinates: Coordinates) -> PiecewiseColumns | None:
        """Return `Coordinates.piecewise` for these rows, or None if whitening mixes the rows."""
        return None if self.errors.mixes_rows else coordinates.piecewise(self.regression.inputs)

    def _compressed_by_pieces(self, coordinates: Coordinates) -> Array | None:
        if (columns := self.piecewise(coordinates)) is None:
            return None
        # A target far from zero would lose precision, so its mean is subtracted here and added back
        # through the intercept.
        level = float(self.target.mean()) if coordinates.starts_with_ones else 0.0
        roots = None if self.is_unweighted else self.roots
        root = columns.triangular_factor(roots, self.whiten(self.target - level))
        if root is not None:
            root[:, -1] += level * root[:, 0]
        return root

    def _cross_products(self, coordinates: Coordinates) -> Array:
        read = self._design(coordinates)[0]
        target = self.whitened_target

        def products(chunk: Chunk) -> Array:
            design = read(chunk)
            crossed = target[chunk.rows] @ design
            return np.block([[design.T @ design, crossed[:, None]], [crossed, np.zeros(1)]])

        chunks = list(self.sample.chunks(coordinates.width))
        total = sum(map_chunks(products, chunks, coordinates.width), np.zeros((1, 1)))
        total[-1, -1] = target @ target
        return total

    def chunks(
        self, coordinates: Coordinates, change: Array | None = None
    ) -> Iterator[tuple[Chunk, Array, Array]]:
        """Yield each chunk of rows with its whitened design and target.

        If `change` is given, the design is multiplied by it on the right.
        """
        read = self._design(coordinates)[0]
        target = self.whitened_target

        def whitened(chunk: Chunk) -> tuple[Chunk, Array, Array]:
            design = read(chunk)
            return chunk, design if change is None else design @ change, target[chunk.rows]

        return map_chunks(whitened, list(self.sample.chunks(coordinates.width)), coordinates.width)

    def rows_of(self, coordinates: Coordinates, chunk: Chunk) -> tuple[Array, Array]:
        """Return the whitened design and target in any one chunk of rows."""
        return self._design(coordinates)[0](chunk), self.whitened_target[chunk.rows]

    def _design(self, coordinates: Coordinates) -> tuple[RowReader, Array | None]:
        """Return a function that gives a chunk of the whitened design's rows, and caches them.

        The second value is the design's cross-products, or None if they were not computed.
        """
        if coordinates not in self._whitened:
            inputs = self.regression.inputs
            roots = self.roots

            def read(chunk: Chunk) -> Array:
                design = coordinates.matrix(inputs.take(chunk))
                design *= roots[chunk.rows, None]
                return design

            self._whitened[coordinates] = self.errors.whitened_beside(read, self.whitened_target)
        return self._whitened[coordinates]
