"""Build the designs of several completed tables, with the same transforms and the same bases."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from vcm.design.arrays.builder import build_design
from vcm.design.arrays.design import Design
from vcm.design.arrays.follow_up import follow_up_of
from vcm.design.arrays.responses import outcome_of
from vcm.design.arrays.roles import axes_of
from vcm.design.model_frame import ModelFrame
from vcm.errors import VCMError, listing


@contextmanager
def in_table(number: int) -> Iterator[None]:
    """Say in any error which of the tables it is about. They are numbered from 1."""
    try:
        yield
    except VCMError as error:
        raise type(error)(f"In table {number} of the imputations: {error}") from error


def common_designs(frames: Sequence[ModelFrame]) -> list[Design]:
    """Build a design for each frame. Transforms such as ``scale()`` learn from the first."""
    first = frames[0]
    others = [replace(one, like=first) for one in frames[1:]]
    for number, frame in enumerate(others, 2):
        _require_same_variables(first, frame, number)
    response = outcome_of(first).values
    axes = axes_of(first, follow_up_of(first, response), response, False, others)
    designs = []
    for number, frame in enumerate([first, *others], 1):
        with in_table(number):
            designs.append(build_design(frame, axes=axes))
        _require_same_groupings(designs[0], designs[-1], number)
    return designs


def _require_same_variables(first: ModelFrame, frame: ModelFrame, number: int) -> None:
    if frame.table.size != first.table.size:
        raise VCMError(
            f"Table {number} has {frame.table.size:,} rows, but table 1 has {first.table.size:,}. "
            "A list of tables stands for imputations of the same rows. To analyse different rows "
            "together, join the tables with pandas.concat."
        )
    ours, theirs = (one.terms.variables(one.table) for one in (first, frame))
    if list(ours) != list(theirs):
        raise VCMError(
            f"The formula has other terms in table {number} than in table 1, because a . stands "
            "for their columns. Give every table the same columns, in the same order."
        )
    for variable in dict.fromkeys(ours):
        with in_table(1):
            expected = first[variable].recipe.levels
        with in_table(number):
            found = frame[variable].recipe.levels
        if found != expected:
            words = [
                "is numeric" if one is None else f"has the levels {listing(one, 8)}"
                for one in (expected, found)
            ]
            raise VCMError(
                f"{variable.label} {words[0]} in table 1, but {words[1]} in table {number}. Its "
                "coefficients can be pooled only if every table has the same levels, in the same "
                "order. Merge rare levels, and impute a factor by its own levels."
            )


def _require_same_groupings(first: Design, design: Design, number: int) -> None:
    pairs = zip(
        [*first.groupings, *first.absorbed], [*design.groupings, *design.absorbed], strict=True
    )
    for ours, theirs in pairs:
        if not ours.levels.equals(theirs.levels):
            raise VCMError(
                f"The levels of {ours.label} that are in use differ between tables 1 and {number}, "
                "so their effects cannot be pooled. Use subset= to keep the levels that all the "
                "tables use."
            )
    if design.levels != first.levels:
        raise VCMError(
            f"{design.response} has other levels in table {number} than in table 1. Impute it by "
            "its own levels, or round the imputed values to them."
        )
    if design.regression.blocks != first.regression.blocks:
        raise VCMError(f"The model has other coefficients in table {number} than in table 1.")
