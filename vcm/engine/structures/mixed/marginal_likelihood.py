"""The likelihood of some coefficients, with a random intercept integrated out by quadrature.

The intercept's standard deviation s (`sd` in the code) is profiled out for each value of the
coefficients b. So the information about b allows for the uncertainty of s, as it does in lme4's
``glmer``:

    I_bb - I_bs I_ss^-1 I_sb
"""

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
# Fewer nodes cannot integrate the fourth powers in the information.
NODES_FOR_INFORMATION = 15
# Far from the maximum, profiling out the sd may seem to remove all the information, or more. If it
# would remove at least this share, the sd is treated as known.
_MOST_INFORMATION_LOST = 0.98


class MarginalLikelihood:
    """A `Likelihood` with the random intercept integrated out, and its sd profiled out.

    Each search for the sd starts from where the previous one ended.
    """

    def __init__(self, regression: Regression, columns: Array, nodes: int) -> None:
        self._regression = regression
        self._columns = columns
        self._nodes = nodes
        self._sd = 1.0
        self._modes = np.zeros(regression.dependence.random_terms[0].levels)

    def at(self, coefficients: Array, family: Family) -> Expansion:
        posterior = self._posterior_at_best_sd(coefficients, family)
        if not (deviance := posterior.deviance(self._nodes)) < np.inf:
            return Expansion.impossible()
        scores = posterior.gradients(self._nodes)[0]
        information, _ = self._profiled(posterior)
        return InterceptExpansion(
            deviance,
            scores @ self._columns,
            information,
            posterior.predictor,
            variance=posterior.sd**2,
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
        posterior = self._posterior_at_best_sd(coefficients, family)
        in_rows, in_sd = posterior.gradients(self._nodes)
        codes = self._regression.dependence.random_terms[0].codes
        shared = (in_sd / np.bincount(codes))[codes]
        return in_rows[:, None] * self._columns - np.outer(shared, self._profiled(posterior)[1])

    def _profiled(self, posterior: InterceptPosterior) -> tuple[Array, Array]:
        """Return the profile information, and minus the gradient of the best sd in b."""
        joint = posterior.information(max(self._nodes, NODES_FOR_INFORMATION), self._columns)
        own = joint[:-1, :-1]
        crossed = joint[:-1, -1]
        if crossed @ solve_singular(own, crossed) >= _MOST_INFORMATION_LOST * joint[-1, -1]:
            return own, 0 * crossed
        return own - np.outer(crossed, crossed / joint[-1, -1]), crossed / joint[-1, -1]

    def _posterior_at_best_sd(self, coefficients: Array, family: Family) -> InterceptPosterior:
        """Return the posterior of the intercepts, at the sd that maximises the likelihood."""
        regression = self._regression
        fixed = regression.inputs.offset + self._columns @ coefficients

        def reach(here: InterceptPosterior, step: float) -> InterceptPosterior | None:
            there = InterceptPosterior(regression, family, fixed, abs(here.sd + step), here.modes)
            is_better = there.deviance(self._nodes) <= here.deviance(self._nodes) * (1 + 1e-13)
            return there if is_better else None

        with np.errstate(all="ignore"):
            sd = max(self._sd, LEAST_START)
            best = InterceptPosterior(regression, family, fixed, sd, self._modes)
            if best.deviance(self._nodes) < np.inf:
                best = damped_newton(best, self._step, reach, _MOST_STEPS, _MOST_HALVINGS)[0]
                self._sd, self._modes = best.sd, best.modes
        return best

    def _step(self, here: InterceptPosterior) -> float | None:
        """Return a Newton step in the sd, at most ``max(sd, 1)`` long, or None at convergence."""
        slope = float(here.gradients(self._nodes)[1].sum())
        nodes = max(self._nodes, NODES_FOR_INFORMATION)
        curvature = float(here.information(nodes, self._columns[:, :0])[0, 0])
        step = slope / max(curvature, abs(slope) / max(here.sd, 1.0), 1e-300)
        step = min(step, LARGEST_SD - here.sd)
        return step if slope * step > _TOLERANCE * (1 + here.deviance(self._nodes)) else None
