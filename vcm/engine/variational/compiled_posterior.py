"""The compiled update of one candidate's posterior, as `sweep.update` and `mixture` compute it.

Vectors run along the components of the prior, which are padded to a whole number of them.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from operator import add
from typing import Any, NamedTuple

import numpy as np

from vcm.engine.numerics.arrays import Array
from vcm.engine.numerics.compiling.flow import Variable, loop, when
from vcm.engine.numerics.compiling.kernels import work_array
from vcm.engine.numerics.compiling.values import (
    LANES,
    Memory,
    Value,
    exp,
    log,
    maximum,
    minimum,
    over_lanes,
    splat,
    where,
)
from vcm.engine.screening.kernels.panels import padded
from vcm.engine.variational.sweep import SMALLEST_MOVE, BatchPosterior, Hyperparameters

_NEGLIGIBLE_LOG = -30.0
# A product of this many factors, none below 1e-16, cannot underflow.
_FACTORS_A_LOGARITHM = 16


class Update(NamedTuple):
    """What one run needs in order to update the `count` candidates of a batch.

    The first group of fields is from `Hyperparameters`, with `variances` of shape (L, components).
    The second is from `BatchPosterior`. `probabilities` and `totals` receive the two parts of
    `Running.tallies`. The rest are work arrays.
    """

    count: Any
    components: Any
    variances: Any
    log_weights: Any
    counts: Any
    noise: Any
    information: Any

    roots: Any
    inflation: Any
    means: Any
    spreads: Any
    inclusion: Any

    probabilities: Any
    totals: Any

    products: Any
    effects: Any
    noises: Any
    precisions: Any
    fresh: Any
    kept: Any
    bases: Any
    responsibilities: Any

    @classmethod
    def of(
        cls, run: int, posterior: BatchPosterior, prior: Hyperparameters, variances: Array
    ) -> "Update":
        variances = np.ascontiguousarray(padded(variances.T))
        size, components = variances.shape
        log_weights = np.full(components, -np.inf)
        log_weights[: len(prior.sizes)] = prior.log_weights[run]
        scaling = posterior.scaling
        vectors = np.zeros((5, size))
        work = *vectors, work_array(size, components), *work_array(2, components)
        return cls(
            len(scaling.roots),
            components,
            variances,
            log_weights,
            padded(prior.counts[run]),
            float(prior.noise[run]),
            float(prior.information[run]),
            np.ascontiguousarray(scaling.roots),
            np.ascontiguousarray(scaling.inflation),
            posterior.means[run],
            posterior.variances[run],
            posterior.inclusion[run],
            np.zeros(components),
            np.zeros(2),
            *work,
        )

    def tallies(self, components: int) -> Array:
        return np.append(self.probabilities[:components], self.totals)


def dot(left: Memory, right: Memory, size: int) -> Value:
    """Return the inner product of two short arrays, inside a kernel."""
    total = Variable(splat(0.0))
    for at in loop(0, size // LANES * LANES, LANES):
        total.value += left.vector(at) * right.vector(at)
    found: Value = over_lanes(add, total.value) if size >= LANES else Variable(0.0).value
    for rest in range(size // LANES * LANES, size):
        found += left[rest] * right[rest]
    return found


def combine_rows(target: Memory, weights: Memory, matrix: Memory, rows: Any, size: int) -> None:
    """Write into `target` a weighted sum of the rows of a (rows, size) matrix, inside a kernel."""
    for start in range(0, size, LANES):
        lanes = min(LANES, size - start)
        total = Variable(splat(0.0, lanes))
        for row in loop(rows):
            total.value += weights[row] * matrix.vector(row * size + start, lanes)
        target[start] = total.value


@contextmanager
def updated(update: Update, at: Value, size: int) -> Iterator[None]:
    """Update the posterior of the candidate `at`, inside a kernel.

    `update.products` must hold the products of its design with the scores. The body of the ``with``
    statement runs only if the posterior mean changes. Those products have then been replaced by the
    change in the coefficients of the candidate's curve.
    """
    root = update.roots.after(at * size * size)
    means = update.means.after(at * size)
    effects = update.effects
    with when(root[0].differs(0.0)):
        is_new = Variable(at < 0)
        per_information = 1.0 / update.information
        for function in loop(size):
            product = dot(root.after(function * size), update.products, size)
            effects[function] = means[function] + product * per_information
            noise = update.noise * per_information * update.inflation[at * size + function]
            is_new.value |= noise.differs(update.noises[function])
            update.noises[function] = noise
        with when(is_new.value):
            _write_shrinkage(update, size)
        _write_posterior(update, at, size)
        length = Variable(0.0)
        for function in loop(size):
            effects[function] = update.fresh[function] - means[function]
            length.value += effects[function] * effects[function] * update.precisions[function]
        with when(length.value >= SMALLEST_MOVE**2):
            for function in loop(size):
                means[function] = update.fresh[function]
            combine_rows(update.products, effects, root, size, size)
            yield


def _write_shrinkage(update: Update, size: int) -> None:
    """Compute the parts of the posterior that do not depend on the observed effects.

    `kept` receives the shrinkage factor of each function under each component of the prior. `bases`
    receives each component's unnormalised log posterior weight at effects of zero.
    """
    for function in loop(size):
        update.precisions[function] = 1.0 / update.noises[function]
    for at in loop(0, update.components, LANES):
        base = Variable(update.log_weights.vector(at))
        for start in loop(0, size, _FACTORS_A_LOGARITHM):
            lost = Variable(splat(1.0))
            for function in loop(start, minimum(start + _FACTORS_A_LOGARITHM, size)):
                variance = update.variances.vector(function * update.components + at)
                kept = variance / (variance + update.noises[function])
                update.kept[function * update.components + at] = kept
                lost.value *= maximum(1.0 - kept, 1e-16)
            base.value += 0.5 * log(lost.value)
        update.bases[at] = base.value


def _write_responsibilities(update: Update, size: int) -> tuple[Value, Value]:
    """Compute the components' unnormalised probabilities. Return their sum, and its log scale."""
    found = update.responsibilities
    halves = update.fresh
    for function in loop(size):
        effect = update.effects[function]
        halves[function] = 0.5 * effect * effect * update.precisions[function]
    peaks = Variable(splat(-np.inf))
    for at in loop(0, update.components, LANES):
        logs = Variable(update.bases.vector(at))
        for function in loop(size):
            logs.value += update.kept.vector(function * update.components + at) * halves[function]
        found[at] = logs.value
        peaks.value = maximum(peaks.value, logs.value)
    peak = over_lanes(maximum, peaks.value)
    totals = Variable(splat(0.0))
    for at in loop(0, update.components, LANES):
        below = found.vector(at) - peak
        found[at] = where(below > _NEGLIGIBLE_LOG, exp(maximum(below, _NEGLIGIBLE_LOG)), 0.0)
        totals.value += found.vector(at)
    return over_lanes(add, totals.value), peak


def _write_posterior(update: Update, candidate: Value, size: int) -> None:
    """Compute one candidate's posterior, with its mean in `fresh`, and add it to the tallies."""
    total, peak = _write_responsibilities(update, size)
    scale = 1.0 / total
    responsibilities = update.responsibilities
    inclusion = Variable(splat(0.0))
    for at in loop(0, update.components, LANES):
        own = responsibilities.vector(at) * scale
        update.probabilities[at] = update.probabilities.vector(at) + own
        inclusion.value += own * update.counts.vector(at)
    update.inclusion[candidate] = over_lanes(add, inclusion.value)
    spread, divergence = Variable(0.0), Variable(0.0)
    for function in loop(size):
        firsts, seconds = Variable(splat(0.0)), Variable(splat(0.0))
        for at in loop(0, update.components, LANES):
            kept = update.kept.vector(function * update.components + at)
            weighted = responsibilities.vector(at) * kept
            firsts.value += weighted
            seconds.value += weighted * kept
        first, second = (over_lanes(add, one.value) * scale for one in (firsts, seconds))
        effect = update.effects[function]
        mean = first * effect
        square = second * effect * effect + first * update.noises[function]
        update.fresh[function] = mean
        update.spreads[candidate * size + function] = square - mean * mean
        spread.value += square - mean * mean
        divergence.value += (effect * mean - 0.5 * square) * update.precisions[function]
    update.totals[0] += spread.value
    update.totals[1] += divergence.value - peak - log(total)
