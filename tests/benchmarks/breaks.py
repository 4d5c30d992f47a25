"""Coverage and tests for curves with jumps: python tests/benchmarks/breaks.py

"Jump" is the coverage of the 95% interval for the size of the jump. "Rejects" is the share of runs
in which p(constant) is below 0.05, which is the test's level if the truth is flat.
"""

from functools import partial

import numpy as np
import pandas as pd
from harness import header, means, options, repeat, row

import vcm
from vcm.engine.inference.curves import EstimatedCurve
from vcm.engine.inference.estimates import t_multiplier

COLUMNS = ("Pointwise", "Simultaneous", "Jump", "Rejects")
EVENTS = {
    "flat": lambda e: 0.0 * e,
    "step": lambda e: 1.0 * (e >= 0),
    "step, then a rise": lambda e: (e >= 0) * (2 - np.exp(-np.maximum(e, 0) / 2)),
}
THRESHOLDS = {
    "flat": lambda w: 0 * w,
    "step": lambda w: 0.5 * (w >= 0),
    "line": lambda w: 0.3 * w,
    "wave and step": lambda w: 0.5 * np.sin(3 * w) + 0.5 * (w >= 0),
}


def judged(fit, truth, at, sides):
    """Judge the model's only curve at some points, and its jump between the two `sides`."""
    found = []
    for simultaneous in (False, True):
        band = fit.curves(at=at, simultaneous=simultaneous)
        is_covered = (band.lower <= truth(at)) & (truth(at) <= band.upper)
        found.append(is_covered.all() if simultaneous else is_covered[band.se > 0].mean())
    estimates = fit._fit.estimates
    contrast = np.diff(EstimatedCurve(estimates, -1)._contrasts(sides), axis=0)
    margin = estimates.standard_errors(contrast) * t_multiplier(estimates.block_df[-1], 0.95)
    error = contrast @ estimates.coefficients - np.diff(truth(sides))
    return [*found, abs(error[0]) <= margin[0], fit.tidy().p_varying.iloc[-1] < 0.05]


def event_study(shape, before, after, seed):
    """Sixty units, half of them treated, whose errors have an autocorrelation of 0.5."""
    draw = np.random.default_rng(seed)
    times = np.arange(-before, after, dtype=float)
    errors = draw.normal(size=(60, len(times)))
    for at in range(1, len(times)):
        errors[:, at] = 0.5 * errors[:, at - 1] + np.sqrt(0.75) * errors[:, at]
    data = pd.DataFrame({"unit": np.repeat(np.arange(60), len(times)), "e": np.tile(times, 60)})
    data["d"] = data.unit % 2
    data["y"] = data.d * EVENTS[shape](data.e) + np.sin(data.e) + data.unit / 20 + errors.ravel()
    fit = vcm.fit("y ~ vc(d | e, breaks=0) | unit + e", data, cov_type="cluster", groups="unit")
    return judged(fit, EVENTS[shape], times, np.array([-1.0, 0.0]))


def threshold(shape, family, seed):
    draw = np.random.default_rng(seed)
    data = pd.DataFrame({"w": draw.uniform(-1, 1, 800)})
    noise = draw.normal(size=800) if family == "gaussian" else draw.logistic(size=800)
    latent = THRESHOLDS[shape](data.w) + noise
    data["y"] = latent if family == "gaussian" else latent > 0
    fit = vcm.fit("y ~ vc(1 | w, breaks=0)", data, family=family)
    return judged(fit, THRESHOLDS[shape], np.linspace(-0.95, 0.95, 40), np.array([-1e-9, 0.0]))


def events(chosen):
    header("Truth", "Periods before, after", *COLUMNS)
    cases = [(shape, 8, 8) for shape in EVENTS]
    cases += [(shape, *periods) for periods in ((1, 2), (3, 1)) for shape in ("flat", "step")]
    for shape, before, after in cases:
        found = repeat(partial(event_study, shape, before, after), 400, chosen)
        row(shape, f"{before}, {after}", *means(found))


def thresholds(chosen):
    header("Truth", "Family", *COLUMNS)
    cases = [(shape, "gaussian") for shape in THRESHOLDS]
    for shape, family in [*cases, ("flat", "binomial"), ("wave and step", "binomial")]:
        row(shape, family, *means(repeat(partial(threshold, shape, family), 400, chosen)))


PARTS = {"events": events, "thresholds": thresholds}

if __name__ == "__main__":
    chosen = options(__doc__, PARTS)
    for part in chosen.parts:
        PARTS[part](chosen)
