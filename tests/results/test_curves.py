"""Derivatives, differences, and the ranges in which a band excludes zero."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import splines, tensor
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline

import vcm


@pytest.fixture
def fit(data):
    return vcm.fit("y ~ k + vc(a + b + g | w)", data, smooth=False)


@pytest.mark.parametrize("derivative", [0, 1, 2])
def test_a_difference_of_derivatives_equals_statsmodels(data, fit, derivative):
    basis, at = splines(data.w), np.array([1.1, 1.5, 1.8])
    design = np.c_[basis, data.k, tensor(basis, data.a, data.b, data.g == "q", data.g == "r")]
    knots = np.pad(np.quantile(data.w, np.linspace(0, 1, 5)), 3, "edge")
    values, theirs = (
        BSpline(knots, np.eye(7), 3)(at, nu=derivative),
        sm.OLS(data.y.to_numpy(), design).fit(),
    )
    expected = theirs.t_test(np.c_[np.zeros((3, 22)), -values, values]).conf_int(0.1)
    found = fit.difference("g[T.r]", "g[T.q]", at, level=0.9, derivative=derivative)
    assert_allclose(found[["lower", "upper"]], expected, rtol=1e-7)
    expected = theirs.t_test(np.c_[np.zeros((3, 8)), values, np.zeros((3, 21))]).conf_int()
    found = fit.curves(at, derivative=derivative).query("term == 'a'")
    assert_allclose(found[["lower", "upper"]], expected, rtol=1e-7)


def test_a_difference_is_the_curve_under_another_reference_level(data, fit):
    other = vcm.fit("y ~ k + vc(a + b + relevel(g, 'q') | w)", data, smooth=False)
    expected = other.curves(simultaneous=True).tail(100)
    assert_allclose(fit.difference("g[T.r]", "g[T.q]", simultaneous=True).upper, expected.upper)
    assert_allclose(
        fit.difference("a", "k").estimate,
        fit.curves().query("term == 'a'").estimate - fit.params["k"],
    )


def test_a_simultaneous_band_for_a_slope_holds_its_level(data, fit):
    band = fit.curves(derivative=1, simultaneous=True).query("term == 'a'")
    knots = np.pad(np.quantile(data.w, np.linspace(0, 1, 5)), 3, "edge")
    draws = np.random.default_rng(0).multivariate_normal(
        np.zeros(7), fit.cov_params().iloc[8:15, 8:15], 20_000
    )
    errors = draws @ BSpline(knots, np.eye(7), 3)(band["at"], nu=1).T
    assert (
        0.945
        < np.mean((np.abs(errors) < (band.upper - band.estimate).to_numpy()).all(axis=1))
        < 0.97
    )


@pytest.mark.parametrize("options", [{}, {"derivative": 1}, {"simultaneous": False}])
def test_ranges_end_where_the_band_meets_zero(data, options):
    fit = vcm.fit("y ~ vc(a + b | w)", data)
    ranges = fit.ranges("a", **options)
    band = fit.curves(
        np.linspace(data.w.min(), data.w.max(), 777), **{"simultaneous": True} | options
    ).query("term == 'a'")
    signs = sum(one.sign * band["at"].between(one.start, one.end) for one in ranges.itertuples())
    assert set(ranges.sign) == {-1, 1}
    assert (signs == 1 * (band.lower > 0) - (band.upper < 0)).all()


def test_ranges_of_a_difference_along_dates(data):
    fit = vcm.fit(
        "y ~ vc(a + b + c | t)",
        data.assign(t=pd.Timestamp("2020") + pd.to_timedelta(400 * data.w, "D")),
    )
    ranges = fit.ranges("b", minus="a")
    assert set(ranges.term) == {"b - a"}
    assert ranges.start.dtype.kind == "M"
    assert fit.ranges("c").empty


def test_plots(fit):
    assert fit.plot("a", derivative=1).axes[0].get_ylabel() == "slope"
    line = fit.plot_difference("a", "b").axes[0].lines[0]
    assert_allclose(line.get_ydata(), fit.difference("a", "b").estimate)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.difference("a", "c"), "along one exposure"),
        (lambda fit: fit.difference("g[T.q]", "g[T.p]"), "first level has no curve"),
        (lambda fit: fit.curves(derivative=4), "at most"),
        (lambda fit: fit.curves(derivative=0.5), "whole number"),
        (lambda fit: fit.ranges(minus="a"), "no curve named None"),
    ],
)
def test_mistakes(data, call, message):
    with pytest.raises(vcm.VCMError, match=message):
        call(vcm.fit("y ~ vc(a + g | w) + vc(c | k)", data))


def test_a_simultaneous_band_covers_the_slope_of_a_narrow_bump():
    def covers(seed):
        generator = np.random.default_rng(seed)
        w, (x, noise) = generator.random(400), generator.normal(size=(2, 400))
        y = 2 * np.exp(-30 * (w - 0.5) ** 2) * x + noise
        fit = vcm.fit("y ~ vc(x | w, df=7)", {"y": y, "x": x, "w": w})
        band = fit.curves(derivative=1, simultaneous=True).query("term == 'x'")
        apart = band["at"] - 0.5
        return (-120 * apart * np.exp(-30 * apart**2)).between(band.lower, band.upper).all()

    assert sum(map(covers, range(40))) >= 37
