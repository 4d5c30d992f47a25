"""Random splits of the rows that do not depend on the order in which the rows were given.

The independent units (rows, or clusters of rows) are first sorted by their own values, with the
response as the first key. Random numbers are then assigned in that order.
"""

from collections.abc import Callable

import numpy as np

from vcm.engine.model.sample import Sample
from vcm.engine.numerics.arrays import Array, Indices, reciprocal
from vcm.engine.screening.batches import Batch, dense
from vcm.engine.screening.column_source import batch_width
from vcm.engine.screening.problem import Problem


def unit_order(problem: Problem, units: Sample) -> Indices:
    """These units of the given rows, sorted by their totals of the response and other columns."""
    given = problem.rows.given
    inputs = given.inputs
    times = [] if given.follow_up is None else [given.follow_up.stop]
    columns = [given.response, *times, inputs.exposures, inputs.covariates, inputs.offset]
    keys = _rounded_totals(units, np.column_stack([*columns, given.sample.prior_weights]))
    if len(np.unique(keys, axis=0)) < len(keys):
        keys = np.hstack([keys, _rounded_totals(units, _row_sizes(problem)[:, None])])
    return np.lexsort(keys.T[::-1])


def _deal(order: Indices, count: int, generator: np.random.Generator) -> Indices:
    """Each unit's fold. Every run of `count` units in this `order` has one unit in each fold.

    So the folds are stratified by the response, and each has its share of any events.
    """
    runs = -(-len(order) // count)
    dealt = generator.permuted(np.tile(np.arange(count), (runs, 1)), axis=1).ravel()
    folds = np.empty(len(order), dtype=np.intp)
    folds[order] = dealt[: len(order)]
    return folds


def row_folds(problem: Problem, count: int, generator: np.random.Generator) -> Indices:
    """Each given row's fold, from 0. There are at most `count`, and each holds whole clusters."""
    sample = problem.rows.given.sample
    return _deal(unit_order(problem, sample), min(count, sample.units), generator)[sample.codes]


def _rounded_totals(sample: Sample, columns: Array) -> Array:
    """Each unit's totals of the standardised columns, rounded so that equal totals stay equal."""
    columns = columns - columns.min(axis=0)
    return sample.totals(np.rint(columns * reciprocal(columns.max(axis=0)) * 2**24))


def _row_sizes(problem: Problem) -> Array:
    """Each given row's sum of squares over all the standardised candidate columns."""
    total = np.zeros(problem.sample.size)
    for one in problem.candidates.sets:
        total = one.source.in_turn(_add_squares, batch_width(len(total)), total, None)[0]
    rows = problem.rows.given.sample.size
    return np.bincount(np.arange(rows)[problem.rows.origins], total, rows).astype(float)


def _add_squares(
    read: Callable[[], Batch], first: int, total: Array, _: None
) -> tuple[Array, None]:
    values = np.asarray(dense(read()), dtype=np.float64)
    squares = (values - values.mean(axis=0)) ** 2
    return total + squares @ (reciprocal(squares.sum(axis=0)) * (np.ptp(values, axis=0) > 0)), None
