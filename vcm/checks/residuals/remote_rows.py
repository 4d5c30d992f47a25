"""Find rows whose exposure is so remote that they alone change a curve's average.

A curve passes almost through such a row, so its residual is small. But the curve may be huge there,
and the average counts its value at every row.
"""

import numpy as np

from vcm.engine.inference.fit import Fit
from vcm.engine.model.regression import Regression
from vcm.engine.numerics.arrays import Indices

_ROWS_AT_AN_END = 3


def remote_rows(regression: Regression, fit: Fit) -> Indices:
    """Return the rows at an end of an exposure that each add a standard error to some average."""
    coordinates = fit.estimates.coordinates
    weights = regression.sample.prior_weights
    ends = np.unique([_at_the_ends(one) for one in regression.inputs.exposures.T]).astype(np.intp)
    shares = weights[ends] / weights.sum()
    is_remote = np.zeros(len(ends), dtype=bool)
    for at, block in enumerate(coordinates.blocks):
        is_averaged = block.covariate is not None and fit.average_se[at] > 0
        if block.axis is None or not is_averaged or regression.is_along_time(block.axis):
            continue
        axis = coordinates.axes[block.axis]
        coefficients = coordinates.to_splines(at) @ fit.estimates.coefficients
        values = axis.basis.combined(axis.points(regression.inputs)[ends], coefficients)
        is_remote |= shares * np.abs(values - fit.average[at]) > fit.average_se[at]
    return ends[is_remote]


def _at_the_ends(values: np.ndarray) -> Indices:
    """Return the rows of the few smallest values, and of the few largest."""
    values = values.copy()
    middle = values.mean()
    found = []
    for find in (np.argmin, np.argmax):
        for _ in range(_ROWS_AT_AN_END):
            found.append(find(values))
            values[found[-1]] = middle
    return np.array(found, dtype=np.intp)
