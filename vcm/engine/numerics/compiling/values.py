"""The numbers, vectors and arrays inside a kernel. An operation on them writes an instruction.

A vector holds several numbers, called its *lanes*, which one instruction processes together. LLVM
maps it to whatever vector instructions the processor has. Nothing here checks array bounds.
"""

import math
from contextvars import ContextVar
from functools import partialmethod
from typing import Any

import numpy as np
from llvmlite import ir

# Eight floats fill one cache line.
LANES = 8
INDEX = ir.IntType(64)
FLOAT = ir.DoubleType()
_LANE_NUMBER = ir.IntType(32)

# The writer of instructions for the kernel that is being compiled.
BUILDER: ContextVar[Any] = ContextVar("builder")


def _element(kind: Any) -> Any:
    return kind.element if isinstance(kind, ir.VectorType) else kind


def element_type(dtype: np.dtype[Any]) -> Any:
    """Return LLVM's type for a NumPy type of integer or float."""
    if dtype.kind in "iu":
        return ir.IntType(8 * dtype.itemsize)
    return {"float32": ir.FloatType(), "float64": FLOAT}[str(dtype)]


class Value:
    """A number or a vector in a kernel.

    Arithmetic needs two integers of one size, or two floats. A Python number takes the other
    operand's type, and a single number is repeated to match a vector. Integers are signed, and
    ``//`` and ``%`` are only for those that are not negative.
    """

    def __init__(self, instruction: Any) -> None:
        self.instruction = instruction

    @property
    def is_integer(self) -> bool:
        return isinstance(_element(self.instruction.type), ir.IntType)

    def __bool__(self) -> bool:
        raise TypeError("A kernel's value is unknown while it compiles. Use when() or where().")

    def _operate(self, of_integers: str, of_floats: str, other: Any, swap: bool = False) -> "Value":
        operands = _matched(other, self) if swap else _matched(self, other)
        if self.is_integer:
            return Value(getattr(BUILDER.get(), of_integers)(*operands))
        # A product and a sum may be fused, but NaN and infinity must survive.
        return Value(getattr(BUILDER.get(), of_floats)(*operands, flags=("contract",)))

    def _compare(self, comparison: str, other: Any) -> "Value":
        builder = BUILDER.get()
        compare = builder.icmp_signed if self.is_integer else builder.fcmp_ordered
        return Value(compare(comparison, *_matched(self, other)))

    __add__ = __radd__ = partialmethod(_operate, "add", "fadd")
    __mul__ = __rmul__ = partialmethod(_operate, "mul", "fmul")
    __sub__ = partialmethod(_operate, "sub", "fsub")
    __rsub__ = partialmethod(_operate, "sub", "fsub", swap=True)
    __truediv__ = partialmethod(_operate, "", "fdiv")
    __rtruediv__ = partialmethod(_operate, "", "fdiv", swap=True)
    __floordiv__ = partialmethod(_operate, "udiv", "")
    __mod__ = partialmethod(_operate, "urem", "")
    __and__ = partialmethod(_operate, "and_", "")
    __or__ = partialmethod(_operate, "or_", "")
    __lshift__ = partialmethod(_operate, "shl", "")
    __rshift__ = partialmethod(_operate, "lshr", "")
    __lt__ = partialmethod(_compare, "<")
    __gt__ = partialmethod(_compare, ">")
    __ge__ = partialmethod(_compare, ">=")
    equals = partialmethod(_compare, "==")
    differs = partialmethod(_compare, "!=")

    def astype(self, dtype: Any) -> "Value":
        """Convert to a NumPy type. The result of a comparison becomes 0 or 1."""
        builder = BUILDER.get()
        old, new = _element(self.instruction.type), element_type(np.dtype(dtype))
        if old == new:
            return self
        if not isinstance(new, ir.IntType):
            convert = builder.sitofp if self.is_integer else builder.fpext
        elif not self.is_integer:
            convert = builder.fptosi
        elif new.width < old.width:
            convert = builder.trunc
        else:
            convert = builder.zext if old.width == 1 else builder.sext
        if isinstance(self.instruction.type, ir.VectorType):
            new = ir.VectorType(new, self.instruction.type.count)
        return Value(convert(self.instruction, new))


def as_value(number: Any) -> Value:
    """Return a Python integer or float as a `Value`. A `Value` is returned as it is."""
    if isinstance(number, Value):
        return number
    return Value(FLOAT(number) if isinstance(number, float) else INDEX(int(number)))


def _matched(left: Any, right: Any) -> list[Any]:
    """Return the instructions of two operands, converted to one type."""
    kinds = [one.instruction.type for one in (left, right) if isinstance(one, Value)]
    vectors = [kind for kind in kinds if isinstance(kind, ir.VectorType)]
    kind = (vectors or kinds or [as_value(left).instruction.type])[0]
    return [_of_type(one, kind) for one in (left, right)]


def _of_type(number: Any, kind: Any) -> Any:
    if not isinstance(number, Value):
        return ir.Constant(kind, number)
    return (number if number.instruction.type == kind else splat(number, kind.count)).instruction


def splat(number: Any, lanes: int = LANES) -> Value:
    """Return a vector that has the same number in every lane."""
    number = as_value(number).instruction
    empty = ir.VectorType(number.type, lanes)(None)
    first = Value(BUILDER.get().insert_element(empty, number, _LANE_NUMBER(0)))
    return shuffled(first, first, [0] * lanes)


def shuffled(left: Value, right: Value, order: list[int]) -> Value:
    """Return a vector of some lanes of two others. The lanes of `right` are numbered last."""
    mask = ir.VectorType(_LANE_NUMBER, len(order))(order)
    return Value(BUILDER.get().shuffle_vector(left.instruction, right.instruction, mask))


def transposed(vectors: list[Value]) -> list[Value]:
    """Transpose a square matrix, given as a vector for each row, by rounds of interleaving."""
    size = len(vectors)
    order = [lane // 2 + lane % 2 * size for lane in range(2 * size)]
    for _ in range(size.bit_length() - 1):
        pairs = zip(vectors[: size // 2], vectors[size // 2 :], strict=True)
        vectors = [shuffled(*two, half) for two in pairs for half in (order[:size], order[size:])]
    return vectors


def over_lanes(combine: Any, vector: Value) -> Value:
    """Reduce a vector to one number, with a function that combines two vectors, such as `add`."""
    lanes = vector.instruction.type.count
    while (lanes := lanes // 2) > 0:
        halves = (list(range(start, start + lanes)) for start in (0, lanes))
        vector = combine(*[shuffled(vector, vector, half) for half in halves])
    return Value(BUILDER.get().extract_element(vector.instruction, _LANE_NUMBER(0)))


def where(condition: Value, chosen: Any, otherwise: Any) -> Value:
    return Value(BUILDER.get().select(condition.instruction, *_matched(chosen, otherwise)))


def minimum(left: Value, right: Any) -> Value:
    return where(left < right, left, right)


def maximum(left: Value, right: Any) -> Value:
    return where(left > right, left, right)


def _call(name: str, returned: Any, *operands: Any) -> Any:
    """Call one of LLVM's own functions."""
    builder = BUILDER.get()
    if (function := builder.module.globals.get(name)) is None:
        signature = ir.FunctionType(returned, [one.type for one in operands])
        function = ir.Function(builder.module, signature, name)
    return builder.call(function, operands)


def _of_floats(name: str, value: Value) -> Value:
    kind = value.instruction.type
    lanes = f"v{kind.count}" if isinstance(kind, ir.VectorType) else ""
    return Value(_call(f"llvm.{name}.{lanes}f64", kind, value.instruction))


def sqrt(value: Value) -> Value:
    return _of_floats("sqrt", value)


def log(value: Value) -> Value:
    return _of_floats("log", value)


def exp(vector: Value) -> Value:
    """Return the exponential of each lane, which must lie between -700 and 700.

    LLVM's own function would take one lane at a time. This uses ``exp(x) = 2^k exp(x - k log 2)``,
    for the nearest integer k, and a Taylor series that is exact to rounding.
    """
    builder = BUILDER.get()
    kind = vector.instruction.type
    # Adding this rounds a number to an integer, which then fills the lowest bits of the sum.
    rounder = 1.5 * 2.0**52
    rounded = vector * (1 / math.log(2)) + rounder
    rest = vector - (rounded - rounder) * math.log(2)
    series: Any = 1 / math.factorial(12)
    for power in reversed(range(12)):
        series = series * rest + 1 / math.factorial(power)
    bits = Value(builder.bitcast(rounded.instruction, ir.VectorType(INDEX, kind.count)))
    scale: Value = series * Value(builder.bitcast(((bits + 1023) << 52).instruction, kind))
    return scale


class Memory:
    """An array in a kernel, indexed as if it were flat.

    Indexing reads one number, and `vector` reads several. Assigning to an index writes either.
    """

    def __init__(self, address: Any, element: Any) -> None:
        self._address = address
        self._element = element

    def after(self, count: Any) -> "Memory":
        """Return the array without its first `count` numbers."""
        address = BUILDER.get().gep(self._address, [as_value(count).instruction])
        return Memory(address, self._element)

    def _pointer(self, at: Any, kind: Any) -> Any:
        return BUILDER.get().bitcast(self.after(at)._address, kind.as_pointer())

    def __getitem__(self, at: Any) -> Value:
        return Value(BUILDER.get().load(self._pointer(at, self._element), align=1))

    def vector(self, at: Any = 0, lanes: int = LANES) -> Value:
        kind = ir.VectorType(self._element, lanes)
        return Value(BUILDER.get().load(self._pointer(at, kind), align=1))

    def __setitem__(self, at: Any, value: Any) -> None:
        value = as_value(value).instruction
        if _element(value.type) != self._element:
            raise TypeError(f"An array of {self._element} cannot hold a {value.type}.")
        BUILDER.get().store(value, self._pointer(at, value.type), align=1)

    def prefetch(self, at: Any) -> None:
        """Ask for the memory at an index to be read into the cache. Any index is safe."""
        for_reading, second_level, of_data = map(_LANE_NUMBER, (0, 2, 1))
        address = self._pointer(at, ir.IntType(8))
        _call("llvm.prefetch.p0", ir.VoidType(), address, for_reading, second_level, of_data)
