"""The test of one regression against a larger one that contains it."""

from dataclasses import dataclass

import numpy as np
import scipy

from vcm.engine.fitting.least_squares import LeastSquares
from vcm.engine.inference.hypotheses import Hypothesis, f_tests
from vcm.engine.numerics.linalg import complement, span
from vcm.errors import VCMError

_CONTAINED = 1 - 1e-9


@dataclass(frozen=True)
class Comparison:
    """Residual degrees of freedom and sums of squares of both unpenalised fits, and the F test."""

    df_resid: tuple[int, int]
    rss: tuple[float, float]
    statistic: float
    p_value: float


def compare_nested(inner: LeastSquares, outer: LeastSquares, cov_type: str) -> Comparison:
    overlap = np.zeros((outer.rank, inner.rank))
    for chunk, orthonormal, _ in outer.chunks():
        within = inner.coordinates.matrix(inner.working.regression.inputs.take(chunk))
        overlap += orthonormal.T @ (within @ inner.whitener * outer.working.roots[chunk.rows, None])
    shared = span(overlap, _CONTAINED)
    if shared.shape[1] < inner.rank:
        swapped = shared.shape[1] == outer.rank
        raise VCMError(
            "The first model is not nested in the second. "
            + ("Pass the smaller model first." if swapped else "Compare them by aic or bic.")
        )
    extra = outer.rank - inner.rank
    if extra == 0:
        raise VCMError("The two models span the same fits, so there is nothing to test.")
    tests = f_tests(outer, [Hypothesis(complement(shared), (extra,))], cov_type)[0]
    if not tests:
        raise VCMError(
            f"{outer.working.sample.units} clusters are too few to test {extra} coefficients at "
            "once. Use a smaller df, or compare models that differ by fewer terms."
        )
    statistic, _, df = tests[0]
    mean_weight = outer.working.mean_weight
    return Comparison(
        df_resid=(inner.df_resid, outer.df_resid),
        rss=(inner.rss * mean_weight, outer.rss * mean_weight),
        statistic=statistic,
        p_value=float(scipy.special.fdtrc(extra, df, statistic)),
    )
