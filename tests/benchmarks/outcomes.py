"""The ordinal, quantile, beta, Tweedie and truncated families, and Fine and Gray's model.

Run python tests/benchmarks/outcomes.py. The columns of "bands" are those of studies.py. The part
"quantiles" needs R with quantreg.
"""

import subprocess
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import scipy
from harness import header, means, options, repeat, row
from studies import COLUMNS, GRID, SHAPES, judged

import vcm
from vcm.checks.notes.excess_zeros import excess_zero_notes
from vcm.datasets.responses import RESPONSES

FAMILIES = ("ordinal", "beta", "tweedie", "truncated_poisson", "truncated_negbin", "fine-gray")
QUANTILES = ("quantile(0.1)", "quantile(0.5)", "quantile(0.9)")
REFERENCE = Path(__file__).parents[1] / "reference"


def with_response(draw, family, data, signal, scale=1.0):
    """Return the left side of the formula, and the data. A quantile's errors have this `scale`."""
    signal = np.asarray(signal)
    if family == "fine-gray":  # as Fine and Gray simulate it
        chances = 1 - 0.6 ** np.exp(signal)
        shares = draw.random(len(data))
        is_first = shares < chances
        inner = (1 - (1 - shares * is_first) ** np.exp(-signal)) / 0.4
        times = np.where(
            is_first, -np.log1p(-inner.clip(max=1 - 1e-12)), draw.exponential(size=len(data))
        )
        ends = draw.exponential(3, len(data))
        status = (times < ends) * (2 - is_first)
        return "Surv(time, y, cause=1)", data.assign(time=np.minimum(times, ends), y=status)
    if family.startswith("quantile"):
        errors = draw.normal(size=len(data)) - scipy.special.ndtri(float(family[9:-1]))
        return "y", data.assign(y=signal + scale * errors)
    return "y", data.assign(y=RESPONSES[family][1](draw, signal, 1.0))


def drawn(family, shape, rows, seed):
    draw = np.random.default_rng(seed)
    data = pd.DataFrame(
        {"w": draw.random(rows), "x": draw.normal(size=rows), "z": draw.normal(size=rows)}
    )
    signal = SHAPES[shape](data.w) * data.x + 0.3 * data.z + np.sin(3 * data.w) - 0.6
    scale = (0.5 + data.w) * np.exp(0.3 * np.tanh(data.x))
    left, data = with_response(draw, family, data, signal, scale)
    return f"{left} ~ vc(x + z | w)", data


def band_run(family, shape, seed):
    fit = vcm.fit(*drawn(family, shape, 600, seed), family=family)
    return judged(fit, SHAPES[shape](GRID))


def bands(chosen):
    header("Family", "Effect", *COLUMNS)
    for family in (*FAMILIES, *QUANTILES):
        for shape in ("flat", "wave"):
            row(family, shape, *means(repeat(partial(band_run, family, shape), 400, chosen)))


def selection_run(family, errors, seed):
    """The paper's Example 3, with 400 rows and 1,000 candidates."""
    draw = np.random.default_rng(seed + 1)
    drawn_as = {"fine-gray": "ordinal"}.get(family, family.split("(")[0])
    truth = vcm.datasets.simulate(3, seed=seed, family=drawn_as)
    left, data = "y", truth.data
    signal = sum(curve(data.w) * data[name] for name, curve in truth.curves.items())
    if errors == "Cauchy":
        data = data.assign(y=signal + draw.standard_cauchy(len(data)))
    elif family == "fine-gray":
        left, data = with_response(draw, family, data, signal * 0.6)
    start = time.process_time()
    selected = set(vcm.select(f"{left} ~ vc(. | w)", data, family=family).selected)
    true = set(truth.terms)
    return [len(selected & true), len(selected - true), time.process_time() - start]


def selection(chosen):
    header("Family", "Errors", "Found of 4", "False", "Seconds")
    cases = [(one, "") for one in FAMILIES] + [(one, "normal") for one in QUANTILES[1:]]
    for case in [*cases, (QUANTILES[1], "Cauchy")]:
        row(*case, *means(repeat(partial(selection_run, *case), 50, chosen, chunk=1), 2))


_RQ = """
suppressMessages({library(quantreg); library(splines)})
d <- read.csv(commandArgs(TRUE)[1])
for (tau in c(0.1, 0.5, 0.9)) cat(min(sapply(1:12, function(df) {
  B <- ns(d$w, df = df); X <- cbind(1, B)
  if (!is.null(d$x)) X <- cbind(X, X * d$x)
  u <- d$y
  for (k in unique(d$fold)) {
    fit <- tryCatch(suppressWarnings(rq.fit(X[d$fold != k, ], d$y[d$fold != k], tau)),
                    error = function(e) NULL)
    if (is.null(fit)) return(Inf)
    u[d$fold == k] <- d$y[d$fold == k] - X[d$fold == k, ] %*% fit$coefficients
  }
  mean(u * (tau - (u < 0)))
})), "")
"""


def quantiles(_):
    """Ten folds. rq gets natural splines of whichever size has the lowest held-out loss."""
    header("Data", "Rows", "Quantile", "Check loss over rq's best", "Share of new rows below")
    with tempfile.TemporaryDirectory() as folder:
        (script := Path(folder) / "rq.R").write_text(_RQ)
        for name in ("cps", "wage", "diamonds", "boston", "auto", "gagurine", "elecdemand"):
            path = REFERENCE / "data" / f"{name}.csv"
            data = pd.read_csv(path)
            best = map(float, subprocess.check_output(["Rscript", script, path]).split())
            formula = f"y ~ vc({'x' if 'x' in data else 1} | w)"
            for tau, theirs in zip((0.1, 0.5, 0.9), best, strict=True):
                left = pd.concat(
                    new.y
                    - vcm.fit(formula, data.drop(new.index), family=f"quantile({tau})").predict(new)
                    for _, new in data.groupby("fold")
                )
                loss = np.mean(left * (tau - (left < 0)))
                row(name, len(data), tau, f"{loss / theirs:.3f}", f"{np.mean(left < 0):.3f}")


def zeros_run(theta, rows, share, seed):
    draw = np.random.default_rng(seed)
    data = drawn("beta", "wave", rows, seed)[1]
    counts = draw.poisson(draw.gamma(theta, np.exp(1 + 0.6 * data.x * np.sin(6 * data.w)) / theta))
    fit = vcm.fit(
        "y ~ vc(x | w)", data.assign(y=counts * (draw.random(rows) > share)), family="negbin"
    )
    return [bool(excess_zero_notes(fit._design, fit._fit))]


def zeros(chosen):
    header("Theta", "Rows", "Added zeros", "Share with the note")
    for case in (
        (0.3, 200, 0),
        (0.3, 3000, 0),
        (2, 200, 0),
        (2, 3000, 0),
        (2, 3000, 0.4),
        (5, 500, 0.4),
    ):
        row(*case, *means(repeat(partial(zeros_run, *case), 100, chosen), 2))


def seconds(family, rows):
    own = {"cox": "fine-gray"}.get(family, family)
    formula, data = drawn(own, "wave", rows, 0)
    formula = formula.replace("y, cause=1", "y == 1") if family == "cox" else formula
    times = []
    for _ in range(2):
        start = time.process_time()
        vcm.fit(formula, data, family=family)
        times.append(time.process_time() - start)
    return min(times)


def speed(_):
    header("Family", "Seconds for 100,000 rows", "Over binomial's, or Cox's", "Over 10,000 rows")
    found = {}
    for family in ("binomial", "cox", *FAMILIES, *QUANTILES[1:]):
        found[family] = own = seconds(family, 100_000)
        ratio = own / found["cox" if family in ("cox", "fine-gray") else "binomial"]
        row(family, f"{own:.2f}", f"{ratio:.1f}", f"{own / seconds(family, 10_000):.1f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", vcm.VCMWarning)
    PARTS = {one.__name__: one for one in (bands, selection, quantiles, zeros, speed)}
    CHOSEN = options(__doc__, PARTS)
    for part in CHOSEN.parts:
        PARTS[part](CHOSEN)
