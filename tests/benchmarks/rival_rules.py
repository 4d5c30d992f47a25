"""What each rule for choosing rivals is worth: python tests/benchmarks/rival_rules.py

Each rule is switched off in turn, on the same data sets. A cell is the share of runs in which the
variation of x survives the checks. It should be at most 5% where the effect only seems to vary, and
as large as possible for a line or a wave.
"""

from contextlib import nullcontext
from functools import partial
from unittest.mock import patch

import numpy as np
from harness import header, options, repeat, row
from moderation import Case

import vcm
from vcm.checks import confounding, robustness

RULES = {
    "every rule": (confounding, {}),
    "a correlated rival enters more easily": (confounding, {"_CLOSE_TIE": np.inf}),
    "other covariates share one level": (confounding, {"_BUDGET": 1e9}),
    "a level has a floor": (confounding, {"_LEAST_BUDGET": 1e-12}),
    "a rival must weaken the test": (confounding, {"_LEAST_EXPLAINED": -np.inf}),
    "curvature that explains it enters": (confounding, {"_SIGNIFICANT": 1e-300}),
    "lines count more than bends": (confounding, {"_SHAPE_WEIGHTS": np.ones(3)}),
    "robust errors need evidence": (robustness, {"_UNEQUAL_VARIANCE_EVIDENCE": -np.inf}),
}
CASES = [
    *(Case(kind) for kind in ("curved", "control", "curved control", "interaction", "spread")),
    *(Case(kind, size=0.35) for kind in ("curved", "control", "interaction", "spread")),
    *(Case(kind, correlation=0.95) for kind in ("curved", "control")),
    *(Case(kind, controls=20) for kind in ("control", "many controls")),
    Case("curved", covariate="skewed"),
    Case("control", covariate="binary"),
    Case("curved", rows=150),
    *(Case(kind, controls=controls) for controls in (1, 20) for kind in ("line", "wave")),
    *(Case(kind, rows=150) for kind in ("line", "wave")),
    *(Case(kind, correlation=0.95) for kind in ("line", "wave")),
    *(Case("line", covariate=kind) for kind in ("skewed", "binary")),
]


def survives(case, seed):
    formula, data, settings = case.draw(np.random.default_rng(seed))
    fit = vcm.fit(formula, data, **settings)
    first = fit._checks()
    found = []
    for module, changes in RULES.values():
        with patch.multiple(module, **changes) if changes else nullcontext():
            checks = fit._checks()
            checks.refits = first.refits  # most rules lead to the same models
            outcomes = [checks.outcome(term, robustness.ALL) for term in checks.findings]
        found.append(any(one.p_varying < robustness.LEVEL for one in outcomes))
    return found


if __name__ == "__main__":
    chosen = options(__doc__, ())
    header("Truth", *(name if at == 0 else f"without: {name}" for at, name in enumerate(RULES)))
    for case in CASES:
        row(case, *(f"{one:.1%}" for one in repeat(partial(survives, case), 200, chosen).mean(0)))
