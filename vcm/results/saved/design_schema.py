"""Write and read a model's data and terms. See `schema` before changing keys."""

from collections.abc import Sequence

from vcm import limits
from vcm.design.arrays.design import Design, RowReport, TermBlocks
from vcm.design.rows.groupings import Grouping
from vcm.design.rows.lag_order import LagColumns
from vcm.engine.assembly.support import takes_fixed_effects
from vcm.engine.model.ladder import sizes_of
from vcm.engine.model.regression import Axis, Block, Inputs, Regression
from vcm.engine.model.sample import Sample
from vcm.engine.structures.absorbed.fixed_effects import fixed_effects_of
from vcm.engine.structures.choice import structure_for
from vcm.engine.structures.survival.follow_up import follow_up_in
from vcm.formula.expressions import Environment
from vcm.results.saved.archive import Document
from vcm.results.saved.basis_schema import read_basis, write_basis
from vcm.results.saved.dependence_schema import (
    read_absorbed,
    read_dependence,
    write_absorbed,
    write_dependence,
)
from vcm.results.saved.diagnosis_schema import read_diagnosis, write_diagnosis
from vcm.results.saved.entry import Entry
from vcm.results.saved.family_schema import (
    read_family,
    read_follow_up,
    read_levels,
    write_family,
    write_follow_up,
)
from vcm.results.saved.recipe_schema import read_recipe, write_recipe
from vcm.results.saved.row_labels import read_labels, write_labels
from vcm.results.saved.survey_schema import read_survey, write_survey

# A fit can exceed the limit on coefficients, because its bases may grow after that is checked.
_MOST_COEFFICIENTS = 2 * limits.COEFFICIENTS


def write_design(design: Design) -> Document:
    rows = design.rows
    regression = design.regression
    return {
        "formula": design.formula,
        "response": design.response,
        **write_family(design.family),
        "success": design.success,
        "levels": list(design.levels),
        "with_cause": design.with_cause,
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
            "subset": rows.subset,
            "time_column": rows.time_column,
            "ways": list(rows.ways),
            "singletons": rows.singletons,
            "unvarying": list(rows.unvarying),
            "way_columns": list(map(list, rows.way_columns)),
            "lag_by": list(rows.lag_columns.by),
            "lag_time": rows.lag_columns.time,
            "used": rows.used,
            "came_as_frame": rows.came_as_frame,
            "strata_column": rows.strata,
        },
        "data": {
            "response": regression.response,
            "covariates": regression.inputs.covariates,
            "exposures": regression.inputs.exposures,
            "offset": regression.inputs.offset,
            "weights": regression.sample.prior_weights,
            "clusters": regression.sample.clusters,
            "ways": list(regression.sample.ways),
            "survey": write_survey(regression.sample),
            "trials": regression.trials,
            "follow_up": write_follow_up(follow_up_in(regression)),
        },
        "axes": [
            {
                **write_basis(axis),
                "refines": axis.refines,
                "penalised": axis.is_penalised,
            }
            for axis in regression.axes
        ],
        "blocks": [
            {"name": name, "covariate": block.covariate, "axis": block.axis}
            for name, block in zip(design.names, regression.blocks, strict=True)
        ],
        "terms": [{"label": term.label, "blocks": list(term.blocks)} for term in design.terms],
        **write_dependence(regression.dependence, design.groupings),
        "absorbed": write_absorbed(fixed_effects_of(regression), design.absorbed),
        "recipe": write_recipe(design.recipe),
        "diagnosis": write_diagnosis(design.diagnosis),
    }


def read_design(document: Entry) -> Design:
    data = document["data"]
    response = data["response"].floats(None)
    rows = len(response)
    data["response"].require(rows > 1, "have some rows")
    recipe = read_recipe(document["recipe"])
    inputs = Inputs(
        data["covariates"].floats(rows, len(recipe.covariates)),
        data["exposures"].floats(rows, len(recipe.exposures)),
        data["offset"].floats(rows),
    )
    family = read_family(document)
    axes = _read_axes(document["axes"], len(recipe.exposures))
    dependence, groupings = read_dependence(document, rows, len(recipe.covariates))
    fixed_effects, absorbed = read_absorbed(document.get("absorbed", ()), rows)
    is_possible = not absorbed or (takes_fixed_effects(family) and not dependence.is_modelled)
    document.get("absorbed").require(is_possible, "go with the family and the errors")
    follow_up = read_follow_up(data.get("follow_up"), response, family, recipe)
    document.get("absorbed").require(not (absorbed and follow_up), "not go with follow-up")
    blocks = document["blocks"].items()
    regression = Regression(
        response,
        inputs,
        Sample(
            data["weights"].floats(rows, above=0),
            data["clusters"].or_none(Entry.indices, rows, rows),
            tuple(one.indices(rows, rows) for one in data.get("ways", ()).items()),
            *read_survey(data.get("survey"), rows),
        ),
        axes,
        tuple(
            Block(
                block["covariate"].or_none(Entry.count, len(recipe.covariates)),
                block["axis"].or_none(Entry.count, len(axes)),
            )
            for block in blocks
        ),
        structure_for(dependence, fixed_effects, follow_up),
        data.get("trials").or_none(lambda trials: trials.floats(rows, above=0)),
    )
    _require_possible_blocks(document["blocks"], regression)
    return Design(
        formula=document["formula"].text(),
        response=document["response"].text(),
        family=family,
        success=document.get("success").or_none(Entry.text),
        regression=regression,
        names=tuple(block["name"].text() for block in blocks),
        terms=_read_terms(document["terms"], regression.blocks),
        groupings=groupings,
        absorbed=absorbed,
        rows=_read_rows(document["rows"], regression, absorbed, groupings),
        recipe=recipe,
        environment=Environment(),
        notes=document["notes"].texts(),
        levels=read_levels(document.get("levels", ()), family, response),
        with_cause=document.get("with_cause").or_none(Entry.text),
        diagnosis=read_diagnosis(document.get("diagnosis", {}), regression),
    )


def _read_axes(entry: Entry, exposures: int) -> tuple[Axis, ...]:
    axes: list[Axis] = []
    for axis in entry.items():
        numbers, basis = read_basis(axis, exposures)
        refines = axis.get("refines").or_none(Entry.count, len(axes))
        is_finer = refines is None or basis.size > axes[refines].basis.size
        axis.require(is_finer, "be finer than the axis that it refines")
        axis.require(refines is None or numbers == axes[refines].exposures, "share its exposures")
        is_penalised = axis.get("penalised", True).flag()
        axes.append(Axis(numbers, basis, refines, is_penalised))
    return tuple(axes)


def _require_possible_blocks(entry: Entry, regression: Regression) -> None:
    entry.require(sizes_of(regression).sum() <= _MOST_COEFFICIENTS, "have fewer coefficients")
    timed = [block for block in regression.blocks if regression.is_along_time(block.axis)]
    entry.require(all(b.covariate is not None for b in timed), "leave time to the baseline")


def _read_terms(entry: Entry, blocks: tuple[Block, ...]) -> tuple[TermBlocks, ...]:
    terms = []
    for term in entry.items():
        own = tuple(block.count(len(blocks)) for block in term["blocks"].items())
        term.require(len({blocks[at].axis is None for at in own}) == 1, "have blocks of one kind")
        terms.append(TermBlocks(term["label"].text(), own))
    listed = [block for term in terms for block in term.blocks]
    entry.require(listed == list(range(len(blocks))), "have each block once, in order")
    return tuple(terms)


def _read_rows(
    entry: Entry, regression: Regression, absorbed: Sequence[Grouping], random: Sequence[Grouping]
) -> RowReport:
    groups = entry["groups_column"].or_none(Entry.text)
    ways = entry.get("ways", ()).texts(len(regression.sample.ways))
    named = [[name] if name else [] for name in ways or ([] if groups is None else [groups])]
    # Files up to format 3 have no "lag_by". Their lags were taken within the first of these units.
    units = [one.columns for one in absorbed] + ([] if groups is None else [(groups,)])
    units += [*(one.columns for one in random), ()]
    time = entry.get("time").or_none(Entry.items, 2)
    has_series = regression.dependence.series is not None
    entry.require(has_series == (time is not None), "name a time if there is a series")
    labels = read_labels(entry["labels"], regression.sample.size)
    entry["labels"].require(len(labels) == regression.sample.size, "have one for each row")
    used = entry.get("used").or_none(Entry.array, "b", (None,))
    entry.get("used").require(used is None or used.sum() == len(labels), "mark the fitted rows")
    unvarying_rows, unvarying_levels = entry.get("unvarying", (0, 0)).items(2)
    return RowReport(
        labels=labels,
        weights=entry["weights_column"].or_none(Entry.text),
        groups=groups,
        missing=entry["missing"].count(),
        weightless=entry["zero_weight"].count(),
        outside=entry.get("outside_subset", 0).count(),
        imputed=entry["imputed"].flag(),
        filled_calls=entry.get("filled_calls", 0).count(),
        time=None if time is None else (time[0].text(), time[1].text()),
        subset=entry.get("subset").or_none(Entry.text),
        ways=ways,
        singletons=entry.get("singletons", 0).count(),
        unvarying=(unvarying_rows.count(), unvarying_levels.count()),
        time_column=entry.get("time_column").or_none(Entry.text),
        way_columns=tuple(one.texts() for one in entry.get("way_columns", named).items(len(named))),
        used=used,
        came_as_frame=entry.get("came_as_frame", True).flag(),
        strata=entry.get("strata_column").or_none(Entry.text),
        lag_columns=LagColumns(
            entry.get("lag_by", units[0]).texts(), entry.get("lag_time").or_none(Entry.text)
        ),
    )
