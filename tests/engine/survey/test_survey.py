"""cov_type="survey", against R's survey package and against the formulas written out."""

import re

import numpy as np
import pandas as pd
import pytest
import scipy
from helpers import recorded, residuals, splines, studies, tensor, words

import vcm
from vcm.cli import main

DATA = studies()
R = recorded("survey.csv")
DESIGN = {"cov_type": "survey", "strata": "stratum", "groups": "psu", "weights": "weight"}
RIGHT = "z + vc(x | w, df=7)"
CASES = {
    "gaussian": ("y", {}),
    "binomial": ("sick", {"family": "binomial"}),
    "poisson": ("count", {"family": "poisson"}),
    "gamma": ("cost", {"family": "gamma", "link": "log"}),
    "no units": ("y", {"groups": None}),
    "no strata": ("y", {"groups": "id", "strata": None}),
}


def assert_as_in_r(fit, name):
    np.testing.assert_allclose(fit.params, R[name, "params"], rtol=1e-6, atol=1e-7)
    np.testing.assert_allclose(fit.bse, R[name, "bse"], rtol=1e-6)


def degrees_of_freedom(fit):
    return int(re.search(r"survey, with (\d+) degree", words(fit))[1])


@pytest.mark.parametrize("name", CASES)
def test_equals_svyglm(name):
    response, options = CASES[name]
    fit = vcm.fit(f"{response} ~ {RIGHT}", DATA, smooth=False, **DESIGN | options)
    assert_as_in_r(fit, name)
    (df,) = R[name, "df"]
    assert degrees_of_freedom(fit) == df
    band = fit.curves(at=[0.5])
    np.testing.assert_allclose((band.upper - band.estimate) / band.se, scipy.stats.t.ppf(0.975, df))


def test_equals_svycoxph():
    formula = "Surv(week, status > 0) ~ z + vc(0 + x | w, df=7)"
    assert_as_in_r(vcm.fit(formula, DATA, smooth=False, **DESIGN), "cox")


def test_a_subset_and_missing_rows_keep_the_design():
    data = DATA.assign(y=DATA.y.where(DATA.id != 30))
    inside = (data.id % 7 != 0) & (data.stratum != 4) & (data.w > 0.2)
    fit = vcm.fit(f"y ~ {RIGHT}", data, smooth=False, subset=inside, **DESIGN)
    assert_as_in_r(fit, "subset")
    assert degrees_of_freedom(fit) == R["subset", "df"][0]
    zeroed = vcm.fit(
        f"y ~ {RIGHT}", data.assign(weight=data.weight * inside), smooth=False, **DESIGN
    )
    np.testing.assert_allclose(zeroed.bse, fit.bse)


def adjusted_wald(base, added):
    """Korn and Graubard's test of some columns, with the scores under the null hypothesis."""
    weights = DATA.weight.to_numpy(float)
    left = np.column_stack([residuals(base, column, weights) for column in added.T])
    scores = pd.DataFrame(left * residuals(base, DATA.y, weights)[:, None])
    units = scores.groupby([DATA.stratum, DATA.psu]).sum()
    spread = sum(len(one) * np.atleast_2d(one.cov()) for _, one in units.groupby(level=0))
    spread *= len(DATA) / (len(DATA) - base.shape[1])
    total = units.sum().to_numpy()
    df, size = len(units) - DATA.stratum.nunique(), added.shape[1]
    statistic = total @ np.linalg.solve(spread, total) * (df - size + 1) / (df * size)
    return scipy.stats.f.sf(statistic, size, df - size + 1)


def test_a_curve_gets_the_adjusted_wald_test():
    basis = splines(DATA.w)
    base = np.column_stack([basis, DATA.x, DATA.z])
    fit = vcm.fit("y ~ x + vc(z | w, df=7)", DATA, smooth=False, **DESIGN)
    expected = adjusted_wald(base, tensor(basis[:, 1:], DATA.z))
    assert fit.tidy().p_varying["z"] == pytest.approx(expected, rel=1e-6)


def test_a_screen_has_the_standard_errors_of_the_design():
    table = vcm.screen("y ~ vc(x + z | w, df=7)", DATA, **DESIGN).tidy()
    for name in "xz":
        fit = vcm.fit(f"y ~ {name} + vc(1 | w, df=7)", DATA, smooth=False, **DESIGN)
        assert table.estimate[name] == pytest.approx(fit.params[name])
        assert table.se[name] == pytest.approx(fit.bse[name], rel=0.01)


@pytest.mark.parametrize("left", ["y", "sick", "Surv(time, status > 0)"])
def test_neither_the_scale_of_the_weights_nor_the_order_of_the_rows_matters(left):
    options = DESIGN | ({"family": "binomial"} if left == "sick" else {})
    other = DATA.assign(weight=DATA.weight / 777).sample(frac=1, random_state=0)
    one, two = (vcm.fit(f"{left} ~ z + vc(x | w)", data, **options) for data in (DATA, other))
    pd.testing.assert_frame_equal(one.tidy(), two.tidy(), rtol=1e-4)
    assert dict(one.summary().facts)["Fit"] == dict(two.summary().facts)["Fit"]


def test_the_residual_sd_is_in_the_units_of_the_response():
    for options in (DESIGN, {"weights": "weight", "cov_type": "HC1"}):
        fit = vcm.fit(f"y ~ {RIGHT}", DATA, **options)
        shown = float(re.search(r"residual sd ([\d.]+)", words(fit))[1])
        expected = np.sqrt(np.average(fit.resid**2, weights=DATA.weight))
        assert shown == pytest.approx(expected, rel=0.02)


def test_a_sampling_weight_is_not_a_precision():
    fit = vcm.fit(f"y ~ {RIGHT}", DATA, **DESIGN)
    assert np.ptp(fit.predict(DATA, type="sd")) == 0
    assert np.isnan(fit.aic)


def test_t_errors_take_the_weights_as_numbers_of_cases():
    options = {"family": "t", "smooth": False}
    fit = vcm.fit("y ~ x + z", DATA, **options, **DESIGN | {"weights": "wt"})
    repeated = vcm.fit("y ~ x + z", DATA.loc[DATA.index.repeat(DATA.wt)], **options)
    np.testing.assert_allclose(fit.params, repeated.params, rtol=1e-5)


def test_copies_of_the_rows_within_their_units_do_not_roughen_a_curve():
    copies = DATA.loc[DATA.index.repeat(8)]
    once, often = (vcm.fit(f"y ~ {RIGHT}", data, **DESIGN).edf for data in (DATA, copies))
    naive = vcm.fit(f"y ~ {RIGHT}", copies, weights="weight", groups="id", cov_type="cluster").edf
    assert often == pytest.approx(once, abs=0.3)
    assert naive > once + 2


def test_a_stratum_with_one_unit_is_refused_with_a_remedy_that_works():
    data = DATA.query("not (stratum in (1, 7) and psu > 1)")
    with pytest.raises(vcm.VCMError, match=r"2 strata have only one .*stratum = '1', '7'") as error:
        vcm.fit(f"y ~ {RIGHT}", data, **DESIGN)
    remedy = eval(f"dict({str(error.value).split('as in ')[1][:-1]})", {"data": data})
    fit = vcm.fit(f"y ~ {RIGHT}", data, **DESIGN | remedy)
    assert degrees_of_freedom(fit) == 57 - 18


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        (" + (1 | id)", {}, "does not go with random effects"),
        (" | g", {}, r"Write C\(g\) as a term"),
        ("", {"variance": "g"}, "does not go with variance="),
        ("", {"groups": ["psu", "id"]}, "only the primary sampling unit"),
        ("", {"strata": ["stratum", "g"]}, "strata takes one column"),
        ("", {"strata": "stratun"}, "stratum"),
        ("", {"strata": [1, 2]}, "strata"),
        ("", {"cov_type": "cluster"}, 'needs cov_type="survey"'),
    ],
)
def test_what_a_survey_refuses(terms, options, message):
    with pytest.raises(vcm.VCMError, match=message):
        vcm.fit(f"y ~ {RIGHT}{terms}", DATA, **DESIGN | options)


def test_a_search_leaves_out_the_columns_of_the_design():
    data = DATA[["y", "x", "z", "w", "stratum", "psu", "weight"]]
    assert set(vcm.screen("y ~ vc(. | w)", data, **DESIGN).utility.index) == {"x", "z"}
    best = vcm.select("y ~ vc(. | w)", data, **DESIGN)
    assert "x" in best.selected
    assert degrees_of_freedom(best) == 39
    with pytest.raises(vcm.VCMError, match="does not go with strata="):
        vcm.select("y ~ vc(. | w)", data, inference="split", **DESIGN)


@pytest.mark.parametrize("groups", ["psu", None])
def test_every_check_keeps_the_design_and_its_call_gives_its_result(groups):
    fit = vcm.fit("y ~ z + vc(x | w)", DATA, **DESIGN | {"groups": groups})
    checks = fit.robustness().dropna()
    assert checks.call.str.contains('cov_type="survey", strata="stratum"').all()
    for call, p_value in set(zip(checks.call, checks.p_varying, strict=True)):
        again = eval(call, {"vcm": vcm, "data": DATA}).tidy().p_varying["x"]
        assert again == pytest.approx(p_value, rel=1e-3)


def test_an_average_without_the_weights_gets_a_warning():
    fit = vcm.fit("sick ~ z + vc(x | w)", DATA, family="binomial", **DESIGN)
    with pytest.warns(vcm.VCMWarning, match='Pass weights="weight"'):
        fit.contrast(DATA.assign(x=1), DATA.assign(x=0), average=True)


def test_the_command_saves_the_design(tmp_path, capsys):
    DATA.to_csv(tmp_path / "d.csv", index=False)
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in DESIGN.items()]
    model = tmp_path / "m.vcm"
    assert main(["fit", f"y ~ {RIGHT}", str(tmp_path / "d.csv"), *flags, f"--save={model}"]) == 0
    assert capsys.readouterr().out.strip() == str(vcm.load(model)).strip()
    assert "59 sampling units of psu and 20 strata" in str(vcm.table(vcm.load(model))).replace(
        "\n", " "
    )
