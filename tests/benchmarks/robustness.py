"""The checks of a varying effect, and false notes: python tests/benchmarks/robustness.py"""

import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
from hard_cases import response_of
from harness import header, options, repeat, row
from moderation import REAL, SEEMING, Case

import vcm

PLAIN_CASES = [
    Case(kind, controls=20 if "many" in kind else 1) for kind in ("nothing", *SEEMING, *REAL)
]
OTHER_CASES = [
    # Faint faults are the hard ones, since the data hardly show them.
    *(Case(kind, size=0.35) for kind in ("curved", "control", "interaction", "spread")),
    *(Case(kind, correlation=0.95) for kind in ("curved", "control", "line")),
    *(Case(kind, rows=150) for kind in ("curved", "control", "spread", "slopes")),
    *(Case(kind, rows=5000) for kind in ("curved", "control", "spread")),
    Case("control", rows=5000, size=0.15),
    Case("slopes", per_subject=50),
    Case("curves", per_subject=40, covariate="binary"),
    *(Case(kind, covariate="skewed") for kind in ("curved", "control", "spread", "line")),
    Case("curved", covariate="skewed", rows=5000),
    *(
        Case(kind, covariate=x)
        for x in ("binary", "factor")
        for kind in ("control", "interaction", "spread", "slopes", "line")
    ),
    *(Case(kind, controls=20) for kind in ("curved", "control", "curved control", *REAL)),
    Case("control", controls=20, rows=150),
]
FAMILY_CASES = [
    Case(kind, rows=1000 if family == "binomial" else 500, family=family)
    for family in ("binomial", "poisson", "cox")
    for kind in ("curved", "control", "curved control", "slopes", *REAL)
]
# Correctly specified, however the rows are tied or sorted.
ARRANGEMENTS = {
    "as drawn": lambda data: data,
    "sorted by the response": lambda data: data.sort_values("y"),
    "sorted by w": lambda data: data.sort_values("w"),
    "sorted by x": lambda data: data.sort_values("x"),
    "w has 5 values": lambda data: data,
    "w has 5 values; sorted by it and the response": lambda data: data.sort_values(["w", "y"]),
    "w has 40 values; sorted by it and the response": lambda data: data.sort_values(["w", "y"]),
    "sorted by a factor and the response": lambda data: data.sort_values(["g", "y"]),
}


def survives(case, seed):
    formula, data, settings = case.draw(np.random.default_rng(seed))
    start = time.perf_counter()
    fit = vcm.fit(formula, data, **settings)
    middle = time.perf_counter()
    verdict = " ".join(fit.summary().verdict)
    found = fit.tidy().p_varying["x"] < 0.05
    return [found, "survives the" in verdict, middle - start, time.perf_counter() - middle]


def findings(cases, runs, chosen):
    header("Truth", "p(constant) < 0.05", "Survives", "A summary, in fits")
    for case in cases:
        count = runs // 2 if case.rows > 1000 or "slopes" in case.kind else runs
        found, surviving, fit, summary = repeat(partial(survives, case), count, chosen).T
        cost = np.median(summary[found > 0] / fit[found > 0]) if found.any() else np.nan
        row(case, f"{found.mean():.1%}", f"{surviving.mean():.1%}", f"{cost:.1f}")


def is_noted(family, rows, arrangement, seed):
    generator = np.random.default_rng(seed)
    w, x, z, error = generator.standard_normal((4, rows))
    if "values" in arrangement:
        w = np.floor(generator.uniform(size=rows) * int(arrangement.split()[2]))
    u = (w - w.mean()) / w.std()
    g = generator.choice(list("abc"), rows)
    signal = 0.5 * (np.sin(u) + (1 + 0.4 * u) * x + 0.3 * z + (g == "b"))
    left, outcome = ("y", {"y": signal + error})
    if family != "gaussian":
        left, outcome = response_of(family, signal, generator)
    data = ARRANGEMENTS[arrangement](pd.DataFrame({"w": w, "x": x, "z": z, "g": g, **outcome}))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", vcm.VCMWarning)
        fit = vcm.fit(f"{left} ~ z + g + vc(x | w)", data, family=family)
    return bool(caught) or len(fit.summary().notes) > 1  # the first explains the columns


def notes(chosen):
    settings = [("gaussian", 150), ("gaussian", 1000), ("binomial", 500), ("poisson", 500)]
    header("Any note on a correct model", *(f"{family}, n = {rows}" for family, rows in settings))
    for name in ARRANGEMENTS:
        runs = [repeat(partial(is_noted, *one, name), 100, chosen) for one in settings]
        row(name, *(f"{one.mean():.0%}" for one in runs))


if __name__ == "__main__":
    PARTS = {
        "plain": partial(findings, PLAIN_CASES, 400),
        "shapes": partial(findings, OTHER_CASES, 200),
        "families": partial(findings, FAMILY_CASES, 200),
        "notes": notes,
    }
    chosen = options(__doc__, PARTS)
    for part in chosen.parts:
        PARTS[part](chosen)
