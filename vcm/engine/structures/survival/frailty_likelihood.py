"""Cox's partial likelihood with a normal random intercept u, as in Ripatti and Palmgren (2000).

The random effects u are profiled out for each value of the coefficients b. With I the information,

    deviance(b) = min_u deviance(b, u) + |u|^2 / variance
    information = I_bb - I_bu (I_uu + 1 / variance)^-1 I_ub

I_uu is dense, since all subjects share the risk sets, but a product with it is one pass over them.
"""

import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from vcm.engine.families.family import Family
from vcm.engine.families.likelihood import Expansion, InterceptExpansion
from vcm.engine.model.regression import Regression
from vcm.engine.numerics.arrays import Array, Indices
from vcm.engine.numerics.descent import damped_newton
from vcm.engine.numerics.dummies import dummies
from vcm.engine.numerics.iterative import conjugate_gradients
from vcm.engine.structures.survival.follow_up import RiskSets
from vcm.engine.structures.survival.partial_likelihood import (
    Hazards,
    PartialLikelihood,
    TimedColumns,
)
from vcm.errors import VCMError

_MOST_STEPS = 100
_LONGEST_MOVE = 3.0
# The search for the effects ends when the predicted fall in the deviance is below this.
_TOLERANCE = 1e-13
# This is the relative tolerance of the conjugate gradients.
_SOLVED = 1e-5
# I_uu is formed, for an exact trace and determinant, if risks times subjects are at most this many.
_MOST_CELLS = 2_000_000

# The random effects, the hazards that they give, and the penalised deviance there.
_State = tuple[Array, list[Hazards], float]


class _Evaluation(NamedTuple):
    """The likelihood at some coefficients. `moves` is minus the best effects' gradient in those."""

    coefficients: Array
    hazards: list[Hazards]
    moves: Array
    expansion: Expansion


class FrailtyLikelihood(PartialLikelihood):
    """The penalised partial likelihood, for a given `variance` of the random intercept.

    The offset of `columns` includes the random effects that were most recently found. Each search
    for them starts from those, and the first search from `effects`.
    """

    def __init__(
        self,
        regression: Regression,
        columns: TimedColumns,
        basis: Array | None,
        variance: float,
        effects: Array | None = None,
    ) -> None:
        super().__init__(regression, columns, basis)
        (term,) = regression.dependence.random_terms
        self.variance = variance
        self._codes = term.codes
        self._membership = dummies([term.codes], [term.levels], np.ones(len(term.codes))).T.tocsr()
        self._effects = np.zeros(term.levels) if effects is None else effects
        self._latest: _Evaluation | None = None
        self._subjects: dict[RiskSets, tuple[Indices, Any]] = {}

    def with_variance(self, variance: float) -> "FrailtyLikelihood":
        other = copy.copy(self)
        other.variance = variance
        other._latest = None
        return other

    def at(self, coefficients: Array, family: Family) -> Expansion:
        return self._evaluated(coefficients).expansion

    def _evaluated(self, coefficients: Array) -> _Evaluation:
        """Evaluate the likelihood, unless its latest evaluation was at these coefficients."""
        if self._latest is not None and np.array_equal(self._latest.coefficients, coefficients):
            return self._latest
        hazards = self._optimise_effects(self.basis @ coefficients)
        found = self.expansion(hazards)
        moves = np.zeros(0)
        if found.deviance < np.inf:
            crossed = self._cross_information(hazards)
            moves, left = self._solve(hazards, crossed)
            found = InterceptExpansion(
                found.deviance + float(self._effects @ self._effects) / self.variance,
                found.gradient,
                # With its residual, the error of this product is the square of that of the
                # solution.
                found.information - crossed.T @ moves - moves.T @ left,
                found.predictor,
                variance=self.variance,
                effects=self._effects,
                conditional=found.deviance,
                scores=self._row_scores(hazards),
            )
        self._latest = _Evaluation(coefficients.copy(), hazards, moves, found)
        return self._latest

    def scores(self, coefficients: Array) -> Array:
        self._optimise_effects(self.basis @ coefficients)
        return super().scores(coefficients)

    def schoenfeld(self, coefficients: Array) -> tuple[Array, Array]:
        self._optimise_effects(coefficients)
        return super().schoenfeld(coefficients)

    def uncertainty(self, coefficients: Array, covariance: Array) -> tuple[float, float]:
        """Return the sum of the effects' posterior variances, and ``log det(1 + variance I_uu)``.

        The posterior variances include the uncertainty of the coefficients, given their
        `covariance`.
        """
        _, hazards, moves, _ = self._evaluated(coefficients)
        of_coefficients = float(np.sum(moves @ covariance * moves))
        if len(self._effects) * sum(one.risks.size for one in hazards) <= _MOST_CELLS:
            values = np.linalg.eigvalsh(self._times_precision(hazards, np.eye(len(self._effects))))
            own = np.sum(1 / values)
            determinant = np.log(self.variance * values).sum()
        else:  # as if each subject had the same share of every risk set
            expected = self._expected(hazards)
            diagonal = expected + 1 / self.variance
            left = np.sum(expected / diagonal) / self.variance
            own = np.sum(1 / diagonal) + np.sum((expected / diagonal) ** 2) / left
            determinant = np.log(self.variance * diagonal).sum() + np.log(left / expected.sum())
        return float(own) + of_coefficients, float(determinant)

    def _optimise_effects(self, coefficients: Array) -> list[Hazards]:
        """Maximise over the random effects by Newton's method, and return the hazards there."""

        def propose(state: _State) -> Array | None:
            effects, hazards, _ = state
            gradient = self._membership @ self._row_scores(hazards) - effects / self.variance
            step = self._solve(hazards, gradient[:, None])[0][:, 0]
            if not gradient @ step > _TOLERANCE:
                return None
            return np.asarray(step * min(1.0, _LONGEST_MOVE / np.abs(step).max()))

        def reach(state: _State, step: Array) -> _State | None:
            effects, _, deviance = state
            hazards, reached = self._set_effects(coefficients, effects + step)
            is_better = reached <= deviance + 1e-12 * abs(deviance)
            return (effects + step, hazards, reached) if is_better else None

        with np.errstate(all="ignore"):
            start = (self._effects, *self._set_effects(coefficients, self._effects))
            steps = _MOST_STEPS if np.isfinite(start[2]) else 0
            (effects, hazards, _), converged = damped_newton(start, propose, reach, steps)
            # The last effects that were tried may have been rejected.
            return hazards if converged else self._set_effects(coefficients, effects)[0]

    def _set_effects(self, coefficients: Array, effects: Array) -> tuple[list[Hazards], float]:
        """Set the random effects, and return the resulting hazards and penalised deviance."""
        self._effects = effects
        offset = self.regression.inputs.offset + effects[self._codes]
        self.columns = replace(self.columns, offset=offset)
        hazards = list(self.hazards(coefficients))
        deviance = -2 * sum(one.log_likelihood for one in hazards)
        return hazards, float(deviance + effects @ effects / self.variance)

    def _row_scores(self, hazards: list[Hazards]) -> Array:
        residuals = self.regression.response.copy()
        for one in hazards:
            residuals[one.segment.sets.rows] -= one.expected.sum(axis=1)
        return residuals * self.regression.sample.prior_weights

    def _expected(self, hazards: list[Hazards]) -> Array:
        """Return each subject's expected number of events."""
        events = self.regression.response * self.regression.sample.prior_weights
        return np.asarray(self._membership @ (events - self._row_scores(hazards))).clip(min=0)

    def _cross_information(self, hazards: list[Hazards]) -> Array:
        """Return I_ub, the information between the random effects and the coefficients."""
        parts = (self._subjects_in(one.segment.sets)[1] @ one.curvatures() for one in hazards)
        return np.asarray(sum(parts) @ self.basis)

    def _times_precision(self, hazards: list[Hazards], values: Array) -> Array:
        """Multiply by the frailties' information matrix, plus 1 / variance on its diagonal."""
        total = values / self.variance
        for one in hazards:
            codes, membership = self._subjects_in(one.segment.sets)
            total += membership @ one.curvatures_along(values.take(codes, axis=0))
        return total

    def _subjects_in(self, sets: RiskSets) -> tuple[Indices, Any]:
        """Return the subject of each row of some risk sets, and the matrix that sums by subject."""
        if sets not in self._subjects:
            self._subjects[sets] = self._codes[sets.rows], self._membership[:, sets.rows].tocsr()
        return self._subjects[sets]

    def _solve(self, hazards: list[Hazards], right: Array) -> tuple[Array, Array]:
        """Solve a system with the matrix ``I_uu + 1 / variance``; return its residuals as well."""
        scaling = 1 / (self._expected(hazards) + 1 / self.variance)
        enough = _SOLVED**2 * (scaling @ right**2)
        found, left, converged = conjugate_gradients(
            lambda vectors, _: self._times_precision(hazards, vectors),
            lambda vectors, _: scaling[:, None] * vectors,
            right,
            lambda _, sizes, at: ~(sizes > enough[at]),
        )
        if not converged:
            raise VCMError(
                "The equations for the frailties could not be solved. Leave the random intercept "
                'out, and pass groups= with cov_type="cluster".'
            )
        return found, left
