"""Groupings as other packages write them, and as people type them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import vcm


def trials():
    generator = np.random.default_rng(0)
    data = pd.DataFrame({"k": np.repeat(np.arange(12), 12), "t": np.tile(np.arange(12), 12)})
    data[["x", "u", "y"]] = generator.normal(size=(144, 3))
    data["y"] += generator.normal(size=12)[data.k] * (1 + data.t / 10)
    data["name"] = [f"Firm {'abcdefghijkl'[k] * 3}" for k in data.k]
    return data.assign(g=np.where(data.t % 2, "p", "q"), id=data.k, half=data.t // 6)


DATA = trials()


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ("s(k, bs='re') + s(k, g, bs='re')", "(1 | k) + (1 | k:g)"),
        ("s(id, g, bs='re')", "(1 | k:g)"),
        ("s(name, factor(half), bs='re')", "(1 | k:half)"),
        ("C(half) + s(name, half, bs='re')", "C(half) + (1 | k:half)"),
        ("(1 | k) + s(k, x, bs='re')", "(1 | k) + (0 + x | k)"),
        ("s(name, t, bs='fs', k=4)", "(s(t, k=4) | k)"),
        ("s(id, t, bs='fs', k=4)", "(s(t, k=4) | k)"),
        ("s(t) + s(k, t, bs='fs', k=4)", "s(t) + (s(t, k=4) | k)"),
        ("s(k, u, bs='fs', k=4)", "(s(u, k=4) | k)"),
        ("s(t, k, bs='fs', k=4, m=1)", "(s(t, k=4) | k)"),
        ("s(t, m=2)", "s(t)"),
        ("te(t, u, bs=c('cr', 'cr'), k=4)", "te(t, u, k=4)"),
        ("te(t, u, bs='tp', k=4)", "te(t, u, k=4)"),
        ("te(t, u, bs=c('cc', 'cr'), k=4)", "te(t, u, k=4, period=[11, None])"),
    ],
)
def test_mgcv_spellings_give_the_same_model(theirs, ours):
    first, second = (vcm.fit(f"y ~ x + {terms}", DATA) for terms in (theirs, ours))
    assert_allclose(first.fittedvalues, second.fittedvalues, atol=1e-6)


@pytest.mark.parametrize("kind", ["string[pyarrow]", "large_string[pyarrow]", "arrow"])
@pytest.mark.parametrize("terms", ["+ s(name, x, bs='re')", "+ (1 | name)", "| name"])
def test_arrow_strings_are_groupings(kind, terms):
    pyarrow = pytest.importorskip("pyarrow")
    data = DATA.astype({"name": pd.ArrowDtype(pyarrow.string()) if kind == "arrow" else kind})
    options = {"groups": "name", "cov_type": "cluster"}
    fit, expected = (vcm.fit(f"y ~ x {terms}", one, **options) for one in (data, DATA))
    assert_allclose(fit.bse, expected.bse)
    assert_allclose(fit.predict(data), expected.fittedvalues)


def test_an_ordered_by_says_how_mgcv_differs():
    data = DATA.assign(og=pd.Categorical(DATA.g, ordered=True))
    with pytest.warns(vcm.VCMWarning, match=r"first level no curve.*write vc\(og \| u\)"):
        vcm.fit("y ~ og + s(u, by=og)", data)
    with_reference = vcm.fit("y ~ og + s(u) + s(u, by=og)", data)
    assert list(with_reference.curves(at=[0]).term)[-1].startswith("og[T.q]")


@pytest.mark.parametrize("groups", ["k^half", "k:half", "~ k ^ half", ["k^half"]])
def test_clusters_by_pairs(groups):
    fit = vcm.fit("y ~ .", DATA[["y", "x", "k", "half"]], cov_type="cluster", groups=groups)
    expected = vcm.fit("y ~ x", DATA, cov_type="cluster", groups=2 * DATA.k + DATA.half)
    assert_allclose(fit.bse, expected.bse)


@pytest.mark.parametrize("retyped", [str.upper, lambda name: name.replace(" ", "  ")])
@pytest.mark.parametrize(
    ("terms", "groups"),
    [("| name", None), ("| name^g", None), ("+ (1 | name)", None), ("", "name"), ("", "array")],
)
def test_misspelt_levels_are_named(retyped, terms, groups):
    data = DATA.assign(name=DATA.name.where(DATA.t < 6, DATA.name.map(retyped)))
    options = {"groups": data.name if groups == "array" else groups, "cov_type": "cluster"}
    with pytest.warns(vcm.VCMWarning, match="'Firm aaa'.*misspelt"):
        vcm.fit(f"y ~ x {terms}", data, **(options if groups else {}))


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("y ~ x + t + g | half + t + g", "'t', 'g' on both sides.*no instrumental variables"),
        ("y ~ x | z", "z looks like a measurement.*no model of excess zeros"),
    ],
)
def test_a_bar_that_means_something_else_is_named(formula, words):
    with pytest.warns(vcm.VCMWarning, match=words):
        vcm.fit(formula, DATA.assign(z=DATA.u.round(1)))


def test_a_measurement_marked_as_a_factor_is_absorbed_quietly():
    data = DATA.assign(z=DATA.k / 10)
    assert_allclose(vcm.fit("y ~ x | C(z)", data).params, vcm.fit("y ~ x | k", data).params)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("y ~ u | x ~ t", "no instrumental variables"),
        ("y ~ u | k | x ~ t", "no instrumental variables"),
        ("y ~ u | k | (x ~ t)", "no instrumental variables"),
        ("y ~ u + [x ~ t]", "no instrumental variables"),
        ("y ~ x | log(t)", "no instrumental variables"),
        ("y ~ x | 1", "no model of excess zeros"),
        ("y ~ x | k[t]", r"add C\(firm\):year"),
        ("y ~ i(t, x)", r"vc\(treated \| year, breaks="),
        ("y ~ sunab(k, t)", "staggered treatment"),
        ("y ~ d(x)", "For a difference"),
    ],
)
def test_advice_for_other_packages(formula, words):
    with pytest.raises(vcm.VCMError, match=words):
        vcm.fit(formula, DATA)


def test_a_multinomial_model_is_not_mistaken_for_a_misspelling():
    with pytest.raises(vcm.VCMError, match="no multinomial model") as refusal:
        vcm.fit("g ~ x", DATA, family="multinomial")
    assert "Did you mean" not in str(refusal.value)


def test_curly_punctuation_is_a_misspelling():
    data = DATA.assign(name=DATA.name + np.where(DATA.t < 6, "'s", "\u2019s"))
    with pytest.warns(vcm.VCMWarning, match="misspelt"):
        vcm.fit("y ~ x | name", data)
