"""The formulaic model spec and materializer, which apply a layout to new data.

A spec keeps its `Layout` among its materializer's parameters, so it needs no context, and it can
be copied and pickled. Unpickling it imports this module, which registers the materializer.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import scipy
from formulaic import ModelMatrices, ModelMatrix, ModelSpec
from formulaic.materializers import NAAction, PandasMaterializer
from formulaic.materializers.base import EncodedTermStructure
from formulaic.materializers.types import EvaluatedFactor, ScopedFactor, ScopedTerm
from formulaic.utils.variables import Variable

from vcm.errors import VCMError, listing, require_choice
from vcm.matrices.layout import Layout, TermColumns, TermValues


class VaryingSpec(ModelSpec):
    """The spec of a matrix from `vcm.model_matrix`, which builds the same columns for new data."""

    @property
    def required_variables(self) -> set[Any]:
        """The columns that new data must have. A name such as ``Sepal.Length`` stays whole."""
        return set(self.variables)

    def differentiate(self, *wrt: str, use_sympy: bool = False) -> Any:
        """Return the spec of the columns' derivatives with respect to some numeric covariates.

        Its matrix has the same columns, so multiplying it by the coefficients gives the curve of a
        covariate. Name a covariate as `terms` shows it, such as ``"log(price)"``. The derivative is
        exact, so `use_sympy` is ignored.

        Examples
        --------
        >>> import vcm
        >>> X = vcm.model_matrix("~ vc(RM | DIS, df=4)", vcm.datasets.boston())
        >>> slopes = X.model_spec.differentiate("RM").get_model_matrix({"DIS": [2.0]})
        >>> slopes.round(2).to_numpy().tolist()
        [[0.0, 0.0, 0.0, 0.0, 0.78, 0.2, 0.02, 0.0]]
        """
        layout = self.materializer_params["layout"]
        for name in wrt:
            layout = layout.derivative(name)
        return _spec_of(self.formula, layout).update(output=self.output, na_action=self.na_action)


class VaryingMaterializer(PandasMaterializer):
    """Computes a spec's terms from its layout, so that variables mean what they do in `vcm.fit`."""

    REGISTER_NAME = "vcm"
    # formulaic's metaclass otherwise asks for a decorator on each method that is overridden.
    INTERFACE_EXPLICIT_OVERRIDES = False

    def _init(self) -> None:
        """Leave the data as they are, since vcm reads more kinds of table than formulaic does."""

    def get_model_matrix(self, spec: Any, drop_rows: Any = None, **spec_overrides: Any) -> Any:
        """Build the matrix of one spec, or those of a response's and its terms' specs."""
        specs = ModelSpec.from_spec(spec, **spec_overrides)
        sides = [specs] if isinstance(specs, ModelSpec) else list(specs._flatten())
        layout = self.params["layout"]
        terms = [term for side in sides for term in _terms_of(side.formula, layout)]
        values = layout.on_new_rows(terms, self.data)
        if isinstance(specs, ModelSpec):
            return _matrix(specs, values, drop_rows)
        return specs._map(lambda side: _matrix(side, values, drop_rows), as_type=ModelMatrices)


def matrices_of(formula: Any, layout: Layout, values: TermValues) -> Any:
    """Return the `ModelMatrices` of a formula, or its one `ModelMatrix` if it has no response."""

    def matrix(side: Any) -> Any:
        return _matrix(_spec_of(side, layout), values, None)

    return (
        matrix(formula) if layout.response is None else formula._map(matrix, as_type=ModelMatrices)
    )


def _terms_of(side: Any, layout: Layout) -> list[TermColumns]:
    """Find the columns of each term on one side of a formula."""
    known = {frozenset(term.factors or ["1"]): term for term in layout.both_sides}
    wanted = {frozenset(factor.expr for factor in term.factors): term for term in side}
    if unknown := [str(term) for names, term in wanted.items() if names not in known]:
        raise VCMError(
            f"This model spec was not built with {listing(unknown)}. For other terms, call "
            "vcm.model_matrix again."
        )
    return [known[names] for names in wanted]


def _spec_of(side: Any, layout: Layout) -> Any:
    """Return the spec of one side of a formula. As in `predict`, incomplete new rows give NaN."""
    structure = [
        EncodedTermStructure(term, [_scoped(term.factors, own, layout)], list(own.names))
        for term, own in zip(side, _terms_of(side, layout), strict=True)
    ]
    return VaryingSpec(
        side,
        materializer=VaryingMaterializer.REGISTER_NAME,
        materializer_params={"layout": layout},
        na_action="ignore",
        output="pandas",
        structure=structure,
    )


def _scoped(factors: Iterable[Any], term: TermColumns, layout: Layout) -> Any:
    """Record the columns of the data that each factor reads, in the form that formulaic keeps."""

    def variables(name: str) -> set[Any]:
        return {Variable(x, roles=["value"], source="data") for x in layout.data_columns(name)}

    read = layout.factors_read(term)
    return ScopedTerm(
        ScopedFactor(EvaluatedFactor(factor, None, variables(factor.expr)))
        for factor in factors
        if factor.expr in read
    )


def _matrix(spec: Any, values: TermValues, drop_rows: Iterable[int] | None) -> Any:
    """Join the columns of a spec's terms, following its ``na_action`` and ``output``."""
    require_choice("output", spec.output, tuple(VaryingMaterializer.REGISTER_OUTPUTS))
    labels = values.labels
    complete = values.complete
    if spec.na_action is NAAction.RAISE and not complete.all():
        raise VCMError(
            f"The new data have missing values in the rows labelled {listing(labels[~complete])}. "
            'Fill them in, or pass na_action="drop" to leave those rows out.'
        )
    terms = _terms_of(spec.formula, spec.materializer_params["layout"])
    matrix = np.hstack([np.zeros((complete.sum(), 0)), *(values.columns[term] for term in terms)])
    is_kept = complete.copy() if spec.na_action is NAAction.DROP else np.ones_like(complete)
    is_kept[list(drop_rows or ())] = False
    if not (complete & is_kept).all():
        padded = np.full((len(labels), matrix.shape[1]), np.nan)
        padded[complete] = matrix
        matrix, labels = padded[is_kept], labels[is_kept]
    if spec.output == "pandas":
        return ModelMatrix(pd.DataFrame(matrix, labels, list(spec.column_names), copy=False), spec)
    return ModelMatrix(scipy.sparse.csc_matrix(matrix) if spec.output == "sparse" else matrix, spec)
