"""Find the covariance that a user or a saved model names, and adapt it to one fit."""

from dataclasses import replace

from vcm.engine.fitting.solution import Solution
from vcm.engine.inference.covariances.base import Covariance
from vcm.engine.inference.covariances.model_based import ModelBased
from vcm.engine.inference.covariances.multiway import Multiway
from vcm.engine.inference.covariances.own_scores import ScoreSandwich
from vcm.engine.inference.covariances.sandwich import Sandwich
from vcm.engine.inference.covariances.satterthwaite import Satterthwaite
from vcm.engine.inference.covariances.units import HC1, HC3, Clustered
from vcm.engine.structures.mixed.hac import HAC
from vcm.engine.surfaces.tails import added_by_tails
from vcm.engine.survey.covariance import Survey
from vcm.engine.variance.estimated_weights import EstimatedWeights
from vcm.errors import require_choice

_KINDS: dict[str, type[Covariance]] = {
    kind.name: kind for kind in (ModelBased, HC1, HC3, Clustered, HAC, Survey)
}
COV_TYPES = tuple(_KINDS)


def covariance_named(cov_type: str, maxlags: int | None = None) -> Covariance:
    require_choice("cov_type", cov_type, COV_TYPES)
    return _KINDS[cov_type](maxlags)


def fitted_covariance(asked: Covariance, solution: Solution) -> Covariance:
    """Return the covariance that was `asked` for, in the form that this solution needs."""
    regression = solution.regression
    fitted = asked.fitted_to(solution)
    if isinstance(fitted, ModelBased):
        return _with_features(fitted, solution)
    if isinstance(fitted, Sandwich) and (row_scores := solution.own_scores()) is not None:
        fitted = ScoreSandwich(asked=fitted, row_scores=row_scores)
    if asked.allows_for_clusters and regression.sample.crossed_ways:
        assert isinstance(fitted, Sandwich | ScoreSandwich)
        return Multiway(one_way=fitted, solution=solution)
    return fitted


def _with_features(fitted: ModelBased, solution: Solution) -> ModelBased:
    """Add the uncertainty of estimated weights, and the error from truncating a surface's basis."""
    if (weights := EstimatedWeights.of(solution)) is not None:
        known = fitted.satterthwaite or Satterthwaite.for_known_variances(solution.unpenalised)
        # Without smoothing, the standard errors stay those of nlme.
        inflation = weights.inflation if solution.smooth else None
        fitted = ModelBased(0, known.with_slopes(weights.slopes), inflation)
    if (added := added_by_tails(solution)) is None:
        return fitted
    return replace(fitted, inflation=fitted.meat(solution, 1.0) + added)
