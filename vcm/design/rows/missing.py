"""Drop the rows that have missing values, and refuse to lose most of the rows by accident."""

import numpy as np

from vcm.design.evaluation.variables import not_finite
from vcm.design.terms.bulk import Bulk
from vcm.engine.numerics.arrays import Mask
from vcm.engine.screening.column_source import Progress, batch_width
from vcm.errors import VCMError, listing
from vcm.tables.table import Table
from vcm.tables.wide.local_columns import count_missing


class MissingRows:
    """Tracks the rows that are `kept` as missing values are found, and counts those by column."""

    def __init__(self, table: Table, kept: Mask, policy: str, trusts_features: bool) -> None:
        """Start from the rows in `kept`. `policy` is the value of ``missing=``.

        With `trusts_features`, the columns of ``features=`` are not scanned here, to save time. Any
        missing value in them is then found when the candidates are screened.
        """
        self._trusts_features = trusts_features
        self._table = table
        self._policy = policy
        self.kept = kept
        self.refuses = policy == "raise"
        self.counts: dict[str, int] = {}
        self._weighted = kept.copy()

    def add(self, name: str, is_missing: Mask) -> None:
        is_missing = is_missing & self._weighted
        if is_missing.any():
            if self.refuses:
                raise VCMError(
                    f"{name} is missing in {self._table.row_names(np.flatnonzero(is_missing))}. "
                    'Fill in the missing values, or pass missing="drop" to leave those rows out.'
                )
            self.counts[name] = int(is_missing.sum())
            self.kept &= ~is_missing

    def add_bulk(self, bulk: Bulk, progress: Progress) -> None:
        positions = np.flatnonzero(self.kept)
        if self._trusts_features and bulk.features is not None and not bulk.is_genotypes:
            return
        if (
            not (bulk.may_have_missing or (bulk.is_genotypes and self.refuses))
            or len(positions) == 0
        ):
            return
        source = bulk.source(positions, fill=False)
        progress.expect(source.width)
        counts = source.scan(count_missing, batch_width(len(positions)), None, progress)[0][0]
        if (counts < 0).any():
            first = np.flatnonzero(counts < 0)[:1]
            rows = positions[np.isinf(source.take(first)[:, 0])]
            raise not_finite(bulk.names[first[0]], self._table.row_names(rows))
        incomplete = np.flatnonzero(counts)
        if len(incomplete) == 0 or self._policy == "impute":
            return
        if self.refuses:
            is_missing = np.zeros(self._table.size, dtype=bool)
            is_missing[positions] = np.isnan(source.take(incomplete[:1])[:, 0])
            self.add(bulk.names[incomplete[0]], is_missing)
        self.counts.update((bulk.names[int(column)], int(counts[column])) for column in incomplete)
        self.kept[positions[source.incomplete_rows(incomplete, len(positions))]] = False


def require_enough(
    missing: MissingRows, complete: int, fixed: dict[str, int], selecting: bool
) -> None:
    def worst(counts: dict[str, int]) -> str:
        return listing(sorted(counts, key=counts.__getitem__, reverse=True))

    left = int(missing.kept.sum())
    if complete == 0:
        cause = f"has a missing value (in {worst(fixed)})" if fixed else "has a weight of zero"
        raise VCMError(f"0 of {len(missing.kept):,} rows are usable: every row {cause}.")
    # In a plain fit, one column with many missing values simply loses those rows, as in R. Losing
    # most rows is an error only in a search, or if many columns together cause it.
    scattered = selecting or 2 * max(missing.counts.values(), default=0) <= complete
    if left == 0 or (2 * left < complete and scattered):
        raise VCMError(
            f"Dropping rows with missing values would leave {left:,} of {complete:,} rows. Values "
            f"are missing in {len(missing.counts):,} of the columns inside vc(), most often in "
            f'{worst(missing.counts)}. Pass missing="impute" to replace missing numbers with their '
            "columns' means, or leave those columns out."
        )
