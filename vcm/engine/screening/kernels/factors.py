"""Compute the inverse roots and effects that `utility` defines, from the local sums of panels."""

from typing import Any, NamedTuple

from vcm.engine.numerics.compiling.flow import Variable, loop
from vcm.engine.numerics.compiling.kernels import kernel, work_array
from vcm.engine.numerics.compiling.values import LANES, Memory, Value, maximum, minimum, splat, sqrt
from vcm.engine.screening.kernels.products import add_product, clear


class Plan(NamedTuple):
    """The sizes of a pass.

    The basis has `size` functions. In each of its `intervals` they span `local` dimensions, and
    their products span `products`. That is zero if the inverse roots are known already.
    """

    size: int
    intervals: int
    local: int
    products: int
    has_intercept: bool


class Maps(NamedTuple):
    """The transposed `Geometry.from_products`, for a lower triangle, and `from_functions`.

    The columns were multiplied by a number of `vectors`, of which the first are `residuals`.
    """

    to_pairs: Any
    to_functions: Any
    vectors: Any
    residuals: Any


class Results(NamedTuple):
    """The results of `CompiledPass`, with the columns along their last axis, of length `stride`."""

    roots: Any
    effects: Any
    lengths: Any
    totals: Any
    overlaps: Any
    stride: Any


class Room(NamedTuple):
    """Work arrays for one panel. `gram`, `levels` and `crossed` are as in `Geometry.sums`."""

    gram: Any
    levels: Any
    crossed: Any
    root: Any
    loads: Any

    @classmethod
    def of(cls, size: int, vectors: int) -> "Room":
        pairs = size * (size + 1) // 2
        counts = (pairs, pairs, vectors * size, size * size, size)
        room = cls(*(work_array(count, LANES) for count in counts))
        room.root.fill(0.0)
        return room


@kernel
def finish(
    sums: Memory,
    start: Value,
    count: Value,
    maps: Maps,
    room: Room,
    results: Results,
    *,
    plan: Plan,
) -> None:
    """Write the results of `count` panels, from their `sums`. They begin at the column `start`."""
    size = plan.size
    width = maps.vectors * plan.local + 2 * plan.products
    for panel in loop(count):
        column = start + panel * LANES
        _to_whole_basis(sums.after(panel * plan.intervals * width * LANES), width, maps, room, plan)
        roots = results.roots.after(column)
        if plan.products:
            extras = room.crossed.after(maps.residuals * size * LANES)
            extra_count = maps.vectors - maps.residuals
            if results.overlaps is not None:
                _record_overlaps(room, extras, extra_count, results.overlaps, column, plan)
            _record_first_and_trace(room.gram, size, results.totals.after(column), results.stride)
            _project_out(room, extras, extra_count, plan)
            _inverse_cholesky(room, size)
            _record_root(room.root, size, roots, results.lengths.after(column), results.stride)
        for residual in loop(maps.residuals):
            crossed = room.crossed.after(residual * size * LANES)
            for row in loop(size):
                total = Variable(splat(0.0))
                for other in loop(size):
                    entry = roots.vector((row * size + other) * results.stride)
                    total.value += entry * crossed.vector(other * LANES)
                results.effects[(residual * size + row) * results.stride + column] = total.value


def _to_whole_basis(sums: Memory, width: Value, maps: Maps, room: Room, plan: Plan) -> None:
    """Map one panel's sums from the local functions of each interval to the whole basis."""
    size, intervals, local, products, _ = plan
    pairs = size * (size + 1) // 2
    clear(room.crossed, maps.vectors * size)
    for target in (room.levels, room.gram) if products else ():
        clear(target, pairs)
    for interval in loop(intervals):
        own = sums.after(interval * width * LANES)
        to_functions = maps.to_functions.after(interval * local * size)
        for vector in loop(maps.vectors):
            crossed = room.crossed.after(vector * size * LANES)
            add_product(crossed, to_functions, size, own.after(vector * local * LANES), local)
        to_pairs = maps.to_pairs.after(interval * products * pairs)
        for at, target in enumerate((room.levels, room.gram) if products else ()):
            source = own.after((maps.vectors * local + at * products) * LANES)
            add_product(target, to_pairs, pairs, source, products)


def _pair(row: Value, column: Any) -> Any:
    """Return the offset of an entry of a symmetric matrix that is stored as its lower triangle."""
    return _below(maximum(row, column), minimum(row, column))


def _below(row: Value, column: Any) -> Any:
    """Return the offset that `_pair` gives, for an entry that is not above the diagonal."""
    return (row * (row + 1) // 2 + column) * LANES


def _record_first_and_trace(gram: Memory, size: int, totals: Memory, stride: Value) -> None:
    trace = Variable(splat(0.0))
    for row in loop(size):
        trace.value += gram.vector(_below(row, row))
    totals[0] = gram.vector()
    totals[stride] = trace.value


def _record_overlaps(
    room: Room, extras: Memory, count: Value, overlaps: Memory, column: Value, plan: Plan
) -> None:
    """Store the products of each column's design with the base in `overlaps`.

    The intercept curve's functions come first, if the base has them, and then `Geometry.extras`.
    """
    functions = plan.size if plan.has_intercept else 0
    for row in loop(plan.size):
        own = overlaps.after((column * plan.size + row * LANES) * (functions + count))
        for other in loop(functions):
            own[other * LANES] = room.levels.vector(_pair(row, other))
        for extra in loop(count):
            own[(functions + extra) * LANES] = extras.vector((extra * plan.size + row) * LANES)


def _project_out(room: Room, extras: Memory, count: Value, plan: Plan) -> None:
    """Project the base out of the Gram matrices, in place."""
    for row in loop(plan.size):
        for column in loop(row + 1):
            total = Variable(room.gram.vector(_below(row, column)))
            for other in loop(plan.size if plan.has_intercept else 0):
                left, right = (room.levels.vector(_pair(one, other)) for one in (row, column))
                total.value -= left * right
            for extra in loop(count):
                own = extras.after(extra * plan.size * LANES)
                total.value -= own.vector(row * LANES) * own.vector(column * LANES)
            room.gram[_below(row, column)] = total.value


def _inverse_cholesky(room: Room, size: int) -> None:
    gram, root, loads = room.gram, room.root, room.loads
    for row in loop(size):
        square = Variable(gram.vector(_below(row, row)))
        for known in loop(row):
            total = Variable(splat(0.0))
            for other in loop(known + 1):
                entry = root.vector((known * size + other) * LANES)
                total.value += entry * gram.vector(_below(row, other))
            loads[known * LANES] = total.value
            square.value -= total.value * total.value
        inverse_pivot = 1.0 / sqrt(square.value)
        for other in loop(row):
            total = Variable(splat(0.0))
            for known in loop(other, row):
                entry = root.vector((known * size + other) * LANES)
                total.value -= loads.vector(known * LANES) * entry
            root[(row * size + other) * LANES] = total.value * inverse_pivot
        root[(row * size + row) * LANES] = inverse_pivot


def _record_root(root: Memory, size: int, roots: Memory, lengths: Memory, stride: Value) -> None:
    """Copy a panel's inverse roots into the results, with the squared lengths of their rows."""
    for row in loop(size):
        length = Variable(splat(0.0))
        for entry in loop(row * size, (row + 1) * size):
            value = root.vector(entry * LANES)
            length.value += value * value
            roots[entry * stride] = value
        lengths[row * stride] = length.value
