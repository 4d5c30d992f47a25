"""Compiled versions of the genotype decoding in `UnfilledCalls.decoded`."""

from operator import add
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vcm.engine.numerics.arrays import Indices
from vcm.engine.numerics.compiling.flow import Variable, loop
from vcm.engine.numerics.compiling.kernels import kernel
from vcm.engine.numerics.compiling.values import Memory, Value, minimum, over_lanes, splat, where
from vcm.engine.screening.batches import MISSING_CALL
from vcm.engine.screening.kernels.panels import transpose

# A vector holds this many bytes, so `decoded` needs at least as many variants and bytes of each.
BYTES = 16
# A signed byte can count the alleles of this many people.
_PEOPLE_COUNTED = 63


def decoded(packed: NDArray[np.uint8], rows: Indices) -> tuple[NDArray[np.int8], Indices, Indices]:
    """Decode `packed`, which has a row of bytes for each variant, for the people in `rows`.

    Return the (rows, variants) calls, and each variant's allele count and number of missing calls.
    """
    count, length = packed.shape
    turned = np.empty((length, count), dtype=np.uint8)
    calls = np.empty((len(rows), count), dtype=np.int8)
    tallies = np.zeros((2, -(-count // BYTES), BYTES), dtype=np.intp)
    arrays = map(np.ascontiguousarray, (packed, rows))
    _decode(*arrays, len(rows), count, length, turned, calls, *tallies)
    # The last vector of variants overlaps the one before it.
    flat = tallies.reshape(2, -1)
    totals, missing = np.hstack([flat[:, : count - BYTES], flat[:, -BYTES:]])
    return calls, totals, missing


@kernel
def _decode(
    packed: Memory,
    rows: Memory,
    people: Value,
    count: Value,
    length: Value,
    turned: Memory,
    calls: Memory,
    totals: Memory,
    missing: Memory,
) -> None:
    transpose(packed, length, count, length, turned, count, BYTES)
    for start in loop(0, people, _PEOPLE_COUNTED):
        for tally in loop(0, count, BYTES):
            column = minimum(tally, count - BYTES)
            alleles, gaps = (Variable(splat(0, BYTES).astype(np.int8)) for _ in range(2))
            for place in loop(start, minimum(start + _PEOPLE_COUNTED, people)):
                row = rows[place]
                codes = turned.vector(row // 4 * count + column, BYTES)
                low = (splat(1, BYTES).astype(np.int8)) << (row % 4 * 2).astype(np.int8)
                # The codes 0, 2 and 3 are two copies, one and none. The code 1 is a missing call.
                has_low = (codes & low).differs(0)
                has_no_high = (codes & (low + low)).equals(0)
                is_missing = has_low & has_no_high
                copies = where(has_low, 0, has_no_high.astype(np.int8) + 1)
                calls[place * count + column] = where(is_missing, MISSING_CALL, copies)
                alleles.value += copies
                gaps.value += is_missing.astype(np.int8)
            for target, some in ((totals, alleles), (missing, gaps)):
                target[tally] = target.vector(tally, BYTES) + some.value.astype(np.intp)


def mark_missing(calls: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any], Indices]:
    """Replace the negative entries of (variants, people) `calls` by `MISSING_CALL`.

    Return the calls, changed in place if they are contiguous, and each variant's allele count and
    number of missing calls.
    """
    calls = np.ascontiguousarray(calls)
    totals, missing = np.empty(len(calls)), np.empty(len(calls), dtype=np.intp)
    _mark_missing(calls, *calls.shape, totals, missing)
    return calls, totals, missing


@kernel
def _mark_missing(
    calls: Memory, count: Value, people: Value, totals: Memory, missing: Memory
) -> None:
    whole = people // BYTES * BYTES
    for variant in loop(count):
        own = calls.after(variant * people)
        totals[variant] = 0.0
        missing[variant] = 0
        for start, stop, lanes in ((0, whole, BYTES), (whole, people, 1)):
            first = own.vector(0, 1)
            kind = np.int32 if first.is_integer else np.float64
            total = Variable(splat(0, lanes).astype(kind))
            gaps = Variable(splat(0, lanes).astype(np.int32))
            for person in loop(start, stop, lanes):
                values = own.vector(person, lanes)
                is_missing = values < 0
                total.value += where(is_missing, 0, values).astype(kind)
                gaps.value += is_missing.astype(np.int32)
                own[person] = where(is_missing, MISSING_CALL, values)
            totals[variant] += over_lanes(add, total.value).astype(np.float64)
            missing[variant] += over_lanes(add, gaps.value).astype(np.intp)
