"""Hotelling's test that the scores of n units have mean zero.

With t their sum and S the sum of their outer products, ``t' S^-1 t / n`` is beta with parameters
``q / 2`` and ``(n - q) / 2``, q being the number of scores.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from vcm.engine.inference.calibration import smallest_of_nested
from vcm.engine.inference.f_tests import Test, beta_tail
from vcm.engine.numerics.arrays import Array

# This share of its trace is added to the diagonal of S, which may be singular.
_RIDGE = 1e-10


@dataclass(frozen=True, eq=False)
class NullScores:
    """The sums of the units' scores under a null hypothesis.

    `totals` is t and `spread` is S. The scores in S may have been inflated for the degrees of
    freedom that the model used, and `raised_totals` is the sum of those inflated scores.
    `effective_units` is the effective number of units on which the first score depends.
    """

    totals: Array
    raised_totals: Array
    spread: Array
    effective_units: float


def quadratic_form(totals: Array, spread: Array) -> Array:
    """Return ``t' S^-1 t``, for one test or a stack of them."""
    ridge = _RIDGE * np.einsum("...aa", spread) + 1e-300
    solved = np.linalg.solve(
        spread + np.multiply.outer(ridge, np.eye(spread.shape[-1])), totals[..., None]
    )
    return np.asarray(np.einsum("...a,...a", totals, solved[..., 0]))


def hotelling(totals: Array, spread: Array, units: float, sizes: Sequence[int]) -> Test:
    """Test the first q scores for each q in `sizes`, and combine the tests into one p-value."""
    return hotelling_by_size(
        lambda size: quadratic_form(totals[:size], spread[:size, :size]), units, sizes
    )


def hotelling_by_size(form: Callable[[int], Array], units: float, sizes: Sequence[int]) -> Test:
    """Perform the test of `hotelling`, given a function from each size to its quadratic form."""
    usable = np.array([size for size in sizes if size < units - 1], dtype=int)
    if len(usable) == 0:
        return Test()
    forms = np.array([form(size) for size in usable])
    shares = np.minimum(forms / units, 1 - 1e-15)
    statistic = shares[-1] / (1 - shares[-1]) * (units - usable[-1]) / usable[-1]
    smallest = float(beta_tail(shares, usable, units).min())
    return Test(float(statistic), smallest_of_nested(smallest, usable.tolist()))
