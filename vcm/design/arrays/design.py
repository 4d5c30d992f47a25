"""A regression together with the names of its parts, from which the results are built."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from vcm.design.arrays.diagnosis import Diagnosis
from vcm.design.arrays.recipe import Recipe
from vcm.design.evaluation.variables import Level, VariableRecipe
from vcm.design.rows.groupings import Grouping
from vcm.design.rows.lag_order import LagColumns
from vcm.engine.families.family import Family
from vcm.engine.model.regression import Axis, Regression, lineage
from vcm.engine.numerics.arrays import Indices, Mask
from vcm.formula.expressions import Environment
from vcm.formula.lexer import tokenise


@dataclass(frozen=True)
class TermBlocks:
    """A row of the term table, and the blocks of the regression that belong to it."""

    label: str
    blocks: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class RowReport:
    """The index labels of the fitted rows, and the facts that a summary reports about them.

    Attributes
    ----------
    weights, groups, strata, subset, time_column : str or None
        The text given for that option (``time=`` for the last). It is "" if the option was an
        array, and None if it was not given or an old saved file does not record it.
    missing, weightless, outside : int
        The numbers of rows left out for a missing value, for a weight of zero, and by ``subset=``.
    filled_calls : int
        The number of missing genotypes that were imputed in the fitted rows.
    time : tuple of str, or None
        The label and the kind of the variable that orders the rows in time, if one does.
    ways : tuple of str
        The name of each way of clustering, if there are several. `groups` is then the first.
    singletons, unvarying
        The counts of rows that absorbed effects make uninformative; see `Informative`.
    way_columns : tuple of tuple of str
        The columns of each way of clustering: two for ``"a^b"``, and none for an array.
    used : ndarray of bool, or None
        A mask of the fitted rows among all the rows of the data. Files before format 4 lack it.
    """

    labels: pd.Index
    weights: str | None
    groups: str | None
    missing: int
    weightless: int
    outside: int
    imputed: bool
    filled_calls: int
    time: tuple[str, str] | None
    subset: str | None = None
    time_column: str | None = None
    ways: tuple[str, ...] = ()
    singletons: int = 0
    unvarying: tuple[int, int] = (0, 0)
    way_columns: tuple[tuple[str, ...], ...] = ()
    lag_columns: LagColumns = field(default_factory=LagColumns)
    used: Mask | None = None
    came_as_frame: bool = True
    strata: str | None = None

    @property
    def positions(self) -> Indices:
        """Each fitted row's position in the data, or 0, 1, 2, ... if `used` is not known."""
        return np.arange(len(self.labels)) if self.used is None else np.flatnonzero(self.used)


@dataclass(frozen=True, eq=False)
class Design:
    """A model's arrays, with their names and the recipe that builds them from new data.

    Attributes
    ----------
    success : str or None
        The value of the response, or of the event, that is coded as 1.
    names : tuple of str
        The name of each block of the regression.
    groupings, absorbed : tuple of Grouping
        The grouping of each random term, and of each set of absorbed fixed effects.
    environment : Environment
        The user's own functions and values that the recipe needs.
    variance : Design or None
        The design of the model for the errors' log variance, if ``variance=`` was given.
    diagnosis : Diagnosis
        What the checks of the residuals found, once the model has been fitted.
    with_cause : str or None
        If a Cox model censors other causes, the response that would treat them as competing.
    levels : tuple
        The levels of an ordinal response, from the lowest.
    """

    formula: str
    response: str
    family: Family
    success: str | None
    regression: Regression
    names: tuple[str, ...]
    terms: tuple[TermBlocks, ...]
    groupings: tuple[Grouping, ...]
    absorbed: tuple[Grouping, ...]
    rows: RowReport
    recipe: Recipe
    environment: Environment
    notes: tuple[str, ...]
    variance: "Design | None" = None
    diagnosis: Diagnosis = field(default_factory=Diagnosis)
    with_cause: str | None = None
    levels: tuple[Level, ...] = ()

    @property
    def parts(self) -> list["Design"]:
        """This design, followed by the design of the variance model if there is one."""
        return [self] if self.variance is None else [self, self.variance]

    def with_context(self, context: Mapping[str, Any]) -> "Design":
        """Return a copy that takes the user's functions and values from `context`."""
        environment = self.environment.supplied(self.recipe.borrowed, context)
        variance = None if self.variance is None else self.variance.with_context(context)
        return replace(self, environment=environment, variance=variance)

    @property
    def right_side(self) -> str:
        """The text of the formula after the ``~``."""
        ends = (node.end for node in tokenise(self.formula) if node.is_operator("~"))
        return self.formula[next(ends, 0) :].strip()

    @property
    def term_blocks(self) -> list[tuple[int, ...]]:
        return [term.blocks for term in self.terms]

    @property
    def time_key(self) -> str | None:
        """The variable key of the exposure that is the follow-up time, or None if none is."""
        number = self.regression.time_exposure
        return None if number is None else self.recipe.exposures[number]

    def covariates_of(self, term: TermBlocks) -> list[int]:
        """Return the numbers of a term's covariates. The list is empty for an intercept."""
        covariates = (self.regression.blocks[at].covariate for at in term.blocks)
        return [at for at in covariates if at is not None]

    def keys_of(self, term: TermBlocks) -> tuple[str, ...]:
        """Return the keys of a term's variables."""
        products = map(self.recipe.keys_of, self.covariates_of(term))
        return tuple(dict.fromkeys(key for keys in products for key in keys))

    def axis_of(self, term: TermBlocks) -> int | None:
        """Return the axis that the formula gave a term, or None if the term is constant.

        The term's blocks may now use another axis, if the fit enlarged their basis.
        """
        axis = self.regression.blocks[term.blocks[0]].axis
        return None if axis is None else lineage(self.regression.axes, axis)[0]

    def exposure(self, number: int) -> VariableRecipe:
        return self.recipe.variables[self.recipe.exposures[number]]

    def exposures_of(self, axis: Axis) -> list[VariableRecipe]:
        return [self.exposure(number) for number in axis.exposures]

    def label_of(self, axis: Axis) -> str:
        return ", ".join(exposure.label for exposure in self.exposures_of(axis))

    def is_surface(self, block: int) -> bool:
        axis = self.regression.blocks[block].axis
        return axis is not None and self.regression.axes[axis].is_surface
