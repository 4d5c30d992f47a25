"""The information criteria that choose among models."""

from dataclasses import dataclass

import numpy as np

from vcm.engine.families.family import Family
from vcm.engine.numerics.arrays import Array, Indices
from vcm.engine.selection.pool import Pool, Shapes
from vcm.engine.selection.previews import simplifications


@dataclass(frozen=True, eq=False)
class ScoredModel:
    """A set of candidates with their shapes, its degrees of freedom, and its criterion."""

    shapes: Shapes
    df: int
    value: float


@dataclass(frozen=True)
class Criterion:
    """``lack of fit + df log n + terms * search_price``; the first is ``n log(RSS / n)`` if normal.

    With clusters, the deviance is of decorrelated rows, and `log_determinant` completes the
    likelihood.
    """

    family: Family
    rows: int
    search_price: float
    log_determinant: float = 0.0

    def value(self, deviance: Array | float, df: Array | Indices | int, terms: int) -> Array:
        fit = self.family.lack_of_fit(deviance, self.rows) + self.log_determinant
        return np.asarray(fit + df * np.log(self.rows) + terms * self.search_price)

    def refitted(self, pool: Pool, shapes: Shapes) -> ScoredModel:
        """A model scored by its unpenalised fit."""
        refit = pool.refit(shapes)
        return ScoredModel(
            shapes, refit.df, float(self.value(refit.deviance, refit.df, len(shapes)))
        )

    def shaped(self, pool: Pool, numbers: list[int]) -> ScoredModel:
        """These candidates, each at the shape it needs while the others keep their splines."""
        shapes = {}
        for number, deviances in zip(numbers, simplifications(pool, numbers), strict=True):
            options = np.array(pool.candidates[number].axis.basis.shapes)
            sizes = options * pool.size(number, 1)
            shapes[number] = int(options[np.argmin(self.value(deviances[sizes], sizes, 0))])
        return self.refitted(pool, shapes)
