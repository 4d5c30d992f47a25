"""Convert a model to the document that is saved, and back. This covers formats 2 to 4.

The quoted keys, here and in the ``*_schema`` modules, are the file format: never rename or drop
one. Each format adds keys to the one before. Its new number stops an older vcm from opening the
file and ignoring them.

To store something new, add a key, and read it with ``.get`` and a default that is right for older
files. Read every value through a check of `Entry`. The reference manual describes each part.
"""

from dataclasses import dataclass, replace

from vcm.design.arrays.design import Design
from vcm.design.calls.trust import step_beyond_the_recipe
from vcm.engine.assembly.support import takes_variance_model
from vcm.engine.inference.fit import Fit
from vcm.engine.variance.squared_errors import SQUARED_ERRORS
from vcm.results.averaged import Averaged
from vcm.results.saved.archive import Document
from vcm.results.saved.average_schema import read_averaged, write_averaged
from vcm.results.saved.design_schema import read_design, write_design
from vcm.results.saved.entry import Entry
from vcm.results.saved.fit_schema import read_fit, write_fit
from vcm.results.saved.selection_schema import read_selection, write_selection
from vcm.results.trace import Trace


@dataclass(frozen=True, eq=False)
class SavedModel:
    """Everything that a saved file holds.

    `trace` is set only for a model from `vcm.select`, and `averaged` only for one from
    `vcm.average`. The `members` of a pooled model are the fits of its completed tables.
    """

    software: str
    design: Design
    fit: Fit
    trace: Trace | None
    averaged: Averaged | None = None
    members: tuple[tuple[Design, Fit], ...] = ()


def write_document(model: SavedModel) -> Document:
    return {
        "software": model.software,
        **write_design(model.design),
        "fit": write_fit(model.fit),
        "variance": _write_variance(model.design, model.fit),
        "selection": None if model.trace is None else write_selection(model.trace),
        "average": None if model.averaged is None else write_averaged(model.averaged),
        "imputations": [{**write_design(own), "fit": write_fit(fit)} for own, fit in model.members],
    }


def read_document(document: Entry) -> SavedModel:
    design = read_design(document)
    fit = read_fit(document["fit"], design)
    if document.get("variance").value is not None:
        design, fit = _with_variance(document["variance"], design, fit)
    # The formula of an averaged model lists candidates that its recipe may lack.
    for part in design.parts if document.get("average").value is None else ():
        step = step_beyond_the_recipe(part)
        document["formula"].require(step is None, f"not use {step}, which the fit did not use")
    members = _read_members(document.get("imputations", ()), design, fit)
    return SavedModel(
        document["software"].text(),
        design,
        replace(fit, imputations=len(members) or 1),
        document["selection"].or_none(read_selection),
        document.get("average").or_none(read_averaged, design),
        members,
    )


def _read_members(entry: Entry, pooled: Design, fit: Fit) -> tuple[tuple[Design, Fit], ...]:
    """Read the fits of the completed tables. They read new rows by the pooled model's recipe."""
    members = []
    for item in entry.items():
        design = replace(read_design(item), formula=pooled.formula, recipe=pooled.recipe)
        own = read_fit(item["fit"], design)
        is_alike = design.regression.blocks == pooled.regression.blocks
        width = len(fit.estimates.coefficients)
        item.require(
            is_alike and len(own.estimates.coefficients) == width, "have the model's terms"
        )
        members.append((design, own))
    entry.require(len(members) != 1, "be two or more")
    return tuple(members)


def _write_variance(design: Design, fit: Fit) -> Document | None:
    """Write the model of the log variance, if there is one, with the same keys as a main model."""
    if design.variance is None or fit.log_variance is None:
        return None
    return {
        **write_design(design.variance),
        "fit": write_fit(fit.log_variance),
        "precisions": design.regression.precisions,
    }


def _with_variance(entry: Entry, design: Design, fit: Fit) -> tuple[Design, Fit]:
    variance = read_design(entry)
    rows = design.regression.sample.size
    entry.require(takes_variance_model(design.family), "go with least squares")
    entry.require(variance.family == SQUARED_ERRORS, "be a gamma model with the log link")
    entry.require(variance.regression.sample.size == rows, "have the model's rows")
    regression = replace(design.regression, precisions=entry["precisions"].floats(rows, above=0))
    return (
        replace(design, regression=regression, variance=variance),
        replace(fit, log_variance=read_fit(entry["fit"], variance)),
    )
