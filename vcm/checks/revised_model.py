"""Add terms or options to a fitted model, keeping both its arrays and the call that fits it.

Each method changes the arrays and the call in the same way, so that a user who runs the call gets
the result that was computed from the arrays.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from vcm.checks.places import intercepts_over, map_code
from vcm.design.arrays.design import Design, TermBlocks
from vcm.design.arrays.subject_curves import CurveSubjects
from vcm.design.arrays.weight_scale import as_sampling_weights
from vcm.design.calls.call import call_text, literal, options_of
from vcm.design.calls.written import calls_by_axis, formula_of, free_axes
from vcm.design.terms.knots import BasisOptions
from vcm.engine.assembly.covariances import covariance_named
from vcm.engine.assembly.estimation import Model
from vcm.engine.inference.covariances.base import Covariance
from vcm.engine.inference.fit import Fit
from vcm.engine.model.dependence import RandomTerm, Series
from vcm.engine.model.regression import Axis, Block, Regression
from vcm.engine.model.sample import Sample
from vcm.engine.model.splines import Splines
from vcm.engine.numerics.arrays import Array, Indices
from vcm.engine.structures.choice import with_dependence
from vcm.engine.structures.mixed.random_curves import RandomCurve
from vcm.engine.surfaces.maps import maps_of
from vcm.engine.surfaces.thin_plate import ThinPlate
from vcm.engine.survey.design_effect import with_design_effect
from vcm.engine.variance.squared_errors import SQUARED_ERRORS
from vcm.formula.lexer import spelling
from vcm.formula.rewriting import Rewrite, with_means_filled

_INTERCEPT = Block(None, None)


@dataclass(frozen=True, eq=False)
class RevisedModel:
    """A fitted model with any number of changes, ready to be refitted or printed as a call.

    Attributes
    ----------
    design : Design
        The design of the original fit, which no revision changes.
    regression : Regression
        The revised arrays. They use the formula's bases, and not any that the fit enlarged.
    owners : tuple
        The term that each block belongs to: one of the design's, or a key for an added term.
    free : frozenset of int
        The axes whose bases may grow in a refit.
    formula, options
        The revised formula, and the source text of each option of the call.
    """

    design: Design
    smooth: bool
    regression: Regression
    owners: tuple[Hashable, ...]
    free: frozenset[int]
    covariance: Covariance
    formula: Rewrite
    options: Mapping[str, str]

    @classmethod
    def of(cls, design: Design, fit: Fit) -> "RevisedModel":
        owners = tuple(term for term in design.terms for _ in term.blocks)
        return cls(
            design,
            fit.smooth,
            on_formula_bases(design),
            owners,
            free_axes(design),
            fit.covariance,
            formula_of(design),
            options_of(design, fit),
        )

    @property
    def call(self) -> str:
        return call_text(self.formula.text, self.options)

    def blocks_of(self, owner: Hashable) -> tuple[int, ...]:
        return tuple(at for at, other in enumerate(self.owners) if other == owner)

    def model(self) -> Model:
        terms = map(self.blocks_of, dict.fromkeys(self.owners))
        free = [term for term in terms if self.regression.blocks[term[0]].axis in self.free]
        family = self.design.family.before_fitting()
        model = Model(self.regression, family, self.smooth, free)
        if (variance := self.design.variance) is None:
            return model
        axes = free_axes(variance)
        free = [term.blocks for term in variance.terms if variance.axis_of(term) in axes]
        own = Model(on_formula_bases(variance), SQUARED_ERRORS, self.smooth, free)
        return replace(model, log_variance=own)

    def with_intercept_curve(self, axis: int) -> "RevisedModel":
        """Add an intercept curve along an axis, unless the model has one or its equivalent."""
        if has_intercept_curve(self.design, axis) or _has_intercept(self.regression, axis):
            return self
        return self._with_term_inside(axis, "1")._with_blocks(("1", axis), [Block(None, axis)])

    def with_variation(self, term: TermBlocks, axis: int) -> "RevisedModel":
        """Let the effect of a term, which must have a single variable, vary along an axis."""
        (key,) = self.design.keys_of(term)
        code = code_of(self.design, [key])
        blocks = [Block(at, axis) for at in self.design.covariates_of(term)]
        revised = (
            self.with_intercept_curve(axis)
            ._without_constant_term(key)
            ._with_term_inside(axis, code)
        )
        return revised._with_blocks((code, axis), blocks)

    def with_curve(self, key: str, values: Array, basis: Splines) -> "RevisedModel":
        """Add a smooth main effect, ``vc(1 | x)``, of a variable that is not yet an exposure."""
        regression = self.regression
        inputs = regression.inputs
        exposures = np.column_stack([inputs.exposures, values])
        axes = (*regression.axes, Axis((exposures.shape[1] - 1,), basis))
        code = f"vc(1 | {filled_code(self.design, [key])})"
        revised = replace(
            self,
            regression=replace(regression, inputs=replace(inputs, exposures=exposures), axes=axes),
            free=self.free | {len(axes) - 1},
            formula=self.formula.with_term(code),
        )
        return revised._without_constant_term(key)._with_blocks(code, [Block(None, len(axes) - 1)])

    def with_finer_intercept(self, axis: Axis, size: int) -> "RevisedModel":
        """Add an intercept with `size` basis functions over a map, replacing any existing one."""
        assert isinstance(axis.basis, ThinPlate)
        old = intercepts_over(self.regression, axis)
        pairs = zip(self.owners, self.regression.blocks, strict=True)
        revised = self._with_only_blocks([pair for at, pair in enumerate(pairs) if at not in old])
        axes = (*self.regression.axes, Axis(axis.exposures, axis.basis.resized(size)))
        code = f"vc(1 | {map_code(self.design, axis)}, df={size})"
        revised = replace(
            revised,
            regression=replace(revised.regression, axes=axes),
            formula=self.formula.with_term(code),
        )
        return revised._with_blocks(code, [Block(None, len(axes) - 1)])

    def with_constants(self, code: str, keys: Sequence[str], columns: Array) -> "RevisedModel":
        """Add the term `code`, in the variables `keys`, with a constant coefficient per column."""
        revised, covariates = self._with_dot_terms_written(keys)._with_covariates(columns)
        revised = replace(revised, formula=revised.formula.with_term(code))
        return revised._with_blocks(code, [Block(at, None) for at in covariates])

    def with_random(self, code: str, codes: Indices, slopes: Array | None) -> "RevisedModel":
        """Add the random term `code`, whose level in each row is given by `codes`.

        The term has random slopes on the columns of `slopes`, or a random intercept if that is
        None.
        """
        if code in self.formula.appended:
            return self
        revised, covariates = (self, [None]) if slopes is None else self._with_covariates(slopes)
        return revised._with_random_terms(code, [RandomTerm(codes, tuple(covariates))])

    def with_subject_curves(
        self, codes: Indices, grouping: str, axis: int, term: TermBlocks | None
    ) -> "RevisedModel":
        """Give each subject a random intercept curve along an axis, and a curve for any `term`.

        `codes` gives each row's subject, and `grouping` is how a formula writes the subjects.
        """
        design = self.design
        number = self.regression.axes[axis].exposure
        exposure = design.exposure(number)
        own: list[int | None] = [None, *([] if term is None else design.covariates_of(term))]
        times = self.regression.inputs.exposures[:, [number]]
        terms = self.regression.dependence.random_terms
        own = [at for at in own if not _has_curve(self.regression, codes, at, times[:, 0])]
        if not own:
            return self
        words = [] if None in own else ["0"]
        if term is not None and own[-1] is not None:
            words.append(filled_code(design, design.keys_of(term)))
        basis = self.regression.axes[axis].splines
        period = calls_by_axis(design, self.formula)[axis].options.get("period")
        along = exposure.expression.code + ("" if period is None else f", period={period}")
        options = BasisOptions.of(period=_period_of(basis, period))
        revised, (column,) = self._with_covariates(times)
        assert column is not None
        subjects = CurveSubjects(codes, revised.regression.inputs.covariates, column)
        basis = subjects.basis(exposure.kind, exposure.label, options)
        curves = subjects.curves(own, basis, design.family, terms)
        code = f"(vc({' + '.join(words) or 1} | {along}) | {grouping})"
        return revised._with_random_terms(code, list(curves.values())) if curves else self

    def _with_random_terms(self, code: str, added: Sequence[RandomTerm]) -> "RevisedModel":
        dependence = self.regression.dependence
        terms = sorted([*dependence.random_terms, *added], key=lambda term: -term.levels)
        dependence = replace(dependence, random_terms=tuple(terms), quadrature=None)
        revised = replace(
            self,
            regression=with_dependence(self.regression, dependence),
            formula=self.formula.with_term(code),
            options={name: one for name, one in self.options.items() if name != "quadrature"},
        )
        return (
            revised if self.covariance.allows_for_clusters else revised.with_cov_type("nonrobust")
        )

    def with_cov_type(self, name: str) -> "RevisedModel":
        regression = self.regression
        options = {**self.options, "cov_type": literal(name)}
        options.pop("maxlags", None)
        covariance = covariance_named(name)
        if not covariance.is_robust:
            del options["cov_type"]
        if self.covariance.allows_for_series and regression.dependence.autoregressive is None:
            if self.design.rows.lag_columns.time is None:
                options.pop("time", None)
            regression = with_dependence(regression, replace(regression.dependence, series=None))
        if covariance.is_robust and not self.covariance.is_robust:
            regression = _with_sampling_weights(self.design, regression)
        return replace(self, regression=regression, covariance=covariance, options=options)

    def with_clusters(self, ways: Sequence[Indices], groups: str) -> "RevisedModel":
        revised = self.with_cov_type("cluster")
        sample = Sample.clustered(revised.regression.sample.prior_weights, ways)
        if len(ways) == 1:
            sample = replace(revised.regression.sample, clusters=ways[0])
        regression = replace(revised.regression, sample=sample)
        return replace(
            revised, regression=regression, options={**revised.options, "groups": groups}
        )

    def with_series(self, series: Series, time: str | None) -> "RevisedModel":
        """Add AR(1) errors if ``series.is_ar1``, and otherwise switch to a HAC covariance."""
        revised = self if series.is_ar1 else self.with_cov_type("HAC")
        options = dict(revised.options)
        if series.is_ar1:
            options["correlation"] = literal("ar1")
        if time is not None:
            options["time"] = time
        dependence = replace(revised.regression.dependence, series=series)
        regression = with_dependence(revised.regression, dependence)
        return replace(revised, regression=regression, options=options)

    def on_log_scale(self) -> "RevisedModel":
        written = self.formula.formula
        formula = self.formula.with_response(f"log({spelling(written.text, written.response)})")
        regression = replace(self.regression, response=np.log(self.regression.response))
        return replace(self, regression=regression, formula=formula)

    def _with_term_inside(self, axis: int, code: str) -> "RevisedModel":
        call = calls_by_axis(self.design, self.formula)[axis]
        return replace(self, formula=self.formula.with_term_inside(call, code))

    def _with_covariates(self, columns: Array) -> tuple["RevisedModel", Sequence[int | None]]:
        inputs = self.regression.inputs
        covariates = np.hstack([inputs.covariates, columns])
        regression = replace(self.regression, inputs=replace(inputs, covariates=covariates))
        added = range(inputs.covariates.shape[1], covariates.shape[1])
        return replace(self, regression=regression), added

    def _with_blocks(self, owner: Hashable, blocks: Sequence[Block]) -> "RevisedModel":
        """Add the blocks of a term, and sort all the blocks as a new design would have them.

        The order is intercepts, constant terms, and then varying terms by axis. An added intercept
        curve replaces the constant intercept.
        """
        pairs = [*zip(self.owners, self.regression.blocks, strict=True)]
        pairs += [(owner, block) for block in blocks]
        if any(block.covariate is None for block in blocks):
            pairs = [pair for pair in pairs if pair[1] != _INTERCEPT]
        pairs.sort(key=lambda pair: (pair[1].covariate is not None, _axis_sort_key(pair[1].axis)))
        return self._with_only_blocks(pairs)

    def _with_only_blocks(self, pairs: Sequence[tuple[Hashable, Block]]) -> "RevisedModel":
        regression = replace(self.regression, blocks=tuple(block for _, block in pairs))
        return replace(self, regression=regression, owners=tuple(owner for owner, _ in pairs))

    def _without_constant_term(self, key: str) -> "RevisedModel":
        """Remove a variable's constant main effect, if possible, since a new term will span it."""
        design = self.design
        terms = [term for term in design.terms if key in design.keys_of(term)]
        is_alone = len(terms) == 1 and design.keys_of(terms[0]) == (key,)
        if not is_alone or design.axis_of(terms[0]) is not None:
            return self._with_dot_terms_written([key])
        if terms[0] not in self.owners:
            return self
        formula = self.formula.without_constant(key)
        if formula is None and not (self.formula.has_dot and design.recipe.variables[key].plain):
            return self._with_dot_terms_written([key])
        pairs = zip(self.owners, self.regression.blocks, strict=True)
        revised = self._with_only_blocks([pair for pair in pairs if pair[0] != terms[0]])
        return replace(revised, formula=formula or self.formula)._with_dot_terms_written([key])

    def _with_dot_terms_written(self, keys: Sequence[str]) -> "RevisedModel":
        """Write out the existing terms that read the same columns as these variables.

        A ``.`` does not include a column that the formula names elsewhere. So adding a term in that
        column would otherwise drop the terms that ``.`` had supplied for it.
        """
        design = self.design
        revised = self
        named = columns_of(design, keys)
        for term in design.terms if self.formula.has_dot else ():
            own = design.keys_of(term)
            if term not in self.owners or named.isdisjoint(columns_of(design, own)):
                continue
            if (axis := design.axis_of(term)) is None:
                revised = replace(revised, formula=revised.formula.with_term(code_of(design, own)))
            else:
                revised = revised._with_term_inside(axis, code_of(design, own))
        return revised


def code_of(design: Design, keys: Sequence[str]) -> str:
    """Write the interaction of these variables as formula text, such as ``a:b``."""
    return ":".join(design.recipe.variables[key].expression.code for key in keys)


def filled_code(design: Design, keys: Sequence[str]) -> str:
    """Write the product of these variables for a place outside ``vc()``, where nothing is imputed.

    Each column that the fit imputed is filled with its mean by the expression itself.
    """
    filling = design.recipe.filling
    codes = []
    for key in keys:
        expression = design.recipe.variables[key].expression
        names = {read[0] for read in expression.inputs if filling.fills(expression, read)}
        codes.append(with_means_filled(expression.code, names - filling.call_shares.keys()))
    return ":".join(codes)


def has_intercept_curve(design: Design, axis: int) -> bool:
    """Say whether an intercept, absorbed or not, or a full set of dummies varies along an axis."""
    regression = design.regression
    if Block(None, axis) in regression.absorbed_intercepts or _has_intercept(regression, axis):
        return True
    terms = [term for term in design.terms if design.axis_of(term) == axis]
    covariates = [design.covariates_of(term) for term in terms]
    return any(not own or design.recipe.product_of(own[0])[0].spans_intercept for own in covariates)


def _has_intercept(regression: Regression, axis: int) -> bool:
    """Say whether an intercept block varies along an axis. For a map, any basis on it counts."""
    if (own := regression.axes[axis]) in maps_of(regression):
        return bool(intercepts_over(regression, own))
    return Block(None, axis) in regression.blocks


def columns_of(design: Design, keys: Sequence[str]) -> set[str]:
    return {name for key in keys for name in design.recipe.variables[key].expression.columns}


def _has_curve(regression: Regression, codes: Indices, covariate: int | None, times: Array) -> bool:
    return any(
        isinstance(term, RandomCurve)
        and term.covariates == (covariate,)
        and np.array_equal(term.codes, codes)
        and np.array_equal(regression.inputs.covariates[:, term.exposure], times)
        for term in regression.dependence.random_terms
    )


def _period_of(basis: Splines, written: str | None) -> float | str | None:
    """Recover the value of ``period=`` from its text in the formula and the basis that it gave."""
    if written is None or not basis.cyclic:
        return None
    return written[1:-1] if written[0] in "\"'" else float(np.ptp(basis.knots))


def _axis_sort_key(axis: int | None) -> int:
    return -1 if axis is None else axis


def on_formula_bases(design: Design) -> Regression:
    """Return the regression before the fit enlarged any basis or modelled the variance."""
    regression = design.regression
    axes = tuple(axis for axis in regression.axes if axis.refines is None)
    blocks = tuple(
        replace(regression.blocks[at], axis=design.axis_of(term))
        for term in design.terms
        for at in term.blocks
    )
    return with_design_effect(replace(regression, axes=axes, blocks=blocks, precisions=None), 1.0)


def _with_sampling_weights(design: Design, regression: Regression) -> Regression:
    if design.rows.weights is None or not design.family.weights_are_counts:
        return regression
    trials = 1.0 if regression.trials is None else regression.trials
    given = regression.sample.prior_weights / trials
    weights = trials * as_sampling_weights(
        given, regression.response, regression.trials is not None or not design.family.reaches_limit
    )
    return replace(regression, sample=replace(regression.sample, prior_weights=weights))
