"""Model averaging: its updates, its probabilities, its predictions, and its sources."""

import bed_reader
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from benchmarks.hard_cases import found, gaussian_case
from helpers import problem_of, words
from numpy.testing import assert_allclose
from scipy import special, stats

import vcm
from vcm.cli import main
from vcm.engine.averaging.sharing import _compete
from vcm.engine.averaging.spike_and_slab import posterior_curves, spike_and_slab
from vcm.engine.variational.mixture import Posterior
from vcm.engine.variational.responses import LogisticResponse, WorkingResponse, exact_response
from vcm.engine.variational.runs import Start, VariationalRuns
from vcm.report.progress import ProgressBar

FORMULA = "y ~ vc(. | w)"


def study(rows=300, columns=40, seed=0):
    generator = np.random.default_rng(seed)
    calls, w = generator.binomial(2, 0.3, (rows, columns)).astype(np.int8), generator.random(rows)
    y = calls[:, 3] + 2 * w * calls[:, 17] + generator.standard_normal(rows)
    return pd.DataFrame({"y": y, "w": w}), calls


def test_a_posterior_is_bayes_rule():
    effects, noise = np.array([2.0, -1.0]), np.array([1.0, 0.5])
    variances, prior = np.array([[0, 0], [4.0, 0], [1.0, 3.0]]), np.array([0.7, 0.2, 0.1])
    posterior = Posterior.of(effects, noise, variances, np.log(prior))
    joint = prior * stats.norm.pdf(effects, 0, np.sqrt(variances + noise)).prod(axis=1)
    assert_allclose(posterior.responsibilities, joint / joint.sum())
    assert_allclose(
        posterior.mean, posterior.responsibilities @ (variances / (variances + noise)) * effects
    )


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"groups": np.arange(300) // 5}, {"family": "binomial"}])
def test_the_compiled_sweep_equals_numpys(options, monkeypatch):
    (data, calls), results = study(), []
    data["y"] = data.y > 1 if "family" in options else data.y + np.sin(np.arange(300) // 5)
    calls[:, 0] = 1
    for seconds in (np.inf, 0):
        monkeypatch.setattr("vcm.engine.numerics.compiling.choice._WORTH_LOADING", seconds)
        problem = problem_of("y ~ vc(. | w, degree=4)", data, features=calls, **options)
        runs = VariationalRuns(
            problem, [Start(False), Start(True)], exact_response(problem.refits.family)
        )
        for _ in range(5):
            runs.sweep(ProgressBar(False))
        results.append(np.hstack([runs.inclusion(), runs.running.predictor, runs.bound[:, None]]))
    assert_allclose(*results, rtol=1e-6, atol=1e-8)


def test_a_curves_variance_includes_that_between_the_runs():
    data, calls = study()
    runs = VariationalRuns(
        problem_of(FORMULA, data, features=calls), [Start(False), Start(True, False)]
    )
    runs.converge(ProgressBar(False))
    (posterior,) = runs.posteriors(0)
    means, weights = posterior.coefficients(), np.array([0.3, 0.7])[:, None, None]
    second_moments = np.sum(weights * (posterior.coefficient_variances() + means**2), axis=0)
    (curves,) = posterior_curves(runs, weights.ravel())
    assert_allclose(curves.coefficients, np.sum(weights * means, axis=0))
    assert_allclose(curves.variances, second_moments - curves.coefficients**2)


def test_log_odds_are_shrunk_to_give_the_mean_probability():
    data, calls = study(150, 200)
    binary = data.assign(y=data.y > data.y.median())
    problem = problem_of(FORMULA, binary, features=calls, family="binomial")
    runs = VariationalRuns(problem, [Start(True, learns=False)], LogisticResponse)
    runs.converge(ProgressBar(False))
    (posterior,) = runs.posteriors(0)
    shrinking = (
        posterior_curves(runs, np.ones(1))[0].coefficients[3, 0] / posterior.coefficients()[0, 3, 0]
    )
    mean_probability = stats.norm(1, np.sqrt(runs.posterior_variance[0])).expect(special.expit)
    assert_allclose(shrinking, special.logit(mean_probability), rtol=0.03)
    assert shrinking < 0.9


def test_each_sweep_raises_the_bound():
    data, calls = study()
    runs, bounds = VariationalRuns(problem_of(FORMULA, data, features=calls), [Start(True)]), []
    for _ in range(10):
        runs.sweep(ProgressBar(False))
        bounds.append(runs.bound[0])
    assert np.diff(bounds).min() > -0.05 < 1 < bounds[-1] - bounds[0]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["weak", "dense"])
def test_it_predicts_better_than_a_selection(kind):
    x, data, _ = gaussian_case(kind, np.random.default_rng(1))
    averaged, selected = (
        np.mean(
            (
                data.y[400:]
                - verb(FORMULA, data[:400], features=x[:400]).predict(
                    data[400:], features=x[400:], extrapolate="linear"
                )
            )
            ** 2
        )
        for verb in (vcm.average, vcm.select)
    )
    assert averaged < selected


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "count"), [("many40", 40), ("opposite", 4)])
def test_its_starts_find_what_a_plain_one_misses(kind, count):
    x, data, true = gaussian_case(kind, np.random.default_rng(784755010), held_out=0)
    assert found(vcm.average(FORMULA, data, features=x).selected, true) == (count, 0)


@pytest.mark.slow
def test_copies_share_a_probability_and_a_curve():
    data, calls = study()
    alone = vcm.average(FORMULA, data, features=calls)
    calls[:, 30] = 2 - calls[:, 3]
    model = vcm.average(FORMULA, data, features=calls)
    assert_allclose(model.inclusion[["x3", "x30", "x17"]], [0.5, 0.5, 1], atol=0.02)
    assert_allclose(model.tidy().estimate[["x3", "x30"]] @ [1, -1], 1, atol=0.1)
    problem = problem_of(FORMULA, data, features=calls)
    (sparse,), _ = spike_and_slab(problem, WorkingResponse, {}, ProgressBar(False)).members
    assert_allclose(sparse.coefficients[[3, 30], 0], [0.5, -0.5], atol=0.1)
    assert_allclose(model.fittedvalues, alone.fittedvalues, atol=0.1)


@pytest.mark.slow
def test_groups_keep_noise_out():
    generator, subject = np.random.default_rng(0), np.arange(600) // 10
    x, w = generator.standard_normal((60, 40))[subject], generator.random(600)
    level, slope = generator.standard_normal((2, 60))[:, subject]
    data = {"y": level + 3 * slope * (w - 0.5) + generator.standard_normal(600), "w": w}
    assert len(vcm.average(FORMULA, data, features=x).selected) > 5
    assert vcm.average(FORMULA, data, features=x, groups=subject).inclusion.max() < 0.9


def test_a_binary_response():
    truth = vcm.datasets.simulate(3, n=3000, p=30, family="binomial")
    train, test = truth.data[:800], truth.data[800:]
    model = vcm.average(FORMULA, train, family="binomial")
    chances = special.expit(sum(curve(test.w) * test[term] for term, curve in truth.curves.items()))
    assert sorted(model.selected) == truth.terms
    assert np.abs(model.predict(test, extrapolate="linear") - chances).mean() < 0.06
    assert model.plot(transform="exp").axes[0].get_ylabel() == "odds ratio"


@pytest.fixture
def mixed(data):
    data["y"] += 2 * (data.g == "r") * data.w + data.c**2 + data.k / 50
    formula = "y ~ k + offset(w) + vc(a + b + g + I(c^2) + a:b | w) + vc(c | log(k + 1))"
    return data, vcm.average(formula, data, weights=1 + data.index % 3)


def test_base_terms_factors_and_computed_terms(mixed, tmp_path):
    data, model = mixed
    assert sorted(model.selected) == ["I(c^2)", "a", "b", "g"]
    assert_allclose(model.curves([1.5], terms="g").estimate, [0, 3], atol=0.3)
    assert_allclose(model.predict(data[::-1])[::-1], model.fittedvalues)
    assert model.resid.std() < 0.55
    model.save(tmp_path / "model.vcm")
    loaded = vcm.load(tmp_path / "model.vcm")
    assert words(loaded) == words(model)
    assert_allclose(loaded.predict(data.astype({"a": str})), model.fittedvalues)
    loaded.report(tmp_path / "model.html")


def test_new_data_with_gaps_or_without_a_column(mixed):
    data, model = mixed
    assert model.predict(data[:2].assign(b=[np.nan, 1])).isna().tolist() == [True, False]
    with pytest.raises(vcm.VCMError, match="'b'"):
        model.predict(data.drop(columns="b"))
    with pytest.raises(vcm.VCMError, match="Did you mean 'a:b'"):
        model.curves(terms="a:bb")


@pytest.mark.slow
def test_units_do_not_matter():
    data, calls = study()
    plain = vcm.average(FORMULA, data, features=calls)
    other = vcm.average(FORMULA, data.assign(y=data.y * 1e-9), features=1e9 + 1e3 * calls)
    assert_allclose(other.inclusion, plain.inclusion, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "wrap", [scipy.sparse.csr_matrix, lambda x: da.from_array(x, (300, 16)), np.asfortranarray]
)
def test_every_source_gives_the_same(wrap):
    data, calls = study()
    dense, other = (vcm.average(FORMULA, data, features=one) for one in (calls, wrap(calls)))
    assert_allclose(other.inclusion, dense.inclusion, atol=1e-6)
    assert_allclose(dense.predict(data, features=wrap(calls)), dense.fittedvalues)


def test_genotypes_with_missing_calls_from_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    data, calls = study()
    calls[::7, 3] = -127
    bed_reader.to_bed("study.bed", calls)
    data.to_csv("people.csv", index=False)
    assert (
        main(["average", FORMULA, "people.csv", "--features", "study.bed", "--save", "m.vcm"]) == 0
    )
    assert "43 missing calls filled" in capsys.readouterr().out
    model, names = vcm.load("m.vcm"), {"sid": [f"sid{40 - at}" for at in range(40)]}
    bed_reader.to_bed("reordered.bed", calls[:, ::-1].copy(), properties=names)
    assert_allclose(model.predict(data, features="reordered.bed"), model.fittedvalues)
    bed_reader.to_bed("other.bed", calls, properties={"allele_1": ["G"] * 40})
    with pytest.raises(vcm.VCMError, match="counted allele"):
        model.predict(data, features="other.bed")


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("k ~ vc(a | w)", {"family": "t"}, "not t with"),
        ("y ~ vc(a | w) + (1 | g)", {}, "groups="),
    ],
)
def test_refusals(data, formula, options, message):
    with pytest.raises(vcm.VCMError, match=message):
        vcm.average(formula, data, **options)


def test_a_poor_copy_takes_none_of_a_terms_probability():
    data, calls = study(1000)
    calls[:700, 30] = calls[:700, 3]
    assert_allclose(
        vcm.average(FORMULA, data, features=calls).inclusion[["x3", "x30"]], [1, 0], atol=0.02
    )


def test_near_copies_share_by_their_likelihoods():
    data, calls = study(1000)
    calls[995:, 30] = 2 - calls[995:, 3]
    calls[:995, 30] = calls[:995, 3]
    runs = VariationalRuns(problem_of(FORMULA, data, features=calls), [Start(False)])
    runs.converge(ProgressBar(False))
    odds = np.divide(*_compete(runs, 0, [3, 30]).probabilities)
    fits = [
        vcm.fit(f"y ~ x{at} + vc(x17 | w)", data, features=calls, smooth=False) for at in (3, 30)
    ]
    assert_allclose(np.log(odds), fits[0].llf - fits[1].llf, atol=0.3)
