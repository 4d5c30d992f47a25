"""Run the checks on several imputations.

The first table chooses the rivals. Each rival model is then fitted to every table, and its test is
pooled as the model's own was.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from vcm.checks import error_rivals
from vcm.checks.residuals.neighbours import Neighbours
from vcm.checks.revised_model import RevisedModel
from vcm.checks.rival_fits import RivalFits
from vcm.checks.rivals import Rival
from vcm.checks.robustness import SERIAL, VARIANCE, Checks, Combined
from vcm.design.arrays.design import Design, TermBlocks
from vcm.design.arrays.diagnosis import Diagnosis
from vcm.design.terms.knots import BasisOptions, place_basis
from vcm.engine.fitting.solution import Solution
from vcm.engine.imputation.common_basis import on_common_bases
from vcm.engine.imputation.pooled_tests import PooledTests
from vcm.engine.inference.covariances.base import HypothesisTester
from vcm.engine.inference.fit import Fit
from vcm.engine.model.regression import Axis
from vcm.errors import VCMError


class PooledChecks(Checks):
    """The checks of a pooled `fit`, whose tables have these `designs`."""

    def __init__(self, designs: Sequence[Design], fit: Fit) -> None:
        super().__init__(designs[0], fit)
        self.refits = self._pooled_fits = _PooledFits()
        self._followers = [
            _Follower(replace(one, diagnosis=_shared_diagnosis(designs[0], one)), fit, self)
            for one in designs[1:]
        ]

    @property
    def rows(self) -> int:
        return super().rows * (1 + len(self._followers))

    def rival_model(self, term: TermBlocks, name: str) -> RevisedModel | str:
        revised = super().rival_model(term, name)
        if isinstance(revised, str):
            return revised
        others = [one.rival_model(term, name) for one in self._followers]
        alike = [one for one in others if not isinstance(one, str) and one.owners == revised.owners]
        if len(alike) < len(others):
            return "This check's model cannot be built in the same way for every table."
        self._pooled_fits.others[revised.call] = alike
        return revised

    def undone_by_robust_errors(self) -> dict[TermBlocks, float]:
        """Return nothing, which spares a summary one more fit to every table."""
        return {}


class _Follower(Checks):
    """Builds, for a later table, the rival models that the `leader` chose for the first."""

    def __init__(self, design: Design, fit: Fit, leader: Checks) -> None:
        super().__init__(design, fit)
        self._leader = leader

    def chosen(self, term: TermBlocks) -> dict[Rival, float]:
        rivals = self._rivals
        own = [*rivals.intercept_curve(term), *rivals.own(term), *rivals.others(term)]
        by_words = {one.words: one for one in own}
        chosen = self._leader.chosen(term)
        return {by_words[one.words]: tie for one, tie in chosen.items() if one.words in by_words}

    @cached_property
    def _order(self) -> Neighbours | None:
        return self._like(self._leader._order)

    def _like(self, order: Neighbours | None) -> Neighbours | None:
        """Return the leader's order of the rows, unless this table uses other rows."""
        return order if _has_same_rows(self.design, self._leader.design) else None

    def _with_error_rivals(self, revised: RevisedModel, terms: Sequence[TermBlocks]) -> Combined:
        theirs = self._leader.combined(terms[0])
        found: RevisedModel | str = revised
        if SERIAL in theirs.parts:
            found = error_rivals.with_serial_correlation(revised, self._like(theirs.order))
        elif VARIANCE in theirs.parts:
            found = error_rivals.with_unequal_variance(revised)
        elif error_rivals.subjects_of(self.design):
            return super()._with_error_rivals(revised, terms)
        return Combined(revised if isinstance(found, str) else found, ())


def _has_same_rows(one: Design, other: Design) -> bool:
    return np.array_equal(one.rows.positions, other.rows.positions)


def _shared_diagnosis(first: Design, design: Design) -> Diagnosis:
    """Return what the first table's residuals showed, if this table has the same rows."""
    return first.diagnosis if _has_same_rows(first, design) else design.diagnosis


class _PooledFits(RivalFits):
    """The rival models' fits. `others` maps a model's call to its versions in the later tables."""

    def __init__(self) -> None:
        super().__init__()
        self.others: dict[str, list[RevisedModel]] = {}

    def with_tester(self, revised: RevisedModel) -> tuple[Solution, HypothesisTester | None]:
        versions = [revised, *self.others[revised.call]]
        if len({one.covariance.name for one in versions}) > 1:
            raise VCMError("the tables use different rows.")
        axes = _common_axes(versions)
        solutions = on_common_bases(
            [
                replace(one, regression=replace(one.regression, axes=axes)).model()
                for one in versions
            ]
        )
        is_sound = all(one.has_converged for one in solutions)
        return solutions[0], PooledTests.of(solutions, revised.covariance) if is_sound else None


def _common_axes(versions: Sequence[RevisedModel]) -> tuple[Axis, ...]:
    """Return the first version's axes, with each added curve placed over all the tables' values."""
    first = versions[0]
    axes = []
    for axis in first.regression.axes:
        each = [axis.points(one.regression.inputs) for one in versions]
        is_added = axis.exposures[0] >= len(first.design.recipe.exposures)
        if is_added and not all(np.array_equal(one, each[0]) for one in each):
            basis = place_basis(np.concatenate(each), "number", "", BasisOptions())
            axis = replace(axis, basis=basis)
        axes.append(axis)
    return tuple(axes)
