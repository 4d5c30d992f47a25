"""The notes on repeated units, small standard errors, influential rows and sparse data."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import vcm

FORMULA = "y ~ vc(x | w)"


def note_with(fit, phrase):
    found = [note for note in fit.summary().notes if phrase in note]
    assert len(found) <= 1
    return found[0] if found else None


def verdict_of(fit):
    return " ".join(fit.summary().verdict)


def panel(seed=1, units=60, years=8):
    """No effect varies, but x, w and the errors all belong mostly to the unit."""
    generator = np.random.default_rng(seed)
    unit = np.repeat(np.arange(units), years)
    x, w, error = generator.standard_normal((3, units))[:, unit] + 0.3 * generator.standard_normal(
        (3, len(unit))
    )
    year = np.tile(np.arange(years), units)
    return pd.DataFrame({"y": x + error, "x": x, "w": w, "firm": 7 * unit, "year": year})


def rows(seed=0, count=400):
    generator = np.random.default_rng(seed)
    x, error = generator.standard_normal((2, count))
    return pd.DataFrame({"x": x, "w": generator.random(count), "y": x + error, "error": error})


def test_units_are_found_in_any_order_and_the_checks_cluster_on_them(tmp_path):
    data = panel()
    clustered = vcm.fit(FORMULA, data, cov_type="cluster", groups="firm").tidy().p_varying["x"]
    fits = [
        vcm.fit(FORMULA, one)
        for one in (data, data.sort_values("year"), data.sample(frac=1, random_state=0))
    ]
    fits[0].save(tmp_path / "panel.vcm")
    assert fits[0].tidy().p_varying["x"] < 0.01 < 0.05 < clustered
    for fit in [*fits, vcm.load(tmp_path / "panel.vcm")]:
        assert 'groups="firm", cov_type="cluster"' in note_with(fit, "correlated within firm")
        assert verdict_of(fit) == verdict_of(fits[0])
        assert "does not survive" in verdict_of(fit)
        assert "independent rows" not in verdict_of(fit)


@pytest.mark.parametrize(
    ("formula", "change"),
    [
        (FORMULA, lambda data: data.assign(firm="f" + data.firm.astype(str))),
        (FORMULA, lambda data: data.assign(firm=data.firm.astype("category"))),
        (FORMULA, lambda data: data.assign(firm=data.firm.astype("Float64"))),
        (FORMULA, lambda data: data.set_index(["firm", "year"])),
        (
            FORMULA,
            lambda data: data.assign(
                state=data.firm % 11, **{f"g{at}": data.x + at for at in range(98)}
            ),
        ),
        (f"{FORMULA} | year", lambda data: data),
        (f"{FORMULA} + (1 | year)", lambda data: data.assign(y=data.y + data.year % 2)),
        ("I(y > 0) ~ vc(x | w)", lambda data: data),
        ("Surv(exp(y), y < 1) ~ vc(x | w)", lambda data: data),
    ],
)
@pytest.mark.filterwarnings("ignore::vcm.VCMWarning")
@pytest.mark.filterwarnings("ignore::pandas.errors.PerformanceWarning")
def test_units_are_found_in_every_kind_of_model_and_each_call_reproduces_its_check(formula, change):
    data = change(panel().sample(frac=1, random_state=0))
    fit = vcm.fit(formula, data, family="binomial" if formula.startswith("I(") else None)
    assert note_with(fit, "correlated within firm")
    check = fit.robustness().loc["x", "all"]
    assert "firm" in check.call
    assert eval(check.call).tidy().p_varying["x"] == pytest.approx(check.p_varying, rel=1e-2)


def test_a_units_dummies_do_not_hide_its_slopes():
    data = panel().assign(w=lambda one: one.year + one.w / 10)
    data["y"] += np.random.default_rng(0).standard_normal(500)[data.firm] * data.year / 4
    assert note_with(vcm.fit(f"{FORMULA} + C(firm)", data), "slope in each level of firm")


def test_the_coarsest_correlated_grouping_is_named():
    data = panel(units=240, years=3).assign(state=lambda one: one.firm % 20)
    data["y"] += np.random.default_rng(0).standard_normal(20)[data.state]
    assert note_with(vcm.fit(FORMULA, data), "correlated within state")


def test_a_missing_predictor_or_a_copy_of_the_response_is_not_a_unit():
    data = rows().assign(school=np.arange(400) % 17)
    data["y"] += 0.3 * data.school
    assert not note_with(vcm.fit(FORMULA, data.assign(rounded=(4 * data.y).round())), "within")


def test_a_column_that_the_response_was_computed_from_is_not_a_unit():
    data = rows().assign(wage=lambda one: np.rint(30 * np.exp(one.y / 2) + 1))
    data["y"] = np.log(data.wage)
    data["hours"] = np.where(data.error > 0, np.arange(400) % 50 + 1, 0)
    assert not note_with(vcm.fit(FORMULA, data), "within")


def test_units_are_found_in_a_sample_of_long_data():
    data = panel(units=20_000, years=2).sample(frac=1, random_state=0)
    assert "within firm" in " ".join(vcm.fit("y ~ x + vc(1 | w, df=4)", data).summary().notes)


def test_a_verdict_says_when_it_assumes_independent_rows():
    data = rows().assign(y=lambda one: one.y + 2 * one.x * one.w)
    fit = vcm.fit(FORMULA, data)
    assert "survives the checks" in verdict_of(fit)
    assert "assume independent rows" in verdict_of(fit)
    assert "curvature in the covariate, unequal variance and serial" in verdict_of(fit)
    assert len(fit.summary().notes) == 1


def test_a_verdict_never_states_stronger_evidence_than_the_table():
    data = rows().assign(y=lambda one: one.x * one.w * 0.7 + one.error / (1 + one.x**2) ** 0.5)
    fit = vcm.fit(FORMULA, data.assign(y=data.y + 0.8 * data.x**2))
    table = fit.tidy().p_varying["x"]
    assert fit.robustness().p_varying["x", "all"] < table / 2 < 0.005
    stated = float(re.search(r"p = (\S+)\) survives", verdict_of(fit))[1])
    assert stated == pytest.approx(table, rel=0.05)


def test_a_check_that_cannot_be_run_is_not_a_failure():
    data = rows().assign(x=lambda one: 1.0 * (one.index < 7))
    data["y"] = data.error + data.x * 12 * (data.w - 0.5) + 3 * data.x * data.error
    assert "could not be checked" in verdict_of(vcm.fit("y ~ vc(x | w, df=4)", data))


def test_the_factor_of_the_standard_errors_is_that_of_statsmodels():
    data = rows().assign(y=lambda one: one.x + one.error * one.x**2)
    model = smf.ols("y ~ x + bs(w, df=6)", data)
    ratio = model.fit(cov_type="HC3").bse["x"] / model.fit().bse["x"]
    fit = vcm.fit("y ~ x + vc(1 | w)", data, smooth=False)
    assert f"{ratio:.1f} for x" in note_with(fit, "too small")
    assert not note_with(vcm.fit(fit.formula, data, cov_type="HC3"), "too small")


@pytest.mark.parametrize("family", ["poisson", "gamma", "cox", "mixed"])
@pytest.mark.filterwarnings("ignore::vcm.VCMWarning")
def test_every_family_gets_the_note_and_its_remedy_gives_its_factor(family):
    generator = np.random.default_rng(0)
    data = rows(count=1500).assign(id=np.arange(1500) // 10)
    noise = np.exp(0.5 * np.abs(data.x) * data.error)
    formula, data["y"] = {
        "poisson": ("y ~ x + vc(1 | w)", generator.poisson(3 * noise)),
        "gamma": ("y ~ x + vc(1 | w)", noise),
        "cox": ("Surv(y, y > 0) ~ x + vc(1 | w)", noise),
        "mixed": (
            "y ~ x + vc(1 | w) + (1 | id)",
            data.error + data.error[data.id].to_numpy() * (1 + data.x),
        ),
    }[family]
    options = {"family": None if family == "mixed" else family}
    fit = vcm.fit(formula, data, **options)
    factor, remedy = re.search(
        r"(\d\.\d) for x.* Pass (.*)\.", note_with(fit, "plots are")
    ).groups()
    robust = vcm.fit(formula, data, **options, **eval(f"dict({remedy})"))
    assert robust.bse["x"] / fit.bse["x"] == pytest.approx(float(factor), rel=0.07)


def with_outlier():
    data = rows().drop(columns="error").rename(index="case {}".format)
    data.loc["case 17", ["x", "w", "y"]] = 6.0, 0.9, -30.0
    data.loc["case 18", "w"] = 2.5
    return data


def test_an_influential_row_is_named_with_what_changes_without_it(tmp_path):
    data = with_outlier()
    vcm.fit(FORMULA, data).save(tmp_path / "model.vcm")
    fit = vcm.load(tmp_path / "model.vcm")
    note = note_with(fit, "Row case 17 is influential")
    without = vcm.fit(FORMULA, eval(re.search(r"data\.drop.*\)", note)[0]))
    stated = float(re.search(r"p\(constant\) of x becomes ([\d.]+\d)", note)[1])
    assert stated == pytest.approx(without.tidy().p_varying["x"], abs=1e-3)
    assert "survives" not in verdict_of(fit)
    assert "log(w) or its ranks" in note_with(fit, "of its range")
    assert not note_with(without, "influential")
    for axes in fit.plot_diagnostics(axes=Figure().subplots(2, 2)).axes:
        assert [text.get_text() for text in axes.texts] == ["case 17"]


def test_a_remote_row_that_the_curve_passes_through_is_named():
    data = rows().assign(y=lambda one: one.y + 2 * one.x * one.w)
    data.loc[9, ["x", "w", "y"]] = 1.0, 100.0, -2000.0
    fit = vcm.fit(FORMULA, data)
    assert abs(fit.resid[9]) < 1
    without = vcm.fit(FORMULA, data.drop(index=[9])).tidy().estimate["x"]
    assert f" to {without:.2f} " in note_with(fit, "Row 9 is influential")


@pytest.mark.parametrize("rest", [" + (1 | id)", " | id"])
def test_influential_rows_are_found_beside_subjects(rest):
    data = rows().assign(id=np.arange(400) // 8)
    data["y"] += data.error[data.id].to_numpy()
    data.loc[[5, 90], ["x", "y"]] = 5.0, -25.0
    note = note_with(vcm.fit(FORMULA + rest, data), "Rows 5 and 90 are influential")
    stated = float(re.search(r"average of x goes from \S+ to (\S+)", note)[1])
    without = vcm.fit(FORMULA + rest, data.drop(index=[5, 90])).tidy().estimate["x"]
    assert stated == pytest.approx(without, abs=0.01)


def test_an_average_over_rows_that_say_nothing_gets_a_note(boston):
    terms = "RM2 + AGE + logRAD + TAX + PTRATIO + B + logLSTAT + CRIM"
    fit = vcm.fit(f"log(MV) ~ vc({terms} | logDIS)", boston)
    low, high, stated = re.search(
        r"from (\S+) to (\S+), it is (\S+)", note_with(fit, "average of CRIM is dominated")
    ).groups()
    known = boston.logDIS[boston.logDIS.between(float(low), float(high))]
    curve = fit.curves(at=known).query("term == 'CRIM'").estimate
    assert fit.tidy().estimate["CRIM"] > 0 > curve.mean() == pytest.approx(float(stated), rel=0.02)


@pytest.mark.parametrize(
    "options", [{}, {"smooth": False}, {"cov_type": "HC3"}, {"family": "gamma", "link": "log"}]
)
def test_the_typical_intercept_is_that_of_centred_covariates(options, boston, tmp_path):
    formula = "MV ~ CRIM + vc(RM + AGE | logDIS)"
    boston = boston[1:]
    fit = vcm.fit(formula, boston, **options)
    fit.save(tmp_path / "model.vcm")
    centred = boston.assign(
        **{one: boston[one] - boston[one].median() for one in ("CRIM", "RM", "AGE")}
    )
    expected = vcm.fit(formula, centred, **options).tidy().drop(columns="exposure")
    for model in (fit, vcm.load(tmp_path / "model.vcm")):
        assert_allclose(model.tidy(typical=True).drop(columns="exposure"), expected, rtol=1e-4)
    assert fit.tidy().estimate["Intercept"] != pytest.approx(
        expected.estimate["Intercept"], rel=0.1
    )
    shown = next(
        row for table in fit.summary().tables for row in table.rows if row[0] == "Intercept"
    )
    assert float(shown[2]) == pytest.approx(expected.estimate["Intercept"], rel=1e-3)


def test_the_typical_intercept_follows_terms_in_the_exposure(boston):
    boston = boston[1:]
    fit = vcm.fit("MV ~ AGE * DIS + vc(RM | DIS)", boston)
    typical = boston.assign(AGE=boston.AGE.median(), RM=boston.RM.median())
    assert fit.tidy(typical=True).estimate["Intercept"] == pytest.approx(
        fit.predict(typical).mean()
    )


@pytest.mark.parametrize(("slope", "is_marked"), [(0, False), (12, True)])
def test_a_plot_marks_where_typical_covariates_do_not_occur(slope, is_marked):
    data = rows().assign(x=lambda one: one.x + slope * one.w)
    axes = vcm.fit(FORMULA, data).plot("Intercept", ax=Figure().subplots()).axes[0]
    dotted = [line for line in axes.lines if line.get_linestyle() == ":"]
    assert len(dotted) == is_marked
    if is_marked:
        assert np.isfinite(dotted[0].get_ydata()[[0, 50, -1]]).tolist() == [True, False, True]


def test_the_table_of_checks_shows_whole_calls_and_no_empty_rows():
    data = rows().rename(columns={"x": "<b>x</b> with a very long name indeed"})
    table = vcm.fit("y ~ vc(`<b>x</b> with a very long name indeed` | w)", data).robustness()
    assert table.p_varying.isna().any()
    assert table.call.iloc[0] in repr(table)
    html = table._repr_html_()
    assert 'indeed`)", data)' in html.replace("&quot;", '"')
    assert "NaN" not in html
    assert "<b>" not in html
    assert "Not run: subject slopes and subject curves" in html
    assert type(table.reset_index()) is pd.DataFrame


def test_a_simultaneous_band_is_a_multiple_of_the_pointwise_one():
    fit = vcm.fit(FORMULA, rows())
    band = fit.curves(simultaneous=True).query("term == 'x'")
    ratios = (band.upper - band.estimate) / band.se
    assert 2.3 < ratios.min() == pytest.approx(ratios.max())
    unsmoothed = vcm.fit(FORMULA, rows(), smooth=False).curves()
    assert (fit.curves().se < unsmoothed.se).all()
