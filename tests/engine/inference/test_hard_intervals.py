"""Intervals beyond the data, of faint curves, and under a family's estimated parameters."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import vcm

pytestmark = pytest.mark.filterwarnings("ignore:Found .* outside the fitted range")


def drawn(curve, seed, rows=300):
    generator = np.random.default_rng(seed)
    data = pd.DataFrame({"w": generator.uniform(size=rows), "x": generator.normal(size=rows)})
    return data.assign(y=curve(data.w) * data.x + generator.normal(size=rows))


@pytest.mark.parametrize("curve", [lambda w: 5 * w, lambda w: 20 * (w - 0.5) ** 2])
def test_beyond_the_data_intervals_hold_what_the_curve_goes_on_to_do(curve):
    fit = vcm.fit("y ~ vc(x | w)", drawn(curve, 0, 2000))
    new = pd.DataFrame({"w": [-0.2, -0.05, 1.05, 1.2], "x": 1.0})
    band = fit.curves(new.w).query("term == 'x'").reset_index()
    assert curve(new.w).between(band.lower, band.upper).all()
    assert band.se[3] > 2 * band.se[2]
    for extrapolate in ("constant", "linear"):
        found = fit.predict(new, "confidence", extrapolate=extrapolate)
        assert curve(new.w).between(found.lower, found.upper).all()
    slope = fit.curves([1.2], derivative=1).iloc[1]
    assert slope.upper > (curve(1.21) - curve(1.19)) / 0.02


def test_they_widen_gradually_and_whatever_the_covariates_origin():
    data = drawn(lambda w: 5 * w, 0)
    new = pd.DataFrame({"w": data.w.max() + np.array([0, 1e-6, 0.2]), "x": 1.0})
    errors = vcm.fit("y ~ vc(x | w)", data).predict(new, "confidence").se
    assert errors[1] == pytest.approx(errors[0], rel=1e-4)
    shifted = vcm.fit("y ~ vc(I(x + 100) | w)", data).predict(new, "confidence").se
    assert_allclose(shifted, errors, rtol=1e-4)


def test_so_do_those_of_survival():
    data = drawn(lambda w: 3 * w, 0).assign(t=lambda rows: np.exp(-rows.y))
    new = {"w": [data.w.max(), 1.3], "x": [1, 1]}
    found = vcm.fit("Surv(t) ~ vc(x | w)", data).predict(
        new, "confidence", type="survival", times=[0.1]
    )
    assert found["se"].iloc[1, 0] > 1.5 * found["se"].iloc[0, 0]


@pytest.mark.slow
def test_a_simultaneous_band_covers_a_faint_wave_and_no_average_moves(monkeypatch):
    def curve(w):
        return 0.25 * np.sin(2 * np.pi * w)

    def coverage():
        fits = [vcm.fit("y ~ vc(x | w, df=7)", drawn(curve, seed)) for seed in range(25)]
        bands = [fit.curves(simultaneous=True).query("term == 'x'") for fit in fits]
        are_whole = [curve(one["at"]).between(one.lower, one.upper).all() for one in bands]
        return np.mean(are_whole), fits[0].tidy()

    covered, table = coverage()
    monkeypatch.setattr("vcm.engine.inference.smoothing_error._FAINT_VARIANCE", 1e-9)
    without, same = coverage()
    assert without + 0.05 < covered > 0.85  # 25 runs leave an error of 0.05
    pd.testing.assert_frame_equal(table, same)


@pytest.mark.slow
def test_a_plain_t_fit_allows_for_passing_through_its_rows():
    def covers(seed):
        generator = np.random.default_rng(seed)
        data = drawn(np.sin, seed, 60).assign(z=generator.normal(size=60))
        data["y"] = generator.standard_t(2, 60)
        fit = vcm.fit("y ~ z + vc(x | w)", data, family="t", smooth=False)
        return fit.pvalues["z"] > 0.05

    assert np.mean([covers(seed) for seed in range(20)]) >= 0.85


@pytest.mark.parametrize("family", ["t", "negbin"])
def test_estimated_parameters_cost_degrees_of_freedom(family):
    def multiplier(rows):
        data = drawn(np.sin, 0, rows).assign(y=lambda rows: np.exp(1 + rows.y).round())
        fit = vcm.fit("y ~ vc(x | w, df=5)", data, family=family)
        band = fit.curves().iloc[0]
        return (band.upper - band.estimate) / band.se

    assert 1.96 < multiplier(2000) < 1.97 < 1.99 < multiplier(50)
