"""Naive implementations and small data sets that several test files share."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline

import vcm
from vcm.design.arrays.candidates import Catalogue
from vcm.design.model_frame import model_frame
from vcm.design.options import SELECT, Options
from vcm.report.progress import ProgressBar

TESTS = Path(__file__).parent


def splines(w, df=7, degree=3):
    """R's bs(w, df, degree, intercept=TRUE)."""
    knots = np.quantile(w, np.linspace(0, 1, df - degree + 1))
    return BSpline.design_matrix(np.asarray(w), np.pad(knots, degree, "edge"), degree).toarray()


def tensor(basis, *columns):
    return np.hstack([basis * np.asarray(column, dtype=float)[:, None] for column in columns])


def residuals(design, y, weights=None):
    """Least-squares residuals, times the roots of weights of mean one."""
    roots = np.ones(len(y)) if weights is None else np.sqrt(weights / np.mean(weights))
    design, y = design * roots[:, None], np.asarray(y) * roots
    return y - design @ np.linalg.lstsq(design, y, rcond=1e-11)[0]


def naive_utility(base, added, y, weights=None):
    before = residuals(base, y, weights)
    after = residuals(np.hstack([base, added]), y, weights)
    return np.mean(before**2) - np.mean(after**2)


def sample(n=200, seed=0):
    """y depends on a and b; c and g are noise; k holds small whole numbers."""
    generator = np.random.default_rng(seed)
    data = pd.DataFrame(generator.standard_normal((n, 3)), columns=["a", "b", "c"])
    data["w"] = generator.uniform(1, 2, n)
    data["k"] = generator.integers(0, 100, n).astype(float)
    data["g"] = generator.choice(["p", "q", "r"], n)
    data["y"] = 2 * np.sin(5 * data.w) * data.a + data.w * data.b + generator.normal(0, 0.5, n)
    return data


def assert_same_fit(one, other, tolerance=1e-7):
    """The same fitted values and the same tests of the slopes, whatever the names."""
    np.testing.assert_allclose(one.fittedvalues, other.fittedvalues, rtol=0, atol=tolerance)
    columns = ["edf", "p_value", "p_varying"]
    slopes = [fit.tidy().iloc[1:][columns].to_numpy() for fit in (one, other)]
    np.testing.assert_allclose(*slopes, rtol=1000 * tolerance, atol=1e-14)


def frame_of(formula, data, **options):
    return model_frame(formula, data, Options(SELECT, **options), ProgressBar(show=False))


def problem_of(formula, data, **options):
    """The engine's view of a selection."""
    return Catalogue(frame_of(formula, data, **options)).problem


def words(results):
    """A summary without its line breaks."""
    return " ".join(str(results.summary()).split())


def all_verbs(formula, data, **options):
    """A number or two from each verb, to compare between forms of one input."""
    fit = vcm.fit(formula, data, **options)
    best = vcm.select(formula, data, **options)
    utility = vcm.screen(formula, data, **options).utility
    return np.concatenate([fit.fittedvalues, best.fittedvalues, np.sort(utility)])


def survey():
    """Columns of the common types. y depends on x, k and g."""
    generator, n = np.random.default_rng(0), 300
    data = pd.DataFrame({"w": generator.random(n), "x": generator.normal(size=n)})
    data["k"], data["g"] = generator.integers(0, 3, n), generator.choice(list("abc"), n)
    data["b"] = generator.random(n) < 0.5
    data["y"] = data.x * (1 + data.w) + data.k**2 + (data.g == "c") + generator.normal(size=n)
    data["s"], data["t"] = data.k.astype(str), pd.date_range("2020-01-01", periods=n)
    data["o"] = pd.Categorical(data.g, ["c", "a", "b"], ordered=True)
    data["m"] = data.x.mask(data.index % 10 == 3)
    return data


def faults_data():
    """A continuous, a binary and a survival response, whose right coefficients are known."""
    generator, n = np.random.default_rng(0), 400
    data = pd.DataFrame({"w": generator.random(n), "x": generator.normal(size=n)})
    data["k"], data["g"] = generator.integers(1, 4, n) * 10, generator.choice(list("ab"), n)
    data["y"] = data.x * np.sin(5 * data.w) + (data.k == 20) + generator.normal(size=n)
    data["b"] = 1 * (generator.random(n) < 1 / (1 + np.exp(-2 * data.x * np.sin(5 * data.w))))
    data["t"] = generator.exponential(np.exp(-0.5 * data.x))
    data["e"] = 1 * (generator.random(n) < 0.7)
    return data


def panel(firms=40, years=6, seed=0):
    """Unbalanced. `treated` and `sector` belong to firms, and `age` rises with the year."""
    generator = np.random.default_rng(seed)
    firm, year = np.divmod(np.arange(firms * years), years)
    data = pd.DataFrame({"firm": firm, "year": 2000 + year, "w": generator.random(len(firm))})
    effects = generator.standard_normal(firms)[firm]
    for name in ("x", "z"):
        data[name] = generator.standard_normal(len(data)) + effects / 2
    data["treated"], data["sector"] = firm % 2, firm % 5
    data["age"] = year + generator.integers(0, 20, firms)[firm]
    data["weight"] = generator.uniform(0.5, 2, len(data))
    signal = effects + np.sin(year) + np.sin(5 * data.w) * data.x + data.z / 2
    data["y"] = signal + generator.standard_normal(len(data))
    data["count"] = generator.poisson(np.exp(2 + signal / 3))
    data["yes"] = 1 * (generator.logistic(size=len(data)) < signal / 2)
    return data[(generator.random(len(data)) > 0.2) | (year < 3)].reset_index(drop=True)


def visits(subjects=40, rows=8, seed=0):
    """Each subject has a wave of its own, and its own curve of x. `g` belongs to subjects."""
    generator = np.random.default_rng(seed)
    person = np.repeat(np.arange(subjects), rows)
    data = pd.DataFrame({"id": person, "t": generator.random(len(person)), "g": person % 2})
    data["x"] = generator.standard_normal(len(data))
    draws = generator.standard_normal((3, subjects))[:, person]
    data["own"] = 0.7 * draws[0] + draws[1] * np.sin(2 * np.pi * data.t)
    signal = np.sin(4 * data.t) + data.g / 2 + data.own
    data["y"] = signal + generator.normal(0, 0.4, len(data))
    data["with_x"] = data.y + data.x * (1 + 0.5 * draws[2] * np.cos(4 * data.t))
    data["count"] = generator.poisson(np.exp(0.5 + signal / 2))
    return data


def public_panel(name):
    return pd.read_csv(TESTS / "reference" / "panel_data" / f"{name}.csv")


def assert_equals_theirs(file, model, tolerance, **ours):
    table = pd.read_csv(TESTS / "reference" / file).query("model == @model")
    for quantity, values in ours.items():
        theirs = table.value[table.quantity == quantity]
        np.testing.assert_allclose(np.ravel(values), theirs, rtol=tolerance, err_msg=quantity)


PLANE = 'east, north, distance="plane"'


def mapped(seed=0, n=300):
    """The effect of a is a dome over the unit square, and that of b is constant."""
    generator = np.random.default_rng(seed)
    data = pd.DataFrame(generator.random((n, 2)), columns=["east", "north"])
    data["a"], data["b"], data["noise"] = generator.standard_normal((3, n))
    data["dome"] = 32 * data.east * (1 - data.east) * data.north * (1 - data.north)
    data["signal"] = data.east + data.dome * data.a + 0.5 * data.b
    return data.assign(y=data.signal + 0.4 * data.noise, id=np.arange(n) // 6)


def surface(fit, term="a", **options):
    return fit.surfaces(**options).query("term == @term")


def studies():
    """The simulated data of tests/reference/studies_data.R."""
    return pd.read_csv(TESTS / "reference/studies_data.csv")


def recorded(file):
    """R's output in a file that recording.R wrote, as arrays by model and quantity."""
    table = pd.read_csv(TESTS / "reference" / file)
    return {key: rows.value.to_numpy() for key, rows in table.groupby(["model", "quantity"])}
