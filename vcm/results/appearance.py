"""Check the options that change how a plot looks."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from vcm.design.arrays.design import Design
from vcm.errors import VCMError, listing, suggestion
from vcm.report.curve_plot import Curve


def words_to_show(design: Design, labels: Any) -> dict[str, str]:
    """Return `labels` as a dictionary, and refuse a name that the model does not have."""
    if labels is None:
        return {}
    if not isinstance(labels, Mapping):
        raise VCMError('labels must map names to words, as in labels={"bmi": "BMI"}.')
    exposures = [design.exposure(at).label for at in range(len(design.recipe.exposures))]
    known = dict.fromkeys([*design.names, *exposures, design.response])
    for name in labels:
        if name not in known:
            hint = suggestion(str(name), known) or f" Its names are {listing(known, 8)}."
            raise VCMError(f"labels has {name!r}, but the model has no such name.{hint}")
    return {name: str(words) for name, words in labels.items()}


def coloured(curve: Curve, color: Any) -> Curve:
    """Return the curve in the given colour, or unchanged if that is None."""
    from matplotlib.colors import is_color_like

    if color is not None and not is_color_like(color):
        raise VCMError(f'color must be one colour, such as "black" or "#0b5fa5", not {color!r}.')
    return curve if color is None else replace(curve, colour=color)
