"""All that the verbs take from formulaic: term algebra, contrasts, transforms and its formulas.

The term algebra sees only placeholders such as ``f0``, never a user's names or code.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import formulaic
import numpy as np
from formulaic.errors import FormulaicError
from formulaic.parser.algos.tokenize import tokenize
from formulaic.transforms import TRANSFORMS, ContrastsRegistry, contrasts

from vcm.engine.numerics.arrays import Array
from vcm.errors import VCMError, listing
from vcm.formula.fixest_advice import NO_INSTRUMENTS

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


class WrittenFactor(NamedTuple):
    """One factor of a `formulaic.Formula`. Its `kind` is "lookup", "python" or "literal"."""

    kind: str
    text: str


WrittenSum = list[list[WrittenFactor]]


def sides_of(formula: Any) -> tuple[list[WrittenSum], list[WrittenSum]] | None:
    """Return the parts between the bars on each side of a `formulaic.Formula`'s ``~``.

    The result is None if `formula` is some other kind of object.
    """
    if not isinstance(formula, formulaic.Formula):
        return None
    if isinstance(formula, formulaic.SimpleFormula):
        return [], _parts(formula)
    structure = formula._to_dict(recurse=False)
    if set(structure) == {"root"}:
        return [], _parts(structure["root"])
    if set(structure) != {"lhs", "rhs"}:
        raise VCMError(
            f"The formulaic.Formula has the parts {listing(structure)}, but vcm reads only a "
            'response and its terms. Make it from text, as in Formula("y ~ vc(a + b | w)").'
        )
    return _parts(structure["lhs"]), _parts(structure["rhs"])


def _parts(side: Any) -> list[WrittenSum]:
    parts = side if isinstance(side, tuple) else (side,)
    if not all(isinstance(part, formulaic.SimpleFormula) for part in parts):
        raise VCMError(f"The formulaic.Formula has another formula inside it. {NO_INSTRUMENTS}")
    return [[[_written(factor) for factor in term.factors] for term in part] for part in parts]


def _written(factor: Any) -> WrittenFactor:
    """Return a factor as the user typed it, before formulaic reformatted it by Python's rules."""
    kind = factor.eval_method.value
    token = factor.token
    if kind != "python" or token is None or token.source is None or token.source_start is None:
        return WrittenFactor(kind, factor.expr)
    rest = token.source[token.source_start :]
    typed = next(iter(tokenize(rest))).token
    return WrittenFactor(kind, f"{{{typed}}}" if rest.startswith("{") else typed)


def transform_named(name: str) -> Any:
    """Return formulaic's transform or contrasts of this name, or None if it has none."""
    return TRANSFORMS.get(name, CONTRASTS.get(name))


def expand(expression: str) -> list[tuple[int, ...]]:
    """Expand a sum or product of the placeholders ``f0, f1, ...`` into its terms.

    Each term is a tuple of placeholder numbers, so ``f0 * f1`` gives ``[(0,), (1,), (0, 1)]``.
    """
    try:
        terms: Any = formulaic.Formula(f"0 + ({expression})")
        variables = [[variable.expr for variable in term.factors] for term in terms]
    except (FormulaicError, RecursionError, StopIteration, TypeError, ValueError) as error:
        raise VCMError("The operators here do not form model terms.") from error
    if not all(name.startswith("f") for names in variables for name in names):
        raise VCMError("A number cannot be part of a term. Wrap arithmetic in I().")
    return [tuple(int(name[1:]) for name in names) for names in variables]


def coding(scheme: Any, levels: Sequence[Any], reduced: bool) -> tuple[Array, list[str]]:
    """Return a factor's coding matrix, and a suffix such as ``[T.b]`` for each of its columns.

    The matrix has a row for each level. With `reduced` its columns are the contrasts of the
    `scheme`, which leave out the constant; otherwise they span all the levels.
    """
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
    """Remove formulaic's wrapper from a transform's result, and stack its columns."""
    value = getattr(value, "__wrapped__", value)
    if isinstance(value, dict):
        return np.column_stack([v for key, v in value.items() if not str(key).startswith("__")])
    return value
