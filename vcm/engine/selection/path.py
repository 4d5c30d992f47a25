"""The penalised path over a pool of candidates, with the criterion at each lambda.

At each lambda it minimises the group-penalised loss of Fan, Ma and Dai (2014, Section 4.3),

    |y - sum_j X_j gamma_j|^2 / n + sum_j p(|gamma_j|; lambda)
"""

from dataclasses import dataclass

import numpy as np

from vcm.engine.numerics.arrays import Array, descending
from vcm.engine.numerics.linalg import truncated_svd
from vcm.engine.screening.candidates import Shapes
from vcm.engine.selection.control import Control
from vcm.engine.selection.criterion import Criterion, ScoredModel
from vcm.engine.selection.penalties import Penalty
from vcm.engine.selection.pool import Pool
from vcm.engine.selection.size_cap import SizeCap
from vcm.engine.selection.solver import GroupSolver
from vcm.engine.selection.strategy import Strategy

# These values are our own. Judge a change to one by tests/benchmarks/selection.py.

# If models are scored by their refits, the path stops early. It does so after this many new sets of
# terms that do not improve on the best, or points at which every candidate is in the model.
_PATIENCE = 3
_SMALLEST_ENTRY = 1e-8


@dataclass(frozen=True, eq=False)
class Path:
    """The models along a decreasing grid of lambda.

    `norms` has the norm of each group of coefficients, with a row for each lambda and a column for
    each candidate in `numbers`. `capped` is true if the size cap ended the path just before a
    better model.
    """

    numbers: list[int]
    lambdas: Array
    norms: Array
    models: list[ScoredModel]
    converged: bool
    capped: bool
    tolerance: float = 1e-7

    @property
    def best(self) -> int:
        """The index of the first model whose criterion is lowest, up to rounding error."""
        values = np.array([model.value for model in self.models])
        return int(np.argmax(values <= values.min() + self.tolerance))


def penalised_groups(
    pool: Pool, norm: str, shapes: Shapes
) -> tuple[dict[int, Array], dict[int, float]]:
    """Return each candidate's group of columns for the solver, and its multiplier of lambda.

    The columns are transformed so that the Euclidean norm of their coefficients is the norm to be
    penalised; `norm` is `Control.penalty_norm`. Candidates that lie in the span of the pool's fixed
    columns are left out.
    """
    rows = pool.problem.sample.size
    groups = {}
    multipliers = {}
    for number, candidate in pool.candidates.items():
        shape = shapes[number]
        left, values, right = truncated_svd(pool.design({number: shape}), pool.problem.floor)
        if len(values) == 0:
            continue
        if norm == "fit":
            groups[number] = left
            multipliers[number] = float(np.sqrt(len(values) / candidate.axis.basis.size))
        else:
            # With orthonormal functions and the covariate's units, |theta| is |B gamma|/sqrt(n).
            units = 1 / np.where(candidate.multipliers > 0, candidate.multipliers, 1.0)
            scaled = values[:, None] * right.T * np.tile(units, shape)
            turn, lengths, _ = np.linalg.svd(scaled, full_matrices=False)
            groups[number] = left @ turn * lengths / np.sqrt(rows)
            multipliers[number] = float(np.sqrt(shape / candidate.axis.basis.size))
    return groups, multipliers


def penalised_path(pool: Pool, strategy: Strategy, criterion: Criterion, cap: SizeCap) -> Path:
    """Compute the penalised path over a pool's candidates, and score each model on it.

    The path stops when the grid ends, when a model exceeds the size cap, or when the criterion of
    the refitted models has stopped improving.
    """
    rows = pool.problem.sample.size
    control = strategy.control
    groups, multipliers = penalised_groups(
        pool, control.penalty_norm, pool.splines(list(pool.candidates))
    )
    empty = criterion.refitted(pool, {})
    if not groups or pool.target @ pool.target <= pool.problem.linear.smallest_rss:
        return Path([], np.zeros(1), np.zeros((1, 0)), [empty], True, False)
    numbers, solver = solver_for(groups, multipliers, pool.target / np.sqrt(rows), strategy.penalty)
    grid = lambda_grid(solver.entry_lambdas(), control)
    theta = np.zeros(solver.design.shape[1])
    converged = True
    stale = 0
    scored: dict[tuple[int, ...], ScoredModel] = {(): empty}
    norms = []
    models = []
    for common in grid:
        theta, has_converged = solver.solve(common, theta)
        sizes = solver.norms(theta)
        active = tuple(numbers[index] for index in np.flatnonzero(sizes))
        if not cap.allows(active):
            break
        converged &= has_converged
        if not strategy.refits:
            scored[active] = criterion.shrunken(pool, active, solver.target - solver.design @ theta)
        elif active not in scored:
            record = min(model.value for model in scored.values())
            scored[active] = criterion.shaped(pool, list(active))
            stale = 0 if scored[active].value < record else stale + 1
        norms.append(sizes)
        models.append(scored[active])
        if strategy.refits and len(active) == len(numbers):
            stale += 1
        if stale >= _PATIENCE and control.lambdas is None:
            break
    if not models:  # even the first of the user's lambdas gives too large a model
        grid = solver.entry_lambdas()[:1]
        norms = [np.zeros(len(numbers))]
        models = [empty]
    capped = False
    if not cap.allows(active):
        beyond = criterion.refitted(pool, pool.splines(active))
        has_residuals = beyond.df < rows - pool.fixed_rank
        capped = has_residuals and beyond.value < min(model.value for model in models)
    return Path(numbers, grid[: len(models)], np.array(norms), models, converged, capped)


def solver_for(
    groups: dict[int, Array], multipliers: dict[int, float], target: Array, penalty: Penalty
) -> tuple[list[int], GroupSolver]:
    """Return the candidates' numbers in the order of the solver's groups, and the solver."""
    # Local minima depend on the order of updates, so order by the data and not by the formula.
    entries = [2 * np.linalg.norm(target @ groups[n]) / multipliers[n] for n in groups]
    numbers = [list(groups)[index] for index in descending(np.array(entries))]
    weights = np.array([multipliers[number] for number in numbers])
    return numbers, GroupSolver([groups[number] for number in numbers], target, weights, penalty)


def lambda_grid(entries: Array, control: Control) -> Array:
    """Return the user's grid, or a geometric one from the lambdas at which the groups enter."""
    if control.lambdas is not None:
        return np.array(control.lambdas)
    largest = max(entries.max(), np.finfo(float).tiny ** 0.5)
    weakest = max(entries.min(), _SMALLEST_ENTRY * largest)
    return np.geomspace(largest, control.lambda_ratio * weakest, control.n_lambdas)
