"""Average five models of all the candidates, with weights chosen by cross-validation.

Two spike-and-slab models suit effects of any shape: one if they are few, the other if they are many
and small. The lasso suits a moderate number of constant effects. Two ridge regressions, with
constant and with gently varying effects, suit signal that is spread over correlated columns. Each
model is fitted again without each fold of the rows, and `stacking` weighs them. A weighted sum of
their linear predictors is again a varying-coefficient model, whose curves are the weighted curves.
"""

from dataclasses import dataclass, replace

import numpy as np

from vcm.engine.averaging.base_terms import base_trainings
from vcm.engine.averaging.curves import Curves, Member, mixture
from vcm.engine.averaging.lasso import lasso_member
from vcm.engine.averaging.ridge import ridge_members
from vcm.engine.averaging.spike_and_slab import (
    SpikeAndSlab,
    fold_contributions,
    spike_and_slab,
    total_contribution,
)
from vcm.engine.averaging.stacking import stacking_weights
from vcm.engine.averaging.standard_columns import StandardColumns
from vcm.engine.families.derived import weight_of_one_event
from vcm.engine.numerics.arrays import Array, Mask
from vcm.engine.screening.candidates import Shapes
from vcm.engine.screening.column_source import Progress
from vcm.engine.screening.folds import row_folds
from vcm.engine.screening.problem import Problem
from vcm.engine.screening.validation import Validation
from vcm.engine.variational.responses import WorkingResponse

MEMBERS = ("sparse", "diffuse", "lasso", "ridge", "varying ridge")
_FOLDS = 5
# Fewer folds are fitted if they already hold out this many independent observations.
_ENOUGH_HELD_OUT = 1000
# A gain of this much in the held-out deviance corresponds to odds of 20 to 1.
_CLEAR_GAIN = 6.0


@dataclass(frozen=True, eq=False)
class Average:
    """The averaged model.

    Attributes
    ----------
    curves : list of Curves
        The averaged curves of each of the problem's sets of candidates.
    inclusion : ndarray
        Each candidate's probability of an effect, under the sparse spike-and-slab model.
    weights : dict
        The weight of each of the `MEMBERS`. It is empty if there were too few observations to
        cross-validate, and the model is then the sparse member alone.
    noise : float
        The dispersion of the response about its true mean.
    variance : float
        The mean squared error of the linear predictor at a new row.
    sweeps, has_converged : int, bool
        The number of sweeps of the variational updates, and whether they converged.
    is_spread : bool
        Whether the average predicts clearly better than the sparse member does alone.
    """

    curves: list[Curves]
    inclusion: Array
    weights: dict[str, float]
    noise: float
    variance: float
    sweeps: int
    has_converged: bool
    is_spread: bool = False


def average(
    problem: Problem,
    response: type[WorkingResponse],
    selected: Shapes,
    generator: np.random.Generator,
    progress: Progress,
) -> Average:
    """Average the candidates of a problem, given the model that a search has `selected`."""
    observations = _observations(problem)
    problem = response.starting_at(problem, selected)
    posterior = spike_and_slab(problem, response, selected, progress)
    sparse = Average(
        posterior.members[0],
        posterior.inclusion,
        {},
        posterior.noise,
        float(posterior.variances[0]),
        posterior.sweeps,
        posterior.has_converged,
    )
    if observations < _FOLDS:
        return sparse
    folds = row_folds(problem, _FOLDS, generator)
    count = min(_FOLDS, int(np.ceil(_FOLDS * _ENOUGH_HELD_OUT / observations)))
    masks = [folds != fold for fold in range(count)]
    validation, members = _members(problem, response, posterior, masks, progress)
    weights = stacking_weights(validation, members)
    curves = [mixture(own, weights) for own in zip(*(one.curves for one in members), strict=True)]
    predictors = np.tensordot(weights, [one.predictors for one in members], 1)
    fitted = validation.whole.beside(total_contribution(problem, curves)).at_start
    noise, variance = validation.errors(predictors, fitted)
    gain = validation.deviance(members[0].predictors) - validation.deviance(predictors)
    dispersion = validation.whole.dispersion(*validation.held_out(predictors)[2:])
    return replace(
        sparse,
        curves=curves,
        weights=dict(zip(MEMBERS, weights.tolist(), strict=True)),
        noise=noise,
        variance=max(variance, float(weights[:2] @ posterior.variances)),
        is_spread=bool(weights[0] < 0.5 and gain > _CLEAR_GAIN * dispersion),
    )


def _observations(problem: Problem) -> float:
    """The number of independent units, or roughly that of the events if those are fewer."""
    units = problem.rows.given.sample.units
    if not problem.refits.family.reaches_limit:
        return units
    one_event = weight_of_one_event(problem.refits.family, problem.rows.regression)
    return min(units, float(problem.working.weights.sum()) / one_event)


def _members(
    problem: Problem,
    response: type[WorkingResponse],
    posterior: SpikeAndSlab,
    masks: list[Mask],
    progress: Progress,
) -> tuple[Validation, list[Member]]:
    """Fit the `MEMBERS` to all the rows, and to the training rows that each mask marks."""
    sparse, diffuse = posterior.members
    flat, curved = (
        Validation.of(training, [mask[problem.rows.origins] for mask in masks])
        for training in base_trainings(problem, total_contribution(problem, sparse))
    )
    bayesian = np.array(
        [
            [
                fold.beside(own).at_start
                for own in fold_contributions(
                    problem, mask, response, posterior.likeliest, progress
                )
            ]
            for fold, mask in zip(curved.folds, masks, strict=True)
        ]
    )
    sets = [
        StandardColumns(one.source, own.shifts, problem.candidates.axes[one.axis], one.axis)
        for one, own in zip(problem.candidates.sets, sparse, strict=True)
    ]
    return curved, [
        Member(sparse, bayesian[:, 0]),
        Member(diffuse, bayesian[:, 1]),
        lasso_member(sets, curved),
        *ridge_members(sets, [flat, curved]),
    ]
