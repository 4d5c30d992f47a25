"""Solve a large symmetric system by preconditioned conjugate gradients.

The matrix is needed only through its products with vectors. SciPy's routine takes one right-hand
side at a time. Here one matrix product serves all of them, at nearly the cost of one.
"""

from collections.abc import Callable

import numpy as np

from vcm.engine.numerics.arrays import Array, Indices, Mask, reciprocal

# A linear map. It is given some column vectors, and the index of each one's right-hand side.
Operator = Callable[[Array, Indices], Array]

_MOST_STEPS = 20_000


def conjugate_gradients(
    times: Operator,
    precondition: Operator,
    right: Array,
    are_solved: Callable[[Array, Array, Indices], Mask],
    most_steps: int = _MOST_STEPS,
) -> tuple[Array, Array, bool]:
    """Solve the system for each column of `right`.

    Return the solutions, the residuals, and whether every column converged. `times` multiplies by
    the matrix. `are_solved` is the test of convergence: it is given the residuals of the unsolved
    columns, their squared norms under the preconditioner, and their indices.
    """
    solutions = np.zeros_like(right)
    residuals = np.zeros_like(right)
    at = np.arange(right.shape[1])
    # These hold the unsolved columns alone, so that a step copies nothing.
    left = right
    found = np.zeros_like(right)
    direction = np.zeros_like(right)
    before = np.ones(len(at))
    for step in range(most_steps + 1):
        rough = precondition(left, at)
        sizes = np.einsum("ij,ij->j", left, rough)
        is_done = are_solved(left, sizes, at)
        if is_done.any() or step == most_steps:
            solutions[:, at], residuals[:, at] = found, left
            at, sizes, before = at[~is_done], sizes[~is_done], before[~is_done]
            left, found, direction, rough = (
                x[:, ~is_done] for x in (left, found, direction, rough)
            )
        if len(at) == 0 or step == most_steps:
            break
        direction = rough + sizes * reciprocal(before) * direction
        image = times(direction, at)
        lengths = sizes * reciprocal(np.einsum("ij,ij->j", direction, image))
        found += lengths * direction
        left = left - lengths * image
        before = sizes
    return solutions, residuals, len(at) == 0


def solve_by_products(
    times: Callable[[Array], Array],
    scaling: Array,
    right: Array,
    enough: Array | float,
    most_steps: int = _MOST_STEPS,
    precondition: Callable[[Array], Array] | None = None,
) -> Array | None:
    """Solve for each column of `right`, and return None if some column does not converge.

    `times` multiplies by the matrix, and `scaling` approximates the inverse of its diagonal. A
    column has converged once its squared residuals, weighted by `scaling`, sum to at most `enough`.
    The preconditioner is `scaling`, unless a function to `precondition` with is given.
    """
    limits = np.broadcast_to(enough, right.shape[1])
    solutions, _, converged = conjugate_gradients(
        lambda vectors, _: times(vectors),
        lambda vectors, _: precondition(vectors) if precondition else scaling[:, None] * vectors,
        right,
        lambda left, sizes, at: ~((scaling @ left**2 if precondition else sizes) > limits[at]),
        most_steps,
    )
    return solutions if converged else None
