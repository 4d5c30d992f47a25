"""Subjects and time series: python tests/benchmarks/dependence.py. `mgcv` needs R."""

import resource
import subprocess
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from harness import header, means, options, repeat, row
from inference import CURVES, covered, rejected
from scipy.signal import lfilter

import vcm

TERMS = f"vc({' + '.join(CURVES)} | w)"
AR1 = {"correlation": "ar1"}


def autoregressive(generator, shape, link):
    """Stationary along the last axis, with variance 1."""
    shocks = generator.standard_normal(shape)
    shocks[..., 1:] *= np.sqrt(1 - link**2)
    return lfilter([1], [1, -link], shocks)


def with_response(x, w, noise, **columns):
    data = pd.DataFrame(x, columns=list(CURVES)).assign(w=w, **columns)
    return data.assign(y=np.cos(3 * w) + noise + sum(f(w) * data[x] for x, f in CURVES.items()))


def subjects(generator, count=60, size=8, slopes=1.0, link=0.0, whole=False):
    """Subjects have their own level and slope in w, and their own slope of `flat`."""
    subject, rows = np.repeat(range(count), size), count * size
    w = np.sort(generator.uniform(size=(count, size))).ravel()
    x = generator.standard_normal((rows, len(CURVES)))
    x = x[subject] if whole else x
    level, trend, effect = generator.standard_normal((3, count))[:, subject]
    noise = level + slopes * ((trend + level / 2) * w + 0.7 * effect * x[:, -2] * (not whole))
    noise += autoregressive(generator, (count, size), link).ravel()
    return with_response(x, w, noise, id=subject, visit=np.arange(rows) % size)


def series(generator, rows=300, link=0.7, gaps=0.0):
    """The covariates are as autocorrelated as the errors."""
    *x, noise = autoregressive(generator, (len(CURVES) + 1, rows), link)
    data = with_response(np.transpose(x), np.linspace(0, 1, rows), noise)
    return data[generator.uniform(size=rows) >= gaps]


CASES = {
    "60 subjects, random intercepts": (partial(subjects, slopes=0), " + (1 | id)", {}),
    "60 subjects, random slopes": (subjects, " + (w + flat | id)", {}),
    "20 subjects, random slopes": (partial(subjects, count=20, size=15), " + (w + flat | id)", {}),
    "40 subjects, their own covariates": (
        partial(subjects, count=40, whole=True),
        " + (w | id)",
        {},
    ),
    "60 subjects, AR(1) at 0.7": (
        partial(subjects, slopes=0, link=0.7),
        " + (1 | id)",
        AR1 | {"time": "visit"},
    ),
    "300 times, AR(1) at 0.7": (series, "", AR1),
    "400 times, a third missing": (partial(series, rows=400, gaps=1 / 3), "", AR1),
    "300 times, HAC": (series, "", {"cov_type": "HAC"}),
    "300 times, ignored": (series, "", {}),
}


def fitted(draw, random, settings, seed):
    fit = vcm.fit(f"y ~ {TERMS}{random}", draw(np.random.default_rng(seed)), **settings)
    noted = any(note.startswith("Residuals") for note in fit.summary().notes)
    return [*covered(fit, False), np.mean(covered(fit, True)), *rejected(fit), noted]


def levels(chosen):
    tests = ["zero is zero", "zero is constant", "flat is constant", "power: faint"]
    header("Coverage, and rejections at 5%", *CURVES, "simultaneous", *tests, "noted")
    for name, case in CASES.items():
        row(name, *(f"{x:.3f}" for x in repeat(partial(fitted, *case), 300, chosen).mean(axis=0)))


def selected(draw, random, settings, seed):
    generator = np.random.default_rng(seed)
    data = draw(generator)
    shape = (200, data.id.nunique() if "id" in data else len(data))
    noise = autoregressive(generator, shape, 0.7).T[data.get("id", slice(None))]
    known = [name for name in ("id", "visit") if name in data]
    formula = f"y ~ vc({' - '.join(['.', *known])} | w){random}"
    data = data.join(pd.DataFrame(noise, data.index).add_prefix("noise"))
    chosen = set(vcm.select(formula, data, seed=seed, **settings).selected)
    return len(chosen & set(CURVES) - {"zero"}), len(chosen - set(CURVES) | chosen & {"zero"})


def selection(chosen):
    header("Terms chosen among 206, of which 5 are true", "true", "false")
    names = [name for name in CASES if name.startswith(("60", "300"))]
    for name in names:
        row(name, *means(repeat(partial(selected, *CASES[name]), 50, chosen), 2))


GAM = """library(mgcv)
for (file in commandArgs(TRUE)) {
  d <- transform(read.csv(file), id = factor(id))
  model <- y ~ s(w) + s(w, by = x) + s(id, bs = "re")
  seconds <- system.time(fit <- gam(model, data = d, method = "REML"))
  grid <- data.frame(w = seq(0.02, 0.98, 0.02), x = 1, id = d$id[1])
  cat(seconds[["elapsed"]], predict(fit, grid, type = "terms")[, "s(w):x"], "\\n")
}"""


def panel(count, size, seed):
    generator, rows = np.random.default_rng(seed), count * size
    data = pd.DataFrame({"id": np.repeat(range(count), size), "w": generator.uniform(size=rows)})
    data["x"] = generator.standard_normal(rows)
    noise = 2 * generator.standard_normal(count)[data.id] + generator.normal(0, 0.5, rows)
    return data.assign(y=np.cos(3 * data.w) + CURVES["wave"](data.w) * data.x + noise)


def timed_fit(data, random="(1 | id)"):
    start = time.perf_counter()
    fit = vcm.fit(f"y ~ vc(x | w) + {random}", data)
    return time.perf_counter() - start, fit


def mgcv(chosen):
    header("Subjects x rows", "runs", "vcm's error", "mgcv's", "ratio", "vcm, s", "gam, s")
    grid = np.linspace(0.02, 0.98, 49)
    for count, size, runs in ((100, 8, 60), (30, 5, 100), (300, 5, 5)):
        ours = []
        with tempfile.TemporaryDirectory() as folder:
            files = [f"{folder}/{run}.csv" for run in range(max(round(runs * chosen.scale), 2))]
            for seed, file in enumerate(files, chosen.seed):
                data = panel(count, size, seed)
                data.to_csv(file)
                seconds, fit = timed_fit(data)
                new = pd.DataFrame({"w": grid, "x": 1.0})
                ours.append([seconds, *fit.predict(new, extrapolate="linear", type="terms").x])
            Path(folder, "gam.R").write_text(GAM)
            output = subprocess.check_output(
                ["Rscript", f"{folder}/gam.R", *files], text=True, stderr=subprocess.DEVNULL
            )
        both = np.array([ours, np.loadtxt(output.splitlines())])
        errors = np.mean((both[:, :, 1:] - CURVES["wave"](grid)) ** 2, axis=(1, 2))
        cells = [*errors, errors[0] / errors[1], *np.median(both[:, :, 0], axis=1)]
        row(f"{count} x {size}", len(files), *(f"{cell:.3g}" for cell in cells))


def cost(count, random):
    timed_fit(panel(50, 5, 0), random)
    seconds = timed_fit(panel(count, 5, 0), random)[0]
    return f"{seconds:.1f} s, {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:,.0f} MB"


def scale(_):
    counts = (25_000, 50_000, 100_000, 200_000)
    header("Subjects of 5 rows", *(f"{count:,}" for count in counts))
    for random in ("(1 | id)", "(w | id)"):
        with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
            row(f"`{random}`".replace("|", r"\|"), *pool.map(partial(cost, random=random), counts))


if __name__ == "__main__":
    PARTS = {"levels": levels, "selection": selection, "mgcv": mgcv, "scale": scale}
    chosen = options(__doc__, PARTS)
    for part in chosen.parts:
        PARTS[part](chosen)
