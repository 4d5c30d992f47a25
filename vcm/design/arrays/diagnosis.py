"""What the checks of a fit's residuals found, kept for its summary and its robustness checks."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum

import numpy as np

from vcm.engine.numerics.arrays import Array, Indices


class Ignored(Enum):
    """A kind of correlation between rows, which a note says that the model ignores."""

    GROUPS = "within groups"
    SERIES = "along a series"
    SPACE = "between places"


@dataclass(frozen=True, eq=False)
class RepeatedUnits:
    """A `column` within whose levels the residuals are correlated, and each row's level in it."""

    column: str
    codes: Indices


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """The findings about a fit's residuals. The defaults say that nothing was found.

    Attributes
    ----------
    units : RepeatedUnits or None
        A grouping of the rows that the model does not name.
    ignored : Ignored or None
        The correlation that a note reports.
    error_factors : ndarray of shape (blocks, 3), or None
        The factors by which a robust covariance raises standard errors: that of each block's
        average, and at most along its curve. Both are 1 where the rise could be chance. The third
        is the largest of all, chance or not. It is None if the covariance was not compared.
    outliers : ndarray of int
        The numbers of the outlying rows that may have much influence, the most influential first.
    """

    units: RepeatedUnits | None = None
    ignored: Ignored | None = None
    error_factors: Array | None = None
    outliers: Indices = field(default_factory=lambda: np.zeros(0, dtype=np.intp))

    def clear_factor(self, blocks: Sequence[int] | slice = slice(None)) -> float:
        """Return the largest factor for these blocks that is more than chance, or else 1."""
        if self.error_factors is None:
            return 1.0
        chosen = blocks if isinstance(blocks, slice) else list(blocks)
        return float(self.error_factors[chosen, :2].max(initial=1))
