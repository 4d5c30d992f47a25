"""A model matrix has full rank, and gives the fit and the predictions of fit(smooth=False)."""

import gzip
import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import TESTS, sample
from numpy.testing import assert_allclose
from reference import random_formulas

import vcm

pytestmark = pytest.mark.filterwarnings("ignore::vcm.VCMWarning")
ANSWERS = list(map(json.loads, gzip.decompress(random_formulas.ANSWERS.read_bytes()).splitlines()))
LM = pd.read_csv(TESTS / "reference" / "lm.csv").groupby(["model", "quantity"]).value
D = sample(300).assign(
    late=lambda d: 1.0 * (d.w > 1.6) * (d.c > 0),
    one=3.0,
    flag=lambda d: d.c > 0,
    few=lambda d: d.k % 5,
    day=lambda d: pd.Timestamp("2020-01-01") + pd.to_timedelta(d.k * 7, "D"),
    far=lambda d: d.b + 1e5,
)


def least_squares(y, X):
    """The coefficients, found on columns of unit length. The matrix must have full rank."""
    lengths = np.linalg.norm(X, axis=0)
    found, _, rank, _ = np.linalg.lstsq(np.asarray(X) / lengths, np.ravel(y), rcond=1e-11)
    assert rank == X.shape[1]
    return found / lengths


def assert_agrees(formula, data, new=None, **options):
    fit = vcm.fit(formula, data, smooth=False, **options)
    y, X = vcm.model_matrix(formula, data, **options)
    coefficients = least_squares(y, X)
    assert X.index.equals(fit.fittedvalues.index)
    assert len(X) - X.shape[1] == pytest.approx(fit.df_resid)
    assert set(X.columns) <= set(fit.params.index)
    assert_allclose(X @ coefficients, fit.fittedvalues, atol=1e-6)
    variance = np.mean((np.ravel(y) - X @ coefficients) ** 2)
    assert_allclose(-len(X) / 2 * (np.log(2 * np.pi * variance) + 1), fit.llf, rtol=1e-7)
    new = data if new is None else new
    try:
        expected = fit.predict(new, interval="confidence")
    except vcm.VCMError:
        with pytest.raises(vcm.VCMError):
            X.model_spec.get_model_matrix(new)
        return
    rows = X.model_spec.get_model_matrix(new)
    is_estimable = ~np.isinf(expected.se)
    assert rows.index.equals(new.index)
    found = (rows @ coefficients)[is_estimable]
    assert_allclose(found, expected.fit[is_estimable], rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(
    "right",
    [
        "c + vc(a + g | w)",
        "a + w + vc(a | w)",
        "vc(a | w) + vc(a + b | k, df=5)",
        "vc(a | w) + vc(1 | a)",
        "vc(a | w, df=5) + vc(0 + a | w, df=9)",
        "g + vc(0 + g | w)",
        "0 + vc(0 + g:flag + a:g | w, df=4)",
        "vc(0 + far | w) + vc(late + one + I(2 * late) | log(w))",
        "vc(far + I(a * 1e-9) + I(c * 1e9) | w)",
        "vc(poly(a, 2) + cut(c, 3) + scale(b) | w, knots=c(1.3, 1.6), degree=2)",
        "vc(a | few) + vc(b | day)",
        "vc(a | w, period=1)",
        "s(w) + s(w, by=a) + s(k, by=g, k=5)",
        "vc(a | w, k)",
        "te(w, k, by=a, k=4) + s(w)",
        "vc(a | b, c, distance='plane')",
        "vc(. - day - far | w, df=4)",
        "g:flag + lag(a)",
        "1",
        "0",
    ],
)
def test_terms(right):
    assert_agrees(f"y ~ {right}", D)


def test_few_rows_get_a_smaller_basis():
    assert_agrees("y ~ vc(a + b | w)", D.head(20))
    assert vcm.model_matrix("~ vc(a + b | w)", D.head(20)).shape == (20, 15)


def test_subset_and_imputation():
    data = D.assign(a=D.a.mask(D.index % 9 == 0))
    assert_agrees("y ~ vc(a + scale(b) | w)", data, subset="k > 20", missing="impute")


@pytest.mark.parametrize(
    ("model", "right"),
    [
        ("plain", "vc(I(RM^2) + AGE + TAX | log(DIS))"),
        ("factor", "vc(RM + zone | log(DIS))"),
        ("two_exposures", "vc(RM | logDIS) + vc(AGE | LSTAT, knots=c(8, 15), degree=2)"),
        ("no_intercept_curve", "vc(0 + RM | log(DIS))"),
        ("aliased", "vc(RM + I(2 * RM) + ZN + CHAS | log(DIS))"),
        ("interactions", "zone * RM + poly(AGE, 2) + zone:factor(CHAS)"),
    ],
)
def test_statsmodels_gives_the_numbers_of_rs_lm(boston, model, right):
    boston["zone"] = pd.cut(boston.RAD, [0, 3, 5, 30], labels=["inner", "middle", "outer"])
    found = sm.OLS(*vcm.model_matrix(f"log(MV) ~ {right}", boston)).fit()
    assert_allclose(found.llf, LM.get_group((model, "llf")), rtol=1e-8)
    assert_allclose(found.df_resid, LM.get_group((model, "df_resid")))
    assert_allclose(found.fittedvalues[:5], LM.get_group((model, "fitted")), rtol=1e-7)
    assert_agrees(f"log(MV) ~ {right}", boston)


def test_weights_and_an_offset_go_to_the_estimator(boston):
    y, X = vcm.model_matrix("I(log(MV) + LSTAT / 50) ~ CRIM + vc(RM | log(DIS))", boston)
    found = sm.WLS(y, X, 1 + np.arange(1, 507) % 4).fit()
    assert_allclose(found.llf, LM.get_group(("weighted", "llf")), rtol=1e-8)


@pytest.mark.parametrize(
    ("response", "family", "theirs"),
    [
        ("sick", "binomial", sm.families.Binomial()),
        ("ifelse(sick > 0, 'yes', 'no')", "binomial", sm.families.Binomial()),
        ("cbind(cases, total - cases)", "binomial", sm.families.Binomial()),
        ("count", "poisson", sm.families.Poisson()),
    ],
)
def test_a_glm_has_the_same_coefficients(response, family, theirs):
    data = pd.read_csv(TESTS / "reference" / "families_data.csv")
    formula = f"{response} ~ z + vc(x | w)"
    fit = vcm.fit(formula, data, family=family, smooth=False)
    found = sm.GLM(*vcm.model_matrix(formula, data), family=theirs).fit()
    pd.testing.assert_series_equal(found.params, fit.params, atol=1e-5)
    assert_allclose(found.llf, fit.llf)


def assert_agrees_or_both_refuse(formula, train, new):
    try:
        assert_agrees(formula, train, new, context={})
    except vcm.VCMError:
        for function in (vcm.fit, vcm.model_matrix):
            with pytest.raises(vcm.VCMError):
                function(formula, train, context={})


def matches_r(formula, answer, train):
    """Whether the matrices have the rank, the rows and the fitted values that R's lm had."""
    try:
        y, X = vcm.model_matrix(formula, train, context={})
    except vcm.VCMError:
        return False
    fitted = (X @ least_squares(y, X)).reindex(train.index)
    theirs = np.array(answer.get("fitted", np.nan), dtype=float)
    same_values = np.allclose(fitted, theirs, rtol=1e-6, atol=1e-6, equal_nan=True)
    return same_values and X.shape[1] == answer["rank"]


def formula_of(answer):
    """A random formula, with any offset as an ordinary term."""
    return answer["formula"].replace("@", "").replace("offset(", "I(")


def test_some_random_formulas():
    train, new = random_formulas.tables()
    for answer in ANSWERS[::25]:
        assert_agrees_or_both_refuse(formula_of(answer), train, new)


@pytest.mark.slow
def test_all_the_random_formulas():
    """test_against_lm.py holds fit to R's answers, so it runs only where those do not apply."""
    train, new = random_formulas.tables()
    for answer in ANSWERS:
        if "offset(" in answer["formula"] or not matches_r(formula_of(answer), answer, train):
            assert_agrees_or_both_refuse(formula_of(answer), train, new)
