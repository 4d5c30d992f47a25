"""The predicted response along an exposure, with the other variables at typical values."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import scipy

from vcm.design.arrays.design import Design
from vcm.design.evaluation.variables import VariableRecipe
from vcm.design.new_data.scenario import Scenario
from vcm.design.terms.knots import axis_values
from vcm.engine.inference.curves import tube_multiplier
from vcm.engine.inference.estimates import ErrorsOf, Estimates, t_multiplier
from vcm.engine.inference.fit import Fit
from vcm.engine.model.regression import Axis
from vcm.engine.numerics.arrays import Array, Mask
from vcm.engine.numerics.chunks import Chunk
from vcm.engine.structures.absorbed.levels import LevelMeans
from vcm.errors import VCMError, listing, suggestion
from vcm.report.prediction_plot import Line, draw_lines
from vcm.results.appearance import Appearance
from vcm.results.prediction import interval_for_mean, require_level
from vcm.results.text.families import words_for
from vcm.tables.dates import from_days

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POINTS = 100
_QUANTILES = (0.1, 0.5, 0.9)
_MOST_LINES = 8
# The nearest rows are this share of all, or as many as would have this number of typical ones.
_NEAREST_SHARE = 0.05
_EXPECTED_ROWS = 10
_MOST_ROWS = 5000
_MOST_COVARIATES = 100


def grid_of(axis: Axis, limits: Array | None = None) -> Array:
    """Return evenly spaced values across an axis, with more of them for a larger basis.

    Each break is added to them, and so is a point just before it. With `limits`, they span only the
    part of the axis that lies between those.
    """
    knots = axis.splines.knots
    low, high = knots[[0, -1]] if limits is None else limits.clip(knots[0], knots[-1])
    if not low < high:
        raise VCMError("xlim lies outside the range of the exposure, so there is nothing to draw.")
    grid = axis.splines.with_both_sides(np.linspace(low, high, max(_POINTS, 8 * axis.basis.size)))
    return np.asarray(grid[(low <= grid) & (grid <= high)])


def _grid_in(axis: Axis, scenario: Scenario) -> Array:
    """Return the values of the exposure in a scenario from `along`."""
    return axis.points(scenario.inputs)


def as_exposures(design: Design, axis: Axis, values: Any) -> pd.Index:
    """Convert numbers along a curve's axis to its exposure's own units, such as dates."""
    return pd.Index(from_days(np.asarray(values, dtype=float), design.exposure(axis.exposure).kind))


def observed_along(design: Design, axis: Axis, rows: Mask) -> pd.Index:
    """Return the exposures of some `rows`, for a rug. Along follow-up time, only events count."""
    regression = design.regression
    informative = regression.informative_rows(regression.axes.index(axis))
    points = axis.points(regression.inputs)[informative][rows[informative]]
    return pd.Index(from_days(axis.splines.folded(points), design.exposure(axis.exposure).kind))


def along(design: Design, axis: Axis, scenario: Scenario, limits: Array | None = None) -> Scenario:
    """Repeat a scenario's single row, with the exposure set to each point of the axis's grid."""
    grid = grid_of(axis, limits)
    key = design.recipe.exposures[axis.exposure]
    return scenario.take(np.zeros(len(grid), dtype=np.intp)).with_value(key, grid)


def far_from_data(design: Design, axis: Axis, scenario: Scenario) -> Mask:
    """Mark the points of a scenario from `along` at which its covariates are not found in the data.

    That is where some covariate lies outside its range among the rows of the nearest exposures.
    Enough rows are taken for that to be rare if the covariate is unrelated to the exposure.
    """
    regression = design.regression
    inputs = regression.inputs.take(Chunk(np.flatnonzero(regression.random_ranks < _MOST_ROWS)))
    distances = np.abs(_grid_in(axis, scenario)[:, None] - axis.splines.folded(axis.points(inputs)))
    ordered = np.sort(distances, axis=1)
    size = distances.shape[1]
    is_far = np.zeros(len(distances), dtype=bool)
    pairs = zip(inputs.covariates.T[:_MOST_COVARIATES], scenario.inputs.covariates.T, strict=False)
    for column, typical in pairs:
        if np.ptp(typical) > 0:  # it moves with the exposure
            continue
        for is_beyond in (column <= typical[0], column >= typical[0]):
            if is_beyond.any() and not is_beyond.all():
                count = int(max(_NEAREST_SHARE * size, _EXPECTED_ROWS / is_beyond.mean()))
                is_far |= distances[:, is_beyond].min(axis=1) > ordered[:, min(count, size - 1)]
    # A gap of a point or two would only look like a flaw in the line.
    in_threes = np.convolve(np.pad(is_far, 2, "edge"), np.ones(3), "valid") == 3
    return np.asarray(np.convolve(in_threes, np.ones(3), "valid") > 0)


def response_band(
    design: Design,
    fit: Fit,
    axis: Axis,
    scenario: Scenario,
    level: float,
    simultaneous: bool = False,
) -> pd.DataFrame:
    """Return the predicted response and its band, in the columns ``at, estimate, lower, upper``.

    `scenario` comes from `along`. Random effects are set to zero, and absorbed fixed effects to
    their average.
    """
    estimates = fit.estimates
    inputs = scenario.inputs
    df = float(estimates.block_df.min(initial=estimates.df))
    multiplier = t_multiplier(df, level)
    contrasts = estimates.coordinates.matrix(inputs)
    predictor = estimates.predictor(inputs)
    errors_of: ErrorsOf = Estimates.prediction_errors
    regression = design.regression
    if design.absorbed:
        levels = LevelMeans(regression, design.family, fit)
        exposure = axis.splines.folded(axis.points(regression.inputs))
        between, mixtures = levels.along(exposure, _grid_in(axis, scenario))
        predictor += between @ (mixtures @ fit.fixed_effects)

        def errors_of(own: Estimates, _: Any) -> Array:
            return levels.combination_errors(own, contrasts, mixtures, between)

        if simultaneous:
            on_grid = scipy.sparse.csr_matrix(between) @ mixtures
            multiplier = np.asarray(
                levels.tube_multiplier(estimates.for_bands, contrasts, on_grid, df, level)
            )
    elif simultaneous:
        multiplier = np.asarray(tube_multiplier(estimates.for_bands, contrasts, df, level))
    errors = errors_of(estimates, inputs)
    if simultaneous:
        errors = estimates.simultaneous_errors(errors_of, inputs, inputs)
    _, lower, upper = interval_for_mean(design.family, predictor, errors, multiplier)
    with np.errstate(all="ignore"):
        means = design.family.response_link.inverse(predictor)
    at = as_exposures(design, axis, _grid_in(axis, scenario))
    known = np.isfinite(errors)
    columns = {"estimate": means, "lower": lower, "upper": upper}
    return pd.DataFrame({"at": at} | {k: np.where(known, v, np.nan) for k, v in columns.items()})


def draw_predictions(
    design: Design,
    fit: Fit,
    quantity: str,
    name: str,
    values: Any,
    exposure: str | None,
    level: float,
    ax: Any,
    look: Appearance,
) -> "Figure":
    require_level(level)
    fitted = Scenario.fitted(design)
    key = _key_named(design, fitted, name)
    axis = design.regression.axes[_axis_for(design, key, exposure)]
    variable = design.recipe.variables[key]
    own = fitted.values[key]
    typical = Scenario.typical(design)
    limits = look.range_of(design.exposure(axis.exposure))
    jumps = list(as_exposures(design, axis, axis.basis.breaks))
    lines = []
    for label, value, is_near in _line_settings(variable, own, values):
        scenario = along(design, axis, typical.with_value(key, value), limits)
        scenario.require_whole(f"{variable.label} and {design.exposure(axis.exposure).label}")
        points = response_band(design, fit, axis, scenario, level)
        lines.append(Line(label, points, observed_along(design, axis, is_near), jumps))
    names = look.words_for(variable.label), look.words_for(design.exposure(axis.exposure).label)
    ends = None if limits is None else as_exposures(design, axis, limits)
    as_ratios = words_for(design.family).predicts_ratios
    quantity = look.labels.get(design.response, quantity)
    return draw_lines(lines, *names, quantity, level, as_ratios, ax, ends, look.finish)


def _key_named(design: Design, fitted: Scenario, name: str) -> str:
    recipe = design.recipe
    keys = {recipe.variables[key].label: key for key in recipe.in_terms - set(recipe.offsets)}
    if not isinstance(name, str) or name not in keys:
        hint = suggestion(str(name), keys) or f" Its variables are {listing(sorted(keys), 8)}."
        raise VCMError(f"The model has no variable named {name!r}.{hint}")
    own = fitted.values.get(keys[name])
    if own is None or own.shape[1:] not in ((), (1,)):
        raise VCMError(
            f"Cannot draw predictions at chosen values of {name}. It must be a term of its own, "
            "and either a single column or a factor. Build the rows yourself, and pass them to "
            "predict()."
        )
    return keys[name]


def _axis_for(design: Design, key: str, exposure: str | None) -> int:
    """Return the index of the axis to draw along: the one with the largest basis in `exposure`.

    An axis with breaks is preferred, so that its jumps are drawn. The default exposure is the first
    along which the effect of the variable `key` varies.
    """
    axes = design.regression.axes
    labels = [design.label_of(axis) for axis in axes]
    curves = [at for at, axis in enumerate(axes) if not axis.is_surface]
    if axes and not curves:
        raise VCMError(
            "plot_predictions() draws along a curve's exposure. For surfaces, see plot()."
        )
    usable = [at for at in curves if design.recipe.exposures[axes[at].exposure] != key]
    if exposure is None:
        own = [design.axis_of(term) for term in design.terms if key in design.keys_of(term)]
        preferred = [at for at in own if at in usable] + usable
        exposure = labels[preferred[0] or 0] if preferred else None
    found = [at for at in usable if labels[at] == exposure]
    if not found:
        others = list(dict.fromkeys(labels[at] for at in usable))
        raise VCMError(
            f"along must be one of the exposures, {listing(others)}."
            if others
            else "The model has no exposure along which to draw. Write one as vc(x | w)."
        )
    return max(found, key=lambda at: (len(axes[at].basis.breaks), axes[at].basis.size))


def _line_settings(
    variable: VariableRecipe, own: np.ndarray, given: Any
) -> list[tuple[str, Any, Mask]]:
    """Return each line's label, its value of the variable, and the rows nearest to that value."""
    if variable.levels is not None:
        names = [str(one) for one in variable.levels]
        wanted = names if given is None else [str(one) for one in np.atleast_1d(given)]
        if unknown := [name for name in wanted if name not in names]:
            raise VCMError(
                f"{variable.label} has the levels {listing(names, 8)}, not {unknown[0]!r}."
            )
        settings = [(name, names.index(name), own == names.index(name)) for name in wanted]
    else:
        column = own[:, 0]
        if given is None:
            values = np.unique(column)
            if len(values) > len(_QUANTILES):
                values = np.unique(np.quantile(column, _QUANTILES, method="nearest"))
                values = values if len(values) > 1 else np.array([column.min(), column.max()])
        else:
            values = axis_values(given, "values", variable.kind)
        nearest = np.abs(column[:, None] - values).argmin(axis=1) if len(values) else column
        settings = [
            (_value_label(variable, one), one, nearest == at) for at, one in enumerate(values)
        ]
    if not 0 < len(settings) <= _MOST_LINES:
        raise VCMError(
            f"There are {len(settings)} values of {variable.label} to draw. Choose from 1 to "
            f"{_MOST_LINES}, with values=."
        )
    return settings


def _value_label(variable: VariableRecipe, value: float) -> str:
    if variable.is_logical and value in (0, 1):
        return str(bool(value))
    if variable.kind != "number":
        return str(from_days(np.array([value]), variable.kind)[0]).removesuffix(" 00:00:00")
    return f"{value:.3g}" if abs(value) < 1000 else f"{value:.0f}"
