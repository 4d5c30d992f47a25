"""Combine a formula with its data and choose the rows to use. Every verb starts here."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from vcm import limits
from vcm.design.evaluation.evaluator import Evaluator
from vcm.design.evaluation.variables import Evaluated
from vcm.design.family_choice import family_for
from vcm.design.options import Options
from vcm.design.rows.bar import check_bar
from vcm.design.rows.choice import Rows, choose_rows, require_clusters
from vcm.design.rows.clusters import columns_of_way, ways_of
from vcm.design.rows.groupings import Grouping, level_codes
from vcm.design.rows.labels import check_precision, check_spellings
from vcm.design.rows.lag_order import LagColumns, lag_order
from vcm.design.rows.panel import added_counts, informative_rows
from vcm.design.rows.phenotypes import note_zero_codes, read_plink_conventions
from vcm.design.rows.subset import Subset, subset_rows
from vcm.design.rows.survey import strata_columns
from vcm.design.terms.model_terms import ModelTerms, resolve_formula, with_variance
from vcm.engine.assembly.support import needs_robust_errors
from vcm.engine.families.family import Family
from vcm.engine.model.dependence import outermost
from vcm.engine.model.sample import Sample
from vcm.engine.numerics.arrays import Array, Indices, Mask
from vcm.engine.screening.column_source import Progress
from vcm.engine.structures.absorbed.fixed_effects import FixedEffects
from vcm.errors import VCMError, warn_once
from vcm.formula.expressions import Expression
from vcm.formula.formula_objects import formula_text
from vcm.formula.parser import parse
from vcm.formula.terms import Term, Variable
from vcm.formula.variance import parse_variance
from vcm.tables.cells import cell_text
from vcm.tables.frames import is_list_of_tables
from vcm.tables.table import Table
from vcm.tables.wide.features import open_features

# The name of a column of zeros, which stands in for the response of a one-sided formula.
NO_RESPONSE = "\0\0"


@dataclass(frozen=True, eq=False)
class ModelFrame:
    """A model's variables on the rows in use, like the result of R's ``model.frame``.

    ``frame[variable]`` evaluates a variable on those rows, and caches the result.

    Attributes
    ----------
    time_candidates : list of Variable
        The exposures of the original formula that could order the rows in time.
    time_exposure : Variable or None
        The computed exposure that ``time=`` names, if it names one.
    notes : list of str
        The warnings issued so far. Frames derived from this one share the same list.
    like : ModelFrame or None
        The frame of another imputation of the same data, whose transforms this one repeats.
    """

    terms: ModelTerms
    family: Family
    table: Table
    rows: Rows
    options: Options
    time_candidates: list[Variable]
    time_exposure: Variable | None
    lag_columns: LagColumns
    notes: list[str]
    like: "ModelFrame | None" = None
    _evaluated: dict[Variable, Evaluated] = field(default_factory=dict, init=False)

    def note(self, message: str) -> None:
        """Issue a warning and keep it for the summary, unless it has been issued already."""
        warn_once(self.notes, message)

    def on_rows(self, kept: Mask) -> "ModelFrame":
        """Return the frame for the `kept` rows, whose variables are evaluated afresh on them."""
        return _on_informative_rows(replace(self, rows=self.rows.subset(kept)))

    def with_terms(self, chosen: Sequence[list[Term]]) -> "ModelFrame":
        """Return a frame in which each ``vc()`` has only the terms of its list in `chosen`."""
        return replace(self, terms=self.terms.with_terms(chosen, self.table))

    def with_precisions(self, precisions: Array) -> "ModelFrame":
        """Return a frame whose weights are multiplied by each row's inverse error variance."""
        sample = self.rows.sample
        weighted = replace(sample, prior_weights=sample.prior_weights * precisions)
        return replace(self, rows=replace(self.rows, sample=weighted))

    def of_variance(self) -> "ModelFrame | None":
        """Return the frame for the model of the log variance, or None without ``variance=``.

        That model always has an intercept, even if its formula removes it.
        """
        if (terms := self.terms.variance) is None:
            return None
        terms = replace(terms, constant=replace(terms.constant, intercept=True))
        given = self.options
        options = Options(given.verb, refines=given.refines, ways=given.ways[:1])
        return replace(self, terms=terms, rows=replace(self.rows, impute=False), options=options)

    def independent_units(self, option: str) -> Sample:
        """Return the sample with its clusters set to the units that are mutually independent.

        The units are single rows, clusters, or the subjects of random or fixed effects. If the data
        have no independent units, the error names `option` as the argument that needs them.
        """
        sample = self.rows.sample
        positions = self.rows.positions
        groupings = [
            level_codes(self.table, part.grouping, positions)[0] for part in self.terms.random
        ]
        if sample.clusters is not None:
            groupings.append(sample.clusters)
        units = outermost(groupings or self.fixed_effects.groupings[:1])
        if sample.crossed_ways or (units is None and (groupings or self.options.orders_rows)):
            raise VCMError(
                f"{option} needs rows or groups that are independent of one another, but this "
                "model has none: its rows form one series, or its groups or random effects are "
                f"crossed. Leave {option} out."
            )
        return replace(sample, clusters=units)

    @cached_property
    def absorbed(self) -> list[tuple[Indices, Grouping]]:
        """Each absorbed fixed effect, as the rows' level codes and the `Grouping` they index."""
        return [Grouping.of(self.table, one, self.rows.positions) for one in self.terms.absorbed]

    @cached_property
    def fixed_effects(self) -> FixedEffects:
        return FixedEffects(tuple(codes for codes, _ in self.absorbed))

    @property
    def index(self) -> pd.Index:
        return self.table.frame.index[self.rows.positions]

    def row_names(self, marked: Mask) -> str:
        """Name the marked rows for a message, as in "rows 3, 8"."""
        return self.table.row_names(self.rows.positions[marked])

    def __getitem__(self, variable: Variable) -> Evaluated:
        if variable not in self._evaluated:
            self._evaluated[variable] = self._evaluate(variable)
        return self._evaluated[variable]

    @cached_property
    def evaluator(self) -> Evaluator:
        rows = self.rows
        return Evaluator(self.terms, self.table, rows.positions, rows.order, rows.impute)

    def _evaluate(self, variable: Variable) -> Evaluated:
        like = None if self.like is None else self.like[variable].recipe
        found = self.evaluator.evaluate(variable, like=like)
        rows = self.rows
        if found is None:
            # An expression such as cut(x, quantile(x)) is missing at the smallest x of whichever
            # rows it is fitted to. So fit it to the rows as they were before that one was dropped.
            wider = Evaluator(self.terms, self.table, rows.eligible, rows.order, rows.impute)
            found = wider.evaluate(variable, rows.positions, like)
        if found is None:
            raise VCMError(
                f"{variable.label} is missing in different rows each time it is evaluated, so the "
                "rows to use cannot be chosen. Compute it first, and add it to the data as a "
                "column."
            )
        evaluated, warnings = found
        for warning in warnings:
            self.note(warning)
        check_spellings(variable.label, evaluated.recipe.levels or (), self.notes)
        for name in evaluated.recipe.expression.labelled:
            if evaluated.recipe.levels is not None:
                check_precision(name, self.table.raw(name), self.notes)
        return evaluated


def model_frame(
    formula: Any,
    data: Any,
    options: Options,
    progress: Progress,
    trusts_features: bool = False,
    needs_response: bool = True,
) -> ModelFrame:
    """Read the data, resolve the formula against them, and choose the rows.

    With `trusts_features`, the features are not checked for missing values in advance. A later pass
    over them may then raise `NotFiniteError`, and the caller must start again without it.

    Unless it `needs_response`, the formula may be one-sided. Its response is then `NO_RESPONSE`.
    """
    if is_list_of_tables(data):
        name = options.verb.name if needs_response and options.verb.searches else "model_matrix"
        raise VCMError(
            f"{name} takes one table, and not a list of imputations: only vcm.fit pools those. "
            "Run it on each table. After a search, pass the list to vcm.fit with the terms that "
            "most of the tables chose."
        )
    context = options.context

    def is_own(name: str) -> bool:
        return callable(context.get(name))

    parsed = parse(formula_text(formula), is_own, None if needs_response else NO_RESPONSE)
    table = Table(data, open_features(options.features, options.feature_names))
    table.require_distinct_features()
    if not needs_response:
        table.replace(NO_RESPONSE, pd.Series(0.0, table.frame.index))
    options = replace(options, ways=ways_of(options.groups, table))
    reserved = [name for name in (options.weights, options.time) if isinstance(name, str)]
    reserved += [name for way in options.ways for name in columns_of_way(way, table)]
    reserved += strata_columns(options, table)
    terms, notes = resolve_formula(parsed, table, context, reserved)
    chosen = family_for(terms, options)
    if (
        needs_robust_errors(chosen)
        and options.cov_type == Options.cov_type
        and options.verb.cov_types
    ):
        options = replace(options, cov_type="HC1")
    if options.variance is not None:
        variance = parse_variance(options.variance, terms.response.code, is_own)
        terms = with_variance(terms, variance, table, context)
    read_plink_conventions(terms, table, notes)
    subset = Subset.of(options.subset, table, context)
    expressions = filter(None, [*terms.expressions.values(), subset.expression])
    lags = [one for one in expressions if one.behaviour.lag_omits]
    if options.time is not None:
        _require_use_for_time(options, table, lags)
    order, lag_columns = lag_order(lags, terms, table, options, notes)
    inside = subset_rows(subset, table, order, notes)
    note_zero_codes(terms, table, inside, chosen, notes)
    if not options.verb.searches:
        columns = len(terms.constant) + sum(len(part.inside) for part in terms.parts)
        coefficients = sum(len(part.inside) * part.options.df for part in terms.parts)
        require_fittable(coefficients, int(inside.sum()) * columns)
    elif not any(len(part.inside) for part in terms.parts):
        raise VCMError(
            "There are no candidates to choose among. Put them inside vc(), as in "
            "y ~ vc(. | w); terms outside it always stay."
        )
    rows = choose_rows(terms, table, inside, order, options, trusts_features, progress, notes)
    time = terms.exposure_named(options.time, table)
    frame = ModelFrame(
        terms, chosen, table, rows, options, terms.possible_times, time, lag_columns, notes
    )
    if "successes" in terms.outcomes:
        frame = _without_empty_counts(frame)
    _check_groupings(frame)
    check_bar(parsed, frame.absorbed, notes)
    return _on_informative_rows(frame)


def _require_use_for_time(options: Options, table: Table, lags: Sequence[Expression]) -> None:
    if options.orders_rows:
        return
    if not any("time" in one.behaviour.lag_omits for one in lags):
        raise VCMError(
            'time= orders the rows for correlation="ar1", cov_type="HAC" or lag(). '
            "Pass one of those too."
        )
    if isinstance(options.time, str):
        table.raw(options.time)  # This raises an error if there is no such column.


def _check_groupings(frame: ModelFrame) -> None:
    """Warn of grouping labels that look misspelt, or that have lost numerical precision.

    This covers the absorbed effects, the random effects and the clusters.
    """
    table = frame.table
    ways = frame.options.ways
    groupings = [*frame.terms.absorbed, *(part.grouping for part in frame.terms.random)]
    groupings += [columns_of_way(way, table) for way in ways]
    columns = {name: table.raw(name) for grouping in groupings for name in grouping}
    arrays = [("groups", table.vector("groups", way)) for way in ways if not isinstance(way, str)]
    for name, raw in [*columns.items(), *arrays]:
        check_precision(name, raw, frame.notes)
        if raw.dtype.kind in "OSU":
            used = pd.Series(raw.iloc[frame.rows.positions].dropna().unique())
            check_spellings(name, sorted(map(cell_text, used)), frame.notes)


def _on_informative_rows(frame: ModelFrame) -> ModelFrame:
    """Drop the rows that the fixed effects alone fit exactly: singletons and separated rows."""
    if not frame.fixed_effects:
        return frame
    found = informative_rows(
        frame.fixed_effects.groupings, _unchecked_response(frame), frame.family
    )
    if found.kept.all():
        return frame
    if not found.kept.any():
        labels = " or ".join(grouping.label for _, grouping in frame.absorbed)
        cause = "is alone in its level"
        if found.unvarying[1]:
            cause += f", or has the same {frame.terms.response.label} as the others there"
        elif found.unvarying[0]:
            cause += f", or is separated: those effects predict its {frame.terms.response.label}"
        raise VCMError(
            f"No row is left once the effects of {labels} are absorbed: each {cause}. Absorb a "
            "coarser grouping. For effects that vary with a number, write vc(a + b | w)."
        )
    rows = frame.rows
    unvarying = added_counts(rows.unvarying, found.unvarying)
    singletons = rows.singletons + found.singletons
    rows = replace(rows.subset(found.kept), singletons=singletons, unvarying=unvarying)
    require_clusters(rows.sample)
    return replace(frame, rows=rows)


def _unchecked_response(frame: ModelFrame) -> Array:
    """Return the response as numbers, before `outcome_of` has validated it.

    A ``cbind()`` response gives the proportion of successes, and a factor gives its codes.
    """
    rows = frame.rows.sample.size
    first, *others = (
        frame[one].values.reshape(rows, -1)[:, 0].astype(float)
        for one in frame.terms.outcomes.values()
    )
    return np.asarray(first / (first + others[0]).clip(min=1e-300)) if others else first


def _without_empty_counts(frame: ModelFrame) -> ModelFrame:
    """Drop the rows of a ``cbind()`` response that have no trials, as rows of weight zero."""
    counts = [frame[variable].values for variable in frame.terms.outcomes.values()]
    if not (tried := np.count_nonzero(np.column_stack(counts), axis=1) > 0).any():
        raise VCMError(f"{frame.terms.response.label} has no trials in any row.")
    rows = frame.rows.subset(tried)
    return replace(frame, rows=replace(rows, weightless=rows.weightless + int(np.sum(~tried))))


def require_fittable(coefficients: int, cells: int) -> None:
    """Refuse a model with too many coefficients, or too many cells in its table of covariates."""
    remedy = "Use vcm.select in place of vcm.fit to choose among the terms, or use fewer levels."
    limits.require_within(coefficients, limits.COEFFICIENTS, "Coefficients in the model", remedy)
    limits.require_within(cells, limits.DENSE_CELLS, "Cells in the table of covariates", remedy)
