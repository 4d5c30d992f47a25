"""The block of numeric candidates that ``features=`` names, in whatever form it comes."""

import os
import re
import sys
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vcm.engine.numerics.arrays import Indices
from vcm.errors import VCMError, listing
from vcm.tables.columns import is_real
from vcm.tables.frames import as_frame, frame_reader
from vcm.tables.wide.local_columns import LocalColumns, Reader, RowFilter
from vcm.tables.wide.names import DefaultNames
from vcm.tables.wide.plink import Genotypes, Variant, open_genotypes

if TYPE_CHECKING:
    from vcm.tables.wide.dask_columns import DaskColumns

_DEFAULT_NAME = re.compile(r"x(0|[1-9][0-9]{0,15})")


@dataclass(frozen=True, eq=False)
class Features:
    """An (n, p) block. Without `names` its columns are ``x0, x1, ...``.

    `genotypes` is set for a PLINK file.
    """

    read: Reader
    shape: tuple[int, int]
    may_have_gaps: bool
    names: list[str] | None = None
    genotypes: Genotypes | None = None
    dask_array: Any = None
    index: pd.Index | None = None

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.names or ())}

    def position(self, name: str) -> int | None:
        if self.names is not None:
            return self._positions.get(name)
        match = _DEFAULT_NAME.fullmatch(name)
        return int(match[1]) if match and int(match[1]) < self.shape[1] else None

    def names_at(self, columns: Indices) -> Sequence[str]:
        if self.names is None:
            return DefaultNames(columns)
        return [self.names[column] for column in columns.tolist()]

    def variant(self, position: int) -> Variant | None:
        return None if self.genotypes is None else self.genotypes.variant(position)

    def on_rows(self, rows: Indices) -> "Features":
        """The genotypes of these people, in this order."""
        assert self.genotypes is not None
        if np.array_equal(rows, np.arange(self.shape[0])):
            return self
        return replace(
            self, read=partial(self.genotypes.read, rows=rows), shape=(len(rows), self.shape[1])
        )

    def source(self, columns: Indices, keep_rows: RowFilter) -> "LocalColumns | DaskColumns":
        if self.dask_array is None:
            return LocalColumns(self.read, columns, keep_rows)
        from vcm.tables.wide.dask_columns import DaskColumns

        return DaskColumns(self.dask_array, columns, keep_rows)


def open_features(features: Any, names: Sequence[Any] | None) -> Features | None:
    if features is None:
        if names is not None:
            raise VCMError("feature_names= was given without features=.")
        return None
    opened = (
        _open_file(Path(features)) if isinstance(features, str | os.PathLike) else _wrap(features)
    )
    if names is not None:
        if isinstance(names, str) or not hasattr(names, "__len__") or len(names) != opened.shape[1]:
            raise VCMError(
                f"feature_names must list one name for each of {opened.shape[1]:,} columns."
            )
        opened = replace(opened, names=list(map(str, names)))
    if opened.names is not None and len(opened._positions) < len(opened.names):
        repeated = [name for name, count in Counter(opened.names).items() if count > 1]
        raise VCMError(f"The features have repeated names: {listing(repeated)}. Make them unique.")
    return opened


def _wrap(block: Any) -> Features:
    if hasattr(block, "columns") and not hasattr(block, "dask"):
        frame = as_frame(block)
        other = [name for name, dtype in frame.dtypes.items() if not is_real(dtype)]
        if other:
            raise VCMError(f"features must be numeric. Move {listing(other)} to data.")
        index = block.index if isinstance(block, pd.DataFrame) else None
        return Features(frame_reader(frame), frame.shape, True, list(frame.columns), index=index)
    if isinstance(block, np.ma.MaskedArray):
        block = np.ma.filled(block.astype(np.float64), np.nan)
    elif not hasattr(block, "dtype") or isinstance(block, np.ndarray):
        try:
            block = np.asarray(block)
        except ValueError as error:
            raise VCMError("features must be a rectangular block of numbers.") from error
    if len(block.shape) != 2 or not is_real(block.dtype):
        raise VCMError(
            "features must be a block of real numbers with a row for each row of data, "
            f"not one of shape {block.shape} and type {block.dtype}."
        )
    floating = block.dtype.kind == "f"
    if "dask.array" in sys.modules and isinstance(block, sys.modules["dask.array"].Array):
        from vcm.tables.wide.dask_columns import read_columns

        if np.isnan(block.shape).any():
            raise VCMError("The Dask array's shape is unknown. Call compute_chunk_sizes() on it.")
        has_gaps = floating or np.ma.isMaskedArray(block._meta)
        return Features(partial(read_columns, block), block.shape, has_gaps, dask_array=block)
    if hasattr(block, "tocsc"):
        by_column = block.tocsc()
        gaps = not np.isfinite(by_column.data).all()
        return Features(lambda columns: by_column[:, columns].toarray(), block.shape, gaps)
    return Features(lambda columns: np.asarray(block[:, columns]), block.shape, floating)


def _open_file(path: Path) -> Features:
    path = path.expanduser()
    if path.suffix.lower() not in (".npy", ".bed"):
        raise VCMError(f"features must be a .npy or PLINK .bed file, not {str(path)!r}.")
    if not path.is_file():
        raise VCMError(f"There is no file {str(path)!r}.")
    if path.suffix.lower() == ".bed":
        genotypes = open_genotypes(path)
        return Features(genotypes.read, genotypes.shape, False, genotypes.names, genotypes)
    try:
        mapped = np.load(path, mmap_mode="r", allow_pickle=False)
    except (OSError, ValueError, EOFError) as error:
        raise VCMError(f"{path} is not a complete .npy file of numbers.") from error
    return _wrap(mapped)
