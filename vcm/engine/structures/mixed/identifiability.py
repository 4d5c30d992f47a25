"""Check whether the data can estimate the variance of a random effect."""

import numpy as np

from vcm.engine.fitting.least_squares import LeastSquares
from vcm.engine.model.dependence import RandomTerm
from vcm.engine.numerics.arrays import Array
from vcm.engine.numerics.linalg import project_out, span, upper_factor


def relative_sds_of(term: RandomTerm, factor: Array, covariates: Array) -> Array:
    """Return the standard deviations of the principal components of a random term.

    They measure what the term adds to a row, relative to the standard deviation of the error.
    """
    spread = upper_factor(term.values(covariates)) @ factor / np.sqrt(len(term.codes))
    return np.linalg.svd(spread, compute_uv=False)


def repeats_fixed_terms(term: RandomTerm, fit: LeastSquares) -> bool:
    """Say whether a random term is confounded with the fixed part of the model.

    That is so if the fixed part already gives each level its own value of one of the term's
    coefficients.
    """
    regression = fit.working.regression
    if regression.structure.compares_only_within(term.codes):
        return True
    if term.levels > fit.rank + len(regression.absorbed_intercepts):
        return False
    # If the design spans one arbitrary choice of effects, it almost surely spans them all.
    effects = np.sin(np.arange(1.0, term.levels + 1) ** 2)[term.codes, None]
    probes = term.values(regression.inputs.covariates) * effects
    design = fit.coordinates.matrix(regression.inputs)
    if regression.absorbed_intercepts:
        design = np.column_stack([design, np.ones(len(design))])
    left = project_out(span(design, regression.floor), probes)
    return bool((np.sum(left**2, axis=0) < 1e-9 * np.sum(probes**2, axis=0)).any())
