"""Look up a fit's coefficient curves by name, and tabulate them in the units of the data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from vcm.design.arrays.design import Design
from vcm.design.evaluation.variables import VariableRecipe
from vcm.design.terms.knots import axis_values
from vcm.engine.inference.curves import EstimatedCurve
from vcm.engine.inference.estimates import t_multiplier
from vcm.engine.inference.fit import Fit
from vcm.engine.numerics.arrays import Array
from vcm.errors import VCMError, listing, require_choice, require_count, suggestion
from vcm.results.margins import AverageEffect
from vcm.results.prediction import check_range, require_level, warn_of_range
from vcm.results.text.families import words_for
from vcm.tables.dates import from_days

_CURVE_POINTS = 100
_CURVE_COLUMNS = ["term", "exposure", "at", "estimate", "se", "lower", "upper"]
_RANGE_COLUMNS = ["term", "exposure", "start", "end", "sign"]


@dataclass(frozen=True, eq=False)
class NamedCurve:
    """An estimated curve, with its name and its exposure.

    If `effect` is set, that average effect on the response is reported in place of the curve.
    """

    name: str
    exposure: VariableRecipe
    curve: EstimatedCurve
    effect: AverageEffect | None = None


def on_scale(
    design: Design, fit: Fit, curves: list[NamedCurve], scale: str, transform: str | None
) -> list[NamedCurve]:
    """Return the curves unchanged, or with their average effects if `scale` is ``"response"``."""
    require_choice("scale", scale, ("link", "response"))
    if scale == "link":
        return curves
    if transform or any(named.curve.derivative for named in curves):
        raise VCMError(
            'scale="response" takes no transform= or derivative=. Leave them out, or use '
            'scale="link".'
        )
    words_for(design.family).require_response_scale()
    return [replace(named, effect=AverageEffect(design, fit, named.curve)) for named in curves]


def blocks_named(design: Design, terms: Any) -> list[int]:
    """Return the indices of the varying blocks that `terms` names, or of all if it is None.

    A name may be that of a whole term, such as a factor, or of one of its columns.
    """
    blocks = design.regression.blocks
    chosen = [index for index, block in enumerate(blocks) if block.axis is not None]
    if terms is None:
        return chosen
    known: dict[str, Sequence[int]] = {design.names[index]: [index] for index in chosen}
    known |= {term.label: term.blocks for term in design.terms if term.blocks[0] in chosen}
    names = terms if pd.api.types.is_list_like(terms) else [terms]
    return [index for name in names for index in _look_up(name, known)]


def curves_named(design: Design, fit: Fit, terms: Any, derivative: int) -> list[NamedCurve]:
    """Return the curves that `terms` names, or all of the model's curves if it is None."""
    chosen = blocks_named(design, terms)
    if terms is None:
        chosen = [at for at in chosen if not design.is_surface(at)] or chosen
    return [curve_of(design, fit, at, derivative) for at in chosen]


def curve_of(design: Design, fit: Fit, block: int, derivative: int) -> NamedCurve:
    curve = EstimatedCurve(fit.estimates, block, None, derivative)
    return named_curve(design, design.names[block], curve)


def difference_of(design: Design, fit: Fit, first: str, second: str, derivative: int) -> NamedCurve:
    known = {name: [index] for index, name in enumerate(design.names)}
    (one,) = _look_up(first, known)
    (other,) = _look_up(second, known)
    if design.is_surface(one) or design.is_surface(other):
        raise VCMError(
            "A difference can be taken between curves, but not with a surface. To compare "
            f"{first!r} with {second!r}, recode them so that one term is their difference."
        )
    axes = [design.regression.blocks[index].axis for index in (one, other)]
    along = {
        (a.exposure, a.splines.cyclic, *a.splines.knots[[0, -1]])
        for a in (design.regression.axes[n] for n in axes if n is not None)
    }
    if len(along) != 1 or one == other:
        raise VCMError(
            f"Cannot subtract {second!r} from {first!r}. A difference needs two different curves "
            "along one exposure, with the same range and period."
        )
    return named_curve(
        design, f"{first} - {second}", EstimatedCurve(fit.estimates, one, other, derivative)
    )


def _look_up(name: Any, known: Mapping[str, Sequence[int]]) -> Sequence[int]:
    if not isinstance(name, str) or name not in known:
        hint = suggestion(str(name), known) or f" Its curves are {listing(known, 8)}."
        if isinstance(name, str) and "[T." in name:
            hint += " A factor's first level has no curve: the others' are differences from it."
        raise VCMError(f"The model has no curve named {name!r}.{hint}")
    return known[name]


def named_curve(design: Design, name: str, curve: EstimatedCurve) -> NamedCurve:
    if curve.axis.is_surface:
        raise VCMError(f"{name} has a surface, and not a curve. See surfaces(), and plot().")
    require_count("derivative", curve.derivative, 0)
    if curve.derivative > (degree := curve.axis.splines.degree):
        raise VCMError(
            f"The curve of {name} is a spline of degree {degree}, so derivative can be at most "
            f"{degree}."
        )
    return NamedCurve(name, design.exposure(curve.axis.exposure), curve)


def curve_frame(
    design: Design,
    curves: Sequence[NamedCurve],
    at: Any,
    level: float,
    simultaneous: bool,
    transform: str | None,
) -> pd.DataFrame:
    require_level(level)
    require_transform(transform, curves)
    labels = [design.exposure(number).label for number in range(len(design.recipe.exposures))]
    if isinstance(at, Mapping) and (unknown := [name for name in at if name not in labels]):
        raise VCMError(
            f"at= has values for {listing(unknown)}, but the exposures are {listing(labels)}."
        )
    frames = []
    findings = []
    for named in curves:
        axis = named.curve.axis
        exposure = named.exposure
        wanted = at.get(exposure.label) if isinstance(at, Mapping) else at
        if wanted is None:
            knots = axis.splines.knots
            grid = axis.splines.with_both_sides(np.linspace(knots[0], knots[-1], _CURVE_POINTS))
        else:
            grid = axis_values(wanted, "at", exposure.kind, exposure.clock_zone)
        findings.append(check_range(design, axis, grid, "constant"))
        estimate, se, half_width = (named.effect or named.curve).band(grid, level, simultaneous)
        columns = [named.name, exposure.label, from_days(grid, exposure.kind)]
        ends = (-np.inf, np.inf) if named.effect is None else named.effect.limits
        columns += band_columns(estimate, se, half_width, transform, ends=ends)
        frames.append(pd.DataFrame(dict(zip(_CURVE_COLUMNS, columns, strict=True))))
    warn_of_range(findings)
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=_CURVE_COLUMNS)


def band_columns(
    estimate: Array,
    se: Array,
    half_width: Array,
    transform: str | None,
    *,
    ends: tuple[float, float] = (-np.inf, np.inf),
) -> list[Array]:
    """Return the columns ``estimate, se, lower, upper``, with the band clipped to `ends`."""
    lower, upper = np.clip([estimate - half_width, estimate + half_width], *ends)
    if transform:
        with np.errstate(over="ignore"):
            estimate, lower, upper = np.exp([estimate, lower, upper])
        se = np.where(np.isinf(se), 1.0, estimate) * se
    return [estimate, se, lower, upper]


def with_limits(
    frame: pd.DataFrame, df: Array, level: float, transform: str | None
) -> pd.DataFrame:
    """Add confidence limits to a table of estimates, whose t distributions have these `df`."""
    require_level(level)
    require_transform(transform, ())
    estimate, se = frame["estimate"].to_numpy(), frame["se"].to_numpy()
    half_width = np.where(se > 0, se, np.nan) * t_multiplier(df, level)
    columns = band_columns(estimate, se, half_width, transform)
    return frame.assign(**dict(zip(_CURVE_COLUMNS[3:], columns, strict=True)))


def range_frame(curves: Sequence[NamedCurve], level: float, simultaneous: bool) -> pd.DataFrame:
    """Tabulate the ranges of the exposure in which each curve's band excludes zero."""
    require_level(level)
    rows = [
        [
            named.name,
            named.exposure.label,
            *from_days(np.array([start, end]), named.exposure.kind),
            sign,
        ]
        for named in curves
        for start, end, sign in named.curve.nonzero_ranges(level, simultaneous)
    ]
    return pd.DataFrame(rows, columns=_RANGE_COLUMNS)


def require_transform(transform: str | None, curves: Sequence[NamedCurve]) -> None:
    require_choice("transform", transform, (None, "exp"))
    if transform and any(named.curve.derivative for named in curves):
        raise VCMError('transform="exp" does not apply to a derivative.')
