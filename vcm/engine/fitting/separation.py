"""Detect separation, in which coefficients diverge to infinity, and stop it with a weak prior.

Separation occurs when some terms predict a binary response without error, or when a group has no
events. The prior acts only on the rows whose linear predictors diverge, and has about the weight of
half an event.
"""

from dataclasses import dataclass, replace

import numpy as np

from vcm.engine.families.derived import weight_of_one_event
from vcm.engine.families.family import Family
from vcm.engine.families.likelihood import Expansion
from vcm.engine.fitting.likelihood_problem import LikelihoodProblem
from vcm.engine.numerics.arrays import Array
from vcm.engine.numerics.linalg import span, squared_lengths

# These values are our own. Judge a change to one by tests/benchmarks/families.py.

# The prior's standard deviation on the scale of the link.
PRIOR_SD = 2.5
# Standard errors of the linear predictor. A direction above the first shows that the fit diverges.
# Every direction above the second is then taken to diverge with it.
_DIVERGING_ERROR = 1e3
_ACCOMPANYING_ERROR = 1e2
# A roughness penalty keeps a separated curve finite, but with standard errors above the first
# value. A few rows with extreme covariates have such errors too, so a direction counts as separated
# only if it moves more rows than the second value.
_LARGE_ERROR = 10.0
_MANY_ROWS = 10.0
# A negligible change in the deviance, and the steps allowed to a fit that seems to diverge.
_FLAT = 1e-5
_PATIENCE = 15
# A fit that has not converged, and whose linear predictors differ by this much, is diverging.
_OUT_OF_RANGE = 50.0
_NAMED_SHARE = 0.3


@dataclass(frozen=True, eq=False)
class Separation:
    """The directions in which a fit diverges, and the blocks that contribute most to them.

    The `directions` are orthonormal columns, in the coordinates of a `LikelihoodProblem`'s points.
    """

    directions: Array
    blocks: frozenset[int]

    def joined(self, other: "Separation | None") -> "Separation":
        if other is None:
            return self
        return Separation(
            span(np.hstack([self.directions, other.directions]), 0.1), self.blocks | other.blocks
        )

    def with_prior(self, problem: LikelihoodProblem, family: Family) -> LikelihoodProblem:
        """Return the problem with a weak prior on the rows that these directions move."""
        roots = problem.identified.working.roots
        leverage = squared_lengths(problem.columns, self.directions) * roots**2
        precision = leverage / leverage.sum() * self.directions.shape[1] / PRIOR_SD**2
        return replace(
            problem, prior_precisions=precision * weight_of_one_event(family, problem.regression)
        )


class SeparationWatch:
    """Checks each step of a fit for directions with a huge standard error."""

    def __init__(self, problem: LikelihoodProblem, family: Family) -> None:
        self._problem = problem
        self._unit = weight_of_one_event(family, problem.regression)
        self._steps_away = 0

    def during(
        self, family: Family, point: Array, here: Expansion, root: Array
    ) -> Separation | None:
        """Return the separation that is evident at this step of a fit, if any.

        The covariance of the `point` is ``root @ root.T``.
        """
        directions, errors, _ = self._uncertain_directions(root, _DIVERGING_ERROR)
        if errors.max(initial=0) < _DIVERGING_ERROR:
            return None
        self._steps_away += 1
        weak = directions[:, errors > _ACCOMPANYING_ERROR]
        # One extreme covariate also gives such an error, but then a move changes the deviance.
        is_flat = abs(self._deviance_rise(family, point, here, weak)) < _FLAT
        return (
            self._separation_along(weak, point, here)
            if is_flat or self._steps_away > _PATIENCE
            else None
        )

    def at_the_end(
        self,
        family: Family,
        point: Array,
        here: Expansion,
        root: Array,
        has_converged: bool,
        smoothed: bool,
    ) -> Separation | None:
        """Return any separation that a penalty has kept finite, or that prevented convergence."""
        directions, errors, rows = self._uncertain_directions(root, _LARGE_ERROR)
        if has_converged:
            weak = directions[:, (errors > _LARGE_ERROR) & (rows > _MANY_ROWS)]
            is_held_back = (
                smoothed and weak.size and self._deviance_rise(family, point, here, weak) < _FLAT
            )
            return self._separation_along(weak, point, here) if is_held_back else None
        away = point - self._problem.starts[0]
        if np.ptp(self._problem.columns @ away) < _OUT_OF_RANGE:
            return None
        weak = directions[:, errors > _LARGE_ERROR]
        return self._separation_along(
            weak if weak.size else away[:, None] / np.linalg.norm(away), point, here
        )

    def _uncertain_directions(self, root: Array, least: float) -> tuple[Array, Array, Array]:
        """Find the combinations of coefficients that leave the linear predictor uncertain.

        They are those for which its standard error may exceed `least` in some rows. Return the
        combinations, the typical standard error in the rows that each affects, and the effective
        number of such rows.
        """
        problem = self._problem
        root = root * np.sqrt(self._unit)
        if np.linalg.norm(root) < least * problem.identified.working.roots.min():
            return root[:, :0], np.zeros(0), np.zeros(0)
        directions, spreads, _ = np.linalg.svd(root, full_matrices=False)
        # No predictor has a larger error than the row with the most leverage could give it.
        may_matter = spreads * problem.longest_row > min(least, _ACCOMPANYING_ERROR)
        if not may_matter.any():
            return root[:, :0], np.zeros(0), np.zeros(0)
        directions = directions[:, may_matter]
        spreads = spreads[may_matter]
        squares = (problem.columns @ directions) ** 2
        totals = squares.sum(axis=0)
        fourths = np.einsum("ij,ij->j", squares, squares)
        return directions, spreads * np.sqrt(fourths / totals), totals**2 / fourths

    def _move(self, weak: Array, point: Array) -> Array:
        """Project the change from the first starting point to `point` on the `weak` directions."""
        return weak @ ((point - self._problem.starts[0]) @ weak)

    def _deviance_rise(self, family: Family, point: Array, here: Expansion, weak: Array) -> float:
        """Return the rise in deviance on moving as far again along the `weak` directions."""
        further = self._problem.likelihood.at(point + self._move(weak, point), family)
        return (further.deviance - here.deviance) / self._unit

    def _separation_along(self, weak: Array, point: Array, here: Expansion) -> Separation:
        """Describe separation along the `weak` directions, with the blocks that are responsible.

        These are the blocks that move the predictors most. An intercept is listed only if it moves
        them more than any other block does.
        """
        identified = self._problem.identified
        columns = self._problem.columns
        coordinates = identified.coordinates
        coefficients = identified.orthonormaliser @ self._move(weak, point)
        ranges = np.array(
            [
                np.ptp(columns @ (identified.design[:, at] @ coefficients[at]))
                for at in coordinates.slices
            ]
        )
        # Once every row is predicted, every coefficient grows with the one that predicts them.
        ceiling = np.inf if here.deviance < self._unit else _LARGE_ERROR
        leading = np.flatnonzero(ranges >= min(_NAMED_SHARE * ranges.max(), ceiling)).tolist()
        named = [at for at in leading if coordinates.blocks[at].covariate is not None]
        return Separation(weak, frozenset([*named, int(ranges.argmax())]))
