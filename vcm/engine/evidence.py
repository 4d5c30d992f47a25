"""A test of one term that does not trust the errors to be normal, equal or independent.

The criterion treats the response as random, so a few wild residuals can make noise look
useful. This test turns the regression round: it holds the residuals fixed, whatever they are,
and asks whether they predict the covariate. Under the null that is an ordinary F test.
"""

import numpy as np
from scipy import special

from vcm.engine.correlation import RandomIntercept
from vcm.engine.linalg import RANK_TOLERANCE, Array, nested_whitener, reciprocal, span
from vcm.engine.pool import Pool, Shapes

OPTIONS = {"local": 0.5, "loo": 0.0}


def reverse_p_value(pool: Pool, others: Shapes, number: int, shape: int) -> float:
    """The smallest p-value for a candidate given `others`, over its shapes up to `shape`."""
    sample, frame = pool.problem.sample, pool.terms[number].frame
    residual = pool.correlation.power(pool.residual(others)[:, None], -1.0)
    covariates = span(pool.covariate_residuals(others, number), pool.problem.floor)
    if covariates.shape[1] == 0:
        return 1.0
    # A covariate may be more spread out just where the errors are.
    squares = np.sum(covariates**2, axis=1)
    local = frame.splines @ (squares @ frame.splines / frame.splines.sum(axis=0))
    spread = np.sqrt(OPTIONS["local"] * local + (1 - OPTIONS["local"]) * squares.mean())[:, None]
    covariates = covariates / spread
    estimates = [RandomIntercept.estimate(sample, column) for column in covariates.T]
    correlation = max(estimates, key=lambda estimate: estimate.ratio)
    covariates = span(correlation.power(covariates, -0.5), 0.0)
    predictors = correlation.power(residual * spread * frame.functions[:, :shape], 0.5)
    floor = RANK_TOLERANCE * float(np.linalg.norm(predictors))
    predictors = predictors @ nested_whitener(predictors[None], floor)[0]
    effects = predictors.T @ covariates
    count, units = covariates.shape[1], correlation.effective_size
    used = pool.fixed_rank + sum(pool.size(*entry) for entry in others.items())
    freedom = units * (1 - used / sample.size)
    best = 1.0
    for size in (option for option in frame.basis.shapes if option <= shape and option < freedom):
        total = np.sum(effects[:size] ** 2)
        share = min(total / count * sample.size / units, 1.0)
        p = special.betainc(count * (freedom - size) / 2, count * size / 2, 1 - share)
        if OPTIONS["loo"]:
            parts = np.einsum("ia,ab,ib->i", predictors[:, :size], effects[:size], covariates)
            top = sample.totals(parts[:, None]).max()
            if top > OPTIONS["loo"] * total:
                continue
        best = min(best, p)
    return float(best)
