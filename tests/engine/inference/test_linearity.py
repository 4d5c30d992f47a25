"""The test that a curve is no more than a line."""

import numpy as np
import pytest
import statsmodels.api as sm
from helpers import faults_data, splines, tensor
from scipy import stats

import vcm


def test_it_is_the_f_test_against_an_ordinary_interaction(data):
    table = vcm.fit("y ~ vc(a + b + g | w)", data, smooth=False).tidy()
    columns = {"a": [data.a], "b": [data.b], "g": [data.g == "q", data.g == "r"]}
    basis, line = splines(data.w), sm.add_constant(data.w.to_numpy())
    full = sm.OLS(data.y, tensor(basis, data.w**0, data.a, data.b, *columns["g"])).fit()
    for term, own in columns.items():
        others = [one for name in columns if name != term for one in columns[name]]
        null = sm.OLS(data.y, np.hstack([tensor(basis, data.w**0, *others), tensor(line, *own)]))
        assert table.p_linear[term] == pytest.approx(full.compare_f_test(null.fit())[1], rel=1e-6)


def test_it_is_the_likelihood_ratio_test_in_another_family():
    data, options = faults_data(), {"family": "binomial", "smooth": False}
    curve = vcm.fit("b ~ vc(x | w)", data, **options)
    line = vcm.fit("b ~ x + x:w + vc(1 | w)", data, **options)
    expected = stats.chi2.sf(line.deviance - curve.deviance, 5)
    assert curve.tidy().p_linear["x"] == pytest.approx(expected, rel=1e-5)


def test_along_follow_up_the_line_is_in_time_and_not_in_its_ranks():
    data = faults_data()
    curve = vcm.fit("Surv(t, e) ~ vc(x | t)", data, smooth=False)
    line = vcm.fit("Surv(t, e) ~ vc(x | t, df=2, degree=1)", data, smooth=False)
    expected = stats.chi2.sf(line.deviance - curve.deviance, 5)
    assert curve.tidy().p_linear["x"] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC3"])
def test_a_smoothed_fit_tells_a_wave_from_a_line(data, cov_type):
    table = vcm.fit("y ~ c + vc(a + b | w)", data, cov_type=cov_type).tidy()
    assert table.p_linear["a"] < 1e-6
    assert table.p_varying["b"] < 0.01 < table.p_linear["b"]
    assert np.isnan(table.p_linear["c"])


@pytest.mark.parametrize("options", ["period=1", "df=2, degree=1"])
def test_a_cycle_or_a_line_has_no_such_test(data, options):
    assert vcm.fit(f"y ~ vc(a | w, {options})", data).tidy().p_linear.isna().all()
