"""How certain a selection is: conditional tests, selection frequencies, and the summary's notes."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import statsmodels.api as sm
from helpers import problem_of
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.multitest import multipletests

import vcm
from vcm.cli import main
from vcm.engine.selection.covariance_tests import CovarianceTests
from vcm.engine.selection.stability import subsamples

FORMULA = "y ~ vc(. | w)"
CONDITIONAL = {"inference": "conditional"}


def study(rows=300, columns=40, seed=0):
    """x0 has a constant effect, and x1 one that changes sign."""
    generator = np.random.default_rng(seed)
    x = generator.standard_normal((rows, columns))
    w = generator.random(rows)
    signal = 0.8 * x[:, 0] + 2.5 * (w - 0.5) * x[:, 1]
    return pd.DataFrame({"y": signal + generator.standard_normal(rows), "w": w}), x, signal


def text_of(model):
    return " ".join(str(model.summary()).split())


def test_one_shape_is_the_larger_of_the_t_test_and_the_hc3_test():
    data, x, _ = study()
    data["y"] *= np.exp(0.5 * x[:, 2])
    problem = problem_of(FORMULA, data, features=x)
    tests = CovarianceTests.given(problem, {0: 1})
    for column in (1, 2, 3):
        model = sm.OLS(data.y, np.hstack([problem.linear.base, x[:, [0, column]]]))
        robust = 2 * stats.t.sf(abs(model.fit(cov_type="HC3").tvalues.iloc[-1]), 299)
        expected = min(max(model.fit().pvalues.iloc[-1], robust), 0.9)
        assert_allclose(tests.careful(x[:, [column]], np.array([1])), expected, rtol=1e-6)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "cox"])
def test_true_terms_are_discovered_and_noise_is_not(family):
    data, x, signal = study(500, 300)
    generator = np.random.default_rng(1)
    times = generator.exponential(np.exp(-signal))
    responses = {
        "binomial": {"y": generator.logistic(2 * signal) > 0},
        "poisson": {"y": generator.poisson(np.exp(signal / 2))},
        "cox": {"y": times.clip(max=2), "died": times < 2},
    }
    formula = "Surv(y, died) ~ vc(. | w)" if family == "cox" else FORMULA
    data = data.assign(**responses.get(family, {}))
    found = vcm.select(formula, data, features=x, family=family, **CONDITIONAL).candidates
    assert sorted(found.index[found.q_value < 0.02]) == ["x0", "x1"]
    assert_allclose(found.q_value, multipletests(found.p_value, method="fdr_bh")[1])
    assert 0.005 < np.mean(found.p_value[2:] < 0.05) < 0.08


@pytest.mark.filterwarnings("ignore:.*rows as independent")
def test_groups_keep_the_tests_of_their_covariates_honest():
    generator, subject = np.random.default_rng(0), np.arange(600) // 10
    x = generator.standard_normal((60, 200))[subject]
    data = {"y": generator.standard_normal(60)[subject] + generator.standard_normal(600)}
    data["w"] = generator.random(600)
    found = vcm.select(FORMULA, data, features=x, groups=subject, **CONDITIONAL).candidates
    assert found.q_value.min() > 0.1
    assert np.mean(found.p_value < 0.05) < 0.08


def test_a_term_that_cannot_be_told_from_its_twin_is_no_discovery():
    data, x, _ = study()
    x[:, 5] = x[:, 0] + 0.05 * x[:, 5]
    found = vcm.select(FORMULA, data, features=x, **CONDITIONAL).candidates
    assert found.q_value["x1"] < 1e-6 < 0.1 < found.q_value[["x0", "x5"]].min()


def test_factors_kept_terms_and_constant_columns(data):
    data = data.assign(flat=0.1, y=data.y + 2 * (data.g == "r"))
    best = vcm.select("y ~ vc(a + b + c + g + flat | w)", data, keep=["c"], **CONDITIONAL)
    assert best.candidates.p_value["g"] < 1e-6 < best.candidates.p_value["c"]
    assert best.candidates.p_value["flat"] == 1
    assert best.candidates.selected["c"]


@pytest.mark.parametrize("wrap", [scipy.sparse.csc_matrix, lambda x: da.from_array(x, (300, 16))])
def test_neither_the_source_nor_the_order_of_the_rows_matters(wrap):
    data, x, _ = study()
    x[:, 5] = x[:, 0] + 0.2 * x[:, 5]
    plain = vcm.select(FORMULA, data, features=x, resamples=3, **CONDITIONAL)
    other = vcm.select(FORMULA, data[::-1], features=wrap(x[::-1]), resamples=3, **CONDITIONAL)
    pd.testing.assert_frame_equal(other.candidates.sort_index(), plain.candidates.sort_index())


@pytest.mark.slow
def test_twins_share_a_frequency_and_their_cluster_has_all_of_it(tmp_path):
    data, x, signal = study()
    # The twins differ by a column that has no bearing on the response, so neither fits better.
    apart = sm.OLS(x[:, 5], np.column_stack([data.y, signal, x[:, 0]])).fit().resid
    x[:, [0, 5]] = x[:, [0]] + 0.15 * np.outer(apart, [1, -1])
    best = vcm.select(FORMULA, data, features=x, resamples=30, **CONDITIONAL)
    found = best.candidates
    twins = found.loc[["x0", "x5"]]
    assert twins.frequency.between(0.1, 0.9).all()
    assert twins.cluster.nunique() == 1
    assert_allclose([*twins.cluster_frequency, found.frequency["x1"]], 1)
    assert found.drop(["x0", "x1", "x5"]).cluster_frequency.max() < 0.2
    best.save(tmp_path / "best.vcm")
    loaded = vcm.load(tmp_path / "best.vcm")
    pd.testing.assert_frame_equal(loaded.candidates, found)
    assert text_of(loaded) == text_of(best)
    loaded.report(tmp_path / "best.html")
    assert "Selection frequency" in (tmp_path / "best.html").read_text(encoding="utf-8")


def test_subsamples_hold_whole_groups_and_favour_none():
    data, x, _ = study()
    problem = problem_of(FORMULA, data, features=x, groups=np.arange(300) // 5)
    drawn = np.array(list(subsamples(problem, problem.sample, 400, np.random.default_rng(0))))
    assert not np.ptp(drawn.reshape(400, 60, 5).astype(int), axis=2).any()
    assert_allclose(drawn.mean(axis=1), 0.632, atol=0.02)
    assert_allclose(drawn.mean(axis=0), 0.632, atol=0.09)


def test_the_summary_says_when_a_correlate_could_replace_a_term():
    data, x, _ = study()
    assert "could well replace" not in text_of(vcm.select(FORMULA, data, features=x))
    x[:, 5] = x[:, 0] + 0.15 * x[:, 5]
    assert "could well replace 1 selected term" in text_of(vcm.select(FORMULA, data, features=x))


def test_the_summary_recommends_average_only_for_spread_signal():
    generator = np.random.default_rng(0)
    factor, w = generator.standard_normal((2, 100))
    x = factor[:, None] + 1.5 * generator.standard_normal((100, 200))
    spread = {"y": factor + 0.4 * generator.standard_normal(100), "w": w}
    assert "vcm.average" in text_of(vcm.select(FORMULA, spread, features=x))
    sparse = {"y": x[:, 0] + generator.standard_normal(100), "w": w}
    assert "vcm.average" not in text_of(vcm.select(FORMULA, sparse, features=x))


def test_the_plots_name_what_the_summary_shows():
    terms = "RM2 + AGE + logRAD + TAX + PTRATIO + B + logLSTAT + CRIM + ZN + INDUS + CHAS + NOX2"
    best = vcm.select(f"log(MV) ~ vc({terms} | logDIS)", vcm.datasets.boston())
    last = best.history.iloc[-1]
    assert f"extended BIC {last.bic:.1f}, with {last.df} df" in text_of(best)
    labels = [one.get_text() for one in best.plot_path().axes[0].texts]
    assert "ZN (dropped later)" in labels
    for term, shape in zip(last.terms, last.shapes, strict=True):
        assert any(one.startswith(f"{term} ({shape}") for one in labels)
    axes = best.plot_bic().axes[0]
    assert {"+logLSTAT", "\N{MINUS SIGN}ZN", "+logRAD"} <= {one.get_text() for one in axes.texts}
    assert [one.get_text() for one in axes.get_xticklabels()] == ["0.5", "0.2", "0.1", "0.05"]


def test_the_command_writes_the_table_and_the_plot(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    vcm.datasets.simulate(3, p=8).data.to_csv("d.csv", index=False)
    options = "--inference conditional --resamples 2 --candidates c.csv --plot-frequency f.png"
    assert main(["select", FORMULA, "d.csv", *options.split()]) == 0
    assert list(pd.read_csv("c.csv"))[:4] == ["term", "p_value", "q_value", "frequency"]
    assert (tmp_path / "f.png").stat().st_size > 0
    assert main(["select", FORMULA, "d.csv", "--candidates", "c.csv"]) == 2


def test_refusals(data):
    best = vcm.select("y ~ vc(a + b | w)", data)
    with pytest.raises(vcm.VCMError, match='inference="conditional"'):
        _ = best.candidates
    with pytest.raises(vcm.VCMError, match="resamples=100"):
        best.plot_frequency()
    with pytest.raises(vcm.VCMError, match="resamples"):
        vcm.select("y ~ vc(a + b | w)", data, resamples=-1)
    with pytest.raises(vcm.VCMError, match="resamples= needs rows or groups"):
        vcm.select("y ~ vc(a + b | w)", data, resamples=2, correlation="ar1")
