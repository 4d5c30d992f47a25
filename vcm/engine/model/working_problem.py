"""The weighted least-squares problem that stands in for a likelihood near one fit."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from vcm.engine.model.coordinates import Coordinates
from vcm.engine.model.dependence import Dependence, Variances
from vcm.engine.model.regression import Inputs, Regression
from vcm.engine.model.sample import Sample
from vcm.engine.model.whitening import Whitener
from vcm.engine.numerics.arrays import Array
from vcm.engine.numerics.chunks import Chunk


@dataclass(frozen=True, eq=False)
class WorkingProblem:
    """A regression's inputs with a working response and working weights.

    The sample's prior weights belong to the user and never change. The working `weights` are
    those times the family's information, and change with the fit unless the family is Gaussian.
    `target` is the working response less the offset. With a `whitener`, the rows are dependent.
    `dispersion` is the family's, if that is known.
    """

    regression: Regression
    target: Array
    weights: Array
    whitener: Whitener | None = None
    dispersion: float | None = None
    _whitened: dict[Coordinates, Array] = field(default_factory=dict, init=False)

    @property
    def sample(self) -> Sample:
        return self.regression.sample

    @cached_property
    def mean_weight(self) -> float:
        """Turns a sum of squares under `roots` into one under `weights`."""
        return float(self.weights.mean())

    @property
    def variance(self) -> float | None:
        """Of a weighed row, if it is known."""
        return None if self.dispersion is None else self.dispersion / self.mean_weight

    @cached_property
    def roots(self) -> Array:
        """Square roots of the weights scaled to a mean of one, as the rank tolerances assume."""
        return np.sqrt(self.weights / self.mean_weight)

    def weigh(self, values: Array) -> Array:
        """A vector or a matrix on all the rows, made into independent rows of one variance."""
        weighted = (values.T * self.roots).T
        return weighted if self.whitener is None else self.whitener(weighted)

    def thinned(self, most_rows: int) -> tuple[Inputs, Array, Callable[[Array], Array]]:
        """The inputs and the target of about so many rows, and what weighs values on them."""
        regression, stride = self.regression, -(-self.sample.size // most_rows)
        if stride == 1:
            return regression.inputs, self.target, self.weigh
        rows, dependence = np.arange(0, self.sample.size, stride), Dependence()
        if self.whitener is not None:
            rows, dependence = regression.dependence.thinned(stride)
        inputs, roots = regression.inputs.take(Chunk(rows)), self.roots[rows]
        variances = Variances() if self.whitener is None else self.whitener.variances
        whiten = Whitener(
            replace(regression, inputs=inputs, dependence=dependence), roots, variances
        )
        return inputs, self.target[rows], lambda values: whiten((values.T * roots).T)

    def chunks(self, coordinates: Coordinates) -> Iterator[tuple[Chunk, Array, Array]]:
        """The design and the target, weighed, a chunk at a time."""
        if self.whitener is not None and coordinates not in self._whitened:
            design = coordinates.matrix(self.regression.inputs)
            self._whitened[coordinates] = self.weigh(np.column_stack([design, self.target]))
        for chunk in self.sample.chunks(coordinates.width):
            if self.whitener is not None:
                rows = self._whitened[coordinates][chunk.rows]
                yield chunk, rows[:, :-1], rows[:, -1]
                continue
            design = coordinates.matrix(self.regression.inputs.take(chunk))
            design *= self.roots[chunk.rows, None]
            yield chunk, design, self.target[chunk.rows] * self.roots[chunk.rows]
