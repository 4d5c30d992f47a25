"""What each correction of a scan's p-values is worth: python tests/benchmarks/tail_rules.py

Each correction is switched off in turn, on the same columns. A cell gives the rejections of
`p_value` and of `p_varying`, divided by the level, at 1e-2 and at 1e-4. In `null`, no column has an
effect, and all four should be near 1. In `constant`, every variant has a constant effect, and only
the second and the fourth should.
"""

from contextlib import nullcontext
from functools import partial
from unittest.mock import patch

import numpy as np
from harness import header, options, repeat, row
from scans import CASES, trait
from variant_studies import alleles

import vcm
from vcm.engine.scan.tails import Tails
from vcm.engine.scan.tester import Tester

RULES = {
    "every correction": None,
    "without the skewness correction": (Tester, "_residual_skewness", lambda self: 0.0),
    "without the likelihood ratio's cap": (Tester, "_cap_at_likelihood_ratios", lambda *_: None),
    "without the simulated tails": (Tails, "corrected", lambda self, p_values, *_: p_values),
}
NAMES = (
    "lognormal errors, rare variants",
    "1% cases",
    "1% cases, rare variants",
    "counts, rare variants",
    "2% die, rare variants",
    "all die, rare variants",
)


def rejections(formula, data, **settings):
    found = []
    for rule in RULES.values():
        with nullcontext() if rule is None else patch.object(*rule):
            table = vcm.screen(formula, data, top=1, **settings).tidy()
        tested = [table[name][table[name] < 1] for name in ("p_value", "p_varying")]
        found.append([np.mean(one < level) / level for level in (1e-2, 1e-4) for one in tested])
    return found


def null_run(seed, name, is_allele, rows=3_000, count=30_000):
    kind, frequencies, settings = CASES[name]
    generator = np.random.default_rng(seed)
    if is_allele:
        columns = np.hstack([alleles(generator, rows, count // 10, frequencies) for _ in range(10)])
    else:
        columns = np.exp(generator.standard_normal((rows, count), dtype=np.float32))
    w = generator.standard_normal(rows)
    left, data, family = trait(generator, kind, w)
    formula = f"{left} ~ vc(. | w)"
    return rejections(formula, data | {"w": w}, features=columns, family=family, **settings)


def constant_run(seed, odds_ratio, rows=3_000, count=10_000):
    """Alleles are commoner among the cases, by the same odds ratio at every exposure."""
    generator = np.random.default_rng(seed)
    w = generator.standard_normal(rows)
    y = generator.random(rows) < 0.03
    odds = 0.01 * np.where(y, odds_ratio, 1.0)[:, None]
    calls = generator.binomial(2, odds / (1 + odds), (rows, count)).astype(np.int8)
    return rejections("y ~ vc(. | w)", {"y": y, "w": w}, features=calls, family="binomial")


def show(name, run, chosen):
    ratios = repeat(run, 4, chosen, chunk=1).mean(axis=0)
    row(name, *(", ".join(f"{one:.2f}" for one in own) for own in ratios))


def null(chosen):
    header("Trait", *RULES)
    for name in NAMES:
        show(name, partial(null_run, name=name, is_allele=True), chosen)
    run = partial(null_run, name="1% cases", is_allele=False, count=10_000)
    show("1% cases, lognormal columns", run, chosen)


def constant(chosen):
    header("Odds ratio", *RULES)
    for odds_ratio in (2, 4):
        show(odds_ratio, partial(constant_run, odds_ratio=odds_ratio), chosen)


if __name__ == "__main__":
    PARTS = {"null": null, "constant": constant}
    chosen = options(__doc__, PARTS)
    for part in chosen.parts:
        PARTS[part](chosen)
