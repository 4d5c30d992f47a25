"""Fit any family on given bases, by least squares or by iteratively reweighted least squares."""

from dataclasses import replace

import numpy as np

from vcm.engine.families.derived import takes_any_predictor
from vcm.engine.families.family import Family
from vcm.engine.fitting.likelihood_problem import LikelihoodProblem
from vcm.engine.fitting.solution import Solution, solve_working
from vcm.engine.model.coordinates import Coordinates
from vcm.engine.model.regression import Regression
from vcm.engine.model.sample import Sample
from vcm.engine.model.working_problem import WorkingProblem
from vcm.engine.numerics.arrays import Array
from vcm.engine.numerics.chunks import Chunk
from vcm.errors import VCMError
from vcm.stages import announce

# These values are our own. Judge a change to one by tests/benchmarks/long_data.py.

_MANY_ROWS = 200_000
_STRIDE = 13


def solve(
    regression: Regression, family: Family, smooth: bool, near: Solution | None = None
) -> Solution:
    """Compute the point estimates of a regression, with roughness penalties if `smooth` is set.

    `near` is an earlier solution, on the same or coarser bases, that gives starting values.
    """
    like = None if near is None else near.unpenalised.coordinates
    coordinates = Coordinates.of(regression, regression.sample.prior_weights, like)
    announce(f"fitting {coordinates.width:,} coefficients")
    return solve_in(coordinates, regression, family, smooth, near)


def solve_in(
    coordinates: Coordinates,
    regression: Regression,
    family: Family,
    smooth: bool,
    near: Solution | None,
) -> Solution:
    """Compute the point estimates, as `solve` does, in coordinates that are already chosen."""
    if family.is_least_squares:
        return solve_working(_least_squares_problem(regression), coordinates, smooth, near)
    problem = LikelihoodProblem.of(regression, family, coordinates)
    start = None if near is None else _on_finer_bases(near, coordinates)
    if start is None and regression.has_independent_rows and regression.sample.size > _MANY_ROWS:
        start = _start_from_subsample(coordinates, regression, family)
    return regression.structure.by_likelihood(problem, family, smooth, start, near)


def working_problem(regression: Regression, family: Family) -> WorkingProblem:
    """Return the weighted least-squares problem at a regression's unpenalised fit."""
    if family.is_least_squares and not regression.dependence.is_modelled:
        return _least_squares_problem(regression)
    return solve(regression, family, smooth=False).unpenalised.working


def _least_squares_problem(regression: Regression) -> WorkingProblem:
    offset = regression.inputs.offset
    target = regression.response - offset if offset.any() else regression.response
    return WorkingProblem.of(regression, target, regression.weights)


def _start_from_subsample(
    coordinates: Coordinates, regression: Regression, family: Family
) -> Array | None:
    """Find starting coefficients for a large sample by fitting a regular subsample of its rows.

    Return None if that fit is unreliable: if it fails, is rank deficient, or shows separation.
    """
    some = Chunk(slice(None, None, _STRIDE))
    thinned = replace(
        regression,
        response=regression.response[some.rows],
        inputs=regression.inputs.take(some),
        sample=Sample(regression.sample.prior_weights[some.rows]),
        structure=regression.structure.take(np.arange(0, regression.sample.size, _STRIDE)),
        trials=None if regression.trials is None else regression.trials[some.rows],
    )
    # Some links could give an impossible mean in one of the other rows.
    if not takes_any_predictor(family) or np.ptp(thinned.response) == 0:
        return None
    try:
        solution = solve_in(coordinates, thinned, family, True, None)
    except VCMError:
        return None
    is_sound = solution.has_converged and not solution.separated_blocks
    is_whole = solution.unpenalised.rank == coordinates.width
    return solution.coefficients if is_sound and is_whole else None


def _on_finer_bases(near: Solution, coordinates: Coordinates) -> Array:
    """Express a solution's coefficients on finer bases, by padding each block with zeros.

    This works because a finer basis begins with the functions of the basis that it refines.
    """
    coefficients = np.zeros(coordinates.width)
    for old, new in zip(near.unpenalised.coordinates.slices, coordinates.slices, strict=True):
        coefficients[new][: old.stop - old.start] = near.coefficients[old]
    return coefficients
