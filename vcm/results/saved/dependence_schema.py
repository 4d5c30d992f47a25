"""The parts of format 2 for random effects and series. See `schema` for how they may grow."""

from collections.abc import Sequence

from vcm.design.groupings import Grouping
from vcm.engine.model.dependence import Dependence, RandomTerm, Series, Variances
from vcm.results.saved.archive import Document
from vcm.results.saved.row_labels import read_labels, write_labels


def write_dependence(dependence: Dependence, groupings: Sequence[Grouping]) -> Document:
    terms = [
        {
            "codes": term.codes,
            "covariates": list(term.covariates),
            "columns": list(grouping.columns),
            "kinds": list(grouping.kinds),
            "levels": write_labels(grouping.levels),
            "names": list(grouping.names),
        }
        for term, grouping in zip(dependence.random_terms, groupings, strict=True)
    ]
    series = dependence.series
    return {
        "random_terms": terms,
        "series": series and {"codes": series.codes, "times": series.times, "ar1": series.is_ar1},
    }


def read_dependence(document: Document) -> tuple[Dependence, tuple[Grouping, ...]]:
    entries, series = document.get("random_terms", []), document.get("series")
    terms = tuple(RandomTerm(entry["codes"], tuple(entry["covariates"])) for entry in entries)
    groupings = tuple(
        Grouping(
            tuple(entry["columns"]),
            tuple(entry["kinds"]),
            read_labels(entry["levels"]),
            tuple(entry["names"]),
        )
        for entry in entries
    )
    return Dependence(
        terms, series and Series(series["codes"], series["times"], series["ar1"])
    ), groupings


def write_variances(variances: Variances | None) -> Document | None:
    if variances is None:
        return None
    return {"factors": list(variances.factors), "autocorrelation": variances.autocorrelation}


def read_variances(entry: Document | None) -> Variances | None:
    return None if entry is None else Variances(tuple(entry["factors"]), entry["autocorrelation"])
