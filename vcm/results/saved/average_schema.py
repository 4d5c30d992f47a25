"""The part of format 2 for an averaged model. See `schema` for how it may grow."""

from collections.abc import Sequence

from vcm.design.wide_columns import WideColumns
from vcm.engine.averaging.ensemble import Curves
from vcm.engine.numerics.arrays import Indices
from vcm.results.averaged import Averaged, AveragedColumns
from vcm.results.saved.archive import Document
from vcm.tables.wide.names import DefaultNames


def write_averaged(averaged: Averaged) -> Document:
    return {
        "parts": list(map(_write_part, averaged.parts)),
        "orderings": list(averaged.orderings),
        "labels": _write_names(averaged.labels),
        "inclusion": averaged.inclusion,
        "noise": averaged.noise,
        "null_deviance": averaged.null_deviance,
        "seed": averaged.seed,
    }


def read_averaged(entry: Document) -> Averaged:
    return Averaged(
        parts=tuple(map(_read_part, entry["parts"])),
        orderings=tuple(entry["orderings"]),
        labels=_read_names(entry["labels"]),
        inclusion=entry["inclusion"],
        noise=entry["noise"],
        null_deviance=entry["null_deviance"],
        seed=entry["seed"],
    )


def _write_part(part: AveragedColumns) -> Document:
    curves, columns = part.curves, part.columns
    entry = {
        "axis": curves.axis,
        "shifts": curves.shifts,
        "coefficients": curves.coefficients,
        "variances": curves.variances,
        "names": _write_names(part.names),
        "one_term": part.is_one_term,
    }
    if not isinstance(columns, WideColumns):
        return entry | {"covariates": columns}
    return entry | {
        "positions": columns.positions,
        "count": columns.count,
        "alleles": columns.alleles,
        "fillings": columns.fillings,
    }


def _read_part(entry: Document) -> AveragedColumns:
    curves = Curves(entry["axis"], entry["shifts"], entry["coefficients"], entry["variances"])
    names, columns = _read_names(entry["names"]), entry.get("covariates")
    if columns is None:
        columns = WideColumns(
            names, entry["positions"], entry["count"], entry["alleles"], entry["fillings"]
        )
    return AveragedColumns(curves, columns, names, entry["one_term"])


def _write_names(names: Sequence[str]) -> Indices | list[str]:
    """The names ``x0, x1, ...`` are kept as their numbers."""
    return names.columns if isinstance(names, DefaultNames) else list(names)


def _read_names(entry: Indices | list[str]) -> Sequence[str]:
    return entry if isinstance(entry, list) else DefaultNames(entry)
