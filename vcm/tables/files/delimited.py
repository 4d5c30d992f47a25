"""From the bytes of a text file to its records: the encoding and the separator."""

import codecs
import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from vcm.errors import VCMError, warn

# A line number, and the cells that end on that line.
Record = tuple[int, list[str]]

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SEPARATORS = "\t;|, "
_RECORDS_SNIFFED = 100
_BYTES_SNIFFED = 200_000


def decode(content: bytes, encoding: str | None, name: str) -> str:
    marked = next((found for mark, found in _MARKS.items() if content.startswith(mark)), None)
    encoding = encoding or marked or _unmarked_encoding(content, name)
    try:
        text = content.decode(encoding)
    except (UnicodeError, LookupError) as error:
        raise VCMError(f"It is not text in the encoding {encoding}: {error}.") from error
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise VCMError("It is not a text, xlsx, Parquet or Stata file.")
    return unicodedata.normalize("NFC", text)


def _unmarked_encoding(content: bytes, name: str) -> str:
    head = content[:4000]
    if 4 * head.count(0) > len(head):
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        if 0 in head:
            return "latin-1"  # binary, and refused as such once decoded
    else:
        return "utf-8"
    guess = _code_page(content)
    warn(
        f"{name} is not UTF-8, so it was read as {guess}. If letters look wrong, use "
        "vcm.read_table(path, encoding=...)."
    )
    return guess


def _code_page(content: bytes) -> str:
    # Western text has isolated accents, too few for a detector. Other scripts come in runs.
    runs = re.findall(rb"[\x80-\xff]+", content[:_BYTES_SNIFFED])
    western = not re.search(rb"[\x81\x8d\x8f\x90\x9d]", content)
    if western and sum(map(len, runs)) <= 2 * len(runs):
        return "cp1252"
    from charset_normalizer import from_bytes

    words = re.findall(rb"[A-Za-z ]*[\x80-\xff][\x40-\xff ]*", content[:_BYTES_SNIFFED])
    best = from_bytes(b" ".join(words)).best()
    return "latin-1" if best is None else best.encoding


def split_records(text: str, sep: str | None) -> tuple[str, Iterator[Record]]:
    """The separator, and the records."""
    hint = re.match(r'"?sep=(.)"?[\r\n]', text)
    if hint:  # Excel's way to name the separator
        text, sep = text[hint.end() - 1 :], sep or hint[1]
    sep = sep or max(_SEPARATORS, key=lambda candidate: _regularity(text, candidate))
    return sep, _records(text, sep)


def _records(text: str, sep: str) -> Iterator[Record]:
    lines: Iterator[str] = io.StringIO(text, newline=None)
    if sep == " ":
        lines = (line.replace("\t", " ").strip(" \n") + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=sep, skipinitialspace=True)
    start = 1
    try:
        for cells in reader:
            # A stray quote would otherwise swallow the rows after it without a word.
            if reader.line_num > start and any(_holds_rows(c, sep, len(cells)) for c in cells):
                raise csv.Error("a quote is never closed")
            yield start, cells
            start = reader.line_num + 1
    except csv.Error as error:
        raise VCMError(f"Line {start} cannot be split into cells: {error}.") from error


def _holds_rows(cell: str, sep: str, width: int) -> bool:
    return sep != " " and any(line.count(sep) >= max(width - 1, 1) for line in cell.split("\n")[1:])


def _regularity(text: str, sep: str) -> float:
    """The share of the first records that this separator splits into equally many cells."""
    counts: list[int] = []
    try:
        for _, cells in islice(_records(text, sep), _RECORDS_SNIFFED):
            if "".join(cells).strip():
                counts.append(len(cells))
    except VCMError:
        pass  # reported later, if this separator wins
    widths = Counter(count for count in reversed(counts) if count > 1)
    if (max(widths.values(), default=0) < min(len(counts), 2) and sep == " ") or not widths:
        return 0.01 if sep == "," else 0.0
    width, rows = widths.most_common(1)[0]
    first = counts.index(width)
    # R leaves the row names' column out of the header.
    short_header = first > 0 and counts[first - 1] == width - 1 > 1
    return (rows + 0.9 * short_header) / len(counts) * (0.9 if sep == " " else 1.0) ** 0.01
