"""Estimate a model: solve it, let its bases grow, and fit any model of its errors' variance."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from vcm.engine.assembly.basis_choice import with_chosen_bases
from vcm.engine.assembly.covariances import fitted_covariance
from vcm.engine.families.family import Family
from vcm.engine.fitting.growth import with_grown_bases
from vcm.engine.fitting.reweighting import solve
from vcm.engine.fitting.solution import Solution
from vcm.engine.model.regression import Regression
from vcm.engine.surfaces.centring import recentred
from vcm.engine.survey.covariance import Survey
from vcm.engine.survey.design_effect import mean_design_effect, with_design_effect
from vcm.engine.variance.log_variance import in_turns, log_variance_of
from vcm.stages import announce

# These are the convergence tolerances of the log variance: while the bases are being chosen, in a
# final fit with smoothing, and in a fit without smoothing.
_ROUGH = 0.1
_CLOSE = 1e-3
_EXACT = 1e-7


@dataclass(frozen=True, eq=False)
class Model:
    """A regression on the formula's bases, and perhaps a model of its errors' log variance.

    `free` lists the blocks of each term whose basis may grow.
    """

    regression: Regression
    family: Family
    smooth: bool
    free: Sequence[Sequence[int]]
    log_variance: "Model | None" = None

    def solution(self) -> Solution:
        return self.finished(solve(self.regression, self.family, self.smooth))[0]

    def finished(self, first: Solution) -> tuple[Solution, int | None]:
        """Complete a first fit: choose its bases, and fit any model of its variance.

        `first` uses the formula's bases and a constant variance. Return the final solution, and the
        exposure along which the errors seem autocorrelated or None, as `with_chosen_bases` does.
        """
        solution, absorbed = self._with_bases(first)
        if self.log_variance is None:
            return recentred(solution), absorbed
        announce("fitting the variance")
        model = self.log_variance
        log_variance = log_variance_of(solution, model.regression)
        if not self.smooth:
            return in_turns(solution, log_variance, _EXACT), None
        # The bases are chosen again with the weights, because under a constant variance the
        # noisiest rows decide them.
        solution = in_turns(solution, log_variance, _ROUGH)
        weighted = replace(self.regression, precisions=solution.regression.precisions)
        solution, absorbed = self._with_bases(solve(weighted, self.family, smooth=True))
        log_variance = with_grown_bases(log_variance_of(solution, model.regression), model.free)
        return in_turns(solution, log_variance, _CLOSE), absorbed

    def _with_bases(self, first: Solution) -> tuple[Solution, int | None]:
        if not self.smooth:
            return first, None
        if first.regression.sample.survey is not None:
            effect = mean_design_effect(first, fitted_covariance(Survey(), first))
            first = solve(with_design_effect(first.regression, effect), first.family, True, first)
        return with_chosen_bases(first, self.free)
