"""Choose how many decimals an effect gets, and write its numbers."""

import math
from dataclasses import dataclass

import numpy as np

MOST_DECIMALS = 12
_USUAL_DECIMALS = 2
# By default, half of an interval is at least this many units of the last decimal place.
_UNITS_IN_HALF_WIDTH = 3
# Beyond these sizes, a number is written with an exponent.
_MOST_PLAIN_DECIMALS = 7
_LARGEST_PLAIN = 1e10
_LARGEST_RATIO = 1e5


@dataclass(frozen=True)
class Numerals:
    """The way in which the numbers of one effect are written.

    `is_ratio` says that the numbers are exponentiated, so that 1 means no effect. `has_exponent`
    says that they are too small to be written without one.
    """

    decimals: int
    is_ratio: bool
    has_exponent: bool = False

    @classmethod
    def chosen(cls, bands: np.ndarray, digits: int | None, is_ratio: bool) -> "Numerals":
        """Choose for an effect whose `bands` have the columns estimate, lower and upper.

        The `digits` that were asked for are kept, unless they would print every estimate as no
        effect and also hide the width of the intervals.
        """
        estimate, lower, _ = bands[np.isfinite(bands[:, :2]).all(axis=1)].T
        # The lower half is used, since the upper half of a ratio's interval can be far wider.
        half_widths = (estimate - lower)[estimate > lower]
        if not len(half_widths):
            return cls(_USUAL_DECIMALS if digits is None else digits, is_ratio)
        half_width = float(np.median(half_widths))
        largest = float(np.abs(estimate - is_ratio).max())
        if digits is not None and max(2 * largest, half_width) >= 10.0**-digits:
            return cls(digits, is_ratio)
        if is_ratio and estimate.max() < 10.0**-_MOST_PLAIN_DECIMALS:
            return cls(_USUAL_DECIMALS, is_ratio)
        # An exact fit has intervals of almost no width, which must not set the decimals.
        unit = max(half_width / _UNITS_IN_HALF_WIDTH, 1e-5 * largest * (not is_ratio))
        needed = math.ceil(-math.log10(unit))
        if needed > _MOST_PLAIN_DECIMALS and not is_ratio:
            return cls(_USUAL_DECIMALS, is_ratio, has_exponent=True)
        if digits is not None:
            return cls(min(max(needed, digits), MOST_DECIMALS), is_ratio)
        if needed < 0 and not is_ratio:
            return cls(0, is_ratio)
        return cls(min(max(needed, _USUAL_DECIMALS), MOST_DECIMALS), is_ratio)

    def limit(self, value: float) -> str:
        """Write a confidence limit. One that rounds to zero keeps its sign, which says much."""
        if self.is_ratio and value >= _LARGEST_RATIO:
            return f">{_LARGEST_RATIO - 1:,.0f}"
        if self.has_exponent or abs(value) >= _LARGEST_PLAIN:
            return f"{value:.2e}"
        text = f"{value:.{self.decimals}f}"
        if self.is_ratio and float(text) == 0:
            return f"<{10.0**-self.decimals:.{self.decimals}f}"
        return text

    def estimate(self, value: float) -> str:
        text = self.limit(value)
        return text if text.strip("-0.") else text.lstrip("-")


def p_value(value: float) -> str:
    """Write a p-value as journals ask, with three decimals."""
    if value < 0.001:
        return "<0.001"
    return ">0.999" if value > 0.999 else f"{value:.3f}"
