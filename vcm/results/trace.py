"""The record of a selection, with the terms' labels in place of the engine's indices."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from vcm.design.arrays.candidates import Catalogue
from vcm.engine.numerics.arrays import Array
from vcm.engine.selection.control import Control
from vcm.engine.selection.criterion import ScoredModel
from vcm.engine.selection.inis import Selection
from vcm.engine.selection.stand_ins import STAND_IN_COST
from vcm.errors import VCMError
from vcm.results.candidate_table import CandidateTable

_ROUNDS = ("condition", "screen", "scad", "cv")


@dataclass(frozen=True)
class NamedModel:
    """A model that the search visited: its terms, their shapes, and its df and criterion."""

    terms: tuple[str, ...]
    shapes: tuple[str, ...]
    df: int
    bic: float


@dataclass(frozen=True)
class NamedStep:
    """One step of the search, and the model that it led to.

    A round of screening also records how many terms `passed` the `threshold`, and how many were
    `admitted` to the penalised fit.
    """

    action: str
    model: NamedModel
    passed: int | None
    admitted: int
    threshold: float


@dataclass(frozen=True, eq=False)
class Trace:
    """The record of a selection: its settings, its steps and its last penalised path.

    `lambdas` and `models` describe the path, and `best` is the index of its best model. `norms` has
    a row for each lambda, and a column for each term in `entering`. Under cross-validation, a
    model's `bic` is its error and `cv_standard_errors` has the standard errors.

    `rows` is the number of rows used for selection. If `split` is true, the final fit used the
    other rows. `runners_up` gives, for each selected term, the correlated candidates that could
    replace it in another sample. `stand_ins` keeps those that fit almost as well as the term.
    """

    method: str
    control: Control
    rows: int
    candidates: int
    kept: tuple[str, ...]
    steps: tuple[NamedStep, ...]
    lambdas: Array
    models: tuple[NamedModel, ...]
    best: int
    entering: tuple[str, ...]
    norms: Array
    stand_ins: dict[str, list[str]] | None
    cv_standard_errors: Array | None
    seed: int = 0
    split: bool = False
    runners_up: dict[str, list[str]] = field(default_factory=dict)
    table: CandidateTable | None = None

    @classmethod
    def of(
        cls,
        selection: Selection,
        catalogue: Catalogue,
        kept: Sequence[int],
        method: str,
        control: Control,
    ) -> "Trace":
        labels = catalogue.labels
        path = selection.path
        ever = {
            n for model in (*path.models, *(s.model for s in selection.steps)) for n in model.shapes
        }
        order = catalogue.in_formula_order(ever.union(kept))

        def named(model: ScoredModel) -> NamedModel:
            numbers = [number for number in order if number in model.shapes or number in kept]
            shapes = [
                "kept" if number in kept else catalogue.shape_name(number, model.shapes[number])
                for number in numbers
            ]
            return NamedModel(
                tuple(labels[n] for n in numbers), tuple(shapes), model.df, model.value
            )

        def replacements(most: float) -> dict[str, list[str]]:
            found = selection.replacements
            return {
                labels[n]: [labels[one] for one, cost in found[n].items() if cost < most]
                for n in order
                if n in found
            }

        entering = np.flatnonzero(path.norms.any(axis=0))
        return cls(
            method,
            control,
            rows=catalogue.base.regression.sample.size,
            candidates=catalogue.problem.candidates.count,
            kept=tuple(labels[number] for number in kept),
            steps=tuple(
                NamedStep(
                    step.action, named(step.model), step.passed, len(step.admitted), step.threshold
                )
                for step in selection.steps
            ),
            lambdas=path.lambdas,
            models=tuple(map(named, path.models)),
            best=path.best,
            entering=tuple(labels[path.numbers[column]] for column in entering),
            cv_standard_errors=None
            if (found := selection.cross_validation) is None
            else found.standard_errors,
            norms=path.norms[:, entering],
            stand_ins=replacements(STAND_IN_COST),
            runners_up=replacements(np.inf),
        )

    @property
    def finishing_steps(self) -> list[NamedStep]:
        return [step for step in self.steps if step.action not in _ROUNDS]

    def history(self) -> pd.DataFrame:
        rows = []
        before = dict.fromkeys(self.kept, "kept")
        for step in self.steps:
            after = dict(zip(step.model.terms, step.model.shapes, strict=True))
            rows.append(
                {
                    "step": step.action,
                    "passed": step.passed,
                    "admitted": step.admitted if step.action in _ROUNDS else None,
                    "threshold": step.threshold,
                    "added": [term for term in after if term not in before],
                    "dropped": [term for term in before if term not in after],
                    "reshaped": [t for t in after if before.get(t, after[t]) != after[t]],
                    **_described(step.model),
                }
            )
            before = after
        return pd.DataFrame(rows).astype({"passed": "Int64", "admitted": "Int64"})

    def bic_path(self) -> pd.DataFrame:
        finishing = self.finishing_steps
        points = zip(self.lambdas, self.models, strict=True)
        rows = [{"step": "scad", "lambda": value, **_described(model)} for value, model in points]
        rows += [
            {"step": step.action, "lambda": np.nan, **_described(step.model)} for step in finishing
        ]
        chosen = len(rows) - 1 if finishing else self.best
        return pd.DataFrame(rows).assign(chosen=np.arange(len(rows)) == chosen)

    def cv_path(self) -> pd.DataFrame:
        if self.cv_standard_errors is None:
            raise VCMError(
                'There was no cross-validation. Pass control=vcm.Control(criterion="cv").'
            )
        path = self.bic_path().rename(columns={"bic": "error"}).assign(se=self.cv_standard_errors)
        return path[["lambda", "size", "error", "se", "terms", "chosen"]]


def _described(model: NamedModel) -> dict[str, object]:
    return {
        "size": len(model.terms),
        "df": model.df,
        "bic": model.bic,
        "terms": list(model.terms),
        "shapes": list(model.shapes),
    }
