"""Convert any table that a user passes to a pandas frame with unique column names of type str."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from vcm.engine.numerics.arrays import Indices
from vcm.engine.screening.batches import Batch
from vcm.errors import VCMError, listing
from vcm.tables.cells import LONG_INTEGER
from vcm.tables.columns import exact_series
from vcm.tables.files.options import DataFile
from vcm.tables.files.reading import read_file
from vcm.tables.wide.local_columns import Reader


def is_list_of_tables(data: Any) -> bool:
    """Say whether `data` is a list of frames, dicts of columns or files."""

    def is_table(one: Any) -> bool:
        if isinstance(one, Mapping):
            return any(map(pd.api.types.is_list_like, one.values()))
        return (
            isinstance(one, DataFile | str | os.PathLike)
            or hasattr(one, "collect_schema")
            or hasattr(one, "columns")
        )

    return isinstance(data, list | tuple) and len(data) > 0 and all(map(is_table, data))


def as_frame(data: Any) -> pd.DataFrame:
    """Convert a table to a pandas frame, which may share memory with the original."""
    if isinstance(data, DataFile):
        data = read_file(data)
    elif type(data).__module__.startswith("polars") and hasattr(data, "lazy"):
        data = _from_columns({s.name: _from_polars(s) for s in data.lazy().collect()})
    elif all(hasattr(type(data), name) for name in ("obs", "var_names", "X")):
        data = _from_anndata(data)
    elif isinstance(data, Mapping):
        data = _from_columns(data)
    if not isinstance(data, pd.DataFrame):
        raise VCMError(
            "data must be a pandas or polars frame, a dict of columns, an AnnData or a file's "
            f"path, not {type(data).__name__}. A block of numeric candidates goes in features=."
        )
    if data.columns.nlevels > 1:
        raise VCMError("The columns have several levels of names. Flatten them to one.")
    if data.columns.inferred_type != "string":
        data = data.copy(deep=False)
        data.columns = [str(name) for name in data.columns]
    if not data.columns.is_unique:
        repeated = data.columns[data.columns.duplicated()].unique()
        raise VCMError(f"The data have duplicate column names: {listing(repeated)}. Rename them.")
    return data


def _from_anndata(data: Any) -> pd.DataFrame:
    """Put the columns of ``obs`` beside those of ``X``, which stay sparse if they are."""
    if data.isbacked:
        data = data.to_memory()
    if (matrix := data.X) is None:
        return data.obs
    names = data.var_names
    if not names.is_unique:
        raise VCMError(
            f"The AnnData has duplicate var_names: {listing(names[names.duplicated()].unique())}. "
            "Run data.var_names_make_unique() first."
        )
    if len(shared := names.intersection(data.obs.columns)):
        raise VCMError(
            f"The AnnData has {listing(shared)} both in obs and among its var_names. Rename or "
            "drop those columns of data.obs."
        )
    if hasattr(matrix, "tocsc"):
        block = _sparse_frame(matrix.tocsc())
    else:
        block = pd.DataFrame(np.asarray(matrix), copy=False)
    block.columns = names
    block.index = data.obs.index
    return pd.concat([data.obs, block], axis=1)


def _sparse_frame(matrix: Any) -> pd.DataFrame:
    """Convert a sparse matrix to a frame of sparse columns whose absent entries are 0.

    pandas 3's own conversion would make those entries missing.
    """
    zero = matrix.dtype.type(0).item()
    columns = {
        at: pd.arrays.SparseArray(matrix[:, at : at + 1].toarray().ravel(), fill_value=zero)
        for at in range(matrix.shape[1])
    }
    return pd.DataFrame(columns, index=pd.RangeIndex(matrix.shape[0]), copy=False)


def _from_polars(series: Any) -> Any:
    kind = str(series.dtype.base_type())
    if kind.endswith("128") or (kind.endswith("Int64") and series.null_count()):
        return exact_series(series.to_list()).to_numpy()
    values = series.to_numpy()
    if kind == "Enum":
        return pd.Categorical(values, series.dtype.categories.to_list())
    if kind == "Categorical":
        return pd.Categorical(values)
    zone = getattr(series.dtype, "time_zone", None)
    if zone:
        return pd.DatetimeIndex(values).tz_localize("UTC").tz_convert(zone)
    return values if values.ndim == 1 else list(values)


def _as_values(values: Any) -> Any:
    if type(values).__module__.startswith("polars"):
        return _from_polars(values)
    is_listed = isinstance(values, list | tuple) and any(
        type(x) is int and abs(x) > LONG_INTEGER for x in values
    )
    return exact_series(values).to_numpy() if is_listed else values


def _from_columns(columns: Mapping[Any, Any]) -> pd.DataFrame:
    columns = {name: _as_values(values) for name, values in columns.items()}
    lengths = {
        name: len(values)
        for name, values in columns.items()
        if pd.api.types.is_list_like(values) and hasattr(values, "__len__")
    }
    if len(set(lengths.values())) > 1:
        short = min(lengths, key=lengths.__getitem__)
        long = max(lengths, key=lengths.__getitem__)
        raise VCMError(
            f"The columns differ in length: {short!r} has {lengths[short]:,} values and {long!r} "
            f"has {lengths[long]:,}."
        )
    indexes = [values.index for values in columns.values() if isinstance(values, pd.Series)]
    if not all(index.equals(indexes[0]) for index in indexes):
        raise VCMError(
            "The Series in data have different indexes. Align them in a DataFrame first."
        )
    try:
        return pd.DataFrame(columns, index=None if lengths or not columns else [0])
    except (ValueError, TypeError) as error:
        raise VCMError(f"Each entry of data must be one column: {error}") from error


def frame_reader(frame: pd.DataFrame) -> Reader:
    """Return a function that reads a frame's numeric columns by position.

    It makes no copy where pandas stores the columns in one block.
    """
    dtypes = frame.dtypes.to_numpy()
    frame.iloc[:, :1]  # pandas indexes its blocks on first use, which threads must not race to do

    def read(columns: slice | Indices) -> Batch:
        piece = frame.iloc[:, columns]
        kinds = set(dtypes[columns].tolist())
        if len(kinds) == 1 and isinstance(kinds.pop(), np.dtype):
            return np.asarray(piece.to_numpy())
        return np.asarray(piece.to_numpy(dtype=np.float64, na_value=np.nan))

    return read
