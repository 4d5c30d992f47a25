"""The partial likelihoods of many small Cox models of the same rows, evaluated together."""

import numpy as np

from vcm.engine.families.many_fits import Expansions, derivatives_of
from vcm.engine.numerics.arrays import Array
from vcm.engine.structures.survival.follow_up import RiskSets


def partial_likelihoods(
    sets: RiskSets, weights: Array, designs: Array, predictors: Array
) -> Expansions:
    """Evaluate what `PartialLikelihood` does, for designs that do not change with time.

    `weights` are the rows' prior weights. The other arguments are those of `ManyLikelihoods`.
    """
    count, width, rows = designs.shape
    log_risks = predictors - predictors.max(axis=1, keepdims=True)
    risks = np.exp(log_risks) * weights
    totals = sets.over_rows(risks.T)
    own = weights[sets.events]
    counts = sets.tied_means(own[:, None])
    deviances = -2 * (log_risks[:, sets.events] @ own - counts[:, 0] @ np.log(totals))
    expected = risks * sets.over_events(counts / totals).T
    scores = -expected
    scores[:, sets.events] += own
    gradients, informations = derivatives_of(designs, scores, expected)
    sums = sets.over_rows((designs * risks[:, None]).reshape(-1, rows).T)
    means = sums.T.reshape(count, width, -1) * (np.sqrt(counts) / totals).T[:, None]
    return Expansions(deviances, gradients, informations - means @ means.swapaxes(1, 2))
