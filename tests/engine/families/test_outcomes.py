"""The ordinal, beta, truncated and Tweedie families, against R and statsmodels."""

import re

import numpy as np
import pandas as pd
import pytest
import scipy
from helpers import recorded, splines, studies, tensor, words
from numpy.testing import assert_allclose
from statsmodels.othermod.betareg import BetaModel

import vcm
from vcm.cli import main
from vcm.engine.numerics.special import trigamma

DATA = studies()
R = recorded("outcomes.csv")
RIGHT = "z + vc(x | w, df=7)"
RESPONSES = {
    "ordinal": "grade",
    "beta": "share",
    "truncated_poisson": "nights",
    "truncated_negbin": "visits",
    "tweedie": "claims",
    "quantile(0.75)": "y",
}
DESIGN = {"cov_type": "survey", "strata": "stratum", "groups": "psu", "weights": "weight"}
NEW = DATA.head(3)
GRADES = ["poor", "fair", "good", "excellent"]
NAMED = DATA.assign(grade=np.array(GRADES)[DATA.grade - 1])


def fitted(family, terms="", **options):
    return vcm.fit(
        f"{RESPONSES[family]} ~ {RIGHT}{terms}", DATA, family=family, smooth=False, **options
    )


def assert_slopes(fit, name, tolerance):
    errors = R[name, "bse"]
    assert_allclose(fit.params[7:] / errors, R[name, "params"] / errors, rtol=0, atol=tolerance)
    assert_allclose(fit.bse[7:], errors, rtol=tolerance)
    if (name, "llf") in R:
        assert fit.llf == pytest.approx(R[name, "llf"][0], abs=tolerance)
    if (name, "sd") in R:
        assert fit.variance_components.sd[0] == pytest.approx(R[name, "sd"][0], rel=tolerance)


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_ordinal_equals_polr_and_predicts_as_clm(link):
    fit = fitted("ordinal", link=link, weights="wt")
    assert_slopes(fit, link, 1e-4)
    assert fit.aic == pytest.approx(-2 * fit.llf + 2 * (14 + 3))
    found = fit.predict(NEW, "confidence")
    for ours, theirs in (("fit", "fit"), ("se", "se.fit"), ("lower", "lwr")):
        assert_allclose(found[ours].to_numpy().ravel(), R[link, theirs], rtol=1e-4)
    pd.testing.assert_frame_equal(fit.fittedvalues.head(3), fit.predict(NEW))


def test_ordinal_in_a_survey_equals_svyolr():
    fit = fitted("ordinal", **DESIGN)
    assert_slopes(fit, "survey", 1e-3)
    assert float(re.search(r"1 \| 2 \S+ (\S+)", words(fit))[1]) == pytest.approx(
        R["survey", "gap"][0], abs=1e-3
    )


@pytest.mark.parametrize(("nodes", "tolerance"), [(1, 2e-3), (15, 1e-3)])
def test_ordinal_with_a_random_intercept_equals_clmm(nodes, tolerance):
    assert_slopes(fitted("ordinal", " + (1 | id)", quadrature=nodes), f"clmm {nodes}", tolerance)


def test_two_levels_are_a_binary_response():
    ordinal, binary = (
        vcm.fit(f"sick ~ {RIGHT}", DATA, family=one) for one in ("ordinal", "binomial")
    )
    assert_allclose(
        ordinal.predict(NEW, "confidence")["lower"][1],
        binary.predict(NEW, "confidence").lower,
        1e-3,
    )


def test_ordinal_tests_are_likelihood_ratios_and_its_null_model_is_refitted():
    large = fitted("ordinal")
    small = vcm.fit("grade ~ z + x + vc(1 | w, df=7)", DATA, family="ordinal", smooth=False)
    expected = scipy.stats.chi2.sf(2 * (large.llf - small.llf), 6)
    assert large.tidy().p_varying["x"] == pytest.approx(expected, rel=1e-5)
    assert vcm.anova(small, large).p_value["large"] == pytest.approx(expected, rel=1e-5)
    counts = DATA.grade.value_counts()
    assert large.null_deviance == pytest.approx(-2 * counts @ np.log(counts / len(DATA)))


def test_a_contrast_has_a_row_for_each_level():
    fit = vcm.fit(
        f"ordered(grade, levels=c({str(GRADES)[1:-1]})) ~ {RIGHT}", NAMED, family="ordinal"
    )
    found = fit.contrast(DATA.assign(z=1), DATA.assign(z=0), average=True).loc["average"]
    expected = (fit.predict(DATA.assign(z=1)) - fit.predict(DATA.assign(z=0))).mean()
    assert list(found.index) == GRADES
    assert_allclose(found.estimate, expected)
    assert found.p_value["excellent"] < 0.05
    assert fit.predict({"x": [np.nan], "z": [0], "w": [0.5]}, "confidence").isna().all(axis=None)


@pytest.mark.filterwarnings("ignore:The tables are the same")
def test_pooled_thresholds_keep_their_uncertainty():
    pooled = vcm.fit(f"grade ~ {RIGHT}", [DATA] * 2, family="ordinal", smooth=False)
    errors = [one.predict(NEW, "confidence")["se"] for one in (pooled, fitted("ordinal"))]
    assert_allclose(*errors, rtol=1e-5)


@pytest.mark.parametrize("cov_type", ["nonrobust", "cluster"])
def test_beta_equals_statsmodels(cov_type):
    basis = splines(DATA.w)
    model = BetaModel(DATA.share, np.column_stack([basis, DATA.z, tensor(basis, DATA.x)]))
    groups = {"groups": DATA.id} if cov_type == "cluster" else {}
    robust = {"cov_type": cov_type, "cov_kwds": groups} if groups else {}
    expected = model.fit(model.fit(disp=0).params, method="newton", disp=0, **robust)
    fit = fitted("beta", cov_type=cov_type, **groups)
    assert_allclose(fit.params, expected.params[:-1], atol=1e-7)
    # In the factor for clusters, statsmodels also counts the precision.
    assert_allclose(fit.bse, expected.bse[:-1], rtol=1e-3 if groups else 1e-6)
    assert_allclose([fit.llf, fit.aic], [expected.llf, expected.aic])


@pytest.mark.filterwarnings("ignore:The counts are overdispersed")
@pytest.mark.parametrize("family", ["truncated_poisson", "truncated_negbin", "beta"])
def test_equals_glmmtmb(family):
    fit = fitted(family)
    assert_slopes(fit, family, 3e-4)
    found = fit.predict(NEW, "confidence")
    assert_allclose([found.fit, found.se], [R[family, "fit"], R[family, "se.fit"]], rtol=1e-4)
    assert_allclose(fit.resid + fit.fittedvalues, DATA[RESPONSES[family]])
    assert_slopes(fitted(family, " + (1 | id)"), f"{family} + (1 | id)", 3e-3)


def test_tweedie_has_the_estimates_of_glmmtmb():
    fit = fitted("tweedie")
    assert_allclose(list(fit.family_params.values()), R["tweedie", "parameters"], rtol=1e-4)
    assert_allclose(fit.params[7:], R["tweedie", "params"], atol=1e-4)
    assert fit.llf == pytest.approx(R["tweedie", "llf"][0], abs=1e-3)
    power = fit.family_params["power"]
    known = vcm.fit(f"claims ~ {RIGHT}", DATA, family=f"tweedie({power})", smooth=False)
    assert_allclose(fit.params, known.params, atol=1e-6)
    assert_allclose(fit.bse / known.bse, np.sqrt(fit.scale / known.scale), rtol=1e-6)
    mixed = fitted("tweedie", " + (1 | id)")
    assert_allclose(mixed.params[7:], R["tweedie + (1 | id)", "params"], atol=0.02)


@pytest.mark.filterwarnings("ignore:The counts are overdispersed")
@pytest.mark.parametrize("family", ["beta", "truncated_poisson", "truncated_negbin"])
def test_prediction_intervals_cover(family):
    fit = fitted(family)
    found = fit.predict(DATA, "prediction", 0.8)
    assert 0.72 < DATA[RESPONSES[family]].between(found.lower, found.upper).mean() < 0.95
    assert np.std(fit.resid_quantile) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("family", RESPONSES)
def test_every_family_is_whole(family, tmp_path, capsys):
    """The command fits, reports and saves it, the searches take it, and the rows' order is free."""
    response = RESPONSES[family]
    DATA.to_csv(tmp_path / "d.csv", index=False)
    formula = f"{response} ~ z + vc(x | w)"
    outputs = {"save": "m.vcm", "report": "r.html", "effects": "t.md"}
    flags = [f"--{name}={tmp_path / file}" for name, file in outputs.items()]
    options = [f"--family={family}", "--groups=id", "--cov-type=cluster"]
    assert main(["fit", formula, str(tmp_path / "d.csv"), *options, *flags]) == 0
    loaded = vcm.load(tmp_path / "m.vcm")
    assert capsys.readouterr().out.strip() == str(loaded).strip()
    shuffled = DATA.sample(frac=1, random_state=0)
    again = eval(loaded.robustness().call["x", "unequal variance"], {"vcm": vcm, "data": shuffled})
    assert_allclose(*(one.predict(NEW, "confidence") for one in (again, loaded)), rtol=1e-4)
    assert (loaded.curves(at=[0.4], scale="response").estimate > 0).all()
    wide = DATA[[response, "x", "w", "wt", "time"]].assign(time=np.roll(DATA.time, 7))
    assert vcm.screen(f"{response} ~ vc(. | w)", wide, family=family).utility.idxmax() == "x"
    truth = vcm.datasets.simulate(3, p=10, family=family.split("(")[0])
    assert vcm.select("y ~ vc(. | w)", truth.data, family=family).selected == truth.terms


@pytest.mark.parametrize(
    ("formula", "family", "message"),
    [
        ("g ~ x", "ordinal", r"text without an order.*in rows .*Write ordered\(g, levels=c\("),
        ("y ~ x", "ordinal", "600 distinct values"),
        ("grade ~ 0 + x", "ordinal", "needs an intercept"),
        ("grade ~ x + (x | id)", "ordinal", "takes one random intercept"),
        ("y ~ x + (1 | id)", "quantile", "takes no random effects"),
        ("round(share) ~ x", "beta", "exactly 0 or 1 in rows .*quasibinomial"),
        ("I(100 * share) ~ x", "beta", "in rows .*Divide a percentage"),
        ("count ~ x", "truncated_poisson", "is zero in rows .*subset="),
        ("I(visits + 0.5) ~ x", "truncated_negbin", "not a whole number"),
        ("nights ~ x | id", "truncated_poisson", "takes no absorbed effects"),
        ("y ~ x", "tweedie", "negative in rows"),
        ("y ~ x", "quantile(90)", "between 0 and 1"),
        ("y ~ x", "quantile(0.1, 0.9)", "one number"),
        ("claims ~ x", "tweedie(0.5)", "at least 1"),
    ],
)
def test_what_a_family_refuses(formula, family, message):
    with pytest.raises(vcm.VCMError, match=message):
        vcm.fit(formula, DATA, family=family)


def test_a_category_keeps_the_order_that_it_was_given():
    data = NAMED.assign(grade=pd.Categorical(NAMED.grade, GRADES))
    assert_allclose(*(vcm.fit("grade ~ x", one, family="ordinal").params for one in (data, DATA)))


def test_too_many_zeros_get_the_two_calls_of_a_hurdle_model():
    draw = np.random.default_rng(0)
    days = draw.negative_binomial(5, 5 / (5 + 8 * np.exp(DATA.x / 4))) * (draw.random(600) < 0.5)
    data = DATA.assign(days=days)
    fit = vcm.fit("days ~ z + vc(x | w)", data, family="negbin", subset="w > 0.1")
    (note,) = (one for one in fit.summary().notes if "too many zeros" in one)
    calls = note[note.index("vcm.fit") : -1].split(" and ")
    whether, size = (eval(call, {"vcm": vcm, "data": data}) for call in calls)
    assert (whether.nobs, size.nobs) == (fit.nobs, np.sum((days > 0) & (data.w > 0.1)))
    assert whether.aic + size.aic < fit.aic - 50
    assert "too many zeros" not in words(vcm.fit("count ~ z + vc(x | w)", DATA, family="negbin"))


def test_trigamma_is_that_of_scipy():
    values = np.geomspace(1e-8, 1e8, 200)
    assert_allclose(trigamma(values), scipy.special.polygamma(1, values), rtol=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_truncated_counts_whose_theta_is_at_a_bound(seed):
    draw = np.random.default_rng(seed)
    cases = {"lower limit": draw.zipf(2.5, 600), "no upper limit": 1 + draw.binomial(4, 0.4, 600)}
    for note, counts in cases.items():
        fit = vcm.fit("k ~ z + vc(x | w)", DATA.assign(k=counts), family="truncated_negbin")
        assert note in words(fit)
        assert "did not converge" not in words(fit)
