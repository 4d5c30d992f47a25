"""Compare the predictions for two tables, row by row or on average."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy

from vcm.design.arrays.design import Design
from vcm.design.calls.call import literal
from vcm.design.new_data.inputs import open_table, require_predictable
from vcm.design.rows.groupings import level_codes
from vcm.engine.inference.estimates import t_multiplier
from vcm.engine.inference.fit import Fit
from vcm.engine.numerics.arrays import Array, Indices, Mask, reciprocal
from vcm.errors import VCMError, listing, require_choice, warn
from vcm.report.text_table import counted
from vcm.results.contrasts.linearised import Linearised
from vcm.results.contrasts.means import average_means
from vcm.results.contrasts.survival import average_survival
from vcm.results.curves import band_columns
from vcm.results.level_chances import LinkOf, level_index, response_links
from vcm.results.prediction import OVER_TIME, NewRows, require_options
from vcm.results.survival import survival_times, warn_of_other_causes
from vcm.tables.columns import clean
from vcm.tables.dates import from_days
from vcm.tables.table import Table
from vcm.tables.turns import one_thread_at_a_time

_COLUMNS = ["estimate", "se", "lower", "upper", "p_value"]


@dataclass(frozen=True, eq=False)
class Comparison:
    """The options of `FitResults.contrast`. `kind` is its ``type``."""

    kind: str
    times: Any
    average: bool
    by: Any
    weights: Any
    ratio: bool
    transform: str | None
    level: float
    extrapolate: str

    def check(self, design: Design) -> None:
        require_choice("type", self.kind, ("response", "link", *OVER_TIME))
        require_options(design, self.kind, self.times, None, self.level, self.extrapolate)
        require_choice("average", self.average, (True, False))
        require_choice("ratio", self.ratio, (True, False))
        require_choice("transform", self.transform, (None, "exp"))
        if self.ratio and self.transform:
            raise VCMError('Pass either ratio=True or transform="exp": each of them gives a ratio.')
        if self.weights is not None and not self.is_averaged:
            raise VCMError("weights= is for averages. Pass average=True or by= as well.")

    @property
    def is_averaged(self) -> bool:
        return self.average or self.by is not None


def contrast_frame(
    design: Design, fit: Fit, new1: Any, new0: Any, options: Comparison
) -> pd.DataFrame:
    options.check(design)
    first, second = _opened(design, new1, "new1"), _opened(design, new0, "new0")
    _require_pairs(first, second)
    is_timed = options.kind in OVER_TIME
    times = survival_times(design, options.times, options.extrapolate) if is_timed else None
    if is_timed:
        warn_of_other_causes(design, options.kind == "risk")
    arms = [NewRows.of(design, one, options.extrapolate, is_timed) for one in (first, second)]
    codes, labels = _groups(first, options)
    weights = _weights(first, options.weights)
    is_used = arms[0].complete & arms[1].complete & (codes >= 0) & ~np.isnan(weights)
    if options.is_averaged:
        _require_rows(first, is_used)
        _warn_of_unweighted_survey(design, options)
    require_predictable(len(labels), fit.estimates.coordinates.width)
    averaging, is_known = _averaging(codes[is_used], weights[is_used], len(labels))
    inner = None
    if times is not None:
        inner = pd.Index(from_days(times, design.recipe.time_kind), name="time")
    elif design.levels and options.kind == "response":
        inner = level_index(design)
    found = np.full((len(labels), 1 if inner is None else len(inner), len(_COLUMNS)), np.nan)
    if is_known.any():
        arms = [one.only(is_used) for one in arms]
        strata = np.union1d(arms[0].strata, arms[1].strata)
        estimates = (
            _estimates(design, fit, one, averaging, options.kind, times, strata) for one in arms
        )
        for at, (ours, theirs) in enumerate(zip(*estimates, strict=True)):
            found[is_known, at] = _compared(design, fit, ours, theirs, options)
    if np.isinf(found[..., 1]).any():
        aliased = [name for name, lost in zip(design.names, fit.aliased, strict=True) if lost]
        warn(
            f"The fit does not determine some of these contrasts, because {listing(aliased)} could "
            "not be fully estimated. Their standard error is infinite."
        )
    if inner is not None:
        labels = _with_inner(labels, inner)
    return pd.DataFrame(found.reshape(-1, len(_COLUMNS)), labels, _COLUMNS)


def _opened(design: Design, new: Any, name: str) -> Table:
    if new is None:
        raise VCMError(f"{name} must be a table, as in data.assign(x=1) and data.assign(x=0).")
    if features := design.recipe.features:
        given = Table(new, None)
        if absent := [column for column in features if column not in given]:
            raise VCMError(
                f"The model read {listing(absent)} from features=. Add those columns to {name}."
            )
    table = open_table(design, new, None, None)
    assert table is not None
    return table


def _require_pairs(first: Table, second: Table) -> None:
    if first.size != second.size:
        raise VCMError(
            f"new1 has {counted(first.size, 'row')} but new0 has {second.size:,}. Their rows are "
            "compared in pairs, so give the same number, as in data.assign(x=1) and "
            "data.assign(x=0)."
        )
    ours, theirs = first.frame.index, second.frame.index
    if ours.is_unique and not ours.equals(theirs) and ours.isin(theirs).all():
        raise VCMError(
            "new1 and new0 have the same row labels in different orders, but their rows are paired "
            "by position. Put them in one order, or reset their indexes."
        )


@one_thread_at_a_time()
def _groups(table: Table, options: Comparison) -> tuple[Indices, pd.Index]:
    """Return the result that each row belongs to, or -1 for none, and the results' labels."""
    if (by := options.by) is None:
        if options.average:
            return np.zeros(table.size, dtype=np.intp), pd.Index(["average"])
        return np.arange(table.size), table.frame.index
    names = [by] if isinstance(by, str) else by
    if (
        not isinstance(names, list | tuple)
        or not all(isinstance(one, str) for one in names)
        or not names
    ):
        raise VCMError("by must be the name of a column of new1, or a list of such names.")
    return level_codes(table, names, np.arange(table.size))


@one_thread_at_a_time()
def _weights(table: Table, given: Any) -> Array:
    if given is None:
        return np.ones(table.size)
    raw = table.raw(given) if isinstance(given, str) else table.vector("weights", given)
    column = clean(raw, "weights")
    if column.dtype.kind not in "fb" or (column < 0).any() or np.isinf(column).any():
        raise VCMError("The weights must be finite numbers, and not negative.")
    return np.asarray(column.astype(float))


def _require_rows(table: Table, is_used: Mask) -> None:
    if not is_used.any():
        raise VCMError("There is no row to average over: none is complete in both new1 and new0.")
    if not is_used.all():
        warn(
            f"The average leaves out {table.row_names(np.flatnonzero(~is_used))}, where a value is "
            "missing or no prediction can be made."
        )


def _warn_of_unweighted_survey(design: Design, options: Comparison) -> None:
    name = design.rows.weights
    if design.regression.sample.survey is not None and name is not None and options.weights is None:
        warn(
            "This average gives each row the same weight, so it describes the sample and not the "
            f"population. Pass weights={literal(name) if name else 'weights'}."
        )


def _averaging(codes: Indices, weights: Array, count: int) -> tuple[Any, Mask]:
    """Return the sparse matrix that averages the rows of each group, and the groups that it has."""
    totals = np.bincount(codes, weights, count).astype(float)
    shares = weights * reciprocal(totals)[codes]
    matrix = scipy.sparse.csr_matrix((shares, (codes, np.arange(len(codes)))), (count, len(codes)))
    matrix.eliminate_zeros()
    return matrix[np.flatnonzero(totals)], totals > 0


def _estimates(
    design: Design,
    fit: Fit,
    rows: NewRows,
    averaging: Any,
    kind: str,
    times: Array | None,
    strata: Indices,
) -> Iterator[Linearised]:
    if times is None:
        links: Sequence[LinkOf | None] = [None] if kind == "link" else response_links(design)
        for link_of in links:
            yield average_means(design, fit, rows, averaging, link_of)
        return
    for one in average_survival(design, fit, rows, averaging, times, strata):
        yield one.scaled(1 - one.values, -np.ones(len(one.values))) if kind == "risk" else one


def _compared(
    design: Design, fit: Fit, first: Linearised, second: Linearised, options: Comparison
) -> Array:
    """Return the `_COLUMNS` of each difference or ratio. A ratio's interval is on the log scale."""
    is_defined = np.ones(len(first.values), dtype=bool)
    if options.ratio:
        if (first.values < 0).any() or (second.values < 0).any():
            raise VCMError(
                "ratio=True needs positive predictions, but some are negative. For the ratio that "
                'a difference of logarithms stands for, pass transform="exp" instead.'
            )
        is_defined = (first.values > 0) & (second.values > 0)
        first, second = (
            one.scaled(np.log(np.where(is_defined, one.values, 1.0)), reciprocal(one.values))
            for one in (first, second)
        )
    difference = first - second
    errors = difference.standard_errors(design, fit)
    df = difference.degrees_of_freedom(fit)
    with np.errstate(all="ignore"):
        p_values = 2 * scipy.special.stdtr(df, -np.abs(difference.values) / errors)
    distinct, places = np.unique(df, return_inverse=True)
    half_widths = errors * t_multiplier(distinct, options.level)[places]
    transform = "exp" if options.ratio else options.transform
    columns = [*band_columns(difference.values, errors, half_widths, transform), p_values]
    return np.where(is_defined[:, None], np.column_stack(columns), np.nan)


def _with_inner(labels: pd.Index, inner: pd.Index) -> pd.MultiIndex:
    """Repeat each label for every one of the `inner` labels, which are times or levels."""
    repeated = labels.repeat(len(inner))
    levels = [repeated.get_level_values(at) for at in range(labels.nlevels)]
    return pd.MultiIndex.from_arrays([*levels, inner[np.tile(np.arange(len(inner)), len(labels))]])
