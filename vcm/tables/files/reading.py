"""Read a data file, whatever its format."""

import bz2
import gzip
import io
import lzma
import os
import zipfile
import zlib
from collections.abc import Collection
from pathlib import Path
from typing import Any
from unicodedata import normalize

import pandas as pd

from vcm.errors import VCMError, import_extra, listing, require_choice, warn
from vcm.tables.files.delimited import decode, split_records
from vcm.tables.files.grid import frame_from_rows

_COMPRESSIONS = {
    b"\x1f\x8b": gzip.decompress,
    b"BZh9": bz2.decompress,
    b"\xfd7zXZ": lzma.decompress,
}
_UNREAD_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as plain .xlsx or CSV",
    b"\x93NUMPY": "a NumPy array. Pass it as features, beside a table with the other columns",
    b"RDX": "an R workspace. Export the table with write.csv()",
    b"X\n\x00\x00": "an R object. Export the table with write.csv()",
}


def read_table(
    path: str | os.PathLike[str],
    *,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a text, xlsx, Parquet or Stata file as R, Excel and people save them.

    The encoding, separator, decimal mark and compression are detected. Title rows and empty
    rows are skipped, and R's row names become the index. What is ambiguous is an error.

    Parameters
    ----------
    path : str or path-like
    sep : str, optional
        The separator, one character. ``" "`` means any run of spaces.
    decimal : {".", ","}, optional
    encoding : str, optional
    sheet : str, optional
        The worksheet. By default the first one that holds a table.

    Returns
    -------
    pandas.DataFrame

    Examples
    --------
    >>> import pathlib, tempfile, vcm
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "doses.csv")
    ...     _ = path.write_text("Trial 7\\n\\nday;dose\\n1;0,5\\n2;NA\\n")
    ...     vcm.read_table(path)
       day  dose
    0    1   0.5
    1    2   NaN
    """
    require_choice("decimal", decimal, (None, ".", ","))
    if sep is not None and (not isinstance(sep, str) or len(sep) != 1 or sep in '"\r\n'):
        raise VCMError(f"sep must be one character, not {sep!r}.")
    return read_file(path, sep=sep, decimal=decimal, encoding=encoding, sheet=sheet)


def read_file(
    path: str | os.PathLike[str],
    *,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    text_columns: Collection[str] = (),
) -> pd.DataFrame:
    """`read_table`, which can also keep some columns as text."""
    path = Path(path).expanduser()
    try:
        content = _decompressed(path.read_bytes())
    except FileNotFoundError as error:
        raise VCMError(f"There is no file {str(path)!r}.") from error
    except (OSError, EOFError, ValueError, lzma.LZMAError, zlib.error, zipfile.BadZipFile) as error:
        raise VCMError(
            f"Cannot read {path}: {getattr(error, 'strerror', None) or error}."
        ) from error
    for mark, description in _UNREAD_FORMATS.items():
        if content.startswith(mark):
            raise VCMError(f"{path} is {description}.")
    try:
        if content.startswith(b"PAR1") and b"\0" in content:
            import_extra("pyarrow", "parquet", "Reading a Parquet file")
            return _read_binary(pd.read_parquet, content, "Parquet")
        if content.startswith(b"<stata_dta>") or ".dta" in path.name.lower()[-7:]:
            return _read_binary(pd.read_stata, content, "Stata")
        if content.startswith(b"PK\x03\x04"):
            rows = enumerate(_worksheet(content, sheet), 1)
            return frame_from_rows(rows, decimal, text_columns)
        sep, records = split_records(decode(content, encoding, path.name), sep)
        return frame_from_rows(records, decimal, text_columns, comma_locale=sep == ";")
    except VCMError as error:
        raise VCMError(f"Cannot read {path}. {error}") from error


def _decompressed(content: bytes) -> bytes:
    for mark, decompress in _COMPRESSIONS.items():
        if content.startswith(mark):
            return bytes(decompress(content))  # type: ignore[operator]
    if content.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
            if len(members) == 1:
                return archive.read(members[0])
    return content


def _read_binary(reader: Any, content: bytes, kind: str, **options: Any) -> Any:
    try:
        return reader(io.BytesIO(content), **options)
    except Exception as error:  # each reader has its own errors for a damaged file
        raise VCMError(f"It is damaged, or not a {kind} file: {error}") from error


def _worksheet(content: bytes, sheet: str | None) -> list[list[str]]:
    import_extra("openpyxl", "excel", "Reading an xlsx file")
    options = {"sheet_name": None, "header": None, "dtype": object, "keep_default_na": False}
    book = _read_binary(pd.read_excel, content, "spreadsheet", engine="openpyxl", **options)
    filled = [name for name, cells in book.items() if len(cells) > 1]
    if not filled or (sheet is not None and sheet not in filled):
        wanted = "" if sheet is None else f" named {sheet!r}"
        raise VCMError(f"It has no sheet{wanted} with data. Its sheets are {listing(book)}.")
    if sheet is None and len(filled) > 1:
        warn(
            f"Read the first of the sheets {listing(filled)}. "
            "To choose, use vcm.read_table(path, sheet=...)."
        )
    cells = book[sheet or filled[0]].to_numpy().tolist()
    return [["" if pd.isna(cell) else normalize("NFC", str(cell)) for cell in row] for row in cells]
