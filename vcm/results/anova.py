"""Compare nested fits."""

import numpy as np
import pandas as pd

from vcm.engine.fitting.reweighting import solve
from vcm.engine.inference.nesting import compare_nested
from vcm.engine.numerics.threads import serial_blas
from vcm.errors import VCMError, warn
from vcm.results.fit import FitResults
from vcm.results.select import SelectResults


def anova(small: FitResults, large: FitResults) -> pd.DataFrame:
    """Test whether `large` explains more than `small`, which it must contain.

    Both are compared without their smoothing penalties, which makes the F test exact for normal
    errors. If `large` has a robust covariance, so has the test.

    Parameters
    ----------
    small, large : FitResults
        Fits of one response, on the same rows and with the same weights.

    Returns
    -------
    pandas.DataFrame
        The rows ``small`` and ``large``, with ``df_resid, ssr, df_diff, ss_diff, F, p_value``.

    Examples
    --------
    >>> import vcm
    >>> boston = vcm.datasets.boston()
    >>> constant = vcm.fit("log(MV) ~ RM2 + vc(1 | logDIS)", boston)
    >>> varying = vcm.fit("log(MV) ~ vc(RM2 | logDIS)", boston)
    >>> float(vcm.anova(constant, varying).loc["large", "df_diff"])
    6.0
    """
    if not isinstance(small, FitResults) or not isinstance(large, FitResults):
        raise VCMError("anova compares two results of vcm.fit or vcm.select.")
    inner, outer = small._design.regression, large._design.regression
    if not small._design.rows.labels.equals(large._design.rows.labels):
        raise VCMError(
            f"The models were fitted to different rows ({small.nobs:,} and {large.nobs:,}). "
            "Drop the rows with missing values first, and fit both to the rest."
        )
    targets = [one.response - one.inputs.offset for one in (inner, outer)]
    if not np.allclose(targets[0], targets[1], rtol=0, atol=1e-10 * np.ptp(targets[1])):
        raise VCMError("The models have different responses or offsets.")
    ratios = inner.sample.prior_weights / outer.sample.prior_weights
    if np.ptp(ratios) > 1e-9 * ratios.min():
        raise VCMError("The models have different weights.")
    if small.cov_type not in ("nonrobust", large.cov_type):
        raise VCMError(
            f"Fit both models with one cov_type, not {small.cov_type} and {large.cov_type}."
        )
    if any(isinstance(one, SelectResults) and not one._trace.split for one in (small, large)):
        warn("A model here was selected on these same rows, and the test ignores that search.")
    with serial_blas():
        plain = [solve(one, large._design.family, smooth=False).plain for one in (inner, outer)]
        test = compare_nested(plain[0], plain[1], large.cov_type)
    columns = {
        "df_resid": test.df_resid,
        "ssr": test.rss,
        "df_diff": [np.nan, test.df_resid[0] - test.df_resid[1]],
        "ss_diff": [np.nan, test.rss[0] - test.rss[1]],
        "F": [np.nan, test.statistic],
        "p_value": [np.nan, test.p_value],
    }
    return pd.DataFrame(columns, index=["small", "large"])
