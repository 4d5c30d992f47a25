"""Fit each rival model once, and test its varying terms."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from vcm.checks.revised_model import RevisedModel
from vcm.design.arrays.design import TermBlocks
from vcm.engine.assembly.covariances import fitted_covariance
from vcm.engine.fitting.solution import Solution, TooFewRowsError
from vcm.engine.inference.covariances.base import HypothesisTester
from vcm.engine.inference.hypotheses import Hypothesis, Null, curve_hypothesis
from vcm.engine.numerics.threads import serial_blas
from vcm.errors import VCMError


@dataclass(frozen=True)
class CheckResult:
    """The result of one check of one term, which is a row of the ``robustness()`` table.

    If the check could not be run, `p_varying` is NaN and `note` says why. A result that is not
    `is_conclusive` could not have been significant, so it is no evidence against a finding.
    """

    p_varying: float = np.nan
    call: str = ""
    note: str = ""
    is_conclusive: bool = True


class RivalFits:
    """A cache of the rival models' fits and tests.

    Models that differ only in a covariance estimator for independent rows share one fit.
    """

    def __init__(self) -> None:
        self._solutions: dict[object, Solution] = {}
        self._outcomes: dict[tuple[str, TermBlocks], CheckResult] = {}

    @property
    def count(self) -> int:
        return len(self._solutions)

    def remember(self, revised: RevisedModel, solution: Solution) -> None:
        self._solutions[_solution_key(revised)] = solution

    def solution(self, revised: RevisedModel) -> Solution:
        if (key := _solution_key(revised)) not in self._solutions:
            self._solutions[key] = revised.model().solution()
        return self._solutions[key]

    def hypothesis(self, revised: RevisedModel, term: TermBlocks) -> Hypothesis:
        return _constancy(self.solution(revised), revised, term)

    def outcome(
        self, revised: RevisedModel, term: TermBlocks, also_test: Sequence[TermBlocks] = ()
    ) -> CheckResult:
        """Test whether a term is constant in a revised model.

        The terms in `also_test` are tested at the same time, and their results are cached for
        later.
        """
        call = revised.call
        if (call, term) not in self._outcomes:
            terms = list(dict.fromkeys([term, *also_test]))
            try:
                found = self._tested(revised, terms)
            except TooFewRowsError:
                found = [CheckResult(note="There are too few rows for this model.")] * len(terms)
            except (VCMError, np.linalg.LinAlgError) as error:
                found = [CheckResult(note=f"This model could not be fitted: {error}")] * len(terms)
            self._outcomes |= {
                (call, one): outcome for one, outcome in zip(terms, found, strict=True)
            }
        return self._outcomes[call, term]

    def with_tester(self, revised: RevisedModel) -> tuple[Solution, HypothesisTester | None]:
        """Return a model's solution and what tests it, which is None if it did not converge."""
        solution = self.solution(revised)
        is_sound = solution.has_converged
        return solution, fitted_covariance(revised.covariance, solution) if is_sound else None

    def _tested(self, revised: RevisedModel, terms: Sequence[TermBlocks]) -> list[CheckResult]:
        solution, tester = self.with_tester(revised)
        if tester is None:
            return [CheckResult(np.nan, revised.call, "This model did not converge.")] * len(terms)
        hypotheses = [_constancy(solution, revised, term) for term in terms]
        tests = iter(tester.tests(solution, [one for one in hypotheses if one.sizes]))
        outcomes = []
        for hypothesis in hypotheses:
            if not hypothesis.sizes:
                note = "The rival terms can fit all of its variation, so none is left to test."
                outcomes.append(CheckResult(1.0, revised.call, note, is_conclusive=False))
                continue
            test = next(tests)
            note = ""
            if test.is_scarce or np.isnan(test.p_value):
                note = (
                    f"The term's estimate depends on too few {revised.covariance.unit_name} for a "
                    "reliable robust test."
                )
            outcomes.append(CheckResult(test.p_value, revised.call, note, not note))
        return outcomes


def _constancy(solution: Solution, revised: RevisedModel, term: TermBlocks) -> Hypothesis:
    blocks = revised.blocks_of(term)
    return curve_hypothesis(solution.unpenalised, blocks, Null.CONSTANT, revised.smooth)


def _solution_key(revised: RevisedModel) -> object:
    regression = revised.regression
    series = regression.dependence.series
    return (
        revised.formula.text,
        regression.sample.clusters is None,
        float(regression.sample.prior_weights[0]),
        None if series is None else (series.is_ar1, revised.options.get("time")),
    )


@contextmanager
def quiet_refits() -> Iterator[None]:
    """Run refits on one BLAS thread, with NumPy's floating-point warnings silenced.

    A rival model may fit badly, and the note in its `CheckResult` already says what went wrong.
    """
    try:
        with serial_blas(), np.errstate(all="ignore"):
            yield
    except np.linalg.LinAlgError as error:
        raise VCMError(f"The model could not be refitted: {error}.") from error
