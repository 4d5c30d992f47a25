"""Write a fitted model's options as the Python source text of a call.

The text refers to the user's table as ``data``. An option that was given as an array is written as
a variable named after the option, as in ``weights=weights``.
"""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

from vcm.design.arrays.design import Design
from vcm.engine.families.family import Family
from vcm.engine.inference.fit import Fit
from vcm.engine.model.dependence import Series
from vcm.engine.numerics.arrays import Indices

_IMPLIED_FAMILIES = ("gaussian", "cox", "fine-gray")
# These families are not given by their names. Each function takes the parameters that are given.
_WRITTEN_FAMILIES: dict[str, Any] = {
    "t with sampling weights": lambda: '"t"',
    "quantile": lambda tau: f'"quantile({tau!r})"',
    "tweedie": lambda power=None: (
        f"sm.families.Tweedie(var_power={power!r})" if power else '"tweedie"'
    ),
    "negbin with known theta": lambda theta: f"sm.families.NegativeBinomial(alpha={1 / theta!r})",
}


def literal(text: str) -> str:
    """Write text as a double-quoted Python string."""
    return json.dumps(text, ensure_ascii=False)


def call_text(formula: str, options: Mapping[str, str]) -> str:
    arguments = [literal(formula), "data", *(f"{name}={code}" for name, code in options.items())]
    return f"vcm.fit({', '.join(arguments)})"


def options_of(design: Design, fit: Fit) -> dict[str, str]:
    """Return the source text of each option whose value in the fit is not the default."""
    rows = design.rows
    options = _family_options(design.family)
    if not fit.smooth:
        options["smooth"] = "False"
    if design.variance is not None:
        options["variance"] = literal(design.variance.right_side)
    if fit.covariance.is_robust:
        options["cov_type"] = literal(fit.covariance.name)
    if fit.covariance.allows_for_series:
        options["maxlags"] = str(fit.covariance.maxlags)
    if design.regression.dependence.autoregressive is not None:
        options["correlation"] = literal("ar1")
    if (nodes := design.regression.dependence.quadrature) is not None:
        options["quadrature"] = str(nodes)
    subset = "" if rows.subset is None and rows.outside else rows.subset
    given = {
        "strata": rows.strata,
        "groups": rows.groups,
        "weights": rows.weights,
        "subset": subset,
    }
    options |= {
        name: literal(one) if one else name for name, one in given.items() if one is not None
    }
    if rows.ways:
        options["groups"] = (
            f"[{', '.join(map(literal, rows.ways))}]" if all(rows.ways) else "groups"
        )
    if rows.time is not None or rows.lag_columns.time is not None:
        options["time"] = _fitted_time(design, "" if rows.time is None else rows.time[0])
    if rows.imputed:
        options["missing"] = literal("impute")
    if any(part.recipe.features for part in design.parts):
        options["features"] = "features"
    return options


def _family_options(family: Family) -> dict[str, str]:
    options = {}
    given = [one for name, one in family.parameters.items() if name not in family.estimated]
    if family.name in _WRITTEN_FAMILIES:
        options["family"] = _WRITTEN_FAMILIES[family.name](*given)
    elif family.name not in _IMPLIED_FAMILIES:
        options["family"] = literal(family.name.replace(" ", "."))
    if family.link.name != family.links[0]:
        options["link"] = literal(family.link.name)
    return options


def _fitted_time(design: Design, label: str) -> str:
    """Write the value of ``time=`` that orders the rows as the fit did.

    It is written even if the user left it out, because a term that is later added to the formula
    may bring another exposure, which would change the default.
    """
    if (column := design.rows.time_column) is not None:
        return literal(column) if column else "time"
    labels = [design.exposure(number).label for number in range(len(design.recipe.exposures))]
    if label in labels:
        return time_along(design, labels.index(label))
    return _row_order(design) if label == "row" else literal(label)


def time_along(design: Design, exposure: int | None) -> str:
    """Write the value of ``time=`` that orders the rows by an exposure, or by position if None."""
    if exposure is None:
        return _row_order(design)
    variable = design.exposure(exposure)
    return literal(variable.expression.columns[0] if variable.plain else variable.expression.code)


def _row_order(design: Design) -> str:
    """Write the value of ``time=`` that keeps the rows in the order of the data.

    ``len(data)`` is not the number of rows if the data were a dict or a path, so then the number
    itself is written.
    """
    rows = design.rows
    if rows.came_as_frame or rows.used is None:
        return "range(len(data))"
    return f"range({len(rows.used)})"


def fitted_rows(design: Design) -> str:
    """Write a ``subset=`` that keeps just the fitted rows. It refers to the results as ``fit``."""
    return "data.index.isin(fit.resid.index)" if design.rows.used is None else "fit.in_sample"


def time_for_hac(design: Design, codes: Indices, exposure: int | None) -> str | None:
    """Write the value of ``time=`` for a HAC covariance along an exposure, or by row if None.

    Returns None if the order of the rows is wanted and is the default anyway. `codes` says which
    series each row belongs to.
    """
    if exposure is not None:
        return time_along(design, exposure)
    for number, times in enumerate(design.regression.inputs.exposures.T):
        along = Series(codes, times, is_ar1=False)
        if along.gaps.all() and (along.is_regular or design.exposure(number).kind != "number"):
            return _row_order(design)
    return None


def groups_by(columns: Sequence[str]) -> str:
    """Write the value of ``groups=`` that clusters by each combination of these columns."""
    if len(columns) == 1 or not any(re.search(r"[\^:,+~]|^\s|\s$", name) for name in columns):
        return literal("^".join(columns))
    return f"data.groupby([{', '.join(map(literal, columns))}]).ngroup()"
