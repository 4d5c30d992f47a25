"""Smoothed fits in other families, against mgcv on the same basis and penalties."""

import numpy as np
import pandas as pd
import pytest
from helpers import TESTS
from numpy.testing import assert_allclose

import vcm

DATA = pd.read_csv(TESTS / "reference" / "families_data.csv")
MGCV = pd.read_csv(TESTS / "reference" / "mgcv_same_penalties.csv")


def theirs(model, quantity):
    return MGCV.value[(MGCV.model == model) & (MGCV.quantity == quantity)].to_numpy()


@pytest.mark.parametrize(
    ("name", "response", "options"),
    [
        ("logit", "sick", {"family": "binomial"}),
        ("probit", "sick", {"family": "binomial", "link": "probit"}),
        ("poisson", "count", {"family": "poisson"}),
        ("quasipoisson", "visits", {"family": "quasipoisson"}),
        ("gamma", "cost", {"family": "gamma", "link": "log"}),
    ],
)
def test_the_reml_of_each_working_problem(name, response, options):
    fit = vcm.fit(f"{response} ~ z + vc(x | w, df=7)", DATA, **options)
    predictor = fit.predict(type="link")[:40]
    assert_allclose(predictor, theirs(name, "predictor"), atol=2e-4)
    assert_allclose(fit.edf, theirs(name, "edf"), atol=5e-3)
    # gam's own criterion also allows that the weights move with the smoothing parameters.
    assert_allclose(predictor, theirs(name, "gam"), atol=0.01)


def test_cox():
    fit = vcm.fit("Surv(time, event) ~ z + vc(0 + center(x) | w, df=7)", DATA)
    assert np.ptp(fit.predict(type="link")[:40] - theirs("cox", "predictor")) < 0.005


@pytest.mark.filterwarnings("ignore:The counts are overdispersed")
@pytest.mark.parametrize(("method", "smooth"), [("REML", True), ("ML", False)])
def test_a_variance_is_restricted_only_with_smoothing(method, smooth):
    formula = "seizures ~ factor(id %% 4) + x + (1 | id)"
    fit = vcm.fit(formula, DATA, subset="id <= 12", family="poisson", smooth=smooth)
    assert_allclose(fit.variance_components.sd, theirs(method, "sd"), rtol=0.01)
