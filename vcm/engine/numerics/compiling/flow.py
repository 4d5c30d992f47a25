"""Loops, conditions and variables inside a kernel.

Python's own ``for`` and ``if`` run while the kernel compiles, so they repeat or leave out
instructions. The forms here take effect when the compiled code runs.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from vcm.engine.numerics.compiling.values import BUILDER, Value, as_value


class Variable:
    """A number or vector that a loop can change, by assigning to its `value`."""

    def __init__(self, first: Any) -> None:
        builder = BUILDER.get()
        with builder.goto_entry_block():
            self._place = builder.alloca(as_value(first).instruction.type)
        self.value = first

    @property
    def value(self) -> Value:
        return Value(BUILDER.get().load(self._place))

    @value.setter
    def value(self, new: Any) -> None:
        BUILDER.get().store(as_value(new).instruction, self._place)


def loop(*bounds: Any) -> Iterator[Value]:
    """Make a ``for`` statement into a compiled loop. The arguments are those of `range`.

    Python runs the body once, to write its instructions, so the body must not use ``break``.
    """
    start, stop, step = (0, *bounds, 1) if len(bounds) == 1 else (*bounds, 1)[:3]
    builder = BUILDER.get()
    index = Variable(start)
    test, body, end = (builder.append_basic_block() for _ in range(3))
    builder.branch(test)
    builder.position_at_end(test)
    builder.cbranch((index.value < stop).instruction, body, end)
    builder.position_at_end(body)
    yield index.value
    index.value += step
    builder.branch(test)
    builder.position_at_end(end)


@contextmanager
def when(condition: Value) -> Iterator[None]:
    """Make the body of a ``with`` statement run only if the condition holds."""
    with BUILDER.get().if_then(condition.instruction):
        yield
