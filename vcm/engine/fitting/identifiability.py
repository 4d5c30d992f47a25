"""Whether the data can tell a random effect's variance."""

import numpy as np

from vcm.engine.fitting.least_squares import LeastSquares
from vcm.engine.model.dependence import RandomTerm
from vcm.engine.numerics.arrays import Array
from vcm.engine.numerics.linalg import upper_factor


def relative_spreads(term: RandomTerm, factor: Array, covariates: Array) -> Array:
    """The principal standard deviations of what a term adds to a row, over that of the error."""
    spread = upper_factor(term.values(covariates)) @ factor / np.sqrt(len(term.codes))
    return np.linalg.svd(spread, compute_uv=False)


def repeats_fixed_terms(term: RandomTerm, fit: LeastSquares) -> bool:
    """Whether the fixed terms already give each level its own value of one of the coefficients."""
    if term.levels > fit.rank:
        return False
    # If the design spans one haphazard choice of effects, it spans them all.
    effects = np.sin(np.arange(1.0, term.levels + 1) ** 2)[term.codes, None]
    probes = fit.working.whiten(term.values(fit.working.regression.inputs.covariates) * effects)
    explained = sum(orthonormal.T @ probes[chunk.rows] for chunk, orthonormal, _ in fit.chunks())
    shares = np.sum(np.square(explained), axis=0) / np.sum(probes**2, axis=0)
    return bool((shares > 1 - 1e-9).any())
