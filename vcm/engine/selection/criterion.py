"""The information criteria that choose among models."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from vcm.engine.numerics.arrays import Array, slices_of
from vcm.engine.numerics.linalg import upper_factor
from vcm.engine.selection.pool import Pool, Shapes


@dataclass(frozen=True, eq=False)
class ScoredModel:
    """A set of candidates with their shapes, its degrees of freedom, and its criterion."""

    shapes: Shapes
    df: int
    value: float


@dataclass(frozen=True)
class Criterion:
    """``n log(RSS / n) + df log n + terms * search_price``.

    With clusters, RSS is of decorrelated rows, and `log_determinant` completes the likelihood.
    """

    rows: int
    search_price: float
    log_determinant: float = 0.0

    def value(self, rss: Array | float, df: Array | int, terms: int) -> Array:
        fit = self.rows * np.log(rss / self.rows) + self.log_determinant
        return np.asarray(fit + df * np.log(self.rows) + terms * self.search_price)

    def refitted(self, pool: Pool, shapes: Shapes) -> ScoredModel:
        """A model scored by its least-squares fit."""
        refit = pool.refit(shapes)
        df = refit.span.shape[1]
        return ScoredModel(shapes, df, float(self.value(refit.rss, df, len(shapes))))

    def shaped(self, pool: Pool, numbers: list[int]) -> ScoredModel:
        """These candidates, each at the shape it needs while the others keep their splines."""
        splines = pool.splines(numbers)
        if not numbers:
            return self.refitted(pool, splines)
        design = pool.design(splines)
        ridge = 1e-6 * np.sqrt(self.rows) * np.eye(design.shape[1])  # copes with aliased columns
        factor = upper_factor(np.vstack([design, ridge]))
        inverse_root = lapack.dtrtri(factor)[0]
        coefficients = inverse_root @ (pool.target @ design @ inverse_root)
        rss = max(np.sum((pool.target - design @ coefficients) ** 2), pool.problem.smallest_rss)
        shapes = {}
        places = slices_of(pool.candidates[number].width for number in numbers)
        for number, place in zip(numbers, places, strict=True):
            # Effects of the term's functions, each given the earlier ones and all other terms.
            root = upper_factor(inverse_root[place][::-1].T).T
            losses = np.cumsum(np.linalg.solve(root, coefficients[place][::-1]) ** 2)
            options = np.array(pool.candidates[number].axis.basis.shapes)
            sizes = options * pool.size(number, 1)
            lost = np.append(0, losses)[len(losses) - sizes]
            shapes[number] = int(options[np.argmin(self.value(rss + lost, sizes, 0))])
        return self.refitted(pool, shapes)
