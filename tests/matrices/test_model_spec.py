"""The matrices are formulaic's, and their spec rebuilds the same columns for new data."""

import copy
import pickle
import subprocess
import sys

import formulaic
import numpy as np
import pytest
import statsmodels.api as sm
from helpers import sample
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import vcm

D = sample()
FORMULA = "log(y + 9) ~ g + scale(c) + vc(a + I(b^2) | w, df=5)"


@pytest.fixture(scope="module")
def matrices():
    return vcm.model_matrix(FORMULA, D)


def plain(matrix):
    return matrix.__wrapped__


def test_formulaic_holds_the_rewritten_formula(matrices):
    y, X = matrices
    assert type(matrices) is formulaic.ModelMatrices
    assert isinstance(X.model_spec, formulaic.ModelSpec)
    assert str(X.model_spec.formula) == "basis(w) + g + scale(c) + a:basis(w) + I(b^2):basis(w)"
    assert list(X.columns) == list(vcm.fit(FORMULA, D, smooth=False).params.index)
    assert X.model_spec.column_names == tuple(X.columns)
    assert X.model_spec.term_slices["a:basis(w)"] == slice(8, 13)
    assert X.model_spec.variable_indices["g"] == [5, 6]
    assert X.model_spec.required_variables == set("abcgw")
    assert list(y.columns) == ["log(y + 9)"]


def test_new_rows_follow_the_first(matrices):
    y, X = matrices
    new = D.iloc[[7, 3], ::-1]
    expected = X.iloc[[7, 3]]
    assert_frame_equal(plain(X.model_spec.get_model_matrix(new.drop(columns="y"))), expected)
    assert_frame_equal(plain(formulaic.model_matrix(X.model_spec, new)), expected)
    new_y, new_X = matrices.model_spec.get_model_matrix(new)
    assert_frame_equal(plain(new_y), y.iloc[[7, 3]])
    assert_frame_equal(plain(new_X.model_spec.get_model_matrix(new)), expected)
    assert_allclose(X.model_spec.get_model_matrix(D.iloc[7].to_dict()), expected[:1])
    assert_allclose(y.model_spec.get_model_matrix(new[["y"]]), new_y)
    assert X.model_spec.get_model_matrix(D.head(0)).shape == (0, X.shape[1])


def test_outputs_and_subsets(matrices):
    X = matrices.rhs
    spec = X.model_spec
    assert isinstance(spec.get_model_matrix(D, output="numpy"), np.ndarray)
    assert_allclose(spec.get_model_matrix(D, output="sparse").toarray(), X)
    assert list(spec.get_model_matrix(D.head(3), drop_rows={1}).index) == [0, 2]
    part = spec.subset("0 + a:basis(w)").get_model_matrix(D[["a", "w"]])
    assert_frame_equal(plain(part), X.iloc[:, 8:13])
    with pytest.raises(vcm.VCMError, match="output must be one of"):
        spec.get_model_matrix(D, output="list")
    with pytest.raises(vcm.VCMError, match="not built with 'k'"):
        spec.get_model_matrix(D, formula=formulaic.Formula("0 + k"))


def test_copies_and_pickles_hold_no_rows(matrices):
    for other in (copy.deepcopy(matrices), pickle.loads(pickle.dumps(matrices))):
        assert_allclose(other.model_spec.get_model_matrix(D).rhs, matrices.rhs)
    longer = vcm.model_matrix(FORMULA, sample(5000).rename(index=str)).rhs
    assert len(pickle.dumps(longer.model_spec)) < len(pickle.dumps(matrices.rhs.model_spec)) + 1000


@pytest.mark.slow
def test_a_pickle_works_in_a_fresh_process(matrices):
    code = (
        "import pickle, sys; spec, new = pickle.load(sys.stdin.buffer); "
        "print(spec.get_model_matrix(new).to_numpy().sum())"
    )
    sent = pickle.dumps((matrices.rhs.model_spec, D))
    done = subprocess.run([sys.executable, "-c", code], input=sent, capture_output=True, check=True)
    assert_allclose(float(done.stdout), matrices.rhs.to_numpy().sum())


def test_the_callers_functions_and_values_are_remembered():
    def built():
        def shifted(x):
            return x + 20

        knots = [1.5]  # noqa: F841
        return vcm.model_matrix("shifted(y) ~ vc(a | w, knots=knots)", D)

    first = built()
    again = first.model_spec.get_model_matrix(D)
    assert_allclose(again.lhs, D[["y"]] + 20)
    assert_allclose(again.rhs, first.rhs)
    assert again.rhs.shape[1] == 10


def test_missing_values_with_a_duplicated_index():
    data = D.assign(a=D.a.mask(D.index == 1), y=D.y.mask(D.index == 2)).set_axis(D.index // 2)
    before = data.copy()
    y, X = vcm.model_matrix("y ~ vc(scale(a) | w)", data)
    assert_frame_equal(data, before)
    assert_frame_equal(plain(X), plain(vcm.model_matrix("~ vc(scale(a) | w)", data.dropna())))
    assert y.index.equals(X.index)
    new = data.head(4)
    assert X.model_spec.get_model_matrix(new).isna().all(axis=1).tolist() == [0, 1, 0, 0]
    assert list(X.model_spec.get_model_matrix(new, na_action="drop").index) == [0, 1, 1]
    assert X.model_spec.get_model_matrix(new[1:2]).isna().all(axis=None)
    with pytest.raises(vcm.VCMError, match="missing values in the rows labelled 0"):
        X.model_spec.get_model_matrix(new, na_action="raise")
    with pytest.raises(vcm.VCMError, match="missing"):
        vcm.model_matrix("y ~ a", data, missing="raise")


def test_bad_new_data(matrices):
    spec = matrices.rhs.model_spec
    for new, message in [
        (D.assign(g="z"), "unknown level 'z'"),
        (D.drop(columns="a"), "no column named 'a'"),
        (D.assign(a=np.inf), "infinite"),
        (None, "given None"),
    ]:
        with pytest.raises(vcm.VCMError, match=message):
            spec.get_model_matrix(new)
    with pytest.warns(vcm.VCMWarning, match="held at their boundary"):
        beyond = spec.get_model_matrix(D.assign(w=9.0))
    assert_allclose(beyond, spec.get_model_matrix(D.assign(w=D.w.max())))


def test_a_derivative_gives_the_curve_and_its_band():
    formula = "y ~ g + vc(a + log(k + 1) | w)"
    y, X = vcm.model_matrix(formula, D)
    spec = X.model_spec.differentiate("log(k + 1)")
    assert spec.required_variables == {"w"}
    found = sm.OLS(y, X).fit().t_test(spec.get_model_matrix({"w": [1.2, 1.7]}))
    curve = vcm.fit(formula, D, smooth=False).curves(at=[1.2, 1.7]).query("term == 'log(k + 1)'")
    assert_allclose(found.effect, curve.estimate)
    assert_allclose(found.conf_int(), curve[["lower", "upper"]])


def test_a_derivative_allows_for_overlaps_and_interactions():
    spec = vcm.model_matrix("~ a * g + vc(a * b | w) + vc(a | k)", D).model_spec

    def at(**values):
        return spec.get_model_matrix(D.assign(**values)).to_numpy()

    assert_allclose(spec.differentiate("a").get_model_matrix(D), at(a=1) - at(a=0), atol=1e-12)
    both = at(a=1, b=1) - at(a=1, b=0) - at(a=0, b=1) + at(a=0, b=0)
    assert_allclose(spec.differentiate("a", "b").get_model_matrix(D), both, atol=1e-12)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("b", r"shares a column of the data with 'I\(b\^2\)'"),
        ("k", r"shares a column of the data with 'basis\(k\)'"),
        ("g", "not one numeric column"),
        ("c", r"no covariate 'c'.*'scale\(c\)'"),
    ],
)
def test_a_derivative_that_would_be_wrong_is_refused(name, message):
    X = vcm.model_matrix("~ g + scale(c) + b + I(b^2) + vc(k | w) + vc(0 + a | k)", D)
    with pytest.raises(vcm.VCMError, match=message):
        X.model_spec.differentiate(name)
