"""What `model_matrix` makes of each kind of formula and column, and what it refuses."""

import formulaic
import numpy as np
import pandas as pd
import pytest
from helpers import sample
from numpy.testing import assert_allclose

import vcm

D = sample()


@pytest.mark.parametrize("formula", ["~ vc(a | w)", "vc(a | w)", formulaic.Formula("vc(a | w)")])
def test_a_one_sided_formula_gives_one_matrix(formula):
    X = vcm.model_matrix(formula, D)
    assert type(X) is formulaic.ModelMatrix
    assert_allclose(X, vcm.model_matrix("y ~ vc(a | w)", D).rhs)


def test_a_one_sided_dot_is_every_other_column():
    X = vcm.model_matrix("~ vc(. | w, df=4)", D[["y", "a", "w"]])
    assert list(X.columns[::4]) == ["Intercept[1]", "y[1]", "a[1]"]


def test_the_columns_are_covariates_times_b_splines():
    X = vcm.model_matrix("~ vc(I((a + 1)^2) | w, df=6)", D)
    splines = formulaic.model_matrix("0 + bs(w, df=6, include_intercept=True)", D).to_numpy()
    assert_allclose(X, np.hstack([splines, splines * (D[["a"]].to_numpy() + 1) ** 2]), atol=1e-12)


def test_odd_names_stay_names():
    names = ["Sepal.Length", "class", "b-foo", "Intercept", "vc", "1", "0", "log(w)", "basis(w)"]
    names += ["a:b", "print('run')", "a[1]", ".", "x`y"]
    noise = np.random.default_rng(1).normal(size=(len(D), len(names)))
    data = D[["y", "a", "b", "w"]].join(pd.DataFrame(noise, columns=names))
    for formula in ["y ~ . + log(w) + a:b + vc(0 + a | w)", "y ~ vc(. | w, df=4)"]:
        X = vcm.model_matrix(formula, data).rhs
        assert X.columns.is_unique
        assert X.model_spec.required_variables == set(data.columns) - {"y"}
        assert_allclose(X.model_spec.get_model_matrix(data), X)
        fitted = X @ np.linalg.lstsq(X, data.y, rcond=None)[0]
        assert_allclose(fitted, vcm.fit(formula, data, smooth=False).fittedvalues, atol=1e-8)


def test_columns_of_other_types_are_read_as_the_clean_ones():
    dirty = D.assign(a=D.a.map(repr), k=D.k.astype("int8"), g=pd.Categorical(D.g, list("pqrz")))
    formula = "~ g + vc(a + I(k^2) | w)"
    X = vcm.model_matrix(formula, D)
    assert_allclose(vcm.model_matrix(formula, dirty), X)
    assert_allclose(X.model_spec.get_model_matrix(dirty), X)


def test_a_factor_as_the_response():
    y = vcm.model_matrix("g ~ a", D).lhs
    assert list(y.columns) == ["g[p]", "g[q]", "g[r]"]
    assert_allclose(y, pd.get_dummies(D.g, dtype=float))
    y = vcm.model_matrix("g ~ a", D, subset="g != 'r'").lhs
    assert y["g[q]"].equals(1.0 * (D.g[y.index] == "q").rename("g[q]"))


def test_overlapping_terms_lose_columns_quietly():
    X = vcm.model_matrix("~ a + vc(a | w, df=4) + vc(1 | k, df=4)", D)
    assert list(X.columns[4:]) == [
        *(f"Intercept | k[{k}]" for k in (2, 3, 4)),
        "a",
        *(f"a | w[{k}]" for k in (2, 3, 4)),
    ]


def test_aliased_columns_are_named():
    with pytest.warns(vcm.VCMWarning, match=r"leaves out 'late\[1\]', 'late\[2\]'\. "):
        vcm.model_matrix("~ vc(late | w, knots=c(1.2, 1.4))", D.assign(late=D.a * (D.w > 1.4)))


@pytest.mark.parametrize("change", [1e9 + D.a, 1e9 * D.a, 1e-9 * D.a], ids=["far", "big", "small"])
def test_the_rank_does_not_depend_on_units(change):
    assert vcm.model_matrix("~ vc(a | w)", D.assign(a=change)).shape[1] == 14


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ a + (1 | g)", r"random effect \(1 \| g\).*MixedLM"),
        ("y ~ a + (vc(1 | w) | g)", "random effect"),
        ("y ~ s(g, bs='re')", "random effect"),
        ("y ~ a | g + k^g", r"absorbed effects \| g \+ k\^g.*C\(g\) \+ C\(k\):C\(g\)"),
        ("Surv(w, a > 0) ~ b", r"response Surv\(w, a > 0\).*left side"),
        ("~ b + strata(g)", r"strata\(g\).*PHReg"),
        ("y ~ a + offset(log(w))", r"offset\(log\(w\)\).*offset="),
        ("y ~ a + [b ~ c]", "instrumental"),
        ("~ vc(a w)", "needs a |.*\n  ~ vc\\(a w\\)"),
        ("~ vc(aa | w)", "no column named 'aa'. Did you mean 'a'"),
        ("~ log(a)", "undefined in rows"),
        ("~", "needs terms after"),
        ("", "needs terms after"),
        ("I(0 * y) ~ a", "constant over all 200"),
        ("factor(0 * k) ~ a", "in all 200 usable rows"),
        ("y ~ vc(poly(a, 8) * poly(b, 8) | w)", "columns but only 200 usable rows"),
        (None, "must be text"),
    ],
)
def test_refusals(formula, message):
    with pytest.raises(vcm.VCMError, match=message.replace(" |.", r" \|.")):
        vcm.model_matrix(formula, D)
