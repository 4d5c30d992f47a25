"""Coverage of bands and size of tests: python tests/benchmarks/inference.py"""

from functools import partial

import numpy as np
import pandas as pd
from harness import header, means, options, repeat, row

import vcm

CURVES = {
    "wave": lambda w: np.sin(2 * np.pi * w),
    "bowl": lambda w: 4 * (w - 0.5) ** 2,
    "line": lambda w: 2 * w,
    "faint": lambda w: 1 + 0.3 * w,
    "flat": lambda w: 1 + 0 * w,
    "zero": lambda w: 0 * w,
}
SLOPES = {
    "wave": lambda w: 2 * np.pi * np.cos(2 * np.pi * w),
    "bowl": lambda w: 8 * (w - 0.5),
    "line": lambda w: 2 + 0 * w,
    "flat": lambda w: 0 * w,
    "bump": lambda w: -60 * (w - 0.5) * bump(w),
}
PAIRS = (("wave", "twin"), ("wave", "bowl"), ("line", "flat"))
FORMULA = f"y ~ vc({' + '.join(CURVES)} | w)"
CASES = {
    "normal errors": ("normal", 400, {}),
    "normal errors, n = 150": ("normal", 150, {}),
    "unequal variance, HC1": ("unequal", 400, {"cov_type": "HC1"}),
    "unequal variance, HC3": ("unequal", 400, {"cov_type": "HC3"}),
    "80 clusters, row covariates": ("rows 5", 400, {"cov_type": "cluster", "groups": "id"}),
    "80 clusters, cluster covariates": ("whole 5", 400, {"cov_type": "cluster", "groups": "id"}),
    "40 clusters, cluster covariates": ("whole 10", 400, {"cov_type": "cluster", "groups": "id"}),
    "40 clusters, random slopes": ("slopes 10", 400, {"cov_type": "cluster", "groups": "id"}),
}


def bump(w):
    return 2 * np.exp(-30 * (w - 0.5) ** 2)


def draw(errors, n, seed):
    generator = np.random.default_rng(seed)
    w, noise = generator.uniform(size=n), generator.standard_normal(n)
    x = generator.standard_normal((n, len(CURVES)))
    subject = np.arange(n)
    if errors == "unequal":
        noise *= (0.3 + w) * np.sqrt(0.4 + 0.3 * x[:, -1] ** 2 + 0.3 * x[:, -2] ** 2)
    elif errors != "normal":
        kind, size = errors.split()
        subject = subject // int(size)
        noise += generator.standard_normal(n)[subject]
        if kind != "rows":
            x = x[subject]
        if kind == "slopes":
            noise += 3 * (w - 0.5) * generator.standard_normal(n)[subject]
    data = pd.DataFrame(x, columns=list(CURVES)).assign(w=w, id=subject)
    return data.assign(y=np.cos(3 * w) + noise + sum(f(w) * data[x] for x, f in CURVES.items()))


def covered(fit, simultaneous, curves=CURVES, derivative=0):
    bands = fit.curves(simultaneous=simultaneous, derivative=derivative).groupby("term")
    results = []
    for name, curve in curves.items():
        band = bands.get_group(name)
        inside = (band["lower"] <= curve(band["at"])) & (curve(band["at"]) <= band["upper"])
        results.append(inside.all() if simultaneous else inside.mean())
    return results


def rejected(fit):
    table = fit.tidy()
    nulls = [("zero", "p_value"), ("zero", "p_varying"), ("flat", "p_varying")]
    return [table.loc[null] < 0.05 for null in [*nulls, ("faint", "p_varying")]]


def fitted(errors, n, settings, seed):
    fit = vcm.fit(FORMULA, draw(errors, n, seed), **settings)
    return [*covered(fit, False), *covered(fit, True), *rejected(fit)]


def fits(chosen):
    results = {name: repeat(partial(fitted, *case), 1000, chosen) for name, case in CASES.items()}
    count = len(CURVES)
    for title, start in (("Pointwise coverage", 0), ("Simultaneous coverage", count)):
        header(title, *CURVES)
        for name, runs in results.items():
            row(name, *means(runs[:, start : start + count]))
    header(
        "Rejections at 5%", "zero is zero", "zero is constant", "flat is constant", "power: faint"
    )
    for name, runs in results.items():
        row(name, *means(runs[:, 2 * count :]))


def questions_of(seed):
    """Derivatives and differences, where `twin` has the curve of `wave`."""
    data = draw("normal", 400, seed)
    data[["twin", "bump"]] = np.random.default_rng([seed, 1]).standard_normal((400, 2))
    data["y"] += CURVES["wave"](data.w) * data.twin + bump(data.w) * data.bump
    fit, results = vcm.fit(FORMULA.replace(" |", " + twin + bump |"), data), []
    for simultaneous in (False, True):
        results += covered(fit, simultaneous, SLOPES, derivative=1)
        for first, second in PAIRS:
            band = fit.difference(first, second, simultaneous=simultaneous)
            truth = CURVES[first](band["at"]) - CURVES.get(second, CURVES["wave"])(band["at"])
            inside = truth.between(band.lower, band.upper)
            results.append(inside.all() if simultaneous else inside.mean())
    return results


def questions(chosen):
    header(
        "Coverage", *(f"slope of {name}" for name in SLOPES), *(" - ".join(pair) for pair in PAIRS)
    )
    cells = means(repeat(questions_of, 500, chosen))
    row("pointwise", *cells[: len(cells) // 2])
    row("simultaneous", *cells[len(cells) // 2 :])


def paper_curves(basis, seed):
    truth = vcm.datasets.simulate(3, p=4, seed=seed)
    fit = vcm.fit(f"y ~ vc(. | w{basis})", truth.data)
    noted = "basis looks too small" in " ".join(fit.summary().notes)
    return [*covered(fit, False, truth.curves), *covered(fit, True, truth.curves), noted]


def example(chosen):
    names = [f"{band} x{term}" for band in ("pointwise", "simultaneous") for term in (1, 2, 3, 4)]
    header("Coverage on Example 3", *names, "basis noted as too small")
    for name, basis in (("default", ""), ("df=7", ", df=7")):
        row(name, *means(repeat(partial(paper_curves, basis), 1000, chosen)))


def after_selection(inference, seed):
    """Test whatever a lax selection takes from noise, and a true term that is constant."""
    data = vcm.datasets.simulate(3, n=400, p=200, seed=seed).data
    best = vcm.select("y ~ vc(. | w)", data, inference=inference, seed=seed, keep=["x5"])
    table = best.tidy()
    lax = vcm.Control.paper(lambdas=[0.0], max_terms=5, K=4, smooth=True)
    forced = vcm.select(
        "y ~ vc(. | w)", data, method="greedy", control=lax, inference=inference, seed=seed
    )
    noise = forced.tidy().drop(["Intercept", "x1", "x2", "x3", "x4"], errors="ignore").iloc[0]
    tests = [
        table.loc["x5", "p_value"],
        table.loc["x1", "p_varying"],
        noise.p_value,
        noise.p_varying,
    ]
    return [p < 0.05 for p in tests]


def split(chosen):
    names = (
        "kept noise is zero",
        "x1 is constant",
        "selected noise is zero",
        "selected noise is constant",
    )
    header("Rejections at 5%, after selection", *names)
    for inference in ("naive", "split"):
        row(
            f'inference="{inference}"',
            *means(repeat(partial(after_selection, inference), 500, chosen)),
        )


if __name__ == "__main__":
    PARTS = {"fits": fits, "example": example, "questions": questions, "split": split}
    chosen = options(__doc__, PARTS)
    for part in chosen.parts:
        PARTS[part](chosen)
