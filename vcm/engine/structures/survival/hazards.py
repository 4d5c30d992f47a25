"""Cumulative hazards of new rows under Cox's model, as R's ``survfit`` gives them.

With h the increment of the baseline hazard at each event, a row with the linear predictor eta has

    H(t) = sum_(events up to t) h exp(eta)
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vcm.engine.inference.estimates import Estimates
from vcm.engine.model.regression import Inputs, Regression
from vcm.engine.numerics.arrays import Array, Indices
from vcm.engine.structures.survival.follow_up import follow_up_in
from vcm.engine.structures.survival.partial_likelihood import (
    Hazards,
    PartialLikelihood,
    TimedColumns,
)

_CELLS = 100_000


def cumulative_hazards(
    regression: Regression,
    estimates: Estimates,
    inputs: Inputs,
    strata: Indices,
    times: Array,
    with_errors: bool,
    extend: bool,
) -> tuple[Array, Array | None]:
    """Return the cumulative hazards of new rows, and their standard errors if `with_errors`.

    Both have the shape (rows, times). Each row's covariates are taken to be constant over time.
    """
    total = np.zeros((len(strata), len(times)))
    errors = np.zeros(total.shape) if with_errors else None
    for part in hazard_gradients(
        regression, estimates, inputs, strata, times, extend, np.unique(strata), with_errors
    ):
        total[part.rows] = part.totals
        if errors is not None:
            slopes = part.slopes.reshape(part.totals.size, estimates.coordinates.width)
            of_coefficients = estimates.standard_errors(slopes).reshape(part.totals.shape)
            of_baseline = np.dot(part.risks**2, part.variances).clip(min=0)
            errors[part.rows] = np.sqrt(of_baseline + of_coefficients**2)
    return total, errors


class HazardGradients(NamedTuple):
    """The cumulative hazards of some `rows` of one `stratum`, in `totals` of shape (rows, times).

    `slopes` holds their gradients in the coefficients, in shape (rows, times, width). `risks` holds
    the rows' relative risks at the interpolation nodes. If a weighted sum of the rows has the risks
    r, the baseline hazard gives its cumulative hazard the variance ``r**2 @ variances``.
    """

    stratum: int
    rows: Indices
    totals: Array
    slopes: Array
    risks: Array
    variances: Array


def hazard_gradients(
    regression: Regression,
    estimates: Estimates,
    inputs: Inputs,
    strata: Indices,
    times: Array,
    extend: bool,
    wanted: Indices,
    with_slopes: bool = True,
) -> Iterator[HazardGradients]:
    """Yield the new rows in chunks, with at least one chunk for each of the `wanted` strata."""
    coordinates = estimates.coordinates
    coefficients = estimates.coefficients
    new = TimedColumns.of(regression, coordinates, inputs, extend)
    likelihood = PartialLikelihood.of(regression, coordinates)
    segments = [_Increments(regression, one) for one in likelihood.hazards(coefficients, new)]
    width = coordinates.width if with_slopes else 0
    by_stratum = _rows_by_stratum(strata)
    for stratum in wanted.tolist():
        own = by_stratum.get(stratum, np.zeros(0, dtype=np.intp))
        baselines = [
            one.baseline(stratum, times, new.owners[:width])
            for one in segments
            if stratum in one.events
        ]
        variances = np.vstack([np.zeros((0, len(times))), *(one.variance for one in baselines)])
        step = max(_CELLS // (len(times) * (width + 1) + 1), 1)
        for rows in np.split(own, np.arange(step, len(own), step)):
            found = _sums(baselines, new, rows, coefficients, len(times), width)
            yield HazardGradients(stratum, rows, *found, variances)


class _Baseline(NamedTuple):
    """The contribution of one time segment to one stratum's cumulative baseline hazard.

    `functions` and `shift` are as in `TimeSegment` and `Hazards`. The other fields have a row for
    each interpolation node, and hold sums over the events up to each requested time. `hazard` sums
    the hazard's increments, and `variance` their variances. For each coefficient, `of_row` sums the
    increments times the coefficient's curve, and `of_others` also multiplies by the covariate's
    mean over the risk set.
    """

    functions: Array
    shift: float
    hazard: Array
    variance: Array
    of_row: Array
    of_others: Array


class _Increments:
    """The increments of the baseline hazard in one time segment.

    This keeps only the parts of `Hazards` that have one entry for each event. `events` maps each
    stratum to its events, in order of time.
    """

    def __init__(self, regression: Regression, hazards: Hazards) -> None:
        follow_up = follow_up_in(regression)
        assert follow_up is not None
        segment = hazards.segment
        rows = segment.sets.rows[segment.sets.events]
        self.events = _rows_by_stratum(follow_up.strata[rows])
        self._times = follow_up.stop[rows]
        self._segment = segment
        self._shift = hazards.shift
        self._steps = hazards.steps
        self._counts = hazards.counts / regression.sample.design_effect
        self._means = hazards.means

    def baseline(self, stratum: int, times: Array, owners: Indices) -> _Baseline:
        own = self.events[stratum]
        passed = np.searchsorted(self._times[own], times, "right")
        functions = self._segment.functions
        interpolation = self._segment.interpolation[own]
        steps = self._steps[own, None] * interpolation
        variances = steps * (self._steps[own] / self._counts[own])[:, None]
        curves = interpolation @ functions[:, : len(owners)]
        of_row, of_others = (
            np.array([_running_sums(step[:, None] * one, passed).ravel() for step in steps.T])
            for one in (curves, curves * self._means[own][:, owners])
        )
        hazard, variance = (_running_sums(one, passed).T for one in (steps, variances))
        return _Baseline(functions, self._shift, hazard, variance, of_row, of_others)


def _sums(
    baselines: list[_Baseline],
    new: TimedColumns,
    rows: Indices,
    coefficients: Array,
    times: int,
    width: int,
) -> tuple[Array, Array, Array]:
    """Return the `totals`, `slopes` and `risks` of some rows, as in `HazardGradients`."""
    total = np.zeros((len(rows), times))
    at_nodes = [np.zeros((len(rows), 0))]
    of_row, of_others = np.zeros((2, len(rows), times * width))
    for one in baselines:
        log_risks = new.log_risks(rows, one.functions, coefficients) - one.shift
        risks = np.exp(log_risks.clip(max=300))
        total += np.dot(risks, one.hazard)
        at_nodes.append(risks)
        of_row += np.dot(risks, one.of_row)
        of_others += np.dot(risks, one.of_others)
    slopes = of_row.reshape(len(rows), times, width)
    slopes *= new.values[rows][:, None, new.owners[:width]]
    of_row -= of_others
    return total, slopes, np.hstack(at_nodes)


def _rows_by_stratum(strata: Indices) -> dict[int, Indices]:
    order = np.argsort(strata, kind="stable")
    codes, starts = np.unique(strata[order], return_index=True)
    return dict(zip(codes.tolist(), np.split(order, starts[1:]), strict=False))


def _running_sums(values: Array, counts: Indices) -> Array:
    """Return the sum of the first k rows of `values`, for each k in `counts`."""
    return np.vstack([np.zeros(values.shape[1]), np.cumsum(values, axis=0)])[counts]


def frailty_errors(variance: float, expected: Array) -> Array:
    """Approximate the standard error that the unknown frailties add to a log cumulative hazard.

    The result has an entry for each subject, given its `expected` number of events, and a last
    entry for a new subject whose frailty is zero. The baseline hazard's own error is counted
    elsewhere, but that omits the error that it shares with the mean of the frailties.
    """
    reliability = variance * expected / (1 + variance * expected)
    of_mean = max(variance / reliability.sum() - 1 / expected.sum(), 0.0)
    own = (1 - reliability) * variance + (1 - reliability) ** 2 * of_mean
    return np.sqrt(np.append(own, of_mean))
