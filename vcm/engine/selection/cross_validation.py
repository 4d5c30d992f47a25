"""Choose lambda by how well the terms on the penalised path predict held-out rows.

The model that `vcm.select` returns is refitted without the penalty, so the error of the shrunken
fits would favour too many terms. That of the refits is very noisy in a small sample. So each lambda
is judged by the mean of the two fits, which is the relaxed lasso of Hastie, Tibshirani and
Tibshirani (2020) with gamma = 1/2.

Screening on all the rows would make the held-out errors too optimistic. So each fold runs a search
of its own, and builds its own `LongPath` from the result.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from vcm.engine.families.derived import can_separate, weight_of_one_event
from vcm.engine.fitting.newton import maximise
from vcm.engine.numerics.arrays import Array
from vcm.engine.screening.candidates import Shapes
from vcm.engine.screening.folds import row_folds
from vcm.engine.screening.problem import Problem
from vcm.engine.screening.validation import Training, Validation
from vcm.engine.selection.criterion import ScoredModel
from vcm.engine.selection.long_path import LongPath
from vcm.engine.selection.path import Path
from vcm.engine.selection.search import Search
from vcm.errors import VCMError

_TOLERANCE = 1e-3
# Where a refit could separate the response, each standardised coefficient has a normal prior of
# this precision. Otherwise a single confident mistake would decide the held-out deviance.
_PRECISION = 1.0

Finder = Callable[[Problem], Search]


@dataclass(frozen=True, eq=False)
class CrossValidation:
    """The mean held-out deviance at each lambda (`errors`), with its standard error."""

    errors: Array
    standard_errors: Array


def cross_validated(
    problem: Problem, searched: Finder, takes_all: bool, generator: np.random.Generator
) -> tuple[Search, Path, CrossValidation]:
    """Return the search on all the rows, its path scored by cross-validation, and the errors.

    `searched` is a function that runs a search on a problem. If `takes_all` is true, the paths are
    over every candidate, and not only over those that screening finds.
    """
    _require_independent_units(problem)
    search = searched(problem)
    folds = row_folds(problem, search.control.folds, generator)
    whole = LongPath(problem, search, takes_all)
    lambdas, points = whole.on_its_own_grid()
    base = np.hstack(
        [problem.linear.base_design(), *problem.candidates.designs(problem.held).values()]
    )
    everything = Training.of(problem, base, search.problem.fitted_family)
    losses = []
    for fold in range(folds.max() + 1):
        training = problem.take(folds != fold).holding(search.keep)
        own = LongPath(training, searched(training), takes_all, whole.cap)
        validation = Validation.of(everything, [(folds != fold)[problem.rows.origins]])
        found = [
            _held_out_deviance(problem, validation, point.shapes, own.predictor(point))
            for point in own.at(lambdas) or [own.empty]
        ]
        # Beyond the size cap, a fold keeps the largest model that it may have.
        losses.append(found + found[-1:] * (len(lambdas) - len(found)))
    totals = np.array(losses)
    sizes = np.bincount(folds, problem.rows.given.sample.prior_weights)[:, None]
    errors = totals.sum(axis=0) / sizes.sum()
    with np.errstate(invalid="ignore"):
        variances = np.sum(sizes * (totals / sizes - errors) ** 2, axis=0) / sizes.sum()
    scored = [
        ScoredModel(point.shapes, point.df, float(error))
        for point, error in zip(points, errors, strict=True)
    ]
    norms = np.array([point.norms for point in points])
    path = Path(whole.numbers, lambdas, norms, scored, whole.converged, False, tolerance=0.0)
    path = replace(path, capped=whole.is_capped and scored[path.best].df == scored[-1].df)
    return search, path, CrossValidation(errors, np.sqrt(variances / (len(sizes) - 1)))


def _require_independent_units(problem: Problem) -> None:
    base = problem.rows.given
    if base.dependence.is_modelled or base.dependence.series is not None:
        raise VCMError(
            'criterion="cv" cannot be used with random effects or a time series, because the '
            "held-out rows must be independent of the rest. Keep the default criterion, or remove "
            "those parts of the model and pass the column of subjects as groups=."
        )
    if base.structure.absorbed_groupings:
        raise VCMError(
            'criterion="cv" cannot be used with absorbed fixed effects, because a level that is '
            "held out would have no estimated effect to predict with. Keep the default criterion."
        )


def _held_out_deviance(
    problem: Problem, validation: Validation, shapes: Shapes, shrunken: Array
) -> float:
    """Return a model's held-out deviance in the single fold of `validation`.

    `shrunken` is the linear predictor of the penalised fit on the training rows. The prediction is
    the mean of that fit and a refit without the penalty.
    """
    (training,) = validation.folds
    family = training.family
    design = np.hstack([training.base, *problem.candidates.designs(shapes).values()])
    columns = design[:, len(training.start) :]
    start = np.append(training.start, np.zeros(columns.shape[1]))
    unit = weight_of_one_event(family, training.regression) if can_separate(family) else 0.0
    likelihood = training.likelihood(columns, np.full(columns.shape[1], _PRECISION * unit))
    refitted = maximise(likelihood, family, [start], _TOLERANCE)[0]
    penalised = np.linalg.lstsq(design[training.rows], shrunken, rcond=None)[0]
    return validation.deviance(training.predictor(columns, (refitted + penalised) / 2)[None])
