"""When each row of a survival model is at risk, and who is at risk at each event.

The risk set of an event at time t holds the rows of its stratum with

    start < t <= stop
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vcm.engine.model.regression import Regression
from vcm.engine.numerics.arrays import Array, Indices, Mask
from vcm.engine.numerics.ranges import Ranges, ranges_of
from vcm.engine.structures.survival.competing_risks import CompetingRisks


@dataclass(frozen=True, eq=False)
class FollowUp:
    """The interval during which each row is at risk, and whether it ends in an event.

    A row is at risk within its stratum after `start`, which may be -inf, and up to `stop`.
    `exposure` is the index of the exposure that is a monotone function of `stop`, if there is one.
    A curve along that exposure is evaluated at the time of each event, and not at the row's own
    time. `competing` is set in Fine and Gray's model.
    """

    start: Array
    stop: Array
    is_event: Mask
    strata: Indices
    exposure: int | None = None
    competing: CompetingRisks | None = None

    def take(self, rows: Indices) -> "FollowUp":
        competing = None if self.competing is None else self.competing.take(rows)
        return FollowUp(
            self.start[rows],
            self.stop[rows],
            self.is_event[rows],
            self.strata[rows],
            self.exposure,
            competing,
        )

    @cached_property
    def risk_sets(self) -> "RiskSets":
        rows = len(self.stop)
        times, ranks = np.unique(np.append(self.start, self.stop), return_inverse=True)
        entries, exits = ranks.reshape(2, rows) + self.strata * len(times)
        events = np.flatnonzero(self.is_event)
        events = events[np.argsort(exits[events], kind="stable")]
        keys, sets = np.unique(exits[events], return_inverse=True)
        first, last = np.searchsorted(keys, [entries, exits], "right")
        if self.competing is None:
            return RiskSets(np.arange(rows), first, last, events, sets, last)
        ends = np.searchsorted(times, self.competing.until, "right") - 1 + self.strata * len(times)
        until = np.maximum(np.searchsorted(keys, ends, "right"), last)
        return RiskSets(
            np.arange(rows), first, last, events, sets, until, self.competing.uncensored
        )


@dataclass(frozen=True, eq=False)
class RiskSets:
    """The risk sets: one for each stratum and event time, ordered by stratum and then by time.

    Attributes
    ----------
    rows : ndarray
        The rows of the regression that these sets are drawn from.
    first, last : ndarray
        Each of those rows is in the sets from its `first` up to, but not including, its `last`.
    events : ndarray
        The positions in `rows` of the rows that end in an event, ordered by risk set.
    sets : ndarray
        The index of each event's risk set.
    until, uncensored : ndarray
        A row with a competing event lingers in the sets from its `last` up to its `until`, with the
        weights of `CompetingRisks`. `uncensored` is None if the model has no competing risks.
    """

    rows: Indices
    first: Indices
    last: Indices
    events: Indices
    sets: Indices
    until: Indices
    uncensored: Array | None = None

    @cached_property
    def starts(self) -> Indices:
        """The position in `events` of each risk set's first event."""
        return np.flatnonzero(np.diff(self.sets, prepend=-1))

    @cached_property
    def ties(self) -> Indices:
        """The number of events that are tied with each event, including itself."""
        return np.bincount(self.sets)[self.sets]

    @cached_property
    def _efron_fractions(self) -> Array:
        """The fraction k / d of the tied rows that Efron's method removes for each event."""
        return ((np.arange(len(self.sets)) - self.starts[self.sets]) / self.ties)[:, None]

    @cached_property
    def _ranges(self) -> Ranges:
        return ranges_of(self.first, self.last, len(self.starts))

    @cached_property
    def _lingering(self) -> tuple[Indices, Ranges, Array, Array] | None:
        """The rows that linger, their ranges, and the factors of the events and of the rows."""
        rows = np.flatnonzero(self.until > self.last)
        if self.uncensored is None or len(rows) == 0:
            return None
        ranges = Ranges(self.last[rows], self.until[rows], len(self.starts))
        return rows, ranges, self.uncensored[self.events, None], 1 / self.uncensored[rows, None]

    def only(self, kept: Mask) -> "RiskSets":
        """Return the risk sets of the marked events, which must not split a group of tied ones."""
        before = np.append(0, np.cumsum(kept[self.starts]))
        first = before[self.first]
        last = before[self.last]
        until = before[self.until]
        present = until > first
        events = (np.cumsum(present) - 1)[self.events[kept]]
        return RiskSets(
            self.rows[present],
            first[present],
            last[present],
            events,
            before[self.sets[kept]],
            until[present],
            None if self.uncensored is None else self.uncensored[present],
        )

    def tied_means(self, values: Array) -> Array:
        """Return, for each event, the mean of the (events, k) values over its tied events."""
        return np.add.reduceat(values, self.starts)[self.sets] / self.ties[:, None]

    def over_rows(self, values: Array) -> Array:
        """Return, for each event, the sum of the (rows, k) values over the rows at risk."""
        totals = self._ranges.over_rows(values)
        if len(self.starts) < len(self.sets):
            totals = totals[self.sets]
        if self._lingering is not None:
            rows, ranges, of_events, of_rows = self._lingering
            totals += of_events * ranges.over_rows(values[rows] * of_rows)[self.sets]
        if len(self.starts) < len(self.sets):
            totals -= (
                self._efron_fractions * np.add.reduceat(values[self.events], self.starts)[self.sets]
            )
        return totals

    def over_events(self, values: Array) -> Array:
        """Return, for each row, the sum of the (events, k) values over its time at risk."""
        totals = self._over_own_follow_up(values)
        if self._lingering is not None:
            rows, ranges, of_events, of_rows = self._lingering
            totals[rows] += of_rows * ranges.over_places(
                np.add.reduceat(values * of_events, self.starts)
            )
        return totals

    def _over_own_follow_up(self, values: Array) -> Array:
        if len(self.starts) == len(self.sets):
            return self._ranges.over_places(values)
        totals = self._ranges.over_places(np.add.reduceat(values, self.starts))
        totals[self.events] -= np.add.reduceat(self._efron_fractions * values, self.starts)[
            self.sets
        ]
        return totals


def follow_up_in(regression: Regression) -> FollowUp | None:
    """Return a regression's follow-up, or None unless it is a survival model."""
    return getattr(regression.structure, "follow_up", None)
