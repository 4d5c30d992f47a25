"""Intervals where they are hardest: python tests/benchmarks/intervals.py"""

from functools import partial

import numpy as np
import pandas as pd
from hard_cases import response_of
from harness import header, options, repeat, row

import vcm

# Each has a mean square of about one, on the unit interval.
SHAPES = {
    "flat": lambda w: 0 * w,
    "line": lambda w: (w - 0.5) * np.sqrt(12),
    "bowl": lambda w: ((w - 0.5) ** 2 - 1 / 12) / 0.0745,
    "wave": lambda w: np.sqrt(2) * np.sin(2 * np.pi * w),
    "two waves": lambda w: np.sqrt(2) * np.sin(4 * np.pi * w),
    "bump": lambda w: (np.exp(-(((w - 0.5) / 0.12) ** 2)) - 0.213) / 0.324,
    "growth": lambda w: (np.exp(3 * w) - 6.4) / 5.2,
}
# The family, the rows, its level, and the information in a row.
FAINT = {
    "gaussian": ("gaussian", 400, 0.0, 1.0),
    "binomial": ("binomial", 600, 0.0, 0.24),
    "binomial, 60 events": ("binomial", 600, -2.2, 0.085),
    "poisson": ("poisson", 400, 0.0, 1.65),
    "cox": ("cox", 400, 0.0, 0.73),
}
HEAVY = {
    "t, 2 df": ("t", lambda mean, draw: mean + draw.standard_t(2, len(mean))),
    "t, a tenth wild": (
        "t",
        lambda mean, draw: draw.normal(mean, np.where(draw.random(len(mean)) < 0.1, 10, 1)),
    ),
    "negbin, theta 1": ("negbin", lambda mean, draw: draw.poisson(draw.gamma(1, np.exp(mean)))),
    "negbin, theta 8": ("negbin", lambda mean, draw: draw.poisson(draw.gamma(8, np.exp(mean) / 2))),
}


def faint_run(setting, shape, seed):
    """The variation is three standard errors in size, where it is most easily flattened."""
    family, rows, level, information = FAINT[setting]
    generator = np.random.default_rng(seed)
    w, x = generator.random(rows), generator.standard_normal(rows)

    def curve(at):
        return 0.3 + 3 * SHAPES[shape](at) / np.sqrt(rows * information)

    left, outcome = "y", {"y": generator.normal(curve(w) * x)}
    if family != "gaussian":
        left, outcome = response_of(family, level + curve(w) * x, generator)
    fit = vcm.fit(f"{left} ~ vc(x | w)", {"w": w, "x": x, **outcome}, family=family)
    band = fit.curves().query("term == 'x'")
    return [curve(band["at"]).between(band.lower, band.upper).mean()]


def faint(chosen):
    header("Coverage of a faint curve", *SHAPES)
    for setting in FAINT:
        runs = [repeat(partial(faint_run, setting, shape), 200, chosen) for shape in SHAPES]
        row(setting, *(f"{one.mean():.1%}" for one in runs))


def beyond_run(shape, rows, is_normal, seed):
    generator = np.random.default_rng(seed)
    w = generator.normal(0.5, 1 / 6, rows) if is_normal else generator.random(rows)
    steps = np.ptp(w) * np.linspace(0.02, 0.2, 10)
    outside = np.concatenate([w.min() - steps, w.max() + steps])
    data = pd.DataFrame({"w": np.concatenate([w, outside])})
    data["x"] = generator.normal(1, 1, len(data))
    data["effect"] = 1 + SHAPES[shape](data.w)
    data["mean"] = data.effect * data.x + SHAPES[shape](1 - data.w)
    data["y"] = generator.normal(data["mean"])
    fit, new = vcm.fit("y ~ vc(x | w)", data[:rows]), data[rows:].reset_index()
    band = fit.curves(outside).query("term == 'x'").reset_index()
    covered = [new.effect.between(band.lower, band.upper).mean()]
    for extrapolate in ("constant", "linear"):
        for interval, truth in (("confidence", "mean"), ("prediction", "y")):
            found = fit.predict(new, interval, extrapolate=extrapolate)
            covered.append(new[truth].between(found.lower, found.upper).mean())
    return covered


def beyond(chosen):
    kinds = ["curve", "mean, held", "new row, held", "mean, linear", "new row, linear"]
    header("Coverage up to a fifth of the range outside it", *kinds)
    for rows, is_normal in ((200, False), (3000, False), (500, True)):
        for shape in SHAPES:
            runs = repeat(partial(beyond_run, shape, rows, is_normal), 60, chosen)
            name = f"{shape}, n = {rows}" + (", normal w" if is_normal else "")
            row(name, *(f"{share:.0%}" for share in runs.mean(axis=0)))


def heavy_run(name, smooth, seed):
    family, draw = HEAVY[name]
    generator = np.random.default_rng(seed)
    data = pd.DataFrame(generator.standard_normal((160, 2)), columns=["x", "z"])
    data["w"] = generator.random(160)
    data["y"] = draw((1 + 0.3 * data.z + 0.5 * np.sin(4 * data.w) * data.x).to_numpy(), generator)
    fit, new = vcm.fit("y ~ z + vc(x | w)", data[:60], family=family, smooth=smooth), data[60:]
    lower, upper = fit.conf_int().loc["z"]
    band = fit.curves().query("term == 'x'")
    found = fit.predict(new, "prediction")
    return [
        lower < 0.3 < upper,
        (0.5 * np.sin(4 * band["at"])).between(band.lower, band.upper).mean(),
        new.y.between(found.lower, found.upper).mean(),
    ]


def parameters(chosen):
    header("Coverage on 60 rows", "smooth", "a constant", "a curve", "a new row")
    for name in HEAVY:
        for smooth in (True, False):
            runs = repeat(partial(heavy_run, name, smooth), 200, chosen)
            row(name, smooth, *(f"{share:.1%}" for share in runs.mean(axis=0)))


if __name__ == "__main__":
    PARTS = {"faint": faint, "beyond": beyond, "parameters": parameters}
    chosen = options(__doc__, PARTS)
    for part in chosen.parts:
        PARTS[part](chosen)
