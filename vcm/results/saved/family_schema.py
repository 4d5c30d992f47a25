"""The parts of a saved model for families and follow-up. See `schema` for how they may grow."""

import numpy as np

from vcm.design.arrays.recipe import Recipe
from vcm.engine.families.choice import family_named, parameters_of
from vcm.engine.families.family import Family
from vcm.engine.fitting.solution import Reweighting
from vcm.engine.model.follow_up import FollowUp
from vcm.engine.numerics.arrays import Array
from vcm.results.saved.archive import Document
from vcm.results.saved.entry import Entry


def write_family(family: Family) -> Document:
    return {
        "family": family.name,
        "link": family.link.name,
        "family_parameters": parameters_of(family),
    }


def read_family(document: Entry) -> Family:
    given = document.get("family_parameters", {})
    parameters = {name: value.positive() for name, value in given.members().items()}
    link = document.get("link").or_none(Entry.text)
    family = family_named(document["family"].text(), link, parameters)
    given.require(parameters.keys() == parameters_of(family).keys(), "be those of the family")
    return family


def write_follow_up(follow_up: FollowUp | None) -> Document | None:
    if follow_up is None:
        return None
    return {
        "start": follow_up.start,
        "stop": follow_up.stop,
        "strata": follow_up.strata,
        "exposure": follow_up.exposure,
    }


def read_follow_up(
    entry: Entry, response: Array, family: Family, recipe: Recipe
) -> FollowUp | None:
    entry.require((entry.value is not None) == (family.name == "cox"), "go with Cox's model")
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
    )


def write_reweighting(found: Reweighting | None) -> Document | None:
    if found is None:
        return None
    return {
        "dispersion": found.dispersion,
        "weights": found.weights,
        "means": found.means,
        "concordance": found.concordance,
    }


def read_reweighting(entry: Entry, family: Family, rows: int) -> Reweighting | None:
    entry.require((entry.value is None) == family.is_least_squares, "go with the family")
    if entry.value is None:
        return None
    return Reweighting(
        entry["dispersion"].number(0),
        entry["weights"].floats(rows, above=0),
        entry["means"].any_floats(rows),
        entry["concordance"].any_number() if family.name == "cox" else None,
    )
