"""Curves that may jump, against separate fits of each piece and against closed forms."""

import io
import json
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import assert_same_fit, residuals, splines, tensor, words
from saved import fuzzing
from scipy.interpolate import BSpline

import vcm
from vcm.checks.influence import influence_of
from vcm.engine.model import coordinates
from vcm.engine.model.broken_splines import BrokenSplines

FORMULA = "y ~ vc(x | w, breaks=[0])"
EVENT = "y ~ vc(d | year, breaks=2008) | unit + year"
CLUSTERS = {"cov_type": "cluster", "groups": "unit"}


def threshold(n=400, waves=3, seed=0):
    draw = np.random.default_rng(seed)
    data = pd.DataFrame({"w": draw.uniform(-1, 1, n), "x": draw.normal(size=n)})
    data["y"] = data.x * (data.w >= 0) * (2 + np.sin(waves * data.w)) + draw.normal(0, 0.3, n)
    return data


def events(first=2003, last=2012):
    draw = np.random.default_rng(0)
    rows = [(unit, year) for unit in range(40) for year in range(first, last + 1)]
    data = pd.DataFrame(rows, columns=["unit", "year"])
    data["d"] = data.unit % 2
    data["y"] = data.d * (data.year >= 2008) + np.sin(data.year) + data.unit / 9
    return data.assign(y=data.y + draw.normal(0, 0.1, len(data)))


def separate_design(data):
    """Seven cubic B-splines on each side of zero, and their products with x."""
    sides = [data.w < 0, data.w >= 0]
    bases = np.zeros((len(data), 14))
    for at, side in enumerate(sides):
        bases[side, 7 * at : 7 * at + 7] = splines(data.w[side])
    return tensor(bases, np.ones(len(data)), data.x)


def test_without_smoothing_it_is_least_squares_on_separate_splines():
    data = threshold()
    fit = vcm.fit(FORMULA, data, smooth=False)
    design = separate_design(data)
    np.testing.assert_allclose(fit.resid, residuals(design, data.y), atol=1e-9)
    full = sm.OLS(data.y, design).fit()
    for column, kept in ("p_varying", [data.x]), ("p_linear", [data.x, data.x * data.w]):
        null = sm.OLS(data.y, np.column_stack([design[:, :14], *kept])).fit()
        assert fit.tidy()[column]["x"] == pytest.approx(full.compare_f_test(null)[1], 1e-6, 0)


def test_a_poisson_fit_is_statsmodels_on_separate_splines():
    data = threshold()
    data["y"] = np.random.default_rng(1).poisson(np.exp(1 + data.y / 5))
    theirs = sm.GLM(data.y, separate_design(data), sm.families.Poisson()).fit()
    ours = vcm.fit(FORMULA, data, family="poisson", smooth=False)
    assert ours.llf == pytest.approx(theirs.llf)


def test_a_step_along_follow_up_time_is_cox_on_split_rows():
    draw = np.random.default_rng(0)
    data = pd.DataFrame({"x": draw.normal(size=300), "t": draw.integers(1, 5, 300), "s": 1})
    ours = vcm.fit("Surv(t, s) ~ vc(x | t, breaks=2:4)", data).curves(at=[1, 2, 3, 4])
    for time, estimate in enumerate(ours.estimate, 1):
        risk = data[data.t >= time]
        theirs = sm.PHReg(np.ones(len(risk)), risk[["x"]], risk.t == time, ties="efron").fit()
        assert estimate == pytest.approx(theirs.params[0], abs=1e-5)


def test_a_search_finds_a_step_in_a_hazard_ratio():
    draw = np.random.default_rng(0)
    data = pd.DataFrame({"x": draw.integers(0, 2, 600), "z": draw.normal(size=600), "s": 1})
    wait = draw.exponential(size=600)
    data["t"] = np.where(wait < 0.7, wait, 0.7 + (wait - 0.7) / np.exp(data.x))
    assert (
        "vc(x | t, breaks=[0.7])" in vcm.select("Surv(t, s) ~ vc(. | t, breaks=0.7)", data).formula
    )


def test_smoothing_borrows_nothing_across_a_break():
    """A Poisson model has no dispersion for the two sides to share."""
    data = threshold()
    data["y"] = np.random.default_rng(1).poisson(np.exp(2 + np.sin(5 * data.w)))
    other = data.assign(y=np.where(data.w < 0, data.y, 3))
    fits = [vcm.fit("y ~ vc(1 | w, df=7, breaks=0)", d, family="poisson") for d in (data, other)]
    before = [fit.curves(at=[-0.9, -0.4, -0.01]).estimate for fit in fits]
    np.testing.assert_allclose(*before, atol=1e-3)


@pytest.mark.parametrize("years", [(2003, 2012), (2007, 2008), (2006, 2010), (2005, 2008)])
def test_an_event_study_is_zero_before_and_one_after(years):
    fit = vcm.fit(EVENT, events(*years), **CLUSTERS)
    curve = fit.curves(at=range(years[0], years[1] + 1), simultaneous=True)
    truth = curve["at"] >= 2008
    np.testing.assert_allclose(curve.estimate, truth, atol=0.1)
    assert ((curve.lower <= truth) & (truth <= curve.upper)).all()
    assert (curve.upper - curve.lower).max() < 0.5
    assert fit.ranges()[["start", "end", "sign"]].to_numpy().tolist() == [[2008, years[1], 1]]
    assert "mean zero before its first break" in words(fit)


def test_two_years_give_the_difference_in_differences():
    data = events(2007, 2008)
    means = data.groupby(["d", "year"]).y.mean().unstack()
    fit = vcm.fit(EVENT, data)
    wanted = [0, np.diff(np.diff(means, axis=1), axis=0).item()]
    np.testing.assert_allclose(fit.curves(at=[2007, 2008]).estimate, wanted, atol=1e-10)
    np.testing.assert_allclose(fit.predict(data), fit.fittedvalues)


def test_a_range_ends_exactly_at_a_break():
    data = threshold().eval("w = -w")
    found = vcm.fit(FORMULA, data).ranges().query("term == 'x'")
    assert found.end.iloc[0] == 0


def test_a_basis_grows_and_is_saved(tmp_path):
    data = threshold(1000, waves=30)
    fit = vcm.fit(FORMULA, data)
    assert "with a break at 0 (grown from 14)" in words(fit)
    at = np.array([-0.5, -0.01, 0, 0.3, 0.6])
    curve = fit.curves(at=at).query("term == 'x'")
    np.testing.assert_allclose(curve.estimate, (at >= 0) * (2 + np.sin(30 * at)), atol=0.35)
    fit.save(tmp_path / "model.vcm")
    pd.testing.assert_frame_equal(vcm.load(tmp_path / "model.vcm").curves(at), fit.curves(at))


@pytest.mark.parametrize("place", [0, 1])
def test_long_data_give_the_same_fit_as_a_dense_design(monkeypatch, place):
    data = threshold(30_001).round({"w": 2})
    formula = f"y ~ vc(x | w, df=5, breaks=[-0.5, {place}])"
    fit = vcm.fit(formula, data)
    assert fit._fit.estimates.coordinates.piecewise(fit._design.regression.inputs) is not None
    monkeypatch.setattr(coordinates, "LONG", 10**9)
    assert_same_fit(fit, vcm.fit(formula, data), 1e-6)


def test_it_is_a_spline_with_repeated_knots():
    basis = BrokenSplines.on(np.array([0, 1, 2, 2.5, 4]), [2.0], [3, 3])
    theirs = BSpline(np.repeat([0, 1, 2, 2.5, 4], [4, 1, 4, 1, 4]), np.eye(10), 3)
    at = np.linspace(0, 4, 17)
    for order in range(3):
        np.testing.assert_allclose(basis(at, derivative=order), theirs(at, order), atol=1e-12)
    tangent = theirs(4.0) + theirs(4.0, 1)
    np.testing.assert_allclose(basis(np.array([5.0]), extend=True)[0], tangent, atol=1e-12)


def test_a_jump_does_not_widen_an_extrapolation():
    data = threshold()
    new = pd.DataFrame({"w": [1.2], "x": [1.0]})
    fits = [vcm.fit(FORMULA, data.assign(y=data.y + size * (data.w >= 0))) for size in (0, 50)]
    with pytest.warns(vcm.VCMWarning, match="outside"):
        small, large = (fit.predict(new, interval="confidence") for fit in fits)
    np.testing.assert_allclose(large.upper - large.lower, small.upper - small.lower, rtol=1e-4)


def test_dates_are_written_as_text_and_predictions_are_drawn_with_a_gap():
    data = threshold()
    data["day"] = pd.Timestamp("2020-03-23") + pd.to_timedelta(np.floor(100 * data.w), "D")
    fit = vcm.fit('y ~ vc(x | day, breaks=c("2020-03-23"))', data)
    assert_same_fit(fit, vcm.fit("y ~ vc(x | floor(100 * w), breaks=0)", data), 1e-6)
    assert "a break at 2020-03-23" in words(fit)
    figure = fit.plot_predictions("x", [1])
    heights = max((line.get_ydata() for line in figure.axes[0].lines), key=len)
    plt.close(figure)
    (gap,) = np.flatnonzero(np.isnan(heights))
    assert heights[gap + 1] - heights[gap - 1] == pytest.approx(2, abs=0.4)


def test_the_searches_find_a_step():
    draw = np.random.default_rng(1)
    data = threshold(200, waves=0).assign(a=draw.normal(size=200), b=draw.normal(size=200))
    formula = "y ~ vc(. | w, breaks=0)"
    best = vcm.select(formula, data)
    assert best.formula == FORMULA
    assert "x step" in words(best)
    base = separate_design(data)
    gain = np.mean(residuals(base[:, :14], data.y) ** 2 - residuals(base, data.y) ** 2)
    assert vcm.screen(formula, data).utility["x"] == pytest.approx(gain)


def test_the_calls_of_the_checks_keep_the_breaks():
    data = threshold()
    data["z"] = data.x + np.random.default_rng(1).normal(0, 0.3, len(data))
    fit = vcm.fit("y ~ x + vc(z | w, breaks=[0])", data)
    revised = "y ~ vc(z + x | w, breaks=[0])"
    p_value = vcm.fit(revised, data).tidy().p_varying["z"]
    checks = " ".join(str(fit.robustness()).split())
    assert f'{p_value:.3f} With an effect of x that varies with w. vcm.fit("{revised}"' in checks


def test_the_refit_without_an_influential_row_keeps_the_breaks():
    data = threshold()
    data.loc[0, ["w", "x", "y"]] = [3, 3, 40]
    change = influence_of((fit := vcm.fit(FORMULA, data))._design, fit._fit).changes[0]
    without = vcm.fit(FORMULA, data.drop(index=0)).tidy()
    assert change.after == pytest.approx(without.estimate["x"])


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("breaks", [2008.5]),
        ("breaks", [2003.0]),
        ("breaks", [np.nan]),
        ("breaks", [2008.0, 2008.0]),
        ("breaks", []),
        ("degrees", [3]),
        ("degrees", [0, 3]),
        ("degrees", [3, 9]),
        ("cyclic", True),
    ],
)
def test_an_edited_file_is_refused(tmp_path, key, value):
    fit = vcm.fit(EVENT, events())
    fit.save(path := tmp_path / "model.vcm")
    pd.testing.assert_frame_equal(vcm.load(path).curves(), fit.curves())
    members = fuzzing.members_of(path)
    document = json.loads(members["model.json"])
    axis = document["axes"][0]
    if key == "breaks":
        np.save(buffer := io.BytesIO(), np.array(value))
        (name,) = (one for one in members if Path(one).stem == str(axis[key]["$array"]))
        members[name] = buffer.getvalue()
    else:
        axis[key] = value
    fuzzing.write(path, members | {"model.json": json.dumps(document)})
    with pytest.raises(vcm.VCMError):
        vcm.load(path)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("vc(d | year, breaks=2003)", "no data before the break at 2003"),
        ("vc(d | year, breaks=[2008, 2020])", "no data at or after the break at 2020"),
        ("vc(d | year, breaks=[2008.2, 2008.5])", "between the breaks at 2008.2 and 2008.5"),
        ("vc(d | year, breaks=c(2008, 2008))", "2008 is given twice"),
        ("vc(d | year, breaks='soon')", "'soon' is not a value of year"),
        ("vc(d | year, breaks=[2008, None])", "None is not a finite number"),
        ("vc(d | year, breaks=TRUE)", "True is not a finite number"),
        ("vc(d | year, breaks=2008, knots=[2008])", "both a knot and a break"),
        ("vc(d | year, breaks=2008, period=4)", "both breaks= and period="),
        ("vc(d | year, unit, breaks=2008)", "A surface takes no breaks="),
        ("(vc(1 | year, breaks=2008) | unit)", "takes no breaks="),
    ],
)
def test_a_break_that_cannot_work_is_named(term, message):
    with pytest.raises(vcm.VCMError, match=message):
        vcm.fit(f"y ~ {term}", events())
