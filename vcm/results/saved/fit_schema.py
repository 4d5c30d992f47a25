"""Write and read a model's estimates and tests. See `schema` before changing keys."""

import numpy as np

from vcm import limits
from vcm.design.arrays.design import Design
from vcm.engine.assembly.covariances import COV_TYPES, covariance_named
from vcm.engine.families.derived import estimated_count
from vcm.engine.inference.covariances.base import Covariance
from vcm.engine.inference.estimates import Estimates
from vcm.engine.inference.fit import Fit
from vcm.engine.inference.parameter_errors import ParameterErrors
from vcm.engine.inference.term_tests import Tests
from vcm.engine.inference.typical_intercepts import TypicalIntercepts
from vcm.engine.model.coordinates import Coordinates
from vcm.engine.model.ladder import sizes_of
from vcm.engine.model.regression import Regression
from vcm.engine.structures.absorbed.fixed_effects import fixed_effects_of
from vcm.results.saved.archive import Document
from vcm.results.saved.dependence_schema import (
    read_random_effects,
    read_variances,
    write_variances,
)
from vcm.results.saved.entry import Entry
from vcm.results.saved.family_schema import deviance_reader, read_reweighting, write_reweighting

# Student's t has no usable quantiles below this.
_FEWEST_DF = 0.1


def write_fit(fit: Fit) -> Document:
    estimates = fit.estimates
    coordinates = fit.estimates.coordinates
    errors = fit.parameter_errors
    return {
        "smooth": fit.smooth,
        "cov_type": fit.covariance.name,
        "converged": fit.converged,
        "has_intercept": fit.has_intercept,
        "deviance": fit.deviance,
        "null_deviance": fit.null_deviance,
        "log_likelihood": fit.log_likelihood,
        "maxlags": fit.covariance.maxlags,
        "variances": write_variances(fit.variances),
        "random_effects": list(fit.random_effects),
        "fixed_effects": fit.fixed_effects,
        "deviance_within": fit.deviance_within,
        "bread": fit.bread,
        "nodes": int(fit.nodes),
        "scarce": fit.scarce,
        "reweighting": write_reweighting(fit),
        "fitted": fit.fitted,
        "edf": fit.edf,
        "average": fit.average,
        "average_se": fit.average_se,
        "constant_fit": fit.constant_fit,
        "aliased": list(fit.aliased),
        "small_basis": list(fit.small_basis),
        "block_tests": _write_tests(fit.block_tests),
        "term_tests": _write_tests(fit.term_tests),
        "typical": None if fit.typical is None else _write_typical(fit.typical),
        "parameter_errors": None
        if errors is None
        else {"slopes": errors.slopes, "root": errors.root},
        "coefficients": estimates.coefficients,
        "covariance": estimates.covariance,
        "band_covariance": estimates.band_covariance,
        "undetermined": estimates.undetermined,
        "aliases": estimates.aliases,
        "df": estimates.df,
        "block_df": estimates.block_df,
        "widens_beyond": estimates.widens_beyond,
        "hidden_variances": estimates.hidden_variances,
        "coordinates": {
            "orderings": list(coordinates.orderings),
            "skips": list(coordinates.skips),
            "shifts": coordinates.shifts,
            "multipliers": coordinates.multipliers,
            "anchored": list(coordinates.anchored),
        },
    }


def read_fit(entry: Entry, design: Design) -> Fit:
    regression = design.regression
    rows = regression.sample.size
    blocks = len(regression.blocks)
    terms = len(design.terms)
    levels = sum(fixed_effects_of(regression).levels)
    edf = entry["edf"].floats(blocks)
    entry["edf"].require(edf.sum() < regression.free_rows, "leave a residual")
    read_deviance = deviance_reader(design)
    entry["null_deviance"].require(read_deviance(entry["null_deviance"]), "not be zero")
    dispersion, weights, means, concordance = read_reweighting(entry, design)
    estimates = _read_estimates(entry, regression)
    width = estimates.coordinates.width
    return Fit(
        estimates,
        smooth=entry["smooth"].flag(),
        covariance=_read_covariance(entry, regression),
        converged=entry["converged"].flag(),
        has_intercept=entry["has_intercept"].flag(),
        deviance=0.0 if entry["deviance"].number() == 0 else read_deviance(entry["deviance"]),
        null_deviance=read_deviance(entry["null_deviance"]),
        log_likelihood=entry["log_likelihood"].any_number(),
        variances=read_variances(entry.get("variances"), regression.dependence),
        random_effects=read_random_effects(entry.get("random_effects", ()), regression.dependence),
        fixed_effects=entry.get("fixed_effects", np.zeros(0)).floats(levels),
        deviance_within=entry["deviance_within"].positive() if levels else None,
        bread=entry.get("bread").or_none(Entry.floats, width, width),
        nodes=entry.get("nodes", 1).count(limits.NODES + 1),
        scarce=entry.get("scarce", np.zeros(terms, dtype=bool)).mask(terms),
        dispersion=dispersion,
        working_weights=weights,
        means=means,
        concordance=concordance,
        fitted=entry["fitted"].any_floats(rows),
        edf=edf,
        average=entry["average"].floats(blocks),
        average_se=entry["average_se"].any_floats(blocks),
        constant_fit=entry["constant_fit"].any_floats(blocks),
        aliased=tuple(lost.count() for lost in entry["aliased"].items(blocks)),
        small_basis=tuple(small.flag() for small in entry["small_basis"].items(blocks)),
        block_tests=_read_tests(entry["block_tests"], blocks),
        term_tests=_read_tests(entry["term_tests"], terms),
        typical=entry.get("typical").or_none(_read_typical, regression),
        parameter_errors=entry.get("parameter_errors").or_none(
            _read_parameter_errors, estimated_count(design.family), width
        ),
    )


def _read_parameter_errors(entry: Entry, count: int, width: int) -> ParameterErrors:
    return ParameterErrors(entry["slopes"].floats(count, width), entry["root"].floats(count, count))


def _write_typical(typical: TypicalIntercepts) -> Document:
    return {
        "blocks": typical.blocks,
        "average": typical.average,
        "average_se": typical.average_se,
        "tests": _write_tests(typical.tests),
    }


def _read_typical(entry: Entry, regression: Regression) -> TypicalIntercepts:
    blocks = entry["blocks"].indices(None, len(regression.blocks))
    are_intercepts = all(regression.blocks[at].covariate is None for at in blocks)
    entry["blocks"].require(are_intercepts, "be intercepts")
    return TypicalIntercepts(
        blocks,
        entry["average"].floats(len(blocks)),
        entry["average_se"].any_floats(len(blocks)),
        _read_tests(entry["tests"], len(blocks)),
    )


def _read_covariance(entry: Entry, regression: Regression) -> Covariance:
    maxlags = entry.get("maxlags", 0).count(regression.sample.size)
    covariance = covariance_named(entry["cov_type"].choice(COV_TYPES), maxlags)
    has_series = regression.dependence.series is not None
    entry["cov_type"].require(has_series or not covariance.allows_for_series, "have its series")
    is_survey = regression.sample.survey is not None
    entry["cov_type"].require(is_survey == covariance.is_design_based, "go with the design")
    return covariance


def _write_tests(tests: Tests) -> Document:
    return {"zero": tests.zero, "constant": tests.constant, "linear": tests.linear}


def _read_tests(entry: Entry, count: int) -> Tests:
    return Tests(
        entry["zero"].probabilities(count),
        entry["constant"].probabilities(count),
        entry.get("linear", np.full(count, np.nan)).probabilities(count),
    )


def _read_estimates(entry: Entry, regression: Regression) -> Estimates:
    coordinates = _read_coordinates(entry["coordinates"], regression)
    width = coordinates.width
    blocks = len(regression.blocks)
    df = entry["df"].number(_FEWEST_DF, np.inf)
    block_df = entry.get("block_df", np.full(blocks, df)).any_floats(blocks)
    entry.get("block_df").require((block_df >= _FEWEST_DF).all(), "be positive")
    return Estimates(
        coordinates,
        coefficients=entry["coefficients"].floats(width),
        covariance=entry["covariance"].floats(width, width),
        band_covariance=entry["band_covariance"].floats(width, width),
        undetermined=_read_directions(entry["undetermined"], width),
        aliases=entry.get("aliases").or_none(_read_directions, width),
        df=df,
        block_df=block_df,
        widens_beyond=entry.get("widens_beyond", False).flag(),
        hidden_variances=entry.get("hidden_variances").or_none(Entry.floats, width),
    )


def _read_directions(entry: Entry, width: int) -> np.ndarray:
    directions = entry.floats(width, None)
    entry.require(directions.shape[1] <= width, "have no more columns than rows")
    return directions


def _read_coordinates(entry: Entry, regression: Regression) -> Coordinates:
    axes = regression.axes
    blocks = regression.blocks
    orderings = zip(entry["orderings"].items(len(axes)), axes, strict=True)
    skips = zip(entry["skips"].items(len(blocks)), sizes_of(regression), strict=True)
    anchored = tuple(one.count(len(blocks)) for one in entry.get("anchored", []).items())
    own = [blocks[at].axis for at in anchored]
    entry.get("anchored").require(
        all(at is not None and axes[at].basis.breaks for at in own), "be curves with breaks"
    )
    return Coordinates(
        axes,
        blocks,
        orderings=tuple(one.floats(axis.basis.size, axis.basis.size) for one, axis in orderings),
        skips=tuple(skip.count(size + 1) for skip, size in skips),
        shifts=entry["shifts"].floats(len(blocks)),
        multipliers=entry["multipliers"].floats(len(blocks)),
        anchored=anchored,
    )
