"""Genotypes as a .bed file packs them, four to a byte."""

import os
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vcm.engine.numerics.arrays import Indices
from vcm.engine.screening.batches import MISSING_CALL
from vcm.errors import VCMError
from vcm.tables.wide.genotype_files import opened
from vcm.tables.wide.unfilled_calls import UnfilledCalls

_HEADER = bytes([0x6C, 0x1B, 0x01])
# For each byte, its four calls as counts of the first allele.
_CALLS = np.array([2, MISSING_CALL, 1, 0], dtype=np.int8)[
    np.arange(256)[:, None] >> np.array([0, 2, 4, 6]) & 3
]


class PackedCalls(UnfilledCalls):
    """Genotypes whose `values` are the bytes of a .bed file, each holding four calls."""

    def _counted(self) -> tuple[NDArray[Any], NDArray[Any], Indices]:
        count, length = self.values.shape
        if self.compiles:
            from vcm.engine.screening.kernels import decoding

            if min(count, length) >= decoding.BYTES:
                return decoding.decoded(self.values, self.rows)
        calls = _CALLS[self.values].reshape(count, 4 * length).take(self.rows, axis=1).T
        missing_counts = np.count_nonzero(calls == MISSING_CALL, axis=0)
        return calls, calls.clip(min=0).sum(axis=0), missing_counts


@dataclass(frozen=True, eq=False)
class BedFile:
    """The `GenotypeFile` for a PLINK 1 .bed file with `count` variants."""

    path: str
    count: int
    people: int
    form = PackedCalls

    def __post_init__(self) -> None:
        with opened(self.path) as file:
            if file.read(3) != _HEADER:
                raise VCMError(
                    f"{self.path} is not a PLINK 1 .bed file with a row for each variant."
                )
        if (size := os.path.getsize(self.path)) != (expected := 3 + self._bytes * self.count):
            raise VCMError(
                f"{self.path} has {size:,} bytes, but its .bim and .fam files call for "
                f"{expected:,}. It is incomplete, or they belong to another file."
            )

    @property
    def _bytes(self) -> int:
        return -(-self.people // 4)

    def read(self, columns: Indices) -> NDArray[np.uint8]:
        packed = np.empty((len(columns), self._bytes), dtype=np.uint8)
        breaks = np.flatnonzero(np.diff(columns) != 1) + 1
        with opened(self.path) as file:
            for first, stop in pairwise([0, *breaks, len(columns)] if len(columns) else []):
                file.seek(3 + int(columns[first]) * self._bytes)
                if file.readinto(packed[first:stop].data) < packed[first:stop].size:
                    raise VCMError(f"{self.path} has changed since it was opened.")
        return packed
