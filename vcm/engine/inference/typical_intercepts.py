"""The average and the tests of an intercept's curve, with the covariates at typical values.

An intercept's own curve is the response at covariates of zero, which is often far from any data.
At other covariates the response is another linear function of the coefficients, and it is averaged
and tested in the same way.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from vcm.engine.fitting.solution import Solution
from vcm.engine.inference.covariances.base import HypothesisTester
from vcm.engine.inference.estimates import Estimates
from vcm.engine.inference.hypotheses import Null, curve_hypothesis
from vcm.engine.inference.term_tests import Tests
from vcm.engine.model.coordinates import Coordinates
from vcm.engine.numerics.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class TypicalCurves:
    """Says how the intercepts' curves at typical covariates follow from the coefficients.

    `rows` maps an intercept's block to a matrix, which takes the place of that block's rows in
    `Coordinates.to_units`. `offset` is the typical offset.
    """

    rows: Mapping[int, Array]
    offset: float = 0.0

    def to_units(self, coordinates: Coordinates) -> Array:
        found = coordinates.to_units.copy()
        for block, own in self.rows.items():
            found[coordinates.slices[block]] = own
        return found


@dataclass(frozen=True, eq=False)
class TypicalIntercepts:
    """The average, its standard error and the tests of each of the intercept `blocks`."""

    blocks: Indices
    average: Array
    average_se: Array
    tests: Tests


def typical_intercepts(
    solution: Solution, estimates: Estimates, covariance: HypothesisTester, curves: TypicalCurves
) -> TypicalIntercepts:
    """Average and test each of the curves. The `covariance` must be fitted to the solution."""
    fit = solution.unpenalised
    live = [at for at in curves.rows if fit.live[fit.coordinates.slices[at]].any()]
    blocks = np.array(live, dtype=np.intp)
    to_units = curves.to_units(fit.coordinates)
    hypotheses = [
        curve_hypothesis(fit, (block,), null, solution.smooth, to_units)
        for null in Null
        for block in live
    ]
    found = iter(covariance.tests(solution, [one for one in hypotheses if one.sizes]))
    p_values = [next(found).p_value if one.sizes else np.nan for one in hypotheses]
    tests = Tests(*np.reshape(p_values, (len(Null), len(blocks))))
    has_level = np.array(fit.coordinates.skips)[blocks] == 0
    if curves.offset:  # the test is of the curve without its offset
        tests.zero[has_level] = np.nan
    firsts = [fit.coordinates.slices[block].start for block in blocks]
    contrasts = to_units[firsts] * has_level[:, None]
    average = contrasts @ estimates.coefficients + curves.offset * has_level
    return TypicalIntercepts(blocks, average, estimates.standard_errors(contrasts), tests)
