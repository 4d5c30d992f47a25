"""Write and read random effects, fixed effects and series. See `schema` before changing keys."""

from collections.abc import Sequence

import numpy as np

from vcm import limits
from vcm.design.rows.groupings import CurveGrouping, Grouping
from vcm.engine.model.dependence import Dependence, RandomTerm, Series, Variances, crossed_effects
from vcm.engine.numerics.arrays import Array, Indices
from vcm.engine.structures.absorbed.fixed_effects import FixedEffects
from vcm.engine.structures.mixed.random_curves import RandomCurve
from vcm.results.saved.archive import Document
from vcm.results.saved.basis_schema import read_splines, write_splines
from vcm.results.saved.entry import Entry
from vcm.results.saved.row_labels import read_labels, write_labels
from vcm.results.saved.variable_schema import read_kind


def write_dependence(dependence: Dependence, groupings: Sequence[Grouping]) -> Document:
    terms = [
        {
            "codes": term.codes,
            "covariates": list(term.covariates),
            **_write_grouping(grouping),
            "names": list(grouping.names),
            "curve": _write_curve(term, grouping),
        }
        for term, grouping in zip(dependence.random_terms, groupings, strict=True)
    ]
    series = dependence.series
    return {
        "random_terms": terms,
        "quadrature": dependence.quadrature and int(dependence.quadrature),
        "series": series and {"codes": series.codes, "times": series.times, "ar1": series.is_ar1},
    }


def read_dependence(
    document: Entry, rows: int, covariates: int
) -> tuple[Dependence, tuple[Grouping, ...]]:
    entries = document.get("random_terms", [])
    pairs = [_read_random_term(entry, rows, covariates) for entry in entries.items()]
    terms = tuple(term for term, _ in pairs)
    entries.require(crossed_effects(terms) <= limits.CROSSED_EFFECTS, "cross in fewer levels")
    names = [(grouping.label, name) for _, grouping in pairs for name in grouping.names]
    entries.require(len(set(names)) == len(names), "not repeat an effect")
    series = document.get("series").or_none(_read_series, rows)
    nodes = document.get("quadrature").or_none(Entry.count, limits.NODES + 1)
    dependence = Dependence(terms, series, nodes)
    is_possible = nodes in (None, 1) or (nodes and dependence.is_one_intercept)
    document.get("quadrature").require(is_possible, "go with one random intercept")
    return dependence, tuple(grouping for _, grouping in pairs)


def _write_grouping(grouping: Grouping) -> Document:
    return {
        "columns": list(grouping.columns),
        "kinds": list(grouping.kinds),
        "levels": write_labels(grouping.levels),
    }


def _read_grouping(entry: Entry, rows: int, names: tuple[str, ...]) -> tuple[Indices, Grouping]:
    columns = entry["columns"].texts()
    levels = read_labels(entry["levels"], rows)
    entry["levels"].require(levels.is_unique and levels.nlevels == len(columns), "be distinct")
    codes = entry["codes"].indices(rows, len(levels))
    entry.require(codes.max() + 1 == len(levels), "use its last level")
    kinds = tuple(map(read_kind, entry["kinds"].items(len(columns))))
    return codes, Grouping(columns, kinds, levels, names)


def write_absorbed(fixed_effects: FixedEffects, groupings: Sequence[Grouping]) -> list[Document]:
    pairs = zip(fixed_effects.groupings, groupings, strict=True)
    return [{"codes": codes, **_write_grouping(grouping)} for codes, grouping in pairs]


def read_absorbed(entry: Entry, rows: int) -> tuple[FixedEffects, tuple[Grouping, ...]]:
    pairs = [_read_grouping(one, rows, ()) for one in entry.items()]
    entry.require(all(np.bincount(codes).all() for codes, _ in pairs), "use every level")
    entry.require(len({one.label for _, one in pairs}) == len(pairs), "not repeat a grouping")
    return FixedEffects(tuple(codes for codes, _ in pairs)), tuple(one for _, one in pairs)


def _write_curve(term: RandomTerm, grouping: Grouping) -> Document | None:
    if not isinstance(term, RandomCurve) or not isinstance(grouping, CurveGrouping):
        return None
    return {
        "exposure": term.exposure,
        "shift": term.shift,
        **write_splines(term.basis),
        "functions": term.functions,
        "correlated": term.correlated,
        "spreads": term.prior_sds,
        "skipped": term.skipped,
        "covariate_name": grouping.covariate,
        "exposure_name": grouping.exposure,
    }


def _read_random_term(entry: Entry, rows: int, covariates: int) -> tuple[RandomTerm, Grouping]:
    own = tuple(one.or_none(Entry.count, covariates) for one in entry["covariates"].items())
    codes, grouping = _read_grouping(entry, rows, entry["names"].texts())
    term = RandomTerm(codes, own)
    entry.require(0 < term.levels * len(own) <= rows, "have fewer effects than rows")
    if entry.get("curve").value is not None:
        term, grouping = _as_curve(entry["curve"], term, grouping, covariates)
    entry["names"].require(len(grouping.names) == term.width, "have one for each coefficient")
    return term, grouping


def _as_curve(
    entry: Entry, term: RandomTerm, grouping: Grouping, covariates: int
) -> tuple[RandomTerm, Grouping]:
    basis = read_splines(entry)
    width = len(grouping.names)
    entry.require(term.width == 1 and 0 < width <= basis.size, "be of one covariate, on its basis")
    curve = RandomCurve(
        term.codes,
        term.covariates,
        entry["exposure"].count(covariates),
        entry["shift"].number(),
        basis,
        entry["functions"].floats(basis.size, width),
        entry["correlated"].count(width + 1),
        entry["spreads"].floats(width, above=0),
        entry["skipped"].count(3),
    )
    names = entry["covariate_name"].text(), entry["exposure_name"].text()
    described = CurveGrouping(
        grouping.columns, grouping.kinds, grouping.levels, grouping.names, *names
    )
    return curve, described


def _read_series(entry: Entry, rows: int) -> Series:
    codes = entry["codes"].indices(rows, rows)
    series = Series(codes, entry["times"].floats(rows), entry["ar1"].flag())
    entry.require(len(series.gaps) and series.gaps.all(), "have distinct times")
    return series


def write_variances(variances: Variances) -> Document:
    return {"factors": list(variances.factors), "autocorrelation": variances.autocorrelation}


def read_variances(entry: Entry, dependence: Dependence) -> Variances:
    if not dependence.is_modelled:  # format 2 stores null in this case
        return Variances()
    sizes = [term.width for term in dependence.random_terms]
    factors = zip(entry["factors"].items(len(sizes)), sizes, strict=True)
    # With irregular times the autocorrelation is raised to fractional powers, so it cannot be
    # negative.
    series = dependence.autoregressive
    least = 0 if series is not None and not series.is_regular else -1
    return Variances(
        tuple(factor.floats(size, size) for factor, size in factors),
        entry["autocorrelation"].number(least, 1),
    )


def read_random_effects(entry: Entry, dependence: Dependence) -> tuple[Array, ...]:
    terms = dependence.random_terms
    pairs = zip(entry.items(len(terms)), terms, strict=True)
    return tuple(effects.floats(term.levels, term.width) for effects, term in pairs)
