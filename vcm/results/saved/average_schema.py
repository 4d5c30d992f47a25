"""Write and read the candidates' part of an averaged model. See `schema` before changing keys."""

import numpy as np

from vcm.design.arrays.design import Design
from vcm.design.new_data.wide_columns import WideColumns
from vcm.engine.averaging.curves import Curves
from vcm.engine.numerics.arrays import Indices
from vcm.engine.variational.responses import exact_response
from vcm.results.averaged import Averaged, AveragedColumns
from vcm.results.saved.archive import Document
from vcm.results.saved.entry import Entry
from vcm.results.saved.names import read_names, write_names


def write_averaged(averaged: Averaged) -> Document:
    return {
        "parts": list(map(_write_part, averaged.parts)),
        "orderings": list(averaged.orderings),
        "labels": write_names(averaged.labels),
        "inclusion": averaged.inclusion,
        "noise": averaged.error_variance,
        "null_deviance": averaged.null_deviance,
        "seed": averaged.seed,
        "widening": averaged.confidence_scale,
        "variance_scale": averaged.variance_scale,
        "members": list(averaged.weights),
        "weights": np.array(list(averaged.weights.values())),
    }


def read_averaged(entry: Entry, design: Design) -> Averaged:
    entry.require(exact_response(design.family), "go with its family")
    sizes = [axis.basis.size for axis in design.regression.axes if axis.refines is None]
    orderings = zip(entry["orderings"].items(len(sizes)), sizes, strict=True)
    parts = tuple(_read_part(part, design, len(sizes)) for part in entry["parts"].items())
    count = sum(1 if part.is_one_term else len(part.names) for part in parts)
    entry["parts"].require(count, "not be empty")
    inclusion = entry["inclusion"].floats(count)
    entry["inclusion"].require(((inclusion > -0.01) & (inclusion < 1.01)).all(), "be probabilities")
    return Averaged(
        parts=parts,
        orderings=tuple(ordering.floats(size, size) for ordering, size in orderings),
        labels=read_names(entry["labels"], count),
        inclusion=inclusion,
        error_variance=entry["noise"].number(0),
        null_deviance=entry["null_deviance"].number(0),
        seed=entry["seed"].count(float("inf")),
        confidence_scale=entry.get("widening", 1.0).number(1),
        variance_scale=entry.get("variance_scale", 1.0).number(0),
        weights=_read_weights(entry),
    )


def _read_weights(entry: Entry) -> dict[str, float]:
    """Read the weight of each model that was averaged. Formats 2 and 3 have no weights."""
    weights = entry.get("weights", np.zeros(0)).floats(None)
    names = entry.get("members", []).texts(len(weights))
    return dict(zip(names, weights.tolist(), strict=True))


def _write_part(part: AveragedColumns) -> Document:
    curves = part.curves
    columns = part.columns
    entry = {
        "axis": curves.axis,
        "shifts": curves.shifts,
        "coefficients": curves.coefficients,
        "variances": curves.variances,
        "names": write_names(part.names),
        "one_term": part.is_one_term,
    }
    if not isinstance(columns, WideColumns):
        return entry | {"covariates": columns}
    return entry | {
        "positions": columns.positions,
        "count": columns.count,
        # These are lists, because an array would pad every allele to the length of the longest.
        "variants": None if columns.variants is None else columns.variants.T.tolist(),
        "fillings": columns.fillings,
    }


def _read_part(entry: Entry, design: Design, axes: int) -> AveragedColumns:
    axis = entry["axis"].count(axes)
    entry["axis"].require(design.regression.axes[axis].refines is None, "be the formula's own")
    size = design.regression.axes[axis].basis.size
    shifts = entry["shifts"].floats(None)
    width = len(shifts)
    entry["shifts"].require(width, "not be empty")
    coefficients = entry["coefficients"].floats(width, size)
    curves = Curves(axis, shifts, coefficients, entry["variances"].floats(width, size))
    names = read_names(entry["names"], width)
    columns: WideColumns | Indices
    if entry.get("covariates").value is None:
        count = entry["count"].count()
        columns = WideColumns(
            names,
            entry["positions"].or_none(Entry.indices, width, count),
            count,
            _read_variants(entry, width),
            entry["fillings"].or_none(Entry.floats, width),
        )
    else:
        columns = entry["covariates"].indices(width, len(design.recipe.covariates))
    return AveragedColumns(curves, columns, names, entry["one_term"].flag())


def _read_variants(entry: Entry, count: int) -> np.ndarray | None:
    """Read each variant's two alleles and its position. Format 2 has only the ``alleles``."""
    if entry.get("variants").value is not None:
        alleles, others, places = entry["variants"].items(3)
        known = places.value if places.value == [None] * count else places.texts(count)
        return np.array([alleles.texts(count), others.texts(count), known], dtype=object).T
    pairs = entry.get("alleles").or_none(Entry.array, "U", (count, 2))
    return None if pairs is None else np.column_stack([pairs.astype(object), [None] * count])
