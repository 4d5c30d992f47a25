"""Express each intercept's curve at typical covariates in terms of a fit's coefficients."""

import numpy as np

from vcm.design.arrays.design import Design
from vcm.design.new_data.scenario import Scenario
from vcm.engine.inference.typical_intercepts import TypicalCurves
from vcm.engine.model.coordinates import Coordinates
from vcm.engine.numerics.arrays import Array
from vcm.engine.numerics.chunks import Chunk

_MOST_ROWS = 5000


def typical_curves(design: Design, coordinates: Coordinates) -> TypicalCurves:
    """Follow the linear predictor along each intercept's axis, as the intercept's plot does.

    A covariate that the formula computes from the exposure moves with it. The result is projected
    on the axis's ordered functions, over a sample of the fitted rows' exposures.
    """
    regression = design.regression
    intercepts = {
        at: block.axis
        for at, block in enumerate(coordinates.blocks)
        if block.covariate is None and block.axis is not None
    }
    if not intercepts:
        return TypicalCurves({})
    inputs = regression.inputs
    if regression.sample.size > _MOST_ROWS:
        inputs = inputs.take(Chunk(np.flatnonzero(regression.random_ranks < _MOST_ROWS)))
    typical = Scenario.typical(design)
    rows: dict[int, Array] = {}
    for at, number in intercepts.items():
        axis = coordinates.axes[number]
        scenario = typical.take(np.zeros(len(inputs.offset), dtype=np.intp))
        for exposure in axis.exposures:
            key = design.recipe.exposures[exposure]
            scenario = scenario.with_value(key, inputs.exposures[:, exposure])
        functions = axis.basis.combined(axis.points(inputs), coordinates.orderings[number])
        products = functions.T @ coordinates.matrix(scenario.inputs)
        projected = np.linalg.lstsq(functions.T @ functions, products, rcond=None)[0]
        rows[at] = np.asarray(projected[coordinates.skips[at] :], dtype=float)
    return TypicalCurves(rows, float(typical.inputs.offset[0]))
