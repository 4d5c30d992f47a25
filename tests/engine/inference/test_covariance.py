"""Each part of a smoothed fit's covariance is needed."""

import numpy as np
import pandas as pd
import pytest
from helpers import TESTS, splines
from numpy.testing import assert_allclose

import vcm

CLUB_SANDWICH = pd.read_csv(TESTS / "reference" / "club_sandwich.csv")


@pytest.mark.parametrize("cluster", ["id", "site"])
@pytest.mark.parametrize(
    ("model", "formula", "weights"),
    [("constant", "y ~ a + b + g", None), ("weighted", "y ~ a + b", "wt")],
)
def test_cluster_errors_equal_club_sandwichs_cr2(model, formula, weights, cluster):
    data = pd.read_csv(TESTS / "golden" / "mixed.csv").assign(site=lambda d: (d.id // 3).clip(0, 9))
    fit = vcm.fit(formula, data, weights=weights, groups=cluster, cov_type="cluster")
    expected = CLUB_SANDWICH.se[(CLUB_SANDWICH.model == model) & (CLUB_SANDWICH.cluster == cluster)]
    assert_allclose(np.sqrt(np.diag(fit.cov_params())), expected, rtol=1e-9)


def wave(w):
    """A curve that takes the whole default basis, and no more."""
    return splines(w) @ [0, 3, -3, 3, -3, 3, 0]


def coverage(curve, rows, runs, simultaneous):
    """The share of runs whose band holds the whole curve, or the mean share of points held."""
    held = []
    for seed in range(runs):
        generator = np.random.default_rng(seed)
        w = np.linspace(0, 1, rows)
        fit = vcm.fit(
            "y ~ vc(1 | w, df=7)", {"w": w, "y": curve(w) + generator.standard_normal(rows)}
        )
        band = fit.curves(simultaneous=simultaneous)
        inside = curve(band["at"]).between(band.lower, band.upper)
        held.append(inside.all() if simultaneous else inside.mean())
    return np.mean(held)


@pytest.mark.slow
def test_simultaneous_bands_allow_for_detail_too_faint_to_detect():
    def rippled(w):
        return wave(w) + 0.13 * np.sin(10 * np.pi * w)

    assert coverage(rippled, 400, 200, simultaneous=True) >= 0.92


def test_pointwise_bands_allow_for_detail_that_the_residuals_show():
    def rippled(w):
        return wave(w) + 0.5 * np.sin(10 * np.pi * w)

    # No band can repair a basis this small, but one that ignored the ripple would hold 40%.
    assert coverage(rippled, 400, 60, simultaneous=False) >= 0.85


@pytest.mark.slow
def test_bands_allow_for_a_slope_that_reml_flattens():
    assert coverage(lambda w: 0.35 * w, 200, 300, simultaneous=False) >= 0.925


@pytest.mark.parametrize("options", [{"cov_type": "HC3"}, {"cov_type": "cluster", "groups": "k"}])
def test_a_row_that_is_fitted_exactly_adds_nothing_to_the_sandwich(data, options):
    lone = vcm.fit("y ~ a + lone", data.assign(lone=1.0 * (data.index == 0)), **options)
    assert_allclose(lone.bse[:2], vcm.fit("y ~ a", data[1:], **options).bse, rtol=1e-6)
    assert lone.bse["lone"] < 1
