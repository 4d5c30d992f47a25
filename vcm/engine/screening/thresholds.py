"""Which candidates pass: ranks, and thresholds from residuals that have lost their signal."""

from collections.abc import Sequence

import numpy as np

from vcm.engine.numerics.arrays import Array, Indices, descending
from vcm.engine.screening.problem import Problem


def decoupled(problem: Problem, residual: Array, generator: np.random.Generator) -> Array:
    """The residual cut loose from the candidates: permuted, or with signs flipped by row or
    cluster.

    Only the errors of least squares are alike enough from row to row to be permuted.
    """
    if problem.sample.clusters is None and problem.family.is_least_squares:
        return generator.permutation(residual)
    return residual * generator.choice([-1.0, 1.0], problem.sample.units)[problem.sample.codes]


def ranked(scores: Array, excluded: Sequence[int], most: int) -> Indices:
    """The `most` best candidates that are not excluded, best first."""
    open_terms = np.delete(np.arange(len(scores)), list(excluded))
    if 0 < most < len(open_terms):  # sorting millions of scores would cost as much as the pass
        cut = np.partition(scores[open_terms], -most)[-most]
        open_terms = open_terms[scores[open_terms] >= cut - 1e-9 * abs(cut)]
    return open_terms[descending(scores[open_terms])][:most]


def null_threshold(null_scores: Array, excluded: Sequence[int], q: int) -> float:
    """The q-th largest score of the decoupled residual; infinite if no candidate is left."""
    best = ranked(null_scores, excluded, q)
    return float(null_scores[best[-1]]) if len(best) else np.inf
