"""What the size of the weights means, in a family that has no dispersion to absorb it.

There a weight counts cases or trials, and so says how much the data know. Smoothing and selection
both depend on that. Sampling weights have no such size, and a robust covariance declares them.
"""

from fractions import Fraction

import numpy as np

from vcm.design.model_frame import ModelFrame
from vcm.engine.families.library import are_whole
from vcm.engine.numerics.arrays import Array

# Beyond these, any numbers would seem to have a common unit.
_MOST_EVENTS = 1e9
_MOST_PARTS = 10_000


def scaled_weights(frame: ModelFrame, response: Array, is_counted: bool) -> Array:
    """The user's weights, at the size that they are taken to have.

    `is_counted` says that ``cbind`` gave the trials.
    """
    weights = frame.rows.sample.prior_weights
    if frame.options.weights is None or not frame.family.weights_are_counts:
        return weights
    if frame.options.covariance.is_robust:
        return as_sampling_weights(weights, response, is_counted)
    if _is_rate(response, is_counted) or (are_whole(weights) & (weights > 0.5)).all():
        return weights
    if not frame.options.verb.cov_types:  # so the user cannot declare them
        if not np.isclose(weights.mean(), 1, rtol=1e-3):
            frame.note(
                "The weights are not whole numbers, so they cannot count cases. They are taken as "
                "sampling weights. To say so, divide them by their mean."
            )
        return weights / _design_effect_unit(weights)
    robust = 'groups= and cov_type="cluster"' if frame.terms.random else 'cov_type="HC1"'
    frame.note(
        f"The weights are not whole numbers, but the {frame.family.name} family takes them as "
        f"counts of cases: {weights.sum():,.4g} in {len(weights):,} rows. Curves, standard errors "
        f"and selection all depend on that. For sampling weights, pass {robust}."
    )
    return weights


def as_sampling_weights(weights: Array, response: Array, is_counted: bool) -> Array:
    unit = _common_unit(weights * response) if _is_rate(response, is_counted) else None
    return weights / (unit or _design_effect_unit(weights))


def _is_rate(response: Array, is_counted: bool) -> bool:
    """Shares and rates are whole numbers of events over their weights."""
    return not is_counted and not are_whole(response).all()


def _design_effect_unit(weights: Array) -> float:
    """``sum(w^2) / sum(w)``. Over it, weights add up to Kish's effective number of rows."""
    relative = weights / weights.max()
    return float(weights.max() * (relative @ relative) / relative.sum())


def _common_unit(events: Array) -> float | None:
    """The largest number of which all are whole multiples, if any: what one event weighs."""
    distinct = np.unique(events[events > 0])
    ratios = distinct / distinct[0]
    parts = 1
    while parts * ratios[-1] < _MOST_EVENTS:
        multiples = parts * ratios
        is_off = ~are_whole(multiples)
        if not is_off.any():
            return float(distinct[0] / parts)
        fraction = Fraction(multiples[is_off][0]).limit_denominator(_MOST_PARTS)
        if fraction.denominator == 1:
            break
        parts *= fraction.denominator
    return None
