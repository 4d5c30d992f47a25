"""How well the default selects: python tests/benchmarks/selection.py"""

from functools import partial

import numpy as np
import pandas as pd
from harness import header, means, options, repeat, row

import vcm

METHODS = ("conditional", "greedy")
SETTINGS = ((0, 0), (2, 0), (2, 1), (3, 0), (3, 1))
FORMULA = "y ~ vc(. | w)"
BOSTON = [
    "RM2",
    "AGE",
    "logRAD",
    "TAX",
    "PTRATIO",
    "B",
    "logLSTAT",
    "CRIM",
    "ZN",
    "INDUS",
    "CHAS",
    "NOX2",
]


def hits(selected, truth):
    found = len(set(selected) & set(truth))
    return [found, len(selected) - found]


def example(number, t1, t2, seed):
    """TP, FP and PE for each method. 5,000 test rows keep PE's own noise small."""
    truth = vcm.datasets.simulate(number, n=400, t1=t1, t2=t2, seed=seed)
    results = []
    for method in METHODS:
        best = vcm.select(FORMULA, truth.data, method=method, seed=seed)
        # Columns that do not matter are exchangeable, so the first few stand in for any.
        false = [name for name in best.selected if name not in truth.terms]
        width = len(truth.terms) + len(false)
        test = vcm.datasets.simulate(number, n=5000, p=width, t1=t1, t2=t2, seed=seed + 10**10).data
        test.columns = ["y", "w", *truth.terms, *false]
        results += [*hits(best.selected, truth.terms), np.mean((test.y - best.predict(test)) ** 2)]
    return results


def examples(chosen):
    header("Example", "t1, t2", *(f"{m} {x}" for m in METHODS for x in ("TP", "FP", "PE")))
    for number in (3, 4):
        for t1, t2 in SETTINGS:
            row(
                number, f"{t1}, {t2}", *means(repeat(partial(example, number, t1, t2), 200, chosen))
            )


def hard_case(errors, signal, seed):
    """Example 3's curves, or no signal, under awkward errors."""
    generator = np.random.default_rng([seed, 1])
    truth = vcm.datasets.simulate(3, seed=seed)
    data, grouping = truth.data, {}
    w, noise = data.w.to_numpy(), generator.standard_normal(400)
    if errors == "t(3)":
        noise = generator.standard_t(3, 400)
    elif errors == "t(3) errors and candidates":
        noise = generator.standard_t(3, 400)
        data.iloc[:, 2:] = generator.standard_t(3, (400, 1000))
    elif errors == "t(3) errors, rare variants":
        noise = generator.standard_t(3, 400)
        data.iloc[:, 6:] = generator.binomial(2, 0.02, (400, 996)).astype(float)
    elif errors.startswith("variance"):
        noise *= np.exp(3 * w - 1.8)
        if "candidates" in errors:
            data.iloc[:, 2:] *= np.exp(2 * w - 1)[:, None]
    elif "subject" in errors:
        count = int(errors.split()[0])
        subject = np.arange(400) * count // 400
        # Every other candidate, true ones included, is constant within subjects.
        data.iloc[:, 2::2] = generator.standard_normal((count, 500))[subject]
        noise += generator.standard_normal(count)[subject]
        if "slope" in errors:
            noise += 3 * (w - 0.5) * generator.standard_normal(count)[subject]
        grouping = {"groups": subject, "cov_type": "cluster"}
    terms = truth.terms if signal else []
    data["y"] = noise + sum(truth.curves[name](w) * data[name] for name in terms)
    results = []
    for method in METHODS:
        selected = vcm.select(FORMULA, data, method=method, seed=seed, **grouping).selected
        results += hits(selected, terms) if signal else [not selected, len(selected)]
    return results


def hard_cases(chosen):
    cases = (
        "normal",
        "t(3)",
        "t(3) errors and candidates",
        "t(3) errors, rare variants",
        "variance grows with w",
        "variance grows with w, in candidates too",
        "80 subjects, random intercept",
        "25 subjects, random intercept",
        "80 subjects, random intercept and slope",
    )
    for signal, first in ((False, "empty"), (True, "TP")):
        title = "Errors, with Example 3's signal" if signal else "Errors, without signal"
        header(title, *(f"{m} {x}" for m in METHODS for x in (first, "FP")))
        for errors in cases:
            row(errors, *means(repeat(partial(hard_case, errors, signal), 200, chosen)))


def boston_split(seed):
    """The paper's protocol: 987 artificial columns, 406 rows to train and 100 to test."""
    generator = np.random.default_rng(seed)
    noise = (generator.standard_normal((506, 987)) + 2 * generator.uniform(size=(506, 1))) / 3
    tracts = vcm.datasets.boston()[["MV", "logDIS", *BOSTON]]
    data = pd.concat([tracts, pd.DataFrame(noise).add_prefix("noise")], axis=1)
    order = generator.permutation(506)
    train, test = data.iloc[order[:406]], data.iloc[order[406:]]
    results = []
    for method in METHODS:
        best = vcm.select("log(MV) ~ vc(. | logDIS)", train, method=method, seed=seed)
        error = np.mean((np.log(test.MV) - best.predict(test)) ** 2)
        results += [error, len(best.selected), hits(best.selected, BOSTON)[1]]
    return results


def boston(chosen):
    header("Data", *(f"{m} {x}" for m in METHODS for x in ("PE", "size", "noise kept")))
    row("Boston with 987 noise columns", *means(repeat(boston_split, 100, chosen), 4))


if __name__ == "__main__":
    PARTS = {"examples": examples, "errors": hard_cases, "boston": boston}
    chosen = options(__doc__, PARTS)
    for part in chosen.parts:
        PARTS[part](chosen)
