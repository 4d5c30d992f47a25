"""The interface that each genotype format implements, and a reader of several files as one."""

import io
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from vcm.engine.numerics.arrays import Indices
from vcm.engine.numerics.compiling.choice import pass_repays_compiling
from vcm.errors import VCMError
from vcm.tables.wide.unfilled_calls import UnfilledCalls


class GenotypeFile(Protocol):
    """A genotype file, with one column for each counted allele of each variant.

    It can be pickled, so that a Dask worker can open the file for itself.
    """

    @property
    def count(self) -> int: ...

    @property
    def form(self) -> type[UnfilledCalls]:
        """The class that decodes the values that `read` returns."""

    def read(self, columns: Indices) -> NDArray[Any]:
        """Read the given columns, and return an array with one row for each of them."""


@dataclass(frozen=True, eq=False)
class GenotypeFiles:
    """A `Reader` that joins the columns of several files, for the people numbered in `rows`."""

    files: tuple[GenotypeFile, ...]
    rows: Indices

    def __call__(self, columns: slice | Indices) -> UnfilledCalls:
        starts = np.cumsum([0, *(file.count for file in self.files)])
        wanted = np.arange(*columns.indices(starts[-1])) if isinstance(columns, slice) else columns
        wanted = np.asarray(wanted, dtype=np.intp)
        owners = np.searchsorted(starts, wanted, "right") - 1
        bounds = [*np.flatnonzero(np.diff(owners, prepend=-1)), len(wanted)]
        parts = [
            self.files[owners[first]].read(wanted[first:stop] - starts[owners[first]])
            for first, stop in pairwise(bounds)
        ] or [self.files[0].read(wanted)]
        values = parts[0] if len(parts) == 1 else np.vstack(parts)
        compiles = pass_repays_compiling(len(self.rows) * int(starts[-1]))
        return self.files[0].form(values, self.rows, compiles)


class OpenReaders:
    """A pool of a library's readers for one file.

    Readers are reused because they are slow to open, and each serves one thread at a time.
    """

    def __init__(self, path: str) -> None:
        self._path = path
        self._size = os.path.getsize(path)
        self._idle: list[Any] = []

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_idle": []}

    @contextmanager
    def one(self, opener: Callable[[], Any]) -> Iterator[Any]:
        """Lend an idle reader, or a new one from `opener`, and raise its errors as `VCMError`."""
        with opened(self._path) as file:
            if os.fstat(file.fileno()).st_size != self._size:
                raise VCMError(f"{self._path} has changed since it was opened.")
        with _IDLE_READERS_LOCK:
            reader = self._idle.pop() if self._idle else None
        try:
            reader = opener() if reader is None else reader
            yield reader
        except VCMError:
            raise
        except (RuntimeError, ValueError, IndexError, OSError, MemoryError) as error:
            raise VCMError(
                f"Cannot read {self._path}: {in_words(error)}. It is incomplete or damaged, or the "
                "files beside it belong to another data set."
            ) from error
        self._idle.append(reader)


_IDLE_READERS_LOCK = threading.Lock()


def in_words(error: Exception) -> str:
    """Return an error's message as one line of text, decoding it if it is bytes, as in pgenlib."""
    message = error.args[0] if error.args and isinstance(error.args[0], bytes) else str(error)
    text = message.decode(errors="replace") if isinstance(message, bytes) else message
    return " ".join(text.split()).rstrip(".")


def opened(path: str) -> io.BufferedReader:
    try:
        return open(path, "rb")
    except OSError as error:
        raise VCMError(
            f"Cannot read {path}: {error.strerror}. On a Dask cluster, every worker must find the "
            "file at that path."
        ) from error
