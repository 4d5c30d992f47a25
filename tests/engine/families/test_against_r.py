"""Every family without smoothing, against R's glm, glm.nb, coxph, survfit and glmer."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import TESTS
from numpy.testing import assert_allclose

import vcm

DATA = pd.read_csv(TESTS / "reference" / "families_data.csv")
R = pd.read_csv(TESTS / "reference" / "families.csv").groupby(["model", "quantity"]).value
CURVES = " ~ z + vc(x | w)"
COUNTED = "cbind(cases, total - cases)"
GLMS = {
    "logit": ("sick", {"family": "binomial"}),
    "probit": ("sick", {"family": "binomial", "link": "probit", "weights": "wt"}),
    "cloglog": ("sick", {"family": sm.families.Binomial(sm.families.links.CLogLog())}),
    "counted": (COUNTED, {"weights": "wt"}),
    "shares": ("I(cases / total)", {"family": "binomial", "weights": "total"}),
    "quasibinomial": (COUNTED, {"family": "quasibinomial"}),
    "poisson": ("count", {"family": "poisson", "weights": "wt"}),
    "quasipoisson": ("visits", {"family": "quasipoisson"}),
    "negbin": ("visits", {"family": "negbin", "weights": "wt"}),
    "gamma": ("cost", {"family": "gamma"}),
    "gamma_log": ("cost", {"family": "Gamma", "link": "log", "weights": "wt"}),
    "gaussian_log": ("cost", {"link": "log", "weights": "wt"}),
    "inverse_gaussian": ("cost", {"family": sm.families.InverseGaussian(), "link": "log"}),
}
COXES = {
    "cox": ("Surv(time, event)" + CURVES, {}),
    "cox_tied": ("Surv(week, event)" + CURVES + " + strata(g)", {"weights": "wt"}),
    "cox_entry": ("Surv(entry, week, event)" + CURVES + " + strata(g)", {}),
    "cox_time": ("Surv(time, event) ~ z + vc(x | time, knots=c(0.3, 1))", {}),
    "cox_log_time": ("Surv(time, event) ~ z + vc(x | log(time), knots=c(-1))", {}),
    "cox_time_tied": ("Surv(entry, week, event) ~ z + vc(x | week, knots=20) + strata(g)", {}),
}
ROBUST = {"HC1": {}, "HC3": {}, "cluster": {"groups": "id"}}


def fitted(name, **changes):
    formula, options = (GLMS | COXES)[name]
    if name in GLMS:
        formula += CURVES + (" + offset(log(years))" if name == "poisson" else "")
    return vcm.fit(formula, DATA, smooth=False, **options | changes)


def assert_equals_r(ours, name, quantity, tolerance=1e-6):
    theirs, ours = R.get_group((name, quantity)), pd.Series(ours)
    if name in COXES and quantity in ("params", "bse", "cluster"):
        ours = ours[~ours.index.str.startswith("Intercept")]
    assert_allclose(ours[: len(theirs)], theirs, rtol=tolerance, atol=tolerance / 10)


@pytest.mark.parametrize("name", GLMS)
def test_glm(name):
    fit = fitted(name)
    for quantity in ("params", "bse", "llf", "deviance", "resid_pearson", "resid_deviance"):
        assert_equals_r(getattr(fit, quantity), name, quantity)


def test_theta_and_the_null_deviance():
    assert_equals_r(fitted("negbin").family_params["theta"], "negbin", "theta")
    assert_equals_r(fitted("poisson").null_deviance, "poisson", "null_deviance")


@pytest.mark.parametrize("name", ["logit", "quasipoisson"])
def test_terms_and_anova_get_the_likelihood_ratio_test(name):
    fit, (response, options) = fitted(name), GLMS[name]
    for quantity in ("p_value", "p_varying"):
        assert_equals_r(fit.tidy().loc["x", quantity], name, quantity)
    smaller = vcm.fit(f"{response} ~ z + x + s(w)", DATA, smooth=False, **options)
    assert_equals_r(vcm.anova(smaller, fit).p_value["large"], name, "p_varying")
    assert_equals_r(vcm.anova(fit).p_value["x"], name, "p_value")


@pytest.mark.parametrize(
    ("name", "cov_type"),
    [
        *(("logit", cov_type) for cov_type in ROBUST),
        *((name, "cluster") for name in ("cox", "cox_tied", "cox_entry", "cox_time")),
    ],
)
def test_robust_errors(name, cov_type):
    assert_equals_r(fitted(name, cov_type=cov_type, **ROBUST[cov_type]).bse, name, cov_type)


@pytest.mark.parametrize("name", COXES)
def test_coxph(name):
    fit = fitted(name)
    residuals = () if "time" in name else ("resid", "resid_deviance")
    for quantity in ("params", "bse", "llf", "null_deviance", "concordance", *residuals):
        ours = getattr(fit, quantity)
        if quantity == "resid_deviance" and name == "cox_tied":  # R leaves the weights out
            ours /= np.sqrt(DATA.wt)
        assert_equals_r(ours, name, quantity)


def test_survfit():
    fit = vcm.fit("Surv(week, event) ~ z + x + strata(g)", DATA, weights="wt")
    new = DATA.loc[[2, 6], ["z", "x", "g"]]
    ours = fit.predict(new, "confidence", type="survival", times=[3, 10.5, 40])
    for part, theirs in {
        "fit": "surv",
        "se": "std.err",
        "lower": "lower",
        "upper": "upper",
    }.items():
        assert_equals_r(ours[part].to_numpy().ravel(), "survfit", theirs)


@pytest.mark.parametrize(
    ("family", "formula"),
    [("binomial", "relapse ~ z + x + (1 | id)"), ("poisson", "seizures ~ z + x + (1 + z | id)")],
)
def test_glmer(family, formula):
    fit = vcm.fit(formula, DATA, family=family, smooth=False)
    for quantity in ("params", "bse", "llf", "fittedvalues"):
        assert_equals_r(getattr(fit, quantity), f"glmer_{family}", quantity, 1e-3)
    assert_equals_r(fit.variance_components.sd, f"glmer_{family}", "sd", 1e-3)


QUARTER_POWER = sm.families.links.Power(0.25)


@pytest.mark.parametrize(
    ("name", "formula", "options"),
    [
        ("cox_crossed", "Surv(time, event) ~ z + x * strata(g)", {}),
        ("cox_within", "Surv(time, event, type='right') ~ z + x:strata(g)", {}),
        ("power_link", "cost ~ z + x", {"family": "gamma", "link": QUARTER_POWER}),
    ],
)
def test_strata_in_products_and_a_power_link(name, formula, options, tmp_path):
    fit = vcm.fit(formula, DATA, smooth=False, **options)
    for quantity in ("params", "bse"):
        assert_equals_r(getattr(fit, quantity), name, quantity)
    fit.save(tmp_path / "model.vcm")
    assert_allclose(vcm.load(tmp_path / "model.vcm").predict(DATA[:9]), fit.predict(DATA)[:9])


def test_r_spells_the_inverse_gaussian_with_a_dot():
    fit = vcm.fit("cost" + CURVES, DATA, family="inverse.gaussian", link="log", smooth=False)
    assert_equals_r(fit.deviance, "inverse_gaussian", "deviance")


def test_other_kinds_of_censoring_are_refused():
    with pytest.raises(vcm.VCMError, match="Only right censoring"):
        vcm.fit("Surv(time, event, type='left') ~ x", DATA)


def test_a_smooth_of_three_functions_and_one_without_a_penalty(tmp_path):
    parabola = vcm.fit("cost ~ s(w, k=3, fx=TRUE)", DATA)
    assert_allclose(parabola.fittedvalues, np.polyval(np.polyfit(DATA.w, DATA.cost, 2), DATA.w))
    fixed = vcm.fit("cost ~ s(w, fx=TRUE)", DATA)
    plain = vcm.fit("cost ~ vc(1 | w, df=10)", DATA, smooth=False)
    assert_allclose(fixed.fittedvalues, plain.fittedvalues)
    vcm.fit("cost ~ s(w, fx=TRUE) + s(x, k=3)", DATA).save(tmp_path / "model.vcm")
    both = vcm.load(tmp_path / "model.vcm")
    assert 10 <= both.edf < 12
    assert "unless fx=True" in " ".join(str(both.summary()).split())
