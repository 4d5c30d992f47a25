"""The covariance that the model implies: ``M = variance * I``.

A test of q effects e uses ``F = |e|^2 / (q variance)``, or the likelihood ratio.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from vcm.engine.fitting.least_squares import LeastSquares
from vcm.engine.fitting.solution import Solution
from vcm.engine.inference.calibration import smallest_of_nested
from vcm.engine.inference.covariances.base import Covariance, TestedEffects
from vcm.engine.inference.covariances.satterthwaite import Satterthwaite
from vcm.engine.inference.f_tests import Test, f_tail
from vcm.engine.inference.hypotheses import Hypothesis
from vcm.engine.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class ModelBased(Covariance):
    """The covariance that assumes the model is right, ``cov_type="nonrobust"``.

    `inflation` is the covariance of the effects divided by the error variance, or None for the
    identity. `parameter_df` caps the degrees of freedom; see `Family.parameter_df`.
    """

    satterthwaite: Satterthwaite | None = None
    inflation: Array | None = None
    parameter_df: float = np.inf

    name = "nonrobust"

    def fitted_to(self, solution: Solution) -> "ModelBased":
        return ModelBased(0, Satterthwaite.of(solution), *_family_corrections(solution))

    def meat(self, solution: Solution, variance: float) -> Array:
        return variance * (
            np.eye(solution.unpenalised.rank) if self.inflation is None else self.inflation
        )

    def df(self, solution: Solution, df: float) -> float:
        return min(df, self.parameter_df)

    def block_df(self, solution: Solution, df: float) -> Array:
        """Return the degrees of freedom of each block's mean over the sample.

        The mean is the part of a curve whose variance is least certain when subjects are few.
        """
        found = super().block_df(solution, df)
        coordinates = solution.unpenalised.coordinates
        for index, columns in enumerate(coordinates.slices if self.satterthwaite else ()):
            direction = coordinates.to_units[columns.start] @ solution.smoother.influence
            if self.satterthwaite and direction.any():
                found[index] = self.satterthwaite.df(direction[:, None] / np.linalg.norm(direction))
        return found.clip(max=self.parameter_df)

    def tests(self, solution: Solution, hypotheses: Sequence[Hypothesis]) -> list[Test]:
        return [self._test(solution, hypothesis) for hypothesis in hypotheses]

    def _test(self, solution: Solution, hypothesis: Hypothesis) -> Test:
        """Test by the deviance, as R's ``drop1`` does, if the fit maximises a likelihood.

        Any other fit gets an F test of its effects.
        """
        fit = solution.unpenalised
        lost = solution.deviance_lost(hypothesis.directions) if self.inflation is None else None
        if lost is None:
            discount = solution.regression.structure.test_discount(
                fit.working.sample.size, fit.df_resid
            )
            return self._f_test(replace(fit, effects=fit.effects * discount), hypothesis)
        size = hypothesis.sizes[-1]
        statistic = lost / size / solution.dispersion
        df = solution.df_resid if solution.family.dispersion is None else np.inf
        return Test(statistic, f_tail(statistic, size, df))

    def working_tests(self, fit: LeastSquares, hypotheses: Sequence[Hypothesis]) -> list[Test]:
        return [self._f_test(fit, hypothesis) for hypothesis in hypotheses]

    def _f_test(self, fit: LeastSquares, hypothesis: Hypothesis) -> Test:
        sizes = np.array(hypothesis.sizes)
        directions = hypothesis.directions
        effects = fit.effects @ directions
        if self.inflation is not None:
            root = np.linalg.cholesky(directions.T @ self.inflation @ directions)
            effects = np.linalg.solve(root, effects)
        variance = fit.working.variance or fit.rss / fit.df_resid
        statistics = np.cumsum(effects**2)[sizes - 1] / sizes / variance
        dfs = [fit.df_resid if fit.working.variance is None else np.inf] * len(sizes)
        if self.satterthwaite is not None:
            dfs = [self.satterthwaite.df(directions[:, :size]) for size in sizes]
        denominators = np.minimum(dfs, self.parameter_df)
        if self.satterthwaite is not None and self.satterthwaite.are_free:  # as Hotelling's test
            left = (denominators - sizes + 1).clip(min=denominators / 2)
            statistics = statistics * left / denominators
            denominators = left
        smallest = min(map(f_tail, statistics, sizes, denominators))
        return Test(float(statistics[-1]), smallest_of_nested(smallest, hypothesis.sizes))

    def tested_effects(
        self, solution: Solution, hypotheses: Sequence[Hypothesis]
    ) -> list[TestedEffects]:
        fit = solution.unpenalised
        structure = solution.regression.structure
        effects = fit.effects * structure.test_discount(fit.working.sample.size, fit.df_resid)
        meat = self.meat(solution, fit.working.variance or fit.rss / fit.df_resid)
        found = []
        for directions in (one.directions for one in hypotheses):
            df = np.inf if self.satterthwaite is None else self.satterthwaite.df(directions)
            own = directions.T @ meat @ directions
            found.append(TestedEffects(effects @ directions, own, df=min(df, self.parameter_df)))
        return found

    def for_comparing(
        self, larger: LeastSquares, last: LeastSquares
    ) -> tuple[Covariance, LeastSquares]:
        """Compare within the last model, which gives the error variance, as in R's ``anova``."""
        return self, last


def _family_corrections(solution: Solution) -> tuple[Array | None, float]:
    """Return the `inflation` and the `parameter_df` that the solution's family needs.

    An unpenalised negative binomial fit gets no correction, so that it agrees with R.
    """
    family = solution.family
    inflation = solution.effect_inflation()
    if not family.estimated:
        return inflation, np.inf
    rank = solution.unpenalised.rank
    df = family.parameter_df(solution.regression, solution.means, float(solution.edf.sum()))
    if solution.smoother.shrinkage is not None:
        return inflation, df
    factor = family.overfitting(solution.regression, solution.means, rank)
    if factor is None or solution.variances is not None:
        return inflation, np.inf if factor is None else df
    return factor * np.eye(rank), df
