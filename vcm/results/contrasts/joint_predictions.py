"""Predictions that depend on a family's joint parameters as well as on the coefficients.

They are an ordinal model's probabilities, and the mean of truncated negative binomial counts. Their
standard errors come from the delta method, as those of contrasts do.
"""

from typing import Any

import numpy as np
import pandas as pd
import scipy

from vcm.design.arrays.design import Design
from vcm.engine.inference.estimates import t_multiplier
from vcm.engine.inference.fit import Fit
from vcm.engine.numerics.arrays import reciprocal
from vcm.results.contrasts.means import average_means
from vcm.results.level_chances import chance_frame, level_index, response_links
from vcm.results.prediction import NewRows

_PARTS = ["fit", "se", "lower", "upper"]


def is_joint(design: Design, fit: Fit, kind: str, interval: str | None) -> bool:
    """Say whether this module makes the prediction that is asked for."""
    is_derived = design.family.response_link is not design.family.link
    needs_errors = interval == "confidence" and is_derived and fit.parameter_errors is not None
    return kind == "response" and (bool(design.levels) or needs_errors)


def joint_predictions(
    design: Design, fit: Fit, rows: NewRows, interval: str | None, level: float
) -> Any:
    """Predict some rows, with intervals symmetric in the log odds, or in log(mean - 1)."""
    if interval is None:
        return chance_frame(design, rows.padded(rows.predictor(design, fit)), rows.labels)
    each_row = scipy.sparse.identity(int(rows.complete.sum()), format="csr")
    links = response_links(design)
    parts = np.empty((each_row.shape[0], len(_PARTS), len(links)))
    for at, link_of in enumerate(links if len(parts) else ()):
        found = average_means(design, fit, rows, each_row, link_of)
        values, errors = found.values, found.standard_errors(design, fit)
        margins = np.outer([-1, 1], errors * t_multiplier(found.degrees_of_freedom(fit), level))
        with np.errstate(all="ignore"):
            if design.levels:
                margins *= reciprocal(values * (1 - values))
                limits = scipy.special.expit(scipy.special.logit(values) + margins)
            else:
                limits = 1 + (values - 1) * np.exp(margins * reciprocal(values - 1))
        parts[:, :, at] = np.column_stack([values, errors, *limits])
    columns = pd.MultiIndex.from_product([_PARTS, level_index(design)]) if design.levels else _PARTS
    return pd.DataFrame(rows.padded(parts.reshape(len(parts), len(columns))), rows.labels, columns)
