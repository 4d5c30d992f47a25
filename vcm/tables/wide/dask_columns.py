"""Candidate columns in a Dask array, scored where its chunks live."""

import operator
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from itertools import accumulate
from typing import Any

import dask
import dask.array
import numpy as np
from dask.callbacks import Callback

from vcm.engine.numerics.arrays import Array, Indices, Mask
from vcm.engine.numerics.threads import serial_blas
from vcm.engine.screening.column_source import Batch, Progress, Turn, Work, take_turns
from vcm.tables.wide.local_columns import RowFilter, as_run


def read_columns(array: Any, columns: slice | Indices) -> Batch:
    return np.asarray(
        array[:, columns].map_blocks(_dense, meta=np.zeros((0, 0), array.dtype)).compute()
    )


def _dense(chunk: Any) -> Batch:
    if np.ma.isMaskedArray(chunk):
        return np.asarray(np.ma.filled(chunk.astype(np.float64), np.nan))
    return np.asarray(chunk.todense() if hasattr(chunk, "todense") else chunk)


def _is_gap(chunk: Any) -> Mask:
    return np.asarray(np.isnan(_dense(chunk)))


def _scan_chunk(
    chunk: Any, task: tuple[Work, RowFilter, int], memos: list[Any] | None
) -> tuple[Array, list[Any]]:
    work, keep_rows, step = task
    starts = range(0, chunk.shape[1], step)
    with serial_blas():
        results = [
            work(keep_rows(_dense(chunk[:, start : start + step])), memo)
            for start, memo in zip(starts, memos or [None] * len(starts), strict=True)
        ]
    return np.hstack([scores for scores, _ in results]), [memo for _, memo in results]


class DaskColumns:
    """Some columns of a Dask array, as a `vcm.engine.screening.column_source.ColumnSource`.

    What a pass keeps stays on the workers. Dask recomputes it from the graph if one is lost.
    """

    is_local = False

    def __init__(self, array: Any, columns: Indices, keep_rows: RowFilter) -> None:
        self._array, self._keep_rows = array[:, as_run(columns)], keep_rows
        if self._array.numblocks[0] > 1:
            self._array = self._array.rechunk({0: -1, 1: "auto"})

    @property
    def width(self) -> int:
        return int(self._array.shape[1])

    def take(self, columns: Indices) -> Array:
        return np.asarray(self._keep_rows(read_columns(self._array, columns)), dtype=np.float64)

    def incomplete_rows(self, columns: Indices, rows: int) -> Mask:
        is_gap = self._array[:, columns].map_blocks(_is_gap, meta=np.zeros((0, 0), dtype=bool))
        gaps = is_gap.any(axis=1).compute()
        return np.asarray(gaps if self._keep_rows.rows is None else gaps[self._keep_rows.rows])

    def scan(self, work: Work, step: int, kept: Any, progress: Progress) -> tuple[Array, Any]:
        widths = self._array.chunks[1]
        chunks = [c for c, width in zip(self._array.to_delayed()[0], widths, strict=True) if width]
        task = dask.delayed((work, self._keep_rows, step), traverse=False)
        pairs = [
            dask.delayed(_scan_chunk)(chunk, task, memos)
            for chunk, memos in zip(chunks, kept or [None] * len(chunks), strict=True)
        ]
        client = _cluster_client()
        with nullcontext() if client else _watch_local(pairs, progress.advance):
            pairs = dask.persist(*pairs)
        scores = [dask.delayed(operator.getitem)(pair, 0) for pair in pairs]
        scores = (
            _gather(client, scores, progress) if client else dask.compute(*scores, scheduler="sync")
        )
        # Later passes return the factors they were given, so the first pass's copies serve.
        kept = kept or [dask.delayed(operator.getitem)(pair, 1) for pair in pairs]
        return np.hstack(scores), kept

    def in_turn(self, turn: Turn, step: int, carried: Any, kept: Any) -> tuple[Any, Any]:
        """What is kept comes back between passes, or else each would lengthen the graph."""
        widths = self._array.chunks[1]
        chunks = zip(
            self._array.to_delayed()[0], accumulate(widths, initial=0), widths, strict=False
        )
        starts = [(chunk, first) for chunk, first, width in chunks if width]
        task, memos = dask.delayed((turn, self._keep_rows, step), traverse=False), []
        carried = dask.delayed(carried, traverse=False)
        for (chunk, first), own in zip(starts, kept or [None] * len(starts), strict=True):
            own = dask.delayed(own, traverse=False)
            carried, memo = dask.delayed(_turn_on_chunk, nout=2)(chunk, task, first, carried, own)
            memos.append(memo)
        carried, *memos = dask.compute(carried, *memos)
        return carried, memos


def _turn_on_chunk(
    chunk: Any, task: tuple[Turn, RowFilter, int], first: int, carried: Any, memos: Any
) -> tuple[Any, Any]:
    turn, keep_rows, step = task
    with serial_blas():
        return take_turns(
            lambda at: keep_rows(_dense(chunk[:, at])),
            chunk.shape[1],
            turn,
            step,
            carried,
            memos,
            first,
        )


def _cluster_client() -> Any:
    """The `distributed` client that Dask would use, or None."""
    owner = getattr(dask.base.get_scheduler(), "__self__", None)
    return owner if hasattr(owner, "gather") else None


def _watch_local(pairs: list[Any], advance: Callable[[int], None]) -> AbstractContextManager[Any]:
    keys = {pair.key for pair in pairs}

    def after_task(key: Any, result: Any, *_: Any) -> None:
        if key in keys:
            advance(result[0].shape[1])

    return Callback(posttask=after_task)


def _gather(client: Any, scores: list[Any], progress: Progress) -> list[Array]:
    gathered = []
    for future in client.compute(scores):
        gathered.append(future.result())
        progress.advance(gathered[-1].shape[1])
    return gathered
