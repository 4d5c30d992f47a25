"""Predicting a fitted row gives its fitted value: alone or not, in any dtype, saved or not."""

import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import random_formulas

import vcm

TRAIN, _ = random_formulas.tables()
TRAIN = TRAIN.assign(w=np.linspace(0, 1, len(TRAIN)))
FORMS = {
    "t": [
        *(lambda t, unit=unit: t.astype(f"datetime64[{unit}]") for unit in ("s", "ms", "us", "ns")),
        lambda t: t.dt.date,
        lambda t: t.dt.strftime("%Y-%m-%d"),
        lambda t: t.dt.strftime("%d %b %Y"),
        lambda t: t.dt.to_period("D"),
        lambda t: t.astype("timestamp[ms][pyarrow]"),
    ],
    "k": ["int8", "Int64", "float32", object, str, "category", "double[pyarrow]"],
    "m": [object, "Float64", str],
    "b": [int, float, "boolean", object, str, "category"],
    "l": ["boolean", "Float64", "bool[pyarrow]"],
    **{
        name: [
            object,
            "string",
            "category",
            lambda x: pd.Categorical(x.astype(object), ordered=True),
        ]
        for name in "ghos"
    },
}
FOREIGN = [
    "g.cat.codes",
    "t.astype(int)",
    "t.dt.month",
    "m.fillna(0)",
    "I(s.str.len() * x)",
    "h.isin(['u'])",
    "cut(x, 3)",
    "as.numeric(factor(k %% 3))",
    "poly(z, 3)[, 2]",
    "I(scale(x)^2)",
    "cr(u, df=3)",
    "vc(x + l + g | t, df=4)",
    "s(w, by=b)",
]


@st.composite
def retyped(draw, rows):
    changes = {}
    for name, forms in FORMS.items():
        form = draw(st.sampled_from([lambda x: x, *forms]))
        changes[name] = (
            rows[name].astype(form) if isinstance(form, str | type) else form(rows[name])
        )
    return rows.assign(**changes)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::vcm.VCMWarning")
@settings(max_examples=150)
@given(st.integers(0, 10**6), st.sampled_from(FOREIGN), st.data())
def test_a_fitted_row_gets_its_fitted_value(tmp_path_factory, seed, extra, data):
    formula = f"{random_formulas.formulas(1, seed)[0].replace('@', '')} + {extra}"
    try:
        fit = vcm.fit(formula, TRAIN, context={})
    except vcm.VCMError:
        reject()
    path = tmp_path_factory.getbasetemp() / "guarantee.vcm"
    fit.save(path)
    expected = fit.fittedvalues
    for model in (fit, vcm.load(path)):
        labels = data.draw(st.lists(st.sampled_from(list(expected.index)), min_size=1, max_size=5))
        for rows in (labels[:1], labels):
            new = data.draw(retyped(TRAIN.loc[rows]))
            assert_allclose(model.predict(new), expected[rows], rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y"])
def test_a_lone_ambiguous_date_is_read_as_in_the_fit(tmp_path, form):
    data = TRAIN.assign(t=TRAIN.t.dt.strftime(form))
    vcm.fit("y ~ vc(x | t)", data).save(tmp_path / "model.vcm")
    row = data[(TRAIN.t.dt.day < 13) & (TRAIN.t.dt.day != TRAIN.t.dt.month)][:1]
    expected = vcm.fit("y ~ vc(x | t)", TRAIN).fittedvalues[row.index]
    assert_allclose(vcm.load(tmp_path / "model.vcm").predict(row), expected)


def test_predicting_from_several_threads_changes_no_global_state():
    fit = vcm.fit("y ~ poly(t, 2) + cut(x, 3) + m.fillna(0) + vc(log(u) + g + l | w)", TRAIN)
    expected, interval = fit.predict(TRAIN, "confidence"), sys.getswitchinterval()
    before = list(warnings.filters), np.geterr()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as threads:
            found = list(threads.map(lambda _: fit.predict(TRAIN, "confidence"), range(60)))
    finally:
        sys.setswitchinterval(interval)
    assert (warnings.filters, np.geterr()) == before
    assert all(one.equals(expected) for one in found)
