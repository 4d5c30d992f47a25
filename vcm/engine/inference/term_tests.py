"""The tests of each block and each term: that it is zero, constant, or a line."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vcm.engine.fitting.solution import Solution
from vcm.engine.inference.covariances.base import HypothesisTester
from vcm.engine.inference.f_tests import Test
from vcm.engine.inference.hypotheses import Hypothesis, Null, curve_hypothesis
from vcm.engine.numerics.arrays import Array, Indices, Mask


@dataclass(frozen=True, eq=False)
class Tests:
    """P-values that a coefficient is zero everywhere, is constant, and is a line."""

    zero: Array
    constant: Array
    linear: Array

    def take(self, places: Sequence[int]) -> "Tests":
        chosen = list(places)
        return Tests(self.zero[chosen], self.constant[chosen], self.linear[chosen])

    def replaced(self, places: Indices, others: "Tests") -> "Tests":
        p_values = np.array([self.zero, self.constant, self.linear])
        p_values[:, places] = others.zero, others.constant, others.linear
        return Tests(*p_values)


def tests_of(
    solution: Solution,
    terms: Sequence[Sequence[int]],
    covariance: HypothesisTester,
    t_tests: Array,
) -> tuple[Tests, Tests, Mask]:
    """Return the tests of each block, those of each term, and a mask of the terms.

    The mask marks the terms that have too few units for a robust test. A constant coefficient takes
    its p-value from `t_tests`.
    """
    unpenalised = solution.unpenalised
    singles = [(index,) for index in range(len(unpenalised.coordinates.blocks))]
    groups = list(dict.fromkeys([*singles, *map(tuple, terms)]))
    is_constant = np.array([one.axis is None for one in unpenalised.coordinates.blocks], bool)
    has_t_test = np.flatnonzero(is_constant & ~np.isnan(t_tests))
    # The levels of a factor need no other test, and each one could cost a refit.
    untested = {(index,) for index in has_t_test.tolist()}.difference(map(tuple, terms))
    hypotheses = [
        Hypothesis(np.zeros((unpenalised.rank, 0)), ())
        if blocks in untested
        else curve_hypothesis(unpenalised, blocks, null, solution.smooth)
        for null in Null
        for blocks in groups
    ]
    found = iter(covariance.tests(solution, [one for one in hypotheses if one.sizes]))
    tests = [next(found) if one.sizes else Test() for one in hypotheses]
    p_values = Tests(*np.reshape([test.p_value for test in tests], (len(Null), -1)))
    p_values.zero[has_t_test] = t_tests[has_t_test]
    position = {blocks: index for index, blocks in enumerate(groups)}
    of_terms = [position[tuple(blocks)] for blocks in terms]
    return (
        p_values.take(range(len(singles))),
        p_values.take(of_terms),
        np.array([tests[at].is_scarce for at in of_terms], dtype=bool),
    )
