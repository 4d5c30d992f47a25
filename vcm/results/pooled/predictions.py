"""Pool predictions and contrasts by computing them in each completed table.

This is needed where the coefficients are not all that differs between the tables: each has its own
baseline hazard and its own random or absorbed effects, and may have its own rows to average over.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import scipy

from vcm.design.arrays.design import Design
from vcm.engine.imputation.rubin import pooled
from vcm.engine.inference.estimates import t_multiplier
from vcm.engine.inference.fit import Fit
from vcm.engine.numerics.arrays import Array, reciprocal
from vcm.errors import VCMError
from vcm.results.contrasts.table import Comparison, contrast_frame
from vcm.results.curves import band_columns
from vcm.results.prediction import NewRows
from vcm.tables.frames import is_list_of_tables

Member = tuple[Design, Fit]


def pooled_chances(
    frames: Sequence[pd.DataFrame], df: float, level: float, are_risks: bool
) -> pd.DataFrame:
    """Pool frames of survival probabilities or risks, each with the parts fit, se, lower and upper.

    The interval is symmetric on the scale of the log cumulative hazard, as for one table.
    """
    values, errors = (np.array([one[part] for one in frames]) for part in ("fit", "se"))
    found = pooled(values, errors, df)
    survival = 1 - found.estimates if are_risks else found.estimates
    errors = found.errors * reciprocal(-scipy.special.xlogy(survival, survival))
    factor = np.exp((t_multiplier(found.df, level) * errors).clip(max=300))
    lower, upper = survival**factor, survival ** (1 / factor)
    limits = [1 - upper, 1 - lower] if are_risks else [lower, upper]
    parts = np.hstack([found.estimates, found.errors, *limits])
    return pd.DataFrame(parts, frames[0].index, frames[0].columns)


def variance_of_effects(members: Sequence[Member], rows: NewRows) -> tuple[NewRows, Array]:
    """Return the rows, and what their random and absorbed effects add between the tables."""
    whole = np.array([rows.predictor(*member) for member in members])
    fixed = np.array([fit.estimates.predictor(rows.inputs, rows.extend) for _, fit in members])
    added = whole.var(axis=0, ddof=1) - fixed.var(axis=0, ddof=1)
    return rows, (1 + 1 / len(members)) * added.clip(min=0)


def pooled_contrasts(
    members: Sequence[Member], new1: Any, new0: Any, options: Comparison, df: float
) -> pd.DataFrame:
    """Pool the contrast of each table's fit. A ratio is pooled on the log scale.

    `new1` and `new0` are each one table, or a list with a table for each imputation.
    """
    options.check(members[0][0])
    arms = [_for_each(members, new, name) for new, name in ((new1, "new1"), (new0, "new0"))]
    plain = replace(options, transform=None)
    frames = [
        contrast_frame(design, fit, one, zero, plain)
        for (design, fit), one, zero in zip(members, *arms, strict=True)
    ]
    if not all(one.index.equals(frames[0].index) for one in frames):
        raise VCMError(
            "The tables in new1 must have the same row labels, and the same levels of any by=."
        )
    values, errors = (np.array([one[part] for one in frames]) for part in ("estimate", "se"))
    found = (
        pooled(np.log(values), errors / values, df) if options.ratio else pooled(values, errors, df)
    )
    with np.errstate(all="ignore"):
        p_values = 2 * scipy.special.stdtr(found.df, -np.abs(found.estimates) / found.errors)
    half_widths = found.errors * t_multiplier(found.df, options.level)
    transform = "exp" if options.ratio else options.transform
    columns = [*band_columns(found.estimates, found.errors, half_widths, transform), p_values]
    return pd.DataFrame(np.column_stack(columns), frames[0].index, frames[0].columns)


def _for_each(members: Sequence[Member], new: Any, name: str) -> Sequence[Any]:
    if not is_list_of_tables(new):
        return [new] * len(members)
    if len(new) != len(members):
        raise VCMError(
            f"{name} lists {len(new)} tables, but the model was fitted to {len(members)}. Give one "
            "for each imputation, in the same order, or give a single table."
        )
    return list(new)
