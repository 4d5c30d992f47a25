"""Models of the errors' variance: python tests/benchmarks/variance.py"""

import subprocess
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from harness import header, means, options, repeat, row

import vcm

SPREADS = {
    "constant": lambda u: 1 + 0 * u,
    "rising 20-fold": lambda u: np.exp(3 * u - 2),
    "a burst": lambda u: 0.15 + 2 * np.exp(-(((u - 0.55) / 0.15) ** 2)),
    "a step": lambda u: np.where(u < 0.4, 0.3, 1.5),
}
# The spread, the rows, and what else is awkward.
CASES = [
    *((spread, 500, "") for spread in SPREADS),
    ("rising 20-fold", 150, ""),
    ("a burst", 150, ""),
    ("a burst", 5000, ""),
    ("rising 20-fold", 500, "skewed exposure"),
    ("rising 20-fold", 500, "t errors"),
    ("rising 20-fold", 500, "subjects"),
]
FORMULA = "y ~ vc(x + flat | w)"
GAULSS = """
library(mgcv); rows <- read.csv("rows.csv"); new <- read.csv("new.csv")
for (run in unique(rows$run)) {
  seconds <- system.time(fit <- gam(
    list(y ~ s(w) + s(w, by = x) + s(w, by = flat), ~ s(w)),
    family = gaulss(), data = rows[rows$run == run, ]
  ))[3]
  own <- new[new$run == run, ]; found <- predict(fit, own, type = "response")
  cat(sqrt(mean((found[, 1] - own$mean)^2)), sqrt(mean(log(found[, 2] * own$sd)^2)), seconds, "\\n")
}
"""


def draw(spread, rows, twist, generator):
    u = generator.uniform(size=rows)
    x, flat, noise = generator.standard_normal((3, rows))
    if twist == "t errors":
        noise = generator.standard_t(5, rows) * np.sqrt(0.6)
    mean = np.cos(3 * u) + np.sin(2 * np.pi * u) * x + flat
    sd = SPREADS[spread](u)
    subject = np.arange(rows) // 10
    y = mean + sd * noise + (twist == "subjects") * generator.standard_normal(rows)[subject] / 2
    w = -np.log1p(-0.999 * u) if twist == "skewed exposure" else u
    columns = {"y": y, "x": x, "flat": flat, "w": w, "u": u, "mean": mean, "sd": sd}
    return pd.DataFrame(columns).assign(id=subject)


def one_run(spread, rows, twist, seed):
    generator = np.random.default_rng(seed)
    data = draw(spread, rows, twist, generator)
    new = draw(spread, 5000, twist, generator).assign(id=-1)
    formula = FORMULA + (" + (1 | id)" if twist == "subjects" else "")
    fit = vcm.fit(formula, data, variance="vc(1 | w)")
    found = fit.predict(new, "prediction")
    fifths = new.y.between(found.lower, found.upper).groupby((5 * new.u).astype(int)).mean()
    band = fit.curves(at=data.w[:100]).query("term == 'x'")
    truth = np.sin(2 * np.pi * data.u[:100].to_numpy())
    covered = np.mean((band.lower <= truth) & (truth <= band.upper))
    return [*fifths, covered, fit.tidy().p_varying["flat"] < 0.05]


def intervals(chosen):
    fifths = [f"fifth {number}" for number in range(1, 6)]
    header("95% prediction intervals", "n", *fifths, "band of a wave", "flat is constant")
    for spread, rows, twist in CASES:
        runs = repeat(partial(one_run, spread, rows, twist), 30 if rows > 1000 else 150, chosen)
        row(", ".join(filter(None, [spread, twist])), rows, *means(runs))


def gaulss(chosen):
    """Errors against the truth, of the mean and of the log standard deviation."""
    names = [f"{what}, {who}" for who in ("vcm", "gaulss") for what in ("mean", "log sd", "s")]
    header("Root mean squared error", *names)
    for spread in SPREADS:
        generator = np.random.default_rng(chosen.seed)
        runs = range(max(round(20 * chosen.scale), 2))
        rows, new = ([draw(spread, 500, "", generator).assign(run=r) for r in runs] for _ in "ab")
        ours = []
        for data, other in zip(rows, new, strict=True):
            start = time.perf_counter()
            fit = vcm.fit(FORMULA, data, variance="vc(1 | w)")
            seconds = time.perf_counter() - start
            other["w"] = other.w.clip(data.w.min(), data.w.max())
            misses = [
                fit.predict(other) - other["mean"],
                np.log(fit.predict(other, type="sd") / other.sd),
            ]
            ours.append([*(np.sqrt(np.mean(miss**2)) for miss in misses), seconds])
        with tempfile.TemporaryDirectory() as folder:
            pd.concat(rows).to_csv(Path(folder, "rows.csv"))
            pd.concat(new).to_csv(Path(folder, "new.csv"))
            Path(folder, "run.R").write_text(GAULSS)
            printed = subprocess.check_output(
                ["Rscript", "run.R"], cwd=folder, stderr=subprocess.DEVNULL
            )
        theirs = np.array(printed.split(), dtype=float).reshape(-1, 3)
        row(spread, *means(np.hstack([ours, theirs])))


if __name__ == "__main__":
    PARTS = {"intervals": intervals, "gaulss": gaulss}
    chosen = options(__doc__, PARTS)
    for part in chosen.parts:
        PARTS[part](chosen)
