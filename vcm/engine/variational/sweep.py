"""Update each candidate's posterior in turn, against the running residuals of every run.

With Q_j a candidate's orthonormal columns, m_j its posterior mean and r the residual, its new
posterior is that of a normal mean observed as

    m_j + Q_j' r
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vcm.engine.numerics.arrays import Array, reciprocal
from vcm.engine.screening.batches import Batch, Calls, dense, is_sparse
from vcm.engine.screening.candidate import Candidate, SampledAxis
from vcm.engine.variational.mixture import Posterior, prior_variances
from vcm.engine.variational.scaling import (
    Precision,
    Scaling,
    orthonormalisers,
    scaled,
    standardisations,
)

# An update smaller than this many standard errors is skipped, to save a pass over the rows.
SMALLEST_MOVE = 1e-3


@dataclass(eq=False)
class Running:
    """The state that a sweep carries from one candidate to the next, with a row for each run.

    Attributes
    ----------
    scores : ndarray of shape (runs, n)
        The residual times the precision matrix.
    predictor : ndarray of shape (runs, n)
        The current linear predictor, without the offset.
    tallies : ndarray of shape (runs, components + 2)
        Sums over the candidates so far: of each component's posterior probability, of the posterior
        variances, and of the Kullback-Leibler divergences from the prior.
    """

    scores: Array
    predictor: Array
    tallies: Array

    def copy(self) -> "Running":
        return Running(self.scores.copy(), self.predictor.copy(), self.tallies.copy())


@dataclass(frozen=True, eq=False)
class Hyperparameters:
    """The prior and the noise variance of each run, which stay fixed during a sweep.

    Attributes
    ----------
    sizes : ndarray of shape (components,)
        The size of each component of the prior; see `mixture`.
    log_weights : ndarray of shape (runs, components)
        The logarithms of the mixing proportions.
    counts : ndarray of shape (runs, components)
        1 if a component is large enough to count as an effect, and otherwise 0.
    noise : ndarray of shape (runs,)
        The noise variance.
    information : ndarray of shape (runs,)
        The sum of a run's working weights, divided by the sum of the weights in `precision`.
    precision : Precision
        The inverse covariance of the rows, which all the runs share.
    """

    sizes: Array
    log_weights: Array
    counts: Array
    noise: Array
    information: Array
    precision: Precision


@dataclass(frozen=True, eq=False)
class BatchPosterior:
    """The posteriors of a batch of k columns, which are kept from one sweep to the next.

    The effects' `means` and `variances` have shape (runs, k, L), and the probabilities of
    `inclusion` have shape (runs, k). `batch` holds the columns themselves, if they are cached.
    """

    scaling: Scaling
    means: Array
    variances: Array
    inclusion: Array
    batch: Batch | None = None

    def coefficients(self) -> Array:
        """Return the posterior mean coefficients of the ordered functions, in the data's units."""
        scaling = self.scaling
        return np.einsum("kab,cka->ckb", scaling.roots, self.means) * scaling.multipliers[:, None]

    def coefficient_variances(self) -> Array:
        scaling = self.scaling
        return (
            np.einsum("kab,cka->ckb", scaling.roots**2, self.variances)
            * scaling.multipliers[:, None] ** 2
        )


class Sweeper:
    """A `Turn` function that updates a batch of single columns along one axis.

    Parameters
    ----------
    pattern : ndarray or None
        The scores that `scaled` needs, if the precision has changed since the last sweep.
    starts : mapping
        The (runs, L) starting coefficients of some columns, by number, for the first sweep.
    remembers : bool
        Whether to cache the columns themselves.
    layout : Layout or None
        The layout for the compiled sweep, or None to use NumPy.
    """

    def __init__(
        self,
        axis: SampledAxis,
        hyperparameters: Hyperparameters,
        pattern: Array | None,
        starts: Mapping[int, Array],
        remembers: bool,
        layout: Any,
    ) -> None:
        self._axis = axis
        self._hyperparameters = hyperparameters
        self._pattern = pattern
        self._starts = starts
        self._remembers = remembers
        self._layout = layout
        self._variances = prior_variances(hyperparameters.sizes, axis.basis.orders)

    def __call__(
        self,
        read: Callable[[], Batch],
        first: int,
        running: Running,
        posterior: BatchPosterior | None,
    ) -> tuple[Running, BatchPosterior]:
        running = running.copy()
        batch = None if posterior is None else posterior.batch
        if posterior is None or self._pattern is not None:
            columns = self._by_column(read())
            posterior = self._rescaled(columns, first, posterior)
            batch = self._arranged(columns) if batch is None else batch
        elif batch is None:
            batch = self._arranged(self._by_column(read()))
        posterior = replace(
            posterior,
            means=posterior.means.copy(),
            variances=posterior.variances.copy(),
            inclusion=posterior.inclusion.copy(),
            batch=batch if self._remembers else None,
        )
        if self._layout is not None:
            self._layout.sweep(batch, posterior, self._hyperparameters, self._variances, running)
            return running, posterior
        scaling = posterior.scaling
        functions = self._axis.functions
        for at in range(batch.shape[1]):
            values = (batch[:, at] - scaling.shifts[at]) * scaling.multipliers[at]
            design = values[:, None] * (functions @ scaling.roots[at].T)
            update(
                design,
                scaling.inflation[at],
                self._variances,
                self._hyperparameters,
                running,
                posterior,
                at,
            )
        return running, posterior

    def _by_column(self, batch: Batch) -> Batch:
        """Convert a batch to a form whose columns the updates can read quickly."""
        if self._layout is not None and isinstance(batch, Calls):
            return replace(batch, values=np.asfortranarray(batch.values))
        if (
            self._layout is not None
            and is_sparse(batch)
            and self._hyperparameters.precision.clusters is None
        ):
            return batch.astype(np.float64)
        return np.asfortranarray(dense(batch))

    def _arranged(self, batch: Batch) -> Batch:
        return batch if self._layout is None else self._layout.arranged(batch)

    def _rescaled(self, batch: Batch, first: int, old: BatchPosterior | None) -> BatchPosterior:
        """Return the `old` posterior, or else the starting one, scaled for the new precision."""
        assert self._pattern is not None
        if old is None:
            shifts, multipliers = standardisations(batch, self._axis.has_intercept)
            runs, count = len(self._hyperparameters.noise), batch.shape[1]
            coefficients = np.zeros((runs, count, self._axis.basis.size))
            for number, start in self._starts.items():
                if first <= number < first + count:
                    coefficients[:, number - first] = start
        else:
            shifts, multipliers = old.scaling.shifts, old.scaling.multipliers
            coefficients = old.coefficients()
        precision = self._hyperparameters.precision
        scaling = scaled(batch, shifts, multipliers, self._axis.functions, precision, self._pattern)
        return batch_posterior(scaling, coefficients)


def batch_posterior(scaling: Scaling, coefficients: Array) -> BatchPosterior:
    """Create a `BatchPosterior` whose `coefficients` method returns these coefficients."""
    means = np.zeros(coefficients.shape)
    live = scaling.roots[:, 0, 0] * scaling.multipliers > 0
    standard = (coefficients[:, live] / scaling.multipliers[live, None]).transpose(1, 2, 0)
    if standard.any():
        means[:, live] = np.linalg.solve(
            scaling.roots[live].transpose(0, 2, 1), standard
        ).transpose(2, 0, 1)
    return BatchPosterior(scaling, means, np.zeros_like(means), np.zeros(means.shape[:2]))


def update(
    design: Array,
    inflation: Array,
    variances: Array,
    hyperparameters: Hyperparameters,
    running: Running,
    posterior: BatchPosterior,
    at: int,
) -> None:
    """Update the posterior of the candidate at position `at`, in every run and in place.

    `design` holds the candidate's orthonormal columns, and `variances` the prior's diagonals.
    """
    if not design.any():
        return
    effects = (
        posterior.means[:, at] + running.scores @ design / hyperparameters.information[:, None]
    )
    noise = np.outer(hyperparameters.noise / hyperparameters.information, inflation)
    found = Posterior.of(effects, noise, variances, hyperparameters.log_weights)
    posterior.variances[:, at] = found.square - found.mean**2
    posterior.inclusion[:, at] = np.sum(found.responsibilities * hyperparameters.counts, axis=1)
    divergence = np.sum((effects * found.mean - found.square / 2) / noise, axis=1) - found.evidence
    running.tallies += np.column_stack(
        [found.responsibilities, posterior.variances[:, at].sum(axis=1), divergence]
    )
    moves = found.mean - posterior.means[:, at]
    moves[np.sum(moves**2 / noise, axis=1) < SMALLEST_MOVE**2] = 0
    posterior.means[:, at] += moves
    change = moves @ design.T
    running.predictor += change
    running.scores -= hyperparameters.information[:, None] * hyperparameters.precision.times(change)


def sweep_term(
    candidate: Candidate,
    hyperparameters: Hyperparameters,
    pattern: Array | None,
    start: Array | None,
    running: Running,
    posterior: BatchPosterior | None,
) -> tuple[Running, BatchPosterior]:
    """Update the posterior of a term with several columns, such as a factor.

    The posterior is stored as that of one column with a coefficient for each column of the design.
    """
    design = candidate.design()
    precision = hyperparameters.precision
    columns = candidate.columns.shape[1]
    if pattern is not None:
        roots = orthonormalisers((precision.times(design.T) @ design)[:, :, None], columns)[:, :, 0]
        inflation = np.ones(len(roots))
        if precision.clusters is not None:
            effects = design @ roots.T
            together = np.sum(precision.totals(effects, pattern) ** 2, axis=0)
            inflation = (together * reciprocal(pattern**2 @ effects**2)).clip(min=1)
        coefficients = (
            np.zeros((len(hyperparameters.noise), 1, len(roots)))
            if posterior is None
            else posterior.coefficients()
        )
        if posterior is None and start is not None:
            coefficients[:, 0] = start * np.tile(
                reciprocal(candidate.multipliers), len(roots) // columns
            )
        posterior = batch_posterior(
            Scaling(np.zeros(1), np.ones(1), roots[None], inflation[None]), coefficients
        )
    assert posterior is not None
    variances = prior_variances(hyperparameters.sizes, candidate.axis.basis.orders, columns)
    update(
        design @ posterior.scaling.roots[0].T,
        posterior.scaling.inflation[0],
        variances,
        hyperparameters,
        running,
        posterior,
        0,
    )
    return running, posterior
