"""Decide which rows enter a model. All its matrices, weights and clusters use the same rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from vcm.design.evaluation.evaluator import Evaluator
from vcm.design.options import Options
from vcm.design.rows.clusters import codes_of_way
from vcm.design.rows.groupings import level_codes
from vcm.design.rows.missing import MissingRows, require_enough
from vcm.design.rows.series import Timing, given_timing
from vcm.design.rows.survey import SurveyColumns
from vcm.design.terms.bulk import partition
from vcm.design.terms.model_terms import ModelTerms
from vcm.engine.model.sample import Sample
from vcm.engine.model.survey_design import SurveyDesign
from vcm.engine.numerics.arrays import Array, Indices, Mask
from vcm.engine.screening.column_source import Progress
from vcm.errors import VCMError, warn_once
from vcm.formula.expressions import Expression
from vcm.formula.functions.row_order import RowOrder
from vcm.formula.terms import Variable
from vcm.tables.columns import clean, kind_of
from vcm.tables.table import Table


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows that a model uses, and counts of those that were left out.

    Attributes
    ----------
    positions : ndarray
        The positions in the table of the rows in use.
    sample : Sample
        Their weights and clusters.
    missing, weightless, outside : int
        The numbers of rows left out for a missing value, for a weight of zero, and by ``subset=``.
    impute : bool
        True if missing values are imputed in the numeric columns used only inside ``vc()``.
    eligible : ndarray
        The rows in use, and those dropped only because an expression gave a missing value.
    order : RowOrder
        The order that ``lag()`` follows, for every row of the table.
    timing : Timing or None
        The values of ``time=``, for every row of the table.
    singletons, unvarying
        The counts of rows that absorbed effects make uninformative; see `Informative`.
    """

    positions: Indices
    sample: Sample
    missing: int
    weightless: int
    outside: int
    impute: bool
    eligible: Indices
    order: RowOrder
    timing: Timing | None
    singletons: int = 0
    unvarying: tuple[int, int] = (0, 0)

    def subset(self, kept: Mask) -> "Rows":
        whole = self.sample
        sample = _sample_of(whole.prior_weights, whole.clusterings, whole.survey, kept)
        return replace(self, positions=self.positions[kept], sample=sample)


def choose_rows(
    terms: ModelTerms,
    table: Table,
    inside: Mask,
    order: RowOrder,
    options: Options,
    trusts_features: bool,
    progress: Progress,
    notes: list[str],
) -> Rows:
    is_own_column = options.orders_rows and terms.exposure_named(options.time, table) is None
    timing = given_timing(options.time, table) if is_own_column else None
    imputes = options.missing == "impute"
    if table.size == 0:
        raise VCMError("The data have 0 rows.")
    weight = _weights(table, options.weights, inside)
    missing = MissingRows(table, inside & (weight != 0), options.missing, trusts_features)
    missing.add("weights", np.isnan(weight))
    ways = [codes_of_way(one, table) for one in options.ways]
    missing.add("groups", np.any([codes < 0 for codes in ways], axis=0))
    survey = SurveyColumns.of(table, options, ways) if options.covariance.is_design_based else None
    if survey is not None:
        ways = survey.ways
        missing.add("strata", survey.design.strata < 0)
    missing.add("IID (not in the genotype file)", table.without_genotypes)
    if timing is not None:
        missing.add(timing.label, np.isnan(timing.times))
    subjects = [
        level_codes(table, part.grouping, np.arange(table.size))[0] for part in terms.random
    ]
    for effect, codes in zip(terms.random, subjects, strict=True):
        missing.add(":".join(effect.grouping), codes < 0)
    for columns in reversed(terms.absorbed):
        missing.add("^".join(columns), level_codes(table, columns, np.arange(table.size))[0] < 0)
    evaluator = partial(Evaluator, terms, table, order=order, impute=imputes)
    everything = evaluator(np.arange(table.size))
    fixed = terms.fixed_variables(table)
    _drop_rows_missing_inputs(missing, fixed, terms, table, everything)
    complete = missing.kept.copy()
    fixed_counts = missing.counts
    missing.counts = {}
    varying = []
    for part in terms.parts if complete.any() else ():
        bulks, computed = partition(part.inside, table)
        variables = [variable for term in computed for variable in term]
        _drop_rows_missing_inputs(missing, variables, terms, table, everything)
        varying += variables
        for bulk in bulks:
            missing.add_bulk(bulk, progress)
    eligible = np.flatnonzero(missing.kept)
    learner = evaluator(eligible)
    for variable in dict.fromkeys(fixed + varying) if len(eligible) else ():
        if _may_be_missing(terms.expression(variable), table):
            absent, warnings = learner.missing_rows(variable)
            for warning in warnings:
                warn_once(notes, warning)
            missing.add(variable.label, absent)
            if variable in fixed and absent.any():
                complete &= ~absent
                fixed_counts[variable.label] = missing.counts.pop(variable.label)
    require_enough(missing, int(complete.sum()), fixed_counts, options.verb.searches)
    positions = eligible if missing.kept.sum() == len(eligible) else np.flatnonzero(missing.kept)
    if survey is not None:
        survey.require_two_units(table, options, positions)
    sample = _sample_of(weight, ways, None if survey is None else survey.design, positions)
    require_clusters(sample)
    weightless = int(np.sum(inside & (weight == 0)))
    outside = int(np.sum(~inside))
    dropped = table.size - len(positions) - weightless - outside
    return Rows(
        positions,
        sample,
        dropped,
        weightless,
        outside,
        imputes,
        eligible,
        order,
        timing,
    )


def _sample_of(
    weights: Array, ways: Sequence[Indices], survey: SurveyDesign | None, rows: Indices | Mask
) -> Sample:
    clusterings = [pd.factorize(codes[rows])[0] for codes in ways]
    return Sample.clustered(weights[rows], clusterings, survey and survey.take(rows))


def require_clusters(sample: Sample) -> None:
    if not all(codes.any() for codes in sample.clusterings):
        raise VCMError("groups has only 1 cluster among the usable rows; it needs at least 2.")


def _drop_rows_missing_inputs(
    missing: MissingRows,
    variables: list[Variable],
    terms: ModelTerms,
    table: Table,
    evaluator: Evaluator,
) -> None:
    """Drop the rows with a missing input that is neither imputed nor handled by its expression."""
    expressions = [terms.expression(variable) for variable in dict.fromkeys(variables)]
    table.prefetch(name for expression in expressions for name in expression.columns)
    for expression in expressions:
        for read in () if expression.behaviour.tolerates_missing else expression.inputs:
            if missing.refuses or not evaluator.fills(expression, read):
                missing.add(read[0], table.column(*read).isna().to_numpy())


def _may_be_missing(expression: Expression, table: Table) -> bool:
    """Say whether an expression may still be missing after `_drop_rows_missing_inputs`."""
    behaviour = expression.behaviour
    if behaviour.makes_missing:
        return True
    reads = [r for r in expression.inputs if behaviour.tolerates_missing or table.is_genotype(r[0])]
    return any(table.column(*read).hasnans for read in reads)


def _given(table: Table, option: str, value: Any) -> pd.Series:
    return table.raw(value) if isinstance(value, str) else table.vector(option, value)


def _weights(table: Table, weights: Any, inside: Mask) -> Array:
    if weights is None:
        return np.ones(table.size)
    column = clean(_given(table, "weights", weights), "weights")
    if kind_of(column) not in ("number", "logical"):
        raise VCMError("weights must be numbers.")
    values = column.to_numpy(float, na_value=np.nan)
    invalid = np.flatnonzero(inside & ((values < 0) | np.isinf(values)))
    if len(invalid):
        raise VCMError(f"weights are negative or infinite in {table.row_names(invalid)}.")
    return np.asarray(values)
