"""Turn a design into a layout: name its factors and columns, and leave its rows behind."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from vcm.design.arrays.design import Design
from vcm.design.model_frame import ModelFrame
from vcm.design.terms.labels import made_unique
from vcm.engine.model.regression import Axis
from vcm.engine.numerics.arrays import Indices
from vcm.formula.expressions import Environment
from vcm.matrices.layout import ONES, Layout, TermColumns
from vcm.matrices.responses import response_encoding


def layout_of(frame: ModelFrame, design: Design, kept: Sequence[Indices]) -> Layout:
    """Return the layout of a design in which each block has only its `kept` basis functions."""
    axes = design.regression.axes
    recipe = design.recipe
    labels = _variable_names(design)
    bases = [f"basis({design.label_of(axis)})" for axis in axes]
    names = _unique([*labels.values(), *bases, frame.terms.response.label])
    variables = dict(zip(labels, names, strict=False))
    along = dict(zip(axes, names[len(labels) :], strict=False))
    keys: dict[str, tuple[str, ...]] = {name: (key,) for key, name in variables.items()}
    keys |= {name: tuple(recipe.exposures[x] for x in one.exposures) for one, name in along.items()}
    terms = _right_side(design, kept, variables, along)
    response = None
    if (encoding := response_encoding(frame)) is not None:
        columns = tuple(_unique(encoding.names))
        response = TermColumns((names[-1],), None, encoding, None, np.arange(len(columns)), columns)
        outcomes = {one.key: frame[one].recipe for one in frame.terms.outcomes.values()}
        keys[names[-1]] = tuple(outcomes)
        recipe = replace(recipe, variables=recipe.variables | outcomes)
    objects = {name: frame.terms.environment.objects[name] for name in recipe.borrowed}
    without_rows = replace(
        design,
        recipe=recipe,
        environment=Environment(objects, trusted=True),
        regression=design.regression.take(np.zeros(0, dtype=np.intp)),
        rows=replace(design.rows, labels=design.rows.labels.take([]), used=None),
    )
    return Layout(without_rows, response, terms, keys)


def column_names(design: Design, block: int, functions: Indices) -> list[str]:
    """Name the columns for some basis functions of a block, as `FitResults.params` names them."""
    name = design.names[block]
    is_constant = design.regression.blocks[block].axis is None
    return [name if is_constant else f"{name}[{k + 1}]" for k in functions]


def _variable_names(design: Design) -> dict[str, str]:
    """Name each variable of the covariates, by its key.

    A column keeps its backticks if it could pass for an expression, or for formulaic's intercept.
    """
    used = design.recipe.in_terms
    labels = {key: one.label for key, one in design.recipe.variables.items() if key in used}
    counts = Counter([*labels.values(), "1"])
    return {
        key: f"`{label}`" if counts[label] > 1 and design.recipe.variables[key].plain else label
        for key, label in labels.items()
    }


def _right_side(
    design: Design, kept: Sequence[Indices], variables: Mapping[str, str], bases: Mapping[Axis, str]
) -> tuple[TermColumns, ...]:
    regression = design.regression
    written = [name for at, own in enumerate(kept) for name in column_names(design, at, own)]
    names = iter(_unique(written))
    encodings = iter(design.recipe.encodings)
    terms = []
    for term in design.terms:
        first = regression.blocks[term.blocks[0]]
        encoding = ONES if first.covariate is None else next(encodings)
        axis = None if first.axis is None else regression.axes[first.axis]
        size = 1 if axis is None else axis.basis.size
        places = np.concatenate([size * at + kept[block] for at, block in enumerate(term.blocks)])
        terms.append(
            TermColumns(
                tuple(variables[coding.key] for coding in max(encoding.products, key=len)),
                None if axis is None else bases[axis],
                encoding,
                axis,
                places,
                tuple(next(names) for _ in places),
            )
        )
    return tuple(terms)


def _unique(names: list[str]) -> list[str]:
    return made_unique(names, [None] * len(names))
