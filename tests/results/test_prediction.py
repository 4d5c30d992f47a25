"""Predictions for new rows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import vcm


@pytest.fixture
def fit(data):
    return vcm.fit("y ~ C(k > 50) + vc(scale(a) + g | w)", data)


def test_one_row_with_only_the_needed_columns_in_any_order(data, fit):
    row = data.loc[[7], ["w", "g", "k", "a"]]
    pd.testing.assert_series_equal(fit.predict(row), fit.fittedvalues[[7]])
    assert_allclose(fit.predict(row.iloc[0].to_dict()), fit.fittedvalues[7])
    best = vcm.select("y ~ vc(. | w)", data)
    assert_allclose(best.predict(data[["b", "w", "a"]]), best.fittedvalues)
    with pytest.raises(vcm.VCMError, match="no column named 'b'"):
        best.predict(row)


def test_missing_values_keep_their_rows(data, fit):
    new = data[:4].set_axis(list("xxyz")).assign(a=[np.nan, *data.a[1:4]], g=[*data.g[:3], None])
    found = fit.predict(new, interval="prediction")
    assert list(found.index) == list("xxyz")
    assert list(found.columns) == ["fit", "se", "lower", "upper"]
    assert_allclose(found.fit, [np.nan, *fit.fittedvalues[1:3], np.nan])
    assert fit.predict(new.assign(g=None)).isna().all()
    assert len(fit.predict(new[:0], interval="confidence")) == 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"g": "s"}, "g has the unknown level 's' in rows 0, 1, 2"),
        ({"g": 1}, "'g' held text .* now holds numbers"),
        ({"a": "p"}, "'a' held numbers .* now holds text"),
        ({"w": pd.Timestamp("2020")}, "now holds dates"),
        ({"a": np.inf}, "infinite or undefined"),
    ],
)
def test_new_data_of_the_wrong_kind(data, fit, change, message):
    with pytest.raises(vcm.VCMError, match=message):
        fit.predict(data[:3].assign(**change))


def test_numbered_levels_are_matched_by_value(data):
    data["k"] = (data.k % 3).astype(int)
    for fit in (vcm.fit("y ~ factor(k)", data), vcm.fit("y ~ k", data.astype({"k": "category"}))):
        assert_allclose(fit.predict({"k": [2.0, 0.0]}), data.groupby("k").y.mean()[[2, 0]])
        with pytest.raises(vcm.VCMError, match="unknown level 3"):
            fit.predict({"k": [3]})


def test_extrapolation(data):
    fit, top = vcm.fit("y ~ vc(a + b | w)", data), data.w.max()
    new = pd.DataFrame({"a": 1.0, "b": 2.0, "w": [top - 1e-7, top, top + 0.5]})
    with pytest.warns(vcm.VCMWarning, match="1 value of w outside") as caught:
        held = fit.predict(new)
    assert len(caught) == 1
    assert held[2] == pytest.approx(held[1])
    slope = (held[1] - held[0]) / 1e-7
    assert fit.predict(new, extrapolate="linear")[2] == pytest.approx(
        held[1] + 0.5 * slope, rel=1e-4
    )
    with pytest.raises(vcm.VCMError, match="outside the fitted range"):
        fit.predict(new, extrapolate="raise")


@pytest.mark.parametrize("verb", [vcm.fit, vcm.select])
@pytest.mark.parametrize(
    "term",
    [
        "I(a - a.mean())",
        "I(a / a.max())",
        "a.rank()",
        "I(a > a.median())",
        "a.cumsum()",
        "pd.cut(a, 3)",
    ],
)
def test_terms_that_would_forget_their_state_are_refused(data, verb, term):
    with pytest.raises(vcm.VCMError, match="depends on other rows"):
        verb(f"y ~ vc({term} | w)", data)


def test_the_callers_functions_and_values_outlive_their_scope(data):
    def fitted():
        power = 3

        def signed_root(x):
            return np.sign(x) * np.abs(x) ** 0.5

        assert signed_root(power) > 0
        return vcm.fit("y ~ vc(signed_root(a) + I(b^power) | w)", data)

    columns = data.assign(a=np.sign(data.a) * data.a.abs() ** 0.5, b=data.b**3)
    assert_allclose(
        fitted().predict(data[:5]), vcm.fit("y ~ vc(a + b | w)", columns).fittedvalues[:5]
    )


def test_a_vector_from_the_context_acts_as_a_column(data):
    context = {"z": data.b.to_numpy(), "log": "not a function", "C": 3}
    fit = vcm.fit("y ~ C(g) + vc(z | log(w))", data, context=context)
    expected = vcm.fit("y ~ C(g) + vc(b | log(w))", data).fittedvalues
    assert_allclose(fit.predict(data.assign(z=data.b)), expected)
    with pytest.raises(vcm.VCMError, match="no column named 'z'"):
        fit.predict(data)


def test_prediction_intervals_without_new_weights_warn(data):
    fit = vcm.fit("y ~ vc(a | w)", data, weights=np.full(200, 4.0))
    with pytest.warns(vcm.VCMWarning, match="rows of weight 1"):
        wide = fit.predict(data, interval="prediction")
    assert_allclose(wide.se**2, fit.predict(data, interval="confidence").se ** 2 + fit.scale)


@pytest.mark.parametrize("option", [{"interval": "both"}, {"level": 95}, {"extrapolate": True}])
def test_bad_options(fit, option):
    with pytest.raises(vcm.VCMError, match=f"{next(iter(option))} must"):
        fit.predict(**option)


def test_results_are_immutable(fit):
    with pytest.raises(AttributeError):
        fit.nobs = 3
    for get in (lambda: fit.fittedvalues, lambda: fit.params, lambda: fit.tidy(by="column")["edf"]):
        before, scribbled = get().copy(), get()
        scribbled.iloc[0] = -99
        pd.testing.assert_series_equal(get(), before)
