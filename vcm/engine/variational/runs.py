"""Runs of the variational updates from different starts.

Each takes the candidates' posteriors q_j to be independent, and raises the evidence lower bound

    E log p(y | b) - sum_j KL(q_j, prior)

in turn over each q_j, the prior's mixing proportions, and the noise variance.

They advance together, so that the columns are read once for all of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from vcm.engine.numerics.arrays import Array, slices_of
from vcm.engine.numerics.compiling.choice import repays_compiling
from vcm.engine.numerics.linalg import orthonormaliser_of, solve_singular
from vcm.engine.screening.candidates import Shapes
from vcm.engine.screening.column_source import Progress, batch_width
from vcm.engine.screening.problem import Problem
from vcm.engine.variational.mixture import PROFILES, SMALLEST, sizes_for
from vcm.engine.variational.responses import WorkingResponse
from vcm.engine.variational.scaling import Precision
from vcm.engine.variational.sweep import (
    BatchPosterior,
    Hyperparameters,
    Running,
    Sweeper,
    sweep_term,
)

# These values are our own. Judge a change to one by tests/benchmarks/hard_selection.py.

# The weights and the correlation within clusters are recomputed before these sweeps.
_PRECISION_UPDATES = (0, 3, 10, 30)
# An eager run multiplies its noise variance by `_EAGERNESS` in its first `_EAGER_SWEEPS` sweeps.
_EAGERNESS = 0.7
_EAGER_SWEEPS = 20
_MOST_REMEMBERED_CELLS = 50_000_000
# NumPy's time for one candidate's update, in seconds.
_UPDATE_SECONDS = 1e-4
_TYPICAL_SWEEPS = 30
# The runs have converged once no evidence lower bound changes by this much in a sweep.
_SETTLED = 0.02
_MOST_SWEEPS = 200
# A component counts as an effect if its size is at least this many times the noise variance.
_LEAST_EFFECT = 4.0
# The prior is estimated as if there were this many more candidates without an effect. With few
# candidates, it would otherwise mistake the largest chance effects for small true ones.
_EXTRA_NULLS = 10.0


@dataclass(frozen=True, eq=False)
class Start:
    """The starting point and the settings of one run.

    Attributes
    ----------
    is_dense : bool
        If true, the initial prior gives many candidates small effects. If false, it gives a few
        candidates large ones.
    learns : bool
        Whether the prior probabilities of the sizes are estimated. Those of the profiles always
        are. `mixture` defines both.
    is_eager : bool
        Whether the run understates the noise variance in its first sweeps. While many true terms
        are missing, the estimated variance is so large that none of them would enter.
    model : mapping
        The shapes of the candidates that start at their least-squares curves.
    """

    is_dense: bool
    learns: bool = True
    is_eager: bool = False
    model: Shapes = field(default_factory=dict)


class VariationalRuns:
    """One run of the variational updates for each of the `starts`.

    Parameters
    ----------
    response : type
        The class that supplies the working response and weights.
    numbers : sequence of int, optional
        The candidates to update, if not all. The others count as having no effect.
    repeats : int
        How many such fits the caller will make, which decides whether compiling is worthwhile.

    Attributes
    ----------
    bound : ndarray of shape (runs,)
        The evidence lower bound of each run.
    weights : ndarray of shape (runs, components)
        The mixing proportions of each run's prior.
    noise : ndarray of shape (runs,)
        The noise variance of each run.
    """

    def __init__(
        self,
        problem: Problem,
        starts: Sequence[Start],
        response: type[WorkingResponse] = WorkingResponse,
        numbers: Sequence[int] | None = None,
        repeats: int = 1,
    ) -> None:
        self.problem = problem
        self._response = response(problem)
        self.sets = (
            problem.candidates.sets if numbers is None else problem.candidates.among(numbers)
        )
        self.count = sum(one.count for one in self.sets)
        self._learns = np.array([one.learns for one in starts])
        self._base = problem.linear.base_design()
        self._base = self._base @ orthonormaliser_of(
            self._base * problem.working.roots[:, None], problem.floor
        )
        self._first = [_least_squares_start(problem, self._base, start.model) for start in starts]
        if numbers is not None:
            places = {number: place for place, number in enumerate(sorted(numbers))}
            self._first = [
                (fit, {places[n]: curve for n, curve in own.items()}) for fit, own in self._first
            ]
        predictors = np.array([fit for fit, _ in self._first])
        self.running = Running(np.zeros_like(predictors), predictors, np.zeros((0, 0)))
        self.posterior_variance = np.zeros(len(starts))
        self.information = np.ones(len(starts))
        self.precision = Precision(
            problem.working.roots**2, problem.sample.clusters, np.zeros(problem.sample.units)
        )
        variance = float(np.mean(problem.linear.residual**2))
        if self._response.is_known:
            variance = 1 / problem.working.mean_weight
        self.sizes = sizes_for(
            problem.sample.size, max(variance, problem.linear.smallest_rss, 1e-200)
        )
        self.weights = np.array([self._first_weights(start) for start in starts])
        self.noise = np.full(len(starts), variance)
        self.bound = np.full(len(starts), -np.inf)
        self._kept: list[Any] = [None] * len(self.sets)
        self._layouts: dict[int, Any] = {}
        if repays_compiling(repeats * self.count * _TYPICAL_SWEEPS * _UPDATE_SECONDS):
            from vcm.engine.variational.kernel import Layout

            self._layouts = {
                one.axis: Layout(problem.candidates.axes[one.axis]) for one in self.sets
            }
        self.sweeps = 0
        self._eagerness = np.array([_EAGERNESS if one.is_eager else 1.0 for one in starts])

    def _first_weights(self, start: Start) -> Array:
        """Return the mixing proportions of the prior with which a run starts."""
        rows = self.problem.sample.size
        sizes = self.sizes[1:] / self.sizes[1] * SMALLEST
        if start.is_dense:  # the sizes explain equal shares of half the variance
            weights = (rows / 2 / len(sizes) / sizes / self.problem.candidates.count).clip(
                max=1 / len(sizes)
            )
        else:
            weights = np.where(sizes > 2, 1.0, 1e-3)
            weights *= (
                min(max(len(start.model), 1) / self.problem.candidates.count, 0.3) / weights.sum()
            )
        of_zero = max(1 - weights.sum(), 0.05)
        return np.append(of_zero, weights) / (of_zero + weights.sum())

    def converge(self, progress: Progress) -> bool:
        """Sweep until the runs that estimate their priors converge, and return True if they did."""
        quiet = 0
        while (quiet < 2 or self.sweeps <= _EAGER_SWEEPS) and self.sweeps < _MOST_SWEEPS:
            before = self.bound
            self.sweep(progress)
            # The tolerance grows with the sample size, as the differences between the runs' bounds
            # do.
            enough = _SETTLED * max(1.0, self.problem.sample.size / 400)
            changes = np.abs(self.bound - before)[self._learns | ~self._learns.any()]
            quiet = quiet + 1 if changes.max() < enough else 0
        return quiet >= 2

    def sweep(self, progress: Progress) -> None:
        """Update the base, every candidate, and then the prior and the noise."""
        is_renewed = self.sweeps in _PRECISION_UPDATES and (
            self.sweeps == 0 or self._response.weights_move or self.precision.clusters is not None
        )
        if is_renewed:
            self._update_precision()
        self._update_base()
        if self.sweeps == 0:
            self._update_noise(np.zeros(len(self.noise)))
        hyperparameters = self.hyperparameters()
        pattern = self.running.scores[0].copy() if is_renewed else None
        running = replace(self.running, tallies=np.zeros((len(self.noise), len(self.sizes) + 2)))
        progress.expect(self.count)
        first = 0
        for index, candidates in enumerate(self.sets):
            running = self._sweep_set(index, first, hyperparameters, pattern, running)
            first += candidates.count
            progress.advance(candidates.count)
        self.running = running
        self.sweeps = self.sweeps + 1
        tallies, spreads, divergence = running.tallies[:, :-2], *running.tallies[:, -2:].T
        self.bound = self._update_noise(spreads) - divergence
        tallies = tallies + np.append(
            _EXTRA_NULLS + self.problem.candidates.count - self.count,
            np.full(len(self.sizes) - 1, 1e-3),
        )
        self.weights = np.where(
            self._learns[:, None],
            tallies / tallies.sum(axis=1, keepdims=True),
            _with_profiles(self.weights, tallies),
        )

    def hyperparameters(self) -> Hyperparameters:
        counts = 1.0 * (self.sizes >= _LEAST_EFFECT * (self.noise / self.information)[:, None])
        noise = self.noise * (self._eagerness if self.sweeps < _EAGER_SWEEPS else 1.0)
        return Hyperparameters(
            self.sizes,
            np.log(self.weights),
            counts,
            noise,
            self.information,
            self.precision,
        )

    def _sweep_set(
        self,
        index: int,
        first: int,
        hyperparameters: Hyperparameters,
        pattern: Array | None,
        running: Running,
    ) -> Running:
        candidates = self.sets[index]
        rows = self.problem.sample.size
        axis = self.problem.candidates.axes[candidates.axis]
        source = candidates.columns
        starts = {
            number - first: np.array([own.get(number, 0 * some[number]) for _, own in self._first])
            for _, some in self._first
            for number in some
            if first <= number < first + candidates.count
        }
        if isinstance(source, np.ndarray):
            candidate = self.problem.candidates.standardised(source, axis)
            running, self._kept[index] = sweep_term(
                candidate, hyperparameters, pattern, starts.get(0), running, self._kept[index]
            )
            return running
        remembers = self.count * rows <= _MOST_REMEMBERED_CELLS and source.is_local
        sweeper = Sweeper(
            axis, hyperparameters, pattern, starts, remembers, self._layouts.get(candidates.axis)
        )
        running, self._kept[index] = source.in_turn(
            sweeper, batch_width(rows), running, self._kept[index]
        )
        return running

    def posteriors(self, index: int) -> list[BatchPosterior]:
        """Return the posteriors of the batches of one set of candidates, in order."""

        def flattened(kept: Any) -> list[BatchPosterior]:
            return (
                [kept]
                if isinstance(kept, BatchPosterior)
                else [posterior for one in kept for posterior in flattened(one)]
            )

        return flattened(self._kept[index])

    @property
    def attenuation(self) -> Array:
        return self._response.attenuation(self.posterior_variance)

    def _update_precision(self) -> None:
        """Recompute the working weights and the correlation within clusters."""
        if self.sweeps:
            self._response.move_to(self.running.predictor[self.bound.argmax()])
        residuals, weights = (
            one[0]
            for one in self._response.linearised(self.running.predictor, self.posterior_variance)
        )
        sample = self.problem.sample
        ratio = self._response.variance_ratio(residuals, weights)
        discounts = ratio / (1 + ratio * np.bincount(sample.codes, weights))
        self.precision = Precision(
            self._response.reference_weights(weights), sample.clusters, discounts
        )

    def _update_base(self) -> None:
        for _ in range(self._response.base_steps):
            residuals, weights = self._response.linearised(
                self.running.predictor, self.posterior_variance
            )
            for run, row_weights in enumerate(weights):
                own = replace(self.precision, weights=row_weights)
                weighted = own.times(self._base.T)
                move = self._base @ solve_singular(weighted @ self._base, weighted @ residuals[run])
                move *= min(1.0, self._response.longest_move / np.abs(move).max(initial=1e-300))
                self.running.predictor[run] += move
                self.running.scores[run] = own.times(residuals[run] - move)
        self.information = weights.sum(axis=1) / self.precision.weights.sum()
        self.running.scores[:] = self._response.damped(
            self.running.scores,
            self.running.predictor,
            np.outer(self.information, self.precision.weights),
        )

    def _update_noise(self, spreads: Array) -> Array:
        """Update each run's noise variance, and return its expected log-likelihood.

        `spreads` has each run's sum of the posterior variances of all the effects.
        """
        self.posterior_variance = spreads / self.precision.weights.sum()
        squares = self._response.misfit(self.running, spreads, self.information)
        if self._response.is_known:
            return np.asarray(-squares / self.noise / 2)
        rows = self.problem.sample.size - self._base.shape[1]
        self.noise = np.maximum(squares / rows, 1e-12 * self.sizes[1])
        return np.asarray(-rows / 2 * np.log(self.noise))

    def coefficients_of(self, number: int) -> Array:
        """Return a single column's posterior mean coefficients, with shape (runs, L)."""
        index, at = self.problem.candidates.locate(number)
        for posterior in self.posteriors(index):
            if at < len(posterior.scaling.shifts):
                return np.asarray(
                    posterior.means[:, at]
                    @ posterior.scaling.roots[at]
                    * posterior.scaling.multipliers[at]
                )
            at -= len(posterior.scaling.shifts)
        raise IndexError(number)

    def inclusion(self) -> Array:
        """Return the posterior probabilities of an effect, with shape (runs, candidates)."""
        return np.hstack(
            [
                posterior.inclusion
                for index in range(len(self.sets))
                for posterior in self.posteriors(index)
            ]
        )


def _with_profiles(weights: Array, tallies: Array) -> Array:
    """Update the mixing proportions of the profiles only, keeping each size's total.

    Within each size, the weight is divided in proportion to the profiles' `tallies`.
    """
    sizes = weights[:, 1:].reshape(len(weights), -1, PROFILES).sum(axis=2, keepdims=True)
    profiles = tallies[:, 1:].reshape(len(weights), -1, PROFILES).sum(axis=1, keepdims=True) + 1
    divided = sizes * profiles / profiles.sum(axis=2, keepdims=True)
    return np.column_stack([weights[:, 0], divided.reshape(len(weights), -1)])


def _least_squares_start(
    problem: Problem, base: Array, model: Shapes
) -> tuple[Array, dict[int, Array]]:
    """Get starting values for the variational updates from a least squares fit.

    The fit has the `base` columns, which every model includes, and the candidates in `model`.
    Return the predictor, and each candidate's coefficients in the units of its original columns.
    """
    candidates = dict(zip(model, problem.candidates.read(list(model)), strict=True))
    designs = [
        base,
        *(
            candidates[number].leading(min(shape, candidates[number].axis.coarsest.basis.size))
            for number, shape in model.items()
        ),
    ]
    design = np.hstack(designs)
    found = np.linalg.lstsq(
        design * problem.working.roots[:, None],
        problem.working.target * problem.working.roots,
        rcond=1e-8,
    )[0]
    coefficients = {}
    for (number, one), at in zip(
        candidates.items(), slices_of(part.shape[1] for part in designs)[1:], strict=True
    ):
        multipliers = np.tile(one.multipliers, one.axis.coarsest.basis.size)
        coefficients[number] = multipliers * np.append(
            found[at], np.zeros(len(multipliers) - len(found[at]))
        )
    return design @ found, coefficients
