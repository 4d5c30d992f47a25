"""The result of `vcm.fit` on a list of completed tables."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from vcm.checks.pooled import PooledChecks
from vcm.checks.robustness import Checks
from vcm.engine.imputation.rubin import missing_information, pooled
from vcm.engine.numerics.arrays import Array
from vcm.report.progress import shows_progress
from vcm.report.summary import Summary
from vcm.report.text_table import TextTable
from vcm.results import prediction
from vcm.results.contrasts.joint_predictions import is_joint
from vcm.results.contrasts.table import Comparison
from vcm.results.damage import reports_damaged_files
from vcm.results.fit import FitResults
from vcm.results.pooled.predictions import (
    Member,
    pooled_chances,
    pooled_contrasts,
    variance_of_effects,
)
from vcm.results.saved.schema import SavedModel
from vcm.results.survival import survival_curves, survival_times
from vcm.tables.dates import from_days
from vcm.tables.frames import is_list_of_tables
from vcm.tables.table import Table


@reports_damaged_files
@dataclass(frozen=True, eq=False, repr=False)
class PooledResults(FitResults):
    """A model that is pooled over imputations. It has all the methods of `FitResults`.

    Whatever has a value for each row, such as `resid`, is for the rows of the first table.
    """

    _members: tuple[Member, ...]

    @cached_property
    def _missing_information(self) -> Array:
        """The fraction of missing information of each block's average."""
        fits = [fit for _, fit in self._members]
        found = pooled(
            np.array([fit.average for fit in fits]),
            np.array([fit.average_se for fit in fits]),
            np.minimum(fits[0].estimates.block_df, self._fit.estimates.df),
        )
        is_estimated = (found.errors > 0) & (found.errors < np.inf)
        return np.where(is_estimated, missing_information(found.shares, found.df), np.nan)

    def _further_columns(self, by: str) -> dict[str, Array]:
        each = self._missing_information
        if by == "column":
            return {"fmi": each}
        return {"fmi": np.array([each[list(own)].max() for own in self._design.term_blocks])}

    def _predictions(
        self,
        table: Table | None,
        kind: str,
        times: Any,
        interval: str | None,
        level: float,
        extrapolate: str,
    ) -> Any:
        design, fit = self._design, self._fit
        if kind not in prediction.OVER_TIME:
            has_effects = design.groupings or design.absorbed
            if interval is None or not has_effects or is_joint(design, fit, kind, interval):
                return super()._predictions(table, kind, times, interval, level, extrapolate)
            added = partial(variance_of_effects, self._members)
            return prediction.predictions(
                design, fit, table, kind, interval, level, extrapolate, added
            )
        at = self._common_times(times, extrapolate)
        frames = [
            survival_curves(*one, table, at, interval, level, extrapolate, as_risks=kind == "risk")
            for one in self._members
        ]
        if interval is None:
            return sum(frames[1:], frames[0]) / len(frames)
        return pooled_chances(frames, fit.estimates.df, level, kind == "risk")

    def _common_times(self, times: Any, extrapolate: str) -> Any:
        """Return the times that were given, or else the default times of the first table."""
        if times is not None:
            return times
        return from_days(
            survival_times(self._design, None, extrapolate), self._design.recipe.time_kind
        )

    def _contrasts(self, new1: Any, new0: Any, options: Comparison) -> pd.DataFrame:
        design = self._design
        is_timed = options.kind in prediction.OVER_TIME
        is_listed = is_list_of_tables(new1) or is_list_of_tables(new0)
        if not (is_timed or is_listed or design.groupings or design.absorbed):
            return super()._contrasts(new1, new0, options)
        if is_timed:
            options = replace(options, times=self._common_times(options.times, options.extrapolate))
        complete_df = self._members[0][1].estimates.block_df.min(initial=self._fit.estimates.df)
        return pooled_contrasts(self._members, new1, new0, options, complete_df)

    @cached_property
    def _influence(self) -> None:
        """No rows are named as influential, because a row's values differ between the tables."""
        return None

    def _checks(self) -> Checks:
        return PooledChecks([self._design, *(one for one, _ in self._members[1:])], self._fit)

    @shows_progress("running the checks")
    def summary(self) -> Summary:
        """Return the pooled model's summary, with each term's fraction of missing information."""
        plain = super().summary()
        count = len(self._members)
        fact = ("Imputations", f"{count}, pooled by Rubin's rules")
        rows = [
            [name, f"{share:.2f}", f"{df:.0f}"]
            for name, share, df in zip(
                self._design.names,
                self._missing_information,
                self._fit.estimates.block_df,
                strict=True,
            )
            if not np.isnan(share)
        ]
        table = TextTable("Missing information", ["term", "fmi", "df"], rows, "lrr")
        note = (
            "fmi: the fraction of the information about an estimate that is missing. df: the "
            "degrees of freedom of its interval. If the imputation model left out an interaction "
            "that this model has, the effect will seem to vary less than it does."
        )
        facts = [*plain.facts[:2], fact, *plain.facts[2:]]
        notes = [*plain.notes[:1], note, *plain.notes[1:]]
        return replace(plain, facts=facts, tables=[*plain.tables, table], notes=notes)

    def _seed_in_words(self) -> str:
        return "No seed: nothing is random once the tables have been imputed."

    def _saved(self) -> SavedModel:
        return replace(super()._saved(), members=self._members)
