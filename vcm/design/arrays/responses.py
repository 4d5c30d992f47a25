"""Convert the response to numbers: a value, a proportion of trials, or an event indicator."""

import json
from dataclasses import dataclass

import numpy as np

from vcm.design.arrays.causes import causes_of
from vcm.design.arrays.label_meanings import senses
from vcm.design.arrays.ordered_levels import ordered_levels
from vcm.design.arrays.roles import numbers_of
from vcm.design.arrays.weight_scale import scaled_weights
from vcm.design.evaluation.variables import Level
from vcm.design.model_frame import ModelFrame
from vcm.engine.families.binomial import QuasiBinomial
from vcm.engine.families.family import Response
from vcm.engine.families.ordinal import Ordinal
from vcm.engine.numerics.arrays import Array
from vcm.engine.numerics.linalg import ROUNDING
from vcm.errors import VCMError, listing
from vcm.formula.terms import Variable


@dataclass(frozen=True, eq=False)
class ResponseValues:
    """The numeric response on the rows in use, with its prior weights.

    For a ``cbind()`` response, the `weights` are already multiplied by the `trials`. `success` is
    the value of a binary response or event that is coded as 1, where the coding is not obvious.
    `levels` are those of an ordinal response, whose values number them from 1.
    """

    values: Array
    weights: Array
    trials: Array | None = None
    success: str | None = None
    levels: tuple[Level, ...] = ()


def outcome_of(frame: ModelFrame) -> ResponseValues:
    """Convert the response to numbers, and check that the family can model it."""
    roles = frame.terms.outcomes
    label = frame.terms.response.label
    if frame.rows.sample.size == 1:
        raise VCMError("There is only 1 usable row, too few for any model.")
    trials = None
    success = None
    levels: tuple[Level, ...] = ()
    if "stop" in roles:
        values, success = _events(frame)
    elif "successes" in roles:
        trials = _trials(frame)
        values = numbers_of(frame, roles["successes"], "count") / trials
    elif isinstance(frame.family, Ordinal):
        values, levels = ordered_levels(frame, roles["value"])
    else:
        values, success = _values(frame, roles["value"])
    if "stop" not in roles:
        _require_variation(frame, values)
    weights = scaled_weights(frame, values, is_counted=trials is not None)
    if trials is not None:
        weights = weights * trials
    response = Response(
        values, weights if trials is None else trials, f"The response {label}", frame.row_names
    )
    for warning in frame.family.check(response):
        frame.note(warning)
    return ResponseValues(values, weights, trials, success, levels)


def _values(frame: ModelFrame, variable: Variable) -> tuple[Array, str | None]:
    levels = frame[variable].recipe.levels
    if isinstance(frame.family, QuasiBinomial) and levels is not None:
        found = _second_level(frame, variable, "response")
        _note_a_backward_success(frame, variable)
        return found
    is_binary = len(levels or ()) == 2
    advice = 'Code it as numbers, or pass family="ordinal" if its levels have an order.'
    if is_binary:
        advice = 'For a binary response, pass family="binomial".'
    return numbers_of(frame, variable, "response", advice), None


def _trials(frame: ModelFrame) -> Array:
    total = np.zeros(frame.rows.sample.size)
    for variable in frame.terms.outcomes.values():
        counts = numbers_of(frame, variable, "count")
        if (counts < 0).any():
            raise VCMError(
                f"The count {variable.label} is negative in {frame.row_names(counts < 0)}. "
                "cbind() takes successes and failures, neither of which can be."
            )
        total += counts
    return total


def _require_variation(frame: ModelFrame, values: Array) -> None:
    offsets = [numbers_of(frame, offset, "offset") for offset in frame.terms.offsets]
    family = frame.family
    label = frame.terms.response.label
    rows = f"all {len(values):,} usable rows"
    if family.reaches_limit and not values.any():
        raise VCMError(
            f"The response {label} is zero in {rows}, so there are no events to explain."
        )
    if family.link.name == "identity":
        is_constant = np.ptp(values - sum(offsets)) <= ROUNDING * np.abs(values).max()
    # Equal counts with different offsets are different rates, so they are not constant.
    else:
        is_constant = np.ptp(values) == 0 and (
            not offsets or isinstance(family, QuasiBinomial | Ordinal)
        )
    within = values - sum(offsets) if family.link.name == "identity" else values
    is_comparable = not is_constant and (family.link.name == "identity" or not offsets)
    if is_comparable and frame.fixed_effects.holds_constant(within):
        raise VCMError(
            f"The response {label} never changes within the levels of an absorbed grouping, so "
            "its effects leave nothing to explain. Absorb a coarser one."
        )
    if is_constant:
        after = ", after the offset" if offsets else ""
        raise VCMError(
            f"The response {label} is constant over {rows}{after}, so there is nothing to explain."
        )


def _second_level(frame: ModelFrame, variable: Variable, role: str) -> tuple[Array, str]:
    """Code a factor of two levels as 0 and 1, and also return the level that is coded as 1."""
    levels = frame[variable].recipe.levels or ()
    if len(levels) == 1:
        raise VCMError(
            f"The {role} {variable.label} is {levels[0]!r} in all {frame.rows.sample.size:,} "
            "usable "
            "rows, so there is nothing to explain."
        )
    if len(levels) > 2:
        raise VCMError(
            f"The {role} {variable.label} has {len(levels)} levels ({listing(levels)}), but must "
            f"have two. Say which level counts as 1, as in ({variable.code} == {levels[-1]!r})."
        )
    return frame[variable].values.astype(float), str(levels[1])


def _condition(variable: Variable, level: str) -> str:
    return f"{variable.code} == {json.dumps(level, ensure_ascii=False)}"


def _note_a_backward_success(frame: ModelFrame, variable: Variable) -> None:
    """Warn if the labels suggest that the first level, and not the second, is the success."""
    first, second = map(str, frame[variable].recipe.levels or ())
    first_sense, second_sense = senses(first, second, for_survival=False)
    if first_sense > second_sense:
        frame.note(
            f"The model is for the chance of {second!r}, the second level of {variable.label}, as "
            f"in R. For that of {first!r}, write ({_condition(variable, first)}) as the response."
        )


def _require_a_plausible_event(frame: ModelFrame, variable: Variable) -> None:
    """Check that the second level of a text event, which is coded as 1, is meant as the event.

    It is an error if the second label clearly means a non-event. There is a warning if the labels
    suggest the reverse coding, or if they suggest nothing and the user did not choose their order.
    """
    recipe = frame[variable].recipe
    if recipe.kind != "text":
        return
    first, second = map(str, recipe.levels or ())
    first_sense, second_sense = senses(first, second, for_survival=True)
    if first_sense > second_sense == -1:
        raise VCMError(
            f"{second!r} would be the event, because it is the second level of {variable.label}, "
            "but that label usually means censored. Say which level is the event, by writing a "
            f"condition such as {_condition(variable, first)} in Surv()."
        )
    is_zero_one = recipe.plain and recipe.column_types[0].codes == (0, 1)
    was_ordered = first > second or is_zero_one or "levels" in variable.code
    if first_sense > second_sense or (first_sense == second_sense and not was_ordered):
        frame.note(
            f"{second!r} is taken as the event, because it is the second level of "
            f"{variable.label}, and {first!r} as censored. To confirm that, write "
            f"{_condition(variable, second)} in Surv(); to reverse it, name the other level."
        )


def _events(frame: ModelFrame) -> tuple[Array, str | None]:
    if (variable := frame.terms.outcomes.get("event")) is None:
        return np.ones(frame.rows.sample.size), None
    if frame.terms.cause is not None:
        return causes_of(frame).is_event.astype(float), frame.terms.cause
    if frame[variable].recipe.levels is not None:
        outcome = _second_level(frame, variable, "event")
        _require_a_plausible_event(frame, variable)
        return outcome
    values = numbers_of(frame, variable, "event")
    # As in R, the coding (0/1 or 1/2) is inferred from all the rows of the data, since the rows in
    # use may hold only ones.
    everywhere = values
    if variable.name is not None and variable.name in frame.table and (values == 1).all():
        everywhere = frame.table.column(variable.name).dropna().to_numpy(float)
    is_one_two = everywhere.max() == 2 and everywhere.min() >= 1
    events = values - is_one_two
    if not np.isin(events, (0, 1)).all():
        distinct = [f"{x:g}" for x in np.unique(values)]
        raise VCMError(
            f"The event {variable.label} has the values {listing(distinct)}, but must be 0/1, 1/2 "
            f"or a logical. Say which value is the event, as in ({variable.code} == "
            f"{values.max():g}). For the risk of one cause among competing ones, add "
            f"cause={values.max():g} to Surv()."
        )
    if not events.any():
        raise VCMError(
            f"There are no events: {variable.label} marks all {len(events):,} usable rows as "
            "censored."
        )
    return events, "2" if is_one_two else None
