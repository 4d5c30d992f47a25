"""The two Bayesian members of an average: spike-and-slab priors, fitted by variational updates.

The *sparse* member estimates its prior from the data. Its updates can stop at a local optimum, so
they run from three starts: no effects, a model that a search has selected, and many small effects.
Those runs are mixed by their bounds on the marginal likelihood. Among correlated columns they give
each signal to too few candidates. So the *diffuse* member keeps a fixed prior, under which many
candidates have small effects. All the runs share each pass over the columns.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from vcm.engine.averaging.contribution import contribution
from vcm.engine.averaging.curves import Curves, mixture
from vcm.engine.averaging.sharing import Sharing, shared_evidence
from vcm.engine.numerics.arrays import Array, Mask
from vcm.engine.screening.candidates import Shapes
from vcm.engine.screening.column_source import Progress
from vcm.engine.screening.problem import Problem
from vcm.engine.variational.responses import WorkingResponse
from vcm.engine.variational.runs import Start, VariationalRuns

# These values are our own. Judge a change to one by tests/benchmarks/hard_selection.py.

# The runs' evidence lower bounds are divided by this before they are turned into weights, because
# they fall short of the log marginal likelihood by different amounts.
_TEMPER = 2.0
# A fold's fit is only used to weight the members, so it need not converge.
_FOLD_SWEEPS = 12
# With its folds, an average does about this many times the work of one fit.
_REPEATS = 4
_DIFFUSE = Start(True, learns=False)


@dataclass(frozen=True, eq=False)
class SpikeAndSlab:
    """The posteriors of the sparse member and of the diffuse one.

    Attributes
    ----------
    members : list of list of Curves
        Each member's curves of each set of candidates.
    variances : ndarray
        Each member's posterior variance of what the candidates contribute to a typical row.
    noise : float
        The dispersion of the response, in the sparse member.
    inclusion : ndarray
        Each candidate's probability of an effect, in the sparse member.
    likeliest : mapping
        The shapes of the terms that are more likely than not, in the best run.
    """

    members: list[list[Curves]]
    variances: Array
    noise: float
    inclusion: Array
    likeliest: Shapes
    sweeps: int
    has_converged: bool


def spike_and_slab(
    problem: Problem, response: type[WorkingResponse], selected: Shapes, progress: Progress
) -> SpikeAndSlab:
    """Fit both members to all the rows, given the model that a search has `selected`."""
    starts = [Start(False, is_eager=True), Start(False, model=selected), Start(True), _DIFFUSE]
    runs = VariationalRuns(problem, starts, response, repeats=_REPEATS)
    has_converged = runs.converge(progress)
    weights = _member_weights(runs)
    best = int(weights[0].argmax())
    members = [posterior_curves(runs, own) for own in weights]
    inclusion = (weights[0] @ runs.inclusion()).clip(0, 1)
    for move in shared_evidence(runs, best, inclusion, progress):
        _share(move, problem, members[0], inclusion)
    return SpikeAndSlab(
        members,
        weights @ runs.posterior_variance,
        float(weights[0] @ runs.noise) * problem.working.mean_weight,
        inclusion.clip(0, 1),
        _likeliest_model(runs, best),
        runs.sweeps,
        has_converged,
    )


def _member_weights(runs: VariationalRuns) -> Array:
    """Return the weight of each run in the sparse member (row 0) and the diffuse one (row 1).

    The diffuse member is the last run alone.
    """
    sparse = np.append(scipy.special.softmax(runs.bound[:-1] / _TEMPER), 0.0)
    return np.array([sparse, np.eye(len(sparse))[-1]])


def _likeliest_model(runs: VariationalRuns, run: int) -> Shapes:
    """Return the shapes of the terms whose probability in this run exceeds 1/2.

    Each shape ends at the term's last coefficient that exceeds two posterior standard deviations.
    """
    curves = posterior_curves(runs, np.eye(len(runs.bound))[run])
    shapes = {}
    for number in np.flatnonzero(runs.inclusion()[run] > 0.5).tolist():
        index, place = runs.problem.candidates.locate(number)
        own = curves[index]
        columns = slice(None) if runs.sets[index].count == 1 else [place]
        is_clear = (own.coefficients[columns] ** 2 > 4 * own.variances[columns]).any(axis=0)
        shapes[number] = int(np.flatnonzero(is_clear).max(initial=0)) + 1
    return shapes


def fold_contributions(
    problem: Problem,
    is_training: Mask,
    response: type[WorkingResponse],
    model: Shapes,
    progress: Progress,
) -> list[Array]:
    """Fit both members to the training rows, and return their contributions to every row.

    The second run starts from the terms of a `model` that was found in all the rows, since a search
    with fewer rows may fail where the whole one did not. That run counts only as far as the
    training rows alone prefer it to the first, which starts from no effects.
    """
    training = response.starting_at(problem.take(is_training), model)
    starts = [Start(False), Start(False, model=model), _DIFFUSE]
    runs = VariationalRuns(training, starts, response, repeats=_REPEATS)
    for _ in range(_FOLD_SWEEPS):
        runs.sweep(progress)
    functions = [
        whole.basis.combined(whole.exposure, own.ordering)
        for whole, own in zip(problem.candidates.axes, training.candidates.axes, strict=True)
    ]
    members = (posterior_curves(runs, weights) for weights in _member_weights(runs))
    return [total_contribution(problem, curves, functions) for curves in members]


def total_contribution(
    problem: Problem, curves: list[Curves], functions: list[Array] | None = None
) -> Array:
    """Return what all the candidates' `curves` add to each row's linear predictor.

    `functions` has the ordered functions of each axis, and defaults to those of the problem.
    """
    functions = functions or [axis.functions for axis in problem.candidates.axes]
    parts = zip(problem.candidates.sets, curves, strict=True)
    return np.sum([contribution(one.source, own, functions[one.axis])[0] for one, own in parts], 0)


def posterior_curves(runs: VariationalRuns, weights: Array) -> list[Curves]:
    """The curves of each set of candidates, with the runs mixed by these weights."""
    return [mixture(_curves_by_run(runs, index), weights) for index in range(len(runs.sets))]


def _curves_by_run(runs: VariationalRuns, index: int) -> list[Curves]:
    candidates = runs.sets[index]
    posteriors = runs.posteriors(index)
    means = np.hstack([one.coefficients() for one in posteriors]) * runs.attenuation[:, None, None]
    variances = np.hstack([one.coefficient_variances() for one in posteriors])
    shifts = np.concatenate([one.scaling.shifts for one in posteriors])
    if isinstance(columns := candidates.columns, np.ndarray):
        # A term of several columns was updated as one wide column of standardised values.
        axis = runs.problem.candidates.axes[candidates.axis]
        multipliers = runs.problem.candidates.standardised(columns, axis).multipliers[:, None]
        shape = (len(means), axis.basis.size, -1)
        means = means.reshape(shape).transpose(0, 2, 1) * multipliers
        variances = variances.reshape(shape).transpose(0, 2, 1) * multipliers**2
        shifts = columns.mean(axis=0) * axis.has_intercept
    return [Curves(candidates.axis, shifts, *pair) for pair in zip(means, variances, strict=True)]


def _share(move: Sharing, problem: Problem, curves: list[Curves], inclusion: Array) -> None:
    """Divide a term's probability and curve between it and its correlates, in place."""
    places = [(curves[index], at) for index, at in map(problem.candidates.locate, move.numbers)]
    own, at = places[0]
    probability = inclusion[move.numbers[0]]
    curve = own.coefficients[at].copy()
    variances = own.variances[at].copy()
    inclusion[move.numbers[0]] = own.coefficients[at] = own.variances[at] = 0.0
    for number, (theirs, place), share, slope in zip(
        move.numbers, places, move.probabilities, move.slopes, strict=True
    ):
        inclusion[number] += share * probability
        theirs.coefficients[place] += share * slope * curve
        theirs.variances[place] += share * slope**2 * (variances + (1 - share) * curve**2)
