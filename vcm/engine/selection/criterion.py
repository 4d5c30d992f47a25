"""The information criteria that choose among models."""

from dataclasses import dataclass, replace

import numpy as np

from vcm.engine.numerics.arrays import Array, Indices
from vcm.engine.screening.problem import Problem, Shapes
from vcm.engine.selection.pool import Pool
from vcm.engine.selection.previews import additions, simplifications

_SLACK = 8.0


@dataclass(frozen=True, eq=False)
class ScoredModel:
    """A set of candidates with their shapes, its degrees of freedom, and its criterion."""

    shapes: Shapes
    df: int
    value: float


@dataclass(frozen=True)
class Criterion:
    """``lack of fit + df log n + terms * search_price``, the first being ``n log(RSS / n)``.

    With clusters, the sum of squares is of decorrelated rows, and `log_determinant` completes the
    likelihood. `slack` is how far a preview may overstate a model's value.
    """

    rows: int
    search_price: float
    log_determinant: float = 0.0
    slack: float = 0.0

    def lack_of_fit(self, rss: Array | float) -> Array | float:
        return self.rows * np.log(rss / self.rows) + self.log_determinant

    def price(self, df: Array | Indices | int, terms: int) -> Array:
        return np.asarray(df * np.log(self.rows) + terms * self.search_price)

    def value(self, rss: Array | float, df: Array | Indices | int, terms: int) -> Array:
        return self.lack_of_fit(rss) + self.price(df, terms)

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
            options = np.array(pool.candidates[number].axis.shapes)
            sizes = options * pool.size(number, 1)
            shapes[number] = int(options[np.argmin(self.value(deviances[sizes], sizes, 0))])
        return self.refitted(pool, shapes)


@dataclass(frozen=True, kw_only=True)
class LikelihoodCriterion(Criterion):
    """The lack of fit is the deviance, discounted for any overdispersion of the present model.

    A pool's sums of squares give it to second order around that model: `anchor` plus `unit` times
    the sum. A refit gives it exactly, unless there are random effects.
    """

    dispersion: float
    anchor: float
    unit: float

    @classmethod
    def of(
        cls, problem: Problem, rss: float, df: int, search_price: float
    ) -> "LikelihoodCriterion":
        """Given the present model's sum of squares, and all its degrees of freedom."""
        regression, unit = problem.regression, problem.working.mean_weight
        return cls(
            problem.rows
            if regression.follow_up is None
            else max(int(regression.response.sum()), 3),
            search_price,
            slack=0.0 if problem.fit is None else _SLACK,
            dispersion=problem.overdispersion(rss, problem.sample.size - df),
            anchor=0.0 if problem.fit is None else problem.fit.misfit - rss * unit,
            unit=unit,
        )

    def _discounted(self, misfit: Array | float) -> Array | float:
        return misfit / self.dispersion + self.rows * np.log(self.dispersion)

    def lack_of_fit(self, rss: Array | float) -> Array | float:
        return self._discounted(self.anchor + self.unit * rss)

    def refitted(self, pool: Pool, shapes: Shapes) -> ScoredModel:
        model = super().refitted(pool, shapes)
        if pool.problem.fit is None:
            return model
        lack_of_fit = self._discounted(pool.problem.exact_fit(shapes).misfit)
        return replace(model, value=float(lack_of_fit + self.price(model.df, len(shapes))))


def extensions(
    pool: Pool, criterion: Criterion, others: Shapes, numbers: list[int], with_none: bool = False
) -> list[tuple[float, Shapes]]:
    """Previews of `others` with each of these candidates, at each of its shapes."""
    refit, options = pool.refit(others), []
    if with_none:
        options.append((float(criterion.value(refit.deviance, refit.df, len(others))), others))
    for alike, deviances, dfs in additions(pool, refit, numbers):
        values = criterion.value(deviances, dfs, len(others) + 1)
        options += [
            (row[pool.size(number, shape) - 1], {**others, number: shape})
            for number, row in zip(alike, values.tolist(), strict=True)
            for shape in pool.candidates[number].axis.shapes
        ]
    return options


def without(shapes: Shapes, number: int) -> Shapes:
    return {other: shape for other, shape in shapes.items() if other != number}
