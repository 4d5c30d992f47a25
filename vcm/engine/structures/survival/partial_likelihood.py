"""Cox's partial likelihood with Efron's ties, in time and memory linear in the rows.

With d events tied at each time t, and relative risks r = exp(eta),

    log L = sum_t [ sum_tied eta - sum_(k < d) log( sum_(at risk) r - k / d * sum_tied r ) ]

If a coefficient changes with follow-up time, each row has a different risk at every event. But
between two knots that risk is a smooth function of time, so it is computed at a few Chebyshev nodes
and interpolated. Follow-up is divided into segments, and each is halved
until the interpolation is exact to about nine digits. Under proportional hazards there is one
segment, with one node.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import iadd

import numpy as np

from vcm.engine.families.family import Family
from vcm.engine.families.likelihood import Expansion
from vcm.engine.model.coordinates import Coordinates
from vcm.engine.model.regression import Inputs, Regression
from vcm.engine.numerics.arrays import Array, Indices, Mask
from vcm.engine.numerics.linalg import weighted_gram
from vcm.engine.structures.survival.follow_up import RiskSets, follow_up_in

_NODES = 12
# A segment is halved unless the last two Chebyshev coefficients of every row's risk are below this.
# Sums over risk sets are far more accurate than that.
_PRECISION = 1e-6
_ANGLES = np.pi * (np.arange(_NODES) + 0.5) / _NODES
# This matrix maps a function's values at the Chebyshev nodes to its Chebyshev coefficients.
_TO_SERIES = np.cos(np.outer(np.arange(_NODES), _ANGLES)) * 2 / _NODES
_TO_SERIES[0] /= 2


@dataclass(frozen=True, eq=False)
class TimedColumns:
    """A design matrix whose columns may change with follow-up time.

    Column c at time t is ``values[:, owners[c]] * curves(t)[:, c]``. So `values` holds the
    covariates, and `owners` says which one each column uses. Time is measured by an exposure, and
    the curves are polynomials between the `knots`. Without `curves`, the columns are just the
    `values`.
    """

    values: Array
    offset: Array
    owners: Indices
    curves: Callable[[Array], Array] | None = None
    knots: Array | None = None

    @classmethod
    def fixed(cls, values: Array, offset: Array) -> "TimedColumns":
        """Return a design whose columns do not change with time."""
        return cls(values, offset, np.arange(values.shape[1]))

    @classmethod
    def of(
        cls, regression: Regression, coordinates: Coordinates, inputs: Inputs, extend: bool = False
    ) -> "TimedColumns":
        """Return the model's design for the rows in `inputs`."""
        timed = {
            at: b.axis or 0
            for at, b in enumerate(coordinates.blocks)
            if regression.is_along_time(b.axis)
        }
        design = coordinates.matrix(inputs, extend)
        if not timed:
            return cls.fixed(design, inputs.offset)
        leaders = np.arange(coordinates.width)
        for index in timed:
            place = coordinates.slices[index]
            covariate = coordinates.blocks[index].covariate
            leaders[place] = place.start
            shifted = inputs.covariates[:, covariate] - coordinates.shifts[index]
            design[:, place.start] = shifted * coordinates.multipliers[index]

        def curves(times: Array) -> Array:
            values = np.ones((len(times), coordinates.width))
            splines = {axis: coordinates.axes[axis].basis(times) for axis in set(timed.values())}
            for index, axis in timed.items():
                values[:, coordinates.slices[index]] = splines[axis] @ coordinates.functions(index)
            return values

        kept, owners = np.unique(leaders, return_inverse=True)
        knots = np.unique(
            np.concatenate(
                [coordinates.axes[axis].splines.interval_ends for axis in timed.values()]
            )
        )
        return cls(design[:, kept], inputs.offset, owners, curves, knots)

    def log_risks(self, rows: Indices | slice, functions: Array, coefficients: Array) -> Array:
        """Return the log relative risks of some rows at some times, with shape (rows, times).

        `functions` holds the values of `curves` at those times.
        """
        slopes = np.zeros((self.values.shape[1], len(functions)))
        np.add.at(slopes, self.owners, (functions * coefficients).T)
        return self.values[rows] @ slopes + self.offset[rows, None]


class TimeSegment:
    """The events in one interval of follow-up time, and the nodes at which risks are computed.

    `interpolation` has a row for each event, which maps values at the nodes to the value at the
    event's time. `functions` holds the curves at the nodes. If there are few distinct event
    `times`, they are the nodes themselves, and the interpolation is exact.
    """

    def __init__(self, sets: RiskSets, times: Array, columns: TimedColumns) -> None:
        self.sets = sets
        self.times = times
        self._columns = columns
        nodes, kinds = np.unique(times, return_inverse=True)
        self.is_exact = len(nodes) <= _NODES
        self._middle = (nodes[0] + nodes[-1]) / 2
        if self.is_exact:
            self.interpolation = np.eye(len(nodes))[kinds]
        else:
            radius = nodes[-1] - self._middle
            places = (times - self._middle) / radius
            self.interpolation = np.polynomial.chebyshev.chebvander(places, _NODES - 1) @ _TO_SERIES
            nodes = self._middle + radius * np.cos(_ANGLES)
        self.functions = (
            np.ones((1, len(columns.owners))) if columns.curves is None else columns.curves(nodes)
        )

    @cached_property
    def halves(self) -> list["TimeSegment"]:
        early = self.times <= self._middle
        return [self.part(early), self.part(~early)]

    def part(self, kept: Mask) -> "TimeSegment":
        return TimeSegment(self.sets.only(kept), self.times[kept], self._columns)

    def resolves(self, log_risks: Array) -> bool:
        """Say whether risks with these logarithms at the nodes can be interpolated accurately."""
        if self.is_exact:
            return True
        risks = np.exp((log_risks - log_risks.min(axis=1, keepdims=True)).clip(max=50))
        return bool(np.abs(risks @ _TO_SERIES[-2:].T).max(initial=0) < _PRECISION)


class Hazards:
    """The sums over the risk sets of one time segment, at given coefficients.

    Attributes
    ----------
    risks : ndarray of shape (rows, nodes)
        Each row's relative risk, divided by ``exp(shift)`` to prevent overflow.
    steps : ndarray of shape (events,)
        The increments of the cumulative baseline hazard, times ``exp(shift)``.
    counts : ndarray of shape (events,)
        The mean prior weight of the events that are tied with each event.
    """

    def __init__(
        self, segment: TimeSegment, columns: TimedColumns, log_risks: Array, weights: Array
    ) -> None:
        sets = segment.sets
        self.segment = segment
        self._owners = columns.owners
        self._columns = columns
        self._weights = weights[sets.rows]
        self.shift = float(log_risks.max())
        self.risks = np.exp(log_risks - self.shift)
        totals = self._over_risk_sets(np.ones((len(self._weights), 1)))[:, 0]
        own = self._weights[sets.events]
        self.counts = sets.tied_means(own[:, None])[:, 0]
        self.steps = self.counts / totals
        at_events = np.einsum(
            "ij,ij->i", log_risks[sets.events] - self.shift, segment.interpolation
        )
        self.log_likelihood = float(own @ at_events - self.counts @ np.log(totals))

    @cached_property
    def means(self) -> Array:
        """The mean of each covariate over each event's risk set, weighted by risk."""
        return self._means_of(self._values)

    def _means_of(self, values: Array) -> Array:
        return self._over_risk_sets(values) * (self.steps / self.counts)[:, None]

    @cached_property
    def _values(self) -> Array:
        return self._columns.values[self.segment.sets.rows]

    @cached_property
    def expected(self) -> Array:
        """Each row's expected number of events, split by node, with shape (rows, nodes)."""
        return self.risks * self.segment.sets.over_events(
            self.steps[:, None] * self.segment.interpolation
        )

    @cached_property
    def at_events(self) -> Array:
        """The values of the curves at the event times, with shape (events, width)."""
        return self.segment.interpolation @ self.segment.functions

    @cached_property
    def schoenfeld(self) -> Array:
        """The weighted Schoenfeld residuals: each event's covariates minus their risk-set means."""
        sets = self.segment.sets
        return self._weights[sets.events, None] * (
            self._values[sets.events] - sets.tied_means(self.means)
        )

    def gradient(self) -> Array:
        return np.einsum("ij,ij->j", self.at_events, self.schoenfeld[:, self._owners])

    def information(self) -> Array:
        total = -weighted_gram(self.at_events * self.means[:, self._owners], self.counts)
        pairs = np.ix_(self._owners, self._owners)
        for functions, expected in zip(self.segment.functions, self.expected.T, strict=True):
            squares = weighted_gram(self._values, expected * self._weights)
            total += np.outer(functions, functions) * squares[pairs]
        return total

    def scores(self) -> Array:
        """Return each row's contribution to the gradient, with shape (rows, width)."""
        total = -self.curvatures()
        total[self.segment.sets.events] += self.at_events * self.schoenfeld[:, self._owners]
        return total

    def curvatures(self) -> Array:
        """Return the information between each row's offset and each coefficient."""
        segment = self.segment
        total = np.zeros((len(segment.sets.rows), len(self._owners)))
        for node, functions in enumerate(segment.functions):
            total += (
                self._weighted_deviations(self._values, self.means, node)[:, self._owners]
                * functions
            )
        return total

    def curvatures_along(self, values: Array) -> Array:
        """Return the information between each row's offset and the coefficients of other columns.

        `values` holds those columns, with shape (rows, k). They do not change with time.
        """
        means = self._means_of(values)
        nodes = range(len(self.segment.functions))
        return reduce(iadd, (self._weighted_deviations(values, means, node) for node in nodes))

    def _weighted_deviations(self, values: Array, means: Array, node: int) -> Array:
        """Sum each row's deviations from its risk sets' means, weighted by its expected events.

        The row's prior weight is included. Only the part that belongs to one `node` is returned.
        """
        segment = self.segment
        summed = segment.sets.over_events(
            means * (self.steps * segment.interpolation[:, node])[:, None]
        )
        summed *= (-self.risks[:, node] * self._weights)[:, None]
        summed += values * (self.expected[:, node] * self._weights)[:, None]
        return summed

    def _over_risk_sets(self, values: Array) -> Array:
        """Sum the values, times the risks and the prior weights, over each event's risk set."""
        segment = self.segment
        if len(segment.functions) == 1:
            return segment.sets.over_rows(values * (self.risks * self._weights[:, None]))
        sums = np.zeros((len(segment.sets.events), values.shape[1]))
        for risk, shares in zip(self.risks.T, segment.interpolation.T, strict=True):
            sums += shares[:, None] * segment.sets.over_rows(
                values * (risk * self._weights)[:, None]
            )
        return sums


class PartialLikelihood:
    """Cox's partial likelihood, as a `Likelihood`.

    If `basis` is given, the likelihood is a function of a vector p, and the columns have the
    coefficients ``basis @ p``.
    """

    def __init__(
        self, regression: Regression, columns: TimedColumns, basis: Array | None = None
    ) -> None:
        follow_up = follow_up_in(regression)
        assert follow_up is not None
        self.regression = regression
        self.columns = columns
        sets = follow_up.risk_sets
        self.basis = np.eye(len(columns.owners)) if basis is None else basis
        if columns.knots is None:
            self._segments = [TimeSegment(sets, np.zeros(len(sets.events)), columns)]
            return
        times = regression.inputs.exposures[sets.events, follow_up.exposure]
        whole = TimeSegment(sets, times, columns)
        intervals = np.searchsorted(columns.knots[1:-1], times)
        self._segments = (
            [whole]
            if whole.is_exact
            else [whole.part(intervals == one) for one in np.unique(intervals)]
        )

    @classmethod
    def of(
        cls, regression: Regression, coordinates: Coordinates, basis: Array | None = None
    ) -> "PartialLikelihood":
        return cls(regression, TimedColumns.of(regression, coordinates, regression.inputs), basis)

    def hazards(self, coefficients: Array, others: TimedColumns | None = None) -> Iterator[Hazards]:
        """Yield the `Hazards` of each time segment, halving any that is too long to interpolate.

        The coefficients are those of the columns themselves, without the `basis`. If `others` is
        given, the segments are also short enough to interpolate the risks of its rows.
        """
        waiting = list(self._segments)
        while waiting:
            segment = waiting.pop()
            log_risks = self.columns.log_risks(segment.sets.rows, segment.functions, coefficients)
            is_fine = segment.resolves(log_risks) and (
                others is None
                or segment.resolves(others.log_risks(slice(None), segment.functions, coefficients))
            )
            if is_fine:
                yield Hazards(
                    segment, self.columns, log_risks, self.regression.sample.prior_weights
                )
            else:
                waiting += segment.halves

    def at(self, coefficients: Array, family: Family) -> Expansion:
        return self.expansion(self.hazards(self.basis @ coefficients))

    def expansion(self, segments: Iterable[Hazards]) -> Expansion:
        """Add up the deviance and its derivatives over the hazards of all the time segments."""
        width = len(self.basis)
        expected = np.zeros(self.regression.sample.size)
        deviance = 0.0
        gradient = np.zeros(width)
        information = np.zeros((width, width))
        with np.errstate(all="ignore"):
            for hazards in segments:
                deviance -= 2 * hazards.log_likelihood
                if not np.isfinite(deviance + hazards.steps.sum()):
                    return Expansion.impossible()
                gradient += hazards.gradient()
                information += hazards.information()
                expected[hazards.segment.sets.rows] += hazards.expected.sum(axis=1)
        information = self.basis.T @ information @ self.basis
        return Expansion(
            deviance, gradient @ self.basis, information, np.log(expected.clip(min=1e-20))
        )

    def scores(self, coefficients: Array) -> Array:
        """Return each row's contribution to the gradient."""
        total = np.zeros((self.regression.sample.size, self.basis.shape[1]))
        for hazards in self.hazards(self.basis @ coefficients):
            total[hazards.segment.sets.rows] += hazards.scores() @ self.basis
        return total

    def schoenfeld(self, coefficients: Array) -> tuple[Array, Array]:
        """Return the event times, and the Schoenfeld residuals of each column's covariate."""
        found = [(one.segment.times, one.schoenfeld) for one in self.hazards(coefficients)]
        times, residuals = map(np.concatenate, zip(*found, strict=True))
        return times, residuals[:, self.columns.owners]
