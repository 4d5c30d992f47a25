"""Quick likelihood ratios of many candidates: each climbs only along its own score."""

import numpy as np

from vcm.engine.model.regression import Regression
from vcm.engine.numerics.arrays import Array, reciprocal
from vcm.engine.screening.exact_fits import LikelihoodFit

# These values are our own. Judge a change to one by tests/benchmarks/families.py.

# The search along a direction, on a log scale.
_STEPS = 5
_LONGEST_MOVE = 4.0


class LikelihoodRatios:
    """From this `fit`, whose working weights have these `roots`."""

    def __init__(
        self, regression: Regression, fit: LikelihoodFit, roots: Array, dispersion: float
    ) -> None:
        self._regression = regression
        self._fit = fit
        self._roots = roots
        self._dispersion = dispersion

    def __call__(self, designs: Array, fitted: int) -> Array:
        """Along the score of each design's other columns, once so many of the first are fitted."""
        designs = designs / self._roots
        start = self._fit.predictor[None]
        if fitted:
            start = self._climb(designs[:, :fitted], start)[1]
        return self._climb(designs[:, fitted:], start)[0] / self._dispersion

    def _climb(self, designs: Array, start: Array) -> tuple[Array, Array]:
        """The most deviance that steps along each design's score gain, and where they lead."""
        family = self._fit.family
        response = self._regression.response
        weights = self._regression.sample.prior_weights
        score, information = family.score_and_information(response, start, weights)
        direction = np.einsum(
            "ka,kan->kn",
            np.einsum("kan,kn->ka", designs, np.broadcast_to(score, designs.shape[::2])),
            designs,
        )
        longest = (
            _LONGEST_MOVE * reciprocal(np.abs(direction).max(axis=1))
            if family.link.has_asymptote
            else np.inf
        )
        at = best_place = start + 0 * direction
        with np.errstate(all="ignore"):
            first = family.deviances(response, family.mean(start), weights).sum(axis=1)
            best = np.zeros(len(designs))
            for _ in range(_STEPS):
                slope = np.sum(score * direction, axis=1)
                length = slope * reciprocal(np.sum(information * direction**2, axis=1))
                at = at + np.clip(length, -longest, longest)[:, None] * direction
                gain = first - family.deviances(response, family.mean(at), weights).sum(axis=1)
                # A step that gains about what it promised has all but reached the top.
                is_done = np.abs(gain - best - length * slope) < 0.1 * gain + 0.1 * self._dispersion
                best_place = np.where((gain > best)[:, None], at, best_place)
                best = np.fmax(best, gain)
                if is_done.all():
                    break
                score, information = family.score_and_information(response, at, weights)
        return best, best_place
