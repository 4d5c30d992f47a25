"""The columns of each term of a model matrix, and how to compute them for any rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from vcm.design.arrays.design import Design
from vcm.design.arrays.encoding import Encoding
from vcm.design.arrays.recipe import Recipe
from vcm.design.new_data.inputs import open_table, read_inputs, require_predictable
from vcm.engine.model.regression import Axis, Inputs
from vcm.engine.numerics.arrays import Array, Indices, Mask, slices_of
from vcm.errors import VCMError, listing, suggestion
from vcm.results.prediction import check_range, warn_of_range
from vcm.tables.geometry import COORDINATES

# The encoding of an intercept, which is the product of no variables, and that of no columns.
ONES = Encoding(((),))
_NOTHING = Encoding(())


@dataclass(frozen=True, eq=False)
class TermColumns:
    """One term's columns: each of its covariates, times each function of its basis.

    Attributes
    ----------
    variables : tuple of str
        The names of the variables that the term multiplies. An intercept has none.
    basis : str or None
        The name of the basis, such as ``basis(w)``, or None if the coefficients are constant.
    encoding : Encoding
        The term's covariates. If it has none, every column is zero.
    axis : Axis or None
        The basis, with the numbers of its exposures in the layout's recipe.
    kept : ndarray
        The positions of the columns among all the products, in which the basis varies fastest.
    names : tuple of str
        The name of each column.
    """

    variables: tuple[str, ...]
    basis: str | None
    encoding: Encoding
    axis: Axis | None
    kept: Indices
    names: tuple[str, ...]

    @property
    def factors(self) -> tuple[str, ...]:
        """The names of the term's factors, in formulaic's sense of the word."""
        return self.variables if self.basis is None else (*self.variables, self.basis)

    @property
    def keys(self) -> set[str]:
        """The keys, in the layout's recipe, of the variables that the covariates use."""
        return {coding.key for product in self.encoding.products for coding in product}

    def derivative(self, key: str) -> "TermColumns":
        """Return the derivatives of the columns with respect to the numeric variable `key`."""
        if key not in self.keys:
            return replace(self, encoding=_NOTHING, axis=None)
        products = (tuple(x for x in one if x.key != key) for one in self.encoding.products)
        return replace(self, encoding=Encoding(tuple(products)))


@dataclass(frozen=True, eq=False)
class TermValues:
    """The columns of some terms, for the `complete` rows among those that `labels` names."""

    labels: pd.Index
    complete: Mask
    columns: dict[TermColumns, Array]


@dataclass(frozen=True, eq=False)
class Layout:
    """The terms of a model matrix, with all that is needed to compute them for new rows.

    Attributes
    ----------
    design : Design
        The model's design, without its rows. Its recipe includes the response's variables.
    response : TermColumns or None
        The columns of the left side, or None for a one-sided formula.
    terms : tuple of TermColumns
        The terms of the right side, in the order of their columns.
    keys : mapping
        For the name of each factor, the keys of the recipe's variables that it is computed from.
    """

    design: Design
    response: TermColumns | None
    terms: tuple[TermColumns, ...]
    keys: Mapping[str, tuple[str, ...]]

    @property
    def both_sides(self) -> tuple[TermColumns, ...]:
        return self.terms if self.response is None else (self.response, *self.terms)

    def data_columns(self, factor: str) -> set[str]:
        """Return the columns of the data that a factor is computed from."""
        variables = self.design.recipe.variables
        return {name for key in self.keys[factor] for name in variables[key].expression.columns}

    def factors_read(self, term: TermColumns) -> list[str]:
        """List the factors that a term's columns depend on. A derivative depends on fewer."""
        names = [name for name in term.variables if not term.keys.isdisjoint(self.keys[name])]
        return names if term.axis is None or term.basis is None else [*names, term.basis]

    def on_fitted_rows(self, values: Mapping[str, Array | Indices], labels: pd.Index) -> TermValues:
        """Compute every term, given the `values` of each variable in the rows that were chosen."""
        terms = self.both_sides
        recipe, axes = self._needs(terms)
        columns = _products(terms, axes, recipe.inputs(values, len(labels)))
        return TermValues(labels, np.ones(len(labels), dtype=bool), columns)

    def on_new_rows(self, terms: Sequence[TermColumns], data: Any) -> TermValues:
        """Compute some terms for new data, which need only the columns that those terms use."""
        recipe, axes = self._needs(terms)
        design = replace(self.design, recipe=recipe)
        if (table := open_table(design, data, None, None)) is None:
            raise VCMError("get_model_matrix() needs the new rows as a frame, but was given None.")
        require_predictable(table.size, sum(len(term.names) for term in terms))
        inputs, _, complete = read_inputs(design, table)
        warn_of_range([check_range(design, x, x.points(inputs), "constant") for x in axes.values()])
        return TermValues(table.frame.index, complete, _products(terms, axes, inputs))

    def derivative(self, name: str) -> "Layout":
        """Return the layout whose columns are the derivatives with respect to one covariate."""
        key = self._linear_covariate(name)
        return replace(
            self,
            response=None if self.response is None else self.response.derivative(key),
            terms=tuple(term.derivative(key) for term in self.terms),
        )

    def _linear_covariate(self, name: str) -> str:
        """Return the key of a covariate, after checking that the columns are linear in it."""
        known = dict.fromkeys(one for term in self.terms for one in term.variables)
        if name not in known:
            raise VCMError(
                f"The model has no covariate {name!r} to differentiate by."
                + (suggestion(str(name), known) or f" It has {listing(known, 8) or 'none'}.")
            )
        (key,) = self.keys[name]
        variable = self.design.recipe.variables[key]
        instead = (
            "For the effect of a change in it, subtract the matrices of two data sets that differ "
            "only in that."
        )
        if variable.levels is not None or variable.is_logical or variable.width > 1:
            raise VCMError(f"{name} is not one numeric column, so it has no derivative. {instead}")
        own = self.data_columns(name)
        others = dict.fromkeys(one for term in self.terms for one in term.factors if one != name)
        if linked := [one for one in others if own & self.data_columns(one)]:
            raise VCMError(
                f"{name} cannot be differentiated alone, because it shares a column of the data "
                f"with {listing(linked)}. {instead}"
            )
        return key

    def _needs(self, terms: Sequence[TermColumns]) -> tuple[Recipe, dict[Axis, Axis]]:
        """Return the recipe for these terms alone, and their axes renumbered for that recipe."""
        whole = self.design.recipe
        axes = dict.fromkeys(term.axis for term in terms if term.axis is not None)
        numbers = sorted({number for axis in axes for number in axis.exposures})
        exposures = tuple(whole.exposures[number] for number in numbers)
        keys = {key for term in terms for key in term.keys}.union(exposures)
        variables = {key: one for key, one in whole.variables.items() if key in keys}
        read = {name for one in variables.values() for name in one.expression.columns}
        recipe = replace(
            whole,
            variables=variables,
            encodings=tuple(term.encoding for term in terms),
            covariates=tuple(
                (at, column) for at, one in enumerate(terms) for column in range(one.encoding.width)
            ),
            exposures=exposures,
            geometries={
                x: crs for x, crs in whole.geometries.items() if x + COORDINATES[0] in read
            },
        )
        return recipe, {
            axis: replace(axis, exposures=tuple(map(numbers.index, axis.exposures)))
            for axis in axes
        }


def _products(
    terms: Sequence[TermColumns], axes: Mapping[Axis, Axis], inputs: Inputs
) -> dict[TermColumns, Array]:
    """Multiply each term's covariates by the functions of its basis."""
    rows = len(inputs.offset)
    if rows == 0:
        return {term: np.zeros((0, len(term.kept))) for term in terms}
    functions: dict[Axis | None, Array] = {None: np.ones((rows, 1))}
    functions.update({axis: axis.basis(own.points(inputs)) for axis, own in axes.items()})
    columns = {}
    for term, place in zip(terms, slices_of(one.encoding.width for one in terms), strict=True):
        if term.encoding.products:
            basis = functions[term.axis]
            covariate, function = np.divmod(term.kept, basis.shape[1])
            columns[term] = inputs.covariates[:, place][:, covariate] * basis[:, function]
        else:
            columns[term] = np.zeros((rows, len(term.kept)))
    return columns
