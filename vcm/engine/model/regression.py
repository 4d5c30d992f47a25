"""A varying-coefficient regression in compact form.

Each block j has a covariate x_j, and a coefficient that may vary along an axis:

    g(E y) = offset + sum_j beta_j(w) x_j

With the identity link this is equation 1 of Fan, Ma and Dai (2014).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from vcm.engine.model.basis import Basis
from vcm.engine.model.dependence import Dependence, RandomTerm
from vcm.engine.model.remembered_values import RememberedValues
from vcm.engine.model.sample import Sample
from vcm.engine.model.splines import Splines
from vcm.engine.numerics.arrays import Array, Indices, Mask
from vcm.engine.numerics.chunks import Chunk
from vcm.engine.numerics.linalg import RANK_TOLERANCE
from vcm.engine.numerics.ordered_rows import OrderedRows

if TYPE_CHECKING:  # a regression holds its structure, whose methods belong to the layer above
    from vcm.engine.fitting.structure import Structure


@dataclass(frozen=True, eq=False)
class Axis:
    """A basis on one or two of the exposures, along which coefficients can vary.

    `exposures` holds column numbers. If the basis is a finer version of another axis's, `refines`
    is the number of that axis.
    """

    exposures: tuple[int, ...]
    basis: Basis
    refines: int | None = None
    is_penalised: bool = True

    def points(self, inputs: "Inputs") -> Array:
        """Return each row's values of the variables along which this basis varies.

        The shape is (n,) for one variable, and (n, variables) otherwise.
        """
        if len(self.exposures) == 1:
            return inputs.exposures[:, self.exposure]
        return inputs.exposures[:, self.exposures]

    @property
    def is_surface(self) -> bool:
        return len(self.exposures) > 1

    @property
    def exposure(self) -> int:
        """The column of a curve's only exposure. Like `splines`, it fails for a surface."""
        (only,) = self.exposures
        return only

    @property
    def splines(self) -> Splines:
        assert isinstance(self.basis, Splines)
        return self.basis


def lineage(axes: Sequence[Axis], number: int) -> list[int]:
    """List the axes from the one that the formula gave, through its refinements, to this one."""
    coarser = axes[number].refines
    return [number] if coarser is None else [*lineage(axes, coarser), number]


@dataclass(frozen=True)
class Block:
    """One coefficient of the model: a covariate, and the axis along which its effect varies.

    A `covariate` of None is the intercept, and an `axis` of None makes the coefficient constant.
    """

    covariate: int | None
    axis: int | None


@dataclass(frozen=True, eq=False)
class Inputs:
    """Covariates (n, k), exposures (n, e) and the offset (n,) of some rows."""

    covariates: Array
    exposures: Array
    offset: Array

    def take(self, chunk: Chunk) -> "Inputs":
        rows = chunk.rows
        some = Inputs(self.covariates[rows], self.exposures[rows], self.offset[rows])
        if "_source" not in vars(self):
            vars(some)["_source"] = self.remembered, rows
        return some

    def functions(self, axis: "Axis", ordering: Array, extend: bool = False) -> Array:
        """Evaluate an axis's basis at these rows, times its `ordering`."""
        compute = partial(axis.basis.combined, axis.points(self), ordering, extend)
        if not axis.is_surface:
            return compute()
        remembered, rows = vars(self).get("_source") or (self.remembered, slice(None))
        return remembered.of((axis, ordering.tobytes(), extend), ordering.shape[1], rows, compute)

    @cached_property
    def remembered(self) -> RememberedValues:
        """The cache of `functions`, which the results of `take` share."""
        return RememberedValues(len(self.offset))

    def ordered(self, exposure: int) -> OrderedRows:
        if exposure not in self._ordered:
            self._ordered[exposure] = OrderedRows(self.exposures[:, exposure])
        return self._ordered[exposure]

    @cached_property
    def _ordered(self) -> dict[int, OrderedRows]:
        return {}


@dataclass(frozen=True, eq=False)
class Regression:
    """The data and the terms of a model: everything that a fit needs except the family.

    Intercept blocks come first, then constant ones. A binomial response is a proportion of its
    `trials`, which the prior weights already include. The `structure` says how the rows depend on
    one another. `precisions` are the inverse variances that a model of the errors' variance has
    estimated, scaled to a geometric mean of one.
    """

    response: Array
    inputs: Inputs
    sample: Sample
    axes: tuple[Axis, ...]
    blocks: tuple[Block, ...]
    structure: "Structure"
    trials: Array | None = None
    precisions: Array | None = None

    @property
    def dependence(self) -> Dependence:
        return self.structure.dependence

    def take(self, rows: Indices) -> "Regression":
        """The same model, with the same bases, on these rows.

        It must have no random effects, absorbed effects or series.
        """
        return replace(
            self,
            response=self.response[rows],
            inputs=self.inputs.take(Chunk(rows)),
            sample=self.sample.take(rows),
            trials=None if self.trials is None else self.trials[rows],
            structure=self.structure.take(rows),
            precisions=None if self.precisions is None else self.precisions[rows],
        )

    @cached_property
    def random_ranks(self) -> Indices:
        """A random rank for each row, which depends on the rows' values and not on their order."""
        columns = [*self.inputs.exposures.T, self.response, *self.inputs.covariates.T]
        # Sorting once by an arbitrary weighted sum is much faster than sorting by every column.
        key = np.zeros(self.sample.size)
        for weight, column in zip(np.sqrt(np.arange(len(columns)) + np.pi), columns, strict=True):
            key += (column - column.min()) * (weight / (np.ptp(column) or 1.0))
        order = np.argsort(key)
        ranks = np.empty_like(order)
        ranks[order] = np.random.default_rng(0).permutation(len(order))
        return ranks

    @property
    def free_rows(self) -> int:
        """The number of rows minus the degrees of freedom of any absorbed fixed effects."""
        return self.sample.size - self.structure.absorbed_rank

    @property
    def weights(self) -> Array:
        """The prior weights, times any precisions."""
        weights = self.sample.prior_weights
        return weights if self.precisions is None else weights * self.precisions

    @cached_property
    def is_binary(self) -> bool:
        """True if every response is 0 or 1."""
        return bool(((self.response == 0) | (self.response == 1)).all())

    @property
    def time_exposure(self) -> int | None:
        """The column of the exposures that is a survival model's follow-up time, or None."""
        return self.structure.time_exposure

    @cached_property
    def absorbed_intercepts(self) -> tuple[Block, ...]:
        exposures = self.inputs.exposures
        return absorbed_intercepts(self.axes, self.structure, exposures)

    @property
    def has_independent_rows(self) -> bool:
        """True if the rows share no risk set, fixed effect, random effect or autocorrelation."""
        return self.structure.has_independent_rows

    def is_along_time(self, axis: int | None) -> bool:
        """Return whether this axis is the follow-up time of a survival model."""
        return axis is not None and self.axes[axis].exposures == (self.time_exposure,)

    def informative_rows(self, axis: int) -> Mask | slice:
        """Select the rows that inform a curve: all of them, or along follow-up time the events."""
        return self.response > 0 if self.is_along_time(axis) else slice(None)

    @property
    def floor(self) -> float:
        """The norm below which a direction of the standardised design is treated as zero."""
        return RANK_TOLERANCE * float(np.sqrt(self.sample.size))


def absorbed_intercepts(
    axes: Sequence[Axis], structure: "Structure", exposures: Array
) -> tuple[Block, ...]:
    """List the intercepts that cannot be estimated, because the structure already fits them."""
    if (held := structure.absorbed_exposures(exposures)) is None:
        return ()
    curves = [Block(None, at) for at, axis in enumerate(axes) if held.issuperset(axis.exposures)]
    return tuple(curves) or (Block(None, None),)


def subject_shifts(
    terms: Sequence[RandomTerm], effects: Sequence[Array], inputs: Inputs, codes: Sequence[Indices]
) -> list[Array]:
    """Return each random term's contribution to each row's linear predictor.

    A negative code marks a level that the fit has not seen, whose contribution is zero.
    """
    return [
        np.where(
            own >= 0, np.einsum("ij,ij->i", term.values(inputs.covariates), predicted[own]), 0.0
        )
        for term, predicted, own in zip(terms, effects, codes, strict=True)
    ]


def given_effects(regression: Regression, effects: Sequence[Array]) -> Regression:
    """Return the regression with these random effects treated as known and added to the offset."""
    terms = regression.dependence.random_terms
    inputs = regression.inputs
    shifts = subject_shifts(terms, effects, inputs, [term.codes for term in terms])
    return replace(regression, inputs=replace(inputs, offset=inputs.offset + sum(shifts)))
