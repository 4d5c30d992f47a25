"""Name each effect in words, such as "race: black vs white", using the user's labels."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from vcm.design.arrays.design import Design, TermBlocks
from vcm.design.arrays.encoding import Coding
from vcm.design.evaluation.variables import VariableRecipe
from vcm.errors import VCMError, listing, suggestion

_TIMES = " \N{MULTIPLICATION SIGN} "
_ALL_LEVELS = "the mean of all levels"
_TRENDS = {".L": "linear trend", ".Q": "quadratic trend", ".C": "cubic trend"}
# A call that only declares a column to be a factor, or chooses its contrasts.
_DECLARES_FACTOR = re.compile(r"((C|factor|as\.factor|ordered|relevel)\()+(`[^`]+`|[\w.]+)[,)]")


class Labels:
    """The user's labels. Every name that is looked up is remembered, to find the unknown ones."""

    def __init__(self, given: Any) -> None:
        if given is not None and not isinstance(given, Mapping):
            raise VCMError(
                f'labels must be a dict, such as {{"bmi": "BMI"}}, not {type(given).__name__}.'
            )
        self._given = {str(name): text for name, text in (given or {}).items()}
        self._known: dict[str, None] = {}
        for name, text in self._given.items():
            if not isinstance(text, str):
                raise VCMError(f"The label of {name!r} must be text, not {text!r}.")

    def find(self, *names: str) -> str | None:
        """Return the label of the first of these names that has one."""
        self._known |= dict.fromkeys(names)
        return next((self._given[name] for name in names if name in self._given), None)

    def of(self, *names: str) -> str:
        """Return the label of the first of these names that has one, or else the last name."""
        found = self.find(*names)
        return names[-1] if found is None else found

    def of_variable(self, variable: VariableRecipe) -> str:
        return self.of(variable.label, _plain_name(variable))

    def require_all_known(self) -> None:
        if unknown := [name for name in self._given if name not in self._known]:
            inside = [one for one in self._known if f"({unknown[0]}" in one][:1]
            hint = suggestion(inside[0], inside) if inside else suggestion(unknown[0], self._known)
            raise VCMError(
                f"labels= has {listing(unknown)}, but no model in the table has such a name."
                + (hint or f" The names are {listing(self._known, 12)}.")
            )


@dataclass(frozen=True)
class EffectName:
    """An effect's name, and that of its term.

    `key` pairs each of the effect's variables with its contrast, if it has one. It is equal for the
    same effect in different models, whatever the labels and the order of the variables.
    """

    key: frozenset[tuple[str, str]]
    term: str
    words: str

    @property
    def variables(self) -> frozenset[str]:
        return frozenset(variable for variable, _ in self.key)

    @property
    def is_numeric(self) -> bool:
        return not all(contrast for _, contrast in self.key)


def name_of(design: Design, term: TermBlocks, block: int, labels: Labels) -> EffectName:
    name = design.names[block]
    if (covariate := design.regression.blocks[block].covariate) is None:
        return EffectName(frozenset({(name, "")}), labels.of(name), labels.of(name))
    product, column = design.recipe.product_of(covariate)
    parts = []
    keys = []
    for coding in product.products[0]:  # the first variable varies fastest
        column, own = divmod(column, len(coding.names))
        variable = design.recipe.variables[coding.key]
        parts.append((labels.of_variable(variable), _detail(variable, coding, own, labels)))
        keys.append((_plain_name(variable), _detail(variable, coding, own, Labels(None))))
    term_words = _TIMES.join(variable for variable, _ in parts)
    if len(parts) == 1:
        words = ": ".join(filter(None, parts[0]))
    else:
        words = _TIMES.join(f"{one} ({detail})" if detail else one for one, detail in parts)
        if (whole := labels.find(term.label)) is not None:
            details = _TIMES.join(detail for _, detail in parts if detail)
            term_words, words = whole, ": ".join(filter(None, [whole, details]))
    if name not in (term.label, *(variable for variable, _ in keys)):
        words = labels.of(name) if labels.find(name) is not None else words
    elif len(parts) == 1 and " | " in term.label:
        words = labels.find(term.label) or words
    return EffectName(frozenset(keys), term_words, words)


def _plain_name(variable: VariableRecipe) -> str:
    """Return a variable's label, without any call such as ``factor()`` around its column."""
    call = _DECLARES_FACTOR.match(variable.label)
    if call and variable.levels is not None and len(variable.expression.columns) == 1:
        return call[3].strip("`")
    return variable.label


def _detail(variable: VariableRecipe, coding: Coding, column: int, labels: Labels) -> str:
    """Say which levels a column compares, or which column of a matrix such as ``poly()`` it is."""
    if coding.contrasts is None:
        if variable.is_logical:
            false, true = _level_words(variable, labels)
            return f"{true} vs {false}"
        return f"column {column + 1}" if len(coding.names) > 1 else ""
    levels = _level_words(variable, labels)
    contrasts = coding.contrasts
    count = len(contrasts)
    if count == 1:
        return ""
    if contrasts.shape[1] == count and np.array_equal(contrasts, np.eye(count)):
        return levels[column]
    if (weights := _weights(contrasts, column)) is not None:
        high, low = int(weights.argmax()), int(weights.argmin())
        alone = np.arange(count) == high
        if np.allclose(weights, 1.0 * alone - (np.arange(count) == low)):
            return f"{levels[high]} vs {levels[low]}"
        if np.allclose(weights, alone - 1 / count):
            return f"{levels[high]} vs {_ALL_LEVELS}"
    suffix = coding.names[column].removeprefix(variable.label).strip("[]")
    return _TRENDS.get(suffix, f"contrast {suffix}")


def _weights(contrasts: np.ndarray, column: int) -> np.ndarray | None:
    """Return the weights of the levels' means in a coefficient, if the contrasts determine them."""
    count = len(contrasts)
    if contrasts.shape[1] != count - 1:
        return None
    unit = np.arange(count) == column + 1
    try:
        return np.linalg.solve(np.column_stack([np.ones(count), contrasts]).T, 1.0 * unit)
    except np.linalg.LinAlgError:
        return None


def _level_words(variable: VariableRecipe, labels: Labels) -> list[str]:
    levels = (False, True) if variable.levels is None else variable.levels
    name = _plain_name(variable)
    return [labels.of(f"{name}={level}", str(level)) for level in levels]
