"""All that vcm takes from formulaic: term algebra, contrasts and some transforms.

Formulaic sees only placeholders such as ``f0``, never a user's names or code.
"""

from collections.abc import Sequence
from typing import Any

import formulaic
import numpy as np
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


def transform_named(name: str) -> Any:
    """What formulaic's own formulas mean by a name, or None."""
    return TRANSFORMS.get(name, CONTRASTS.get(name))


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
