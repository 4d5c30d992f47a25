"""Compute the values and the labels for each panel of a plot of coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from vcm.checks.notes.influence import exposure_value
from vcm.design.arrays.design import Design
from vcm.design.new_data.scenario import Scenario, fitted_values
from vcm.design.new_data.typical_curves import typical_curves
from vcm.engine.inference.curves import EstimatedCurve
from vcm.engine.inference.fit import Fit
from vcm.engine.model.regression import Axis
from vcm.engine.numerics.arrays import Mask
from vcm.report.coefficient_plot import draw_coefficients
from vcm.report.curve_plot import Curve
from vcm.report.map_plot import Map
from vcm.report.page import Section, pictures
from vcm.results.appearance import Appearance
from vcm.results.curves import NamedCurve, curve_frame, require_transform
from vcm.results.maps import Grids, typical_response
from vcm.results.margins import levels_compared
from vcm.results.prediction import require_level
from vcm.results.surfaces import NamedSurface
from vcm.results.text.families import words_for
from vcm.results.typical import (
    along,
    as_exposures,
    far_from_data,
    grid_of,
    observed_along,
    response_band,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Style:
    """The options of `FitResults.plot`. `response` is the axis label for a predicted response."""

    level: float
    simultaneous: bool = False
    transform: str | None = None
    response: str = ""
    typical: bool = False
    look: Appearance = field(default_factory=Appearance)


def draw(
    design: Design,
    fit: Fit | None,
    coefficients: Sequence[NamedCurve | NamedSurface],
    style: Style,
    axes: Any,
) -> "Figure":
    """Draw a panel for each curve or surface.

    `fit` is None for an averaged model, whose coefficients are not blocks of the design. The panels
    then leave out whatever needs a fit, such as the constant estimate.
    """
    require_level(style.level)
    require_transform(style.transform, [one for one in coefficients if isinstance(one, NamedCurve)])
    style = replace(style, response=style.look.labels.get(design.response, style.response))
    grids = Grids(design)
    panels = [
        _panel(design, fit, named, style)
        if isinstance(named, NamedCurve)
        else _map(grids, fit, named, style)
        for named in coefficients
    ]
    band = f"{100 * style.level:g}% {'simultaneous' if style.simultaneous else 'pointwise'} band"
    return draw_coefficients(panels, band, axes, style.look.finish)


def coefficient_sections(
    design: Design,
    fit: Fit | None,
    coefficients: Sequence[NamedCurve | NamedSurface],
    style: Style,
    about_curves: str,
) -> list[Section]:
    """Return a report's section of curves and its section of surfaces, omitting an empty one.

    Coefficients that are log ratios, such as log odds ratios, are drawn as ratios.
    """
    style = replace(style, transform="exp" if design.family.ratio else None)
    about_surfaces = (
        "Each surface is drawn within the outline of the data, and dots mark the observations. "
        "Hatching marks where the 95% pointwise band is consistent with no effect."
    )
    if style.typical:
        about_surfaces += " An intercept is drawn as the response at typical covariates."
    sections = []
    for kind, title, text in (
        (NamedCurve, "Coefficient curves", about_curves),
        (NamedSurface, "Coefficient surfaces", about_surfaces),
    ):
        if own := [one for one in coefficients if isinstance(one, kind)]:
            drawn = pictures(partial(draw, design, fit, own, style), len(own), kind is NamedCurve)
            sections.append(Section(title, text, drawn))
    return sections


def _map(grids: Grids, fit: Fit | None, named: NamedSurface, style: Style) -> Map:
    design = grids.design
    surface = named.surface
    grid = grids.over(surface.axis)
    is_intercept = surface.estimates.coordinates.blocks[surface.block].covariate is None
    is_level = is_intercept and surface.reference is None
    title = _title(design, named.name, surface.axis, is_intercept, surface.reference, style.look)
    limits = style.look.range_of(design.exposures_of(surface.axis)[0])
    if is_level and style.typical and fit is not None:
        values = typical_response(design, fit, surface.axis, grid.points)
        quantity = _at_typical_covariates(design, style)
        return Map(title, grid.page, grid.padded(values), None, quantity, False, limits)
    estimate, se, half_width = surface.band(grid.points, style.level, style.simultaneous)
    estimate = np.where(np.isfinite(se), estimate, np.nan)
    margins = None if is_level else grid.padded(np.abs(estimate) - half_width)
    quantity = _coefficient_label(design, "level" if is_level else "coefficient", style)
    if surface.reference is not None:
        quantity += " vs the reference"
    values = grid.padded(estimate)
    return Map(title, grid.page, values, margins, quantity, bool(style.transform), limits)


def _title(
    design: Design, name: str, axis: Axis, is_intercept: bool, reference: Any, look: Appearance
) -> str:
    """Title a panel.

    The intercept's curve is the exposure's own effect if it is relative to a `reference`, or if the
    model has no intercept, as Cox's has not.
    """
    is_relative = reference is not None or words_for(design.family).predicts_ratios
    if is_intercept and is_relative and name not in look.labels:
        return (
            f"Effect of {', '.join(look.words_for(one.label) for one in design.exposures_of(axis))}"
        )
    return " - ".join(map(look.words_for, [name] if name in look.labels else name.split(" - ")))


def _at_typical_covariates(design: Design, style: Style) -> str:
    return f"{style.response}{' at typical covariates' if len(design.terms) > 1 else ''}"


def _panel(design: Design, fit: Fit | None, named: NamedCurve, style: Style) -> Curve:
    curve = named.curve
    axis = curve.axis
    look = style.look
    is_plain = curve.minus is None and curve.derivative == 0
    is_intercept = curve.estimates.coordinates.blocks[curve.block].covariate is None
    is_level = is_plain and is_intercept and curve.reference is None
    groups = {} if fit is None else _rows_compared(design, curve)
    groups = groups or {"": np.ones(design.regression.sample.size, dtype=bool)}
    observed = {name: observed_along(design, axis, rows) for name, rows in groups.items()}
    limits = look.range_of(named.exposure)
    constant = np.nan
    is_far = None
    as_ratios = bool(style.transform)
    is_typical = is_plain and is_intercept and style.typical and named.effect is None
    if is_typical and is_level and fit is not None:
        scenario = along(design, axis, Scenario.typical(design), limits)
        points = response_band(design, fit, axis, scenario, style.level, style.simultaneous)
        is_far = far_from_data(design, axis, scenario)
        if as_ratios := words_for(design.family).predicts_ratios:
            points.iloc[:, 1:] = np.log(points.iloc[:, 1:])
        quantity = _at_typical_covariates(design, style)
    else:
        if is_typical and fit is not None:
            coordinates = curve.estimates.coordinates
            to_units = typical_curves(design, coordinates).to_units(coordinates)
            named = replace(named, curve=replace(curve, to_units=to_units))
        at = as_exposures(design, axis, grid_of(axis, limits))
        points = curve_frame(design, [named], at, style.level, style.simultaneous, None)
        quantity = _axis_label(design, named, is_level, style)
        if curve.reference is not None:
            value = exposure_value(design, axis.exposure, curve.reference)
            quantity += f" vs {look.words_for(named.exposure.label)} = {value}"
        elif is_plain and fit is not None and named.effect is None:
            constant = fit.constant_fit[curve.block]
    return Curve(
        _title(
            design, named.name, axis, is_intercept and curve.minus is None, curve.reference, look
        ),
        look.words_for(named.exposure.label),
        points,
        observed,
        constant,
        quantity,
        is_level,
        as_ratios,
        is_far,
        list(as_exposures(design, axis, axis.basis.breaks)),
        look.color,
        look.label,
        None if limits is None else as_exposures(design, axis, limits),
    )


def _rows_compared(design: Design, curve: EstimatedCurve) -> dict[str, Mask]:
    """Return a mask of the rows in each level that a curve compares, or {} if it compares none."""
    first = _rows_by_level(design, curve.block)
    if curve.minus is None:
        return first
    second = _rows_by_level(design, curve.minus)
    return dict([*second.items()][-1:] + [*first.items()][-1:]) if first and second else {}


def _rows_by_level(design: Design, block: int) -> dict[str, Mask]:
    """Return masks of the rows in a dummy's reference level, if any, and in its own level.

    The result is empty unless the block's covariate is a dummy or has only two values.
    """
    if (covariate := design.regression.blocks[block].covariate) is None:
        return {}
    encoding, column = design.recipe.product_of(covariate)
    coding, *others = encoding.products[0]
    variable = design.recipe.variables[coding.key]
    given = design.regression.inputs.covariates[:, covariate]
    if others or (coding.contrasts is None and encoding.width > 1):
        return {}
    if coding.contrasts is None:
        low = given.min()
        high = given.max()
        if low == high or not np.isin(given, (low, high)).all():
            return {}
        names = ["False", "True"] if variable.is_logical else [f"{low:g}", f"{high:g}"]
        return dict(zip(names, [given == low, given == high], strict=True))
    if (codes := fitted_values(design).get(coding.key)) is None:
        return {}
    names = [str(one) for one in variable.levels or (False, True)]
    levels = [one for one in levels_compared(coding.contrasts, column) if one is not None]
    return {names[one]: codes.ravel() == one for one in levels}


def _axis_label(design: Design, named: NamedCurve, is_level: bool, style: Style) -> str:
    """Return the label of a panel's vertical axis."""
    curve = named.curve
    if named.effect is not None:
        return f"average {'' if is_level else 'effect on '}{style.response}"
    if curve.derivative:
        return {1: "slope", 2: "curvature"}.get(curve.derivative, f"derivative {curve.derivative}")
    is_difference = curve.minus is not None or curve.reference is not None
    plain = "level" if is_level else "difference" if is_difference else "coefficient"
    return _coefficient_label(design, plain, style)


def _coefficient_label(design: Design, plain: str, style: Style) -> str:
    if (ratio := design.family.ratio) is None:
        return f"exp({plain})" if style.transform else plain
    if plain == "level" and not words_for(design.family).predicts_ratios:
        ratio = ratio.removesuffix("ratio").strip() or "mean"
    return ratio if style.transform else f"log {ratio}"
