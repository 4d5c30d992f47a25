"""A test of every candidate, given the selected terms other than itself.

The test is the generalised covariance measure of Shah and Peters (2020), weighted by functions of
the exposure; see `covariance_tests`. But a search can miss a true term and take a correlate of it,
which that test would then find. So each candidate that could be a discovery is tested again, with
its closest correlates and the leading principal components of the other candidates also taken out.
This follows the distilled conditional randomisation test of Liu and others (2022).
"""

from dataclasses import dataclass

import numpy as np

from vcm.engine.inference.false_discoveries import false_discovery_rates
from vcm.engine.numerics.arrays import Array
from vcm.engine.numerics.linalg import span
from vcm.engine.screening.batches import Batch, dense
from vcm.engine.screening.candidate import Candidate, SampledAxis
from vcm.engine.screening.candidates import Shapes
from vcm.engine.screening.column_source import Progress
from vcm.engine.screening.correlations import closest_correlates, scan_all
from vcm.engine.screening.problem import Problem
from vcm.engine.screening.thresholds import ranked
from vcm.engine.selection.column_sample import PrincipalComponents
from vcm.engine.selection.covariance_tests import CovarianceTests
from vcm.engine.selection.criterion import without

# These values are our own. Judge a change to one by tests/benchmarks/real_wide.py.

_CORRELATES = 3
_COMPONENTS = 3
# A candidate is tested again if its first q-value is below `_RETESTED_BELOW`. If more than
# `_MOST_RETESTED` qualify, the least significant ones get p = 1.
_RETESTED_BELOW = 0.3
_MOST_RETESTED = 2000
# The first test goes up to a cubic, which has this many functions.
_FIRST_FUNCTIONS = 4
_CELLS = 500_000


def conditional_p_values(problem: Problem, shapes: Shapes, progress: Progress) -> Array:
    """Return each candidate's p-value, given the other terms of the model.

    The model consists of the terms in `shapes` and those in ``problem.held``.
    """
    shapes = {**problem.held, **shapes}
    candidates = problem.candidates
    tests = CovarianceTests.given(problem, shapes)
    plain, p_values = scan_all(
        problem, lambda axis: _FirstTests(tests, candidates.axes[axis]), 2, progress
    )
    # The first pass takes a factor's columns one by one, and cannot test the terms of the model.
    # Both are given a value that puts them first in line for the second test.
    is_factor = np.array([isinstance(one.columns, np.ndarray) for one in candidates.sets])
    plain[is_factor[candidates.owners]] = 0.0
    plain[list(shapes)] = -1.0
    (close,) = np.nonzero(false_discovery_rates(plain) < _RETESTED_BELOW)
    p_values[close] = 1.0
    retested = close[ranked(-plain[close], (), _MOST_RETESTED)].tolist()
    correlates = closest_correlates(problem, retested, _CORRELATES, progress)
    terms = dict(zip(shapes, candidates.read(list(shapes)), strict=True))
    components = PrincipalComponents(problem, _COMPONENTS)
    base = problem.linear.base_design()
    for number in retested:
        others = without(shapes, number)
        own = CovarianceTests.given(problem, others) if number in shapes else tests
        regressors = np.hstack([base, *(terms[other].columns for other in others)])
        candidate, *nearest = candidates.read([number, *correlates[number]])
        related = [components.without(number), *(one.columns for one in nearest)]
        p_values[number] = _second_test(own, regressors, candidate, np.hstack(related))
    return np.asarray(p_values)


def _second_test(
    tests: CovarianceTests, regressors: Array, candidate: Candidate, related: Array
) -> float:
    """Test the part of a candidate that neither the `related` columns nor the model predict.

    `regressors` are the model's covariates. Before the test, the model is extended by the related
    columns, and by a varying coefficient for the predicted part of the candidate.
    """
    predictors = span(np.hstack([regressors, related]), tests.working.regression.floor)
    predicted = predictors @ (predictors.T @ candidate.columns)
    curve = Candidate(predicted, candidate.multipliers, candidate.axis).design()
    sizes = np.array(candidate.axis.shapes) * candidate.columns.shape[1]
    return tests.beside(np.hstack([related, curve])).careful(candidate.design(), sizes)


@dataclass(frozen=True, eq=False)
class _FirstTests:
    """A `Work` function that applies `CovarianceTests.quick` to each column of a batch."""

    tests: CovarianceTests
    axis: SampledAxis

    def __call__(self, batch: Batch, _: None) -> tuple[Array, None]:
        most = max(_FIRST_FUNCTIONS, len(self.axis.basis.breaks) + 1)  # every step is tested
        sizes = np.array([size for size in self.axis.shapes if size <= most])
        functions = self.axis.functions[:, : sizes[-1], None]
        step = max(_CELLS // functions.size, 1)
        found = []
        for start in range(0, batch.shape[1], step):
            columns = np.asarray(dense(batch, slice(start, start + step)), dtype=np.float64)
            if self.axis.has_intercept:
                columns = (columns - columns.mean(axis=0)) * (np.ptp(columns, axis=0) > 0)
            found.append(self.tests.quick(functions * columns[:, None, :], sizes))
        return np.hstack(found), None
