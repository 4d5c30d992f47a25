"""The part of format 2 that says how to read new data. See `schema` for how it may grow."""

import numpy as np

from vcm.design.encoding import Coding, Encoding
from vcm.design.filling import Filling
from vcm.design.recipe import FeatureColumn, Recipe
from vcm.design.variables import VariableRecipe
from vcm.errors import VCMError
from vcm.formula.expressions import RULES, Expression
from vcm.results.saved.archive import Document
from vcm.tables.column_types import ColumnType
from vcm.tables.wide.plink import Variant


def write_recipe(recipe: Recipe) -> Document:
    return {
        "variables": [{"key": key} | _write_variable(v) for key, v in recipe.variables.items()],
        "encodings": [
            [
                [{"key": p.key, "contrasts": p.contrasts, "names": list(p.names)} for p in product]
                for product in encoding.products
            ]
            for encoding in recipe.encodings
        ],
        "covariates": list(map(list, recipe.covariates)),
        "exposures": list(recipe.exposures),
        "offsets": list(recipe.offsets),
        "means": recipe.filling.means,
        "call_shares": recipe.filling.call_shares,
        "features": {name: _write_feature(feature) for name, feature in recipe.features.items()},
        "strata": list(recipe.strata),
        "strata_levels": recipe.strata_levels,
        "time_kind": recipe.time_kind,
    }


def read_recipe(entry: Document) -> Recipe:
    def product(members: list[Document]) -> tuple[Coding, ...]:
        return tuple(Coding(m["key"], m["contrasts"], tuple(m["names"])) for m in members)

    return Recipe(
        variables={variable["key"]: _read_variable(variable) for variable in entry["variables"]},
        encodings=tuple(Encoding(tuple(map(product, one))) for one in entry["encodings"]),
        covariates=tuple((encoding, column) for encoding, column in entry["covariates"]),
        exposures=tuple(entry["exposures"]),
        offsets=tuple(entry["offsets"]),
        filling=Filling(entry["means"], entry.get("call_shares", {})),
        features={name: _read_feature(feature) for name, feature in entry["features"].items()},
        strata=tuple(entry.get("strata", ())),
        strata_levels=entry.get("strata_levels", np.zeros((1, 0))),
        time_kind=entry.get("time_kind", "number"),
    )


def _write_variable(variable: VariableRecipe) -> Document:
    expression = variable.expression
    return {
        "label": variable.label,
        "source": expression.code,
        "rules": expression.rules,
        "plain": variable.plain,
        "columns": list(expression.columns),
        "column_kinds": [one.kind for one in variable.column_types],
        "column_details": [
            {
                "categories": one.categories,
                "ordered": one.ordered,
                "unit": one.unit,
                "date_order": one.date_order,
            }
            for one in variable.column_types
        ],
        "labelled": list(expression.labelled),
        "also_values": list(expression.also_values),
        "constants": expression.constants,
        "borrowed": list(expression.borrowed),
        "states": variable.states,
        "kind": variable.kind,
        "logical": variable.is_logical,
        "levels": None if variable.levels is None else list(variable.levels),
        "width": variable.width,
        "clock_zone": variable.clock_zone,
    }


def _read_variable(entry: Document) -> VariableRecipe:
    if entry["rules"] > RULES:
        raise VCMError("This model's formula follows the rules of a newer vcm. Upgrade to load it.")
    expression = Expression(
        code=entry["source"],
        columns=tuple(entry["columns"]),
        labelled=tuple(entry["labelled"]),
        also_values=tuple(entry.get("also_values", ())),
        constants=entry["constants"],
        borrowed=tuple(entry["borrowed"]),
        rules=entry["rules"],
    )
    kinds = entry["column_kinds"]
    return VariableRecipe(
        label=entry["label"],
        expression=expression,
        plain=entry["plain"],
        column_types=tuple(
            map(_read_column_type, kinds, entry.get("column_details", [{}] * len(kinds)))
        ),
        states=entry["states"],
        kind=entry["kind"],
        is_logical=entry.get("logical", False),
        levels=None if entry["levels"] is None else tuple(entry["levels"]),
        width=entry["width"],
        clock_zone=entry.get("clock_zone"),
    )


def _read_column_type(kind: str, details: Document) -> ColumnType:
    get = details.get
    return ColumnType(
        kind, get("categories"), get("ordered", False), get("unit"), get("date_order")
    )


def _write_feature(feature: FeatureColumn) -> Document:
    entry: Document = {"position": feature.position, "count": feature.count, "allele": None}
    if (variant := feature.variant) is not None:
        entry |= {
            "allele": variant.allele,
            "other_allele": variant.other_allele,
            "place": variant.place,
        }
    return entry


def _read_feature(entry: Document) -> FeatureColumn:
    variant = entry["allele"] and Variant(
        entry["allele"], entry.get("other_allele"), entry.get("place")
    )
    return FeatureColumn(entry["position"], entry["count"], variant or None)
