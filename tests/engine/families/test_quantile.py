"""Quantile regression, against statsmodels' exact fit and against its own optimality condition."""

import numpy as np
import pandas as pd
import pytest
import scipy
import statsmodels.api as sm
from numpy.testing import assert_allclose

import vcm


def drawn(rows=3000, seed=0):
    """The errors' scale rises with x, so the slope of x depends on the quantile."""
    draw = np.random.default_rng(seed)
    data = pd.DataFrame(
        {"x": draw.random(rows), "z": draw.normal(size=rows), "w": draw.random(rows)}
    )
    return data.assign(y=data.z * np.sin(4 * data.w) + (1 + 2 * data.x) * draw.standard_t(5, rows))


@pytest.mark.parametrize("tau", [0.1, 0.5, 0.9])
def test_it_is_close_to_the_exact_fit(tau):
    data = drawn()
    fit = vcm.fit("y ~ x + z", data, family=f"quantile({tau})")
    design = sm.add_constant(data[["x", "z"]]).to_numpy()
    exact = sm.QuantReg(data.y, design).fit(tau)
    assert fit.cov_type == "HC1"
    assert np.abs((fit.params.to_numpy() - exact.params) / exact.bse).max() < 0.8
    assert np.mean(fit.resid < 0) == pytest.approx(tau, abs=0.007)
    # The gradient is zero, and the errors are those of the sandwich.
    below = scipy.special.expit(-fit.resid.to_numpy() / fit.family_params["bandwidth"])
    scores = design * (tau - below)[:, None]
    assert_allclose(scores.mean(axis=0), 0, atol=1e-7)
    bread = np.linalg.inv(design.T * below * (1 - below) @ design / fit.family_params["bandwidth"])
    meat = design.T @ design * np.mean((tau - below) ** 2)
    assert_allclose(fit.bse**2, np.diagonal(bread @ meat @ bread), rtol=0.02)


def test_the_fit_follows_the_units_and_the_sign_of_the_response():
    data = drawn(500)
    upper = vcm.fit("y ~ x + vc(z | w)", data, family="quantile(0.8)")
    lower = vcm.fit("I(1e9 - 1e6 * y) ~ x + vc(z | w)", data, family="quantile(0.2)")
    assert_allclose((1e9 - lower.fittedvalues) / 1e6, upper.fittedvalues, atol=2e-3)


def test_one_wild_response_moves_nothing():
    data = drawn(500)
    fits = [
        vcm.fit(
            "y ~ x + vc(z | w)",
            data.assign(y=data.y.where(data.index > 0, wild)),
            family="quantile",
        )
        for wild in (30, 1e7)
    ]
    assert_allclose(fits[0].fittedvalues, fits[1].fittedvalues, atol=5e-3)


def test_a_response_that_is_tied_at_its_quantile_gets_a_warning():
    with pytest.warns(vcm.VCMWarning, match="is exactly 0 in .* also its 0.25 quantile"):
        fit = vcm.fit("pmax(y, 0) ~ x + z", drawn(500), family="quantile(0.25)")
    assert np.abs(fit.fittedvalues).max() < 0.5
