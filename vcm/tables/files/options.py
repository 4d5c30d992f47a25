"""How a file is to be read."""

import os
from collections.abc import Collection
from dataclasses import dataclass
from numbers import Integral

from vcm.errors import VCMError, require_choice


@dataclass(frozen=True)
class ReadOptions:
    """The options of `read_table`, and three that only a model can know.

    Attributes
    ----------
    text_columns : collection of str
        These stay text, whatever they spell.
    for_a_model : bool
        No user will see the frame, so any column may stay text if numbers would merge its labels.
    every_row : bool
        A row of empty cells stays, so that the rows after it keep their places.
    """

    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    header: int | bool | str | None = "infer"
    text_columns: Collection[str] = ()
    for_a_model: bool = False
    every_row: bool = False

    def __post_init__(self) -> None:
        require_choice("decimal", self.decimal, (None, ".", ","))
        sep = self.sep
        header = self.header
        if sep is not None and (not isinstance(sep, str) or len(sep) != 1 or sep in '"\r\n'):
            raise VCMError(f"sep must be one character, not {sep!r}.")
        is_row = isinstance(header, Integral) and int(header) >= 0
        if not (is_row or header is None or (isinstance(header, str) and header == "infer")):
            raise VCMError(
                f"header must be the number of a row from 0, True or None, not {header!r}."
            )


@dataclass(frozen=True)
class DataFile:
    """A path with its options, which is read only once the model's needs are known."""

    path: str | os.PathLike[str]
    options: ReadOptions = ReadOptions()
