"""Write and read what the checks of a fit's residuals found. See `schema` before changing keys."""

import numpy as np

from vcm.design.arrays.diagnosis import Diagnosis, Ignored, RepeatedUnits
from vcm.engine.model.regression import Regression
from vcm.results.saved.archive import Document
from vcm.results.saved.entry import Entry

_IGNORED = {"groups": Ignored.GROUPS, "series": Ignored.SERIES, "space": Ignored.SPACE}
_MOST_OUTLIERS = 100


def write_diagnosis(diagnosis: Diagnosis) -> Document:
    units = diagnosis.units
    return {
        "units": None if units is None else {"column": units.column, "codes": units.codes},
        "ignored": next((key for key, one in _IGNORED.items() if one is diagnosis.ignored), None),
        "error_factors": diagnosis.error_factors,
        "outliers": diagnosis.outliers,
    }


def read_diagnosis(entry: Entry, regression: Regression) -> Diagnosis:
    rows = regression.sample.size
    ignored = entry.get("ignored").or_none(Entry.choice, _IGNORED)
    outliers = entry.get("outliers", np.zeros(0, dtype=np.intp)).indices(None, rows)
    entry.get("outliers").require(len(outliers) < min(_MOST_OUTLIERS, rows), "be few")
    return Diagnosis(
        entry.get("units").or_none(_read_units, regression),
        None if ignored is None else _IGNORED[ignored],
        entry.get("error_factors").or_none(Entry.floats, len(regression.blocks), 3),
        outliers,
    )


def _read_units(entry: Entry, regression: Regression) -> RepeatedUnits:
    rows = regression.sample.size
    codes = entry["codes"].indices(rows, rows)
    entry["codes"].require(codes.any() and np.bincount(codes).all(), "number several levels")
    entry.require(regression.sample.clusters is None, "not go with clusters")
    return RepeatedUnits(entry["column"].text(), codes)
