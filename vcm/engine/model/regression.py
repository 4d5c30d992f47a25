"""A varying-coefficient regression in compact form."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from vcm.engine.model.basis import Basis
from vcm.engine.model.dependence import Dependence
from vcm.engine.model.follow_up import FollowUp
from vcm.engine.model.sample import Sample
from vcm.engine.model.splines import Splines
from vcm.engine.numerics.arrays import Array, Mask
from vcm.engine.numerics.chunks import Chunk
from vcm.engine.numerics.linalg import RANK_TOLERANCE


@dataclass(frozen=True, eq=False)
class Axis:
    """A basis on some columns of the exposures. It may be finer than one that it `refines`."""

    exposures: tuple[int, ...]
    basis: Basis
    refines: int | None = None
    is_penalised: bool = True

    def points(self, inputs: "Inputs") -> Array:
        """Of shape (n,) for one exposure, or (n, exposures)."""
        points = inputs.exposures[:, self.exposures]
        return points[:, 0] if len(self.exposures) == 1 else points

    @property
    def exposure(self) -> int:
        """For code that deals in curves alone, as does `splines`."""
        (only,) = self.exposures
        return only

    @property
    def splines(self) -> Splines:
        assert isinstance(self.basis, Splines)
        return self.basis


def lineage(axes: Sequence[Axis], number: int) -> list[int]:
    """The axes from the one that the formula gave, through its refinements, to this one."""
    coarser = axes[number].refines
    return [number] if coarser is None else [*lineage(axes, coarser), number]


@dataclass(frozen=True)
class Block:
    """One coefficient: of a covariate (None: the intercept), along an axis (None: constant)."""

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
        return Inputs(self.covariates[rows], self.exposures[rows], self.offset[rows])


@dataclass(frozen=True, eq=False)
class Regression:
    """Everything that a fit needs. Intercept blocks come first, then constant ones.

    A binomial response is a share of its `trials`, which the prior weights already include. With
    a `follow_up` the response marks the events, and a baseline hazard stands in for the intercept.
    """

    response: Array
    inputs: Inputs
    sample: Sample
    axes: tuple[Axis, ...]
    blocks: tuple[Block, ...]
    dependence: Dependence = field(default_factory=Dependence)
    trials: Array | None = None
    follow_up: FollowUp | None = None

    @property
    def is_binary(self) -> bool:
        """Whether every response is 0 or 1."""
        return bool(np.isin(self.response, (0, 1)).all())

    def is_along_time(self, axis: int | None) -> bool:
        """Whether this axis is the follow-up time of a survival model."""
        if axis is None or self.follow_up is None:
            return False
        return self.axes[axis].exposures == (self.follow_up.exposure,)

    def informative_rows(self, axis: int) -> Mask | slice:
        """Those whose exposures bear on a curve: along follow-up time, only the events."""
        return self.response > 0 if self.is_along_time(axis) else slice(None)

    @property
    def floor(self) -> float:
        """The length below which a direction of the standardised design counts as absent."""
        return RANK_TOLERANCE * float(np.sqrt(self.sample.size))


def with_baseline_terms(regression: Regression) -> Regression:
    """A survival model as an ordinary one, with intercepts in place of its baseline hazard."""
    if regression.follow_up is None:
        return regression
    along_time = filter(regression.is_along_time, range(len(regression.axes)))
    levels = [Block(None, axis) for axis in along_time] or [Block(None, None)]
    return replace(regression, blocks=(*levels, *regression.blocks), follow_up=None)
