"""Compute the values and the labels for each panel of a plot of coefficients."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from vcm.design.arrays.design import Design
from vcm.design.new_data.scenario import Scenario, fitted_values
from vcm.engine.inference.curves import EstimatedCurve
from vcm.engine.inference.fit import Fit
from vcm.engine.numerics.arrays import Mask
from vcm.report.coefficient_plot import draw_coefficients
from vcm.report.curve_plot import Curve
from vcm.report.map_plot import Map
from vcm.report.page import Section, pictures
from vcm.results.appearance import coloured, words_to_show
from vcm.results.curves import NamedCurve, curve_frame, require_transform
from vcm.results.maps import Grids, typical_response
from vcm.results.margins import levels_compared
from vcm.results.prediction import require_level
from vcm.results.surfaces import NamedSurface
from vcm.results.text.families import words_for
from vcm.results.typical import along, far_from_data, grid_of, observed_along, response_band
from vcm.tables.dates import from_days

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
    color: Any = None
    labels: Mapping[str, str] | None = None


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
    words = words_to_show(design, style.labels)
    style = replace(style, response=words.get(style.response, style.response))
    grids = Grids(design)
    panels = [
        _panel(design, fit, named, style)
        if isinstance(named, NamedCurve)
        else _map(grids, fit, named, style)
        for named in coefficients
    ]
    panels = [replace(one, name=words.get(one.name, one.name)) for one in panels]
    panels = [
        coloured(replace(one, exposure=words.get(one.exposure, one.exposure)), style.color)
        if isinstance(one, Curve)
        else one
        for one in panels
    ]
    band = f"{100 * style.level:g}% {'simultaneous' if style.simultaneous else 'pointwise'} band"
    return draw_coefficients(panels, band, axes)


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
    is_level = surface.estimates.coordinates.blocks[surface.block].covariate is None
    if is_level and style.typical and fit is not None:
        values = typical_response(design, fit, surface.axis, grid.points)
        quantity = _at_typical_covariates(design, style)
        return Map(named.name, grid.page, grid.padded(values), None, quantity, as_ratios=False)
    estimate, se, half_width = surface.band(grid.points, style.level, style.simultaneous)
    estimate = np.where(np.isfinite(se), estimate, np.nan)
    margins = None if is_level else grid.padded(np.abs(estimate) - half_width)
    quantity = _coefficient_label(design, "level" if is_level else "coefficient", style)
    return Map(
        named.name, grid.page, grid.padded(estimate), margins, quantity, bool(style.transform)
    )


def _at_typical_covariates(design: Design, style: Style) -> str:
    return f"{style.response}{' at typical covariates' if len(design.terms) > 1 else ''}"


def _panel(design: Design, fit: Fit | None, named: NamedCurve, style: Style) -> Curve:
    curve = named.curve
    axis = curve.axis
    is_plain = curve.minus is None and curve.derivative == 0
    is_level = is_plain and curve.estimates.coordinates.blocks[curve.block].covariate is None
    groups = {} if fit is None else _rows_compared(design, curve)
    groups = groups or {"": np.ones(design.regression.sample.size, dtype=bool)}
    observed = {name: observed_along(design, axis, rows) for name, rows in groups.items()}
    constant = np.nan
    is_far = None
    as_ratios = bool(style.transform)
    is_typical = is_level and style.typical and named.effect is None
    if is_typical and fit is not None:
        scenario = along(design, axis, Scenario.typical(design))
        points = response_band(design, fit, axis, scenario, style.level, style.simultaneous)
        is_far = far_from_data(design, axis, scenario)
        if as_ratios := words_for(design.family).predicts_ratios:
            points.iloc[:, 1:] = np.log(points.iloc[:, 1:])
        quantity = _at_typical_covariates(design, style)
    else:
        at = from_days(grid_of(axis), named.exposure.kind) if axis.basis.size > 12 else None
        points = curve_frame(design, [named], at, style.level, style.simultaneous, None)
        quantity = _axis_label(design, named, is_level, style)
        if is_plain and fit is not None and named.effect is None:
            constant = fit.constant_fit[curve.block]
    title = named.name
    if is_level and words_for(design.family).predicts_ratios:
        # Cox's model has no intercept, so this curve is the exposure's own effect on the hazard.
        title = f"Effect of {(style.labels or {}).get(named.exposure.label, named.exposure.label)}"
    return Curve(
        title,
        named.exposure.label,
        points,
        observed,
        constant,
        quantity,
        is_level,
        as_ratios,
        is_far,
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
    plain = "level" if is_level else "coefficient" if curve.minus is None else "difference"
    return _coefficient_label(design, plain, style)


def _coefficient_label(design: Design, plain: str, style: Style) -> str:
    if (ratio := design.family.ratio) is None:
        return f"exp({plain})" if style.transform else plain
    if plain == "level" and not words_for(design.family).predicts_ratios:
        ratio = ratio.removesuffix("ratio").strip() or "mean"
    return ratio if style.transform else f"log {ratio}"
