"""The strata of a sample survey, and the number of sampling units that were drawn in each."""

from dataclasses import dataclass, replace

from vcm.engine.numerics.arrays import Indices, Mask


@dataclass(frozen=True, eq=False)
class SurveyDesign:
    """How the rows of a sample were drawn. The sample's units are the primary sampling units.

    Attributes
    ----------
    strata : ndarray of shape (n,)
        The stratum of each row, as an index into `drawn`.
    drawn : ndarray
        The number of units in each stratum of the whole survey. It includes those that have no row
        in this sample, so that a subset of the rows keeps the design.
    """

    strata: Indices
    drawn: Indices

    def take(self, rows: Indices | Mask) -> "SurveyDesign":
        return replace(self, strata=self.strata[rows])
