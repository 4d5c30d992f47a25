"""Which rows enter a model: one decision, for every matrix, the weights and the clusters."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from vcm.design.bulk import Bulk, partition
from vcm.design.model_terms import ModelTerms
from vcm.design.variables import not_finite
from vcm.engine.model.sample import Sample
from vcm.engine.numerics.arrays import Array, Indices, Mask
from vcm.engine.screening.column_source import Progress, batch_width
from vcm.errors import VCMError, listing
from vcm.formula.terms import Variable
from vcm.tables.columns import clean, kind_of
from vcm.tables.table import Table
from vcm.tables.wide.local_columns import count_gaps


@dataclass(frozen=True, eq=False)
class Rows:
    """Positions of the rows in use, their weights and clusters, and counts of those left out.

    With `impute`, gaps in numeric columns that only terms inside ``vc()`` read are filled.
    """

    positions: Indices
    sample: Sample
    missing: int
    weightless: int
    impute: bool

    def subset(self, kept: Mask) -> "Rows":
        clusters = self.sample.clusters
        clusters = None if clusters is None else pd.factorize(clusters[kept])[0]
        sample = Sample(self.sample.prior_weights[kept], clusters)
        return replace(self, positions=self.positions[kept], sample=sample)


def choose_rows(
    terms: ModelTerms,
    table: Table,
    weights: Any,
    groups: Any,
    missing: str,
    selecting: bool,
    progress: Progress,
) -> Rows:
    if table.size == 0:
        raise VCMError("The data have 0 rows.")
    weight = _weights(table, weights)
    gaps = _Gaps(table, weight != 0, missing)
    gaps.add("weights", np.isnan(weight))
    labels = None if groups is None else _cluster_labels(table, groups)
    if labels is not None:
        gaps.add("groups", labels < 0)
    for name, absent in _missing_values(terms, table, terms.fixed_variables(table), impute=False):
        gaps.add(name, absent)
    complete = int(gaps.kept.sum())
    fixed_counts = gaps.counts
    gaps.counts = {}
    for part in terms.parts if complete else ():
        bulks, computed = partition(part.inside, table)
        variables = [variable for term in computed for variable in term]
        for name, absent in _missing_values(terms, table, variables, missing == "impute"):
            gaps.add(name, absent)
        for bulk in bulks:
            gaps.add_bulk(bulk, progress)
    _require_enough(gaps, complete, fixed_counts, selecting)
    positions = np.flatnonzero(gaps.kept)
    sample = Sample(
        weight[positions], None if labels is None else pd.factorize(labels[positions])[0]
    )
    if labels is not None and sample.units < 2:
        raise VCMError("groups has only 1 cluster among the usable rows; it needs at least 2.")
    weightless = int(np.sum(weight == 0))
    dropped = table.size - len(positions) - weightless
    return Rows(positions, sample, dropped, weightless, missing == "impute")


def is_genotype(table: Table, name: str) -> bool:
    """Whether a column comes from a PLINK file, whose missing calls are always imputed."""
    features = table.features
    return (
        features is not None
        and features.alleles is not None
        and features.position(name) is not None
    )


def _missing_values(
    terms: ModelTerms, table: Table, variables: list[Variable], impute: bool
) -> Iterator[tuple[str, Mask]]:
    """The gaps that no mean will fill, in each column that these variables read."""
    expressions = [terms.expression(variable) for variable in dict.fromkeys(variables)]
    table.prefetch(name for expression in expressions for name in expression.columns)
    for expression in expressions:
        for name in expression.columns:
            as_labels = name in expression.labelled
            column = table.column(name, as_labels)
            fillable = column.dtype.kind == "f" and not as_labels
            if not (fillable and (impute or is_genotype(table, name))):
                yield name, column.isna().to_numpy()


def _given(table: Table, option: str, value: Any) -> pd.Series:
    return table.raw(value) if isinstance(value, str) else table.vector(option, value)


def _weights(table: Table, weights: Any) -> Array:
    if weights is None:
        return np.ones(table.size)
    column = clean(_given(table, "weights", weights), "weights")
    if kind_of(column) != "number":
        raise VCMError("weights must be numbers.")
    values = column.to_numpy()
    invalid = np.flatnonzero((values < 0) | np.isinf(values))
    if len(invalid):
        raise VCMError(f"weights are negative or infinite in {table.row_names(invalid)}.")
    return np.asarray(values)


def _cluster_labels(table: Table, groups: Any) -> Indices:
    column = clean(_given(table, "groups", groups), "groups", as_labels=True)
    return np.asarray(pd.factorize(column)[0])


class _Gaps:
    """Strikes out rows with missing values, and counts them by column."""

    def __init__(self, table: Table, kept: Mask, policy: str) -> None:
        self._table, self._policy = table, policy
        self.kept = kept
        self.counts: dict[str, int] = {}
        self._weighted = kept.copy()

    def add(self, name: str, gaps: Mask) -> None:
        gaps = gaps & self._weighted
        if gaps.any():
            if self._policy == "raise":
                raise VCMError(
                    f"{name} is missing in {self._table.row_names(np.flatnonzero(gaps))}. "
                    'Fill the gaps, or pass missing="drop" to leave those rows out.'
                )
            self.counts[name] = int(gaps.sum())
            self.kept &= ~gaps

    def add_bulk(self, bulk: Bulk, progress: Progress) -> None:
        positions = np.flatnonzero(self.kept)
        if not bulk.may_have_gaps or len(positions) == 0:
            return
        source = bulk.source(positions, impute=False)
        progress.expect(source.width)
        counts = source.scan(count_gaps, batch_width(len(positions)), None, progress)[0][0]
        if (counts < 0).any():
            first = np.flatnonzero(counts < 0)[:1]
            rows = positions[np.isinf(source.take(first)[:, 0])]
            raise not_finite(bulk.names[first[0]], self._table.row_names(rows))
        gappy = np.flatnonzero(counts)
        if len(gappy) == 0 or self._policy == "impute":
            return
        if self._policy == "raise":
            gaps = np.zeros(self._table.size, dtype=bool)
            gaps[positions] = np.isnan(source.take(gappy[:1])[:, 0])
            self.add(bulk.names[gappy[0]], gaps)
        self.counts.update((bulk.names[int(column)], int(counts[column])) for column in gappy)
        self.kept[positions[source.incomplete_rows(gappy, len(positions))]] = False


def _require_enough(gaps: _Gaps, complete: int, fixed: dict[str, int], selecting: bool) -> None:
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
