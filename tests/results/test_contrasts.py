"""Contrasts, references and the predictor's matrix, against R and against each other."""

import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import vcm

REFERENCE = Path(__file__).parents[1] / "reference"
DATA = pd.read_csv(REFERENCE / "families_data.csv")
R = pd.read_csv(REFERENCE / "contrasts.csv", index_col="name")
POINTS = pd.DataFrame({"w": [0.2, 0.7], "z": 0.5})
BAND = ["estimate", "se", "lower", "upper"]


def arms(data):
    return data.assign(x=1.0), data.assign(x=0.0)


@pytest.mark.parametrize(
    ("name", "response", "fitting", "options"),
    [
        ("gaussian", "cost", {}, {}),
        ("gaussian HC3", "cost", {"cov_type": "HC3"}, {}),
        ("odds ratio", "sick", {"family": "binomial"}, {"type": "link", "transform": "exp"}),
        ("risk difference", "sick", {"family": "binomial"}, {}),
        ("risk ratio", "sick", {"family": "binomial"}, {"ratio": True}),
    ],
)
def test_pairs_equal_those_of_emmeans(name, response, fitting, options):
    fit = vcm.fit(f"{response} ~ z + vc(x | w)", DATA, smooth=False, **fitting)
    assert_allclose(fit.contrast(*arms(POINTS), **options)[BAND], R.loc[name], rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "formula", "family"),
    [
        ("average risk difference", "sick ~ z + vc(x | w)", "binomial"),
        ("average with fixed effects", "seizures ~ z + vc(x | w) | id", "poisson"),
    ],
)
@pytest.mark.filterwarnings("ignore:The counts are overdispersed")
def test_averages_equal_those_from_mgcvs_lpmatrix(name, formula, family):
    fit = vcm.fit(formula, DATA, family=family, smooth=False)
    found = fit.contrast(*arms(DATA[fit.in_sample]), average=True)
    assert_allclose(found.loc["average", BAND[:2]], R.loc[name, BAND[:2]], rtol=1e-5)


def test_an_average_risk_agrees_with_a_bootstrap():
    fit = vcm.fit("Surv(time, event) ~ z + x * w + strata(g)", DATA)
    found = fit.contrast(*arms(DATA), average=True, type="risk", times=[1]).iloc[0]
    assert found.estimate == pytest.approx(R.estimate["average survival risk"], rel=1e-5)
    assert found.se == pytest.approx(R.se["average survival risk"], rel=0.08)


MODELS = {
    "clusters": ("cost ~ z + vc(x | w)", {"cov_type": "cluster", "groups": "id"}),
    "HAC": ("cost ~ z + vc(x | w)", {"cov_type": "HAC"}),
    "gamma": ("cost ~ z + vc(x | w)", {"family": "gamma"}),
    "offset": ("count ~ offset(log(years)) + vc(x | w) + vc(z | years)", {"family": "poisson"}),
    "random slopes": ("cost ~ vc(x | w) + (x | id)", {}),
    "random, binary": ("relapse ~ vc(x | w) + (1 | id)", {"family": "binomial"}),
    "absorbed": ("cost ~ vc(x | w) | id + g", {"cov_type": "cluster", "groups": "id"}),
    "surface": ("cost ~ vc(x | w, z)", {}),
    "cox": ("Surv(time, event) ~ z + vc(x | w)", {}),
    "cox along time": ("Surv(time, event) ~ z + vc(x | time)", {}),
}


@pytest.fixture(scope="module", params=MODELS)
def fit(request, tmp_path_factory):
    formula, options = MODELS[request.param]
    path = tmp_path_factory.mktemp("contrasts") / "model.vcm"
    vcm.fit(formula, DATA, **options).save(path)
    return vcm.load(path)


def test_a_contrast_is_the_difference_of_two_predictions(fit):
    first, second = arms(DATA[::7])
    second = second.assign(id=second.id.to_numpy()[::-1])
    difference = fit.predict(first) - fit.predict(second)
    assert_allclose(fit.contrast(first, second).estimate, difference)
    by_group = fit.contrast(first, second, by="g", weights="wt")
    means = (difference * first.wt).groupby(first.g).sum() / first.wt.groupby(first.g).sum()
    assert_allclose(by_group.estimate, means)
    assert list(by_group.index) == ["a", "b", "c"]
    assert (by_group.se > 0).all()


def test_the_matrix_gives_the_predictor_and_its_errors(fit):
    first, second = arms(DATA[:9])
    matrix = fit.predict(first, type="matrix")
    assert list(matrix.columns) == list(fit.params.index)
    difference = matrix - fit.predict(second, type="matrix")
    if "(x | id)" not in fit.formula:
        found = fit.contrast(first, second, type="link")
        assert_allclose(difference @ fit.params, found.estimate, atol=1e-9)
        assert_allclose(
            np.diag(difference @ fit.cov_params() @ difference.T), found.se**2, rtol=1e-6
        )
    if "id" not in fit.formula and "offset" not in fit.formula:
        expected = fit.predict(first, type="link", interval="confidence")
        assert_allclose(matrix @ fit.params, expected.fit, atol=1e-9)
        assert_allclose(np.diag(matrix @ fit.cov_params() @ matrix.T), expected.se**2, rtol=1e-6)


def test_random_effects_that_do_not_cancel_add_their_error():
    fit = vcm.fit("log(seizures + 1) ~ 0 + vc(0 + x | w) + (0 + x | id)", DATA)
    first, second = arms(DATA)
    expected = fit.predict(first, interval="confidence")
    assert_allclose(fit.contrast(first, second).se, expected.se)
    one_subject = first.id == 3
    assert fit.contrast(first, second, by="id").se[3] == pytest.approx(
        fit.contrast(first[one_subject], second[one_subject], average=True).se.iloc[0]
    )


def test_an_average_over_many_subjects_is_solved_for(monkeypatch):
    fit = vcm.fit("log(seizures + 1) ~ vc(x | w) + (x | id)", DATA)
    solved = fit.contrast(*arms(DATA), average=True)
    monkeypatch.setattr("vcm.results.contrasts.linearised._FEW_EFFECTS", 1000)
    assert_allclose(fit.contrast(*arms(DATA), average=True), solved)


@pytest.mark.parametrize("right", ["vc(x | w) + strata(g)", "vc(x | time)", "vc(x | w) + (1 | id)"])
def test_a_risk_against_no_risk_has_the_error_of_the_prediction(right):
    fit = vcm.fit(f"Surv(time, event) ~ offset(z) + {right}", DATA)
    rows = DATA[:5]
    expected = fit.predict(rows, type="risk", times=[0.3, 1.0], interval="confidence")
    found = fit.contrast(rows, rows.assign(z=-50.0), type="risk", times=[0.3, 1.0])
    assert_allclose(found.estimate.unstack(), expected["fit"])
    assert_allclose(found.se.unstack(), expected["se"], rtol=1e-6)
    survival = fit.predict(rows, type="survival", times=[0.3, 1.0], interval="confidence")
    assert_allclose(expected["lower"], 1 - survival["upper"])


def test_a_reference_gives_the_contrast_with_that_exposure():
    fit = vcm.fit("sick ~ z + vc(x | w)", DATA, family="binomial")
    curves = fit.curves(at=[0.3, 0.7], reference=0.3, transform="exp").set_index("term")[BAND]
    rows = pd.DataFrame({"w": [0.3, 0.7], "x": 0.0, "z": 0.0})
    expected = fit.contrast(rows, rows.assign(w=0.3), type="link", transform="exp")
    assert_allclose(curves.loc["Intercept"], expected[BAND])
    assert curves.loc["x"].iloc[0].tolist() == [1, 0, 1, 1]
    plain, relative = (
        fit.curves(at=[0.3, 0.7], scale="response", **options).estimate
        for options in ({}, {"reference": {"w": 0.3}})
    )
    assert relative[3] == pytest.approx(plain[3] - plain[2])


def test_a_band_about_a_reference_covers_its_whole_curve():
    fit = vcm.fit("cost ~ vc(x | w)", DATA, smooth=False)
    band = fit.curves(reference=0.4, simultaneous=True).query("term == 'x'")
    at = pd.DataFrame({"w": band["at"], "x": 1.0})
    slopes = fit.predict(at, type="matrix") - fit.predict(at.assign(w=0.4), type="matrix")
    slopes.loc[:, slopes.columns.str.startswith("Intercept")] = 0
    draws = np.random.default_rng(0).multivariate_normal(0 * fit.params, fit.cov_params(), 4000)
    covers = np.abs(draws @ slopes.to_numpy().T) <= (band.upper - band.estimate).to_numpy()
    assert 0.94 < covers.all(axis=1).mean() < 0.97


def test_ranges_and_surfaces_take_a_reference():
    data = DATA.assign(y=DATA.x * 8 * DATA.w + DATA.cost)
    found = vcm.fit("y ~ vc(x | w)", data).ranges("x", reference=0.5)
    assert found.sign.tolist() == [-1, 1]
    assert found.end[0] <= 0.5 <= found.start[1]
    fit = vcm.fit("y ~ vc(x | w, z)", data)
    here, there = POINTS.assign(x=0.0), POINTS.assign(x=0.0, w=0.5, z=0.0)
    found = fit.surfaces(here, reference={"w": 0.5, "z": 0}).query("term == 'Intercept'")
    assert_allclose(found[BAND], fit.contrast(here, there)[BAND])


def test_tidy_has_the_limits_of_conf_int():
    fit = vcm.fit(
        "sick ~ z + g + vc(x | w)", DATA, family="binomial", cov_type="cluster", groups="id"
    )
    table = fit.tidy(level=0.9, transform="exp")
    assert list(table.columns[-3:]) == ["p_linear", "lower", "upper"]
    assert_allclose(
        table.loc["z", ["lower", "upper"]].astype(float), np.exp(fit.conf_int(0.1).loc["z"])
    )
    assert table.loc["g", BAND].isna().all()
    average = fit.contrast(*arms(DATA), average=True, type="link", transform="exp", level=0.9)
    assert_allclose(table.loc["x", BAND].astype(float), average[BAND].iloc[0])


def test_missing_rows_are_nan_or_are_left_out_with_a_warning():
    fit = vcm.fit("cost ~ z + vc(x | w)", DATA)
    first, second = arms(DATA[:4].assign(z=[0, None, 0, 0]))
    rows = fit.contrast(first, second)
    assert rows.estimate.isna().tolist() == [False, True, False, False]
    with pytest.warns(vcm.VCMWarning, match="leaves out row 1,"):
        found = fit.contrast(first, second, average=True)
    assert found.estimate.iloc[0] == pytest.approx(rows.estimate.mean())
    assert fit.contrast(first[1:2], second[1:2]).isna().all(axis=None)


def test_a_contrast_of_an_aliased_term_is_not_estimable():
    fit = vcm.fit("cost ~ z + twin + vc(x | w)", DATA.assign(twin=DATA.z))
    rows = DATA[:2].assign(twin=DATA.z)
    assert np.isfinite(fit.contrast(*arms(rows)).se).all()
    with pytest.warns(vcm.VCMWarning, match="does not determine"):
        assert np.isinf(fit.contrast(rows.assign(twin=9.0), rows).se).all()


def test_an_average_needs_no_matrix_of_rows_by_rows():
    fit = vcm.fit("sick ~ vc(x | w)", DATA, family="binomial")
    first, second = arms(pd.concat([DATA[["x", "w"]]] * 500, ignore_index=True))
    tracemalloc.start()
    found = fit.contrast(first, second, average=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 500 * len(first)
    assert_allclose(found, fit.contrast(*arms(DATA), average=True))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.contrast(DATA, DATA[:3]), "400 rows but new0 has 3"),
        (lambda fit: fit.contrast(DATA, DATA[::-1]), "different orders"),
        (lambda fit: fit.contrast(DATA, None), "new0 must be a table"),
        (lambda fit: fit.contrast(DATA, DATA, by="gg"), "no column named 'gg'"),
        (lambda fit: fit.contrast(DATA, DATA, by=3), "by must be"),
        (lambda fit: fit.contrast(DATA, DATA, weights="wt"), "is for averages"),
        (lambda fit: fit.contrast(DATA, DATA, weights="x", average=True), "not negative"),
        (lambda fit: fit.contrast(DATA, DATA, type="risk"), "model of Surv"),
        (lambda fit: fit.contrast(DATA, DATA, type="terms"), "type must be"),
        (lambda fit: fit.contrast(DATA, DATA, ratio=True), "some are negative"),
        (lambda fit: fit.curves(reference=2), "outside the fitted range"),
        (lambda fit: fit.curves(reference=[0.2, 0.3]), "one value of w"),
        (lambda fit: fit.curves(reference={"v": 0.2}), "'v'"),
        (lambda fit: fit.curves(reference=0.5, derivative=1), "derivative"),
        (lambda fit: fit.tidy(level=95), "level must lie"),
        (lambda fit: fit.predict(type="matrix", interval="confidence"), "no interval"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(vcm.VCMError, match=message):
        call(vcm.fit("z ~ vc(x | w, df=4)", DATA, smooth=False))
