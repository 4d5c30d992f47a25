"""What the standard errors and tests take the errors to be."""

from dataclasses import dataclass

import numpy as np

from vcm.engine.fitting.likelihood_solution import LikelihoodSolution
from vcm.engine.fitting.solution import Solution
from vcm.engine.fitting.mixed_solution import effect_inflation
from vcm.engine.inference.serial_bias import SerialBias
from vcm.engine.model.sample import Sample
from vcm.engine.numerics.arrays import Array, reciprocal
from vcm.errors import VCMError

COV_TYPES = ("nonrobust", "HC1", "HC3", "cluster", "HAC")
_STEP = 1e-4
# Degrees of freedom that stand for a known dispersion.
_UNLIMITED = 1e7


@dataclass(frozen=True, eq=False)
class Satterthwaite:
    """How far the variances of the effects are in doubt, because those of the model are.

    `slopes` (parameters, rank, rank) are of their covariance, which is the identity at the
    estimate, and `covariance` is that of the parameters.
    """

    slopes: Array
    covariance: Array
    df_resid: float

    @classmethod
    def of(cls, solution: Solution) -> "Satterthwaite | None":
        is_known = solution.family.dispersion is not None
        if solution.variances is None or (is_known and not solution.smooth):  # as glmer
            return None
        problem, vector = solution.variances.problem, solution.variances.vector
        inverse = np.linalg.inv(problem.triangle(vector)[0][:-1, :-1])

        def log_covariance(at: Array) -> Array:
            """To first order, and up to a constant."""
            triangle = problem.triangle(at)[0]
            relative = triangle[:-1, :-1] @ inverse
            log_variance = 0.0 if is_known else np.log(triangle[-1, -1] ** 2)
            return np.asarray(log_variance * np.eye(len(relative)) - relative.T @ relative)

        steps = _STEP * np.eye(len(vector))
        slopes = [
            (log_covariance(vector + s) - log_covariance(vector - s)) / (2 * _STEP) for s in steps
        ]
        curvatures, directions = np.linalg.eigh(problem.hessian(vector))
        covariance = 2 * directions * reciprocal(np.abs(curvatures), 1e-3) @ directions.T
        return cls(
            np.array(slopes), covariance, _UNLIMITED if is_known else solution.plain.df_resid
        )

    def df(self, directions: Array) -> float:
        """The denominator's degrees of freedom for testing along these orthonormal columns."""
        slopes = np.einsum("aq,kaq->kq", directions, self.slopes @ directions)
        each = 2 / (np.einsum("kq,kl,lq->q", slopes, self.covariance, slopes) + 2 / self.df_resid)
        if each.min() <= 2:
            return max(float(each.min()), 1.0)
        mean = float(np.sum(each / (each - 2)))  # of the sum of the squared t statistics
        return 2 * mean / (mean - len(each))


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """`maxlags` and `serial_bias` are for HAC; `satterthwaite` is for estimated variances.

    `inflation` multiplies the model's own covariance of the effects; see `effect_inflation`.
    """

    cov_type: str
    maxlags: int = 0
    satterthwaite: Satterthwaite | None = None
    serial_bias: SerialBias | None = None
    inflation: Array | None = None

    @classmethod
    def of(cls, solution: Solution, cov_type: str, maxlags: int | None) -> "ErrorModel":
        if cov_type == "nonrobust":
            small = Satterthwaite.of(solution)
            return cls(cov_type, satterthwaite=small, inflation=_inflation(solution))
        if cov_type != "HAC":
            return cls(cov_type)
        lags = _plug_in_lags(solution) if maxlags is None else maxlags
        if lags >= (rows := solution.plain.working.sample.size):
            raise VCMError(f"maxlags must be less than the number of rows, {rows:,}.")
        is_biased = lags and solution.plain.rank
        return cls(cov_type, lags, None, SerialBias(solution.plain, lags) if is_biased else None)

    def units(self, sample: Sample) -> float:
        """How many independent pieces a robust covariance rests on."""
        return sample.units if self.cov_type == "cluster" else sample.size / (self.maxlags + 1)


def _inflation(solution: Solution) -> Array | None:
    """For the likelihoods of counts, as in glmer, and only at a finite maximum."""
    if not isinstance(solution, LikelihoodSolution) or solution.separation is not None:
        return None
    if (
        solution.variances is None
        or not solution.family.weights_are_counts
        or not solution.plain.rank
    ):
        return None
    return effect_inflation(solution) if solution.settled else None


def _plug_in_lags(solution: Solution) -> int:
    """Andrews' rule for the residuals' autocorrelation, and at least Newey and West's."""
    working = solution.plain.working
    series, rows = working.regression.dependence.series, working.sample.size
    assert series is not None
    later, earlier = series.pairs()
    residual = solution.residual
    total = max(float(residual @ residual), 1e-300)
    link = min(abs(float(residual[later] @ residual[earlier])) / total, 0.97)
    andrews = 1.1447 * (4 * link**2 / (1 - link**2) ** 2 * rows) ** (1 / 3)
    longest = int(np.bincount(series.codes).max())
    return min(int(max(min(andrews, rows / 20), 4 * (rows / 100) ** (2 / 9))), longest - 1)
