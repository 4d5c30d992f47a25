"""The probability of each level of an ordinal response."""

from collections.abc import Callable
from typing import cast

import pandas as pd

from vcm.design.arrays.design import Design
from vcm.engine.families.family import Family
from vcm.engine.families.links import Link
from vcm.engine.families.ordinal import Ordinal
from vcm.engine.numerics.arrays import Array

# A function that gives, for any values of a family's parameters, the link of what is predicted.
LinkOf = Callable[[Family], Link]


def level_index(design: Design) -> pd.Index:
    return pd.Index(list(design.levels), name="level")


def chance_frame(design: Design, predictor: Array, labels: pd.Index) -> pd.DataFrame:
    assert isinstance(design.family, Ordinal)
    return pd.DataFrame(design.family.chances(predictor).T, labels, level_index(design))


def response_links(design: Design) -> list[LinkOf]:
    """List what ``type="response"`` predicts: each level's probability, or else just the mean."""

    def of_level(level: int) -> LinkOf:
        return lambda family: cast(Ordinal, family).link_of_level(level)

    return [*map(of_level, range(len(design.levels)))] or [lambda family: family.response_link]
