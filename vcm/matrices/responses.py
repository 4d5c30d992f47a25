"""Code the response as columns, without assuming a family for it."""

import numpy as np

from vcm.design.arrays.encoding import Coding, Encoding
from vcm.design.arrays.responses import ResponseValues, outcome_of
from vcm.design.model_frame import NO_RESPONSE, ModelFrame
from vcm.errors import VCMError
from vcm.formula.terms import Variable


def response_values(frame: ModelFrame) -> ResponseValues:
    """Check the response, and return it as one number for each row.

    The design needs these numbers only to orient a surface whose places are symmetric. A factor
    gives its codes, and a formula without a response gives zeros.
    """
    response = frame.terms.response
    if response in frame.terms.outcomes.values():
        levels = frame[response].recipe.levels
        if levels is not None and len(levels) == 1:
            raise VCMError(
                f"The response {response.label} is {levels[0]!r} in all "
                f"{frame.rows.sample.size:,} usable rows, so there is nothing to explain."
            )
        if levels is not None or response.name == NO_RESPONSE:
            values = frame[response].values.ravel().astype(float)
            return ResponseValues(values, frame.rows.sample.prior_weights)
    return outcome_of(frame)


def response_encoding(frame: ModelFrame) -> Encoding | None:
    """Return the columns of the response, or None if the formula has no response.

    ``cbind()`` gives a column for each count. A factor of two levels gives one column, which marks
    the second level as `vcm.fit` does. Any other factor gives a dummy for every level.
    """
    if frame.terms.response.name == NO_RESPONSE:
        return None
    return Encoding(tuple((_coding(frame, one),) for one in frame.terms.outcomes.values()))


def _coding(frame: ModelFrame, variable: Variable) -> Coding:
    levels = frame[variable].recipe.levels
    if levels is None:
        return Coding(variable.key, None, (variable.label,))
    first = 1 if len(levels) == 2 else 0
    names = tuple(f"{variable.label}[{level}]" for level in levels[first:])
    return Coding(variable.key, np.eye(len(levels))[:, first:], names)
