"""The block of numeric candidates that ``features=`` names, in whatever form it comes."""

import os
import re
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vcm.engine.numerics.arrays import Indices
from vcm.engine.screening.column_source import Batch
from vcm.errors import VCMError, import_extra, listing
from vcm.tables.columns import is_real
from vcm.tables.frames import as_frame, frame_reader
from vcm.tables.wide.local_columns import LocalColumns, Reader, RowFilter

if TYPE_CHECKING:
    from vcm.tables.wide.dask_columns import DaskColumns

_DEFAULT_NAME = re.compile(r"x(0|[1-9][0-9]{0,15})")


@dataclass(frozen=True, eq=False)
class DefaultNames(Sequence[str]):
    """``x0, x1, ...`` for some columns, spelled on demand since there may be millions."""

    columns: Indices

    def __len__(self) -> int:
        return len(self.columns)

    def __getitem__(self, index: Any) -> Any:
        return f"x{self.columns[index]}"

    def __iter__(self) -> Iterator[str]:
        return iter([f"x{column}" for column in self.columns.tolist()])


@dataclass(frozen=True, eq=False)
class Features:
    """An (n, p) block. Without `names` its columns are ``x0, x1, ...``.

    `alleles` holds the counted allele of each column of a PLINK file, whose gaps are imputed.
    """

    read: Reader
    shape: tuple[int, int]
    may_have_gaps: bool
    names: list[str] | None = None
    alleles: Sequence[str] | None = None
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

    def allele(self, position: int) -> str | None:
        return None if self.alleles is None else str(self.alleles[position])

    def names_at(self, columns: Indices) -> Sequence[str]:
        if self.names is None:
            return DefaultNames(columns)
        return [self.names[column] for column in columns.tolist()]

    def source(
        self, columns: Indices, rows: Indices | None, impute: bool
    ) -> "LocalColumns | DaskColumns":
        keep_rows = RowFilter(rows, impute or self.alleles is not None)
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
        return Features(partial(read_columns, block), block.shape, floating, dask_array=block)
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
        return _open_bed(path)
    try:
        mapped = np.load(path, mmap_mode="r", allow_pickle=False)
    except (OSError, ValueError, EOFError) as error:
        raise VCMError(f"{path} is not a complete .npy file of numbers.") from error
    return _wrap(mapped)


def _open_bed(path: Path) -> Features:
    bed_reader = import_extra("bed_reader", "bed", "Reading a PLINK .bed file")
    try:
        unused = dict.fromkeys(("cm_position", "allele_2"))
        bed = bed_reader.open_bed(path, properties=unused, num_threads=1)
        names, rows = bed.sid.tolist(), bed.iid_count
        expected = 3 + -(-rows // 4) * len(names)
    except (OSError, ValueError, IndexError) as error:
        raise VCMError(f"Cannot read {path} with its .bim and .fam files: {error}") from error
    if path.stat().st_size != expected:
        raise VCMError(
            f"{path} has {path.stat().st_size:,} bytes, but its .bim and .fam files call for "
            f"{expected:,}. It is incomplete, or they belong to another file."
        )
    # Variants without an identifier all share the name ".".
    counts = Counter(names)
    if len(counts) < len(names):
        places = zip(names, bed.chromosome.tolist(), bed.bp_position.tolist(), strict=True)
        names = [n if counts[n] == 1 else f"{n}@{chrom}:{base}" for n, chrom, base in places]

    def read(columns: slice | Indices) -> Batch:
        return np.asarray(bed.read(np.s_[:, columns], dtype="float64", order="F"))

    return Features(read, (rows, len(names)), False, names, alleles=bed.allele_1)
