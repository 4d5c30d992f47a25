"""All that vcm takes from formulaic: term algebra, contrasts and stateful transforms.

Formulaic sees only placeholders such as ``f0``, never a user's names or code.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.transforms import TRANSFORMS, ContrastsRegistry, contrasts

from vcm.engine.numerics.arrays import Array
from vcm.errors import VCMError

STATEFUL = {
    name: TRANSFORMS[name]
    for name in ("bs", "cc", "cr", "cs", "center", "poly", "scale", "standardize")
}
CONTRASTS = {
    **{name: TRANSFORMS[name] for name in ("Treatment", "Poly", "Sum", "Helmert", "Diff")},
    **{
        f"contr.{name}": getattr(ContrastsRegistry, name)
        for name in ("treatment", "SAS", "sum", "helmert", "diff", "poly", "custom")
    },
}

# A product of variables, each with whether its contrasts leave out one level.
Product = tuple[tuple[int, bool], ...]


def expand(expression: str) -> list[tuple[int, ...]]:
    """The terms of an expression in ``f0, f1, ...``, as tuples of variable numbers."""
    try:
        terms: Any = formulaic.Formula(f"0 + ({expression})")
        variables = [[variable.expr for variable in term.factors] for term in terms]
    except (FormulaicError, RecursionError, StopIteration, TypeError, ValueError) as error:
        raise VCMError("The operators here do not form model terms.") from error
    if not all(name.startswith("f") for names in variables for name in names):
        raise VCMError("A number cannot be part of a term. Wrap arithmetic in I().")
    return [tuple(int(name[1:]) for name in names) for names in variables]


@lru_cache(maxsize=256)
def full_rank_products(
    terms: tuple[tuple[int, ...], ...], categorical: frozenset[int], intercept: bool
) -> list[list[Product]]:
    """For each term, the products that code it without repeating what earlier terms span."""
    if not categorical:
        return [[tuple((variable, False) for variable in term)] for term in terms]
    stand_ins = pd.DataFrame(
        {
            f"f{variable}": pd.Categorical(["a", "b"]) if variable in categorical else [0.0, 1.0]
            for term in terms
            for variable in term
        }
    )
    written = ["1"] * intercept + [":".join(f"f{variable}" for variable in term) for term in terms]
    matrix: Any = formulaic.Formula(written, _ordering="none").get_model_matrix(stand_ins)
    return [
        [
            tuple((int(part.factor.expr[1:]), part.reduced) for part in product.factors)
            for product in entry.scoped_terms
        ]
        for entry in matrix.model_spec.structure[intercept:]
    ]


def coding(scheme: Any, levels: Sequence[Any], reduced: bool) -> tuple[Array, list[str]]:
    """The (levels, columns) contrast matrix, and a suffix such as ``[T.b]`` for each column."""
    scheme = contrasts.TreatmentContrasts() if scheme is None else scheme
    if isinstance(scheme, type):
        scheme = scheme()
    if not isinstance(scheme, contrasts.Contrasts):
        scheme = contrasts.CustomContrasts(scheme)
    matrix = scheme.get_coding_matrix(list(levels), reduced_rank=reduced)
    pattern = scheme.get_factor_format(list(levels), reduced_rank=reduced)
    suffixes = [pattern.format(name="", field=field) for field in matrix.columns]
    return np.asarray(matrix, dtype=float), suffixes


def unwrap(value: Any) -> Any:
    """A transform's result without formulaic's proxy, and with its columns side by side."""
    value = getattr(value, "__wrapped__", value)
    if isinstance(value, dict):
        return np.column_stack([v for key, v in value.items() if not str(key).startswith("__")])
    return value
