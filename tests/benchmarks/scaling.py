"""Every verb and option at a usual size and at ten times that: python tests/benchmarks/scaling.py.

Each cell runs in a process of its own. Name some cases to get only their rows.
"""

import argparse
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from harness import header, row
from timing import FORMULA, normal, peak_megabytes, planted
from variant_studies import alleles

import vcm

CURVES = "vc(a + b | w)"
MAP = 'vc(a | east, north, distance="plane")'
SURVIVAL = "Surv(time, died)"
PATIENCE_SECONDS = 120


def study(rows, levels=None):
    """Subjects have five rows each. `g` has so many `levels`, and crosses them."""
    generator = np.random.default_rng(0)
    data = pd.DataFrame(generator.random((rows, 3)), columns=["w", "east", "north"])
    data["a"], data["b"], noise = generator.standard_normal((3, rows))
    data["id"], data["wave"] = np.divmod(np.arange(rows), 5)
    data["g"] = generator.integers(levels or 20, size=rows)
    subject, group = generator.normal(0, 0.5, (2, rows))
    signal = np.sin(5 * data.w) * data.a + data.b / 2 + subject[data.id] + group[data.g]
    times = generator.exponential(np.exp(-signal / 2))
    return data.assign(
        y=signal + noise,
        yes=generator.logistic(signal) > 0,
        count=generator.poisson(np.exp(signal / 2)),
        time=times.clip(max=2),
        died=times < 2,
        order=np.arange(rows),
    )


def other_outcomes(data):
    """The columns that the later cases need, added to a `study`."""
    generator = np.random.default_rng(1)
    means = np.exp(data.y / 4)
    return data.assign(
        rating=np.digitize(data.y, [-1, 0, 1]),
        share=1 / (1 + np.exp(-data.y / 2)),
        amount=generator.gamma(2.0 * generator.poisson(means), 0.5),
        stays=1 + generator.negative_binomial(2, 2 / (2 + means)),
        cause=data.died * generator.integers(1, 3, len(data)),
        stratum=data.id % 50,
        weight=generator.uniform(1, 5, len(data)),
    )


def trials(subjects):
    """Every subject meets each of 8 items at five times."""
    generator = np.random.default_rng(0)
    subject, item, _ = np.indices((subjects, 8, 5)).reshape(3, -1)
    t, a, noise = generator.random(len(item)), *generator.standard_normal((2, len(item)))
    own, of_items = generator.normal(0, 0.5, (2, subjects, 2))
    y = np.sin(5 * t) + a + noise + own[subject, 0] + own[subject, 1] * np.cos(4 * t)
    y += of_items[item, 0] + of_items[item, 1] * t
    data = pd.DataFrame({"y": y, "a": a, "t": t, "id": subject, "item": item})
    return partial(vcm.fit, 'y ~ a + s(t) + s(t, id, bs="fs") + s(t, item, bs="fs")', data)


def chain(workers):
    """Each worker moves on to the next one's firm, so the firms are linked as weakly as can be."""
    data = study(5 * workers).eval("firm = id + wave // 3")
    return partial(vcm.fit, f"y ~ {CURVES} | id + firm", data)


def imputed(rows):
    data = study(rows)
    generator = np.random.default_rng(1)
    tables = [
        data.assign(b=data.b.where(data.wave > 0, generator.normal(size=rows))) for _ in range(5)
    ]
    return partial(vcm.fit, f"y ~ {CURVES}", tables)


def fitting(formula, rows=None, **options):
    """The size is that of the rows; or if those are given, of the levels of `g`."""

    def case(size):
        data = study(size) if rows is None else study(rows * size, size)
        return partial(vcm.fit, formula, other_outcomes(data), **options)

    return case


def after(formula, use, **options):
    """Times only the `use` of a fit."""

    def case(size):
        data = study(size)
        return partial(use, vcm.fit(formula, data, **options), data)

    return case


def survival_curves(size, strata=None):
    data = study(strata * size, size) if strata else study(size)
    fit = vcm.fit(f"{SURVIVAL} ~ {CURVES}" + " + strata(g)" * bool(strata), data)
    return partial(fit.predict, data, type="survival", interval="confidence")


def many_curves(count, rows=20_000):
    block = normal(rows, count)
    data = planted(block).join(pd.DataFrame(block).add_prefix("x"))
    return partial(vcm.fit, FORMULA, data)


def report_of(count):
    fit = many_curves(count, 5_000)()
    return lambda: written(fit.report)


def written(write):
    with tempfile.TemporaryDirectory() as folder:
        write(Path(folder, "file.html"))


def saved_and_loaded(fit, _):
    written(lambda path: (fit.save(path), vcm.load(path)))


def searching(verb, left="y", rows=None, columns=None, terms="", are_calls=False, **options):
    """The size is that of the rows or of the columns, whichever is not given."""

    def case(size):
        data = study(rows or size)
        shape = (len(data), columns or size)
        block = alleles(np.random.default_rng(1), *shape) if are_calls else normal(*shape)
        if not are_calls:
            block[:, :2] = data[["a", "b"]]
        return partial(verb, f"{left} ~ vc(. | w){terms}", data, features=block, **options)

    return case


BINOMIAL = {"family": "binomial"}
CLUSTERS = {"cov_type": "cluster", "groups": "id"}
SURVEY = {"cov_type": "survey", "strata": "stratum", "groups": "id", "weights": "weight"}
# By name: what grows, its usual size, and what makes the work of a given size.
CASES = {
    "fit": ("rows", 100_000, fitting(f"y ~ {CURVES}")),
    "binomial": ("rows", 100_000, fitting(f"yes ~ {CURVES}", **BINOMIAL)),
    "negbin": ("rows", 30_000, fitting(f"count ~ {CURVES}", family="negbin")),
    "t": ("rows", 30_000, fitting(f"y ~ {CURVES}", family="t")),
    "ordinal": ("rows", 30_000, fitting(f"rating ~ {CURVES}", family="ordinal")),
    "quantile": ("rows", 30_000, fitting(f"y ~ {CURVES}", family="quantile(0.9)")),
    "beta": ("rows", 30_000, fitting(f"share ~ {CURVES}", family="beta")),
    "Tweedie": ("rows", 30_000, fitting(f"amount ~ {CURVES}", family="tweedie")),
    "truncated negbin": ("rows", 30_000, fitting(f"stays ~ {CURVES}", family="truncated_negbin")),
    "a survey": ("rows", 30_000, fitting(f"y ~ {CURVES}", **SURVEY)),
    "five imputations": ("rows", 30_000, imputed),
    "breaks": ("rows", 100_000, fitting("y ~ vc(a + b | w, breaks=0.5)")),
    "Fine-Gray": ("rows", 20_000, fitting(f"Surv(time, cause, cause=1) ~ {CURVES}")),
    "Cox": ("rows", 20_000, fitting(f"{SURVIVAL} ~ {CURVES}")),
    "Cox, along time": ("rows", 5_000, fitting(f"{SURVIVAL} ~ vc(a + b | time)")),
    "frailty": ("rows", 2_000, fitting(f"{SURVIVAL} ~ {CURVES} + (1 | id)")),
    "two exposures": ("rows", 50_000, fitting("y ~ vc(a | w) + vc(b | east)")),
    "a map": ("rows", 10_000, fitting(f"y ~ {MAP}")),
    "a map, binomial": ("rows", 10_000, fitting(f"yes ~ {MAP}", **BINOMIAL)),
    "a map, subjects": ("rows", 10_000, fitting(f"y ~ {MAP} + (1 | id)")),
    "a tensor product": ("rows", 10_000, fitting("y ~ vc(a | w, east)")),
    "HC3": ("rows", 50_000, fitting(f"y ~ {CURVES}", cov_type="HC3")),
    "clusters": ("rows", 50_000, fitting(f"y ~ {CURVES}", **CLUSTERS)),
    "two-way clusters": ("rows", 20_000, fitting(f"y ~ {CURVES}", **CLUSTERS | {"groups": "id,g"})),
    "HAC": ("rows", 30_000, fitting(f"y ~ {CURVES}", cov_type="HAC", time="order")),
    "AR(1)": ("rows", 30_000, fitting(f"y ~ {CURVES}", correlation="ar1", time="order")),
    "variance=": ("rows", 30_000, fitting(f"y ~ {CURVES}", variance="vc(1 | w)")),
    "variance= by levels": ("levels", 30, fitting(f"y ~ {CURVES}", 20, variance="C(g)")),
    "absorbed, in a chain": ("workers", 1_600, chain),
    "absorbed effects": ("rows", 50_000, fitting(f"y ~ {CURVES} | id + g")),
    "absorbed, Poisson": ("rows", 10_000, fitting(f"count ~ {CURVES} | id + g", family="poisson")),
    "random slopes": ("rows", 20_000, fitting(f"y ~ {CURVES} + (1 + a | id)")),
    "subject curves": ("rows", 5_000, fitting(f"y ~ {CURVES} + (s(w) | id)")),
    "crossed curves": ("subjects", 12, trials),
    "quadrature": ("rows", 5_000, fitting(f"yes ~ {CURVES} + (1 | id)", **BINOMIAL)),
    "crossed effects": ("levels", 290, fitting(f"y ~ {CURVES} + (1 | id) + (1 | g)", 52)),
    "crossed, binomial": (
        "levels",
        50,
        fitting(f"yes ~ {CURVES} + (1 | id) + (1 | g)", 50, **BINOMIAL),
    ),
    "a factor": ("levels", 200, fitting(f"y ~ C(g) + {CURVES}", 10)),
    "a factor, binomial": ("levels", 50, fitting(f"yes ~ C(g) + {CURVES}", 40, **BINOMIAL)),
    "strata": ("levels", 500, fitting(f"{SURVIVAL} ~ {CURVES} + strata(g)", 20)),
    "many curves": ("terms", 10, many_curves),
    "report": ("terms", 10, report_of),
    "summary": ("rows", 4_000, after(f"y ~ {CURVES}", lambda fit, _: str(fit.summary()))),
    "robustness": ("rows", 10_000, after(f"y ~ {CURVES}", lambda fit, _: fit.robustness())),
    "robustness, quadrature": (
        "rows",
        2_000,
        after(f"yes ~ {CURVES} + (1 | id)", lambda fit, _: fit.robustness(), **BINOMIAL),
    ),
    "robustness, a map": ("rows", 5_000, after(f"y ~ {MAP}", lambda fit, _: fit.robustness())),
    "contrast": (
        "rows",
        100_000,
        after(
            f"yes ~ {CURVES}",
            lambda fit, data: fit.contrast(data.assign(a=1), data.assign(a=0), average=True),
            **BINOMIAL,
        ),
    ),
    "table": ("rows", 100_000, after(f"y ~ {CURVES}", lambda fit, _: str(vcm.table(fit)))),
    "model_matrix": (
        "rows",
        100_000,
        lambda size: partial(vcm.model_matrix, f"y ~ {CURVES}", study(size)),
    ),
    "plots": (
        "rows",
        100_000,
        after(f"y ~ {CURVES}", lambda fit, _: (fit.plot(), fit.plot_diagnostics())),
    ),
    "response scale": (
        "rows",
        20_000,
        after(f"yes ~ {CURVES}", lambda fit, _: fit.curves(scale="response"), **BINOMIAL),
    ),
    "predict": (
        "rows",
        100_000,
        after(f"y ~ {CURVES}", lambda fit, data: fit.predict(data, interval="prediction")),
    ),
    "predict counts": (
        "rows",
        10_000,
        after(
            f"count ~ {CURVES}",
            lambda fit, data: fit.predict(data, interval="prediction"),
            family="poisson",
        ),
    ),
    "save and load": ("rows", 100_000, after(f"y ~ {CURVES}", saved_and_loaded)),
    "survival curves": ("rows", 10_000, survival_curves),
    "survival curves, strata": ("levels", 500, partial(survival_curves, strata=10)),
    "screen": ("columns", 20_000, searching(vcm.screen, rows=500)),
    "screen, tall": ("rows", 10_000, searching(vcm.screen, columns=500)),
    "screen, clusters": ("columns", 20_000, searching(vcm.screen, rows=500, **CLUSTERS)),
    "screen, binary": ("columns", 20_000, searching(vcm.screen, "yes", 500, **BINOMIAL)),
    "screen, Cox": ("columns", 20_000, searching(vcm.screen, SURVIVAL, 500)),
    "screen, cases": (
        "rows",
        5_000,
        searching(vcm.screen, "yes", None, 2_000, "", True, **BINOMIAL),
    ),
    "screen, kinship": (
        "rows",
        2_000,
        searching(vcm.screen, "y", None, 5_000, "", True, kinship=True),
    ),
    "screen, absorbed": ("rows", 5_000, searching(vcm.screen, columns=500, terms=" | id")),
    "select": ("columns", 10_000, searching(vcm.select, rows=500)),
    "select, tall": ("rows", 10_000, searching(vcm.select, columns=500)),
    "select, binomial": ("rows", 5_000, searching(vcm.select, "yes", columns=500, **BINOMIAL)),
    "select, Cox": ("rows", 3_000, searching(vcm.select, SURVIVAL, columns=500)),
    "select, subjects": ("rows", 3_000, searching(vcm.select, columns=500, terms=" + (1 | id)")),
    "average": ("columns", 2_000, searching(vcm.average, rows=500)),
    "average, tall": ("rows", 3_000, searching(vcm.average, columns=500)),
}


def cell(name, times):
    """Seconds, and peak megabytes."""
    command = [sys.executable, __file__, name, "--times", str(times)]
    try:
        output = subprocess.check_output(command, text=True, timeout=PATIENCE_SECONDS)
    except (subprocess.TimeoutExpired, subprocess.CalledProcessError):
        return np.inf, np.inf
    return tuple(map(float, output.split()))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {'; '.join(CASES)} (default: all)")
    parser.add_argument("--times", type=float, help="run one case here, at so many times its size")
    chosen = parser.parse_args()
    if chosen.times:
        _, size, case = CASES[chosen.cases[0]]
        work = case(int(size * chosen.times))
        start = time.perf_counter()
        work()
        print(time.perf_counter() - start, peak_megabytes())
    else:
        header("Case", "Usual size", "s", "MB", "At ten times that, s", "MB")
        for name in chosen.cases or CASES:
            what, size, _ = CASES[name]
            cells = [
                text
                for one in (1, 10)
                for s, mb in [cell(name, one)]
                for text in (f"{s:.1f}", f"{mb:,.0f}")
            ]
            row(name, f"{size:,} {what}", *cells)
