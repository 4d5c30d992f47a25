"""Bands, tests, selection and scale in each family: python tests/benchmarks/families.py [PART]"""

import time
import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
from hard_cases import FAMILY_SIGNALS, family_case, found, gaussian_case, response_of
from harness import header, means, options, repeat, row

import vcm

CURVES = {
    "wave": lambda w: 0.6 * np.sin(2 * np.pi * w),
    "line": lambda w: 0.8 * w - 0.2,
    "flat": lambda w: 0.4 + 0 * w,
    "zero": lambda w: 0 * w,
}
# The family that draws the response, a shift of its predictor, and the options of the fit.
SETTINGS = {
    "binomial": ("binomial", 0.0, {"rows": 1500}),
    "binomial, few rows": ("binomial", 0.0, {}),
    "binomial, 60 events": ("binomial", -2.45, {}),
    "binomial, 10% events": ("binomial", -2.45, {"rows": 3000}),
    "binomial, 10% events, HC1": ("binomial", -2.45, {"rows": 3000, "cov_type": "HC1"}),
    "binomial, random intercepts": ("binomial", 0.0, {"random": True, "rows": 1500}),
    "poisson": ("poisson", 0.0, {}),
    "poisson, 10% events": ("poisson", -3.05, {"rows": 3000}),
    "poisson, random intercepts": ("poisson", 0.0, {"random": True}),
    "negbin": ("negbin", 0.0, {}),
    "negbin, 10% events": ("negbin", -3.5, {"rows": 3000}),
    "negbin as quasipoisson, HC3": ("negbin", 0.0, {"family": "quasipoisson", "cov_type": "HC3"}),
    "quasipoisson": ("poisson", 0.0, {"family": "quasipoisson"}),
    "quasibinomial": ("binomial", 0.0, {"family": "quasibinomial", "rows": 1500}),
    "gamma": ("gamma", 0.0, {"link": "log"}),
    "t": ("t", 0.0, {}),
    "cox": ("cox", 0.0, {}),
    "cox, 10% events": ("cox", -3.55, {"rows": 3000}),
    "cox, 60 events": ("cox", -3.55, {}),
    "cox, clusters of 5": ("cox", 0.0, {"cov_type": "cluster", "groups": "id"}),
    "cox along time": ("time", 0.0, {}),
    "cox along time, 10% events": ("time", -2.9, {"rows": 3000}),
    "cox along time, HC1": ("time", 0.0, {"cov_type": "HC1"}),
}


def along_time(x, shift, generator):
    """Times from 0 to 1, under a hazard whose coefficients are `CURVES` of the time."""
    grid, waits = (np.arange(200) + 0.5) / 200, generator.exponential(size=(len(x), 1))
    hazards = 1.5 * np.exp(shift + x @ [curve(grid) for curve in CURVES.values()]) / len(grid)
    spent = ((waits - hazards.cumsum(axis=1)) / hazards + 1).clip(0, 1)
    return {"w": spent.mean(axis=1), "event": spent[:, -1] < 1}


def inference_run(name, seed):
    (kind, shift, settings), generator = SETTINGS[name], np.random.default_rng(seed)
    settings = dict(settings)
    rows = settings.pop("rows", 600)
    x, w = generator.standard_normal((rows, 4)), generator.random(rows)
    data = pd.DataFrame(x, columns=list(CURVES)).assign(w=w, id=np.arange(rows) // 5)
    right = f"vc({' + '.join(CURVES)} | w)"
    if settings.pop("random", False):
        shift, right = generator.standard_normal(rows // 5)[data.id], right + " + (1 | id)"
    if kind == "time":
        left, outcome = "Surv(w, event)", along_time(x, shift, generator)
    else:
        signal = sum(curve(w) * data[term] for term, curve in CURVES.items()).to_numpy()
        left, outcome = response_of(kind, shift + signal, generator)
        settings.setdefault("family", kind)
    fit = vcm.fit(f"{left} ~ {right}", data.assign(**outcome), **settings)
    at, tests = np.linspace(0.05, 0.95, 19), fit.tidy()
    covered = []
    for simultaneous in (False, True):
        bands = fit.curves(at, simultaneous=simultaneous).set_index("term")
        covered.append(
            [(bands.lower[t] <= f(at)) & (f(at) <= bands.upper[t]) for t, f in CURVES.items()]
        )
    rejected = [tests.p_value["zero"], tests.p_varying["zero"], tests.p_varying["flat"]]
    whole = np.all(covered[1], axis=1).mean()
    return [*np.mean(covered[0], axis=1), whole, *(np.array(rejected) < 0.05)]


def inference(chosen):
    tests = ("p(zero) of zero", "p(constant) of zero", "p(constant) of flat")
    header("Family", "rows", *CURVES, "simultaneous", *tests)
    for name in SETTINGS:
        results = repeat(partial(inference_run, name), 150 if "random" in name else 300, chosen)
        row(
            name,
            SETTINGS[name][2].get("rows", 600),
            *(f"{100 * share:.1f}" for share in results.mean(axis=0)),
        )


def selection_run(family, fitted_as, size, seed):
    formula, data, x, true = family_case(family, np.random.default_rng(seed), size)
    link, start = "log" if family == "gamma" else None, time.perf_counter()
    selected = vcm.select(formula, data, features=x, family=fitted_as, link=link).selected
    return [*found(selected, true), not selected, time.perf_counter() - start]


def selection(chosen):
    header("Response", "fitted as", "true of 4", "false", "seconds", "noise: none selected")
    others = [("negbin", "poisson"), ("negbin", "quasipoisson"), ("gamma", "gamma"), ("t", "t")]
    for family, fitted_as in [*((name, name) for name in FAMILY_SIGNALS), *others]:
        true, false, _, seconds = means(
            repeat(partial(selection_run, family, fitted_as, 1), 100, chosen), 2
        )
        empty = repeat(partial(selection_run, family, fitted_as, 0), 100, chosen)[:, 2].mean()
        row(family, fitted_as, true, false, seconds.split()[0], f"{empty:.0%}")


def outliers_run(family, seed):
    x, data, true = gaussian_case("outliers", np.random.default_rng(seed))
    best = vcm.select("y ~ vc(. | w)", data[:400], features=x[:400], family=family)
    error = np.mean((data.y[400:] - best.predict(data[400:], features=x[400:])) ** 2)
    return [*found(best.selected, true), error]


def outliers(chosen):
    header("Family", "true of 4", "false", "prediction error")
    for family in ("gaussian", "t"):
        row(family, *means(repeat(partial(outliers_run, family), 100, chosen), 2))


def scale(chosen):
    header("Rows", "events", "coefficients", "seconds", "peak MB")
    for rows in (10_000, 30_000, 100_000):
        generator = np.random.default_rng(chosen.seed)
        x = generator.standard_normal((rows, 4))
        data = pd.DataFrame(x, columns=list(CURVES)).assign(**along_time(x, 0.0, generator))
        fit = partial(vcm.fit, f"Surv(w, event) ~ vc({' + '.join(CURVES)} | w)", data)
        tracemalloc.start()
        size, peak = len(fit().params), tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        start = time.perf_counter()
        fit()
        row(
            f"{rows:,}",
            f"{data.event.sum():,}",
            size,
            f"{time.perf_counter() - start:.1f}",
            f"{peak:.0f}",
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (inference, selection, outliers, scale)}
    chosen = options(__doc__, parts)
    for name in chosen.parts:
        parts[name](chosen)
