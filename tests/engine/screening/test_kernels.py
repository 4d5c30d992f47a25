"""The compiled loops against their NumPy twins, and what must keep working around them."""

import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import bed_reader
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from helpers import naive_utility, problem_of, splines, tensor
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import vcm
from vcm.engine.numerics.compiling import choice
from vcm.engine.screening.scouting import scout
from vcm.engine.screening.screener import Screener
from vcm.report.progress import ProgressBar

FORMULA = "y ~ vc(. | w)"
QUIET = ProgressBar(show=False)
FORMS = {
    "by rows": np.ascontiguousarray,
    "by columns": np.asfortranarray,
    "reversed": lambda x: x[::-1, ::-1].copy()[::-1, ::-1],
    "strided": lambda x: x.repeat(2, axis=1)[:, ::2],
    "float32": lambda x: x.astype(np.float32),
    "big-endian": lambda x: x.astype(">f8"),
    "int8": lambda x: np.asfortranarray(x.clip(-100, 100).astype(np.int8)),
    "int32": lambda x: x.clip(-1e9, 1e9).astype(np.int32),
    "logical": lambda x: x > 0.5,
    "sparse": lambda x: scipy.sparse.csr_matrix(np.where(np.abs(x) < 1e6, x, 0) * (x > 0.5)),
}


def both_ways(work):
    found = []
    for seconds in (np.inf, 0):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(choice, "_WORTH_LOADING", seconds)
            found.append(work())
    return found


def awkward(seed, rows, columns):
    """With columns that are flat, rare, one-sided, in the base, tiny, huge and far from zero."""
    generator = np.random.default_rng(seed)
    x, (w, z) = generator.standard_normal((rows, columns)), generator.random((2, rows))
    kinds = [0 * w + 3, np.arange(rows) < 3, x[:, 0] * (w > 0.6), w, z]
    kinds += [x[:, 1] * 1e-9, x[:, 2] * 1e9, x[:, 3] + 1e9]
    x[:, generator.choice(columns, 8, replace=False)] = np.transpose(kinds)
    return pd.DataFrame({"y": generator.standard_normal(rows), "w": w, "z": z, "wt": 1 + z}), x


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=6, derandomize=True, deadline=None)
@given(
    st.integers(0, 1000),
    st.integers(60, 300),
    st.integers(8, 70),
    st.sampled_from(
        [FORMULA, "y ~ z + vc(0 + . | w, degree=1)", "y ~ z + vc(. | w, df=9, degree=5)"]
    ),
)
def test_both_passes_equal_numpys(form, seed, rows, columns, formula):
    data, x = awkward(seed, rows, columns)

    def passes():
        screener = Screener(problem_of(formula, data, features=FORMS[form](x), weights="wt"), QUIET)
        residuals = data[["y", "z"]].to_numpy() ** 2
        return np.vstack([screener.scores(residuals), screener.scores(residuals[::-1], 0.001)])

    assert_allclose(*both_ways(passes), rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("form", ["by rows", "by columns", "sparse"])
def test_scouting_equals_numpys(form):
    data, x = awkward(0, 200, 50)

    def leads():
        problem = problem_of(FORMULA, data, features=FORMS[form](x))
        found = scout(problem, [10, 11], [12, 13], problem.linear.residual, 5.0, QUIET)
        return np.array([found.hidden, found.joint, found.closeness])

    assert_allclose(*both_ways(leads), rtol=1e-6, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("I(y > 1) ~ z + vc(. | w)", {"family": "binomial", "cov_type": "HC1"}),
        ("Surv(z) ~ vc(. | z)", {}),
        ("y ~ vc(. | w) + (1 | id)", {}),
        ("y ~ vc(. | w, period=1)", {"subset": "z > 0.2"}),
    ],
)
def test_genotypes_with_missing_calls_in_any_model(formula, options, tmp_path):
    data, generator = awkward(0, 203, 8)[0].assign(id=np.arange(203) // 7), np.random.default_rng(0)
    calls = generator.binomial(2, generator.uniform(0.01, 0.6, 37), (203, 37)).astype(float)
    calls[generator.random(calls.shape) < 0.05], calls[:, 5] = np.nan, np.nan
    bed_reader.to_bed(tmp_path / "study.bed", calls)
    names = [f"sid{at + 1}" for at in range(37)]

    def table(**source):
        return (
            vcm.screen(formula, data, **options, **source).tidy().loc[names, ["utility", "p_value"]]
        )

    expected = table(features=calls, feature_names=names, missing="impute")
    for found in both_ways(lambda: table(features=tmp_path / "study.bed")):
        assert_allclose(found, expected, rtol=1e-5, atol=1e-10)


def test_a_column_with_few_values_gets_its_exact_rank():
    data, x = awkward(0, 400, 8)[0], np.zeros((400, 30))
    for column in range(30):
        x[np.random.default_rng(column).choice(400, 1 + column // 3), column] = 1 + column
    basis = splines(data.w)
    expected = [naive_utility(basis, tensor(basis, column), data.y) for column in x.T]
    assert_allclose(vcm.screen(FORMULA, data, features=x).utility, expected, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["sparse", "bed"])
def test_averaging_sweeps_each_form(form, tmp_path):
    data, generator = awkward(0, 300, 8)[0], np.random.default_rng(0)
    calls = generator.binomial(2, 0.1, (300, 20)).astype(float)
    data["y"] += 2 * calls[:, 3] * data.w
    calls[::9, 3] = np.nan if form == "bed" else 0
    bed_reader.to_bed(tmp_path / "study.bed", calls)
    features = tmp_path / "study.bed" if form == "bed" else scipy.sparse.csc_matrix(calls)
    fitted = both_ways(
        lambda: vcm.average(FORMULA, data, features=features, weights="wt").fittedvalues
    )
    assert_allclose(*fitted, atol=1e-5)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_pass_notices_what_is_not_finite(value):
    data, x = awkward(0, 100, 40)
    x[7, 33] = value

    def outcome():
        try:
            return "1 dropped" in str(vcm.screen(FORMULA, data, features=x).summary())
        except vcm.VCMError as error:
            return "x33 is infinite" in str(error)

    assert both_ways(outcome) == [True, True]


def utilities(seed):
    data, x = awkward(seed, 100, 20_000)
    return vcm.screen(FORMULA, data, features=x).utility.to_numpy()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The p-values are inflated")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:The tests are inflated")
def test_threads_and_forked_workers(monkeypatch):
    monkeypatch.setattr(choice, "_WORTH_LOADING", 0)
    expected = list(map(utilities, range(3)))
    with ThreadPoolExecutor(3) as threads:
        assert_allclose(list(threads.map(utilities, range(3))), expected)
    context = multiprocessing.get_context("fork")
    results = context.Queue()
    child = context.Process(target=lambda: results.put(utilities(0)))
    child.start()
    assert_allclose(results.get(timeout=120), expected[0])
    child.join()


@pytest.mark.slow
def test_small_jobs_never_import_the_compiler():
    code = (
        "import sys, vcm; data = vcm.datasets.boston(); formula = 'MV ~ vc(RM + AGE + TAX | DIS)';"
        "[verb(formula, data) for verb in (vcm.fit, vcm.screen, vcm.select, vcm.average)];"
        "vcm.select('y ~ vc(. | w)', vcm.datasets.simulate(3).data); sys.exit('llvmlite' in "
        "sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], env=os.environ).returncode == 0


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::vcm.VCMWarning")
@pytest.mark.parametrize("form", ["by rows", "by columns", "int8", "sparse", "packed"])
@pytest.mark.parametrize(
    "options", [{"cov_type": "HC3"}, {"cov_type": "cluster", "groups": np.arange(203) % 50}]
)
def test_robust_tables_are_the_same_compiled(form, options, tmp_path):
    generator = np.random.default_rng(0)
    calls = generator.binomial(2, np.geomspace(0.005, 0.9, 37), (203, 37)).astype(float)
    data = {"y": generator.standard_normal(203), "w": generator.random(203)}
    if form == "packed":
        calls[::9, ::2] = np.nan
        bed_reader.to_bed(features := tmp_path / "study.bed", calls)
    else:
        features = FORMS[form](calls)
    columns = ["p_value", "p_varying", "p_slope", "estimate", "se", "slope", "slope_se"]
    plain, compiled = both_ways(
        lambda: vcm.screen(FORMULA, data, features=features, **options).tidy().sort_index()
    )
    assert plain["shape"].equals(compiled["shape"])
    assert_allclose(compiled[columns], plain[columns], rtol=1e-3)
