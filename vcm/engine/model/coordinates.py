"""The coordinates in which a regression is solved, and its design matrix in them.

Each block's columns are

    (x - shift) * multiplier * Q_k(w)

where the Q_k are the ordered functions of its axis, orthonormal over the sample.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vcm.engine.model.basis import Basis
from vcm.engine.model.piecewise import Blocks, Factor, PiecewiseColumns
from vcm.engine.model.regression import Axis, Block, Inputs, Regression, lineage
from vcm.engine.numerics.arrays import Array, Indices, Mask, slices_of
from vcm.engine.numerics.chunks import Chunk, row_chunks
from vcm.engine.numerics.linalg import (
    WIDE,
    conditioned_root,
    project_out,
    span,
    standardisation,
    triangular_factor,
)
from vcm.engine.numerics.ordered_rows import LONG
from vcm.engine.numerics.threads import all_of_blas

# Covariates whose condition number is below this are certainly linearly independent.
_INDEPENDENT = 1e5


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The well-conditioned coordinates in which a regression is solved.

    Covariates are standardised, and each basis is replaced by its ordered orthonormal functions.
    A block skips the leading functions that its covariate already has from earlier blocks,
    which is what makes overlapping curves identifiable. Such a curve has mean zero over the rows,
    unless its block is `anchored`: it then has mean zero over the rows before its first break.
    """

    axes: tuple[Axis, ...]
    blocks: tuple[Block, ...]
    orderings: tuple[Array, ...]
    skips: tuple[int, ...]
    shifts: Array
    multipliers: Array
    anchored: tuple[int, ...] = ()

    @classmethod
    def of(
        cls, regression: Regression, weights: Array, like: "Coordinates | None" = None
    ) -> "Coordinates":
        """Reparametrise a model, with standardised covariates and orthonormal weighted bases.

        To save work, pass as `like` the coordinates of another model on the same rows and weights.
        Whatever the two have in common is reused.
        """
        inputs = regression.inputs
        axes = regression.axes
        absorbed = [_function_keys(block, axes) for block in regression.absorbed_intercepts]
        taken: dict[int | None, set[object]] = {None: set().union(*absorbed)}
        skips = []
        moments = []
        standardised = {} if like is None else like._standardisations()
        is_absorbing = bool(regression.structure.absorbed_groupings)
        if like is None or is_absorbing or len(like.skips) != len(regression.blocks):
            levelled = _levels_already_spanned(regression)
        else:
            levelled = set(np.flatnonzero(like.skips).tolist())
        for index, block in enumerate(regression.blocks):
            functions = _function_keys(block, axes)
            earlier = taken.setdefault(block.covariate, set())
            skip = max(len(earlier.intersection(functions)), 1 if index in levelled else 0)
            if skip == 1 and _line_is_a_covariate(regression, block):
                skip = 2
            skip = absorbed_functions(regression, block, skip)
            earlier.update(functions)
            skips.append(skip)
            if block.covariate is None:
                moments.append((0.0, 1.0))
            else:
                # Centring leaves the model unchanged only if the intercept can absorb the shift.
                centred = taken[None].issuperset(functions[skip:])
                moments.append(
                    standardised.get((block.covariate, centred))
                    or standardisation(inputs.covariates[:, block.covariate], weights, centred)
                )
        known = {} if like is None else dict(zip(like.axes, like.orderings, strict=True))
        orderings = _orderings(regression, weights, known)
        shifts, multipliers = np.reshape(moments, (-1, 2)).T
        blocks = regression.blocks
        anchored = tuple(at for at, block in enumerate(blocks) if _is_anchored(regression, block))
        return cls(axes, blocks, orderings, tuple(skips), shifts, multipliers, anchored)

    def ordered_over(self, regression: Regression) -> "Coordinates":
        """Return these coordinates with the bases made orthonormal over other rows."""
        return replace(self, orderings=_orderings(regression, regression.sample.prior_weights, {}))

    def _standardisations(self) -> dict[tuple[int | None, bool], tuple[float, float]]:
        """Return each shift and multiplier, keyed by covariate and by whether it is centred."""
        parts = zip(self.blocks, self.shifts, self.multipliers, strict=True)
        return {(block.covariate, bool(shift)): (shift, scale) for block, shift, scale in parts}

    @cached_property
    def slices(self) -> list[slice]:
        return slices_of(self.functions(index).shape[1] for index in range(len(self.blocks)))

    @cached_property
    def widths(self) -> Indices:
        """The number of coefficients in each block."""
        return np.array([columns.stop - columns.start for columns in self.slices], dtype=np.intp)

    @property
    def width(self) -> int:
        return self.slices[-1].stop if self.blocks else 0

    @property
    def starts_with_ones(self) -> bool:
        """True if the design's first column is the constant of the intercept."""
        return bool(self.blocks) and self.blocks[0].covariate is None and self.skips[0] == 0

    def functions(self, index: int) -> Array:
        """The B-spline coefficients of a block's functions, one column each."""
        axis = self.blocks[index].axis
        ordering = np.ones((1, 1)) if axis is None else self.orderings[axis]
        return self._block_functions(index, ordering)

    def _block_functions(self, index: int, ordered: Array) -> Array:
        """Take a block's functions from its axis's ordered ones, as values or as coefficients."""
        axis = self.blocks[index].axis
        if axis is not None and index in self.anchored:
            ordered = ordered - self.axes[axis].splines.initial_levels(self.orderings[axis])
        return ordered[:, self.skips[index] :]

    def by_function(self, blocks: Sequence[int]) -> list[tuple[int, int]]:
        """List each coefficient of these blocks as (ordered function, column), by function."""
        return sorted(
            (self.skips[at] + offset, self.slices[at].start + offset)
            for at in blocks
            for offset in range(self.widths[at])
        )

    def matrix(self, inputs: Inputs, extend: bool = False) -> Array:
        """The design for these rows, of shape (rows, width)."""
        used = {block.axis for block in self.blocks}
        ordered = {
            number: np.asfortranarray(inputs.functions(axis, self.orderings[number], extend))
            for number, axis in enumerate(self.axes)
            if number in used
        }
        design = np.empty((len(inputs.offset), self.width), order="F")
        for index, (block, columns) in enumerate(zip(self.blocks, self.slices, strict=True)):
            axis = block.axis
            functions = 1.0 if axis is None else self._block_functions(index, ordered[axis])
            np.multiply(functions, self.standardised(index, inputs)[:, None], design[:, columns])
        return design

    def piecewise(self, inputs: Inputs) -> PiecewiseColumns | None:
        """Return the design matrix as `PiecewiseColumns`, which is never formed in memory.

        The result is None unless there are many rows, and all curves use the same splines or
        refinements of them.
        """
        used = {block.axis for block in self.blocks if block.axis is not None}
        if len(inputs.offset) < LONG or not used:
            return None
        finest = max(used, key=lambda number: self.axes[number].basis.size)
        axis = self.axes[finest]
        if not used.issubset(lineage(self.axes, finest)):
            return None
        blocks = [(self._factor(at, inputs), self._curves(at)) for at in range(len(self.blocks))]
        return _by_pieces(axis, inputs, blocks)

    def _factor(self, index: int, inputs: Inputs) -> Factor:
        if (covariate := self.blocks[index].covariate) is None:
            return Factor()
        return Factor(inputs.covariates[:, covariate], self.shifts[index], self.multipliers[index])

    def _curves(self, index: int) -> Callable[[Array], Array] | None:
        if (axis := self.blocks[index].axis) is None:
            return None
        return lambda points: self.axes[axis].basis(points) @ self.functions(index)

    def standardised(self, index: int, inputs: Inputs) -> Array:
        """Return the standardised covariate of a block, or ones for an intercept."""
        if (covariate := self.blocks[index].covariate) is None:
            return np.ones(len(inputs.offset))
        return (inputs.covariates[:, covariate] - self.shifts[index]) * self.multipliers[index]

    def predictor(self, inputs: Inputs, coefficients: Array, extend: bool = False) -> Array:
        """The linear predictor, offset included."""
        if (columns := self.piecewise(inputs)) is not None:
            return columns @ coefficients + inputs.offset
        chunks = row_chunks(len(inputs.offset), self.width)
        parts = [self._product(inputs.take(Chunk(rows)), coefficients, extend) for rows in chunks]
        return np.concatenate(parts) + inputs.offset

    def _product(self, inputs: Inputs, coefficients: Array, extend: bool) -> Array:
        """Compute ``matrix() @ coefficients`` without forming a wide design matrix."""
        if self.width < WIDE:
            return self.matrix(inputs, extend) @ coefficients
        total = np.zeros(len(inputs.offset))
        for number in dict.fromkeys(block.axis for block in self.blocks):
            own = [index for index, block in enumerate(self.blocks) if block.axis == number]
            values = np.column_stack(
                [self.functions(at) @ coefficients[self.slices[at]] for at in own]
            )
            if number is not None:
                axis = self.axes[number]
                values = axis.basis.combined(axis.points(inputs), values, extend)
            for index, column in zip(own, values.T, strict=True):
                total += column * self.standardised(index, inputs)
        return total

    def matrices(self, inputs: Inputs, extend: bool = False) -> Iterator[Array]:
        """Yield the design matrix, one chunk of rows at a time."""
        for rows in row_chunks(len(inputs.offset), self.width):
            yield self.matrix(inputs.take(Chunk(rows)), extend)

    def leaves_a_constant(self, inputs: Inputs) -> Mask:
        """Mark the rows in which a covariate that was constant in the fit has another value."""
        flat = np.flatnonzero(self.multipliers == 0)
        values = inputs.covariates[:, [self.blocks[index].covariate or 0 for index in flat]]
        return np.asarray(~np.isclose(values, self.shifts[flat], rtol=1e-12, atol=0).all(axis=1))

    @cached_property
    def to_units(self) -> Array:
        """The matrix that maps coefficients in these coordinates to the covariates' own units."""
        transform = np.zeros((self.width, self.width))
        intercept: dict[object, int] = {}
        for index, (block, columns) in enumerate(zip(self.blocks, self.slices, strict=True)):
            own = list(range(columns.start, columns.stop))
            functions = _function_keys(block, self.axes)[self.skips[index] :]
            transform[own, own] = self.multipliers[index]
            if block.covariate is None:
                intercept.update(zip(functions, own, strict=True))
            elif self.shifts[index]:
                for function, column in zip(functions, own, strict=True):
                    if function in intercept:  # or else the shift is absorbed
                        transform[intercept[function], column] = (
                            -self.shifts[index] * self.multipliers[index]
                        )
        return transform

    def to_splines(self, index: int) -> Array:
        """Return the map from all coefficients to one block's basis, in its covariate's units."""
        return self.functions(index) @ self.to_units[self.slices[index]]


def _by_pieces(axis: Axis, inputs: Inputs, blocks: Blocks) -> PiecewiseColumns | None:
    pieces = axis.basis.polynomial_pieces
    if pieces is None or len(inputs.offset) < LONG:
        return None
    rows = inputs.ordered(axis.exposure)
    return PiecewiseColumns.of(rows, *pieces, blocks)


def _orderings(
    regression: Regression, weights: Array, known: dict[Axis, Array]
) -> tuple[Array, ...]:
    """Return the ordered functions of every axis, reusing those that are `known`."""
    axes = regression.axes
    orderings: list[Array] = []
    for number, axis in enumerate(axes):
        if axis in known:
            orderings.append(known[axis])
            continue
        coarser = None if (at := axis.refines) is None else (axes[at].basis, orderings[at])
        orderings.append(_ordering(regression, number, weights, coarser))
    return tuple(orderings)


def _ordering(
    regression: Regression, number: int, weights: Array, coarser: tuple[Basis, Array] | None
) -> Array:
    axis = regression.axes[number]
    inputs = regression.inputs
    rows = regression.informative_rows(number)
    if not regression.is_along_time(number) and (
        splines := _by_pieces(axis, inputs, [(Factor(), axis.basis)])
    ):
        root = splines.triangular_factor(np.sqrt(weights))
        if root is not None:
            return axis.splines.ordering_from(root / np.sqrt(weights.sum()), coarser)
    return axis.basis.ordering(axis.points(inputs)[rows], weights[rows], coarser)


def _function_keys(block: Block, axes: tuple[Axis, ...]) -> list[object]:
    """A key for each of a block's ordered functions; equal keys mean equal functions."""
    if block.axis is None:
        return ["constant"]
    axis = axes[block.axis]
    root = lineage(axes, block.axis)[0]
    scale = (axis.exposures, root if axis.basis.by_rank else None)
    polynomials = [("power", scale, power) for power in range(1, axis.basis.polynomials)]
    splines = [("spline", root, k) for k in range(axis.basis.polynomials, axis.basis.size)]
    return ["constant", *polynomials, *splines]


def absorbed_functions(regression: Regression, block: Block, skip: int) -> int:
    """Return how many leading functions a curve must skip because fixed effects absorb them.

    `skip` is the number that it skips already. Unit effects absorb the constant if the covariate
    does not change within a unit. Fixed effects may also absorb the linear function, as they do for
    an age that is the year minus the year of birth.
    """
    structure = regression.structure
    if not structure.absorbed_groupings or block.axis is None:
        return skip
    inputs = regression.inputs
    axis = regression.axes[block.axis]
    column = np.ones(regression.sample.size)
    if block.covariate is not None:
        column = inputs.covariates[:, block.covariate]
        column = column - column.mean()
    if skip == 0 and structure.absorbs(column):
        skip = 1
    if skip != 1 or axis.is_surface or axis.basis.polynomials < 2 or axis.basis.size < 3:
        return skip
    exposure = axis.points(inputs)
    return 2 if structure.absorbs(column * (exposure - exposure.mean())) else 1


def _is_anchored(regression: Regression, block: Block) -> bool:
    """Return whether a block is a covariate's curve with breaks, whose level is absorbed.

    Any level would fit as well. The one chosen makes the curve a change from before the first
    break, as in an event study.
    """
    if block.covariate is None or block.axis is None:
        return False
    has_breaks = bool(regression.axes[block.axis].basis.breaks)
    return has_breaks and absorbed_functions(regression, block, 0) > 0


def _line_is_a_covariate(regression: Regression, block: Block) -> bool:
    """Return whether the linear part of an intercept curve is already in another term.

    This happens when its exposure is also the covariate of another curve, as x is in
    ``vc(x | w) + vc(1 | x)``.
    """
    axes = regression.axes
    if block.covariate is not None or block.axis is None:
        return False
    axis = axes[block.axis]
    if axis.basis.polynomials < 2 or axis.basis.by_rank or axis.basis.size < 3:
        return False
    curves = [
        (axes[one.axis].exposures, regression.inputs.covariates[:, one.covariate])
        for one in regression.blocks
        if one.axis is not None and one.covariate is not None
    ]
    # Centring a covariate that varies along this exposure would need the line.
    if any(exposures == axis.exposures for exposures, _ in curves):
        return False
    return any(np.array_equal(column, axis.points(regression.inputs)) for _, column in curves)


def _levels_already_spanned(regression: Regression) -> set[int]:
    """Find the curves whose constant part is already spanned by earlier terms on other axes.

    The dummies in ``g + vc(0 + g | w)`` are an example. Such a curve is identifiable only if it is
    centred. The result holds the numbers of their blocks.
    """
    blocks = regression.blocks
    covariates = regression.inputs.covariates
    roots = [None if b.axis is None else lineage(regression.axes, b.axis)[0] for b in blocks]
    has_absorbed_level = bool(regression.absorbed_intercepts)
    if len(set(roots)) < (1 if has_absorbed_level else 2):
        return set()
    has_intercept = has_absorbed_level or blocks[0].covariate is None
    moments = [
        standardisation(x, regression.sample.prior_weights, has_intercept) for x in covariates.T
    ]
    shifts, multipliers = np.reshape(moments, (-1, 2)).T

    def pieces() -> Iterator[Array]:
        for rows in row_chunks(*covariates.shape):
            piece = (covariates[rows] - shifts) * multipliers
            yield np.column_stack([piece, np.ones(len(piece))])

    with all_of_blas(covariates.shape[1]):
        gram = sum((piece.T @ piece for piece in pieces()), np.zeros(()))
        if conditioned_root(gram, _INDEPENDENT) is not None:
            return set()
        factor = triangular_factor(pieces())

    def added(earlier: Array, column: Array) -> Array:
        return span(project_out(earlier, project_out(earlier, column)), regression.floor)

    found = set()
    waiting: list[int] = []
    nothing = np.zeros((len(factor), 0))
    spanned = added(nothing, factor[:, [-1]]) if has_absorbed_level else nothing
    on_axis = dict.fromkeys(roots, nothing)
    for index, (block, root) in enumerate(zip(blocks, roots, strict=True)):
        if root is None and block.covariate is not None:
            waiting.append(block.covariate)
            continue
        spanned = np.hstack([spanned, added(spanned, factor[:, waiting])])
        waiting = []
        centred = column = factor[:, [-1]]
        if (at := block.covariate) is not None:
            centred = factor[:, [at]]
            level = shifts[at] * multipliers[at]
            column = (centred + level * column) / np.hypot(1, level)
        new = added(spanned, centred)
        new_on_axis = added(on_axis[root], column)
        if block.axis is not None and new_on_axis.size and not new.size:
            found.add(index)
        spanned = np.hstack([spanned, new])
        on_axis[root] = np.hstack([on_axis[root], new_on_axis])
    return found
