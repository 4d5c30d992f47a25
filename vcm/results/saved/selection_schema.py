"""The part of a saved model that records its selection. See `schema` for how it may grow."""

from vcm.engine.selection.control import Control
from vcm.engine.selection.inis import METHODS
from vcm.results.saved.archive import Document
from vcm.results.saved.entry import Entry
from vcm.results.trace import NamedModel, NamedStep, Trace

# Control is public, so the names of its settings are kept for good.
_CONTROL_SETTINGS = (
    "K q p0 max_terms a n_lambdas lambda_ratio lambdas criterion penalty_norm check_level smooth "
    "penalty folds"
)


def write_selection(trace: Trace) -> Document:
    def model(one: NamedModel) -> Document:
        return {"terms": list(one.terms), "shapes": list(one.shapes), "df": one.df, "bic": one.bic}

    steps = [
        {
            "action": step.action,
            "model": model(step.model),
            "passed": step.passed,
            "admitted": step.admitted,
            "threshold": step.threshold,
        }
        for step in trace.steps
    ]
    return {
        "method": trace.method,
        "control": {name: getattr(trace.control, name) for name in _CONTROL_SETTINGS.split()},
        "seed": trace.seed,
        "split": trace.split,
        "rows": trace.rows,
        "candidates": trace.candidates,
        "kept": list(trace.kept),
        "steps": steps,
        "cv_spreads": trace.cv_spreads,
        "stand_ins": trace.stand_ins,
        "path": {
            "lambdas": trace.lambdas,
            "models": list(map(model, trace.models)),
            "best": trace.best,
            "entering": list(trace.entering),
            "norms": trace.norms,
        },
    }


def read_selection(entry: Entry) -> Trace:
    path = entry["path"]
    lambdas = path["lambdas"].floats(None)
    entering = path["entering"].names()
    trace = Trace(
        method=entry["method"].choice(METHODS),
        control=Control(**{name: one.value for name, one in entry["control"].members().items()}),
        seed=entry["seed"].count(float("inf")),
        split=entry["split"].flag(),
        rows=entry["rows"].count(),
        candidates=entry["candidates"].count(),
        kept=entry["kept"].texts(),
        steps=tuple(map(_read_step, entry["steps"].items())),
        cv_spreads=entry.get("cv_spreads").or_none(Entry.any_floats, len(lambdas)),
        stand_ins=entry.get("stand_ins").or_none(_read_stand_ins),
        lambdas=lambdas,
        models=tuple(map(_read_model, path["models"].items(len(lambdas)))),
        best=path["best"].count(len(lambdas)),
        entering=entering,
        norms=path["norms"].floats(len(lambdas), len(entering)),
    )
    entry["steps"].require(trace.steps, "not be empty")
    if trace.cv_spreads is not None:
        entry["steps"].require(not trace.finishing_steps, "be rounds, after cross-validation")
        entry["cv_spreads"].require(not (trace.cv_spreads < 0).any(), "not be negative")
    return trace


def _read_step(entry: Entry) -> NamedStep:
    return NamedStep(
        entry["action"].text(),
        _read_model(entry["model"]),
        entry["passed"].or_none(Entry.count),
        entry["admitted"].count(),
        entry["threshold"].any_number(),
    )


def _read_model(entry: Entry) -> NamedModel:
    terms = entry["terms"].texts()
    shapes = entry["shapes"].texts(len(terms))
    return NamedModel(terms, shapes, entry["df"].count(), entry["bic"].any_number())


def _read_stand_ins(entry: Entry) -> dict[str, list[str]]:
    return {term: list(others.texts()) for term, others in entry.members().items()}
