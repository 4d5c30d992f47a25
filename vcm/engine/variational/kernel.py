"""The compiled version of a sweep, for a batch of single columns.

Rows are taken in the order of the exposure, so that in each interval only four functions matter.
"""

from operator import add
from typing import Any, NamedTuple

import numpy as np

from vcm.engine.numerics.arrays import Array
from vcm.engine.numerics.compiling.flow import Variable, loop
from vcm.engine.numerics.compiling.kernels import as_compiled_type, kernel, work_array
from vcm.engine.numerics.compiling.values import LANES, Memory, Value, over_lanes, splat, where
from vcm.engine.numerics.threads import thread_map
from vcm.engine.screening.batches import MISSING_CALL, Batch, Calls, dense, is_sparse
from vcm.engine.screening.candidate import SampledAxis
from vcm.engine.screening.kernels.panels import padded
from vcm.engine.screening.moments import leading_factors
from vcm.engine.variational.compiled_posterior import Update, combine_rows, dot, updated
from vcm.engine.variational.scaling import Precision
from vcm.engine.variational.sweep import BatchPosterior, Hyperparameters, Running

# The local functions are taken this many at a time.
_LOCAL = 4


class _Basis(NamedTuple):
    """The local functions of a number of `intervals`, whose rows lie between the `bounds`.

    `local` has the shape (groups, rows / 8, 4, 8), where the functions form `groups` of four.
    `loads` has a row for each interval and local function, which maps it to the ordered functions.
    """

    rows: Any
    intervals: Any
    bounds: Any
    groups: Any
    local: Any
    loads: Any


class _Columns(NamedTuple):
    """The columns' `values`, the `fillings` of any missing calls, and their `Scaling`."""

    values: Any
    fillings: Any
    shifts: Any
    multipliers: Any


class _Rows(NamedTuple):
    """One run's `scores` and `predictor`, and the fields of its `Precision`.

    There are a number of clusters (`units`). Without correlation, `clusters` is None.
    """

    scores: Any
    predictor: Any
    weights: Any
    clusters: Any = None
    units: Any = None
    discounts: Any = None


class Layout:
    """An axis's rows sorted by knot interval, in the form that the compiled sweep reads.

    Each interval is padded to whole vectors, with rows at which all the functions are zero.
    """

    def __init__(self, axis: SampledAxis) -> None:
        intervals, local_count, _ = axis.basis.pieces(axis.exposure)
        members = [np.flatnonzero(intervals == one) for one in np.unique(intervals)]
        count = -(-local_count // _LOCAL) * _LOCAL
        pieces = [leading_factors(axis.functions[rows], count) for rows in members]
        self._order = np.concatenate([padded(rows) for rows in members])
        self._is_real = np.concatenate([padded(rows >= 0) for rows in members])
        local = work_array(count // _LOCAL, len(self._order) // LANES, _LOCAL, LANES)
        joined = np.hstack([padded(functions) for functions, _ in pieces])
        local[:] = joined.reshape(len(local), _LOCAL, -1, LANES).swapaxes(1, 2)
        self._basis = _Basis(
            len(self._order),
            len(members),
            np.cumsum([0, *(len(padded(rows)) for rows in members)]),
            len(local),
            local,
            np.hstack([loads for _, loads in pieces]).T.copy(),
        )
        self._functions = np.ascontiguousarray(axis.functions)

    def arranged(self, batch: Batch) -> Batch:
        """Return a batch in the form that `sweep` takes. A dense one is transposed and sorted."""
        if is_sparse(batch):
            return batch
        if isinstance(batch, Calls):
            return Calls(self.arranged(batch.values), batch.fillings)
        return np.ascontiguousarray(as_compiled_type(dense(batch)).T.take(self._order, axis=1))

    def sweep(
        self,
        batch: Batch,
        posterior: BatchPosterior,
        hyperparameters: Hyperparameters,
        variances: Array,
        running: Running,
    ) -> None:
        """Update an `arranged` batch in every run, changing `posterior` and `running`."""
        values, fillings = (
            (batch.values, batch.fillings) if isinstance(batch, Calls) else (batch, None)
        )
        columns = _Columns(
            values, fillings, posterior.scaling.shifts, posterior.scaling.multipliers
        )
        sweep_columns = self._sweep_sparse if is_sparse(batch) else self._sweep_dense

        def sweep_one(run: int) -> None:
            update = Update.of(run, posterior, hyperparameters, variances)
            own = running.scores[run], running.predictor[run]
            sweep_columns(columns, update, hyperparameters.precision, *own)
            running.tallies[run] += update.tallies(len(variances))

        list(thread_map(sweep_one, range(len(hyperparameters.noise))))

    def _sweep_dense(
        self,
        columns: _Columns,
        update: Update,
        precision: Precision,
        scores: Array,
        predictor: Array,
    ) -> None:
        order, is_real = self._order, self._is_real
        *vectors, values = work_array(4, len(order))
        wholes = (scores, predictor, precision.weights * update.information)
        for own, whole in zip(vectors, wholes, strict=True):
            own[:] = whole[order]
        rows = _Rows(*vectors)
        discounts = precision.discounts / update.information
        if precision.clusters is not None and discounts.any():
            clusters = precision.clusters[order]
            rows = rows._replace(clusters=clusters, units=len(discounts), discounts=discounts)
        room = values, np.empty(len(self._basis.loads)), np.empty(len(discounts))
        _dense_sweep(columns, self._basis, rows, update, *room, size=self._functions.shape[1])
        scores[order[is_real]] = rows.scores[is_real]
        predictor[order[is_real]] = rows.predictor[is_real]

    def _sweep_sparse(
        self,
        columns: _Columns,
        update: Update,
        precision: Precision,
        scores: Array,
        predictor: Array,
    ) -> None:
        """Update each column of a sparse batch, touching only its non-zero rows.

        A column's shift would change every row. That part of each update is accumulated in
        `deferred`, and applied once at the end.
        """
        functions = self._functions
        weights = precision.weights * update.information
        batch = columns.values
        deferred = np.zeros(functions.shape[1])
        _sparse_sweep(
            batch.indptr.astype(np.intp),
            batch.indices.astype(np.intp),
            columns._replace(values=batch.data),
            functions,
            functions.T * weights @ functions,
            _Rows(scores, predictor, weights),
            update,
            scores @ functions,
            deferred,
            size=len(deferred),
        )
        predictor += functions @ deferred
        scores -= weights * (functions @ deferred)


@kernel
def _dense_sweep(
    columns: _Columns,
    basis: _Basis,
    rows: _Rows,
    update: Update,
    values: Memory,
    sums: Memory,
    totals: Memory,
    *,
    size: int,
) -> None:
    """Update each column in turn. `values`, `sums` and `totals` are work arrays."""
    local_count = basis.intervals * basis.groups * _LOCAL
    for at in loop(update.count):
        column = columns.values.after(at * basis.rows)
        shift, multiplier = columns.shifts[at], columns.multipliers[at]
        for row in loop(0, basis.rows, LANES):
            column.prefetch(basis.rows + row)
            own = column.vector(row).astype(np.float64)
            if columns.fillings is not None:
                own = where(own.equals(float(MISSING_CALL)), columns.fillings[at], own)
            values[row] = (own - shift) * multiplier
        _write_local_sums(values, rows.scores, basis, sums)
        combine_rows(update.products, sums, basis.loads, local_count, size)
        with updated(update, at, size):
            for function in loop(local_count):
                sums[function] = dot(basis.loads.after(function * size), update.products, size)
            _apply_change(values, sums, basis, rows)
            if rows.clusters is not None:
                _allow_for_clusters(values, basis.rows, rows, totals)


def _write_local_sums(values: Memory, scores: Memory, basis: _Basis, sums: Memory) -> None:
    """Sum the values times the scores times each local function, in each interval."""
    for interval in loop(basis.intervals):
        for group in loop(basis.groups):
            local = basis.local.after(group * basis.rows * _LOCAL)
            totals = [Variable(splat(0.0)) for _ in range(_LOCAL)]
            for row in loop(basis.bounds[interval], basis.bounds[interval + 1], LANES):
                product = values.vector(row) * scores.vector(row)
                for at, total in enumerate(totals):
                    total.value += product * local.vector(row * _LOCAL + at * LANES)
            for at, total in enumerate(totals):
                sums[(interval * basis.groups + group) * _LOCAL + at] = over_lanes(add, total.value)


def _apply_change(values: Memory, coefficients: Memory, basis: _Basis, rows: _Rows) -> None:
    """Add the values times a curve to the predictor, and subtract that, weighted, from the scores.

    The curve has these `coefficients` of the local functions. With clusters, the change overwrites
    the values.
    """
    for interval in loop(basis.intervals):
        own = coefficients.after(interval * basis.groups * _LOCAL)
        first = [own[at] for at in range(_LOCAL)]
        for row in loop(basis.bounds[interval], basis.bounds[interval + 1], LANES):
            local = basis.local.after(row * _LOCAL)
            curve = Variable(sum(one * local.vector(at * LANES) for at, one in enumerate(first)))
            for group in loop(1, basis.groups):
                for at in range(_LOCAL):
                    function = local.vector(group * basis.rows * _LOCAL + at * LANES)
                    curve.value += own[group * _LOCAL + at] * function
            change = values.vector(row) * curve.value
            rows.predictor[row] = rows.predictor.vector(row) + change
            rows.scores[row] = rows.scores.vector(row) - rows.weights.vector(row) * change
            if rows.clusters is not None:
                values[row] = change


def _allow_for_clusters(change: Memory, count: Value, rows: _Rows, totals: Memory) -> None:
    """Give back to the scores the part of a `change` that the clusters' intercepts absorb."""
    for unit in loop(rows.units):
        totals[unit] = 0.0
    for row in loop(count):
        totals[rows.clusters[row]] += rows.weights[row] * change[row]
    for unit in loop(rows.units):
        totals[unit] *= rows.discounts[unit]
    for row in loop(count):
        rows.scores[row] += rows.weights[row] * totals[rows.clusters[row]]


@kernel
def _sparse_sweep(
    pointers: Memory,
    places: Memory,
    columns: _Columns,
    functions: Memory,
    gram: Memory,
    rows: _Rows,
    update: Update,
    totals: Memory,
    deferred: Memory,
    *,
    size: int,
) -> None:
    """Update each column in turn. `totals` holds the functions' products with the scores."""
    products = update.products
    for at in loop(update.count):
        multiplier = columns.multipliers[at]
        shift = columns.shifts[at] * multiplier
        for function in loop(size):
            products[function] = 0.0 - shift * totals[function]
        for entry in loop(pointers[at], pointers[at + 1]):
            row = places[entry]
            own = functions.after(row * size)
            score = rows.scores[row] - rows.weights[row] * dot(own, deferred, size)
            for function in loop(size):
                products[function] += columns.values[entry] * multiplier * score * own[function]
        with updated(update, at, size):
            for entry in loop(pointers[at], pointers[at + 1]):
                row = places[entry]
                own = functions.after(row * size)
                change = columns.values[entry] * multiplier * dot(own, products, size)
                rows.predictor[row] += change
                rows.scores[row] -= rows.weights[row] * change
                for function in loop(size):
                    totals[function] -= rows.weights[row] * change * own[function]
            for function in loop(size):
                deferred[function] -= shift * products[function]
                totals[function] += shift * dot(gram.after(function * size), products, size)
