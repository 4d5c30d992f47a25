"""Arrange the effects of several models in rows and columns, matching them by name."""

from collections.abc import Callable, Hashable, Iterable, Sequence

import numpy as np

from vcm.report.paper.grid import COLUMNS_PER_MODEL, Cell, Grid, Row, aligned
from vcm.report.paper.numerals import Numerals, p_value
from vcm.results.table.effects import AVERAGE, CONSTANT, Effect, Effects, Value
from vcm.results.table.notes import MORE_DECIMALS, facts, footnote, quantity

_BLANK = (Cell(span=COLUMNS_PER_MODEL),)
# An effect, with the position of its model in the table.
_Entry = tuple[int, Effect]


def grid_of(effects: Effects, digits: int | None, has_names: bool) -> Grid:
    """Lay out the table. `has_names` says whether the models' names are shown."""
    columns = effects.columns
    entries = [(at, effect) for at, column in enumerate(columns) for effect in column.effects]
    numerals = _numerals(effects, entries, digits)
    body = []
    for term in _grouped(entries, lambda one: one.name.variables):
        for same in _grouped(term, lambda one: (one.name.key, one.part)):
            body += _effect_rows(same, numerals, len(columns))
        body += _joint_rows(term, len(columns))
    interval = Cell(f"{100 * effects.level:.10g}% CI", 2)
    titles = [Cell(quantity(one.design, effects.transform).capitalize()) for one in columns]
    head = [_spanning("", [column.name for column in columns])] if has_names else []
    head.append(Row("", [cell for title in titles for cell in (title, interval)]))
    foot = [_spanning(label, texts) for label, texts in facts(effects)]
    notes = footnote(effects)
    if digits is not None and any(
        one.decimals > digits or one.has_exponent for one in numerals.values()
    ):
        notes.append(MORE_DECIMALS.format("1" if effects.transform else "0"))
    return Grid(head, aligned(body), foot, notes)


def _grouped(entries: Iterable[_Entry], key: Callable[[Effect], Hashable]) -> list[list[_Entry]]:
    groups: dict[Hashable, list[_Entry]] = {}
    for entry in entries:
        groups.setdefault(key(entry[1]), []).append(entry)
    return list(groups.values())


def _numerals(
    effects: Effects, entries: Sequence[_Entry], digits: int | None
) -> dict[Effect, Numerals]:
    """Choose the decimals. Models of one response and link share them for each term."""
    scales = [(one.design.response, one.results.link) for one in effects.columns]
    groups: dict[Hashable, list[Effect]] = {}
    for model, effect in entries:
        groups.setdefault((scales[model], effect.name.variables), []).append(effect)
    chosen: dict[Effect, Numerals] = {}
    for group in groups.values():
        options = {}
        for effect in group:
            bands = np.array([value.band[[0, 2, 3]] for value in effect.values])
            options[effect] = Numerals.chosen(bands, digits, bool(effects.transform))
        plain = [effect for effect in group if not options[effect].has_exponent]
        if plain:
            finest = max((options[effect] for effect in plain), key=lambda one: one.decimals)
            options |= dict.fromkeys(plain, finest)
        chosen |= options
    return chosen


def _effect_rows(
    entries: Sequence[_Entry], numerals: dict[Effect, Numerals], count: int
) -> list[Row]:
    """Return the rows of one effect, which may be constant in some models and vary in others."""
    heading = entries[0][1].heading
    rows = []
    for along in sorted(_grouped(entries, lambda one: one.exposure), key=_varies):
        cells: dict[str, dict[int, Sequence[Cell]]] = {}
        for model, effect in along:
            for value in effect.values:
                own = cells.setdefault(_place_in_words(effect, value), {})
                own[model] = _value_cells(value, numerals[effect])
        if not _varies(along) and len(along) == len(entries):
            return [_row(heading, cells[CONSTANT], count, is_indented=False)]
        rows += [_row(label, own, count) for label, own in cells.items()]
        is_alone = len({one.exposure for _, one in entries if one.exposure}) == 1
        rows += _test_rows(along, lambda one: one.p_varying, is_alone, count)
    return [_row(heading, {}, count, is_indented=False), *rows]


def _varies(entries: Sequence[_Entry]) -> bool:
    return bool(entries[0][1].exposure)


def _joint_rows(entries: Sequence[_Entry], count: int) -> list[Row]:
    """Return the rows that test all the levels of a factor together, if it has several curves."""
    groups = _grouped((one for one in entries if one[1].exposure), lambda one: one.exposure)
    rows = [
        row
        for along in groups
        for row in _test_rows(along, lambda one: one.p_varying_joint, len(groups) == 1, count)
    ]
    heading = f"{entries[0][1].name.term}: joint test"
    return [_row(heading, {}, count, is_indented=False), *rows] if rows else []


def _test_rows(
    entries: Sequence[_Entry], test: Callable[[Effect], float], is_alone: bool, count: int
) -> list[Row]:
    """Return the row of a test of constancy, or no row if no model has that test."""
    cells: dict[int, Sequence[Cell]] = {
        model: (Cell(p_value(test(effect)), is_number=True), Cell(span=2))
        for model, effect in entries
        if not np.isnan(test(effect))
    }
    over = "" if is_alone else f" over {entries[0][1].exposure_words}"
    return [_row(f"p for constancy{over}", cells, count)] if cells else []


def _place_in_words(effect: Effect, value: Value) -> str:
    if value.place == AVERAGE:
        return f"average over {effect.exposure_words}"
    return CONSTANT if value.place == CONSTANT else f"at {effect.exposure_words} = {value.place}"


def _value_cells(value: Value, numerals: Numerals) -> list[Cell]:
    if value.reason:
        return [Cell(value.reason, COLUMNS_PER_MODEL)]
    estimate, _, lower, upper = value.band
    texts = numerals.estimate(estimate), f"({numerals.limit(lower)},", f"{numerals.limit(upper)})"
    return [Cell(text, is_number=True) for text in texts]


def _row(label: str, cells: dict[int, Sequence[Cell]], count: int, is_indented: bool = True) -> Row:
    return Row(label, [one for at in range(count) for one in cells.get(at, _BLANK)], is_indented)


def _spanning(label: str, texts: Sequence[str]) -> Row:
    return Row(label, [Cell(text, COLUMNS_PER_MODEL) for text in texts])
