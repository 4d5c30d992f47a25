"""Fit a random intercept by adaptive quadrature, where Laplace's approximation would be biased."""

from dataclasses import replace

import numpy as np

from vcm.engine.families.derived import takes_any_predictor
from vcm.engine.families.family import Family
from vcm.engine.families.likelihood import RowScores
from vcm.engine.fitting.likelihood_problem import LikelihoodProblem
from vcm.engine.fitting.likelihood_solution import LikelihoodSolution
from vcm.engine.fitting.scoring import maximise_likelihood
from vcm.engine.fitting.solution import Solution
from vcm.engine.model.regression import Regression
from vcm.engine.numerics.arrays import Array, Indices
from vcm.engine.structures.mixed.intercept_problem import (
    InterceptProblem,
    intercepts_of,
    with_effects,
)
from vcm.engine.structures.mixed.marginal_likelihood import ROUGH_NODES, MarginalLikelihood

# These values are our own. Judge a change to one by tests/benchmarks/panels.py.

_NODES = 25
# This is the Fisher information of twelve binary trials at even odds, or of three expected events.
_LITTLE_INFORMATION = 3.0
# With less information per subject than this, Laplace's approximation is badly biased, and a fit
# with random slopes is unstable.
VERY_LITTLE_INFORMATION = 1.0
# With fewer subjects than this, Laplace's approximation is kept, because its use of REML removes
# more bias than the approximation adds.
_FEWEST_SUBJECTS = 20
# From this many rows on, it saves time to start from a fit on fewer nodes.
_MANY_ROWS = 5_000


def takes_quadrature(family: Family) -> bool:
    """Say whether a family can be fitted by quadrature.

    It must be a likelihood without a scale parameter, and give a valid mean at any linear
    predictor.
    """
    return family.weights_are_counts and takes_any_predictor(family)


def nodes_for(regression: Regression, family: Family, smooth: bool) -> int:
    """Return the number of quadrature nodes, where 1 means Laplace's approximation.

    The user's choice comes first. The default is 1, except in a smoothed fit with a single random
    intercept whose subjects each have little information.
    """
    dependence = regression.dependence
    if dependence.quadrature is not None:
        return dependence.quadrature
    if not (smooth and dependence.is_one_intercept) or family.estimated:
        return 1
    return (
        _NODES
        if subjects_are_uninformative(regression, family, dependence.random_terms[0].codes)
        else 1
    )


def subjects_are_uninformative(
    regression: Regression,
    family: Family,
    subjects: Indices,
    information: float = _LITTLE_INFORMATION,
) -> bool:
    """Say whether the subjects have so little information that quadrature is called for.

    That is so if the family allows quadrature, there are many subjects, and their median Fisher
    information is below `information`.
    """
    if not takes_quadrature(family):
        return False
    predictor = regression.structure.rough_intercept(regression, family) + regression.inputs.offset
    weights = regression.sample.prior_weights
    rows = family.score_and_information(regression.response, predictor, weights)[1]
    each = np.bincount(subjects, rows)
    return bool(len(each) >= _FEWEST_SUBJECTS and np.median(each) < information)


class _QuadratureSolution(LikelihoodSolution):
    def own_scores(self) -> RowScores:
        likelihood = self.problem.data_likelihood
        assert isinstance(likelihood, MarginalLikelihood)
        to_points = self.problem.identified.design
        return lambda at: likelihood.scores(to_points @ at, self.family) @ to_points


def by_quadrature(
    problem: LikelihoodProblem,
    family: Family,
    smooth: bool,
    start: Array | None,
    near: Solution | None,
    nodes: int,
) -> LikelihoodSolution:
    """Fit a model with a random intercept by adaptive quadrature with this many `nodes`.

    The variance is estimated by maximum likelihood, as in lme4's ``glmer``.
    """
    first = intercepts_of(near, problem.regression.dependence.random_terms[0].levels)
    likelihood = MarginalLikelihood(problem.regression, problem.columns, nodes, first)
    integrated = InterceptProblem.instead_of(problem, likelihood)
    if problem.regression.sample.size >= _MANY_ROWS and nodes > ROUGH_NODES:
        integrated = replace(integrated, rough=likelihood.rough())
    if integrated.rough is not None and start is None:
        rough = replace(integrated, data_likelihood=integrated.rough)
        trial = maximise_likelihood(rough, family, smooth, None)
        if trial.has_converged and trial.separation is None:
            family, start = trial.family, trial.coefficients
    found = with_effects(maximise_likelihood(integrated, family, smooth, start))
    return replace(_QuadratureSolution.instead_of(found), nodes=nodes)
