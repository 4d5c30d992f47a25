"""Genotypes as PLINK packs them, four to a byte."""

import io
import os
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from vcm.engine.numerics.arrays import Indices, reciprocal
from vcm.engine.numerics.compiling import repays_a_pass
from vcm.engine.screening.batches import MISSING_CALL, Calls
from vcm.errors import VCMError

_HEADER = bytes([0x6C, 0x1B, 0x01])
# For each byte, its four calls as counts of the first allele.
_CALLS = np.array([2, MISSING_CALL, 1, 0], dtype=np.int8)[
    np.arange(256)[:, None] >> np.array([0, 2, 4, 6]) & 3
]


@dataclass(frozen=True, eq=False)
class PackedCalls:
    """A row of `packed` bytes for each variant, of which the people in `rows` are wanted."""

    packed: NDArray[np.uint8]
    rows: Indices
    compiles: bool

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.packed)

    def decoded(self, fill: bool) -> tuple[Calls, Indices]:
        """A missing call takes its variant's mean, or else NaN. Also gives how many each has."""
        if self.compiles and len(self.packed) > 1:
            from vcm.engine.screening.kernels.decoding import decode

            calls = np.empty(self.shape, dtype=np.int8)
            (totals, gaps) = np.zeros((2, len(self.packed)), dtype=np.intp)
            packed = np.ascontiguousarray(self.packed).view()
            packed.flags.writeable = False
            decode(packed, self.rows, calls, totals, gaps)
        else:
            calls = (
                _CALLS[self.packed]
                .reshape(len(self.packed), 4 * self.packed.shape[1])
                .take(self.rows, axis=1)
                .T
            )
            totals = calls.clip(min=0).sum(axis=0)
            gaps = np.count_nonzero(calls == MISSING_CALL, axis=0)
        means = totals * reciprocal(len(self.rows) - 1.0 * gaps)
        return Calls(calls, means if fill else np.full(len(means), np.nan)), gaps


@dataclass(frozen=True, eq=False)
class BedFiles:
    """A `Reader` of the variants of some files in turn. A worker can open them for itself."""

    paths: tuple[str, ...]
    counts: tuple[int, ...]
    people: int
    rows: Indices

    def __post_init__(self) -> None:
        for path, count in zip(self.paths, self.counts, strict=True):
            with open(path, "rb") as file:
                if file.read(3) != _HEADER:
                    raise VCMError(
                        f"{path} is not a PLINK 1 .bed file with a row for each variant."
                    )
            if (size := os.path.getsize(path)) != (expected := 3 + self._bytes * count):
                raise VCMError(
                    f"{path} has {size:,} bytes, but its .bim and .fam files call for "
                    f"{expected:,}. It is incomplete, or they belong to another file."
                )

    @property
    def _bytes(self) -> int:
        return -(-self.people // 4)

    def __call__(self, columns: slice | Indices) -> PackedCalls:
        starts = np.cumsum([0, *self.counts])
        wanted = (
            np.arange(*columns.indices(starts[-1]))
            if isinstance(columns, slice)
            else np.asarray(columns)
        )
        owners = np.searchsorted(starts, wanted, "right") - 1
        packed = np.empty((len(wanted), self._bytes), dtype=np.uint8)
        breaks = np.flatnonzero((np.diff(wanted) != 1) | (np.diff(owners) != 0)) + 1
        for first, stop in pairwise([0, *breaks, len(wanted)] if len(wanted) else []):
            with opened(self.paths[owners[first]]) as file:
                file.seek(3 + int(wanted[first] - starts[owners[first]]) * self._bytes)
                if file.readinto(packed[first:stop].data) < packed[first:stop].size:
                    raise VCMError(f"{file.name} has changed since it was opened.")
        return PackedCalls(packed, self.rows, repays_a_pass(len(self.rows) * int(starts[-1])))


def opened(path: str) -> io.BufferedReader:
    try:
        return open(path, "rb")
    except OSError as error:
        raise VCMError(
            f"Cannot read {path}: {error.strerror}. On a Dask cluster, every worker must find the "
            "file at that path."
        ) from error
