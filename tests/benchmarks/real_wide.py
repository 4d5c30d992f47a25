"""screen, select and average on real wide data: python tests/benchmarks/real_wide.py [PART]"""

import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
from harness import header, options, repeat, row
from real_wide_data import FAMILIES, load, run_r
from sklearn.model_selection import KFold

import vcm

GLMNET = """library(glmnet); set.seed(1); family <- "{family}"
x <- as.matrix(given[!names(given) %in% c("y", "event", "fold")])
y <- if (family == "cox") cbind(time = given$y, status = given$event) else cbind(given$y)
d <- data.frame(lasso = given$y, ridge = given$y)
for (fold in unique(given$fold)) for (alpha in 1:0) {{
  train <- given$fold != fold
  model <- cv.glmnet(x[train, ], y[train, ], family = family, alpha = alpha)
  d[!train, 2 - alpha] <- predict(model, x[!train, ], s = "lambda.min", type = "response")
}}"""
VERBS = {
    "`average`": vcm.average,
    "`select`": vcm.select,
    '`criterion="cv"`': partial(vcm.select, control=vcm.Control(criterion="cv")),
}
CURVES = (np.ones_like, lambda u: 3.46 * (u - 0.5), lambda u: 1.41 * np.sin(2 * np.pi * u))
# The size of each planted curve, at which select finds roughly half of them.
PLANTED = {"gaussian": 0.5, "unequal": 0.5, "binomial": 2.0, "poisson": 0.25, "cox": 0.6}


def score(case, predicted, folds):
    """R² over all the held-out rows; for survival, Harrell's concordance within the folds."""
    y = case.frame.y.to_numpy()
    if case.family != "cox":
        return 1 - np.mean((y - predicted) ** 2) / y.var()
    pairs = (
        (y[:, None] < y) & (case.frame.event.to_numpy()[:, None] > 0) & (folds[:, None] == folds)
    )
    return np.mean(np.sign(predicted[:, None] - predicted)[pairs]) / 2 + 0.5


def prediction(chosen):
    header("Data", "response", "rows by columns", *VERBS, "lasso", "ridge")
    for name in FAMILIES:
        case = load(name)
        folds = np.zeros(len(case.x), dtype=int)
        predicted = np.zeros((len(VERBS), len(folds)))
        splits = KFold(5, shuffle=True, random_state=chosen.seed).split(folds)
        for fold, (train, test) in enumerate(splits):
            folds[test] = fold
            for own, verb in zip(predicted, VERBS.values(), strict=True):
                given = {"features": case.x[train], "family": case.family}
                model = verb(case.formula, case.frame.iloc[train], **given)
                own[test] = model.predict(case.frame.iloc[test], features=case.x[test])
        table = pd.concat([case.frame.assign(fold=folds), pd.DataFrame(case.x)], axis=1)
        peers = run_r(GLMNET.format(family=case.family), table).to_numpy().T
        scores = (f"{score(case, one, folds):.2f}" for one in (*predicted, *peers))
        row(name, case.family, "{:,} by {:,}".format(*case.x.shape), *scores)


def copies_run(name, seed):
    """What becomes of row-permuted copies of the columns, which have no effect."""
    case = load(name)
    generator = np.random.default_rng(seed)
    count = case.x.shape[1]
    x = np.hstack([case.x, case.x[generator.permutation(len(case.x))]])
    copies = [f"x{count + column}" for column in range(count)]
    given = {"features": x, "family": case.family}
    p_values = vcm.screen(case.formula, case.frame, **given).tidy().p_value[copies]
    selected = set(vcm.average(case.formula, case.frame, **given).selected) & set(copies)
    return [len(selected), *(np.mean(p_values < level) / level for level in (1e-2, 1e-3))]


def copies(chosen):
    header("Data", "copies that `average` selects", "`screen`'s rate over 0.01", "over 0.001")
    for name in FAMILIES:
        load(name)
        found = repeat(partial(copies_run, name), 10, chosen, chunk=1)
        row(name, *(f"{one:.1f}" for one in found.mean(axis=0)))


def planted_response(kind, signal, z, generator):
    if kind == "cox":
        times = generator.exponential(np.exp(-signal))
        return {"y": times.clip(max=2), "event": times < 2}
    if kind == "binomial":
        return {"y": generator.logistic(signal) > 0}
    if kind == "poisson":
        return {"y": generator.poisson(np.exp(1 + signal.clip(-4, 4)))}
    deviation = np.exp(0.5 * z[:, 0].clip(-3, 3) - 0.25) if kind == "unequal" else 1
    return {"y": signal + deviation * generator.standard_normal(len(signal))}


def conditional_run(name, kind, seed):
    """Eight curves on real columns: power and false share, of select and then of q < 0.1."""
    case = load(name)
    generator = np.random.default_rng(seed)
    z = (case.x - case.x.mean(axis=0)) / case.x.std(axis=0)
    ranks = (case.frame.w.rank().to_numpy() - 0.5) / len(z)
    true = generator.choice(z.shape[1], 8, replace=False)
    curves = np.array([CURVES[at % 3](ranks) * generator.choice([-1, 1]) for at in range(8)])
    signal = PLANTED[kind] * np.sqrt(200 / len(z)) * np.sum(curves.T * z[:, true], axis=1)
    data = {"w": case.frame.w, **planted_response(kind, signal, z, generator)}
    case = case._replace(family=kind.replace("unequal", "gaussian"))
    clock = [time.process_time()]
    for inference in ("naive", "conditional"):
        best = vcm.select(case.formula, data, features=z, family=case.family, inference=inference)
        clock.append(time.process_time())
    names = {f"x{column}" for column in true}
    found = []
    for terms in (set(best.selected), set(best.candidates.query("q_value < 0.1").index)):
        found += [len(terms & names) / 8, len(terms - names) / max(len(terms), 1)]
    return [*found, *np.diff(clock)]


def conditional(chosen):
    header("Columns", "response", "`select`: power", "false", "q < 0.1: power", "false", "time")
    for name in ("tissues", "process yield"):
        load(name)
        for kind in PLANTED:
            found = repeat(partial(conditional_run, name, kind), 40, chosen).mean(axis=0)
            row(name, kind, *(f"{one:.2f}" for one in found[:4]), f"{found[5] / found[4]:.1f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", vcm.VCMWarning)
    parts = {part.__name__: part for part in (prediction, copies, conditional)}
    chosen = options(__doc__, parts)
    for name in chosen.parts:
        parts[name](chosen)
