"""Solve one model on several tables, so that a coefficient means the same in all of them.

Each table chooses its own smoothing parameters, and each curve gets the finest basis that any table
needs for it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vcm.engine.assembly.estimation import Model
from vcm.engine.fitting.reweighting import solve_in
from vcm.engine.fitting.solution import Solution
from vcm.engine.model.coordinates import Coordinates
from vcm.engine.model.ladder import Ladder, depths_of
from vcm.engine.model.regression import Inputs, Regression
from vcm.engine.model.sample import Sample
from vcm.stages import announce


def on_common_bases(models: Sequence[Model]) -> list[Solution]:
    """Solve the `models`, which must have the same axes and blocks, in the same coordinates."""
    regressions = [model.regression for model in models]
    stacked = _stacked(regressions)
    if models[0].smooth:
        regressions = [model.solution().regression for model in models]
        stacked = Ladder(stacked).at(np.max([depths_of(one) for one in regressions], 0).tolist())
        regressions = [
            replace(one, axes=stacked.axes, blocks=stacked.blocks) for one in regressions
        ]
    first = regressions[0]
    coordinates = Coordinates.of(first, first.sample.prior_weights).ordered_over(stacked)
    family, smooth = models[0].family, models[0].smooth
    solutions = []
    for number, regression in enumerate(regressions, 1):
        announce(f"fitting table {number} of {len(models)}")
        solutions.append(solve_in(coordinates, regression, family, smooth, None))
        # An ordinal family then keeps the same threshold at zero in every table.
        family = solutions[0].family.before_fitting()
    return solutions


def _stacked(regressions: Sequence[Regression]) -> Regression:
    """Return the first regression with the exposures of all, on which to place and order bases.

    The result is not for fitting. If the tables share their exposures, it is the first unchanged.
    """
    first = regressions[0]
    if all(np.array_equal(one.inputs.exposures, first.inputs.exposures) for one in regressions):
        return first
    exposures = np.vstack([one.inputs.exposures for one in regressions])
    return replace(
        first,
        response=np.concatenate([one.response for one in regressions]),
        inputs=Inputs(exposures[:, :0], exposures, np.zeros(len(exposures))),
        sample=Sample(np.concatenate([one.sample.prior_weights for one in regressions])),
    )
