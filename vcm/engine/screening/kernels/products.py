"""Small matrix products inside a kernel, whose running sums stay in the processor's registers."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import groupby
from typing import Any

import numpy as np

from vcm.engine.numerics.compiling.flow import Variable, loop
from vcm.engine.numerics.compiling.values import LANES, Memory

# Six vectors of eight floats fill twelve of the sixteen registers of an AVX2 processor.
AT_ONCE = 6


def group_sizes(count: int) -> list[int]:
    """Divide some sums evenly into as few groups as fit in the registers, the smallest first."""
    return sorted(map(len, np.array_split(np.arange(count), -(-count // AT_ONCE))))


def groups(kinds: list[Any], sizes: list[int], start: int = 0) -> Iterator[tuple[Any, Any, int]]:
    """Loop over groups of sums inside a kernel, and yield each one's kind, first sum and size.

    Neighbours of one kind and size share their instructions, which keeps the kernel short.
    """
    for (kind, size), alike in groupby(zip(kinds, sizes, strict=True)):
        stop = start + size * len(list(alike))
        for first in loop(start, stop, size):
            yield kind, first, size
        start = stop


@contextmanager
def in_registers(target: Memory, count: int) -> Iterator[list[Variable]]:
    """Hold the first `count` vectors of an array in variables, and then write them back."""
    sums = [Variable(target.vector(at * LANES)) for at in range(count)]
    yield sums
    for at, one in enumerate(sums):
        target[at * LANES] = one.value


def add_product(target: Memory, weights: Memory, outputs: int, source: Memory, count: int) -> None:
    """Add to `target` the product of transposed (count, outputs) weights with `count` vectors."""
    sizes = group_sizes(outputs)
    for _, first, size in groups(sizes, sizes):
        with in_registers(target.after(first * LANES), size) as sums:
            for step in loop(count):
                values = source.vector(step * LANES)
                own = weights.after(step * outputs + first)
                for at, one in enumerate(sums):
                    one.value += own[at] * values


def clear(target: Memory, vectors: Any) -> None:
    """Set a number of vectors to zero."""
    for at in loop(vectors * LANES):
        target[at] = 0.0
