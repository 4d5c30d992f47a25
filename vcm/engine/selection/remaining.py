"""Notice signal that is spread over many candidates, and let averaging propose a model for it.

While most of it is missing the residual is large, so that no single term pays its penalty.
"""

import numpy as np
import scipy

from vcm.engine.numerics.arrays import Array
from vcm.engine.screening.candidates import Shapes
from vcm.engine.screening.column_source import Progress
from vcm.engine.screening.problem import Problem
from vcm.engine.screening.thresholds import ranked
from vcm.engine.variational.runs import Start, VariationalRuns

# These values are our own. Judge a change to one by tests/benchmarks/hard_selection.py.

# Scores are counted beyond the points that noise would pass so many times.
_EXPECTED = (1.0, 3.0, 10.0, 30.0)
_SURPRISE = 2e-3
# The p-values of signals are taken to have the density a p^(a - 1), with this a.
_SKEW = 0.15
_CLEAR_GAIN = 2.0
_FEWEST_MIXED = 240
_NOISE_RANK = 10
_MOST_AVERAGED = 2000
_MOST_CELLS = 30_000_000


def scores_are_crowded(problem: Problem, gains: Array, penalty: float) -> bool:
    """Whether more candidates score well than noise would allow.

    `gains` are chi-squared, less `penalty` for each coefficient of the best shape.
    """
    shapes = np.array(problem.linear.axes[problem.candidates.sets[0].axis].shapes)
    grid = np.linspace(-penalty, 40, 400)
    chances = scipy.special.chdtrc(shapes, grid[:, None] + penalty * shapes).sum(axis=1)
    expected = np.array([count for count in _EXPECTED if count < len(gains) / 10])
    points = np.interp(-expected / len(gains), -chances, grid)
    counts = np.array([np.sum(gains > point) for point in points])
    if (scipy.special.gammainc(counts.clip(min=1), expected) < _SURPRISE).any():
        return True
    p_values = np.interp(gains, grid, chances.clip(max=1))
    return len(gains) >= _FEWEST_MIXED and mixture_gain(p_values) > _CLEAR_GAIN


def outnumber(gains: Array, noise: Array, is_noise_crowded: bool) -> bool:
    """Whether more of the gains than chance allows are above the tenth largest of the noise."""
    rank = min(_NOISE_RANK, len(noise))
    count = int(np.sum(gains > np.sort(noise)[-rank]))
    chance = scipy.special.bdtrc(count - 1, count + rank, 0.5)
    return bool(chance < (_SURPRISE if is_noise_crowded else 0.5))


def mixture_gain(p_values: Array) -> float:
    """Twice the log-likelihood gained if a few have signal. It weighs sizes, as no count does."""
    ratios = _SKEW * p_values.clip(min=0.01 / len(p_values)) ** (_SKEW - 1)
    shares = np.array([3.0, 6.0, 12.0, 24.0]) / len(ratios)
    return 2 * max(float(np.log1p(share * (ratios - 1)).sum()) for share in shares)


def inclusion_by_averaging(
    problem: Problem, shapes: Shapes, scores: Array, progress: Progress
) -> Array:
    """Each candidate's, from an average over this model and the others that score best."""
    shapes = {**problem.held, **shapes}
    most = min(_MOST_AVERAGED, _MOST_CELLS // problem.sample.size)
    numbers = sorted([*shapes, *ranked(scores, list(shapes), most).tolist()])
    runs = VariationalRuns(
        problem, [Start(False, model=shapes), Start(False, is_eager=True)], numbers=numbers
    )
    runs.converge(progress)
    inclusion = np.zeros(problem.candidates.count)
    inclusion[numbers] = runs.inclusion()[runs.bound.argmax()]
    return inclusion
