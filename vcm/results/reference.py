"""Turn curves and surfaces into their differences from a reference value of the exposure."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from vcm.design.arrays.design import Design
from vcm.design.new_data.inputs import read_places
from vcm.design.terms.knots import axis_values
from vcm.engine.model.regression import Axis
from vcm.engine.numerics.arrays import Array
from vcm.errors import VCMError, listing
from vcm.results.curves import NamedCurve
from vcm.results.prediction import check_range
from vcm.results.surfaces import NamedSurface


def relative_to(design: Design, curves: Sequence[NamedCurve], reference: Any) -> list[NamedCurve]:
    """Subtract from each curve its value at the `reference`: a value, or one for each exposure."""
    if reference is None:
        return list(curves)
    if any(named.curve.derivative for named in curves):
        raise VCMError("reference= does not change a derivative. Pass only one of the two.")
    labels = [design.exposure(number).label for number in range(len(design.recipe.exposures))]
    if isinstance(reference, Mapping) and (
        unknown := [one for one in reference if one not in labels]
    ):
        raise VCMError(
            f"reference= has a value for {listing(unknown)}, but the exposures are "
            f"{listing(labels)}."
        )
    return [
        replace(named, curve=replace(named.curve, reference=_value_for(design, named, reference)))
        for named in curves
    ]


def _value_for(design: Design, named: NamedCurve, reference: Any) -> float:
    exposure = named.exposure
    if isinstance(reference, Mapping):
        if exposure.label not in reference:
            raise VCMError(
                f"reference= has no value for {exposure.label}, along which {named.name} varies."
            )
        reference = reference[exposure.label]
    values = axis_values(reference, "reference", exposure.kind, exposure.clock_zone)
    if len(values) != 1:
        raise VCMError(f"reference must be one value of {exposure.label}, but has {len(values)}.")
    _require_inside(design, named.curve.axis, values)
    return float(values[0])


def relative_to_place(
    design: Design, surfaces: Sequence[NamedSurface], reference: Any
) -> list[NamedSurface]:
    """Subtract from each surface its value at the one point that a frame or a mapping gives."""
    if reference is None:
        return list(surfaces)
    if isinstance(reference, Mapping):
        reference = {
            name: one if pd.api.types.is_list_like(one) else [one]
            for name, one in reference.items()
        }
    found = []
    for named in surfaces:
        axis = named.surface.axis
        is_table = isinstance(reference, pd.DataFrame | Mapping)
        points = read_places(design, reference, axis)[0] if is_table else np.zeros((0, 2))
        if len(points) != 1 or np.isnan(points).any():
            raise VCMError(
                f"The reference of a surface must be one point: a frame or a dict with one value "
                f"for each of {design.label_of(axis)}."
            )
        _require_inside(design, axis, points)
        found.append(replace(named, surface=replace(named.surface, reference=points[0])))
    return found


def _require_inside(design: Design, axis: Axis, values: Array) -> None:
    if words := check_range(design, axis, values, "constant"):
        raise VCMError(f"reference= has {words}. Choose a reference within the data.")
