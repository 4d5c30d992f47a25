"""The user's columns under one roof: the frame, the features, and vectors from the context."""

from collections.abc import Collection, Iterable
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from vcm.engine.numerics.arrays import Mask
from vcm.errors import VCMError, listing, suggestion
from vcm.tables.columns import clean
from vcm.tables.frames import as_frame, frame_reader
from vcm.tables.wide.features import Features
from vcm.tables.wide.local_columns import Reader, as_run

_SMALL_FRAME_CELLS = 4_000_000


class Table:
    """Finds a column by name, and cleans it when it is first asked for."""

    def __init__(self, data: Any, features: Features | None, text_columns: Collection[str] = ()):
        self.frame, self.features = as_frame(data, text_columns), features
        self.names: list[str] = self.frame.columns.tolist()
        self.positions = dict(zip(self.names, range(len(self.names)), strict=True))
        self._labelled_rows = isinstance(data, pd.DataFrame)
        self._extra: dict[str, pd.Series] = {}
        self._cleaned: dict[tuple[str, bool], pd.Series] = {}
        if features is not None:
            if features.shape[0] != self.size:
                turned = " Transpose features." if features.shape[1] == self.size else ""
                raise VCMError(
                    f"features has {features.shape[0]:,} rows but data has {self.size:,}.{turned}"
                )
            self._require_same_index("features", features.index)

    @property
    def size(self) -> int:
        return len(self.frame)

    @cached_property
    def dtype_kinds(self) -> np.ndarray:
        """NumPy's one-letter kind for each column of the frame."""
        return np.array([dtype.kind for dtype in self.frame.dtypes.tolist()], dtype="U1")

    @cached_property
    def is_numeric(self) -> Mask:
        return np.isin(self.dtype_kinds, list("biuf"))

    @cached_property
    def read_numeric(self) -> Reader:
        """Reads the frame's numeric columns by position."""
        read = frame_reader(self.frame)
        if self.frame.size > _SMALL_FRAME_CELLS:
            return read
        # Indexing a frame costs more than screening a small one, so do it once.
        block, place = read(as_run(np.flatnonzero(self.is_numeric))), np.cumsum(self.is_numeric) - 1
        return lambda columns: block[:, as_run(place[columns])]

    def feature_position(self, name: str) -> int | None:
        return None if self.features is None else self.features.position(name)

    def require_distinct_features(self) -> None:
        if self.features is None:
            return
        shared = [name for name in self.names if self.feature_position(name) is not None]
        if shared:
            raise VCMError(
                f"Both data and features have columns named {listing(shared)}. Rename them in "
                "data, or pass other feature_names=."
            )

    def __contains__(self, name: str) -> bool:
        in_features = self.feature_position(name) is not None
        return name in self.positions or name in self._extra or in_features

    def no_such_column(self, name: str) -> VCMError:
        feature_names = () if self.features is None else self.features.names or ()
        hint = suggestion(name, chain(self.names, feature_names))
        if name[:1].isdigit():
            hint = " To compute with a number, wrap the arithmetic in I()."
        elif not hint and self.names:
            hint = f" The data have {listing(self.names, 8)}."
        return VCMError(f"There is no column named {name!r}.{hint}")

    def vector(self, name: str, values: Any) -> pd.Series:
        """Values given beside the data, one for each row."""
        self._require_same_index(name, values.index if isinstance(values, pd.Series) else None)
        if not pd.api.types.is_list_like(values) or getattr(values, "ndim", 1) != 1:
            raise VCMError(f"{name} must be a column's name, or have one value for each row.")
        column = as_frame({name: values})[name]
        if len(column) != self.size:
            raise VCMError(f"{name} has {len(column):,} values but data has {self.size:,} rows.")
        return column.set_axis(self.frame.index)

    def _require_same_index(self, name: str, index: pd.Index | None) -> None:
        if index is not None and self._labelled_rows and not index.equals(self.frame.index):
            raise VCMError(
                f"The index of {name} differs from that of data, so their rows may not match. "
                "Reindex it, or pass .to_numpy() to match rows by position."
            )

    def adopt(self, name: str, values: Any) -> bool:
        """Take a value from the context as a column, as R does, if it has one entry per row."""
        vector = isinstance(values, list | np.ndarray | pd.Series | pd.Categorical)
        if not vector or getattr(values, "ndim", 1) != 1 or len(values) != self.size:
            return False
        self._extra[name] = self.vector(name, values)
        return True

    def fetch(self, positions: dict[str, int]) -> None:
        """Read these columns of the features in one go, and offer them under these names."""
        if positions and self.features is not None:
            block = self.features.read(np.array(list(positions.values()), dtype=np.intp))
            for name, values in zip(positions, block.T, strict=True):
                self._extra[name] = pd.Series(values.astype(np.float64), index=self.frame.index)

    def prefetch(self, names: Iterable[str]) -> None:
        places = {name: self.feature_position(name) for name in names if name not in self._extra}
        self.fetch({name: place for name, place in places.items() if place is not None})

    def raw(self, name: str) -> pd.Series:
        if name not in self:
            raise self.no_such_column(name)
        if name not in self.positions:
            self.prefetch([name])
        return self._extra[name] if name in self._extra else self.frame[name]

    def column(self, name: str, as_labels: bool = False) -> pd.Series:
        """A clean column, with all its rows."""
        if (name, as_labels) not in self._cleaned:
            self._cleaned[name, as_labels] = clean(self.raw(name), name, as_labels)
        return self._cleaned[name, as_labels]

    def row_names(self, rows: np.ndarray) -> str:
        """Some rows, by their index labels, for a message."""
        shown = ", ".join(map(str, self.frame.index[rows[:5]]))
        more = f" and {len(rows) - 5:,} more" if len(rows) > 5 else ""
        return f"rows {shown}{more}" if len(rows) > 1 else f"row {shown}"
