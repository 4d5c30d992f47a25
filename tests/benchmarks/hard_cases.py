"""Selection problems beyond the paper's examples."""

import numpy as np
import pandas as pd

FAMILY_SIGNALS = {"binomial": 1.0, "poisson": 0.25, "negbin": 0.3, "cox": 0.4}


def chained(generator, rows, columns, link):
    """Standard normal columns, each correlated with the one before."""
    x = generator.standard_normal((rows, columns))
    for column in range(1, columns):
        x[:, column] = link * x[:, column - 1] + np.sqrt(1 - link**2) * x[:, column]
    return x


def response_of(family, predictor, generator):
    """The left side of a formula, and its columns."""
    rows = len(predictor)
    if family == "cox":
        event, censoring = generator.exponential(np.exp(-predictor)), generator.exponential(3, rows)
        return "Surv(y, event)", {"y": np.minimum(event, censoring), "event": event <= censoring}
    draws = {
        "binomial": lambda: generator.random(rows) < 1 / (1 + np.exp(-predictor)),
        "poisson": lambda: generator.poisson(np.exp(0.5 + predictor)),
        "negbin": lambda: generator.poisson(generator.gamma(2, np.exp(1 + predictor) / 2)),
        "gamma": lambda: generator.gamma(3, np.exp(predictor) / 3),
        "t": lambda: predictor + generator.standard_t(3, rows),
    }
    return "y", {"y": draws[family]()}


def family_case(family, generator, size=1.0, rows=400, columns=1000):
    """The formula, the table, the candidates, and the four of them that matter."""
    x, w = chained(generator, rows, columns, 0.5), generator.random(rows)
    true = np.sort(10 * generator.choice(columns // 10, 4, replace=False))
    curves = [1.5, 3 * w, 2 * np.sin(2 * np.pi * w), 2 * np.cos(3 * w)]
    signal = sum(curve * x[:, at] for curve, at in zip(curves, true, strict=True))
    left, outcome = response_of(family, size * FAMILY_SIGNALS.get(family, 0.4) * signal, generator)
    return f"{left} ~ vc(. | w)", pd.DataFrame({"w": w, **outcome}), x, true.tolist()


def gaussian_case(kind, generator, rows=400, columns=1000, held_out=1000):
    """The candidates, the table, and the true columns. The first `rows` are for training."""
    total = rows + held_out
    w, error = generator.random(total), generator.standard_normal(total)
    x = chained(generator, total, columns, 0.9 if kind == "opposite" else 0.0)
    wave, bend = np.sin(2 * np.pi * w), np.cos(3 * w)

    def mixed(count, slope):
        return [[1, slope * w, 1.4 * wave, 1.4 * bend][at % 4] for at in range(count)]

    if kind == "hidden":  # column 3 matters, yet is uncorrelated with y (Fan and Lv, 2008)
        common = generator.standard_normal(total)
        x = np.sqrt(0.5) * (x + common[:, None])
        x[:, 3] = common
        curves = {0: 1 + w, 1: 1 + w, 2: 1 + w, 3: -3 * np.sqrt(0.5) * (1 + w)}
    elif kind == "opposite":
        curves = {10: 2 + wave, 11: -2 - wave, 500: 1.5 * w, 503: -1.5 * w}
    elif kind.startswith("many"):
        curves = {at: 0.7 * curve for at, curve in enumerate(mixed(int(kind[4:]), 2))}
    elif kind == "weak":
        curves = {at: 0.25 * curve for at, curve in enumerate(mixed(10, 1.7))}
    elif kind == "dense":
        curves = {at: 0.6 * curve / (1 + at) ** 0.6 for at, curve in enumerate(mixed(100, 1.7))}
    elif kind == "outliers":
        curves = {0: 1, 1: 1.5 * w, 2: wave, 3: bend}
        error[:rows][generator.random(rows) < 0.05] *= 20
    else:
        assert kind == "sharp"
        curves = {0: 2 * np.sin(8 * np.pi * w), 1: 4 * np.exp(-(((w - 0.5) / 0.04) ** 2)), 2: 1}
    y = sum(curve * x[:, at] for at, curve in curves.items()) + error
    return x, pd.DataFrame({"y": y, "w": w}), sorted(curves)


def found(selected, true):
    """How many of the selected features are true, and how many false."""
    hits = len({f"x{at}" for at in true} & set(selected))
    return hits, len(selected) - hits


OTHER_DESIGNS = (
    "blocks",
    "rare variants",
    "skewed exposure",
    "n = 100",
    "duplicates",
    "shared factors",
    "linked to the exposure",
    "skewed candidates",
    "cancelling triple",
    "steps",
)


def other_design(kind, generator, columns=1000, held_out=1000):
    """As `gaussian_case`, with the number of training rows last."""
    rows = {"n = 100": 100, "rare variants": 1000}.get(kind, 400)
    total, true = rows + held_out, np.sort(20 * generator.choice(columns // 20, 4, replace=False))
    x, w = generator.standard_normal((total, columns)), generator.random(total)
    curves = [1.0 + 0 * w, 2 * w, 1.4 * np.sin(2 * np.pi * w), 1.4 * np.cos(3 * w)]
    if kind == "blocks":  # of 20 columns, with a correlation of 0.85
        shared = generator.standard_normal((total, columns // 20)).repeat(20, axis=1)
        x = np.sqrt(0.15) * x + np.sqrt(0.85) * shared
    elif kind == "rare variants":
        x = 3.0 * generator.binomial(2, generator.uniform(0.01, 0.03, columns), (total, columns))
    elif kind == "skewed exposure":
        w = np.exp(4 * w**3)
    elif kind == "duplicates":  # each column has a twin, with a correlation of 0.98
        x[:, 1::2] = 0.98 * x[:, ::2] + np.sqrt(1 - 0.98**2) * x[:, 1::2]
    elif kind == "shared factors":
        x += generator.standard_normal((total, 3)) @ generator.standard_normal((3, columns))
    elif kind == "linked to the exposure":
        x = 0.6 * x + np.sin(np.outer(w, generator.uniform(2, 9, columns)))
    elif kind == "skewed candidates":
        x = np.exp(x) / 2
    elif kind == "cancelling triple":  # the third is nearly the sum of the first two
        x[:, true[2]] = (x[:, true[0]] + x[:, true[1]]) / 1.5 + x[:, true[2]] / 3
        curves[:3] = 2 + w, 2 + w, -1.35 * (2 + w)
    elif kind == "steps":
        curves = [
            1.5 * (w > 0.5),
            2 * (w < 0.2),
            np.sign(np.sin(12 * w)),
            2 * (np.abs(w - 0.7) < 0.1),
        ]
    y = sum(curve * x[:, at] for curve, at in zip(curves, true, strict=True))
    return x, pd.DataFrame({"y": y + generator.standard_normal(total), "w": w}), true.tolist(), rows
