"""Compile a kernel for the types of its arguments, and call the machine code."""

import ctypes
import os
import threading
from collections.abc import Callable, Iterator
from functools import wraps
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numpy.typing import NDArray

from vcm.engine.numerics.arrays import Array
from vcm.engine.numerics.compiling.values import BUILDER, FLOAT, INDEX, Memory, Value, element_type

_CACHE_LINE_BYTES = 64

# LLVM compiles for one thread at a time. A forked process must not inherit the lock while held.
_COMPILING = threading.Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_COMPILING.acquire,
        after_in_parent=_COMPILING.release,
        after_in_child=_COMPILING.release,
    )


def kernel(write: Callable[..., None]) -> Callable[..., None]:
    """Decorate a function that writes a loop, so that calling it runs the loop, without the GIL.

    The positional arguments may be contiguous arrays, integers, floats, None, and named tuples of
    these. Inside the function an array is a `Memory`, and a number is a `Value`. Keyword arguments
    stay as they are. The loop is compiled once for each set of types and of keywords.
    """
    compiled: dict[Any, Any] = {}

    @wraps(write)
    def run(*arguments: Any, **constants: Any) -> None:
        leaves = list(_leaves(arguments))
        key = (*map(_type_of, leaves), *constants.items())
        if key not in compiled:
            with _COMPILING:
                if key not in compiled:
                    compiled[key] = _machine_code(_module(write, arguments, constants), leaves)
        passed = (one for one in leaves if one is not None)
        compiled[key](*(one.ctypes.data if isinstance(one, np.ndarray) else one for one in passed))

    return run


def _leaves(arguments: tuple[Any, ...]) -> Iterator[Any]:
    for one in arguments:
        yield from _leaves(one) if isinstance(one, tuple) else [one]


def _type_of(leaf: Any) -> Any:
    """Return an array's dtype as text, or the C type of a number, or None for None."""
    if isinstance(leaf, np.ndarray):
        if not leaf.flags.c_contiguous:
            raise TypeError("A kernel's arrays must be contiguous, in row-major order.")
        return leaf.dtype.str
    if leaf is None:
        return None
    return ctypes.c_double if isinstance(leaf, float) else ctypes.c_int64


def _module(write: Callable[..., None], arguments: tuple[Any, ...], constants: Any) -> Any:
    """Run a kernel's function, and return the instructions that it writes."""

    def declared(leaf: Any) -> Any:
        if isinstance(leaf, np.ndarray):
            return element_type(leaf.dtype).as_pointer()
        return FLOAT if isinstance(leaf, float) else INDEX

    def standing_for(one: Any) -> Any:
        if isinstance(one, tuple):
            return type(one)(*map(standing_for, one))
        if isinstance(one, np.ndarray):
            return Memory(next(parameters), element_type(one.dtype))
        return None if one is None else Value(next(parameters))

    module = ir.Module()
    types = [declared(one) for one in _leaves(arguments) if one is not None]
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), types), "run")
    parameters = iter(function.args)
    builder = ir.IRBuilder(function.append_basic_block())
    # The first block is kept for the variables.
    body = function.append_basic_block()
    builder.branch(body)
    builder.position_at_end(body)
    token = BUILDER.set(builder)
    try:
        write(*map(standing_for, arguments), **constants)
    finally:
        BUILDER.reset(token)
    builder.ret_void()
    return module


def _machine_code(module: Any, leaves: list[Any]) -> Any:
    """Compile a module for this processor, and return its function as a callable."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
        binding.get_host_cpu_name(), _processor_features(), jit=True
    )
    module.triple = machine.triple
    module.data_layout = str(machine.target_data)
    parsed = binding.parse_assembly(str(module))
    parsed.verify()
    # A kernel arranges its own vectors and repeats, so the quickest level of optimisation will do.
    options = binding.create_pipeline_tuning_options(speed_level=1)
    options.loop_unrolling = options.loop_vectorization = options.loop_interleaving = False
    passes = binding.create_pass_builder(machine, options)
    passes.getModulePassManager().run(parsed, passes)
    engine = binding.create_mcjit_compiler(parsed, machine)
    engine.finalize_object()
    types = [
        ctypes.c_void_p if isinstance(one, np.ndarray) else _type_of(one)
        for one in leaves
        if one is not None
    ]
    function: Any = ctypes.CFUNCTYPE(None, *types)(engine.get_function_address("run"))
    function.engine = engine  # It owns the machine code.
    return function


def _processor_features() -> str:
    try:
        return str(binding.get_host_cpu_features().flatten())
    except RuntimeError:  # where LLVM cannot tell
        return ""


def as_compiled_type(values: NDArray[Any]) -> NDArray[Any]:
    """Return the values as float64, float32 or int8, which are the types that kernels read."""
    if values.dtype == np.bool_:
        return values.view(np.int8)
    if values.dtype in (np.float64, np.float32, np.int8):
        return values
    return values.astype(np.float32 if values.dtype.itemsize <= 2 else np.float64, order="K")


def work_array(*shape: int) -> Array:
    """Allocate an array that starts at a cache line, so that no vector straddles two lines."""
    count = int(np.prod(shape))
    memory = np.empty(count + _CACHE_LINE_BYTES // 8)
    return memory[-memory.ctypes.data % _CACHE_LINE_BYTES // 8 :][:count].reshape(shape)
