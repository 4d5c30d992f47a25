"""Under a robust covariance the scale of the weights changes nothing, in any family or verb."""

import numpy as np
import pytest
import statsmodels.api as sm
from golden import cases_2
from helpers import faults_data
from numpy.testing import assert_allclose
from sklearn.ensemble import AdaBoostClassifier

import vcm
from vcm.sklearn import VCMClassifier

FAMILIES = {
    "gaussian": ("y", {}),
    "gaussian log": ("time", {"link": "log"}),
    "binomial": ("yes", {"family": "binomial"}),
    "separated": ("I(a > 0)", {"family": "binomial"}),
    "cbind": ("cbind(count, 1 + id %% 3)", {"family": "binomial"}),
    "quasibinomial": ("I(count / 40)", {"family": "quasibinomial"}),
    "quasi separated": ("I(a > 0)", {"family": "quasibinomial"}),
    "poisson": ("count", {"family": "poisson"}),
    "quasipoisson": ("count", {"family": "quasipoisson"}),
    "negbin": ("count", {"family": "negbin"}),
    "known negbin": ("count", {"family": sm.families.NegativeBinomial(alpha=0.5)}),
    "gamma": ("time", {"family": "gamma", "link": "log"}),
    "tweedie": ("count", {"family": sm.families.Tweedie(var_power=1.3)}),
    "t": ("y", {"family": "t"}),
    "cox": ("Surv(time, event)", {}),
}
CLUSTERS = {"cov_type": "cluster", "groups": "id"}
SCALES = (1 / 400, 5000)


@pytest.fixture(scope="module")
def data():
    return cases_2.data_set()


def numbers(results):
    table = results.tidy().select_dtypes("number")
    if isinstance(results, vcm.ScreenResults):  # a utility is in the units of the deviance
        return [table[["rank", "p_value", "p_varying"]], results.utility / results.threshold]
    return [table, results.fittedvalues, results.curves().select_dtypes("number")]


def assert_scale_free(verb, formula, data, **options):
    expected = numbers(verb(formula, data, weights=data.wt, **options))
    for scale in SCALES:
        found = numbers(verb(formula, data, weights=scale * data.wt, **options))
        for one, other in zip(found, expected, strict=True):
            assert_allclose(one, other, rtol=2e-3, atol=1e-5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Separation:vcm.VCMWarning")
@pytest.mark.parametrize("verb", [vcm.fit, vcm.screen, vcm.select])
@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_and_verb(data, family, verb):
    response, options = FAMILIES[family]
    assert_scale_free(verb, f"{response} ~ vc(a + b | w)", data, cov_type="HC1", **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("yes ~ vc(a | w)", {"family": "binomial", "cov_type": "HC3"}),
        ("count ~ vc(a | day)", {"family": "poisson", "cov_type": "HAC"}),
        ("count ~ vc(a | w) + (1 | id)", {"family": "poisson"} | CLUSTERS),
        ("y ~ vc(a | w) + (1 | id)", CLUSTERS),
        ("Surv(time, event) ~ vc(a | time)", CLUSTERS),
    ],
)
def test_every_robust_covariance(data, formula, options):
    assert_scale_free(vcm.fit, formula, data, **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The weights are not whole:vcm.VCMWarning")
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_averaging(data, family):
    response, options = FAMILIES[family]
    data = data.assign(wt=data.wt + 1 / 3e4)  # no scale of these could be counts
    assert_scale_free(vcm.average, f"{response} ~ vc(a + b | w)", data, **options)


@pytest.mark.parametrize("scale", [1, *SCALES])
def test_trials_behind_shares_are_found_at_any_scale(data, scale):
    data = data.assign(total=data["count"] + 1 + data.id % 3)
    options = {"family": "binomial", "cov_type": "HC1"}
    counted = vcm.fit("cbind(count, total - count) ~ vc(a | w)", data, **options)
    shares = vcm.fit("I(count / total) ~ vc(a | w)", data, weights=scale * data.total, **options)
    assert_allclose(shares.params, counted.params, rtol=1e-5)


@pytest.mark.parametrize("weight", SCALES)
def test_equal_weights_are_no_weights(weight):
    options = {"family": "binomial", "cov_type": "HC1", "weights": np.full(400, weight)}
    curves = vcm.fit("b ~ vc(x | w)", faults_data(), **options).curves(at=[0.3])
    assert curves.estimate[1] == pytest.approx(2.10, abs=0.005)
    assert vcm.select("b ~ vc(x + k | w)", faults_data(), **options).selected == ["x"]


@pytest.mark.slow
@pytest.mark.parametrize("verb", [vcm.fit, vcm.screen, vcm.select, vcm.average])
def test_weights_that_cannot_be_counts_get_a_warning(data, verb):
    verb("yes ~ vc(a + b | w)", data, family="binomial", weights="copies")
    with pytest.warns(vcm.VCMWarning, match="weights are not whole numbers"):
        verb("yes ~ vc(a + b | w)", data, family="binomial", weights=np.full(200, 1 / 5000))


def test_the_remedy_for_cox_gives_the_error_of_coxph():
    data = faults_data()
    options = {"weights": 3 * data.w + 0.01, "smooth": False}
    with pytest.warns(vcm.VCMWarning, match='cov_type="survey"'):
        vcm.fit("Surv(t, e) ~ x", data, **options)
    robust = vcm.fit("Surv(t, e) ~ x", data, cov_type="survey", **options)
    assert robust.bse["x"] == pytest.approx(0.083, abs=5e-4)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["fit", "select", "average"])
def test_boosting_starts_from_the_unweighted_model(method):
    data = faults_data()
    columns, model = data[["w", "x"]], VCMClassifier("vc(x1 | x0)", method=method)
    boosted = AdaBoostClassifier(model, n_estimators=2).fit(columns, data.b)
    alone = model.fit(columns.to_numpy(), data.b).predict_proba(columns.to_numpy())
    assert_allclose(boosted.estimators_[0].predict_proba(columns.to_numpy()), alone, atol=0.01)
