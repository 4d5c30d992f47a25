"""Build the regression that a frame's formula describes."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from vcm.design.arrangement import Arrangement, Entry, arrange
from vcm.design.encoding import encode
from vcm.design.knots import place_basis
from vcm.design.model_frame import Evaluator, ModelFrame, require_fittable
from vcm.design.recipe import FeatureSpec, Recipe, Spec
from vcm.engine.model.regression import Axis, Regression
from vcm.engine.numerics.arrays import Array
from vcm.engine.numerics.linalg import ROUNDING
from vcm.errors import VCMError
from vcm.formula.expressions import Environment
from vcm.formula.terms import Term, Variable

_EXTREME = 1e100


@dataclass(frozen=True, eq=False)
class Design:
    """A regression, with the names of its pieces and the labels of its rows."""

    regression: Regression
    spec: Spec
    index: pd.Index
    environment: Environment


class Builder:
    """Builds designs on a frame's rows. `axis_of` gives the axis of each ``vc()``."""

    def __init__(self, frame: ModelFrame) -> None:
        self.frame, self.plan = frame, frame.plan
        self.fitted = Evaluator(frame)
        self.response = self._response()
        self.exposures = list(dict.fromkeys(part.exposure for part in self.plan.parts))
        keys = [(part.exposure, part.options) for part in self.plan.parts]
        distinct = list(dict.fromkeys(keys))
        self.axis_of = [distinct.index(key) for key in keys]
        self.axes = tuple(
            Axis(
                self.exposures.index(variable),
                place_basis(*self._exposure(variable), variable.label, options, frame.note),
            )
            for variable, options in distinct
        )

    def _numbers(self, variable: Variable, role: str, advice: str) -> Array:
        fitted = self.fitted.recipe]
        if fitted.recipe.levels is not None:
            example = fitted.recipe.levels[0]
            raise VCMError(
                f"The {role} {variable.label} is categorical (it holds {example!r}), but must be "
                f"numeric. {advice}"
            )
        if fitted.recipe.width != 1:
            raise VCMError(
                f"The {role} {variable.label} has {fitted.recipe.width} columns, not 1."
            )
        return np.array(fitted.values[:, 0], dtype=np.float64)

    def _response(self) -> Array:
        variable = self.plan.response
        values = self._numbers(variable, "response", "Code it as numbers.")
        for offset in self.plan.offsets:
            self._numbers(offset, "offset", "Code it as numbers.")
        peak = np.abs(values).max()
        target = values - sum(self.fitted[offset].values[:, 0] for offset in self.plan.offsets)
        if len(values) == 1:
            raise VCMError("There is only 1 usable row, too few for any model.")
        if np.ptp(target) <= ROUNDING * peak:
            raise VCMError(
                f"The response {variable.label} is constant over all {len(values):,} usable rows"
                f"{', after the offset' * bool(self.plan.offsets)}, so there is nothing to explain."
            )
        _require_moderate(values, f"The response {variable.label}")
        return values

    def _exposure(self, variable: Variable) -> tuple[Array, str]:
        advice = (
            f"For an effect in each category, write a:C({variable.code}) outside vc(). Convert "
            "dates with pandas.to_datetime, or write them as 2024-12-31."
        )
        return self._numbers(variable, "exposure", advice), self.fitted.recipe].recipe.kind

    def _exposure_label(self, axis: int | None) -> str | None:
        return None if axis is None else self.exposures[self.axes[axis].exposure].label

    def design(self, with_varying_terms: bool = True) -> Design:
        """The whole model, or only the base that selection starts from."""
        frame, entries = self.frame, self._entries(with_varying_terms)
        rows = frame.rows.sample.size
        sizes = [1 if e.axis is None else self.axes[e.axis].basis.size for e in entries]
        coefficients = sum(e.width * size for e, size in zip(entries, sizes, strict=True))
        require_fittable(coefficients, rows * sum(entry.width for entry in entries))
        arranged = arrange(entries, self._exposure_label)
        recipe = self._recipe(entries, arranged)
        values = {variable.key: fitted.values for variable, fitted in self.fitted.items()}
        inputs = recipe.inputs(values, rows)
        for block, name in zip(arranged.blocks, arranged.names, strict=True):
            if block.covariate is not None:
                _require_moderate(inputs.covariates[:, block.covariate], name)
        spec = Spec(
            self.plan.text,
            self.plan.response.label,
            recipe,
            arranged.terms,
            arranged.names,
            weights=frame.weights,
            groups=frame.groups,
            missing=frame.rows.missing,
            weightless=frame.rows.weightless,
            imputed=frame.rows.impute,
            notes=tuple(frame.notes),
        )
        regression = Regression(
            self.response, inputs, frame.rows.sample, self.axes, arranged.blocks
        )
        objects = {name: self.plan.environment.objects[name] for name in spec.borrowed}
        return Design(regression, spec, frame.index, Environment(objects, trusted=True))

    def _entries(self, with_varying_terms: bool) -> list[Entry]:
        plan, table = self.plan, self.frame.table
        inside: dict[int, dict[frozenset[Variable], Term]] = {axis: {} for axis in self.axis_of}
        with_intercept = {
            a for a, p in zip(self.axis_of, plan.parts, strict=True) if p.terms.intercept
        }
        for axis, part in zip(self.axis_of, plan.parts, strict=True):
            for term in part.terms.spelled_out(table) if with_varying_terms else ():
                inside[axis].setdefault(frozenset(term), term)
        variables = {f for terms in inside.values() for term in terms.values() for f in term}
        table.prefetch(name for variable in variables for name in plan.expression(variable).columns)
        varying = [
            entry
            for axis, terms in inside.items()
            for entry in self._encoded(list(terms.values()), axis, axis in with_intercept)
        ]
        # A full set of dummies inside vc(0 + g | w) already spans the ordinary intercept.
        spanned = bool(with_intercept) or any(
            e.encoding and e.encoding.spans_intercept for e in varying
        )
        intercepts = [Entry(axis) for axis in sorted(with_intercept)]
        if plan.constant.intercept and not spanned:
            intercepts = [Entry(None)]
        constant = plan.constant.spelled_out(table)
        return (
            intercepts + self._encoded(constant, None, spanned or plan.constant.intercept) + varying
        )

    def _encoded(self, terms: list[Term], axis: int | None, intercept: bool) -> list[Entry]:
        terms = sorted(terms, key=len)
        pairs = zip(terms, encode(terms, self.fitted, intercept), strict=True)
        return [Entry(axis, term, encoding) for term, encoding in pairs if encoding.products]

    def _recipe(self, entries: list[Entry], arranged: Arrangement) -> Recipe:
        variables = [variable for entry in entries for variable in entry.term]
        variables += self.exposures + self.plan.offsets
        recipes = {variable.key: self.fitted.recipe].recipe for variable in variables}
        columns = [name for v in recipes.values() for name in v.expression.columns]
        block, features = self.frame.table.features, {}
        for name in columns:
            if block is not None and (at := block.position(name)) is not None:
                features[name] = FeatureSpec(at, block.shape[1], block.allele(at))
        return Recipe(
            recipes,
            arranged.encodings,
            arranged.covariates,
            exposures=tuple(variable.key for variable in self.exposures),
            offsets=tuple(variable.key for variable in self.plan.offsets),
            means={name: self.fitted.means[name] for name in columns if name in self.fitted.means},
            features=features,
        )


def _require_moderate(values: Array, name: str) -> None:
    """Refuse magnitudes whose variances would overflow."""
    peak = np.abs(values).max()
    if peak and not 1 / _EXTREME < peak < _EXTREME:
        raise VCMError(f"{name} is on the scale of {peak:.0e}. Rescale it.")
