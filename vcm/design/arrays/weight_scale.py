"""Set the scale of the weights, in a family whose dispersion is fixed.

In such a family a weight counts cases or trials, so larger weights mean more information, and that
affects both smoothing and selection. The scale of sampling weights is arbitrary, so they must be
normalised. The user declares sampling weights by asking for a robust covariance.
"""

from fractions import Fraction

import numpy as np

from vcm.design.model_frame import ModelFrame
from vcm.engine.families.library import are_whole
from vcm.engine.numerics.arrays import Array

# These bound the search in `_common_unit`. Without them, any numbers would seem to be whole
# multiples of some tiny unit.
_MOST_EVENTS = 1e9
_MOST_PARTS = 10_000


def scaled_weights(frame: ModelFrame, response: Array, is_counted: bool) -> Array:
    """Return the prior weights: unchanged if they are counts, or normalised as sampling weights.

    `is_counted` says that the response is ``cbind(successes, failures)``. Neither such a response
    nor a continuous proportion is a rate, whose denominators would be the weights.
    """
    weights = frame.rows.sample.prior_weights
    is_counted = is_counted or not frame.family.reaches_limit
    if frame.rows.sample.survey is not None:
        is_count = frame.family.dispersion is not None
        return weights / (_design_effect_unit(weights) if is_count else weights.mean())
    if frame.options.weights is None or not frame.family.weights_are_counts:
        return weights
    if frame.options.covariance.is_robust:
        return as_sampling_weights(weights, response, is_counted)
    if _is_rate(response, is_counted) or (are_whole(weights) & (weights > 0.5)).all():
        return weights
    # This verb has no cov_type=, so the user has no way to declare sampling weights.
    if not frame.options.verb.cov_types:
        if not np.isclose(weights.mean(), 1, rtol=1e-3):
            frame.note(
                "The weights are not whole numbers, so they cannot count cases. They are taken as "
                "sampling weights. To say so, divide them by their mean."
            )
        return weights / _design_effect_unit(weights)
    robust = 'groups= and cov_type="cluster"' if frame.terms.random else 'cov_type="survey"'
    frame.note(
        f"The weights are not whole numbers, but the {frame.family.name} family takes them as "
        f"counts of cases: {weights.sum():,.4g} in {len(weights):,} rows. Curves, standard errors "
        f"and selection all depend on that. For sampling weights, pass {robust}."
    )
    return weights


def as_sampling_weights(weights: Array, response: Array, is_counted: bool) -> Array:
    """Normalise sampling weights, so that the fit does not depend on their scale.

    If the response is a rate, they are scaled so that its numbers of events are whole, where that
    is possible. Otherwise they are scaled to sum to the effective sample size.
    """
    unit = _common_unit(weights * response) if _is_rate(response, is_counted) else None
    return weights / (unit or _design_effect_unit(weights))


def _is_rate(response: Array, is_counted: bool) -> bool:
    """Say whether the response is a proportion or a rate, whose denominators are the weights."""
    return not is_counted and not are_whole(response).all()


def _design_effect_unit(weights: Array) -> float:
    """Return ``sum(w^2) / sum(w)``. Divided by it, weights sum to Kish's effective sample size."""
    relative = weights / weights.max()
    return float(weights.max() * (relative @ relative) / relative.sum())


def _common_unit(events: Array) -> float | None:
    """Return the weight of one event: the largest number of which all are whole multiples.

    Returns None if there is no such number.
    """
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
