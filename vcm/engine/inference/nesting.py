"""Tests of regressions against larger ones that contain them."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import scipy

from vcm.engine.fitting.least_squares import LeastSquares
from vcm.engine.inference.hypotheses import Hypothesis, f_tests
from vcm.engine.numerics.linalg import complement, span
from vcm.errors import VCMError

_CONTAINED = 1 - 1e-9


def added_directions(inner: LeastSquares, outer: LeastSquares) -> Hypothesis:
    """That `outer` adds nothing to `inner`, which it must contain."""
    overlap = np.zeros((outer.rank, inner.rank))
    for chunk, orthonormal, _ in outer.chunks():
        within = inner.coordinates.matrix(inner.working.regression.inputs.take(chunk))
        overlap += orthonormal.T @ (within @ inner.whitener * outer.working.roots[chunk.rows, None])
    shared = span(overlap, _CONTAINED)
    if shared.shape[1] < inner.rank:
        swapped = shared.shape[1] == outer.rank
        raise VCMError(
            "A model is not nested in the next one. "
            + ("Pass the smaller model first." if swapped else "Compare them by aic or bic.")
        )
    return Hypothesis(complement(shared), (outer.rank - inner.rank,))


def compare_nested(fits: Sequence[LeastSquares], cov_type: str) -> list[tuple[float, float]]:
    """The F statistic and p-value of each fit against the one before; NaN if it adds nothing.

    As in R, the error variance is that of the last fit.
    """
    tests, last = [], fits[-1]
    for inner, outer in pairwise(fits):
        hypothesis = added_directions(inner, outer)
        (extra,) = hypothesis.sizes
        if extra == 0:
            tests.append((np.nan, np.nan))
            continue
        found = f_tests(outer, [hypothesis], cov_type)[0]
        if not found:
            raise VCMError(
                f"{outer.working.sample.units} clusters are too few to test {extra} coefficients "
                "at once. Use a smaller df, or compare models that differ by fewer terms."
            )
        statistic, _, df = found[0]
        if cov_type == "nonrobust":
            statistic *= (outer.rss / outer.df_resid) / (last.rss / last.df_resid)
            df = last.df_resid
        tests.append((statistic, float(scipy.special.fdtrc(extra, df, statistic))))
    return tests
