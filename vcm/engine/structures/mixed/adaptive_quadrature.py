"""Each subject's likelihood, with its random intercept integrated out.

With u standard normal, and g(u) the log of the density of u times the likelihood of the subject's
rows at ``eta + sd u``, adaptive Gauss-Hermite quadrature (Liu and Pierce, 1994) takes

    L = tau sum_k w_k exp(g(m + tau z_k) + z_k^2 / 2)

where m is the mode of g, and ``1 / tau^2 = 1 + sd^2 sum W`` its expected curvature there. One node
is Laplace's approximation.
"""

from collections import deque
from collections.abc import Iterator
from functools import cache, cached_property

import numpy as np
import scipy

from vcm.engine.families.family import Family
from vcm.engine.model.regression import Regression
from vcm.engine.numerics.arrays import Array, Indices, Mask
from vcm.engine.numerics.descent import halve_each_until_better
from vcm.engine.numerics.dummies import dummies
from vcm.engine.numerics.linalg import weighted_gram

_MOST_STEPS = 200
_LONGEST_MOVE = 4.0
_TOLERANCE = 1e-10
_NUDGE = 1e-5


@cache
def _hermite_rule(nodes: int) -> tuple[Array, Array]:
    """Return the Gauss-Hermite nodes z, and the logs of ``w exp(z^2 / 2)`` for their weights w."""
    places, weights = np.polynomial.hermite_e.hermegauss(nodes)
    return places, np.log(weights / weights.sum()) + places**2 / 2


class InterceptPosterior:
    """The posterior distribution of each subject's standardised random intercept u.

    `fixed` is each row's linear predictor without the random intercept, and `sd` is the intercept's
    standard deviation. The search for the posterior modes begins at `start`.
    """

    def __init__(
        self, regression: Regression, family: Family, fixed: Array, sd: float, start: Array
    ) -> None:
        self._regression = regression
        self._family = family
        self._codes = regression.dependence.random_terms[0].codes
        self._fixed = fixed
        self.sd = sd
        self.modes = self._modes_from(start)
        self.predictor = self._at(self.modes)
        self._scores, self._weights = self._scores_and_weights(self.predictor)
        self._curvatures = 1 + sd**2 * self._totals(self._weights)
        self._known: dict[int, tuple[Array, Array, float]] = {}
        self._score_means: dict[int, tuple[Array, Array]] = {}

    def _at(self, effects: Array) -> Array:
        return self._fixed + (self.sd * effects).take(self._codes)

    def _totals(self, values: Array) -> Array:
        return np.asarray(np.bincount(self._codes, values), dtype=np.float64)

    def _scores_and_weights(self, predictor: Array) -> tuple[Array, Array]:
        regression = self._regression
        weights = regression.sample.prior_weights
        return self._family.score_and_information(regression.response, predictor, weights)

    def _log_density(self, effects: Array) -> Array:
        regression = self._regression
        means = self._family.mean(self._at(effects))
        rows = self._family.deviances(regression.response, means, regression.sample.prior_weights)
        return -(self._totals(rows) + effects**2) / 2

    def _modes_from(self, modes: Array) -> Array:
        """Find the posterior modes by Fisher scoring, with step halving for each subject."""
        height = self._log_density(modes)
        longest = _LONGEST_MOVE / max(self.sd, 1.0)
        for _ in range(_MOST_STEPS):
            scores, weights = self._scores_and_weights(self._at(modes))
            curvatures = 1 + self.sd**2 * np.abs(self._totals(weights))
            steps = ((self.sd * self._totals(scores) - modes) / curvatures).clip(-longest, longest)
            if not np.abs(steps).max() > _TOLERANCE:
                break
            modes, height = self._uphill(modes, height, steps)
        return modes

    def _uphill(self, modes: Array, heights: Array, steps: Array) -> tuple[Array, Array]:
        """Halve each subject's step until its log density does not fall.

        Return the new modes, and the log densities there.
        """
        reached = heights.copy()

        def are_better(subjects: Indices, own_steps: Array) -> Mask:
            trial = modes.copy()
            trial[subjects] += own_steps
            found, before = self._log_density(trial)[subjects], heights[subjects]
            is_better = found >= before - 1e-12 * (1 + np.abs(before))
            reached[subjects[is_better]] = found[is_better]
            return is_better

        return modes + halve_each_until_better(steps, are_better)[0], reached

    def _nodes(self, nodes: int) -> tuple[Array, Array, float]:
        """Return u at each node, the nodes' posterior probabilities, and the marginal deviance.

        The two arrays have the shape (nodes, subjects).
        """
        if nodes not in self._known:
            places, log_weights = _hermite_rule(nodes)
            effects = self.modes + places[:, None] / np.sqrt(self._curvatures)
            logs = np.array([self._log_density(one) for one in effects]) + log_weights[:, None]
            totals = scipy.special.logsumexp(logs, axis=0)
            deviance = float(np.log(self._curvatures).sum() - 2 * totals.sum())
            self._known[nodes] = (effects, np.exp(logs - totals), deviance)
        return self._known[nodes]

    def at_nodes(self, nodes: int) -> Iterator[tuple[Array, Array, Array]]:
        """Yield at each node the subjects' u, their posterior probabilities, and the predictor."""
        for effects, shares in zip(*self._nodes(nodes)[:2], strict=True):
            yield effects, shares, self._at(effects)

    def deviance(self, nodes: int) -> float:
        return self._nodes(nodes)[2]

    @cached_property
    def _derivatives_at_mode(self) -> tuple[Array, Array]:
        """Each row's observed information, and its working weight's derivative, at the mode."""
        above, below = (
            self._scores_and_weights(self.predictor + sign * _NUDGE) for sign in (1, -1)
        )
        return (below[0] - above[0]) / (2 * _NUDGE), (above[1] - below[1]) / (2 * _NUDGE)

    def _scores_at_nodes(self, nodes: int) -> Iterator[tuple[Array, Array, Array, Array]]:
        """Yield at each node the rows' predictors, scores and weights, and the subjects' scores.

        At the end, the rows' posterior mean scores and the subjects' scores are kept for
        `gradients`, so that it need not pass over the nodes again.
        """
        in_rows = np.zeros(len(self._codes))
        totals = []
        for _, shares, predictor in self.at_nodes(nodes):
            scores, weights = self._scores_and_weights(predictor)
            in_rows += shares.take(self._codes) * scores
            totals.append(self._totals(scores))
            yield predictor, scores, weights, totals[-1]
        self._score_means[nodes] = in_rows, np.array(totals)

    def gradients(self, nodes: int) -> tuple[Array, Array]:
        """Return the derivatives of log L in each row's predictor, and each subject's in the sd.

        They are posterior means of the scores, plus terms for the dependence of the nodes on m and
        tau.
        """
        sd = self.sd
        if nodes not in self._score_means:
            deque(self._scores_at_nodes(nodes), maxlen=0)
        in_rows, totals = self._score_means[nodes]
        effects, shares, _ = self._nodes(nodes)
        slopes = sd * totals - effects
        in_sd = np.sum(shares * effects * totals, axis=0)
        in_mode = np.sum(shares * slopes, axis=0)
        in_scale = 1 + np.sum(shares * slopes * (effects - self.modes), axis=0)
        observed, weight_slopes = self._derivatives_at_mode
        in_weights = -in_scale * sd**2 / (2 * self._curvatures)
        in_predictor = in_weights * self._totals(weight_slopes)
        in_mode = (in_mode + sd * in_predictor) / (1 + sd**2 * self._totals(observed))
        in_rows = (
            in_rows + in_weights[self._codes] * weight_slopes - sd * in_mode[self._codes] * observed
        )
        in_sd += in_predictor * self.modes
        in_sd -= in_scale * sd * self._totals(self._weights) / self._curvatures
        in_sd += in_mode * self._totals(self._scores - sd * self.modes[self._codes] * observed)
        return in_rows, in_sd

    def information(self, nodes: int, columns: Array) -> Array:
        """Return the observed information for the coefficients of these columns and, last, the sd.

        By Louis (1982), it is the posterior mean of the information given u, minus the posterior
        variance of the score.
        """
        # Its entries are replaced by each node's scores.
        by_subject = dummies([self._codes], [len(self.modes)], np.ones(len(self._codes))).T
        is_canonical = np.allclose(
            self._derivatives_at_mode[0], self._weights, rtol=1e-6, atol=1e-9
        )
        moments = np.zeros((3, len(self._codes)))
        means = np.zeros((len(self.modes), columns.shape[1] + 1))
        total = np.zeros((means.shape[1],) * 2)
        own = np.empty_like(means)
        at_nodes = zip(self._scores_at_nodes(nodes), *self._nodes(nodes)[:2], strict=True)
        for (predictor, scores, observed, totals), effects, shares in at_nodes:
            if not is_canonical:
                observed = (scores - self._scores_and_weights(predictor + _NUDGE)[0]) / _NUDGE
            of_rows = effects.take(self._codes)
            term = shares.take(self._codes) * observed
            for moment in moments:
                moment += term
                term *= of_rows
            roots = np.sqrt(shares)
            by_subject.data = scores * roots.take(self._codes)
            own[:, :-1] = by_subject @ columns
            own[:, -1] = roots * effects * totals
            total -= own.T @ own
            own *= roots[:, None]
            means += own
        crossed = moments[1] @ columns
        given = np.block(
            [[weighted_gram(columns, moments[0]), crossed[:, None]], [crossed, moments[2].sum()]]
        )
        return np.asarray(given + total + means.T @ means)
