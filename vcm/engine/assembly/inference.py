"""Compute a solution's covariances and tests, including what its optional features add."""

from collections.abc import Sequence

from vcm.engine.assembly.covariances import fitted_covariance
from vcm.engine.fitting.solution import Solution
from vcm.engine.inference.covariance import Allowance
from vcm.engine.inference.covariances.base import Covariance
from vcm.engine.inference.fit import Fit, fit_of
from vcm.engine.inference.typical_intercepts import TypicalCurves
from vcm.engine.surfaces.centring import centres_uncertainty
from vcm.engine.surfaces.tails import tails_of

# The error from truncating a surface's basis is multiplied by this factor, because functions on
# knots also miss a part of the smoother components. See tests/benchmarks/surfaces.py.
_TAIL_COUNTS = 2.5


def infer(
    solution: Solution,
    terms: Sequence[Sequence[int]],
    asked: Covariance,
    curves: TypicalCurves | None = None,
) -> Fit:
    """Add covariances and tests to a solution. `terms` lists the blocks tested together.

    `curves` gives the intercepts at typical covariates, if those are wanted.
    """
    allowance = Allowance()
    if solution.smoother.shrinkage is not None:
        allowance = Allowance(_TAIL_COUNTS * tails_of(solution), centres_uncertainty(solution))
    return fit_of(solution, terms, asked, fitted_covariance(asked, solution), allowance, curves)
