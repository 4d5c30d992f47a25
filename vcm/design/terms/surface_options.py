"""The options of a ``vc()`` over two exposures."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from vcm import limits
from vcm.design.terms.knots import BasisOptions
from vcm.errors import VCMError, require_choice, require_count

DISTANCES = ("plane", "earth")
# The fewest functions that a surface has by default: those of a quadratic.
_SMALLEST_DF = 6
_SIZE_REMEDY = "Use a smaller df."


@dataclass(frozen=True)
class MapOptions:
    """The options of a thin-plate surface over a map.

    `size` is the number of basis functions, or None if the user left it open.
    """

    distance: str
    size: int | None = None
    is_penalised: bool = True

    periods = (None, None)

    @property
    def df(self) -> int:
        return self.size or _SMALLEST_DF

    @property
    def may_grow(self) -> bool:
        return self.size is None and self.is_penalised

    def written(self) -> str:
        size = "" if self.size is None else f", df={self.size}"
        return f', distance="{self.distance}"{size}{"" if self.is_penalised else ", fx=True"}'


@dataclass(frozen=True)
class TensorOptions:
    """The options of a tensor-product surface, with a marginal basis for each exposure."""

    margins: tuple[BasisOptions, BasisOptions]
    is_default_df: bool = field(default=True, compare=False)

    @property
    def df(self) -> int:
        return _SMALLEST_DF if self.is_default_df else self.margins[0].df * self.margins[1].df

    @property
    def periods(self) -> tuple[float | str | None, ...]:
        return tuple(margin.period for margin in self.margins)

    @property
    def is_penalised(self) -> bool:
        return self.margins[0].is_penalised

    @property
    def may_grow(self) -> bool:
        return all(margin.may_grow for margin in self.margins)

    def written(self) -> str:
        first, second = self.margins
        words = "" if self.is_default_df else f", df={[first.df, second.df]}"
        if (first.degree, second.degree) != (3, 3):
            words += f", degree={[first.degree, second.degree]}"
        if first.has_knots:
            words += f", knots={first.knots!r}"
        if any(self.periods):
            words += f", period={list(self.periods)}"
        return words if self.is_penalised else f"{words}, fx=True"


def surface_options(given: Mapping[str, Any]) -> MapOptions | TensorOptions:
    """Check the arguments of ``vc()`` or of an mgcv smooth, and return the surface's options."""
    values = dict(given)
    if values.pop("breaks", None) is not None:
        raise VCMError(
            "A surface takes no breaks=, which are for curves of one exposure. For a surface on "
            "each side of a threshold, put a factor such as I(year >= 2008) inside vc()."
        )
    if (distance := values.pop("distance", None)) is not None:
        return _map_options(distance, values)
    if not isinstance(values.get("knots", ""), str):
        raise VCMError('Over two exposures, knots must be "quantile" or "uniform".')
    make = BasisOptions.of_smooth if "k" in values else BasisOptions.of
    pairs = {name: _for_each_exposure(name, value) for name, value in values.items()}
    first, second = (make(**{name: pair[at] for name, pair in pairs.items()}) for at in (0, 1))
    if first.is_default_df != second.is_default_df:
        raise VCMError("Give df for both exposures, or for neither.")
    options = TensorOptions((first, second), first.is_default_df)
    limits.require_within(options.df, limits.SURFACE_SIZE, "Functions in a surface", _SIZE_REMEDY)
    return options


def _map_options(distance: Any, values: dict[str, Any]) -> MapOptions:
    require_choice("distance", distance, DISTANCES)
    is_fixed = values.pop("fx", False)
    require_choice("fx", is_fixed, (True, False))
    name = "k" if "k" in values else "df"
    size = values.pop(name, None)
    if values:
        raise VCMError(f"A surface over a map takes df= and fx=, but no {next(iter(values))}=.")
    if isinstance(size, float) and size.is_integer():
        size = int(size)
    if size is None or (name == "k" and isinstance(size, int) and size == -1):
        return MapOptions(distance, None, not is_fixed)
    require_count(f"Over a map, {name}", size, 3)
    limits.require_within(size, limits.SURFACE_SIZE, "Functions in a surface", _SIZE_REMEDY)
    return MapOptions(distance, int(size), not is_fixed)


def _for_each_exposure(name: str, value: Any) -> list[Any]:
    if not pd.api.types.is_list_like(value):
        if name == "period" and value is not None:
            raise VCMError("Give a period for each exposure, as in period=[24, None].")
        return [value, value]
    if len(value) != 2 or name == "fx":
        raise VCMError(
            f"{name}= takes one value{'' if name == 'fx' else ', or one for each exposure'}."
        )
    return [None if pd.isna(one) else one for one in value]
