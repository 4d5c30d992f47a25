"""Cyclic curves."""

import numpy as np
import pandas as pd
import pytest
from helpers import naive_utility, residuals, tensor, words
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline

import vcm

GENERATOR = np.random.default_rng(0)
DATA = pd.DataFrame(GENERATOR.standard_normal((400, 4)), columns=["a", "b", "c", "y"])
DATA["hour"] = GENERATOR.uniform(0, 24 * 9, 400)
DATA["y"] += 2 * np.cos(2 * np.pi * DATA.hour / 24) * DATA.a + np.sin(2 * np.pi * DATA.hour / 24)
FORMULA = "y ~ vc(a + b + c | hour, period=24)"


def periodic_splines(hours):
    """Six cubic B-splines round the clock, each a shift of one."""
    bump = BSpline.basis_element(np.arange(5) * 4.0, extrapolate=False)
    return np.nan_to_num(np.column_stack([bump((hours - 4 * k) % 24) for k in range(6)]))


def test_fit_and_utility_equal_least_squares_on_periodic_splines():
    formula, basis = (
        "y ~ vc(a | hour, period=24, df=6, knots='uniform')",
        periodic_splines(DATA.hour),
    )
    fit = vcm.fit(formula, DATA, smooth=False)
    assert_allclose(fit.resid, residuals(np.c_[basis, tensor(basis, DATA.a)], DATA.y), atol=1e-10)
    assert_allclose(
        vcm.screen(formula, DATA).utility, naive_utility(basis, tensor(basis, DATA.a), DATA.y)
    )


@pytest.mark.parametrize("derivative", [0, 1, 2])
def test_the_ends_join_smoothly_and_nothing_is_out_of_range(derivative):
    curve = vcm.fit(FORMULA, DATA).curves(
        at=[1e-7, 24 - 1e-7, -480, 1e4 * 24], derivative=derivative
    )
    values = curve.query("term == 'a'").estimate
    assert_allclose(values, values.iloc[0], atol=1e-5)


def test_a_cycle_is_selected_as_a_wave_and_shrinks_to_a_constant(tmp_path):
    best = vcm.select(FORMULA, DATA.assign(y=DATA.y + DATA.b))
    assert best.formula == "y ~ vc(a + b | hour, period=24)"
    assert best.history.shapes.iloc[-1] == ["wave", "constant"]
    assert best.tidy().edf["b"] < 2.5
    assert "cyclic B-splines of degree 3 with period 24" in words(best)
    best.save(tmp_path / "model.vcm")
    assert_allclose(
        vcm.load(tmp_path / "model.vcm").predict(DATA.assign(hour=DATA.hour + 48)),
        best.fittedvalues,
    )


@pytest.mark.parametrize(("period", "days"), [("day", 1), ("week", 7), ("year", 365.2425)])
def test_dates(period, days):
    dates = pd.Timestamp("2024-01-01") + pd.to_timedelta(DATA.hour / 24 * days, "D")  # a Monday
    fit = vcm.fit(f"y ~ vc(a + b + c | t, period='{period}')", DATA.assign(t=dates))
    assert_allclose(fit.fittedvalues, vcm.fit(FORMULA, DATA).fittedvalues, atol=1e-5)
    assert fit.curves()["at"].min() == pd.Timestamp("2024-01-01")
    assert len(fit.plot().axes) == 4


def test_a_daily_cycle_follows_the_clock_through_summer_time():
    clock = pd.Timestamp("2024-01-01") + pd.to_timedelta(
        DATA.hour % 24 + 24 * (DATA.index % 80), "h"
    )
    clock[200:] += pd.Timedelta(days=100)
    zoned, formula = (
        DATA.assign(t=clock.dt.tz_localize("Europe/Paris")),
        "y ~ vc(a | t, period='day')",
    )
    fit, expected = vcm.fit(formula, zoned), vcm.fit(formula, DATA.assign(t=clock))
    assert_allclose(
        fit.predict(zoned.assign(t=zoned.t.dt.tz_convert("UTC"))), expected.fittedvalues
    )
    assert_allclose(fit.curves(at=zoned.t[-2:]).estimate, expected.curves(at=clock[-2:]).estimate)


def test_mgcvs_spelling_joins_the_ends_of_the_range():
    fit = vcm.fit("y ~ s(hour, bs='cc') + s(hour, by=a, bs='cc')", DATA.assign(hour=DATA.hour % 24))
    ends = fit.curves().groupby("term").estimate.agg(["first", "last"])
    assert_allclose(ends["first"], ends["last"])


def test_months_and_a_trend_beside_a_season():
    data = DATA.assign(month=np.arange(400) % 12 + 1, t=np.arange(400))
    data["y"] += 5 * GENERATOR.standard_normal(13)[data.month] + data.t / 100
    fit = vcm.fit("y ~ vc(1 | t) + vc(1 | month, period=12)", data)
    assert_allclose(fit.fittedvalues, vcm.fit("y ~ t + C(month)", data).fittedvalues, atol=0.7)


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("period=0", "positive number"),
        ("period='month'", "positive number"),
        ("period='day'", "holds numbers"),
        ("period=1", "same point"),
    ],
)
def test_bad_periods(option, message):
    with pytest.raises(vcm.VCMError, match=message):
        vcm.fit(f"y ~ vc(a | hour, {option})", DATA.assign(hour=DATA.hour.round()))
