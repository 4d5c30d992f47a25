"""Random formulas: valid ones give the model that they spell, and the rest a clear error."""

from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from helpers import residuals, sample, splines, tensor
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import vcm

DATA = sample(120)
PIECES = st.sampled_from(
    [
        *"yawg.+-*/:^|~()[]{},=`'\"012 !%&<",
        "vc(",
        "| w)",
        "log(",
        "I(",
        "C(",
        "offset(",
        "df=",
        "knots=",
        "%in%",
        "poly(",
        ".mean",
        "Q(",
    ]
)
LEADS = st.sampled_from(
    ["{}", "y ~ {}", "y ~ vc({} | w)", "y ~ vc(a | w, {})", "y ~ I({})", "y ~ vc(a | {})", "{} ~ a"]
)


@pytest.mark.slow
@settings(max_examples=600)
@given(LEADS, st.one_of(st.lists(PIECES, max_size=7).map("".join), st.text(max_size=12)))
@pytest.mark.filterwarnings("ignore::vcm.VCMWarning")
def test_any_string_gives_a_model_or_a_vcm_error(lead, middle):
    with suppress(vcm.VCMError):
        fit = vcm.fit(lead.format(middle), DATA, smooth=False, context={})
        assert_allclose(fit.predict(DATA), fit.fittedvalues, atol=1e-8)


def applied(inner, pattern, function):
    return inner.map(lambda one: (pattern.format(one[0]), function(one[1])))


def combined(inner, sign, function):
    pairs = st.tuples(inner, inner)
    return pairs.map(lambda p: (f"({p[0][0]} {sign} {p[1][0]})", function(p[0][1], p[1][1])))


# Each of these draws a piece of a formula together with its values, computed here by NumPy.
NUMBERS = st.recursive(
    st.sampled_from([(name, DATA[name].to_numpy()) for name in "abc"]),
    lambda inner: st.one_of(
        applied(inner, "sin({})", np.sin),
        applied(inner, "log(1 + {}^2)", lambda x: np.log1p(x**2)),
        applied(inner, "center({})", lambda x: x - x.mean()),
        applied(inner, "pmax({}, -0.5)", lambda x: np.maximum(x, -0.5)),
        applied(inner, "ifelse(g == 'p', {}, b)", lambda x: np.where(DATA.g == "p", x, DATA.b)),
        combined(inner, "+", np.add),
        combined(inner, "- 2 *", lambda x, z: x - 2 * z),
        combined(inner, "*", np.multiply),
    ),
    max_leaves=3,
)
DUMMIES = pd.get_dummies(DATA.g).to_numpy(float)
TERMS = st.one_of(
    applied(NUMBERS, "I({})", lambda x: x[:, None]),
    applied(NUMBERS, "g * I({})", lambda x: np.c_[DUMMIES, DUMMIES * x[:, None]]),
    applied(NUMBERS, "k:I({})", lambda x: (DATA.k.to_numpy() * x)[:, None]),
    st.just(("C(g, contr.sum)", DUMMIES)),
    st.just(("poly(c, 2)", np.c_[DATA.c, DATA.c**2])),
)


@pytest.mark.slow
@settings(max_examples=200)
@given(st.lists(TERMS, max_size=2), st.lists(TERMS, max_size=2), st.sampled_from([4, 5]))
def test_a_valid_formula_fits_the_columns_that_it_spells(constant, varying, df):
    inside = " + ".join(["1", *(code for code, _ in varying)])
    formula = "y ~ " + " + ".join([*(code for code, _ in constant), f"vc({inside} | w, df={df})"])
    fit, basis = vcm.fit(formula, DATA, smooth=False, context={}), splines(DATA.w, df)
    curves = [tensor(basis, *columns.T) for _, columns in varying]
    design = np.hstack([basis, *curves, *(columns for _, columns in constant)])
    assert_allclose(fit.resid, residuals(design, DATA.y), atol=1e-5)
    assert_allclose(fit.predict(DATA[5:8]), fit.fittedvalues[5:8], atol=1e-8)
