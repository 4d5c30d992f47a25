"""The structures of rows that share random effects, or that form a series."""

from dataclasses import dataclass, replace

from vcm.engine.families.family import Family
from vcm.engine.families.joint import JointFamily
from vcm.engine.fitting.least_squares import LeastSquares
from vcm.engine.fitting.likelihood_problem import LikelihoodProblem
from vcm.engine.fitting.scoring import maximise_likelihood
from vcm.engine.fitting.solution import Solution
from vcm.engine.fitting.structure import Structure
from vcm.engine.model.regression import Regression
from vcm.engine.model.row_errors import Errors
from vcm.engine.model.working_problem import WorkingProblem
from vcm.engine.numerics.arrays import Array, Indices
from vcm.engine.numerics.linalg import span
from vcm.engine.structures.mixed.joint_intercept import with_joint_intercept
from vcm.engine.structures.mixed.quadrature import by_quadrature, nodes_for
from vcm.engine.structures.mixed.solution import MixedSolution
from vcm.engine.structures.mixed.variances import VarianceProblem, generalised_fit
from vcm.engine.structures.mixed.whitening import MixedErrors


@dataclass(frozen=True, eq=False)
class Mixed(Structure):
    """The structure of a regression with random effects, AR(1) errors, or both."""

    has_independent_rows = False
    whitens_residuals = True

    def estimated_errors(self, working: WorkingProblem, design: Array) -> Errors:
        regression = working.regression
        roots = working.roots
        orthonormal = span(design * roots[:, None], regression.floor)
        search = VarianceProblem(regression, roots, orthonormal, working.target * roots)
        return MixedErrors(regression, roots, search.rough_estimate())

    def by_least_squares(
        self, unpenalised: LeastSquares, smooth: bool, near: Solution | None
    ) -> Solution:
        start = None
        # The coarser fit's autocorrelation may reflect detail that its basis missed. Starting from
        # it would keep a finer basis from finding that detail.
        if near is not None and near.variances and self.dependence.autoregressive is None:
            start = near.variances.vector
        unpenalised, smoother, variances = generalised_fit(unpenalised, smooth, start)
        return Solution(unpenalised, smoother, smooth, variances.converged, variances)

    def by_likelihood(
        self,
        problem: LikelihoodProblem,
        family: Family,
        smooth: bool,
        start: Array | None,
        near: Solution | None,
    ) -> Solution:
        if isinstance(family, JointFamily):
            return with_joint_intercept(problem, family, smooth, start)
        if (nodes := nodes_for(problem.regression, family, smooth)) > 1:
            return by_quadrature(problem, family, smooth, start, near, nodes)
        return MixedSolution.starting_from(
            maximise_likelihood(problem, family, smooth, start), near
        )


@dataclass(frozen=True, eq=False)
class UnmodelledSeries(Structure):
    """The structure of a time series whose rows are fitted as if they were independent.

    Only a HAC covariance allows for their autocorrelation.
    """

    def take(self, rows: Indices) -> Structure:
        """Treat a subsample as independent rows. It is sparse, and gives only starting values."""
        return Structure()

    def for_a_search(
        self, regression: Regression, keeps_curves: bool
    ) -> tuple[Regression, Regression, Indices | slice]:
        """Give a search AR(1) errors, because HAC corrects only the final standard errors."""
        modelled = replace(regression, structure=Mixed(self.dependence.with_autoregression()))
        return modelled, modelled, slice(None)
