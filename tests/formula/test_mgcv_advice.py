"""What vcm lacks of mgcv gets a message that says what to write, and that works."""

import re

import numpy as np
import pytest

import vcm

DATA = vcm.datasets.simulate(3, n=200, p=4).data.assign(
    a=lambda rows: rows.x1,
    u=lambda rows: rows.w,
    v=lambda rows: rows.x2,
    east=lambda rows: rows.x3,
    north=lambda rows: rows.x4,
    w=lambda rows: 4 * rows.w,
    g=np.arange(200) % 3,
    region=np.arange(200) % 10,
)


@pytest.mark.parametrize(
    ("term", "remedy"),
    [
        ("s(w, sp=0.1)", "vc(a | w, df=5, fx=TRUE)"),
        ("te(u, v, sp=1)", "vc(a | w, df=5, fx=TRUE)"),
        ("s(w, m=3)", "vc(a | w, degree=2)"),
        ("s(w, bs='ad')", "vc(a | w, knots=[1, 2, 3])"),
        ("s(region, bs='mrf')", "(1 | region)"),
        ("s(east, north, bs='so')", 'vc(a | east, north, distance="plane")'),
        ("s(w, g, bs='sz')", "vc(C(g, contr.sum) | w)"),
        ("ti(u, v)", "te(u, v)"),
        ("vc(1 | w, by=a)", "vc(a | w)"),
    ],
)
def test_in_a_formula(term, remedy):
    with pytest.raises(vcm.VCMError, match=re.escape(remedy)):
        vcm.fit(f"y ~ {term}", DATA)
    assert vcm.fit(f"y ~ {remedy}", DATA).nobs == 200


@pytest.mark.parametrize(
    ("keyword", "words"),
    [("method", "smooth=False"), ("select", "vcm.select"), ("sp", "fx=TRUE"), ("rho", "ar1")],
)
def test_in_a_call(keyword, words):
    with pytest.raises(vcm.VCMError, match=words):
        vcm.fit("y ~ s(w)", DATA, **{keyword: 1})


def test_a_function_of_that_name_is_the_user_s():
    assert vcm.fit("y ~ ti(a)", DATA, context={"ti": np.tanh}).nobs == 200
