"""When to use compiled loops, and how they are compiled.

numba takes a third of a second to import, and a few seconds to compile the first time ever. So each
compiled loop has a NumPy twin, which small jobs use, and against which it is tested.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Function = TypeVar("Function", bound=Callable[..., Any])

# Seconds of NumPy's work that repay loading the compiled loops.
_WORTH_LOADING = 0.5


def repays_compiling(seconds: float) -> bool:
    """Whether to use compiled loops for work that would take NumPy about so long."""
    return seconds >= _WORTH_LOADING


def compiled(function: Function) -> Function:
    """Compiled on first use, without the GIL, and cached if there is anywhere to write."""
    import numba

    # Sums may be reordered, but NaN and infinity must survive.
    options = {"nogil": True, "fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # a read-only install, with no cache of the user's either
        return cast(Function, numba.njit(**options)(function))


def as_compiled_type(values: NDArray[Any]) -> NDArray[Any]:
    """In one of the three types for which loops are compiled, and never writable.

    numba would compile again for each other type, and for a writable array.
    """
    if values.dtype == np.bool_:
        values = values.view(np.int8)
    elif values.dtype not in (np.float64, np.float32, np.int8):
        values = values.astype(np.float32 if values.dtype.itemsize <= 2 else np.float64, order="K")
    values = values.view()
    values.flags.writeable = False
    return values
