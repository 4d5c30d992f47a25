"""The parts of format 2 for families and follow-up. See `schema` for how they may grow."""

from vcm.engine.families.choice import family_named, parameters_of
from vcm.engine.families.family import Family
from vcm.engine.inference.fit import Reweighting
from vcm.engine.model.follow_up import FollowUp
from vcm.engine.numerics.arrays import Array
from vcm.results.saved.archive import Document


def write_family(family: Family) -> Document:
    return {
        "family": family.name,
        "link": family.link.name,
        "family_parameters": parameters_of(family),
    }


def read_family(document: Document) -> Family:
    return family_named(
        document["family"], document.get("link"), document.get("family_parameters", {})
    )


def write_follow_up(follow_up: FollowUp | None) -> Document | None:
    if follow_up is None:
        return None
    return {
        "start": follow_up.start,
        "stop": follow_up.stop,
        "strata": follow_up.strata,
        "exposure": follow_up.exposure,
    }


def read_follow_up(entry: Document | None, response: Array) -> FollowUp | None:
    if entry is None:
        return None
    return FollowUp(entry["start"], entry["stop"], response > 0, entry["strata"], entry["exposure"])


def write_reweighting(found: Reweighting | None) -> Document | None:
    if found is None:
        return None
    return {
        "dispersion": found.dispersion,
        "weights": found.weights,
        "means": found.means,
        "concordance": found.concordance,
    }


def read_reweighting(entry: Document | None) -> Reweighting | None:
    if entry is None:
        return None
    return Reweighting(entry["dispersion"], entry["weights"], entry["means"], entry["concordance"])
