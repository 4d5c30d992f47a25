"""The working response and weights that the variational updates fit, for each kind of family."""

import numpy as np
import scipy

from vcm.engine.families.derived import working_problem_at
from vcm.engine.families.family import Family
from vcm.engine.model.correlation import RandomIntercept
from vcm.engine.numerics.arrays import Array
from vcm.engine.screening.candidates import Shapes
from vcm.engine.screening.problem import Problem
from vcm.engine.variational.sweep import Running

# The largest change in one step, on the scale of the linear predictor.
_LONGEST_MOVE = 2.0


class WorkingResponse:
    """A fixed working response with normal errors, which is exact for the Gaussian family.

    For any other family it is an approximation. The subclasses update it as the fit changes.

    `is_known` is true if the noise variance is fixed by the family, and not estimated. It is
    estimated for counts, which may be overdispersed. The working residuals of a binary response or
    of an event are too heavy-tailed to estimate it from.
    """

    weights_move = False
    base_steps = 1
    longest_move = np.inf

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._target = problem.working.target
        self._weights = problem.working.roots**2
        self.is_known = problem.refits.family.has_fixed_variance(problem.rows.regression)

    @classmethod
    def starting_at(cls, problem: Problem, model: Shapes) -> Problem:
        """Return the problem at which the updates begin, given a `model` that fits well."""
        return problem

    def move_to(self, predictor: Array) -> None:
        """Linearise the likelihood again, at or towards the best run's `predictor`.

        The runs call this whenever they recompute the weights. A fixed response ignores it.
        """

    def attenuation(self, variance: Array) -> Array:
        """Return the factor that shrinks a linear predictor with this posterior `variance`.

        The inverse link of the shrunken predictor approximates the posterior mean of the response.
        """
        return np.ones_like(variance)

    def linearised(self, predictor: Array, variance: Array) -> tuple[Array, Array]:
        """Return each run's working residuals and working weights."""
        return self._target - predictor, np.broadcast_to(self._weights, predictor.shape)

    def reference_weights(self, weights: Array) -> Array:
        """The weights under which each candidate's prior is stated, given the working weights."""
        return np.array(weights)

    def damped(self, scores: Array, predictor: Array, weights: Array) -> Array:
        """Return the scores for the next sweep to fit, given the exact ones and its `weights`."""
        return scores

    def variance_ratio(self, residuals: Array, weights: Array) -> float:
        """Estimate the ratio of the clusters' random-intercept variance to the noise variance."""
        roots = np.sqrt(weights)
        return RandomIntercept.estimate(self._problem.sample, roots, roots * residuals).ratio

    def misfit(self, running: Running, spreads: Array, information: Array) -> Array:
        """Return each run's expected residual sum of squares.

        `spreads` has each run's sum of the posterior variances of all the effects.
        """
        residuals = self._target - running.predictor
        return np.asarray(np.sum(running.scores * residuals, axis=1) + spreads)


class LogisticResponse(WorkingResponse):
    """A binomial response with the logit link, linearised at each run's own fit.

    If the linear predictor eta has the posterior mean m and variance v, the updates use the
    approximation ``E expit(eta) = expit(m / sqrt(1 + pi v / 8))``.
    """

    weights_move = True
    base_steps = 2
    longest_move = _LONGEST_MOVE

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.is_known = True
        self._targets: Array | None = None

    def attenuation(self, variance: Array) -> Array:
        return np.asarray((1 + np.pi * variance / 8) ** -0.5)

    def linearised(self, predictor: Array, variance: Array) -> tuple[Array, Array]:
        regression = self._problem.rows.regression
        attenuation = self.attenuation(variance)[:, None]
        chances = scipy.special.expit(attenuation * (predictor + regression.inputs.offset))
        chances = chances.clip(1e-6, 1 - 1e-6)
        slopes = attenuation * chances * (1 - chances)
        weights = slopes * regression.sample.prior_weights / self._problem.working.mean_weight
        return (regression.response - chances) / slopes, weights

    def reference_weights(self, weights: Array) -> Array:
        """Return the working weights, scaled to a mean of one.

        The working weights fall towards zero as a fit nears separation. A prior that was stated
        under them would widen without limit, and draw the fit on to separation.
        """
        return np.asarray(weights / weights.mean())

    def damped(self, scores: Array, predictor: Array, weights: Array) -> Array:
        """Return the scores after limiting the change in each row's working response.

        A sweep fits a quadratic approximation to the log-likelihood, which holds only nearby. The
        limit changes the path of the sweeps, but not the point at which they settle.
        """
        targets = predictor + scores / weights
        if self._targets is not None:
            change = (targets - self._targets) / 2
            targets = self._targets + change.clip(-_LONGEST_MOVE, _LONGEST_MOVE)
        self._targets = targets
        return np.asarray(weights * (targets - predictor))

    def variance_ratio(self, residuals: Array, weights: Array) -> float:
        """Return zero, since binary working residuals are too heavy-tailed for an estimate."""
        return 0.0

    def misfit(self, running: Running, spreads: Array, information: Array) -> Array:
        """The expected deviance, in the units of a sum of squares."""
        problem = self._problem
        regression = problem.rows.regression
        predictors = running.predictor + regression.inputs.offset
        deviances = np.array(
            [
                regression.structure.deviance(regression, problem.refits.family, one)
                for one in predictors
            ]
        )
        return np.asarray(deviances / problem.working.mean_weight + spreads * information)


class LikelihoodResponse(WorkingResponse):
    """A response with any likelihood, linearised at a point that follows the best run.

    Weights that grow as ``exp(eta)`` could make a run diverge after one long step. So all the runs
    share one quadratic approximation, which starts at a fitted model.
    """

    weights_move = True

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        assert problem.linear.fit is not None
        self._family = problem.linear.fit.family
        self._point = problem.linear.fit.own_part

    @classmethod
    def starting_at(cls, problem: Problem, model: Shapes) -> Problem:
        return problem.moved(problem.refits.reweighted, model)

    def move_to(self, predictor: Array) -> None:
        regression = self._problem.rows.regression
        point = self._point + (predictor - self._point).clip(-_LONGEST_MOVE, _LONGEST_MOVE)
        no_columns = np.zeros((len(point), 0))
        likelihood = regression.structure.likelihood(
            regression, self._family, no_columns, regression.inputs.offset + point
        )
        found = likelihood.at(np.zeros(0), self._family)
        if found.deviance < np.inf:
            working = working_problem_at(self._family, regression, found.predictor, point)
            self._point = point
            self._target = working.target
            self._weights = working.weights / self._problem.working.mean_weight

    def variance_ratio(self, residuals: Array, weights: Array) -> float:
        return 0.0 if self.is_known else super().variance_ratio(residuals, weights)


_EXACT: dict[tuple[str, str], type[WorkingResponse]] = {
    ("gaussian", "identity"): WorkingResponse,
    ("binomial", "logit"): LogisticResponse,
    **{
        (name, "log"): LikelihoodResponse
        for name in ("poisson", "quasipoisson", "negbin", "cox", "fine-gray")
    },
}


def exact_response(family: Family) -> type[WorkingResponse] | None:
    """Return the class that gives this family's likelihood to the variational fit, or None.

    `vcm.average` needs such a class.
    """
    return _EXACT.get((family.name, family.link.name))
