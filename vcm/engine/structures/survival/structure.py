"""The structure of Cox's model, in which the rows at risk of an event share one likelihood term."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from vcm.engine.families.family import Family
from vcm.engine.families.likelihood import Likelihood, RowScores
from vcm.engine.families.many_fits import ManyLikelihoods
from vcm.engine.fitting.likelihood_problem import LikelihoodProblem
from vcm.engine.fitting.likelihood_solution import LikelihoodSolution
from vcm.engine.fitting.solution import Solution
from vcm.engine.fitting.structure import Structure
from vcm.engine.model.coordinates import Coordinates
from vcm.engine.model.dependence import is_nested
from vcm.engine.model.regression import Regression, given_effects
from vcm.engine.model.working_problem import WorkingProblem
from vcm.engine.numerics.arrays import Array, Indices
from vcm.engine.structures.mixed.structure import Mixed
from vcm.engine.structures.survival.concordance import harrells_c
from vcm.engine.structures.survival.episodes import in_episodes
from vcm.engine.structures.survival.follow_up import FollowUp
from vcm.engine.structures.survival.frailty import with_frailty
from vcm.engine.structures.survival.frailty_likelihood import FrailtyLikelihood
from vcm.engine.structures.survival.many_fits import partial_likelihoods
from vcm.engine.structures.survival.partial_likelihood import PartialLikelihood, TimedColumns
from vcm.errors import VCMError

# An eigenvalue of the information per event that is below this is treated as rounding error.
_NO_INFORMATION = 1e-11


@dataclass(frozen=True, eq=False, kw_only=True)
class Survival(Structure):
    """The structure of a Cox regression.

    The response marks the events, and a baseline hazard takes the place of the intercept. The
    deviance is -2 times the log partial likelihood. The only random effect that is supported is one
    intercept, the frailty.
    """

    follow_up: FollowUp

    has_independent_rows = False
    takes_random_slopes = False
    cov_types = ("nonrobust", "HC1", "cluster", "survey")

    def absorbed_exposures(self, exposures: Array) -> set[int]:
        """Return the index of follow-up time, if it is an exposure.

        The baseline hazard absorbs any function of follow-up time.
        """
        return set() if self.time_exposure is None else {self.time_exposure}

    def compares_only_within(self, codes: Indices) -> bool:
        """Say whether each stratum lies within one level, so that no risk set holds two levels."""
        return is_nested(self.follow_up.strata, codes)

    def fits_a_level(self, spans_constant: Callable[[], bool]) -> bool:
        return False

    @property
    def time_exposure(self) -> int | None:
        return self.follow_up.exposure

    def strata(self, rows: int) -> Indices:
        return self.follow_up.strata

    def take(self, rows: Indices) -> Structure:
        assert not self.dependence.is_modelled
        return replace(self, follow_up=self.follow_up.take(rows))

    def without_effects(self) -> Structure:
        return Survival(follow_up=self.follow_up)

    def as_linear(self, regression: Regression) -> Regression:
        """Return the regression with ordinary intercept terms in place of the baseline hazard."""
        blocks = (*regression.absorbed_intercepts, *regression.blocks)
        return replace(regression, blocks=blocks, structure=self._without_baseline())

    def _without_baseline(self) -> Structure:
        return Mixed(self.dependence) if self.dependence.is_modelled else Structure()

    def for_a_search(
        self, regression: Regression, keeps_curves: bool
    ) -> tuple[Regression, Regression, Indices | slice]:
        """Return the rows for a search, split into episodes if effects vary with follow-up time."""
        if self.time_exposure is None:
            return super().for_a_search(regression, keeps_curves)
        episodes, follow_up, origins = in_episodes(regression, are_short=keeps_curves)
        structure = Survival(episodes.dependence, follow_up=follow_up)
        linear = replace(episodes, structure=structure._without_baseline())
        return replace(episodes, structure=structure), linear, origins

    def outcome_columns(self) -> list[Array]:
        """List the time at which follow-up stops, the time at which it starts, and the stratum."""
        follow_up = self.follow_up
        _, firsts, codes = np.unique(follow_up.strata, return_index=True, return_inverse=True)
        return [follow_up.stop, np.maximum(follow_up.start, -1e300), firsts[codes].astype(float)]

    def deviance(self, regression: Regression, family: Family, predictor: Array) -> float:
        """Return -2 times the log partial likelihood, given each row's log relative risk."""
        likelihood = self.likelihood(regression, family, np.zeros((len(predictor), 0)), predictor)
        return likelihood.at(np.zeros(0), family).deviance

    def likelihood(
        self, regression: Regression, family: Family, columns: Array, offset: Array
    ) -> Likelihood:
        return PartialLikelihood(regression, TimedColumns.fixed(columns, offset))

    def many_likelihoods(self, regression: Regression, family: Family) -> ManyLikelihoods:
        weights = regression.sample.prior_weights
        return partial(partial_likelihoods, self.follow_up.risk_sets, weights)

    def design_likelihood(
        self,
        regression: Regression,
        family: Family,
        coordinates: Coordinates,
        basis: Array,
        columns: Array,
    ) -> Likelihood:
        """Return the partial likelihood of the model's design times a `basis`.

        `columns` is not used, because a curve of follow-up time must be evaluated at each event.
        """
        return PartialLikelihood.of(regression, coordinates, basis)

    def first_guess(self, regression: Regression, family: Family) -> Array:
        return np.zeros(regression.sample.size)

    def rough_intercept(self, regression: Regression, family: Family) -> float:
        return 0.0

    def identifying_rows(
        self, working: WorkingProblem, family: Family, coordinates: Coordinates
    ) -> Array:
        """Return a square root of the information matrix, with a target column of zeros.

        Only a column that varies within some risk set has an estimable coefficient.
        """
        regression = working.regression
        origin = np.zeros(coordinates.width)
        information = PartialLikelihood.of(regression, coordinates).at(origin, family).information
        if len(information) < coordinates.width:
            raise VCMError(
                "The offset is too large for a log hazard ratio. Did you mean its logarithm?"
            )
        values, directions = np.linalg.eigh(information / (working.weights @ regression.response))
        roots = np.sqrt(regression.sample.size * np.where(values > _NO_INFORMATION, values, 0.0))
        return np.column_stack([roots[:, None] * directions.T, origin])

    def score_and_gram(
        self, working: WorkingProblem, family: Family, coordinates: Coordinates, at: Array
    ) -> tuple[Array, Array]:
        found = _partial_likelihood(working, coordinates).at(at, family)
        return found.gradient / working.mean_weight, found.information / working.mean_weight

    def by_likelihood(
        self,
        problem: LikelihoodProblem,
        family: Family,
        smooth: bool,
        start: Array | None,
        near: Solution | None,
    ) -> Solution:
        if self.dependence.random_terms:
            return with_frailty(problem, family, smooth, start, near)
        return super().by_likelihood(problem, family, smooth, start, near)

    def observations(self, regression: Regression) -> float:
        """Count the events, as R does."""
        return float(regression.response.sum())

    def own_scores(self, solution: Solution) -> RowScores:
        """Return Lin and Wei's score residuals, which include a row's part in every risk set."""
        fit = solution.unpenalised
        return _partial_likelihood(fit.working, fit.coordinates).scores

    def residuals_along_time(self, solution: Solution) -> tuple[Array, Array]:
        """Return the times of the events, and Schoenfeld's residuals."""
        assert isinstance(solution, LikelihoodSolution)
        likelihood = solution.problem.data_likelihood
        assert isinstance(likelihood, PartialLikelihood)
        return likelihood.schoenfeld(solution.coefficients)

    def test_discount(self, rows: int, df_resid: int) -> float:
        return float(np.sqrt(df_resid / rows))

    def concordance(self, solution: Solution) -> float:
        regression = given_effects(solution.regression, solution.random_effects)
        columns = TimedColumns.of(regression, solution.unpenalised.coordinates, regression.inputs)
        return harrells_c(regression, columns, solution.coefficients)


def _partial_likelihood(working: WorkingProblem, coordinates: Coordinates) -> PartialLikelihood:
    """Return the likelihood, with any frailty at the variance of the working problem."""
    regression = working.regression
    columns = TimedColumns.of(regression, coordinates, regression.inputs)
    if not (factors := working.errors.variances.factors):
        return PartialLikelihood(regression, columns)
    return FrailtyLikelihood(
        regression, columns, None, factors[0].item() ** 2 / working.mean_weight
    )
