"""Where the cells of delimited text lie, found without parsing them.

It shows whether every row is regular, and which columns hold numbers whose spelling matters.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from vcm.engine.numerics.arrays import Array, Indices, Mask

_CHUNK_BYTES = 1 << 20
_NEWLINE, _QUOTE, _SPACE, _ZERO = b'\n" 0'
_LONGEST_PADDING = 40


@dataclass(frozen=True, eq=False)
class CellMap:
    """The lengths (rows, columns) of the cells, up to 255, and flags for each column."""

    lengths: NDArray[np.uint8]
    starts_with_zero: Mask
    ends_with_zero: Mask
    is_padded: Mask

    @classmethod
    def of(cls, body: bytes, start: int, sep: str, width: int, quoted: bool) -> "CellMap | None":
        """The map from `start` on; None unless every line has `width` cells, properly quoted."""
        maps = []
        while start < len(body):
            stop = body.find(b"\n", start + _CHUNK_BYTES) + 1 or len(body)
            text = np.frombuffer(body, np.uint8, stop - start, start)
            has_quotes = quoted and body.find(b'"', start, stop) >= 0
            ends = _cell_ends(text, ord(sep), has_quotes)
            if ends is None or len(ends) % width:
                return None
            if not _is_regular(text, ends, width):
                return None
            maps.append(cls._of_chunk(text, ends, width, has_quotes))
            start = stop
        if not maps:
            return None
        flags = np.any([[m.starts_with_zero, m.ends_with_zero, m.is_padded] for m in maps], axis=0)
        return cls(np.vstack([one.lengths for one in maps]), *flags)

    @classmethod
    def _of_chunk(
        cls, text: NDArray[np.uint8], ends: Indices, width: int, has_quotes: bool
    ) -> "CellMap":
        starts = np.append(0, ends[:-1] + 1)
        first = text[starts]
        if has_quotes:
            is_quoted = first == _QUOTE
            starts, ends = starts + is_quoted, ends - is_quoted
            first = text[starts]
        last = text[ends - 1]
        # 0xA0 ends a no-break space.
        padded = (starts < ends) & ((first <= _SPACE) | (last <= _SPACE) | (last == 0xA0))
        for _ in range(_LONGEST_PADDING if padded.any() else 0):
            ahead, behind = (
                (first <= _SPACE) & (starts < ends),
                (last <= _SPACE) & (starts + 1 < ends),
            )
            if not (ahead.any() or behind.any()):
                break
            starts, ends = starts + ahead, ends - behind
            first, last = text[starts], text[ends - 1]
        zeros = np.flatnonzero((first == _ZERO) & (ends - starts > 1))
        leading = zeros[text[starts[zeros] + 1] - _ZERO < 10]  # unsigned, so only digits pass

        def by_column(flags: Mask) -> Mask:
            return np.bincount(np.flatnonzero(flags) % width, minlength=width) > 0

        lengths = np.minimum(ends - starts, 255).astype(np.uint8).reshape(-1, width)
        starts_with_zero = np.bincount(leading % width, minlength=width) > 0
        return cls(lengths, starts_with_zero, by_column(last == _ZERO), by_column(padded))

    def may_merge(self, column: Indices, values: Array) -> Mask:
        """Which of these columns, given as (rows, k) floats, spell some number in two lengths."""
        keys = np.array(values.T, order="C").view(np.uint64)
        keys &= ~np.uint64(31)
        keys |= np.where(np.isnan(values), 0, self.lengths[:, column] & 31).T
        keys.sort(axis=1)
        changes = keys[:, 1:] ^ keys[:, :-1]
        return np.asarray(((changes > 0) & (changes < 32)).any(axis=1))


def _cell_ends(text: NDArray[np.uint8], sep: int, has_quotes: bool) -> Indices | None:
    is_newline = text == _NEWLINE
    is_end = is_newline | (text == sep)
    if has_quotes:
        is_quote = text == _QUOTE
        quotes, is_edge = np.flatnonzero(is_quote), is_end | is_quote
        if len(quotes) % 2 or not (
            is_edge[quotes[::2] - 1].all() and is_edge[quotes[1::2] + 1].all()
        ):
            return None
        is_end &= ~np.logical_xor.accumulate(is_quote)
    ends = np.flatnonzero(is_end)
    return ends if len(ends) else None


def _is_regular(text: NDArray[np.uint8], ends: Indices, width: int) -> bool:
    """Whether the lines end after every `width` cells, and nowhere else."""
    line_ends = ends[width - 1 :: width]
    return bool((text[line_ends] == _NEWLINE).all()) and np.count_nonzero(text == _NEWLINE) == len(
        line_ends
    )
