"""The structure of a regression with absorbed fixed effects."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from vcm.engine.families.binomial import QuasiBinomial, trials_in
from vcm.engine.families.family import Family
from vcm.engine.families.likelihood import Likelihood
from vcm.engine.fitting.solution import Solution
from vcm.engine.fitting.structure import Structure
from vcm.engine.model.regression import Regression
from vcm.engine.model.row_errors import Errors
from vcm.engine.numerics.arrays import Array, Indices
from vcm.engine.structures.absorbed.absorption import Absorption
from vcm.engine.structures.absorbed.fixed_effects import FixedEffects
from vcm.engine.structures.absorbed.profile_likelihood import ProfileLikelihood


@dataclass(frozen=True, eq=False, kw_only=True)
class Absorbed(Structure):
    """The `fixed_effects` are projected out of least squares, and profiled out of a likelihood."""

    fixed_effects: FixedEffects

    has_independent_rows = False

    @property
    def absorbed_groupings(self) -> tuple[Indices, ...]:
        return self.fixed_effects.groupings

    @property
    def absorbed_rank(self) -> int:
        return self.fixed_effects.rank

    def absorbed_rank_across(self, clusterings: Sequence[Indices]) -> int:
        return self.fixed_effects.rank_across(clusterings)

    def absorbs(self, column: Array) -> bool:
        return self.fixed_effects.absorbs(column)

    def absorbed_exposures(self, exposures: Array) -> set[int]:
        """Return the indices of the exposures that are constant within some grouping's levels.

        The fixed effects absorb any function of such an exposure.
        """
        return {at for at, one in enumerate(exposures.T) if self.fixed_effects.holds_constant(one)}

    def absorbed_part(self, effects: Array) -> Array:
        return np.asarray(self.fixed_effects.unweighted.design @ effects)

    def fits_a_level(self, spans_constant: Callable[[], bool]) -> bool:
        return True

    def errors(self, weights: Array) -> Errors:
        return Absorption(self.fixed_effects, np.sqrt(weights / weights.mean()))

    def likelihood(
        self, regression: Regression, family: Family, columns: Array, offset: Array
    ) -> Likelihood:
        start = self.first_guess(regression, family) + regression.inputs.offset
        return ProfileLikelihood(regression, columns, offset, start)

    def left_out_gain(self, finer: Solution, coarser: Solution) -> float:
        """Leave out whole clusters if there are any, and subtract one standard error of the gain.

        In a panel, a fine basis along a slowly changing exposure could follow each unit's own
        drift. With independent errors a gain g has a variance of about 4 g, and only the variance
        beyond that is held against it.
        """
        if finer.regression.sample.clusters is None:
            return super().left_out_gain(finer, coarser)
        expected_variance = 4 * max(finer.gain_on(coarser), 0.0)
        gains = (coarser.cluster_losses - finer.cluster_losses) / finer.overdispersion
        return float(gains.sum() - np.sqrt(max(len(gains) * gains.var() - expected_variance, 0.0)))

    def incidental_inflation(self, regression: Regression, family: Family) -> float:
        """Return the factor by which the incidental-parameter bias inflates the coefficients.

        It is about ``T / (T - 1)`` for a binomial response with T trials in each level, and is
        taken to be 1 for other families.
        """
        if not isinstance(family, QuasiBinomial):
            return 1.0
        total = trials_in(regression)
        return total / max(total - self.absorbed_rank, 1)
