"""The grid on which a surface is drawn, and the predicted response at its nodes."""

from dataclasses import dataclass, field

import numpy as np

from vcm.design.arrays.design import Design
from vcm.design.new_data.scenario import Scenario
from vcm.engine.inference.fit import Fit
from vcm.engine.model.regression import Axis
from vcm.engine.numerics.arrays import Array
from vcm.engine.structures.absorbed.fixed_effects import fixed_effects_of
from vcm.engine.surfaces.footprint import distinct_rows
from vcm.engine.surfaces.maps import chart_of
from vcm.report.outline import Page
from vcm.report.projection import Projection, for_the_earth


@dataclass(frozen=True, eq=False)
class Grid:
    """The grid of a map. `points` holds the two exposures at each node that `page` draws."""

    page: Page
    points: Array

    def padded(self, values: Array) -> Array:
        """Place the values of the drawn nodes on the whole grid, with NaN at the other nodes."""
        everywhere = np.full(self.page.depths.shape, np.nan)
        everywhere[self.page.is_drawn] = values
        return everywhere


@dataclass(frozen=True, eq=False)
class Grids:
    """A cache of grids, so that surfaces over the same two exposures share one grid."""

    design: Design
    _cache: dict[object, Grid] = field(default_factory=dict, init=False)

    def over(self, axis: Axis) -> Grid:
        chart = chart_of(axis)
        key = (axis.exposures, chart and chart.on_earth)
        if key not in self._cache:
            points = axis.basis.folded(axis.points(self.design.regression.inputs))
            points = points[distinct_rows(points)[0]]
            first, second = self.design.exposures_of(axis)
            labels = (first.label, second.label)
            projection = Projection(
                labels, (first.kind, second.kind), None if chart is None else 1.0
            )
            if chart is not None and chart.on_earth:
                projection = for_the_earth(points, labels)
            page = Page.of(projection, points)
            self._cache[key] = Grid(page, projection.from_page(page.nodes[page.is_drawn]))
        return self._cache[key]


def typical_response(design: Design, fit: Fit, axis: Axis, points: Array) -> Array:
    """Predict the response at some `points` of a surface, with typical values of other variables.

    Random effects are set to zero, and absorbed fixed effects to their average.
    """
    scenario = Scenario.typical(design).take(np.zeros(len(points), dtype=np.intp))
    for number, values in zip(axis.exposures, points.T, strict=True):
        scenario = scenario.with_value(design.recipe.exposures[number], values)
    predictor = fit.estimates.predictor(scenario.inputs)
    if fixed_effects := fixed_effects_of(design.regression):
        predictor += np.mean(fixed_effects.unweighted.design @ fit.fixed_effects)
    with np.errstate(all="ignore"):
        return design.family.response_link.inverse(predictor)
