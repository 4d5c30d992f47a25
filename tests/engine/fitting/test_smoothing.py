"""REML against brute force, and the shapes to which curves shrink."""

import numpy as np
import pytest
from helpers import sample, words
from numpy.testing import assert_allclose
from scipy import optimize

import vcm
from vcm.engine.fitting import reml


def test_reml_maximises_the_marginal_likelihood():
    generator = np.random.default_rng(0)
    design = generator.standard_normal((40, 6))
    target = design @ [2, 1, 1, 0.5, 0.2, 0.3] + generator.standard_normal(40)
    penalties = np.array([[1, 0], [2, 0], [0, 1], [0, 3], [0, 9], [0, 27.0]])

    def deviance(log_lambdas):
        covariance = np.eye(40) + design / (penalties @ np.exp(log_lambdas)) @ design.T
        return (
            40 * np.log(target @ np.linalg.solve(covariance, target))
            + np.linalg.slogdet(covariance)[1]
        )

    found, converged = reml.maximise_reml(reml.Ridge(design, target, penalties, 0.0, 40))
    expected = optimize.minimize(deviance, [0, 0], method="Nelder-Mead", options={"xatol": 1e-7}).x
    assert converged
    assert_allclose(found, expected, atol=1e-4)


def test_reml_that_does_not_converge_says_so(data, monkeypatch):
    monkeypatch.setattr(reml, "_MOST_STEPS", 1)
    with pytest.warns(vcm.VCMWarning, match="did not converge"):
        assert "did not converge" in words(vcm.fit("y ~ vc(a | w)", data))


def test_curves_shrink_to_the_shape_they_need():
    edf = []
    for seed in range(9):
        data = sample(400, seed)
        edf.append(vcm.fit("y ~ vc(a + b + c | w)", data.assign(y=data.y + data.c)).tidy().edf[1:])
    wave, line, constant = np.median(edf, axis=0)
    assert wave > 5
    assert 1.9 < line < 2.5
    assert 1 <= constant + 1e-9 < 1.6


def test_curves_that_share_their_lines_are_still_smoothed(data):
    data["y"] = data.w + data.c
    fit = vcm.fit("y ~ vc(1 | w, degree=1, df=2) + vc(1 | w, df=12)", data)
    assert fit.tidy().edf.iloc[1] < 3
    assert_allclose(fit.fittedvalues, data.w, atol=0.4)
