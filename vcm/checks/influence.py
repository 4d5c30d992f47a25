"""Refit a model without its outliers, and say what changes by more than its uncertainty."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from vcm.checks.residuals.reported import Reported, reported_by, rows_at_quantiles
from vcm.checks.residuals.sensitivity import MARGIN
from vcm.checks.revised_model import RevisedModel
from vcm.checks.robustness import LEVEL
from vcm.design.arrays.design import Design, TermBlocks
from vcm.design.new_data.typical_curves import typical_curves
from vcm.design.terms.knots import BasisOptions, place_basis
from vcm.engine.assembly.inference import infer
from vcm.engine.inference.fit import Fit
from vcm.engine.model.coordinates import Coordinates
from vcm.engine.model.regression import Axis, Regression
from vcm.engine.numerics.arrays import Array, Indices, Mask, reciprocal
from vcm.errors import VCMError

# Rows that share random or fixed effects, or risk sets, are left out by giving them this weight.
_NO_WEIGHT = 1e-8


@dataclass(frozen=True, eq=False)
class Change:
    """An estimate of one `block` with all the rows, and without the influential ones.

    `row` is a row at whose exposure a curve was evaluated, or None for an average or a constant.
    `se` is the standard error without those rows.
    """

    block: int
    row: int | None
    before: float
    after: float
    se: float


@dataclass(frozen=True, eq=False)
class Influence:
    """What changes when some `rows` are left out.

    `changes` has at most one entry for each block, the largest first. `p_values` has the new test
    of constancy of each term for which it crosses the significance level.
    """

    rows: Indices
    changes: list[Change]
    p_values: dict[TermBlocks, float]


def influence_of(design: Design, fit: Fit) -> Influence | None:
    """Return what the fit's outliers change, or None if no change exceeds a margin of error."""
    rows = design.diagnosis.outliers
    if len(rows) == 0:
        return None
    try:
        reduced, refit = _without(design, fit, rows)
    except (VCMError, np.linalg.LinAlgError):  # too little is left to compare with
        return None
    if not refit.converged:
        return None
    points = rows_at_quantiles(design.regression, rows)
    old, new = (
        _quantities(design, own, one.estimates.coordinates, points)
        for own, one in ((design, fit), (reduced, refit))
    )
    changes = _changes(design, fit, refit, old, new, points)
    p_values = _crossed_tests(design, fit, refit)
    return Influence(rows, changes, p_values) if changes or p_values else None


def _quantities(design: Design, own: Design, coordinates: Coordinates, points: Indices) -> Reported:
    """List one model's reported quantities, at some `points` among the rows of the full data."""
    curves = typical_curves(own, coordinates)
    return reported_by(design, coordinates, curves.to_units(coordinates), points)


def _changes(
    design: Design, fit: Fit, refit: Fit, old: Reported, new: Reported, points: Indices
) -> list[Change]:
    if not np.array_equal([old.blocks, old.places], [new.blocks, new.places]):
        return []
    before = old.contrasts @ fit.estimates.coefficients
    after = new.contrasts @ refit.estimates.coefficients
    errors = refit.estimates.standard_errors(new.contrasts)
    sizes = np.nan_to_num(np.abs(after - before) * reciprocal(errors))
    sizes[(errors == 0) | ~np.isfinite(fit.estimates.standard_errors(old.contrasts))] = 0
    offset = 0.0 if fit.typical is None else float(np.median(design.regression.inputs.offset))
    found = []
    for block in np.unique(old.blocks[sizes > MARGIN]).tolist():
        own = np.flatnonzero((old.blocks == block) & (sizes > MARGIN))
        # The average is preferred to a point of the curve, since the table shows it.
        at = own[0] if old.places[own[0]] < 0 else own[np.argmax(sizes[own])]
        given = design.regression.blocks[block]
        row = None if old.places[at] < 0 else int(points[given.axis or 0, old.places[at]])
        shift = offset if given.covariate is None else 0.0
        change = Change(block, row, before[at] + shift, after[at] + shift, errors[at])
        found.append((given.covariate is None, -sizes[own].max(), change))
    return [change for *_, change in sorted(found, key=lambda one: one[:2])]


def _crossed_tests(design: Design, fit: Fit, refit: Fit) -> dict[TermBlocks, float]:
    """Find the tests that cross the level, and whose normal scores change by more than one."""
    before, after = fit.term_tests.constant, refit.term_tests.constant
    moves = np.abs(scipy.special.ndtri(before / 2) - scipy.special.ndtri(after / 2))
    has_crossed = ((before < LEVEL) != (after < LEVEL)) & (moves > 1)
    return {
        term: float(after[at])
        for at, term in enumerate(design.terms)
        if has_crossed[at] and design.covariates_of(term)
    }


def _without(design: Design, fit: Fit, rows: Indices) -> tuple[Design, Fit]:
    """Fit the model again without some rows, choosing its smoothing and its bases afresh."""
    revised = RevisedModel.of(design, fit)
    regression = revised.regression
    is_kept = np.ones(regression.sample.size, dtype=bool)
    is_kept[rows] = False
    axes = tuple(
        _placed_again(regression, axis, is_kept) if number in revised.free else axis
        for number, axis in enumerate(regression.axes)
    )
    is_plain = regression.dependence.series is None and design.variance is None
    if regression.has_independent_rows and is_plain:
        regression = regression.take(np.flatnonzero(is_kept))
    else:
        weights = regression.sample.prior_weights * np.where(is_kept, 1.0, _NO_WEIGHT)
        regression = replace(regression, sample=replace(regression.sample, prior_weights=weights))
    solution = replace(revised, regression=replace(regression, axes=axes)).model().solution()
    refit = infer(solution, design.term_blocks, fit.covariance)
    return replace(design, regression=solution.regression), refit


def _placed_again(regression: Regression, axis: Axis, is_kept: Mask) -> Axis:
    """Place the default knots on the rows that are kept. Any other basis is returned unchanged."""
    if axis.basis.polynomial_pieces is None:
        return axis
    values: Array = axis.points(regression.inputs)
    given = axis.splines
    options = BasisOptions(breaks=given.breaks)
    whole, kept = (place_basis(one, "number", "", options) for one in (values, values[is_kept]))
    is_default = np.array_equal(whole.knots, given.knots) and whole.degree == given.degree
    return replace(axis, basis=kept) if is_default and not given.cyclic else axis
