"""The quantities that a summary and a plot report, as linear functions of the coefficients."""

from dataclasses import dataclass

import numpy as np

from vcm.design.arrays.design import Design
from vcm.engine.model.coordinates import Coordinates
from vcm.engine.model.regression import Regression, lineage
from vcm.engine.numerics.arrays import Array, Indices

# A curve is examined at these quantiles of its exposure.
QUANTILES = np.array([0, 0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99, 1])
# A constant term with more columns than this is taken to be a nuisance, such as a unit's dummies.
_MOST_COLUMNS = 12
_MOST_ROWS = 5000


@dataclass(frozen=True, eq=False)
class Reported:
    """Each row of `contrasts` gives one quantity, which belongs to one of the `blocks`.

    `places` is -1 for an average or a constant coefficient. For a value of a curve it is the number
    of one of the `QUANTILES`.
    """

    contrasts: Array
    blocks: Indices
    places: Indices


def reported_by(
    design: Design, coordinates: Coordinates, to_units: Array, rows: Indices
) -> Reported:
    """List each average, each constant coefficient, and each curve at the exposures of some rows.

    `to_units` defines the curves, as in `TypicalCurves`. `rows` has the rows at whose exposures
    each axis is examined, in shape (axes, points).
    """
    inputs = design.regression.inputs
    contrasts = [np.zeros((0, coordinates.width))]
    labels = []
    for term in design.terms:
        for at in term.blocks:
            block = coordinates.blocks[at]
            own = to_units[coordinates.slices[at]]
            is_nuisance = block.covariate is None or len(term.blocks) > _MOST_COLUMNS
            if len(own) == 0 or (block.axis is None and is_nuisance):
                continue
            if coordinates.skips[at] == 0:
                contrasts.append(own[:1])
                labels.append((at, -1))
            if block.axis is not None:
                axis = coordinates.axes[block.axis]
                points = axis.points(inputs)[rows[lineage(coordinates.axes, block.axis)[0]]]
                contrasts.append(axis.basis.combined(points, coordinates.functions(at)) @ own)
                labels += [(at, place) for place in range(len(points))]
    blocks, places = np.array(labels, dtype=np.intp).reshape(-1, 2).T
    return Reported(np.vstack(contrasts), blocks, places)


def rows_at_quantiles(regression: Regression, left_out: Indices | None = None) -> Indices:
    """For each axis, return the rows at the `QUANTILES` of its exposure, in shape (axes, points).

    A surface's rows are ordered by its first exposure.
    """
    size = regression.sample.size
    is_usable = np.ones(size, dtype=bool)
    if left_out is not None:
        is_usable[left_out] = False
    if size > _MOST_ROWS:
        is_usable &= regression.random_ranks < _MOST_ROWS
    found: dict[tuple[int, ...], Indices] = {}
    for number, axis in enumerate(regression.axes):
        if axis.exposures not in found:
            is_informative = np.zeros(size, dtype=bool)
            is_informative[regression.informative_rows(number)] = True
            rows = np.flatnonzero(is_usable & is_informative)
            rows = rows if len(rows) else np.flatnonzero(is_informative)
            order = np.lexsort(regression.inputs.exposures[rows][:, axis.exposures[::-1]].T)
            found[axis.exposures] = rows[
                order[np.rint(QUANTILES * (len(rows) - 1)).astype(np.intp)]
            ]
    return np.array([found[axis.exposures] for axis in regression.axes], dtype=np.intp)
