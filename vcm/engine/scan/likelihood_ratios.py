"""Quick likelihood ratios of many candidates at once, by damped Newton steps.

Each candidate's own coefficients are fitted, while the base model stays at its fit. The candidate's
columns are orthogonal to the base, so this loses little, and it can only understate the ratio.
"""

from functools import partial

import numpy as np

from vcm.engine.families.many_fits import derivatives_of
from vcm.engine.model.regression import Regression
from vcm.engine.numerics.arrays import Array, Indices, Mask
from vcm.engine.numerics.descent import halve_each_until_better
from vcm.engine.screening.exact_fits import LikelihoodFit

_MOST_STEPS = 12
_MOST_HALVINGS = 12
# A fit ends when its next step promises less than this gain in the statistic.
_TOLERANCE = 0.1


class LikelihoodRatios:
    """Computes likelihood ratio statistics against the null model's `fit`.

    `roots` are the square roots of that fit's working weights.
    """

    def __init__(
        self, regression: Regression, fit: LikelihoodFit, roots: Array, dispersion: float
    ) -> None:
        self._response = regression.response
        self._weights = regression.sample.prior_weights
        self._fit = fit
        self._roots = roots
        self._dispersion = dispersion

    def __call__(self, designs: Array, fitted: int, limits: Array) -> Array:
        """Return the statistic of each design's later columns, given its first `fitted` columns.

        `designs` has shape (terms, columns, rows). A fit stops once its statistic reaches its entry
        in `limits`, and that limit is returned in its place.
        """
        designs = designs / self._roots
        start = np.tile(self._fit.predictor, (len(designs), 1))
        if fitted:
            start = self._maximised(designs[:, :fitted], start, np.full(len(designs), np.inf))[1]
        gains = self._maximised(designs, start, limits * self._dispersion)[0]
        return np.minimum(gains / self._dispersion, limits)

    def _deviances(self, predictors: Array) -> Array:
        family = self._fit.family
        with np.errstate(all="ignore"):
            rows = family.deviances(self._response, family.mean(predictors), self._weights)
            return np.nan_to_num(rows.sum(axis=1), nan=np.inf, posinf=np.inf)

    def _maximised(self, designs: Array, start: Array, limits: Array) -> tuple[Array, Array]:
        """Fit each design from its `start`, and return the fall in deviance and the predictor."""
        predictors = start.copy()
        first = self._deviances(start)
        deviances = first.copy()

        def take_if_better(active: Indices, waiting: Indices, moves: Array) -> Mask:
            terms = active[waiting]
            trial = predictors[terms] + moves
            found = self._deviances(trial)
            is_better = found < deviances[terms]
            predictors[terms[is_better]] = trial[is_better]
            deviances[terms[is_better]] = found[is_better]
            return is_better

        active = np.arange(len(designs))
        for _ in range(_MOST_STEPS):
            moves, promised = self._newton_steps(designs[active], predictors[active])
            is_worthwhile = promised > _TOLERANCE * self._dispersion
            active, moves = active[is_worthwhile], moves[is_worthwhile]
            _, stuck = halve_each_until_better(
                moves, partial(take_if_better, active), _MOST_HALVINGS
            )
            active = np.setdiff1d(active[(first - deviances < limits)[active]], active[stuck])
            if len(active) == 0:
                break
        return first - deviances, predictors

    def _newton_steps(self, designs: Array, predictors: Array) -> tuple[Array, Array]:
        """Return each design's Newton step in the predictor, and its predicted fall in deviance."""
        with np.errstate(all="ignore"):
            scores, weights = np.nan_to_num(
                self._fit.family.score_and_information(self._response, predictors, self._weights)
            )
        gradients, information = derivatives_of(designs, scores, weights)
        # A column that is not tested is zero, and the ridge keeps its coefficient at zero.
        ridges = 1e-10 * np.einsum("kaa->k", information) + 1e-300
        information += ridges[:, None, None] * np.eye(designs.shape[1])
        steps = np.linalg.solve(information, gradients[:, :, None])[:, :, 0]
        return (steps[:, None] @ designs)[:, 0], np.sum(steps * gradients, axis=1)
