"""The coefficients and statistics that the package maketables reads from a result."""

from typing import Any

import numpy as np
import pandas as pd
import scipy

from vcm.results.attributes import FitAttributes
from vcm.results.table.effects import Effects

# The statistics, by the keys that maketables gives them, and the attributes that hold them.
_STATISTICS = {
    "N": "nobs",
    "r2": "rsquared",
    "adj_r2": "rsquared_adj",
    "r2_within": "rsquared_within",
    "ll": "llf",
    "aic": "aic",
    "bic": "bic",
    "deviance": "deviance",
    "df_resid": "df_resid",
    "concordance": "concordance",
    "edf": "edf",
}


def coefficient_table(results: FitAttributes) -> pd.DataFrame:
    """Return the constant coefficients, and each varying one at the quartiles of its exposure.

    ``p`` tests that the coefficient is zero at that point, so that it agrees with the interval.
    """
    degrees = dict(zip(results._design.names, results._fit.estimates.block_df, strict=True))
    rows = {}
    for effect in Effects.of({"Model": results}):
        # A curve's name ends in its exposure if the same covariate has another term.
        stem = effect.column.removesuffix(f" | {effect.exposure}")
        for value in effect.values:
            if value.reason:
                continue
            # maketables shows x:age[30] as the product of x and age=30, and labels both names.
            place = ", ".join(filter(None, [value.place, effect.part]))
            name = f"{stem}:{effect.exposure}[{place}]" if effect.exposure else stem
            estimate, se, lower, upper = value.band
            t_value = estimate / se if se else np.nan
            p_value = 2 * scipy.special.stdtr(degrees[effect.column], -abs(t_value))
            rows[name] = [estimate, se, t_value, p_value, lower, upper, effect.p_varying]
    columns = ["b", "se", "t", "p", "ci95l", "ci95u", "p_varying"]
    index = pd.Index(list(rows), name="Coefficient", dtype=object)
    return pd.DataFrame(list(rows.values()), index, columns, dtype=float)


def statistic(results: FitAttributes, key: str) -> Any:
    """Return the statistic that maketables calls `key`, or None if the model has no such thing."""
    return getattr(results, _STATISTICS[key]) if key in _STATISTICS else None


def covariance_info(results: FitAttributes) -> dict[str, Any]:
    rows = results._design.rows
    ways = "+".join(rows.ways) or rows.groups
    return {
        "vcov_type": results.cov_type,
        "clustervar": (ways or None) if results.cov_type == "cluster" else None,
    }
