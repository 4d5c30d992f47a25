"""Decide whether a job should use the compiled loops, or their equivalents in NumPy."""

from functools import cache

# These values are our own. Judge a change to one by tests/benchmarks/speed.py.

# Loading LLVM and compiling is worthwhile if NumPy would need at least this many seconds.
_WORTH_LOADING = 0.5
_SECONDS_A_CELL = 1.5e-8


def repays_compiling(seconds: float) -> bool:
    """Say whether to use compiled loops for work that would take NumPy about this many seconds."""
    return seconds >= _WORTH_LOADING and _can_compile()


def pass_repays_compiling(cells: int) -> bool:
    """Say whether to use compiled loops for a few passes over a matrix with this many entries."""
    return repays_compiling(cells * _SECONDS_A_CELL)


@cache
def _can_compile() -> bool:
    try:
        from llvmlite import binding

        binding.check_jit_execution()
    except (ImportError, OSError):  # as where a security policy forbids running generated code
        return False
    return True
