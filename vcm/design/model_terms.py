"""A formula resolved against a table: its terms, with ``.`` expanded and every name bound."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from vcm import limits
from vcm.design.dot import is_covariate, numeric_ids
from vcm.design.knots import BasisOptions
from vcm.engine.numerics.arrays import Indices
from vcm.errors import VCMError, listing, warn_once
from vcm.formula.expressions import Environment, Expression, bind, evaluate
from vcm.formula.parser import Formula, Summand
from vcm.formula.terms import Factor, Term, TermSet, expand_sum, term_source
from vcm.tables.table import Table


def _none() -> Indices:
    return np.zeros(0, dtype=np.intp)


@dataclass(frozen=True, eq=False)
class Terms:
    """The terms of one sum. Numeric columns that ``.`` stands for stay as positions."""

    intercept: bool
    listed: list[Term]
    frame_columns: Indices = field(default_factory=_none)
    feature_columns: Indices = field(default_factory=_none)

    def __len__(self) -> int:
        return len(self.listed) + len(self.frame_columns) + len(self.feature_columns)

    def dot_names(self, table: Table) -> Sequence[str]:
        if table.features is not None:
            return table.features.names_at(self.feature_columns)
        return [table.names[position] for position in self.frame_columns.tolist()]

    def spelled_out(self, table: Table) -> list[Term]:
        """Every term as a tuple of factors, columns of the frame in their own order."""
        from_dot = [(Factor.named(name),) for name in self.dot_names(table)]
        return sorted([*self.listed, *from_dot], key=len)


@dataclass(frozen=True, eq=False)
class Varying:
    terms: Terms
    exposure: Factor
    options: BasisOptions


@dataclass(frozen=True, eq=False)
class Plan:
    text: str
    response: Factor
    constant: Terms
    offsets: list[Factor]
    parts: list[Varying]
    expressions: dict[Factor, Expression]
    environment: Environment

    def fixed_factors(self, table: Table) -> list[Factor]:
        """The factors of everything but the terms inside ``vc()``."""
        constants = [factor for term in self.constant.spelled_out(table) for factor in term]
        return [self.response, *self.offsets, *(p.exposure for p in self.parts), *constants]

    def expression(self, factor: Factor) -> Expression:
        return self.expressions.get(factor) or Expression(factor.source, (str(factor.name),))

    def with_terms(self, chosen: Sequence[list[Term]], table: Table) -> "Plan":
        """The plan with only these terms in each ``vc()``, and a formula that says so."""
        parts = [
            Varying(Terms(part.terms.intercept, terms), part.exposure, part.options)
            for part, terms in zip(self.parts, chosen, strict=True)
            if terms or part.terms.intercept
        ]
        words = [*map(term_source, self.constant.spelled_out(table))]
        words = ["0"] * (not self.constant.intercept) + words
        words += [f"offset({factor.source})" for factor in self.offsets]
        for part in parts:
            inside = ["0"] * (not part.terms.intercept) + [*map(term_source, part.terms.listed)]
            options = part.options.written()
            words.append(f"vc({' + '.join(inside) or 1} | {part.exposure.source}{options})")
        text = f"{self.response.source} ~ {' + '.join(words) or 1}"
        return replace(self, text=text, parts=parts)


def make_plan(
    formula: Formula, table: Table, context: Mapping[str, Any], reserved: Collection[str]
) -> tuple[Plan, list[str]]:
    """Resolve a formula; `reserved` columns are kept out of ``.``. Also returns any notes."""
    planner = _Planner(formula, table, context, reserved)
    return planner.plan(), planner.notes


class _Planner:
    def __init__(
        self, formula: Formula, table: Table, context: Mapping[str, Any], reserved: Collection[str]
    ) -> None:
        self.formula, self.table, self.context = formula, table, context
        self.environment = Environment(trusted=True)
        self.expressions: dict[Factor, Expression] = {}
        self.used = set(reserved)
        self.notes: list[str] = []

    def plan(self) -> Plan:
        formula, text = self.formula, self.formula.text
        response = Factor.of(text, formula.response)
        offsets = [Factor.of(text, nodes) for nodes in formula.offsets]
        exposures = [Factor.of(text, part.exposure) for part in formula.parts]
        self.used.update(self._columns([response, *offsets, *exposures]))
        sums = [formula.constant, *(part.summands for part in formula.parts)]
        constant, *varying = self._expand(sums)
        for term in (term for found in (constant, *varying) for term in found.terms):
            if term == (response,):
                raise VCMError(f"The response {response.label} cannot also be a term.")
        options = [self._options(part.options) for part in formula.parts]
        parts = [
            Varying(self._terms(found, constant.removed, option.df), exposure, option)
            for found, exposure, option in zip(varying, exposures, options, strict=True)
        ]
        constants = self._terms(constant, [], 1)
        remedy = "Put the terms inside vc(), and use vcm.select to choose among them."
        limits.require_within(len(constants), limits.COEFFICIENTS, "Constant terms", remedy)
        return Plan(text, response, constants, offsets, parts, self.expressions, self.environment)

    def _expand(self, sums: list[list[Summand]]) -> list[TermSet]:
        """Expand once to learn which columns are named; again if a product holds a dot."""
        text, stand_in = self.formula.text, Factor.named("\0")
        found = [expand_sum(text, pieces, lambda: ["\0"]) for pieces in sums]
        added = {factor: None for one in found for term in one.terms for factor in term}
        removed = {factor: None for one in found for term in one.removed for factor in term}
        self.used.update(self._columns(factor for factor in added if factor != stand_in))
        list(self._columns(factor for factor in removed if factor != stand_in))
        if stand_in not in added and stand_in not in removed:
            return found
        everything = self._terms(TermSet(dot=True), [], 1)
        remedy = "Name the columns that you want to multiply."
        limits.require_within(
            len(everything), limits.EXPANDED_TERMS, "Columns in a product", remedy
        )
        names = [str(term[0].name) for term in everything.spelled_out(self.table)]
        found = [expand_sum(text, pieces, lambda: names) for pieces in sums]
        list(self._columns({factor for one in found for term in one.terms for factor in term}))
        return found

    def _columns(self, factors: Iterable[Factor]) -> Iterator[str]:
        """Bind the factors, which refuses unknown names, and yield the columns that they read."""
        for factor in factors:
            if factor.name is not None and factor.name in self.table:
                yield factor.name
                continue
            if factor not in self.expressions:
                objects = self.environment.objects
                self.expressions[factor] = bind(factor.source, self.table, self.context, objects)
            if factor.name is not None and not self.expressions[factor].columns:
                raise self.table.no_such_column(factor.name)
            yield from self.expressions[factor].columns

    def _options(self, written: dict[str, str]) -> BasisOptions:
        values, nothing = {}, Table({}, None)
        for name, source in written.items():
            scope = Environment(trusted=True)
            try:
                expression = bind(source, nothing, self.context, scope.objects)
            except VCMError as error:
                raise VCMError(
                    f"Cannot read {name}={source} in vc(). Give a number, a list of numbers, "
                    '"uniform" in quotes, or the name of a variable that holds one.'
                ) from error
            values[name] = evaluate(expression, {}, [], scope)
        return BasisOptions.of(**values)

    def _terms(self, found: TermSet, removed_outside: list[Term], df: int) -> Terms:
        if not found.dot:
            return Terms(found.intercept, found.terms)
        table = self.table
        removed = [term[0].name for term in found.removed + removed_outside if len(term) == 1]
        excluded = self.used.union(filter(None, removed))
        if table.features is not None:
            gone = [at for at in map(table.feature_position, excluded) if at is not None]
            columns = np.delete(np.arange(table.features.shape[1]), gone)
            return Terms(found.intercept, found.terms, feature_columns=columns)
        wanted = np.ones(len(table.names), dtype=bool)
        wanted[[table.positions[name] for name in excluded if name in table.positions]] = False
        left_out = numeric_ids(
            table, np.flatnonzero(wanted & np.isin(table.dtype_kinds, ["i", "u"]))
        )
        others = [table.names[at] for at in np.flatnonzero(wanted & ~table.is_numeric)]
        left_out += [name for name in others if not is_covariate(table, name, df)]
        wanted[[table.positions[name] for name in left_out]] = False
        if left_out:
            message = (
                f"The . leaves out {listing(left_out, 10)}: an id, free text, a date or a factor "
                "with too many levels. Name a column to use it, or subtract it to quiet this."
            )
            warn_once(self.notes, message)
        listed = [(Factor.named(name),) for name in others if wanted[table.positions[name]]]
        columns = np.flatnonzero(wanted & table.is_numeric)
        return Terms(found.intercept, found.terms + listed, frame_columns=columns)
