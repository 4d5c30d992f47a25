"""Average effects on the response, and the plots for reading a moderation."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import faults_data, splines, tensor
from matplotlib.collections import LineCollection
from numpy.testing import assert_allclose

import vcm

DATA = faults_data().assign(flag=lambda rows: rows.k == 20, z=lambda rows: np.cos(rows.index))
AT = [0.2, 0.7]


def mean_at(fit, **columns):
    return np.array([fit.predict(DATA.assign(w=w, **columns)).mean() for w in AT])


def effect_of(fit, term, **options):
    return fit.curves(AT, scale="response", **options).set_index("term").loc[term]


def spikes(axes):
    rugs = [one for one in axes.collections if isinstance(one, LineCollection)]
    return [np.array([segment[0, 0] for segment in rug.get_segments()]) for rug in rugs]


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("b ~ vc(x + g + flag | w, df=5) + I(x^2) + g:x", "binomial"),
        ("I(k / 10) ~ offset(z) + vc(x + g + flag | w, df=5) + vc(1 | x) + z + w:z", "poisson"),
        ("y ~ vc(x + g + flag | w) + (1 | k)", "gaussian"),
    ],
)
def test_effects_are_means_of_predictions(formula, family):
    fit = vcm.fit(formula, DATA, family=family)
    with pytest.warns(vcm.VCMWarning) if "1 | x" in formula else np.errstate():
        slope = (mean_at(fit, x=DATA.x + 1e-4) - mean_at(fit, x=DATA.x - 1e-4)) / 2e-4
    assert_allclose(effect_of(fit, "x").estimate, slope, rtol=1e-3)
    assert_allclose(effect_of(fit, "g[T.b]").estimate, mean_at(fit, g="b") - mean_at(fit, g="a"))
    change = mean_at(fit, flag=True) - mean_at(fit, flag=False)
    assert_allclose(effect_of(fit, "flag").estimate, change)
    assert_allclose(effect_of(fit, "Intercept").estimate, mean_at(fit))


def test_errors_are_the_delta_methods():
    fit = vcm.fit("b ~ vc(x | w)", DATA, family="binomial", smooth=False)
    basis = splines(DATA.w)
    theirs = sm.Logit(DATA.b, tensor(basis, DATA.w**0, DATA.x)).fit(disp=False)

    def effect(params):
        level, slope = basis[0] @ params[:7], basis[0] @ params[7:]
        return slope * np.mean(0.25 / np.cosh((level + slope * DATA.x) / 2) ** 2)

    gradient = sm.tools.numdiff.approx_fprime(theirs.params.to_numpy(), effect, centered=True)
    found = fit.curves([DATA.w[0]], scale="response").iloc[1]
    assert found.se == pytest.approx(np.sqrt(gradient @ theirs.cov_params() @ gradient), rel=1e-4)


@pytest.mark.parametrize("simultaneous", [False, True])
def test_under_least_squares_they_are_the_coefficients(simultaneous):
    columns = ["estimate", "se", "upper"]
    fit = vcm.fit("y ~ z + vc(x + g + x:z | w)", DATA)
    link, response = (
        fit.curves(AT, simultaneous=simultaneous, scale=scale).set_index("term")[columns]
        for scale in ("link", "response")
    )
    assert_allclose(response.loc[["g[T.b]", "x:z"]], link.loc[["g[T.b]", "x:z"]], rtol=3e-3)


def test_a_large_sample_is_averaged_over_some_of_its_rows(monkeypatch):
    fit = vcm.fit("b ~ z + vc(x | w)", DATA, family="binomial")
    whole = effect_of(fit, "x").estimate
    monkeypatch.setattr("vcm.results.margins._MOST_ROWS", 200)
    assert_allclose(effect_of(fit, "x").estimate, whole, rtol=0.06)


def test_the_intercepts_panel_is_a_prediction_at_typical_covariates():
    fit = vcm.fit("b ~ I(x^2) + vc(x + g | w)", DATA.assign(x=DATA.x + 50), family="binomial")
    panel = fit.plot("Intercept").axes[0]
    at, drawn = panel.lines[0].get_data()
    typical = {"w": at, "x": np.sort(DATA.x)[199] + 50, "g": DATA.g.mode()[0]}
    assert_allclose(drawn, fit.predict(pd.DataFrame(typical)))
    assert "typical covariates" in " ".join(panel.get_ylabel().split())
    at_zero = fit.plot("Intercept", typical=False).axes[0].lines[0].get_ydata()
    assert_allclose(at_zero, fit.curves().query("term == 'Intercept'").estimate)


def test_each_level_has_its_own_rug():
    data = DATA.assign(g=np.where((DATA.g == "b") & (DATA.w < 0.5), "b", "a"))
    panel = vcm.fit("y ~ vc(g | w)", data).plot("g").axes[0]
    reference, own = spikes(panel)
    assert own.max() < 0.5 < 0.95 < reference.max()
    assert [text.get_text() for text in panel.texts] == ["a", "b"]


def test_predictions_are_drawn_at_low_middle_and_high_values():
    fit = vcm.fit("b ~ g + I(x^2) + vc(x | w)", DATA, family="binomial")
    panel = fit.plot_predictions("x").axes[0]
    values = np.quantile(DATA.x, [0.1, 0.5, 0.9], method="nearest")
    for line, x in zip(panel.lines[::2], values, strict=True):
        at, drawn = line.get_data()
        assert_allclose(drawn, fit.predict(pd.DataFrame({"w": at, "x": x, "g": DATA.g.mode()[0]})))
    assert len(spikes(panel)) == 3


def test_a_level_is_dotted_where_it_has_no_rows():
    data = DATA.assign(g=np.where((DATA.g == "b") & ((DATA.w - 0.5).abs() > 0.2), "_$b", "a"))
    panel = vcm.fit("y ~ vc(g | w)", data).plot_predictions("g").axes[0]
    at, solid = panel.lines[1].get_data()
    assert np.isnan(solid[np.abs(at - 0.5) < 0.19]).all()
    assert np.isfinite(solid[np.abs(at - 0.15) < 0.1]).all()
    assert [text.get_text() for text in panel.get_legend().get_texts()] == ["_$b", "a"]


def test_the_variance_is_drawn_as_it_is_predicted():
    fit = vcm.fit("y ~ vc(x | w)", DATA.eval("y = y * exp(2 * w)"), variance="g + vc(1 | w)")
    levels, curve = fit.plot_variance().axes
    at, drawn = curve.lines[0].get_data()
    assert_allclose(drawn, fit.predict(pd.DataFrame({"w": at, "g": DATA.g.mode()[0]}), type="sd"))
    assert [text.get_text() for text in levels.get_xticklabels()] == ["a", "b"]


@pytest.mark.parametrize(
    ("formula", "ask", "message"),
    [
        ("y ~ vc(x | w)", lambda fit: fit.plot_predictions("xx"), "Did you mean 'x'"),
        ("y ~ vc(x | w)", lambda fit: fit.plot_predictions("x", along="z"), "one of the exposures"),
        ("y ~ vc(g | w)", lambda fit: fit.plot_predictions("g", ["c"]), "has the levels"),
        ("y ~ vc(x:z | w)", lambda fit: fit.plot_predictions("x"), "a term of its own"),
        ("y ~ x:z + vc(x | w)", lambda fit: fit.plot_predictions("x"), "cannot compute 'x:z'"),
        ("y ~ x + z", lambda fit: fit.plot_predictions("x"), "no exposure"),
        ("y ~ vc(x | w)", lambda fit: fit.plot_variance(), "one variance"),
        ("y ~ vc(x | w)", lambda fit: fit.curves(scale="response", derivative=1), "takes no"),
        ("y ~ vc(C(g, contr.sum) | w)", lambda fit: fit.curves(scale="response"), "contrasts"),
        ("Surv(t, e) ~ vc(x | w)", lambda fit: fit.curves(scale="response"), "hazard ratios"),
    ],
)
def test_mistakes_are_named(formula, ask, message):
    with pytest.raises(vcm.VCMError, match=message):
        ask(vcm.fit(formula, DATA))
