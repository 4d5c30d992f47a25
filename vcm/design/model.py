"""Build the regression that a study's formula describes."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from vcm.design.encoding import Encoding, encode
from vcm.design.expressions import Environment
from vcm.design.knots import place_basis
from vcm.design.labels import INTERCEPT, made_unique, reserved_labels, term_label
from vcm.design.spec import FeatureSpec, Recipe, Spec, TermSpec
from vcm.design.study import Evaluator, Study, require_fittable
from vcm.design.terms import Factor, Term
from vcm.engine.linalg import ROUNDING, Array
from vcm.engine.regression import Axis, Block, Regression
from vcm.errors import VCMError

_EXTREME = 1e100


@dataclass(frozen=True, eq=False)
class Design:
    """A regression, with the names of its pieces and the labels of its rows."""

    regression: Regression
    spec: Spec
    index: pd.Index
    environment: Environment


@dataclass(frozen=True, eq=False)
class _Entry:
    """A term (None: the intercept) along an axis (None: constant)."""

    term: Term | None
    axis: int | None
    encoding: Encoding | None = None


class Builder:
    """Builds designs on a study's rows. `axis_of` gives the axis of each ``vc()``."""

    def __init__(self, study: Study) -> None:
        self.study, self.plan = study, study.plan
        self.fitted = Evaluator(study)
        self.response = self._response()
        self.exposures = list(dict.fromkeys(part.exposure for part in self.plan.parts))
        keys = [(part.exposure, part.options) for part in self.plan.parts]
        distinct = list(dict.fromkeys(keys))
        self.axis_of = [distinct.index(key) for key in keys]
        self.axes = tuple(
            Axis(
                self.exposures.index(factor),
                place_basis(*self._exposure(factor), factor.label, options, study.note),
            )
            for factor, options in distinct
        )

    def _numbers(self, factor: Factor, role: str, advice: str) -> Array:
        fitted = self.fitted[factor]
        if fitted.variable.levels is not None:
            example = fitted.variable.levels[0]
            raise VCMError(
                f"The {role} {factor.label} is categorical (it holds {example!r}), but must be "
                f"numeric. {advice}"
            )
        if fitted.variable.width != 1:
            raise VCMError(f"The {role} {factor.label} has {fitted.variable.width} columns, not 1.")
        return np.array(fitted.values[:, 0], dtype=np.float64)

    def _response(self) -> Array:
        factor = self.plan.response
        values = self._numbers(factor, "response", "Code it as numbers.")
        for offset in self.plan.offsets:
            self._numbers(offset, "offset", "Code it as numbers.")
        peak = np.abs(values).max()
        target = values - sum(self.fitted[offset].values[:, 0] for offset in self.plan.offsets)
        if len(values) == 1:
            raise VCMError("There is only 1 usable row, too few for any model.")
        if np.ptp(target) <= ROUNDING * peak:
            raise VCMError(
                f"The response {factor.label} is constant over all {len(values):,} usable rows"
                f"{', after the offset' * bool(self.plan.offsets)}, so there is nothing to explain."
            )
        _require_moderate(values, f"The response {factor.label}")
        return values

    def _exposure(self, factor: Factor) -> tuple[Array, str]:
        advice = (
            f"For an effect in each category, write a:C({factor.source}) outside vc(). Convert "
            "dates with pandas.to_datetime, or write them as 2024-12-31."
        )
        return self._numbers(factor, "exposure", advice), self.fitted[factor].variable.kind

    def exposure_label(self, axis: int | None) -> str | None:
        return None if axis is None else self.exposures[self.axes[axis].exposure].label

    def design(self, with_varying_terms: bool = True) -> Design:
        """The whole model, or only the base that selection starts from."""
        study, entries = self.study, self._entries(with_varying_terms)
        rows = study.rows.sample.size
        sizes = [
            (
                e.encoding.width if e.encoding else 1,
                1 if e.axis is None else self.axes[e.axis].basis.size,
            )
            for e in entries
        ]
        require_fittable(sum(k * size for k, size in sizes), rows * sum(k for k, _ in sizes))
        reserved = reserved_labels([entry.term for entry in entries if entry.term])
        encodings: list[Encoding] = []
        covariates: dict[object, tuple[int, int]] = {}
        numbers: dict[object, int] = {}
        blocks: list[Block] = []
        names, labels, owned = [], [], []
        for entry in entries:
            first = len(blocks)
            labels.append(INTERCEPT if entry.term is None else term_label(entry.term, reserved))
            if entry.encoding is None:
                blocks.append(Block(None, entry.axis))
                names.append(INTERCEPT)
            else:
                for column, name in enumerate(entry.encoding.names):
                    # One covariate for both x and vc(x | w), so that the engine sees the overlap.
                    key = (frozenset(entry.term or ()), frozenset(name.split(":")))
                    covariates.setdefault(key, (len(encodings), column))
                    blocks.append(Block(numbers.setdefault(key, len(numbers)), entry.axis))
                    names.append(labels[-1] if labels[-1] == f"`{name}`" else name)
                encodings.append(entry.encoding)
            owned.append(tuple(range(first, len(blocks))))
        recipe = self._recipe(entries, encodings, list(covariates.values()))
        values = {factor.key: fitted.values for factor, fitted in self.fitted.items()}
        inputs = recipe.inputs(values, rows)
        for block, name in zip(blocks, names, strict=True):
            if block.covariate is not None:
                _require_moderate(inputs.covariates[:, block.covariate], name)
        labels = made_unique(labels, [self.exposure_label(entry.axis) for entry in entries])
        spec = Spec(
            self.plan.text,
            self.plan.response.label,
            recipe,
            terms=tuple(map(TermSpec, labels, owned)),
            names=tuple(made_unique(names, [self.exposure_label(b.axis) for b in blocks])),
            weights=study.weights,
            groups=study.groups,
            missing=study.rows.missing,
            weightless=study.rows.weightless,
            imputed=study.rows.impute,
            notes=tuple(study.notes),
        )
        regression = Regression(self.response, inputs, study.rows.sample, self.axes, tuple(blocks))
        objects = {name: self.plan.environment.objects[name] for name in spec.borrowed}
        return Design(regression, spec, study.index, Environment(objects, trusted=True))

    def _entries(self, with_varying_terms: bool) -> list[_Entry]:
        plan, table = self.plan, self.study.table
        inside: dict[int, dict[frozenset[Factor], Term]] = {axis: {} for axis in self.axis_of}
        with_intercept = {
            a for a, p in zip(self.axis_of, plan.parts, strict=True) if p.terms.intercept
        }
        for axis, part in zip(self.axis_of, plan.parts, strict=True):
            for term in part.terms.spelled_out(table) if with_varying_terms else ():
                inside[axis].setdefault(frozenset(term), term)
        factors = {f for terms in inside.values() for term in terms.values() for f in term}
        table.prefetch(name for factor in factors for name in plan.expression(factor).columns)
        varying = [
            entry
            for axis, terms in inside.items()
            for entry in self._encoded(list(terms.values()), axis, axis in with_intercept)
        ]
        # A full set of dummies inside vc(0 + g | w) already spans the ordinary intercept.
        spanned = bool(with_intercept) or any(map(_is_all_dummies, varying))
        intercepts = [_Entry(None, axis) for axis in sorted(with_intercept)]
        if plan.constant.intercept and not spanned:
            intercepts = [_Entry(None, None)]
        constant = plan.constant.spelled_out(table)
        return (
            intercepts + self._encoded(constant, None, spanned or plan.constant.intercept) + varying
        )

    def _encoded(self, terms: list[Term], axis: int | None, intercept: bool) -> list[_Entry]:
        terms = sorted(terms, key=len)
        pairs = zip(terms, encode(terms, self.fitted, intercept), strict=True)
        return [_Entry(term, axis, encoding) for term, encoding in pairs if encoding.products]

    def _recipe(
        self, entries: list[_Entry], encodings: list[Encoding], covariates: list[tuple[int, int]]
    ) -> Recipe:
        factors = [factor for entry in entries for factor in entry.term or ()]
        factors += self.exposures + self.plan.offsets
        variables = {factor.key: self.fitted[factor].variable for factor in factors}
        columns = [name for v in variables.values() for name in v.expression.columns]
        block, features = self.study.table.features, {}
        for name in columns if block is not None else ():
            if block is not None and (at := block.position(name)) is not None:
                allele = None if block.alleles is None else str(block.alleles[at])
                features[name] = FeatureSpec(at, block.shape[1], allele)
        return Recipe(
            variables,
            tuple(encodings),
            tuple(covariates),
            exposures=tuple(factor.key for factor in self.exposures),
            offsets=tuple(factor.key for factor in self.plan.offsets),
            means={name: self.fitted.means[name] for name in columns if name in self.fitted.means},
            features=features,
        )


def _require_moderate(values: Array, name: str) -> None:
    """Refuse magnitudes whose variances would overflow."""
    peak = np.abs(values).max()
    if peak and not 1 / _EXTREME < peak < _EXTREME:
        raise VCMError(f"{name} is on the scale of {peak:.0e}. Rescale it.")


def _is_all_dummies(entry: _Entry) -> bool:
    return entry.encoding is not None and any(
        all(
            p.contrasts is not None and p.contrasts.shape[0] == np.linalg.matrix_rank(p.contrasts)
            for p in parts
        )
        for parts in entry.encoding.products
    )
