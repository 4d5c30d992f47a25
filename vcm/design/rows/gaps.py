"""Strike out rows with missing values, and refuse to lose most of them by accident."""

import numpy as np

from vcm.design.evaluation.variables import not_finite
from vcm.design.terms.bulk import Bulk
from vcm.engine.numerics.arrays import Mask
from vcm.engine.screening.column_source import Progress, batch_width
from vcm.errors import VCMError, listing
from vcm.tables.table import Table
from vcm.tables.wide.local_columns import count_gaps


class Gaps:
    """Strikes out rows with missing values, and counts them by column."""

    def __init__(self, table: Table, kept: Mask, policy: str, trusts_features: bool) -> None:
        """With `trusts_features`, those are not read. A pass then finds any gap in them."""
        self._trusts_features = trusts_features
        self._table = table
        self._policy = policy
        self.kept = kept
        self.refuses = policy == "raise"
        self.counts: dict[str, int] = {}
        self._weighted = kept.copy()

    def add(self, name: str, gaps: Mask) -> None:
        gaps = gaps & self._weighted
        if gaps.any():
            if self.refuses:
                raise VCMError(
                    f"{name} is missing in {self._table.row_names(np.flatnonzero(gaps))}. "
                    'Fill the gaps, or pass missing="drop" to leave those rows out.'
                )
            self.counts[name] = int(gaps.sum())
            self.kept &= ~gaps

    def add_bulk(self, bulk: Bulk, progress: Progress) -> None:
        positions = np.flatnonzero(self.kept)
        if self._trusts_features and bulk.features is not None and not bulk.is_genotypes:
            return
        if not (bulk.may_have_gaps or (bulk.is_genotypes and self.refuses)) or len(positions) == 0:
            return
        source = bulk.source(positions, fill=False)
        progress.expect(source.width)
        counts = source.scan(count_gaps, batch_width(len(positions)), None, progress)[0][0]
        if (counts < 0).any():
            first = np.flatnonzero(counts < 0)[:1]
            rows = positions[np.isinf(source.take(first)[:, 0])]
            raise not_finite(bulk.names[first[0]], self._table.row_names(rows))
        gappy = np.flatnonzero(counts)
        if len(gappy) == 0 or self._policy == "impute":
            return
        if self.refuses:
            gaps = np.zeros(self._table.size, dtype=bool)
            gaps[positions] = np.isnan(source.take(gappy[:1])[:, 0])
            self.add(bulk.names[gappy[0]], gaps)
        self.counts.update((bulk.names[int(column)], int(counts[column])) for column in gappy)
        self.kept[positions[source.incomplete_rows(gappy, len(positions))]] = False


def require_enough(gaps: Gaps, complete: int, fixed: dict[str, int], selecting: bool) -> None:
    def worst(counts: dict[str, int]) -> str:
        return listing(sorted(counts, key=counts.__getitem__, reverse=True))

    left = int(gaps.kept.sum())
    if complete == 0:
        cause = f"has a missing value (in {worst(fixed)})" if fixed else "has a weight of zero"
        raise VCMError(f"0 of {len(gaps.kept):,} rows are usable: every row {cause}.")
    # One patchy column that the user named in a fit costs its rows, as it would in R.
    scattered = selecting or 2 * max(gaps.counts.values(), default=0) <= complete
    if left == 0 or (2 * left < complete and scattered):
        raise VCMError(
            f"Dropping rows with missing values would leave {left:,} of {complete:,}, because of "
            f"gaps in {len(gaps.counts):,} of the columns inside vc() (most in "
            f'{worst(gaps.counts)}). Pass missing="impute" to fill numeric ones with their means, '
            "or leave columns out."
        )
