"""The seam for families: one written here gets statsmodels' fit and score tests."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from helpers import frame_of, splines, tensor
from numpy.testing import assert_allclose
from scipy import special

import vcm
from vcm.design.builder import build_design
from vcm.design.candidates import Catalogue
from vcm.engine.families.family import Family
from vcm.engine.fitting.reweighting import solve
from vcm.engine.inference.fit import infer
from vcm.engine.screening.screener import Screener
from vcm.report.progress import ProgressBar


class Poisson(Family):
    name, dispersion = "poisson", 1.0

    def check(self, response, description):
        assert (response >= 0).all(), description

    def start(self, response):
        return np.log(response + 0.1)

    def mean(self, predictor):
        return np.exp(predictor)

    def score_and_information(self, response, predictor):
        return response - np.exp(predictor), np.exp(predictor)

    def deviance(self, response, predictor, prior_weights):
        return 2 * prior_weights @ special.kl_div(response, np.exp(predictor))

    def log_likelihood(self, deviance, response, prior_weights):
        saturated = special.xlogy(response, response) - response - special.gammaln(response + 1)
        return prior_weights @ saturated - deviance / 2

    def lack_of_fit(self, deviance, rows):
        return deviance


@pytest.fixture
def counts(data):
    generator = np.random.default_rng(0)
    mean = np.exp(1 + data.a * np.sin(5 * data.w) / 2 + data.c / 5)
    return data.assign(y=generator.poisson(mean), wt=generator.integers(1, 4, 200))


def frame_for(formula, data):
    return replace(frame_of(formula, data, weights="wt"), family=Poisson())


def glm(counts, design):
    options = {"family": sm.families.Poisson(), "offset": counts.c / 5, "freq_weights": counts.wt}
    return sm.GLM(counts.y, design, **options).fit(tol=1e-13)


def fitted(counts):
    design = build_design(frame_for("y ~ offset(c / 5) + vc(a | w)", counts))
    solution = solve(design.regression, design.family, smooth=False)
    return vcm.FitResults(design, infer(solution, design.family, [[0], [1]], "nonrobust"))


def test_reweighting_equals_statsmodels(counts):
    ours, basis = fitted(counts), splines(counts.w)
    theirs = glm(counts, np.c_[basis, tensor(basis, counts.a)])
    assert_allclose(ours.params, theirs.params, rtol=1e-7)
    assert_allclose(ours.cov_params(), theirs.cov_params(), rtol=1e-6, atol=1e-12)
    assert_allclose(ours.predict(counts), theirs.fittedvalues, rtol=1e-8)
    assert_allclose(ours.llf, theirs.llf)
    assert_allclose(ours.rsquared, 1 - theirs.deviance / glm(counts, np.ones(200)).deviance)


def test_a_curve_is_averaged_with_the_prior_weights_not_the_working_ones(counts):
    fit = fitted(counts)
    curve = fit.curves(at=counts.w).query("term == 'a'").estimate
    assert_allclose(fit.tidy().estimate["a"], np.average(curve, weights=counts.wt))


def test_a_step_that_overshoots_is_halved(counts, monkeypatch):
    def overshooting_once(_, response, predictor):
        calls.append(predictor)
        return response - np.exp(predictor), np.exp(predictor) / (1e5 if len(calls) == 2 else 1)

    expected, calls = fitted(counts).params, []
    monkeypatch.setattr(Poisson, "score_and_information", overshooting_once)
    assert_allclose(fitted(counts).params, expected, rtol=1e-7)


def test_a_fit_that_does_not_settle_says_so(counts, monkeypatch):
    monkeypatch.setattr("vcm.engine.fitting.reweighting._MOST_STEPS", 2)
    with pytest.warns(vcm.VCMWarning, match="fit did not converge"):
        fitted(counts)


def test_screening_is_the_score_test_at_the_base_fit(counts):
    problem = Catalogue(frame_for("y ~ offset(c / 5) + vc(a + b | w)", counts)).problem
    utility = Screener(problem, ProgressBar(show=False)).scores(problem.residual[:, None])[0]
    basis = splines(counts.w)
    mean = glm(counts, basis).fittedvalues.to_numpy()
    for found, name in zip(utility, "ab", strict=True):
        design = np.c_[basis, tensor(basis, counts[name])]
        score = design.T @ (counts.wt * (counts.y - mean))
        information = design.T * (counts.wt.to_numpy() * mean) @ design
        statistic = score @ np.linalg.solve(information, score)
        assert_allclose(found * problem.working.weights.sum(), statistic, rtol=1e-6)
