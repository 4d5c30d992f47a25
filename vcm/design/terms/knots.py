"""The options of a ``vc()`` over one exposure, and the spline basis that they give."""

import math
from dataclasses import dataclass, field, replace
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from vcm import limits
from vcm.design.terms.breaks import Breaks, in_words, listed_breaks, require_data_around
from vcm.engine.model.broken_splines import BrokenSplines
from vcm.engine.model.splines import Splines, supported
from vcm.engine.numerics.arrays import Array
from vcm.errors import VCMError, require_choice, require_count
from vcm.tables.column_types import ColumnType
from vcm.tables.columns import clean
from vcm.tables.dates import from_days, to_days
from vcm.tables.turns import one_thread_at_a_time

_DEFAULT_DF = 7
_MGCV_DF = 10
# The named periods, in days. The year is the mean calendar year, so a given date falls at the same
# point of the cycle to within a day or two.
_PERIODS = {"year": 365.2425, "week": 7.0, "day": 1.0}


@dataclass(frozen=True)
class BasisOptions:
    """The options of the spline basis in a ``vc()``.

    `knots` is "quantile", "uniform" or the interior knots themselves. `has_knots` says whether the
    user gave that option, and `is_default_df` whether they left the size open. With `breaks`, each
    piece of the range between them gets `df` functions.
    """

    df: int = _DEFAULT_DF
    degree: int = 3
    knots: str | tuple[float | str, ...] = "quantile"
    period: float | str | None = None
    is_penalised: bool = True
    is_default_df: bool = field(default=True, compare=False)
    has_knots: bool = field(default=False, compare=False)
    breaks: Breaks = ()

    @property
    def may_grow(self) -> bool:
        return self.is_default_df and not self.has_knots and self.is_penalised

    @property
    def periods(self) -> tuple[float | str | None, ...]:
        return (self.period,)

    def with_default_df(self, df: int) -> "BasisOptions":
        return replace(self, df=max(df, self.degree + 1)) if self.is_default_df else self

    @classmethod
    def of_smooth(cls, k: Any = -1, period: Any = None, fx: Any = False) -> "BasisOptions":
        """Convert the options of mgcv's ``s()``.

        The basis has `k` functions, so ``k=3`` gives a quadratic. ``k=-1`` leaves the size open.
        """
        if isinstance(k, float) and k.is_integer():
            k = int(k)
        if isinstance(k, Real) and k == -1:
            return cls.of(_MGCV_DF if fx is True else None, period=period, fx=fx)
        require_count("k", k, 2)
        return cls.of(k, min(k - 1, 3), period=period, fx=fx)

    @classmethod
    def of(
        cls,
        df: Any = None,
        degree: Any = 3,
        knots: Any = None,
        period: Any = None,
        fx: Any = False,
        breaks: Any = None,
    ) -> "BasisOptions":
        has_knots = knots is not None
        knots = "quantile" if knots is None else knots
        period = _period(period)
        breaks = listed_breaks(breaks)
        if breaks and period is not None:
            raise VCMError(
                "A curve cannot have both breaks= and period=, since a cyclic curve joins up "
                "smoothly. Leave out period= and reduce the exposure to one cycle, as in "
                "vc(x | I(hour %% 24), breaks=[9, 17])."
            )
        require_choice("fx", fx, (True, False))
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
            size = len(knots) + 1 + (0 if period else degree)
            if df not in (None, size):
                raise VCMError(f"{len(knots)} knots of degree {degree} give df={size}, not {df}.")
        require_count(f"With degree={degree}, df", size, degree + 1)
        limits.require_within(size, limits.BASIS_SIZE, "Basis functions", "Use a smaller df.")
        return cls(
            int(size),
            int(degree),
            knots,
            period,
            not fx,
            df is None and isinstance(knots, str),
            has_knots,
            breaks,
        )

    def written(self) -> str:
        """Return the options as text to follow the exposure in ``vc()``, leaving out defaults."""
        listed = not isinstance(self.knots, str)
        words = []
        if not self.is_default_df and not listed:
            words.append(f", df={self.df}")
        if self.degree != 3:
            words.append(f", degree={self.degree}")
        if self.has_knots:
            words.append(f", knots={list(self.knots) if listed else self.knots!r}")
        if self.breaks:
            words.append(f", breaks={list(self.breaks)}")
        if self.period is not None:
            words.append(f", period={self.period!r}")
        if not self.is_penalised:
            words.append(", fx=True")
        return "".join(words)


def _period(period: Any) -> float | str | None:
    if period is None or (isinstance(period, str) and period in (*_PERIODS, "range")):
        return period
    if isinstance(period, bool) or not isinstance(period, Real) or not 0 < float(period) < np.inf:
        raise VCMError(
            f'period must be a positive number, "year", "week", "day" or "range", not {period!r}.'
        )
    return int(float(period)) if float(period).is_integer() else float(period)


def _cycle(exposure: Array, kind: str, label: str, period: float | str) -> tuple[float, float]:
    """Return the start and the end of the one period over which a cyclic curve is reported."""
    low = float(exposure.min())
    high = float(exposure.max())
    if period == "range":
        return low, high
    if isinstance(period, str) and kind == "number":
        raise VCMError(
            f"period={period!r} is for dates and times, but {label} holds numbers. "
            "Give the period as a number, such as 24."
        )
    length = _PERIODS[period] if isinstance(period, str) else period
    if period == "year" and kind != "duration":
        start = float(
            np.datetime64(math.floor(low), "D")
            .astype("datetime64[Y]")
            .astype("datetime64[D]")
            .astype(int)
        )
    elif period == "week" and kind != "duration":
        start = (low + 3) // 7 * 7 - 3  # a Monday
    else:
        start = low // length * length
        if high - low <= length < high - start:  # such as the days 300 to 500
            start = low
    return start, start + length


def _in_cycle(values: Array, low: float, high: float) -> Array:
    """Wrap values into the period from `low` to `high`.

    They are rounded, so that the same time of day on two dates gives exactly the same value.
    """
    return low + np.round((values - low) / (high - low), 9) % 1 * (high - low)


def place_basis(exposure: Array, kind: str, label: str, options: BasisOptions) -> Splines:
    """Build the spline basis that the options ask for, on the exposure's values.

    The basis is made smaller if the distinct values cannot support all of it.
    """
    distinct = np.unique(exposure)
    low = distinct[0]
    high = distinct[-1]
    if high - low <= 1e-14 * max(abs(low), abs(high)):
        raise VCMError(
            f"The exposure {label} is constant, so no coefficient can vary with it. Choose "
            "another exposure, or write the terms outside vc()."
        )
    if options.breaks:
        return _broken_basis(exposure, distinct, kind, label, options)
    cyclic = options.period is not None
    if options.period is not None:
        low, high = _cycle(exposure, kind, label, options.period)
        exposure = _in_cycle(exposure, low, high)
        if len(distinct := np.unique(exposure)) == 1:
            raise VCMError(
                f"Every value of {label} is at the same point of its period. Check period=."
            )
    knots = _knots(exposure, low, high, kind, label, options)
    return supported(Splines(knots, min(options.degree, len(distinct) - 1), cyclic), distinct)


def _knots(
    exposure: Array, low: float, high: float, kind: str, label: str, options: BasisOptions
) -> Array:
    """Return the knots that the options ask for, with the boundaries `low` and `high`."""
    cyclic = options.period is not None
    shares = np.linspace(0, 1, options.df + 1 - (0 if cyclic else options.degree))[1:-1]
    if options.knots == "quantile":
        interior = np.quantile(exposure, shares)
    elif options.knots == "uniform":
        interior = low + (high - low) * shares
    else:
        interior = axis_values(options.knots, "knots", kind)
        interior = _in_cycle(interior, low, high) if cyclic else interior
        if not ((low < interior) & (interior < high)).all() or len(set(interior)) < len(interior):
            raise VCMError(f"The knots must be distinct, and strictly inside the range of {label}.")
    knots = np.unique([low, *interior, high])
    apart = np.diff(knots)[:-1] > 1e-12 * (high - low)
    return np.array([low, *knots[1:-1][apart], high])


def _broken_basis(
    exposure: Array, distinct: Array, kind: str, label: str, options: BasisOptions
) -> BrokenSplines:
    """Place a basis on the exposures between each two breaks, and join those bases."""
    breaks = np.sort([_break_value(one, kind, label) for one in options.breaks])
    require_data_around(breaks, distinct, kind, label)
    ends = [distinct[0], *breaks, distinct[-1]]
    listed = None
    if not isinstance(options.knots, str):
        listed = _knots(exposure, ends[0], ends[-1], kind, label, options)
        if len(shared := np.intersect1d(listed[1:-1], breaks)):
            raise VCMError(
                f"{in_words(shared[0], kind)} is both a knot and a break. Take it out of knots=."
            )
    owners = np.searchsorted(breaks, exposure, "right")
    knots = list(ends)
    degrees = []
    for at, (low, high) in enumerate(pairwise(ends)):
        own = exposure[owners == at]
        values = np.unique(own)
        if np.ptp(values) <= 1e-14 * np.abs(values).max():
            degrees.append(0)
            continue
        if listed is None:
            wanted = _knots(own, low, high, kind, label, options)
        else:
            wanted = np.array([low, *listed[(low < listed) & (listed < high)], high])
        # A knot at or beyond the last value would leave the stretch up to the break without data.
        is_inside = (values[0] < wanted) & (wanted < values[-1])
        wanted = np.array([low, *wanted[is_inside], high])
        part = supported(Splines(wanted, min(options.degree, len(values) - 1)), values)
        knots += list(part.knots)
        degrees.append(part.degree)
    basis = BrokenSplines.on(np.unique(knots), breaks.tolist(), degrees)
    remedy = "Use fewer breaks, or a smaller df, which is the size of each piece."
    limits.require_within(basis.size, limits.BASIS_SIZE, "Basis functions", remedy)
    return basis


def _break_value(given: float | str, kind: str, label: str) -> float:
    try:
        return float(axis_values(given, "breaks", kind)[0])
    except VCMError as error:
        holds = kind.split()[0]
        example = {"number": "2008", "date": '"2020-03-23"'}.get(holds, '"30 days"')
        raise VCMError(
            f"The break {given!r} is not a value of {label}, which holds {holds}s. Write it as in "
            f"breaks=[{example}]."
        ) from error


@one_thread_at_a_time()
def axis_values(values: Any, name: str, kind: str, clock_zone: str | None = None) -> Array:
    """Convert values of an exposure that the user lists, such as knots, to finite numbers.

    `kind` is the exposure's kind, as in `kind_of`. Dates and durations become days. If `clock_zone`
    is given, timestamps with a time zone are first converted to the local time there.
    """
    try:
        listed = pd.Series(values if pd.api.types.is_list_like(values) else [values])
    except (TypeError, ValueError) as error:
        raise VCMError(f"{name} must be a list of values of the exposure.") from error
    if (
        clock_zone is not None
        and (dates := clean(listed, name)).dtype.kind == "M"
        and dates.dt.tz is not None
    ):
        listed = dates.dt.tz_convert(
            from_days(np.zeros(0), f"date {clock_zone}").tz
        ).dt.tz_localize(None)
    column = ColumnType(kind).conform(listed, name)
    numbers = (
        to_days(column) if column.dtype.kind in "Mm" else column.to_numpy(float, na_value=np.nan)
    )
    if not np.isfinite(numbers).all():
        raise VCMError(f"{name} has a missing or infinite value.")
    return numbers
