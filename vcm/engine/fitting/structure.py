"""The structure of a regression: what ties its rows together, and so how it is fitted.

A family describes one row. A structure says how the rows join into one likelihood, what their
errors are, and which solver finds the estimates. The class here is the structure of independent
rows. Each folder of ``engine/structures`` overrides the parts that differ.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import ClassVar

import numpy as np
import scipy

from vcm.engine.families.family import Family
from vcm.engine.families.joint import JointFamily
from vcm.engine.families.likelihood import Likelihood, RowLikelihood, RowScores, summed_deviance
from vcm.engine.families.many_fits import ManyLikelihoods, of_independent_rows
from vcm.engine.fitting.least_squares import LeastSquares
from vcm.engine.fitting.likelihood_problem import LikelihoodProblem
from vcm.engine.fitting.profile import by_profile
from vcm.engine.fitting.scoring import maximise_likelihood
from vcm.engine.fitting.smoothing import no_smoothing, reml_smoothing
from vcm.engine.fitting.solution import Solution
from vcm.engine.model.coordinates import Coordinates
from vcm.engine.model.dependence import Dependence
from vcm.engine.model.regression import Regression
from vcm.engine.model.row_errors import INDEPENDENT, Errors
from vcm.engine.model.working_problem import WorkingProblem
from vcm.engine.numerics.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class Structure:
    """The structure of independent rows, and the base class of all other structures.

    A regression's structure is chosen once, by `structure_for`, when its design is built.

    Attributes
    ----------
    dependence : Dependence
        The random terms and the series, if there are any.
    has_independent_rows : bool
        True if the likelihood is a sum over rows, so that any row can be left out of it.
    whitens_residuals : bool
        True if a fit's deviance is computed from whitened residuals, and not from raw ones.
    takes_random_slopes : bool
        False if a random intercept is the only random effect that can be added.
    cov_types : tuple of str, or None
        The covariance estimators that the structure supports, or None if it supports all.
    """

    dependence: Dependence = field(default_factory=Dependence)

    has_independent_rows: ClassVar[bool] = True
    whitens_residuals: ClassVar[bool] = False
    takes_random_slopes: ClassVar[bool] = True
    cov_types: ClassVar[tuple[str, ...] | None] = None

    @classmethod
    def takes_covariance(cls, cov_type: str) -> bool:
        return cls.cov_types is None or cov_type in cls.cov_types

    # What the structure fits by itself, so that the coefficients cannot.

    @property
    def absorbed_groupings(self) -> tuple[Indices, ...]:
        """Each row's level in every grouping whose levels have a free effect."""
        return ()

    @property
    def absorbed_rank(self) -> int:
        """The degrees of freedom that the absorbed effects take."""
        return 0

    def absorbed_rank_across(self, clusterings: Sequence[Indices]) -> int:
        """Count the absorbed degrees of freedom, with effects nested in clusters counted as one."""
        return 0

    def absorbs(self, column: Array) -> bool:
        """Say whether the absorbed effects explain a column completely."""
        return False

    def absorbed_exposures(self, exposures: Array) -> set[int] | None:
        """Return the indices of the exposures along which the intercept's curve is absorbed.

        An empty set means that the structure absorbs only a constant intercept. None means that it
        absorbs no intercept at all.
        """
        return None

    def absorbed_part(self, effects: Array) -> Array | float:
        """Compute what these absorbed effects add to each row's linear predictor."""
        return 0.0

    def compares_only_within(self, codes: Indices) -> bool:
        """Say whether the likelihood never compares rows of two different levels."""
        return not codes.any()

    def fits_a_level(self, spans_constant: Callable[[], bool]) -> bool:
        """Say whether the model has an intercept, given a test that its columns span one."""
        return spans_constant()

    @property
    def time_exposure(self) -> int | None:
        """The index of the exposure that advances with a row's follow-up time, if there is one."""
        return None

    def strata(self, rows: int) -> Indices:
        """Return each row's stratum. Only a survival model has more than one."""
        return np.zeros(rows, np.intp)

    # Subsets of the rows, and related models on the same rows.

    def take(self, rows: Indices) -> "Structure":
        """Return the structure of a subset of the rows, which must be independent."""
        assert self.has_independent_rows
        return self

    def without_effects(self) -> "Structure":
        """Return the structure of the null model, which has no random or absorbed effects."""
        return Structure()

    def as_linear(self, regression: Regression) -> Regression:
        """Return a regression that has ordinary terms in place of any baseline hazard.

        Its columns span all that this regression fits, apart from random and absorbed effects.
        """
        return regression

    def for_a_search(
        self, regression: Regression, keeps_curves: bool
    ) -> tuple[Regression, Regression, Indices | slice]:
        """Return the fields `regression`, `linear` and `origins` of a `SearchRows`.

        They describe the rows on which candidates are screened and selected. `keeps_curves` says
        that the curves found on those rows are final, since no exact fit will follow.
        """
        return regression, self.as_linear(regression), slice(None)

    def outcome_columns(self) -> list[Array]:
        """List the columns that are part of each row's outcome, beside the response."""
        return []

    # The errors.

    def errors(self, weights: Array) -> Errors:
        """Return the errors under these working weights, before any variance is estimated."""
        return INDEPENDENT

    def estimated_errors(self, working: WorkingProblem, design: Array) -> Errors:
        """Estimate roughly how the errors covary, after adjusting for the columns of `design`."""
        return working.errors

    # The likelihood.

    def deviance(self, regression: Regression, family: Family, predictor: Array) -> float:
        """Compute the deviance of all the rows at a linear predictor that includes any effects."""
        return summed_deviance(regression, family, predictor)

    def likelihood(
        self, regression: Regression, family: Family, columns: Array, offset: Array
    ) -> Likelihood:
        """Return the likelihood of the coefficients of these columns."""
        return RowLikelihood(regression, columns, offset)

    def many_likelihoods(self, regression: Regression, family: Family) -> ManyLikelihoods | None:
        """Return a function that evaluates `likelihood` for many designs at once, or None."""
        if not self.has_independent_rows:
            return None
        return partial(of_independent_rows, regression, family)

    def design_likelihood(
        self,
        regression: Regression,
        family: Family,
        coordinates: Coordinates,
        basis: Array,
        columns: Array,
    ) -> Likelihood:
        """Return the likelihood of columns that are the model's own design times a `basis`."""
        return self.likelihood(regression, family, columns, regression.inputs.offset)

    def first_guess(self, regression: Regression, family: Family) -> Array:
        """Guess each row's linear predictor, less the offset, from its own response."""
        mean = family.start(regression.response, regression.sample.prior_weights)
        return family.link(mean) - regression.inputs.offset

    def rough_intercept(self, regression: Regression, family: Family) -> float:
        """Approximate the intercept of a model that has no other term."""
        weights = regression.sample.prior_weights
        offset = regression.inputs.offset
        mean = np.array([np.average(family.start(regression.response, weights), weights=weights)])
        if family.link.name == "log":
            return float(
                np.log(mean[0] * weights.sum()) - scipy.special.logsumexp(offset, b=weights)
            )
        return float(family.link(mean)[0] - np.average(offset, weights=weights))

    def identifying_rows(
        self, working: WorkingProblem, family: Family, coordinates: Coordinates
    ) -> Array:
        """Return a compressed design and target, from which aliased columns can be found."""
        return working.compressed(coordinates)

    def score_and_gram(
        self, working: WorkingProblem, family: Family, coordinates: Coordinates, at: Array
    ) -> tuple[Array, Array]:
        """Compute ``X'r`` and ``X'X`` of the whitened design, at the coefficients of a fit."""
        score = np.zeros(coordinates.width)
        gram = np.zeros((coordinates.width, coordinates.width))
        for _, design, target in working.chunks(coordinates):
            score += (target - design @ at) @ design
            gram += design.T @ design
        return score, gram

    # The solvers.

    def by_least_squares(
        self, unpenalised: LeastSquares, smooth: bool, near: Solution | None
    ) -> Solution:
        """Complete a least-squares fit, choosing the smoothing parameters if `smooth` is set.

        `near` is an earlier solution, on the same or coarser bases, that may give starting values.
        """
        if not smooth:
            return Solution(unpenalised, no_smoothing(unpenalised), smooth)
        coarser = None if near is None else near.smoother
        return Solution(unpenalised, reml_smoothing(unpenalised, coarser=coarser), smooth)

    def by_likelihood(
        self,
        problem: LikelihoodProblem,
        family: Family,
        smooth: bool,
        start: Array | None,
        near: Solution | None,
    ) -> Solution:
        """Maximise a penalised likelihood, from the coefficients in `start` if there are any.

        `near` is an earlier solution, which may give starting values for other parameters.
        """
        if isinstance(family, JointFamily):
            return by_profile(problem, family, smooth, start)
        return maximise_likelihood(problem, family, smooth, start)

    def left_out_gain(self, finer: Solution, coarser: Solution) -> float:
        """Return how much better a finer basis predicts left-out data, in -2 log-likelihood."""
        return finer.left_out_gain_on(coarser)

    # What tests and summaries need beyond the fit.

    def observations(self, regression: Regression) -> float:
        """Count the observations, as BIC does."""
        return regression.sample.size

    def own_scores(self, solution: Solution) -> RowScores | None:
        """Return the rows' scores, or None if each is a working residual times a design row."""
        return None

    def residuals_along_time(self, solution: Solution) -> tuple[Array, Array]:
        """Return times, and each coefficient's residual at them. This needs a `time_exposure`."""
        raise NotImplementedError

    def test_discount(self, rows: int, df_resid: int) -> float:
        """Return the factor that corrects a z statistic when the model has many coefficients."""
        return 1.0

    def incidental_inflation(self, regression: Regression, family: Family) -> float:
        """Return the factor by which absorbed effects inflate coefficients and test statistics."""
        return 1.0

    def concordance(self, solution: Solution) -> float | None:
        """Measure how well a fit ranks the rows, or return None if the model has no such index."""
        return None
