"""Fine and Gray's (1999) model, whose hazard is that of one cause's cumulative incidence.

A row whose follow-up ends at time T in a competing event stays in the later risk sets. At time t it
has the weight

    G(t-) / G(T-)

where G is the Kaplan-Meier estimate of the chance of being still uncensored, within the row's
stratum (Geskus, 2011). The weight is a factor of the event times a factor of the row, so the sums
over the risk sets need no table of rows by times.
"""

from dataclasses import dataclass

import numpy as np

from vcm.engine.numerics.arrays import Array, Indices, Mask


@dataclass(frozen=True, eq=False)
class CompetingRisks:
    """How long each row lingers in the risk sets after its own follow-up, and with what weight.

    Attributes
    ----------
    until : ndarray
        The time up to which a row lingers. It is -inf for a row without a competing event.
    uncensored : ndarray
        G(T-), at the end of the row's own follow-up.
    """

    until: Array
    uncensored: Array

    @classmethod
    def of(
        cls, stop: Array, is_censored: Mask, is_competing: Mask, strata: Indices, weights: Array
    ) -> "CompetingRisks":
        """Estimate G. Where times are tied, events are taken to come before censorings."""
        times, ranks = np.unique(stop, return_inverse=True)
        keys, places = np.unique(strata * len(times) + ranks, return_inverse=True)
        leaving = np.bincount(places, weights)
        censored = np.bincount(places, weights * is_censored)
        uncensored = np.empty(len(keys))
        for own in np.split(np.arange(len(keys)), np.flatnonzero(np.diff(keys // len(times))) + 1):
            later = np.cumsum(leaving[own[:0:-1]])[::-1]
            staying = later / (later + censored[own[:-1]])
            uncensored[own] = np.append(1.0, np.cumprod(staying))
        return cls(np.where(is_competing, np.inf, -np.inf), uncensored[places])

    def take(self, rows: Indices) -> "CompetingRisks":
        return CompetingRisks(self.until[rows], self.uncensored[rows])
