"""Bands, tests and selection in surveys and imputed data: python tests/benchmarks/studies.py

The effect of x is flat, a line or a wave, and that of z is constant. "Coverage" is that of the 95%
pointwise band of x, and "Whole" that of its simultaneous band. "Rejects" is the share of runs in
which p(constant) is below 0.05. "Error" is the root mean squared error of the curve of x.
"""

from functools import partial

import numpy as np
import pandas as pd
from harness import header, means, options, repeat, row
from scipy.interpolate import BSpline
from scipy.special import log_ndtr

import vcm

SHAPES = {
    "flat": lambda w: 0.4 + 0 * w,
    "line": lambda w: 0.8 * w,
    "wave": lambda w: 0.6 * np.sin(2 * np.pi * w),
}
COLUMNS = ("Coverage", "Whole", "Rejects for x", "Rejects for z", "Error")
GRID = np.linspace(0.05, 0.95, 19)
DESIGN = {"cov_type": "survey", "strata": "stratum", "groups": "psu", "weights": "weight"}


def judged(fit, truth):
    found = []
    for simultaneous in (False, True):
        band = fit.curves(at=GRID, simultaneous=simultaneous).query("term == 'x'")
        is_covered = (band.lower <= truth) & (truth <= band.upper)
        found.append(is_covered.all() if simultaneous else is_covered.mean())
    error = np.sqrt(np.mean((band.estimate - truth) ** 2))
    return [*found, *(fit.tidy().p_varying[["x", "z"]] < 0.05), error]


def surveyed(draw, family, shape, strata, rows, by="response"):
    """Two units in each stratum. The sampling rates depend on w, on the unit and on the response.

    If they are `by` "effect", the unweighted rows show a false wave in the effect of x.
    """
    psu = np.repeat(np.arange(2 * strata), 5 * rows // (2 * strata))
    data = pd.DataFrame({"stratum": psu // 2, "psu": psu % 2, "w": draw.random(len(psu))})
    own = draw.normal(size=(5, 2 * strata))[:, psu]
    data["x"], data["z"] = draw.normal(size=(2, len(psu))) + 0.3 * own[:2]
    signal = SHAPES[shape](data.w) * data.x + 0.3 * data.z + np.sin(3 * data.w) - 0.6
    # The errors share a level and a curve of x within a unit, and have a standard normal margin.
    shared = 0.3 * own[2] + 0.2 * np.tanh(data.x) * (own[3] + own[4] * np.cos(5 * data.w))
    variance = 0.09 + 0.04 * np.tanh(data.x) ** 2 * (1 + np.cos(5 * data.w) ** 2)
    errors = shared + np.sqrt(1 - variance) * draw.normal(size=len(psu))
    if family == "gaussian":
        data["y"] = signal + errors * (0.6 + data.w)
    elif family == "binomial":
        data["y"] = 1 * (signal + errors > 0)
    else:
        times = -log_ndtr(errors) / np.exp(signal)
        data["time"], data["y"] = times.clip(upper=1.5), 1 * (times < 1.5)
    favoured = errors * (data.x * np.cos(4 * data.w) if by == "effect" else 1)
    rate = np.exp(0.6 * np.tanh(favoured) + 0.6 * data.w + 0.4 * own[0])
    rate *= np.exp(0.5 * draw.normal(size=len(psu)))
    rate = (rate / rate.mean() / 5).clip(upper=1)
    is_drawn = draw.random(len(psu)) < rate
    # A unit from which no row is drawn stays in the design, by a row of weight zero.
    return data.assign(weight=is_drawn * 1000 / rate)[is_drawn | (np.diff(psu, prepend=-1) > 0)]


FORMULAS = {"cox": "Surv(time, y) ~ vc(x + z | w)"}


def survey(family, shape, strata, rows, by, seed):
    data = surveyed(np.random.default_rng(seed), family, shape, strata, rows, by)
    link = "probit" if family == "binomial" else None
    formula = FORMULAS.get(family, "y ~ vc(x + z | w)")
    return judged(vcm.fit(formula, data, family=family, link=link, **DESIGN), SHAPES[shape](GRID))


def surveys(chosen):
    header("Family", "Strata", "Rows", "Sampled by", "Effect", *COLUMNS)
    for family in ("gaussian", "binomial", "cox"):
        for design in ((15, 3000, "response"), (50, 2000, "response"), (50, 2000, "effect")):
            for shape in ("flat", "wave"):
                run = partial(survey, family, shape, *design)
                row(family, *design, shape, *means(repeat(run, 300, chosen)))


def survey_search(family, seed):
    draw = np.random.default_rng(seed)
    data = surveyed(draw, family, "wave", 15, 1500)
    units = 2 * data.stratum + data.psu
    noise = draw.normal(size=(len(data), 300)) + 0.3 * draw.normal(size=(30, 300))[units]
    data = pd.concat([data, pd.DataFrame(noise, data.index).add_prefix("n")], axis=1)
    formula = FORMULAS.get(family, "y ~ vc(x + z | w)").replace("x + z", ".")
    selected = set(vcm.select(formula, data, family=family, **DESIGN).selected)
    table = vcm.screen(formula, data, family=family, **DESIGN).tidy().drop(["x", "z"])
    levels = (table[["p_value", "p_varying"]] < 0.05).mean()
    return [len(selected & {"x", "z"}), len(selected - {"x", "z"}), *levels]


def survey_searches(chosen):
    header("Family", "Found of 2", "False of 300", "Screen: p_value < 0.05", "p_varying < 0.05")
    for family in ("gaussian", "binomial", "cox"):
        row(family, *means(repeat(partial(survey_search, family), 60, chosen)))


def completed(draw, data, count):
    """Impute x from its Bayesian regression on y, z and w, with splines of w and their products."""
    basis = BSpline.design_matrix(data.w, np.pad(np.linspace(0, 1, 4), 3, "edge"), 3).toarray()
    design = np.hstack([basis * np.asarray(one)[..., None] for one in (1.0, data.y, data.z)])
    is_seen = data.x.notna().to_numpy()
    seen = design[is_seen]
    best, (rss,), *_ = np.linalg.lstsq(seen, data.x[is_seen], rcond=None)
    root = np.linalg.cholesky(np.linalg.inv(seen.T @ seen))
    for _ in range(count):
        sd = np.sqrt(rss / draw.chisquare(len(seen) - len(best)))
        means = design @ (best + sd * root @ draw.normal(size=len(best)))
        yield data.assign(x=data.x.where(is_seen, means + sd * draw.normal(size=len(data))))


def imputed(shape, cov_type, seed):
    """A third of x is missing, more often where y is large. With HC3, the variance rises with w."""
    draw = np.random.default_rng(seed)
    data = pd.DataFrame({"w": draw.random(800), "z": draw.normal(size=800)})
    x = draw.normal(size=800)
    errors = draw.normal(size=800) * (0.8 + data.w if cov_type == "HC3" else 1.3)
    data["y"] = SHAPES[shape](data.w) * x + 0.3 * data.z + np.sin(3 * data.w) + errors
    data["x"] = np.where(draw.logistic(size=800) < 0.6 * data.y - 1.2, np.nan, x)
    fit = vcm.fit("y ~ vc(x + z | w)", list(completed(draw, data, 10)), cov_type=cov_type)
    return judged(fit, SHAPES[shape](GRID))


def imputations(chosen):
    header("Covariance", "Effect", *COLUMNS)
    for cov_type in ("nonrobust", "HC3"):
        for shape in ("flat", "wave"):
            row(cov_type, shape, *means(repeat(partial(imputed, shape, cov_type), 200, chosen)))


if __name__ == "__main__":
    PARTS = {"surveys": surveys, "survey-searches": survey_searches, "imputations": imputations}
    CHOSEN = options(__doc__, PARTS)
    for part in CHOSEN.parts:
        PARTS[part](CHOSEN)
