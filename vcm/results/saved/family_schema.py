"""Write and read the family and any follow-up times. See `schema` before changing keys."""

from collections.abc import Callable

import numpy as np

from vcm.design.arrays.design import Design
from vcm.design.arrays.recipe import Recipe
from vcm.design.evaluation.variables import Level
from vcm.engine.assembly.support import has_additive_errors
from vcm.engine.families.choice import family_named
from vcm.engine.families.cox import Cox
from vcm.engine.families.family import Family, Parameter
from vcm.engine.families.ordinal import Ordinal
from vcm.engine.inference.fit import Fit
from vcm.engine.numerics.arrays import Array
from vcm.engine.structures.survival.competing_risks import CompetingRisks
from vcm.engine.structures.survival.follow_up import FollowUp
from vcm.results.saved.archive import Document
from vcm.results.saved.entry import Entry


def write_family(family: Family) -> Document:
    return {
        "family": family.name,
        "link": family.link.name,
        "family_parameters": family.parameters,
    }


def read_family(document: Entry) -> Family:
    given = document.get("family_parameters", {})
    parameters = {name: _read_parameter(value) for name, value in given.members().items()}
    link = document.get("link").or_none(Entry.text)
    family = family_named(document["family"].text(), link, parameters)
    given.require(parameters.keys() == family.parameters.keys(), "be those of the family")
    for name in family.positive:
        given[name].positive()
    return family


def _read_parameter(entry: Entry) -> Parameter:
    if isinstance(entry.value, tuple):
        return tuple(item.number() for item in entry.items())
    return entry.number()


def read_levels(entry: Entry, family: Family, response: Array) -> tuple[Level, ...]:
    """Read the levels of an ordinal response. Any other response has none."""
    if not isinstance(family, Ordinal):
        entry.items(0)
        return ()
    items = entry.items(len(family.thresholds) + 1)
    are_ordered = (np.diff(family.thresholds) > 0).all() and 0 in family.thresholds
    entry.require(are_ordered, "have thresholds that rise through zero")
    entry.require(np.isin(response, np.arange(len(items)) + 1).all(), "cover the response")
    return tuple(one.value if isinstance(one.value, str | int) else one.number() for one in items)


def write_follow_up(follow_up: FollowUp | None) -> Document | None:
    if follow_up is None:
        return None
    competing = follow_up.competing
    return {
        "start": follow_up.start,
        "stop": follow_up.stop,
        "strata": follow_up.strata,
        "exposure": follow_up.exposure,
        "competing": None
        if competing is None
        else {"until": competing.until, "uncensored": competing.uncensored},
    }


def read_follow_up(
    entry: Entry, response: Array, family: Family, recipe: Recipe
) -> FollowUp | None:
    entry.require((entry.value is not None) == isinstance(family, Cox), "go with Cox's model")
    if entry.value is None:
        return None
    rows = len(response)
    start = entry["start"].any_floats(rows)
    stop = entry["stop"].floats(rows)
    entry.require((start < stop).all(), "stop after it starts")
    entry.require(np.isin(response, (0, 1)).all() and response.any(), "have events")
    return FollowUp(
        start,
        stop,
        response > 0,
        entry["strata"].indices(rows, len(recipe.strata_levels)),
        entry["exposure"].or_none(Entry.count, len(recipe.exposures)),
        entry.get("competing").or_none(_read_competing, rows),
    )


def _read_competing(entry: Entry, rows: int) -> CompetingRisks:
    return CompetingRisks(
        entry["until"].any_floats(rows), entry["uncensored"].floats(rows, above=0)
    )


def write_reweighting(fit: Fit) -> Document:
    """Write the dispersion, working weights, means and concordance.

    The means are left out if they equal the fitted values, as they do under least squares.
    """
    return {
        "dispersion": fit.dispersion,
        "weights": fit.working_weights,
        "means": None if np.array_equal(fit.means, fit.fitted) else fit.means,
        "concordance": fit.concordance,
    }


def read_reweighting(fit: Entry, design: Design) -> tuple[float, Array, Array, float | None]:
    """Read the dispersion, working weights, means and concordance.

    Format 2 does not store them for least squares, so they are then derived from the rest.
    """
    sample = design.regression.sample
    entry = fit.get("reweighting")
    fitted = fit["fitted"].any_floats(sample.size)
    if entry.value is None:
        entry.require(has_additive_errors(design.family), "go with the family")
        df_resid = sample.size - fit["edf"].floats(None).sum()
        return float(fit["deviance"].number() / df_resid), sample.prior_weights, fitted, None
    return (
        entry["dispersion"].number(0),
        entry["weights"].floats(sample.size, above=0),
        fitted if entry["means"].value is None else entry["means"].any_floats(sample.size),
        entry["concordance"].any_number() if isinstance(design.family, Cox) else None,
    )


def deviance_reader(design: Design) -> Callable[[Entry], float]:
    """Choose the check of a deviance. A log partial likelihood may have either sign."""
    return Entry.number if isinstance(design.family, Cox) else Entry.positive
