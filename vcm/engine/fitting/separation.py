"""Find coefficients that run to infinity, and hold them with a weak prior.

So it is when some terms predict a binary response without error, or when a group has no events.
The prior acts only on the rows whose predictors run away, and weighs about as much as half an
event.
"""

from dataclasses import dataclass, replace

import numpy as np

from vcm.engine.families.family import Family
from vcm.engine.families.likelihood import Expansion, one_event
from vcm.engine.fitting.likelihood_problem import LikelihoodProblem
from vcm.engine.numerics.arrays import Array
from vcm.engine.numerics.linalg import span

# The prior's standard deviation on the scale of the link.
PRIOR_SPREAD = 2.5
# Standard errors of the predictor: one that shows a fit running away, and those that run with it.
_RUNAWAY, _SWEPT_ALONG = 1e3, 1e2
# A roughness penalty stops a curve that separates, but far out. It is told from a few rows with
# extreme covariates, which also have such errors, by how many rows it moves.
_FAR_OUT, _MANY_ROWS = 10.0, 10.0
_NAMED_SHARE = 0.3


@dataclass(frozen=True, eq=False)
class Separation:
    """Orthonormal `directions` among points, and the blocks that carry them."""

    directions: Array
    blocks: frozenset[int]

    def joined(self, other: "Separation | None") -> "Separation":
        if other is None:
            return self
        return Separation(
            span(np.hstack([self.directions, other.directions]), 0.1), self.blocks | other.blocks
        )

    def steadied(self, problem: LikelihoodProblem) -> LikelihoodProblem:
        leverage = (
            np.sum((problem.columns @ self.directions) ** 2, axis=1)
            * problem.structure.working.roots**2
        )
        precision = leverage / leverage.sum() * self.directions.shape[1] / PRIOR_SPREAD**2
        return replace(problem, steadying=precision * one_event(problem.regression))


def find_separation(
    problem: LikelihoodProblem,
    family: Family,
    point: Array,
    here: Expansion,
    root: Array,
    is_last: bool = False,
    is_smoothed: bool = False,
) -> Separation | None:
    """Directions with a huge standard error, along which going as far again costs nothing.

    ``root @ root.T`` is the covariance of the point. `is_last` says that no step will follow.
    """
    least = _FAR_OUT if is_last and is_smoothed else _RUNAWAY
    root = root * np.sqrt(one_event(problem.regression))
    smallest_weight = float(problem.structure.working.roots.min())
    if not family.can_separate or np.linalg.norm(root) < least * smallest_weight:
        return None
    directions, spreads, _ = np.linalg.svd(root, full_matrices=False)
    squares = (problem.columns @ directions) ** 2
    totals, fourths = squares.sum(axis=0), np.einsum("ij,ij->j", squares, squares)
    errors = spreads * np.sqrt(fourths / totals)
    if errors.max() > _RUNAWAY:
        weak = directions[:, errors > _SWEPT_ALONG]
    else:
        weak = directions[:, (errors > least) & (totals**2 / fourths > _MANY_ROWS)]
    move = weak @ ((point - problem.starts[0]) @ weak)
    if weak.size == 0 or problem.likelihood.at(
        point + move, family
    ).deviance > here.deviance + 1e-4 * one_event(problem.regression):
        return None
    return Separation(weak, _carriers(problem, move))


def _carriers(problem: LikelihoodProblem, move: Array) -> frozenset[int]:
    """The blocks that move some row's predictor the most; an intercept only if no other does."""
    structure = problem.structure
    coordinates, coefficients = structure.coordinates, structure.orthonormaliser @ move
    reaches = np.array(
        [
            np.ptp(problem.columns @ (structure.design[:, at] @ coefficients[at]))
            for at in coordinates.slices
        ]
    )
    leading = np.flatnonzero(reaches >= _NAMED_SHARE * reaches.max()).tolist()
    return frozenset(
        [at for at in leading if coordinates.blocks[at].covariate is not None] or leading
    )
