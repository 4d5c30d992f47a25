"""Genotypes as read from a file, before people are selected and missing calls are imputed."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from vcm.engine.numerics.arrays import Indices, reciprocal
from vcm.engine.screening.batches import MISSING_CALL, Calls

# pgenlib's mark for a missing call.
GAP = -9


@dataclass(frozen=True, eq=False)
class UnfilledCalls(ABC):
    """A batch of genotypes in the file's own encoding, with a row of `values` for each variant.

    `rows` holds the positions of the people who are wanted. `compiles` says whether the files are
    large enough for the compiled loops to be worth loading.
    """

    values: NDArray[Any]
    rows: Indices
    compiles: bool

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.values)

    def on_rows(self, rows: Indices) -> Self:
        return replace(self, rows=self.rows[rows])

    def decoded(self, fill: bool) -> tuple[Calls, Indices]:
        """Return the decoded calls, and the number of missing calls of each variant.

        A missing call takes its variant's mean if `fill` is set, and is NaN otherwise.
        """
        calls, totals, missing_counts = self._counted()
        means = totals * reciprocal(len(self.rows) - 1.0 * missing_counts)
        return Calls(calls, means if fill else np.full(len(means), np.nan)), missing_counts

    @abstractmethod
    def _counted(self) -> tuple[NDArray[Any], NDArray[Any], Indices]:
        """Return the (people, variants) calls, and each variant's sum and number missing."""


class Dosages(UnfilledCalls):
    """Genotypes whose `values` are dosages from 0 to 2, or `GAP` for a missing call."""

    def _counted(self) -> tuple[NDArray[Any], NDArray[Any], Indices]:
        is_everyone = np.array_equal(self.rows, np.arange(self.values.shape[1]))
        calls = self.values if is_everyone else self.values.take(self.rows, axis=1)
        if self.compiles:
            from vcm.engine.screening.kernels.decoding import mark_missing

            calls, totals, missing_counts = mark_missing(calls)
        else:
            is_missing = calls < 0
            totals = calls.sum(axis=1, dtype=np.float64, where=~is_missing)
            missing_counts = is_missing.sum(axis=1)
            calls[is_missing] = MISSING_CALL
        return calls.T, totals, missing_counts
