"""Build the design that a model frame describes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from vcm.design.arrays.causes import with_cause_for
from vcm.design.arrays.dependence import random_terms_of, series_of
from vcm.design.arrays.design import Design, RowReport, TermBlocks
from vcm.design.arrays.encoding import Encoding, encode
from vcm.design.arrays.follow_up import follow_up_of, strata_of
from vcm.design.arrays.recipe import FeatureColumn, Recipe
from vcm.design.arrays.responses import ResponseValues, outcome_of
from vcm.design.arrays.roles import axes_of, numbers_of
from vcm.design.arrays.single_precision import inputs_with_exact_collinearity
from vcm.design.model_frame import ModelFrame, require_fittable
from vcm.design.rows.clusters import columns_of_way
from vcm.design.rows.groupings import Grouping
from vcm.design.rows.series import Timing
from vcm.design.terms.labels import INTERCEPT, made_unique, reserved_labels, term_label
from vcm.design.terms.model_terms import RandomPart
from vcm.design.terms.surface_options import MapOptions
from vcm.engine.model.dependence import Dependence, RandomTerm
from vcm.engine.model.regression import Axis, Block, Inputs, Regression, absorbed_intercepts
from vcm.engine.numerics.arrays import require_moderate, slices_of
from vcm.engine.structures.choice import structure_for
from vcm.formula.expressions import Environment
from vcm.formula.margins import left_out_by_r
from vcm.formula.terms import Term, Variable, term_code
from vcm.tables.geometry import crs_of


@dataclass(frozen=True, eq=False)
class _CodedTerm:
    """A term, its encoding as columns, and the axis along which its coefficients vary.

    `axis` is None if the coefficients are constant. An intercept has an empty `term` and no
    `encoding`.
    """

    axis: int | None
    term: Term = ()
    encoding: Encoding | None = None

    @property
    def width(self) -> int:
        return 1 if self.encoding is None else self.encoding.width


def build_design(
    frame: ModelFrame,
    with_varying_terms: bool = True,
    extra_terms: Sequence[tuple[Term, Encoding]] = (),
    outcome: ResponseValues | None = None,
    axes: tuple[Axis, ...] | None = None,
) -> Design:
    """Build the regression that a model frame describes, with its names and its recipe.

    If `with_varying_terms` is false, the terms inside ``vc()`` are left out. What remains is the
    base model from which a search starts: the intercept curves, and the terms outside ``vc()``.

    The columns of any `extra_terms` are appended to the covariates, but get no coefficients. An
    `outcome` takes the place of the frame's response, which is then not checked against a family.
    Any `axes` take the place of those that the frame's own rows would give.
    """
    outcome = outcome or outcome_of(frame)
    rows = frame.rows
    follow_up = follow_up_of(frame, outcome.values)
    axes = axes or axes_of(frame, follow_up, outcome.values, not with_varying_terms)
    columns = [frame[variable].values for variable in frame.terms.exposures]
    exposures = np.hstack([np.zeros((rows.sample.size, 0)), *columns], dtype=np.float64)
    intercepts = absorbed_intercepts(
        axes, structure_for(Dependence(), frame.fixed_effects, follow_up), exposures
    )
    absorbed = {block.axis for block in intercepts}
    coded = _coded_terms(frame, with_varying_terms, absorbed)
    sizes = [one.width * (1 if one.axis is None else axes[one.axis].basis.size) for one in coded]
    require_fittable(sum(sizes), rows.sample.size * sum(one.width for one in coded))
    slopes = [_random_columns(frame, part) for part in frame.terms.random]
    everything = coded + [one for part in slopes for one in part]
    blocks, covariates = _blocks(everything)
    names, terms = _names(frame, coded)
    for term, encoding in extra_terms:
        position = sum(one.encoding is not None for one in everything)
        covariates += [(position, column) for column in range(encoding.width)]
        everything.append(_CodedTerm(None, term, encoding))
    recipe = _recipe(frame, everything, covariates)
    values = {variable.key: frame[variable].values for variable in _variables(frame, everything)}
    inputs, rounding = inputs_with_exact_collinearity(
        values, recipe, frame.table, rows.sample.size, frame.fixed_effects
    )
    recipe = replace(recipe, rounding=rounding)
    blocks, random_blocks = blocks[: len(names)], blocks[len(names) :]
    random = _random_terms(frame, slopes, random_blocks, inputs)
    random_terms = tuple(term for term, _ in random)
    series, timing = series_of(frame, random)
    for block, name in zip(blocks, names, strict=True):
        if block.covariate is not None:
            require_moderate(inputs.covariates[:, block.covariate], name)
    borrowed = {name: frame.terms.environment.objects[name] for name in recipe.borrowed}
    sample = replace(rows.sample, prior_weights=outcome.weights)
    dependence = Dependence(random_terms, series, frame.options.quadrature)
    return Design(
        formula=frame.terms.text,
        response=frame.terms.response.label,
        family=frame.family,
        success=outcome.success,
        regression=Regression(
            outcome.values,
            inputs,
            sample,
            axes,
            blocks,
            structure_for(dependence, frame.fixed_effects, follow_up),
            outcome.trials,
        ),
        names=names,
        terms=terms,
        groupings=tuple(grouping for _, grouping in random),
        absorbed=tuple(grouping for _, grouping in frame.absorbed),
        rows=_row_report(frame, recipe, timing),
        recipe=recipe,
        environment=Environment(borrowed, trusted=True),
        notes=tuple(frame.notes),
        levels=outcome.levels,
        with_cause=with_cause_for(frame, outcome.values),
    )


def _coded_terms(
    frame: ModelFrame, with_varying_terms: bool, absorbed: set[int | None]
) -> list[_CodedTerm]:
    """Encode the model's terms, in the order: intercepts, constant terms, varying terms.

    `absorbed` holds the axes whose intercepts are left out because fixed effects or a baseline
    hazard already fit them. None in that set stands for the constant intercept.
    """
    model = frame.terms
    table = frame.table
    inside: list[dict[frozenset[Variable], Term]] = [{} for _ in model.axes]
    with_intercept = {model.axis_of(part) for part in model.parts if part.inside.intercept}
    with_intercept |= {axis for axis in absorbed if axis is not None}
    for part in model.parts if with_varying_terms else ():
        for term in part.inside.spelled_out(table):
            inside[model.axis_of(part)].setdefault(frozenset(term), term)
    variables = {variable for terms in inside for term in terms for variable in term}
    table.prefetch(name for variable in variables for name in model.expression(variable).columns)
    varying = [
        coded
        for axis, terms in enumerate(inside)
        for coded in _encoded(frame, list(terms.values()), axis, axis in with_intercept)
    ]
    constant = model.constant.spelled_out(table)
    spanned = bool(with_intercept) or _dummies_span_the_intercept(frame, varying, constant)
    intercepts = [
        _CodedTerm(axis) for axis in _one_intercept_per_map(frame, sorted(with_intercept))
    ]
    if model.constant.intercept and not spanned:
        intercepts = [_CodedTerm(None)]
    intercepts = [one for one in intercepts if one.axis not in absorbed]
    has_intercept = spanned or model.constant.intercept or bool(absorbed)
    # A term that involves only strata is fitted by the baseline hazards. It is encoded with the
    # others, so that its interactions get the right contrasts, and is then dropped.
    in_baseline = [(one,) for one in model.crossed_strata if (one,) not in constant]
    constants = [
        one
        for one in _encoded(frame, in_baseline + constant, None, has_intercept)
        if not set(one.term) <= set(model.crossed_strata)
    ]
    _note_where_r_differs(frame, constant, has_intercept)
    return intercepts + constants + varying


def _one_intercept_per_map(frame: ModelFrame, axes: list[int]) -> list[int]:
    """Filter the axes that have intercepts, keeping only the one of largest df for each map."""
    kept: dict[object, int] = {}
    for axis in sorted(axes, key=lambda axis: frame.terms.axes[axis][1].df):
        exposures, options = frame.terms.axes[axis]
        kept[(exposures, options.distance) if isinstance(options, MapOptions) else axis] = axis
    return sorted(kept.values())


def _dummies_span_the_intercept(
    frame: ModelFrame, varying: list[_CodedTerm], constant: list[Term]
) -> bool:
    """Say whether a full set of dummies, as in ``vc(0 + g | w)``, replaces the intercept.

    It does not if the same factor also has a constant term. That term comes first in the design, so
    the intercept belongs with it.
    """

    def columns(term: Term) -> set[str]:
        return {name for variable in term for name in frame.terms.expression(variable).columns}

    dummies = [
        columns(one.term) for one in varying if one.encoding and one.encoding.spans_intercept
    ]
    factors = [columns(term) for term in constant if all(frame[one].is_categorical for one in term)]
    return bool(dummies) and not any(one & other for one in dummies for other in factors)


def _note_where_r_differs(frame: ModelFrame, terms: list[Term], intercept: bool) -> None:
    categorical = {
        variable for term in terms for variable in term if frame[variable].is_categorical
    }
    if short := left_out_by_r(terms, categorical, intercept):
        frame.note(
            f"{term_code(short[0])} has a coefficient for every level, where R's lm would leave "
            "the first level without one. Add the term's margins to the formula, and the two agree."
        )


def _encoded(
    frame: ModelFrame, terms: list[Term], axis: int | None, intercept: bool
) -> list[_CodedTerm]:
    terms = sorted(terms, key=len)
    pairs = zip(terms, encode(terms, frame, intercept), strict=True)
    return [_CodedTerm(axis, term, encoding) for term, encoding in pairs if encoding.products]


def _random_columns(frame: ModelFrame, part: RandomPart) -> list[_CodedTerm]:
    """Encode the covariates of a random term. For subject curves, the exposure is added last."""
    coded = _encoded(frame, part.inside.listed, None, part.inside.intercept)
    if part.exposure is None:
        return coded
    advice = f"For an effect in each category, write (1 | {part.grouping[0]}:{part.exposure.code})."
    numbers_of(frame, part.exposure, "exposure", advice)
    return coded + _encoded(frame, [(part.exposure,)], None, intercept=True)


def _blocks(coded: list[_CodedTerm]) -> tuple[tuple[Block, ...], list[tuple[int, int]]]:
    """Return a block for each column of each term, and the distinct covariates that they use.

    Each covariate is a pair of an encoding's number and one of its columns, as in `Recipe`.
    """
    blocks = [Block(None, one.axis) for one in coded if one.encoding is None]
    encoded = [(one.axis, one.encoding) for one in coded if one.encoding is not None]
    covariates: list[tuple[int, int]] = []
    numbers: dict[object, int] = {}
    for position, (axis, encoding) in enumerate(encoded):
        # One covariate serves both x and vc(x | w), so that the engine sees their overlap.
        for column, identity in enumerate(encoding.identities):
            if identity not in numbers:
                numbers[identity] = len(covariates)
                covariates.append((position, column))
            blocks.append(Block(numbers[identity], axis))
    return tuple(blocks), covariates


def _random_terms(
    frame: ModelFrame, slopes: list[list[_CodedTerm]], blocks: Sequence[Block], inputs: Inputs
) -> list[tuple[RandomTerm, Grouping]]:
    """Build the random terms from the encoded `slopes` of each.

    `blocks` has one entry for each column of the slopes, which gives that column's covariate.
    """
    covariates = []
    names = []
    places = slices_of(sum(one.width for one in part) for part in slopes)
    for part, coded, place in zip(frame.terms.random, slopes, places, strict=True):
        own = tuple(block.covariate for block in blocks[place])
        own_names = tuple(name for one in coded if one.encoding for name in one.encoding.names)
        covariates.append((None, *own) if part.inside.intercept else own)
        names.append((INTERCEPT, *own_names) if part.inside.intercept else own_names)
    return random_terms_of(frame, covariates, names, inputs)


def _names(
    frame: ModelFrame, coded: list[_CodedTerm]
) -> tuple[tuple[str, ...], tuple[TermBlocks, ...]]:
    """Return a unique name for each block, and each term's unique label with its blocks."""
    reserved = reserved_labels([one.term for one in coded if one.term])
    labels = [term_label(one.term, reserved) if one.term else INTERCEPT for one in coded]
    along = {frame.terms.axis_of(part): part.label for part in frame.terms.parts}
    exposures = [None if one.axis is None else along[one.axis] for one in coded]
    names = []
    block_exposures = []
    for one, label, exposure in zip(coded, labels, exposures, strict=True):
        own = [label] if one.encoding is None else one.encoding.names
        names += [label if label == f"`{name}`" else name for name in own]
        block_exposures += [exposure] * one.width
    owned = [tuple(range(at.start, at.stop)) for at in slices_of(one.width for one in coded)]
    terms = map(TermBlocks, made_unique(labels, exposures), owned)
    return tuple(made_unique(names, block_exposures)), tuple(terms)


def _variables(frame: ModelFrame, coded: list[_CodedTerm]) -> list[Variable]:
    """List the variables that prediction needs: those in terms, exposures, offsets and strata."""
    in_terms = [variable for one in coded for variable in one.term]
    return in_terms + frame.terms.exposures + frame.terms.offsets + frame.terms.strata


def _recipe(
    frame: ModelFrame, coded: list[_CodedTerm], covariates: list[tuple[int, int]]
) -> Recipe:
    recipes = {variable.key: frame[variable].recipe for variable in _variables(frame, coded)}
    columns = [name for recipe in recipes.values() for name in recipe.expression.columns]
    features = frame.table.features
    placed = {}
    for name in columns:
        if features is not None and (at := features.position(name)) is not None:
            placed[name] = FeatureColumn(at, features.shape[1], features.variant(at))
    strata = {one.key: frame[one].values for one in frame.terms.strata}
    outcomes = frame.terms.outcomes
    return Recipe(
        recipes,
        encodings=tuple(one.encoding for one in coded if one.encoding is not None),
        covariates=tuple(covariates),
        exposures=tuple(variable.key for variable in frame.terms.exposures),
        offsets=tuple(variable.key for variable in frame.terms.offsets),
        filling=frame.evaluator.filling.only(columns),
        features=placed,
        strata=tuple(strata),
        strata_levels=strata_of(strata, frame.rows.sample.size)[0] if strata else np.zeros((1, 0)),
        time_kind=frame[outcomes["stop"]].recipe.kind if "stop" in outcomes else "number",
        geometries={
            part.geometry: crs_of(frame.table.raw(part.geometry))
            for part in frame.terms.parts
            if part.geometry is not None
        },
    )


def _row_report(frame: ModelFrame, recipe: Recipe, timing: Timing | None) -> RowReport:
    rows = frame.rows
    calls = map(frame.table.column, recipe.filling.call_shares)
    ways = tuple(_column_name(one) or "" for one in frame.options.ways)
    used = np.zeros(frame.table.size, dtype=bool)
    used[rows.positions] = True
    return RowReport(
        frame.index,
        _column_name(frame.options.weights),
        ways[0] if ways else None,
        missing=rows.missing,
        weightless=rows.weightless,
        outside=rows.outside,
        imputed=rows.impute,
        time=None if timing is None else (timing.label, timing.kind),
        filled_calls=sum(int(column.iloc[rows.positions].isna().sum()) for column in calls),
        subset=_column_name(frame.options.subset),
        ways=ways if len(ways) > 1 else (),
        singletons=rows.singletons,
        unvarying=rows.unvarying,
        time_column=_column_name(frame.options.time),
        way_columns=tuple(columns_of_way(one, frame.table) for one in frame.options.ways),
        lag_columns=frame.lag_columns,
        used=used,
        came_as_frame=frame.table.came_as_frame,
        strata=_column_name(frame.options.strata),
    )


def _column_name(option: object) -> str | None:
    """Return the column that an option names, "" if it is an array, or None if it was not given."""
    return option if option is None or isinstance(option, str) else ""
