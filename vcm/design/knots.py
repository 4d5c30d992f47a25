"""The options of ``vc()``, and the basis that they give on an exposure's values."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from vcm import limits
from vcm.engine.model.basis import Basis
from vcm.engine.numerics.arrays import Array, reciprocal
from vcm.errors import VCMError, require_choice, require_count
from vcm.tables.column_types import ColumnType
from vcm.tables.dates import to_days
from vcm.tables.turns import one_thread_at_a_time

_DEFAULT_DF = 7
_MOST_POINTS = 5_000
_NEGLIGIBLE = 1e-13


@dataclass(frozen=True)
class BasisOptions:
    """The basis that a ``vc()`` asks for. `knots` is a rule, or the interior knots."""

    df: int = _DEFAULT_DF
    degree: int = 3
    knots: str | tuple[float | str, ...] = "quantile"
    is_default_df: bool = field(default=True, compare=False)

    def with_default_df(self, df: int) -> "BasisOptions":
        return replace(self, df=max(df, self.degree + 1)) if self.is_default_df else self

    @classmethod
    def of(cls, df: Any = None, degree: Any = 3, knots: Any = "quantile") -> "BasisOptions":
        df, degree = (
            int(v) if isinstance(v, float) and v.is_integer() else v for v in (df, degree)
        )
        require_count("degree", degree, 1)
        limits.require_within(degree, limits.SPLINE_DEGREE, "The degree", "Raise df instead.")
        if isinstance(knots, str):
            require_choice("knots", knots, ("quantile", "uniform"))
            size = max(_DEFAULT_DF, degree + 1) if df is None else df
        else:
            knots = tuple(np.atleast_1d(np.asarray(knots, dtype=object)).tolist())
            if not all(isinstance(knot, int | float | str | np.number) for knot in knots):
                raise VCMError('knots must be "quantile", "uniform" or a list of interior knots.')
            knots = tuple(knot.item() if isinstance(knot, np.generic) else knot for knot in knots)
            size = len(knots) + degree + 1
            if df not in (None, size):
                raise VCMError(f"{len(knots)} knots of degree {degree} give df={size}, not {df}.")
        require_count(f"With degree={degree}, df", size, degree + 1)
        limits.require_within(size, limits.BASIS_SIZE, "Basis functions", "Use a smaller df.")
        return cls(int(size), int(degree), knots, df is None and isinstance(knots, str))

    def written(self) -> str:
        """The options as they would follow the exposure, leaving out defaults."""
        listed = not isinstance(self.knots, str)
        words = []
        if self.df != _DEFAULT_DF and not listed:
            words.append(f", df={self.df}")
        if self.degree != 3:
            words.append(f", degree={self.degree}")
        if self.knots != "quantile":
            words.append(f", knots={list(self.knots) if listed else self.knots!r}")
        return "".join(words)


def place_basis(
    exposure: Array, kind: str, label: str, options: BasisOptions, note: Callable[[str], None]
) -> Basis:
    """The basis that the options ask for, or the largest part of it that the values support."""
    distinct = np.unique(exposure)
    low, high = distinct[0], distinct[-1]
    if high - low <= 1e-14 * max(abs(low), abs(high)):
        raise VCMError(
            f"The exposure {label} is constant, so no coefficient can vary with it. Choose "
            "another exposure, or write the terms outside vc()."
        )
    shares = np.linspace(0, 1, options.df - options.degree + 1)[1:-1]
    if options.knots == "quantile":
        interior = np.quantile(exposure, shares)
    elif options.knots == "uniform":
        interior = low + (high - low) * shares
    else:
        interior = axis_values(options.knots, "knots", kind)
        if not ((low < interior) & (interior < high)).all() or len(set(interior)) < len(interior):
            raise VCMError(f"The knots must be distinct, and strictly inside the range of {label}.")
    knots = np.unique([low, *interior, high])
    apart = np.diff(knots)[:-1] > 1e-12 * (high - low)
    knots = np.array([low, *knots[1:-1][apart], high])
    basis = _supported(Basis(knots, min(options.degree, len(distinct) - 1)), distinct)
    if basis.size < options.df:
        note(
            f"The exposure {label} has ties or gaps ({len(distinct):,} distinct values), so its "
            f"curves use a smaller basis: {basis.size} functions in place of {options.df}."
        )
    return basis


def _supported(basis: Basis, distinct: Array) -> Basis:
    """Drop knots, and then degrees, until the values determine every function."""
    if len(distinct) > _MOST_POINTS:
        edges = np.searchsorted(distinct, basis.knots).clip(max=len(distinct) - 1)
        picks = np.linspace(edges[:-1], edges[1:], _MOST_POINTS // len(edges))
        distinct = distinct[np.unique(picks.astype(int))]

    def deficit(candidate: Basis) -> int:
        values = candidate(distinct)
        values *= reciprocal(np.linalg.norm(values, axis=0), _NEGLIGIBLE)
        return candidate.size - int(np.linalg.matrix_rank(values, tol=1e-7))

    lacking = deficit(basis)
    for knot in basis.knots[1:-1] if lacking else ():
        smaller = Basis(basis.knots[basis.knots != knot], basis.degree)
        if (still_lacking := deficit(smaller)) < lacking:
            basis, lacking = smaller, still_lacking
    while lacking:
        basis = Basis(basis.knots[[0, -1]], basis.degree - (len(basis.knots) == 2))
        lacking = deficit(basis)
    return basis


@one_thread_at_a_time()
def axis_values(values: Any, name: str, kind: str) -> Array:
    """Values of an exposure that the user lists, as finite numbers on its axis."""
    try:
        listed = pd.Series(values if pd.api.types.is_list_like(values) else [values])
    except (TypeError, ValueError) as error:
        raise VCMError(f"{name} must be a list of values of the exposure.") from error
    column = ColumnType(kind).conform(listed, name)
    numbers = (
        to_days(column) if column.dtype.kind in "Mm" else column.to_numpy(float, na_value=np.nan)
    )
    if not np.isfinite(numbers).all():
        raise VCMError(f"{name} has a missing or infinite value.")
    return numbers
