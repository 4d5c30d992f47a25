"""The likelihood of some coefficients, with a random intercept integrated out by quadrature.

The intercept's standard deviation s (`sd` in the code) is profiled out for each value of the
coefficients b. So the information about b allows for the uncertainty of s, as it does in lme4's
``glmer``:

    I_bb - I_bs I_ss^-1 I_sb
"""

from collections import deque
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vcm.engine.families.family import Family
from vcm.engine.families.likelihood import Expansion, InterceptExpansion
from vcm.engine.model.regression import Regression
from vcm.engine.numerics.arrays import Array
from vcm.engine.numerics.descent import damped_newton
from vcm.engine.numerics.linalg import solve_singular
from vcm.engine.structures.mixed.adaptive_quadrature import InterceptPosterior

_MOST_STEPS = 50
_MOST_HALVINGS = 20
LARGEST_SD = 30.0
# An sd of zero is a stationary point, which a search could not leave.
LEAST_START = 0.05
# The search for the sd ends when the predicted relative fall in the deviance is below this.
_TOLERANCE = 1e-13
# It also ends when the next step is less than this share of the sd.
_CLOSE = 1e-3
# Fewer nodes cannot integrate the fourth powers in the information.
NODES_FOR_INFORMATION = 15
# This many nodes are enough to find starting values.
ROUGH_NODES = 5
_REMEMBERED = 2
# Far from the maximum, profiling out the sd may seem to remove all the information, or more. If it
# would remove at least this share, the sd is treated as known.
_MOST_INFORMATION_LOST = 0.98


@dataclass(frozen=True, eq=False)
class _Point:
    """The likelihood at some `coefficients` and some sd, with its derivatives in both."""

    coefficients: Array
    family: Family
    posterior: InterceptPosterior
    columns: Array
    nodes: int
    information_nodes: int

    @property
    def deviance(self) -> float:
        return self.posterior.deviance(self.nodes)

    @cached_property
    def joint(self) -> Array:
        """The information for the coefficients and, last, the sd."""
        return self.posterior.information(self.information_nodes, self.columns)

    @cached_property
    def gradients(self) -> tuple[Array, Array]:
        return self.posterior.gradients(self.nodes)

    @cached_property
    def sd_slopes(self) -> Array:
        """Minus the gradient of the best sd in the coefficients, or zeros if that is unreliable."""
        own, crossed, of_sd = self.joint[:-1, :-1], self.joint[:-1, -1], self.joint[-1, -1]
        is_lost = crossed @ solve_singular(own, crossed) >= _MOST_INFORMATION_LOST * of_sd
        return np.asarray(0 * crossed if is_lost else crossed / of_sd)

    @cached_property
    def step(self) -> tuple[float, float]:
        """A Newton step in the sd, at most ``max(sd, 1)`` long, and the gain that it promises."""
        curvature = float(self.joint[-1, -1])
        slope = float(self.gradients[1].sum())
        sd = self.posterior.sd
        step = slope / max(curvature, abs(slope) / max(sd, 1.0), 1e-300)
        step = min(step, LARGEST_SD - sd)
        return step, slope * step


class MarginalLikelihood:
    """A `Likelihood` with the random intercept integrated out, and its sd profiled out.

    Each search for the sd starts where the previous one predicts that it will end. The first starts
    from `first`, a variance and the random intercepts, if that is given.
    """

    def __init__(
        self,
        regression: Regression,
        columns: Array,
        nodes: int,
        first: tuple[float, Array] | None = None,
    ) -> None:
        self._regression = regression
        self._columns = columns
        self._nodes = nodes
        variance, effects = first or (1.0, np.zeros(regression.dependence.random_terms[0].levels))
        sd = max(float(np.sqrt(variance)), LEAST_START)
        self._first = sd, effects / sd
        self._information_nodes = max(nodes, NODES_FOR_INFORMATION)
        self._latest: deque[_Point] = deque(maxlen=_REMEMBERED)

    def rough(self) -> "MarginalLikelihood":
        """Return a quicker approximation on few nodes. The two share their starting values."""
        other = copy(self)
        other._nodes = other._information_nodes = ROUGH_NODES
        return other

    def at(self, coefficients: Array, family: Family) -> Expansion:
        point = self._near_best_sd(coefficients, family)
        if not point.deviance < np.inf:
            return Expansion.impossible()
        posterior = point.posterior
        scores = point.gradients[0]
        crossed = point.joint[:-1, -1]
        # The last Newton step in the sd is so short that a quadratic gives its result.
        step, gain = point.step if _is_close(point) else (0.0, 0.0)
        return InterceptExpansion(
            point.deviance - gain,
            scores @ self._columns - crossed * step,
            point.joint[:-1, :-1] - np.outer(crossed, point.sd_slopes),
            posterior.predictor,
            variance=(posterior.sd + step) ** 2,
            effects=posterior.sd * posterior.modes,
            conditional=self._regression.structure.deviance(
                self._regression, family, posterior.predictor
            ),
            scores=scores,
        )

    def scores(self, coefficients: Array, family: Family) -> Array:
        """Return each row's contribution to the gradient of the profile likelihood.

        Each subject's score for the sd is divided equally among the subject's rows.
        """
        point = self._near_best_sd(coefficients, family)
        in_rows, in_sd = point.gradients
        codes = self._regression.dependence.random_terms[0].codes
        shared = (in_sd / np.bincount(codes))[codes]
        return in_rows[:, None] * self._columns - np.outer(shared, point.sd_slopes)

    def _near_best_sd(self, coefficients: Array, family: Family) -> _Point:
        """Return the likelihood at an sd that maximises it, or very nearly does."""
        regression = self._regression
        fixed = regression.inputs.offset + self._columns @ coefficients

        def point_at(sd: float, modes: Array) -> _Point:
            posterior = InterceptPosterior(regression, family, fixed, sd, modes)
            nodes = self._nodes, self._information_nodes
            return _Point(coefficients.copy(), family, posterior, self._columns, *nodes)

        def propose(here: _Point) -> float | None:
            step, gain = here.step
            is_done = _is_close(here) or not gain > _TOLERANCE * (1 + here.deviance)
            return None if is_done else step

        def reach(here: _Point, step: float) -> _Point | None:
            there = point_at(abs(here.posterior.sd + step), here.posterior.modes)
            return there if there.deviance <= here.deviance * (1 + 1e-13) else None

        for known in self._latest:
            is_alike = (known.family, known.nodes) == (family, self._nodes)
            if is_alike and np.array_equal(known.coefficients, coefficients):
                return known
        with np.errstate(all="ignore"):
            best = point_at(*self._start_at(coefficients))
            if best.deviance < np.inf:
                best = damped_newton(best, propose, reach, _MOST_STEPS, _MOST_HALVINGS)[0]
                self._latest.append(best)
        return best

    def _start_at(self, coefficients: Array) -> tuple[float, Array]:
        """Return the sd and the modes from which to start a search at these coefficients."""
        if not self._latest:
            return self._first
        latest = self._latest[-1]
        sd = latest.posterior.sd
        change = latest.step[0] - latest.sd_slopes @ (coefficients - latest.coefficients)
        predicted = sd + float(np.clip(np.nan_to_num(change), -sd / 2, sd / 2))
        return float(np.clip(predicted, LEAST_START, LARGEST_SD)), latest.posterior.modes


def _is_close(point: _Point) -> bool:
    """Say whether the sd is within a tiny share of itself from the best one."""
    return bool(abs(point.step[0]) < _CLOSE * point.posterior.sd < _CLOSE * LARGEST_SD)
