"""The compiled twin of `sweep.update`, for a batch of single columns.

Rows are taken in the order of the exposure, so that in each interval only four functions matter.
"""

from itertools import pairwise
from typing import Any

import numpy as np

from vcm.engine.averaging.sweep import SMALLEST_MOVE, Beliefs, Memo, Running
from vcm.engine.numerics.arrays import Array, Indices
from vcm.engine.numerics.compiling import as_compiled_type, compiled
from vcm.engine.numerics.threads import thread_map
from vcm.engine.screening.candidate import SampledAxis
from vcm.engine.screening.column_source import Batch
from vcm.engine.screening.moments import leading_factors

_LOCAL = 4
_NEGLIGIBLE_LOG = -30.0


class Layout:
    """An axis's rows by interval, its local functions, and their map to the ordered ones."""

    def __init__(self, axis: SampledAxis) -> None:
        intervals = np.searchsorted(axis.basis.knots[1:-1], axis.exposure, "right")
        self._order = np.argsort(intervals, kind="stable")
        self._bounds = np.append(0, np.flatnonzero(np.diff(intervals[self._order], append=-1)) + 1)
        count = -(-(axis.basis.degree + 1) // _LOCAL) * _LOCAL
        pieces = [
            leading_factors(axis.functions[self._order[a:b]], count)
            for a, b in pairwise(self._bounds)
        ]
        self._local, self._loads = (
            np.ascontiguousarray(np.hstack(part)) for part in zip(*pieces, strict=True)
        )

    def sweep(
        self, batch: Batch, memo: Memo, beliefs: Beliefs, variances: Array, running: Running
    ) -> None:
        order, precision, scaling = self._order, beliefs.precision, memo.scaling
        is_linked = precision.clusters is not None and precision.discounts.any()
        clusters = (
            precision.clusters[order] if precision.clusters is not None and is_linked else order[:0]
        )
        columns = as_compiled_type(batch).T

        def run(chain: int) -> None:
            scores, predictor = running.scores[chain, order], running.predictor[chain, order]
            _sweep(
                (columns, scaling.shifts, scaling.multipliers, scaling.roots, scaling.inflation),
                (order, self._bounds, self._local, self._loads),
                (precision.weights[order] * beliefs.shares[chain], clusters, precision.discounts),
                (
                    variances,
                    beliefs.log_weights[chain],
                    beliefs.counts[chain],
                    beliefs.noise[chain],
                    beliefs.shares[chain],
                ),
                (scores, predictor, running.tallies[chain]),
                (memo.means[chain], memo.variances[chain], memo.inclusion[chain]),
            )
            running.scores[chain, order], running.predictor[chain, order] = scores, predictor

        list(thread_map(run, range(len(beliefs.noise))))


@compiled
def _sweep(batch: Any, layout: Any, precision: Any, beliefs: Any, running: Any, memo: Any) -> None:
    columns, shifts, multipliers, roots, inflation = batch
    order, bounds, local, loads = layout
    variances, log_weights, counts, noise, share = beliefs
    scores, predictor, tallies = running
    means, spreads, inclusion = memo
    components, size = variances.shape
    values, change = np.empty(len(order)), np.empty(len(order))
    sums, products = np.empty(loads.shape[1]), np.empty(size)
    effects, noises, mean = np.empty(size), np.zeros(size), np.empty(size)
    kept, bases, shares = np.empty((size, components)), np.empty(components), np.empty(components)
    for at in range(len(columns)):
        if roots[at, 0, 0] * multipliers[at] == 0:
            continue
        column, shift, multiplier = columns[at], shifts[at], multipliers[at]
        for row in range(len(order)):
            values[row] = (column[np.uintp(order[row])] - shift) * multiplier
        _local_sums(values, scores, bounds, local, sums)
        _product(loads, sums, products)
        _product(roots[at], products, effects)
        is_new = False
        for function in range(size):
            effects[function] = means[at, function] + effects[function] / share
            own = noise / share * inflation[at, function]
            is_new, noises[function] = is_new or own != noises[function], own
        if is_new:
            _shrinkage(variances, log_weights, noises, kept, bases)
        divergence = _posterior(effects, noises, kept, bases, shares, mean, spreads[at])
        inclusion[at], length = 0.0, 0.0
        for component in range(components):
            tallies[component] += shares[component]
            inclusion[at] += shares[component] * counts[component]
        tallies[components + 1] += divergence
        for function in range(size):
            tallies[components] += spreads[at, function]
            effects[function] = mean[function] - means[at, function]
            length += effects[function] ** 2 / noises[function]
        if length >= SMALLEST_MOVE**2:
            for function in range(size):
                means[at, function] = mean[function]
            _transposed_product(roots[at], effects, products)
            _transposed_product(loads, products, sums)
            _local_curve(values, sums, bounds, local, change)
            _apply(change, precision, scores, predictor)


@compiled
def _product(matrix: Array, vector: Array, out: Array) -> None:
    for row in range(matrix.shape[0]):
        total = 0.0
        for column in range(matrix.shape[1]):
            total += matrix[row, column] * vector[column]
        out[row] = total


@compiled
def _transposed_product(matrix: Array, vector: Array, out: Array) -> None:
    for column in range(matrix.shape[1]):
        total = 0.0
        for row in range(matrix.shape[0]):
            total += matrix[row, column] * vector[row]
        out[column] = total


@compiled
def _local_sums(values: Array, scores: Array, bounds: Indices, local: Array, out: Array) -> None:
    for interval in range(len(bounds) - 1):
        for first in range(0, len(local), _LOCAL):
            a = b = c = d = 0.0
            for row in range(np.uintp(bounds[interval]), np.uintp(bounds[interval + 1])):
                product = values[row] * scores[row]
                a += product * local[first, row]
                b += product * local[first + 1, row]
                c += product * local[first + 2, row]
                d += product * local[first + 3, row]
            at = interval * len(local) + first
            out[at], out[at + 1], out[at + 2], out[at + 3] = a, b, c, d


@compiled
def _local_curve(
    values: Array, coefficients: Array, bounds: Indices, local: Array, out: Array
) -> None:
    out[:] = 0.0
    for interval in range(len(bounds) - 1):
        for first in range(0, len(local), _LOCAL):
            at = interval * len(local) + first
            a, b, c, d = (
                coefficients[at],
                coefficients[at + 1],
                coefficients[at + 2],
                coefficients[at + 3],
            )
            for row in range(np.uintp(bounds[interval]), np.uintp(bounds[interval + 1])):
                curve = a * local[first, row] + b * local[first + 1, row]
                out[row] += values[row] * (
                    curve + c * local[first + 2, row] + d * local[first + 3, row]
                )


@compiled
def _apply(change: Array, precision: Any, scores: Array, predictor: Array) -> None:
    weights, clusters, discounts = precision
    for row in range(len(change)):
        predictor[row] += change[row]
        scores[row] -= weights[row] * change[row]
    if len(clusters):
        totals = np.zeros(len(discounts))
        for row in range(len(change)):
            totals[np.uintp(clusters[row])] += weights[row] * change[row]
        totals *= discounts
        for row in range(len(change)):
            scores[row] += weights[row] * totals[np.uintp(clusters[row])]


@compiled
def _shrinkage(
    variances: Array, log_weights: Array, noises: Array, kept: Array, bases: Array
) -> None:
    for component in range(len(bases)):
        lost, bases[component] = 1.0, log_weights[component]
        for function in range(len(noises)):
            variance, noise = variances[component, function], noises[function]
            kept[function, component] = variance / (variance + noise)
            lost *= max(1 - kept[function, component], 1e-16)
            if lost < 1e-200:
                lost, bases[component] = 1.0, bases[component] + np.log(lost) / 2
        bases[component] += np.log(lost) / 2


@compiled
def _posterior(
    effects: Array,
    noises: Array,
    kept: Array,
    bases: Array,
    shares: Array,
    mean: Array,
    spread: Array,
) -> float:
    """Fills the last three, and returns the divergence from the prior."""
    for component in range(len(bases)):
        shares[component] = bases[component]
    for function in range(len(effects)):
        half_square = effects[function] ** 2 / noises[function] / 2
        for component in range(len(bases)):
            shares[component] += kept[function, component] * half_square
    peak, total = shares.max(), 0.0
    for component in range(len(bases)):
        below = shares[component] - peak
        shares[component] = np.exp(below) if below > _NEGLIGIBLE_LOG else 0.0
        total += shares[component]
    shares *= 1 / total
    divergence = -peak - np.log(total)
    for function in range(len(effects)):
        first = second = 0.0
        for component in range(len(bases)):
            first += shares[component] * kept[function, component]
            second += shares[component] * kept[function, component] ** 2
        effect, noise = effects[function], noises[function]
        mean[function], square = first * effect, second * effect**2 + first * noise
        spread[function] = square - mean[function] ** 2
        divergence += (effect * mean[function] - square / 2) / noise
    return float(divergence)
