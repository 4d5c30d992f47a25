"""Split follow-up into a few episodes, within each of which curves of time are held constant.

A search can then treat follow-up time like any other exposure. The selected model is refitted
without this approximation. If the search's own curves are the final result, the episodes are kept
short, because nothing else would constrain a curve within a long episode.
"""

from dataclasses import replace

import numpy as np

from vcm.engine.model.dependence import Dependence
from vcm.engine.model.regression import Regression
from vcm.engine.model.sample import Sample
from vcm.engine.numerics.arrays import Array, Indices
from vcm.engine.numerics.chunks import Chunk
from vcm.engine.structures.survival.follow_up import FollowUp, follow_up_in

# These values are our own. Judge a change to one by tests/benchmarks/families.py.

_LEAST_PER_INTERVAL = 4
_SHORT_EPISODES = 12


def in_episodes(regression: Regression, are_short: bool) -> tuple[Regression, FollowUp, Indices]:
    """Split each row into episodes, and return the regression that has a row for each episode.

    Also return the episodes' follow-up, and the original row of each. The new regression has an
    intercept curve along time in place of the baseline hazard. The episodes of one original row are
    always in the same cluster. If `are_short` is true, follow-up is also cut at evenly spaced
    times.
    """
    follow_up = follow_up_in(regression)
    sample = regression.sample
    inputs = regression.inputs
    assert follow_up is not None
    assert follow_up.exposure is not None
    times, firsts = np.unique(follow_up.stop[follow_up.is_event], return_index=True)
    clock = inputs.exposures[follow_up.is_event, follow_up.exposure][firsts]
    pieces = _event_time_runs(regression, clock)
    if are_short:
        cuts = np.linspace(clock.min(), clock.max(), _SHORT_EPISODES + 1)[1:-1]
        pieces = [part for piece in pieces for part in _split_at(cuts, piece, clock)]
    ends = times[[piece[-1] for piece in pieces]]
    begins = np.append(-np.inf, ends[:-1])
    competing = follow_up.competing
    last = follow_up.stop if competing is None else np.maximum(follow_up.stop, competing.until)
    origins, numbers = np.nonzero((last[:, None] > begins) & (follow_up.start[:, None] < ends))
    split = inputs.take(Chunk(origins))
    split.exposures[:, follow_up.exposure] = clock[[piece[len(piece) // 2] for piece in pieces]][
        numbers
    ]
    stop = np.minimum(follow_up.stop[origins], ends[numbers])
    is_event = follow_up.is_event[origins] & (stop == follow_up.stop[origins])
    start = np.maximum(follow_up.start[origins], begins[numbers])
    if competing is not None:  # a row that only lingers in an episode has no follow-up within it
        stop = np.maximum(stop, start)
        competing = competing.take(origins)
        competing = replace(competing, until=np.minimum(competing.until, ends[numbers]))
    given = sample.clusterings or [term.codes for term in regression.dependence.random_terms]
    ways = [np.unique(codes[origins], return_inverse=True)[1] for codes in given or [sample.codes]]
    terms = tuple(
        replace(term, codes=np.unique(term.codes[origins], return_inverse=True)[1])
        for term in regression.dependence.random_terms
    )
    linear = regression.structure.as_linear(regression)
    episodes = replace(
        linear,
        response=is_event.astype(float),
        inputs=split,
        sample=Sample.clustered(sample.prior_weights[origins], ways, sample.survey_of(origins)),
        structure=replace(linear.structure, dependence=Dependence(terms)),
    )
    return (
        episodes,
        FollowUp(start, stop, is_event, follow_up.strata[origins], None, competing),
        origins,
    )


def _event_time_runs(regression: Regression, clock: Array) -> list[Indices]:
    """Group the distinct event times into consecutive runs, one for each episode.

    There are enough runs between any two knots to identify every curve, if the events allow it.
    `clock` holds the value of the time exposure at each distinct event time.
    """
    bases = [
        axis.splines for at, axis in enumerate(regression.axes) if regression.is_along_time(at)
    ]
    knots = np.unique(np.concatenate([basis.interval_ends[1:-1] for basis in bases]))
    runs = _split_at(knots, np.arange(len(clock)), clock)
    count = max(_LEAST_PER_INTERVAL, *(basis.degree + 1 for basis in bases))
    return [piece for run in runs for piece in np.array_split(run, min(count, len(run)))]


def _split_at(cuts: Array, run: Indices, clock: Array) -> list[Indices]:
    intervals = np.searchsorted(cuts, clock[run])
    return np.split(run, np.flatnonzero(np.diff(intervals)) + 1)
