"""Format 2, key by key. The quoted keys are the format: never rename or drop one.

To store something new, add a key, and read it with ``.get`` and the value that older files mean.
The reference manual describes each part.
"""

from dataclasses import dataclass

import numpy as np

from vcm.design.design import Design, RowReport, TermBlocks
from vcm.engine.inference.estimates import Estimates
from vcm.engine.inference.fit import Fit
from vcm.engine.inference.term_tests import Tests
from vcm.engine.model.basis import Basis
from vcm.engine.model.coordinates import Coordinates
from vcm.engine.model.regression import Axis, Block, Inputs, Regression
from vcm.engine.model.sample import Sample
from vcm.engine.selection.control import Control
from vcm.formula.expressions import Environment
from vcm.results.averaged import Averaged
from vcm.results.saved.archive import Document
from vcm.results.saved.average_schema import read_averaged, write_averaged
from vcm.results.saved.dependence_schema import (
    read_dependence,
    read_variances,
    write_dependence,
    write_variances,
)
from vcm.results.saved.family_schema import (
    read_family,
    read_follow_up,
    read_reweighting,
    write_family,
    write_follow_up,
    write_reweighting,
)
from vcm.results.saved.recipe_schema import read_recipe, write_recipe
from vcm.results.saved.row_labels import read_labels, write_labels
from vcm.results.trace import NamedModel, NamedStep, Trace

# Control is public, so the names of its settings are kept for good.
_CONTROL_SETTINGS = (
    "K q p0 max_terms a n_lambdas lambda_ratio lambdas criterion penalty_norm check_level smooth "
    "penalty folds"
)


@dataclass(frozen=True, eq=False)
class SavedModel:
    """All that a file holds. `trace` is None unless the model was selected, and `averaged` unless
    it was averaged.
    """

    software: str
    design: Design
    fit: Fit
    trace: Trace | None
    averaged: Averaged | None = None


def write_document(model: SavedModel) -> Document:
    return {
        "software": model.software,
        **_write_design(model.design),
        "fit": _write_fit(model.fit),
        "selection": None if model.trace is None else _write_selection(model.trace),
        "average": None if model.averaged is None else write_averaged(model.averaged),
    }


def read_document(document: Document) -> SavedModel:
    design, selection = _read_design(document), document["selection"]
    return SavedModel(
        str(document["software"]),
        design,
        _read_fit(document["fit"], design.regression),
        None if selection is None else _read_selection(selection),
        read_averaged(document["average"]) if document.get("average") else None,
    )


def _write_design(design: Design) -> Document:
    rows, regression = design.rows, design.regression
    return {
        "formula": design.formula,
        "response": design.response,
        **write_family(design.family),
        "success": design.success,
        "notes": list(design.notes),
        "rows": {
            "labels": write_labels(rows.labels),
            "weights_column": rows.weights,
            "groups_column": rows.groups,
            "missing": rows.missing,
            "zero_weight": rows.weightless,
            "outside_subset": rows.outside,
            "imputed": rows.imputed,
            "filled_calls": rows.filled_calls,
            "time": rows.time,
        },
        "data": {
            "response": regression.response,
            "covariates": regression.inputs.covariates,
            "exposures": regression.inputs.exposures,
            "offset": regression.inputs.offset,
            "weights": regression.sample.prior_weights,
            "clusters": regression.sample.clusters,
            "trials": regression.trials,
            "follow_up": write_follow_up(regression.follow_up),
        },
        "axes": [
            {
                "exposure": axis.exposure,
                "knots": axis.basis.knots,
                "degree": axis.basis.degree,
                "cyclic": axis.basis.cyclic,
                "by_rank": axis.basis.by_rank,
                "refines": axis.refines,
            }
            for axis in regression.axes
        ],
        "blocks": [
            {"name": name, "covariate": block.covariate, "axis": block.axis}
            for name, block in zip(design.names, regression.blocks, strict=True)
        ],
        "terms": [{"label": term.label, "blocks": list(term.blocks)} for term in design.terms],
        **write_dependence(regression.dependence, design.groupings),
        "recipe": write_recipe(design.recipe),
    }


def _read_design(document: Document) -> Design:
    data, rows = document["data"], document["rows"]
    dependence, groupings = read_dependence(document)
    regression = Regression(
        data["response"],
        Inputs(data["covariates"], data["exposures"], data["offset"]),
        Sample(data["weights"], data["clusters"]),
        tuple(
            Axis(
                a["exposure"],
                Basis(a["knots"], a["degree"], a.get("cyclic", False), a.get("by_rank", False)),
                a.get("refines"),
            )
            for a in document["axes"]
        ),
        tuple(Block(block["covariate"], block["axis"]) for block in document["blocks"]),
        dependence,
        data.get("trials"),
        read_follow_up(data.get("follow_up"), data["response"]),
    )
    return Design(
        formula=document["formula"],
        response=document["response"],
        family=read_family(document),
        success=document.get("success"),
        regression=regression,
        names=tuple(block["name"] for block in document["blocks"]),
        terms=tuple(TermBlocks(t["label"], tuple(t["blocks"])) for t in document["terms"]),
        groupings=groupings,
        rows=RowReport(
            labels=read_labels(rows["labels"]),
            weights=rows["weights_column"],
            groups=rows["groups_column"],
            missing=rows["missing"],
            weightless=rows["zero_weight"],
            outside=rows.get("outside_subset", 0),
            imputed=rows["imputed"],
            filled_calls=rows.get("filled_calls", 0),
            time=rows.get("time"),
        ),
        recipe=read_recipe(document["recipe"]),
        environment=Environment(),
        notes=tuple(document["notes"]),
    )


def _write_fit(fit: Fit) -> Document:
    estimates, coordinates = fit.estimates, fit.estimates.coordinates
    return {
        "smooth": fit.smooth,
        "cov_type": fit.cov_type,
        "converged": fit.converged,
        "has_intercept": fit.has_intercept,
        "deviance": fit.deviance,
        "null_deviance": fit.null_deviance,
        "log_likelihood": fit.log_likelihood,
        "maxlags": fit.maxlags,
        "variances": write_variances(fit.variances),
        "random_effects": list(fit.random_effects),
        "scarce": fit.scarce,
        "reweighting": write_reweighting(fit.reweighting),
        "fitted": fit.fitted,
        "edf": fit.edf,
        "average": fit.average,
        "average_se": fit.average_se,
        "constant_fit": fit.constant_fit,
        "aliased": list(fit.aliased),
        "small_basis": list(fit.small_basis),
        "block_tests": {"zero": fit.block_tests.zero, "constant": fit.block_tests.constant},
        "term_tests": {"zero": fit.term_tests.zero, "constant": fit.term_tests.constant},
        "coefficients": estimates.coefficients,
        "covariance": estimates.covariance,
        "band_covariance": estimates.band_covariance,
        "undetermined": estimates.undetermined,
        "aliases": estimates.aliases,
        "df": estimates.df,
        "block_df": estimates.block_df,
        "coordinates": {
            "orderings": list(coordinates.orderings),
            "skips": list(coordinates.skips),
            "shifts": coordinates.shifts,
            "multipliers": coordinates.multipliers,
        },
    }


def _read_fit(entry: Document, regression: Regression) -> Fit:
    stored = entry["coordinates"]
    coordinates = Coordinates(
        regression.axes,
        regression.blocks,
        orderings=tuple(stored["orderings"]),
        skips=tuple(stored["skips"]),
        shifts=stored["shifts"],
        multipliers=stored["multipliers"],
    )
    estimates = Estimates(
        coordinates,
        coefficients=entry["coefficients"],
        covariance=entry["covariance"],
        band_covariance=entry["band_covariance"],
        undetermined=entry["undetermined"],
        aliases=entry.get("aliases"),
        df=entry["df"],
        block_df=entry.get("block_df", np.full(len(regression.blocks), entry["df"])),
    )
    return Fit(
        estimates,
        smooth=entry["smooth"],
        cov_type=entry["cov_type"],
        converged=entry["converged"],
        has_intercept=entry["has_intercept"],
        deviance=entry["deviance"],
        null_deviance=entry["null_deviance"],
        log_likelihood=entry["log_likelihood"],
        maxlags=entry.get("maxlags", 0),
        variances=read_variances(entry.get("variances")),
        random_effects=tuple(entry.get("random_effects", ())),
        scarce=entry.get("scarce", np.zeros(len(entry["term_tests"]["zero"]), dtype=bool)),
        reweighting=read_reweighting(entry.get("reweighting")),
        fitted=entry["fitted"],
        edf=entry["edf"],
        average=entry["average"],
        average_se=entry["average_se"],
        constant_fit=entry["constant_fit"],
        aliased=tuple(entry["aliased"]),
        small_basis=tuple(entry["small_basis"]),
        block_tests=Tests(entry["block_tests"]["zero"], entry["block_tests"]["constant"]),
        term_tests=Tests(entry["term_tests"]["zero"], entry["term_tests"]["constant"]),
    )


def _write_selection(trace: Trace) -> Document:
    def model(one: NamedModel) -> Document:
        return {"terms": list(one.terms), "shapes": list(one.shapes), "df": one.df, "bic": one.bic}

    steps = [
        {
            "action": step.action,
            "model": model(step.model),
            "passed": step.passed,
            "admitted": step.admitted,
            "threshold": step.threshold,
        }
        for step in trace.steps
    ]
    return {
        "method": trace.method,
        "control": {name: getattr(trace.control, name) for name in _CONTROL_SETTINGS.split()},
        "seed": trace.seed,
        "split": trace.split,
        "rows": trace.rows,
        "candidates": trace.candidates,
        "kept": list(trace.kept),
        "steps": steps,
        "cv_spreads": trace.cv_spreads,
        "stand_ins": trace.stand_ins,
        "path": {
            "lambdas": trace.lambdas,
            "models": list(map(model, trace.models)),
            "best": trace.best,
            "entering": list(trace.entering),
            "norms": trace.norms,
        },
    }


def _read_selection(entry: Document) -> Trace:
    def model(one: Document) -> NamedModel:
        return NamedModel(tuple(one["terms"]), tuple(one["shapes"]), one["df"], one["bic"])

    path = entry["path"]
    return Trace(
        method=entry["method"],
        control=Control(**entry["control"]),
        seed=entry["seed"],
        split=entry["split"],
        rows=entry["rows"],
        candidates=entry["candidates"],
        kept=tuple(entry["kept"]),
        steps=tuple(
            NamedStep(s["action"], model(s["model"]), s["passed"], s["admitted"], s["threshold"])
            for s in entry["steps"]
        ),
        cv_spreads=entry.get("cv_spreads"),
        stand_ins=entry.get("stand_ins"),
        lambdas=path["lambdas"],
        models=tuple(map(model, path["models"])),
        best=path["best"],
        entering=tuple(path["entering"]),
        norms=path["norms"],
    )
