"""Roughness penalties, which may shrink each curve to a line or to a constant.

The coefficients minimise

    |z - X b|^2 + sum_j (lambda_j trend_j^2 + mu_j integral f_j''^2)

where trend_j is the linear part of the j-th curve and f_j is the rest. The module `reml` chooses
every lambda and mu.
"""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from scipy.linalg import block_diag

from vcm.engine.fitting.least_squares import LeastSquares
from vcm.engine.fitting.reml import (
    EXACT,
    ROUGH_START,
    SMOOTH_START,
    Ridge,
    balancing_logs,
    inverse_of,
    maximise_reml,
)
from vcm.engine.model.coordinates import Coordinates
from vcm.engine.model.regression import Axis
from vcm.engine.numerics.arrays import Array, Mask, slices_of
from vcm.engine.numerics.linalg import (
    WIDE,
    complement,
    project_out,
    triangular_inverse,
    truncated_svd,
)

# When several penalties act on the same coefficients, as they do on a surface, the REML criterion
# has long, flat valleys. Once its gradient is below this, the fit no longer changes along them.
_VALLEY_TOLERANCE = 5e-3
# Such penalties also give noise several chances to be mistaken for a shape. So the criterion is
# lowered by this much for each one that shrinks its coefficients to zero.
# Judge a change to this by tests/benchmarks/surfaces.py.
_REMOVAL_REWARD = 2.0

_Penalties = tuple[Array, Array, Array]
# A cache of penalties, which terms share and which every step of growth or reweighting needs again.
# The keys are the axis and the number of functions skipped. Each entry records its ordering.
_PENALTIES: WeakKeyDictionary[Axis, dict[int, tuple[Array, _Penalties]]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Shrinkage:
    """The ridge regression to which smoothing reduces, at its chosen smoothing parameters.

    Attributes
    ----------
    penalties : list of ndarray
        Each curve's block of ``problem.penalties``. A curve with breaks has one for each part.
    criterion : float
        -2 restricted log-likelihood, up to a constant that a larger basis does not change.
    determinants : float
        The part of the criterion that consists of log determinants.
    lift : ndarray of shape (width, penalised)
        Maps the ridge regression's coefficients to the model's.
    coordinates : ndarray of shape (width, free + penalised)
        The unpenalised directions among the model's coefficients, and then the penalised ones.
    to_penalised : ndarray of shape (penalised, width)
        Maps the model's coefficients to the ridge regression's.
    inverse : ndarray of shape (penalised, penalised)
        The posterior covariance of the ridge coefficients, divided by the error variance.
    """

    problem: Ridge
    penalties: list[Array]
    log_lambdas: Array
    criterion: float
    determinants: float
    coefficients: Array
    inverse: Array
    lift: Array
    coordinates: Array
    to_penalised: Array

    @property
    def ridge(self) -> Array:
        return self.problem.penalties @ np.exp(self.log_lambdas)

    @property
    def root(self) -> Array:
        """A matrix R such that the model's coefficients b have the penalty ``|R b|^2``."""
        return self.to_penalised * np.sqrt(self.ridge)[:, None]


@dataclass(frozen=True, eq=False)
class Smoother:
    """A linear map from the least-squares effects to the coefficients.

    Attributes
    ----------
    influence : ndarray of shape (width, rank)
    undetermined : ndarray of shape (width, k)
        Directions that neither the data nor the penalty identify.
    shrinkage : Shrinkage or None
        The ridge regression behind the map, or None if nothing is penalised.
    """

    influence: Array
    undetermined: Array
    shrinkage: Shrinkage | None = None
    converged: bool = True


def no_smoothing(fit: LeastSquares) -> Smoother:
    return Smoother(fit.orthonormaliser, fit.undetermined)


def reml_smoothing(
    fit: LeastSquares,
    near: Smoother | None = None,
    tolerance: float = EXACT,
    coarser: Smoother | None = None,
) -> Smoother:
    """Choose the smoothing parameters of a fit by REML, and return the resulting smoother.

    `near` is the smoother of a similar problem on the same bases, and the search resumes from its
    parameters. `coarser` is a smoother on coarser bases, which gives starting values if the model
    has a surface. The search stops when the gradient is below `tolerance`.
    """
    coordinates = fit.coordinates
    free = fit.live.copy()
    rotations = []
    backs = []
    weights = []
    for index, (block, columns) in enumerate(
        zip(coordinates.blocks, coordinates.slices, strict=True)
    ):
        if block.axis is None or not coordinates.axes[block.axis].is_penalised:
            continue
        if fit.live[columns].any():
            rotation, back, weight = _diagonal_penalties(
                coordinates, block.axis, coordinates.skips[index]
            )
            if len(rotation) == 0:  # such as a step between two years
                continue
            varying = slice(columns.stop - len(rotation), columns.stop)
            free[varying] = False
            around = (varying.start, coordinates.width - varying.stop)
            rotations.append(np.pad(rotation, (around, (0, 0))))
            backs.append(np.pad(back, ((0, 0), around)))
            weights += coordinates.axes[block.axis].basis.by_curve(weight)
    if not rotations:
        return no_smoothing(fit)

    # Solving for the unpenalised coefficients first leaves a pure ridge regression.
    left, to_left, right, of_free = _decomposed(fit.design[:, free], fit.working.regression.floor)
    solve_free = _with_zero_rows(free, to_left @ left.T)
    rotation = np.hstack(rotations)
    rotated = fit.design @ rotation
    lift = rotation - solve_free @ rotated
    counts = [weight.shape[1] for weight in weights]
    is_competing = np.repeat(np.greater(counts, 2), counts)
    problem = Ridge(
        design=project_out(left, rotated),
        target=project_out(left, fit.effects),
        penalties=block_diag(*weights),
        rss=fit.rss,
        freedom=fit.working.regression.free_rows - left.shape[1],
        variance=fit.working.variance,
        rewards=_REMOVAL_REWARD * is_competing,
        design_effect=fit.working.sample.design_effect,
    )
    starts: list[Array | float] = [ROUGH_START]
    if near is not None and near.shrinkage is not None:
        starts = [near.shrinkage.log_lambdas]
    elif any(axis.refines is not None and not axis.is_surface for axis in coordinates.axes):
        starts.append(SMOOTH_START)  # on a fine basis, REML may have two optima
    if is_competing.any():
        tolerance = max(tolerance, _VALLEY_TOLERANCE)
        if near is None and coarser is not None and coarser.shrinkage is not None:
            starts = [_start_from_coarser(coarser.shrinkage, problem, weights)]
    found = [maximise_reml(problem, start, tolerance) for start in starts]
    if len(found) > 1:
        found.sort(key=lambda one: round(problem.solve(one[0])[2], 4))
    log_lambdas, converged = found[0]
    coefficients, factor, criterion = problem.solve(log_lambdas)
    inverse = inverse_of(factor)
    ridge = problem.penalties @ np.exp(log_lambdas)
    return Smoother(
        influence=solve_free + lift @ inverse @ problem.design.T,
        undetermined=_with_zero_rows(free, complement(right)),
        shrinkage=Shrinkage(
            problem,
            weights,
            log_lambdas,
            criterion + of_free,
            float(np.log(np.diagonal(factor) ** 2 / ridge).sum()) + of_free,
            coefficients,
            inverse,
            lift,
            np.hstack([_with_zero_rows(free, right), rotation]),
            np.vstack(backs),
        ),
        converged=converged,
    )


def _decomposed(design: Array, floor: float) -> tuple[Array, Array, Array, float]:
    """Orthonormalise a design X, which may be rank deficient.

    Return the orthonormal columns, the matrix that maps X to them, the identified directions among
    the coefficients, and ``log det X'X`` over those directions.
    """
    if len(design) >= design.shape[1] >= WIDE:
        left, triangle = np.linalg.qr(design)
        if (inverse := triangular_inverse(triangle, floor)) is not None:
            determinant = float(np.log(np.diagonal(triangle) ** 2).sum())
            return left, inverse, np.eye(len(triangle)), determinant
    left, values, right = truncated_svd(design, floor)
    return left, right / values, right, 2 * float(np.log(values).sum())


def _with_zero_rows(free: Mask, rows: Array) -> Array:
    """Expand a matrix with a row for each `free` coefficient, by rows of zeros for the others."""
    whole = np.zeros((len(free), rows.shape[1]))
    whole[free] = rows
    return whole


def _start_from_coarser(coarser: Shrinkage, problem: Ridge, weights: list[Array]) -> Array:
    """Derive starting log smoothing parameters from those of a fit on coarser bases.

    A surface's penalties mean the same on any basis, so their parameters can be reused. If the
    surface's basis has grown, they are clipped to a range around the default start. The criterion
    is flat where a penalty is negligible or overwhelming, so the search could not return from
    there.
    """
    balance = balancing_logs(problem)
    start = np.nanmean(balance, axis=0) + ROUGH_START
    olds = slices_of(one.shape[1] for one in coarser.penalties)
    news = slices_of(one.shape[1] for one in weights)
    for before, after, old, new in zip(coarser.penalties, weights, olds, news, strict=False):
        if before.shape == after.shape:
            start[new] = coarser.log_lambdas[old]
        elif before.shape[1] == after.shape[1] > 2:
            start[new] = coarser.log_lambdas[old].clip(start[new] - 2, start[new] + 4)
    return np.asarray(start)


def _diagonal_penalties(coordinates: Coordinates, number: int, skip: int) -> _Penalties:
    """Return the combinations from `Basis.penalties`, their inverse, and the diagonal penalties."""
    axis = coordinates.axes[number]
    ordering = coordinates.orderings[number]
    known = _PENALTIES.setdefault(axis, {})
    if skip not in known or known[skip][0] is not ordering:
        rotation, weights = axis.basis.penalties(ordering, skip)
        known[skip] = ordering, (rotation, np.linalg.inv(rotation).astype(float), weights)
    return known[skip][1]
