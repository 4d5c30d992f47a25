"""Tests that coefficients are zero, or constant, made on the unpenalised fit.

Working without the penalty keeps the null distribution free of the smoothing parameters.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from vcm.engine.fitting.least_squares import LeastSquares
from vcm.engine.inference.sandwich import FULL_LEVERAGE
from vcm.engine.model.regression import lineage
from vcm.engine.numerics.arrays import Array, reciprocal
from vcm.engine.numerics.linalg import RANK_TOLERANCE, complement, nested_whitener, span

_GRID_CELLS = 150


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """That the effects vanish along some orthonormal `directions`, of shape (rank, q).

    `sizes` count the leading directions of ever richer alternatives.
    """

    directions: Array
    sizes: tuple[int, ...]


def curve_hypothesis(
    fit: LeastSquares, blocks: Sequence[int], varying: bool, by_shape: bool
) -> Hypothesis:
    """That the blocks of one term are zero or, with `varying`, constant."""
    coordinates = fit.coordinates
    entries = sorted(
        (function, column)
        for index in blocks
        for function, column in enumerate(
            range(coordinates.slices[index].start, coordinates.slices[index].stop),
            coordinates.skips[index],
        )
        if function >= varying and fit.live[column]
    )
    if not entries:
        return Hypothesis(np.zeros((fit.rank, 0)), ())
    functions, columns = np.transpose(entries)
    contrasts = coordinates.to_units[columns].T * fit.live[:, None]
    contrasts = contrasts / np.linalg.norm(contrasts, axis=0)
    testable = contrasts @ complement(span(contrasts.T @ fit.undetermined, RANK_TOLERANCE))
    tested = np.linalg.qr(fit.whitener.T @ testable)[0]
    axis = coordinates.blocks[blocks[0]].axis
    if not by_shape or axis is None or tested.size == 0:
        return Hypothesis(tested, (tested.shape[1],) if tested.size else ())
    moves = tested.T @ fit.design[:, columns]
    moves = moves @ nested_whitener(moves[None], RANK_TOLERANCE * np.linalg.norm(moves))[0]
    present = moves.any(axis=0)
    bases = [coordinates.axes[number].basis for number in lineage(coordinates.axes, axis)]
    shapes = {shape for basis in bases for shape in basis.shapes}
    sizes = {int(present[functions < shape].sum()) for shape in shapes}
    return Hypothesis(tested @ moves[:, present], tuple(sorted(sizes - {0})))


def p_values(fit: LeastSquares, hypotheses: Sequence[Hypothesis], cov_type: str) -> Array:
    """A p-value for each hypothesis; NaN where the data cannot test it."""
    results = []
    for tests in f_tests(fit, hypotheses, cov_type):
        tails = [scipy.special.fdtrc(size, df, statistic) for statistic, size, df in tests]
        results.append(smallest_of_nested(min(tails), [t[1] for t in tests]) if tests else np.nan)
    return np.array(results)


def f_tests(
    fit: LeastSquares, hypotheses: Sequence[Hypothesis], cov_type: str
) -> list[list[tuple[float, int, int]]]:
    """For each hypothesis and size: an F statistic with its two degrees of freedom.

    With a robust `cov_type` it is Hotelling's test that the scores of the rows, or clusters,
    have mean zero. Scores are taken under the null, because Wald tests that invert a sandwich
    reject far too often once several coefficients are tested at once.
    """
    effects = [hypothesis.directions.T @ fit.effects for hypothesis in hypotheses]
    if cov_type == "nonrobust":
        variance = fit.rss / fit.df_resid
        return [
            [(float(z[:size] @ z[:size] / size / variance), size, fit.df_resid) for size in h.sizes]
            for h, z in zip(hypotheses, effects, strict=True)
        ]
    sample = fit.working.sample
    units = sample.units if cov_type == "cluster" else sample.size
    spreads = _score_spreads(fit, hypotheses, effects, cov_type)
    return [
        [_hotelling(z[:size], spread[:size, :size], units) for size in h.sizes if size < units - 1]
        for h, z, spread in zip(hypotheses, effects, spreads, strict=True)
    ]


def _hotelling(total: Array, spread: Array, units: int) -> tuple[float, int, int]:
    size = len(total)
    share = min(float(total @ np.linalg.pinv(spread, hermitian=True) @ total) / units, 1 - 1e-15)
    return float(share / (1 - share) * (units - size) / size), size, units - size


def _score_spreads(
    fit: LeastSquares, hypotheses: Sequence[Hypothesis], effects: list[Array], cov_type: str
) -> list[Array]:
    """Sums of the outer products of the scores, corrected for the coefficients fitted."""
    spreads = [np.zeros((len(z), len(z))) for z in effects]
    for chunk, orthonormal, target in fit.chunks():
        residuals = target - orthonormal @ fit.effects
        leverage = np.einsum("ij,ij->i", orthonormal, orthonormal)
        for hypothesis, z, spread in zip(hypotheses, effects, spreads, strict=True):
            tested = orthonormal @ hypothesis.directions
            under_null = residuals + tested @ z
            if cov_type == "HC3":
                kept = 1 - leverage + np.einsum("ij,ij->i", tested, tested)
                under_null *= np.sqrt(reciprocal(kept, FULL_LEVERAGE))
            else:
                under_null *= np.sqrt(fit.working.sample.size / (fit.df_resid + len(z)))
            scores = tested * under_null[:, None]
            if cov_type == "cluster":
                scores = chunk.by_cluster(scores).sum(axis=1)
            spread += scores.T @ scores
    return spreads


def smallest_of_nested(p_value: float, sizes: Sequence[int]) -> float:
    """The chance that one of some nested chi-squared tests has a p-value this small.

    Each statistic is the one before plus an independent increment, so the chance of a first
    crossing at each size follows by convolution. Only positive terms are added, which keeps
    the far tail accurate.
    """
    if len(sizes) == 1 or not 1e-290 < p_value < 1:
        return float(p_value)
    bounds = scipy.special.chdtri(sizes, p_value)
    edges = np.linspace(0, bounds[-2], _GRID_CELLS + 1)
    cell, total = edges[1], p_value
    mass = -np.diff(scipy.special.chdtrc(sizes[0], np.minimum(edges, bounds[0])))
    for bound, increment in zip(bounds[1:], np.diff(sizes), strict=True):
        total += mass @ scipy.special.chdtrc(increment, np.maximum(bound - edges[1:] + cell / 2, 0))
        jumps = -np.diff(scipy.special.chdtrc(increment, np.maximum(edges - cell / 2, 0)))
        below = np.clip((bound - edges[:-1]) / cell, 0, 1)
        mass = np.convolve(mass, jumps)[:_GRID_CELLS] * below
    return float(min(total, len(sizes) * p_value, 1.0))
