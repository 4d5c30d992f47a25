"""Fine and Gray's model, against R's finegray with coxph, and against the data expanded by hand."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import problem_of, recorded, studies, words

import vcm

DATA = studies()
R = recorded("competing_risks.csv")
RIGHT = "z + vc(0 + x | w, df=7)"
CASES = {
    "continuous": f"Surv(time, status, cause=1) ~ {RIGHT}",
    "tied": f"Surv(week, status, cause=1) ~ {RIGHT}",
    "strata": f"Surv(week, status, cause=1) ~ {RIGHT} + strata(g)",
}
LABELLED = DATA.assign(status=DATA.status.map({0: "censored", 1: "relapse", 2: "death"}))


@pytest.mark.parametrize("name", CASES)
def test_equals_finegray_with_coxph(name):
    fit = vcm.fit(CASES[name], DATA, smooth=False)
    robust = vcm.fit(CASES[name], DATA, smooth=False, cov_type="HC1")
    found = {"params": fit.params, "bse": fit.bse, "robust": robust.bse, "llf": fit.llf}
    for quantity, values in found.items():
        np.testing.assert_allclose(values, R[name, quantity], rtol=1e-6, err_msg=quantity)


def test_the_risk_is_that_of_survfit_and_is_saved(tmp_path):
    vcm.fit(CASES["continuous"], DATA, smooth=False).save(tmp_path / "m.vcm")
    fit = vcm.load(tmp_path / "m.vcm")
    risks = fit.predict(DATA.head(3), type="risk", times=[0.5, 1.5])
    np.testing.assert_allclose(risks.T.to_numpy().ravel(), R["continuous", "risk"], rtol=1e-6)
    counts = DATA.status.value_counts()
    assert (
        f"{counts[1]} of cause 1; {counts[2]} of competing causes; {counts[0]} censored"
        in words(fit)
    )
    assert "subdistribution hazard ratio" in str(vcm.table(fit, transform="exp"))
    with pytest.warns(vcm.VCMWarning, match="includes having had a competing one"):
        fit.predict(DATA.head(3), type="survival")


def expanded(data):
    """A row for each week in which a subject is at risk or lingers, with its weight."""
    weeks = np.arange(1, data.week.max() + 1)
    censored = np.array([np.sum((data.week == k) & (data.status == 0)) for k in weeks])
    later = np.array([np.sum(data.week > k) for k in weeks])
    uncensored = np.append([np.nan, 1], np.cumprod(later / (later + censored).clip(min=1)))
    long = data.merge(pd.Series(weeks, name="k"), how="cross").query("k <= week or status == 2")
    return long.assign(
        share=np.minimum(uncensored[long.k] / uncensored[long.week], 1),
        event=(long.status == 1) & (long.k == long.week),
    )


@pytest.mark.parametrize("right", ["vc(x | {}, df=5)", "x + (1 | id)"])
def test_curves_of_time_and_frailties_equal_those_of_the_expanded_data(right):
    data = DATA.head(300)
    fit = vcm.fit(f"Surv(week, status, cause=1) ~ z + {right.format('week')}", data, smooth=False)
    formula = f"Surv(k - 1, k, event) ~ z + {right.format('k')}"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", vcm.VCMWarning)  # the weights are not whole numbers
        long = vcm.fit(formula, expanded(data), weights="share", smooth=False)
    np.testing.assert_allclose([fit.params, fit.bse], [long.params, long.bse], rtol=1e-3)


def test_the_episodes_of_a_search_keep_the_risk_sets():
    rows = problem_of("Surv(week, status, cause=1) ~ vc(x + z | week)", DATA).rows
    family = vcm.fit(CASES["tied"], DATA)._design.family
    whole = rows.given.structure.deviance(rows.given, family, DATA.x.to_numpy())
    split = rows.regression.structure.deviance(
        rows.regression, family, DATA.x.to_numpy()[rows.origins]
    )
    assert split == pytest.approx(whole)


def test_weights_count_cases_and_the_order_of_the_rows_does_not_matter():
    formula = "Surv(time, status, cause=2) ~ x + z"
    fit = vcm.fit(formula, DATA, weights="wt")
    repeated = vcm.fit(formula, DATA.loc[DATA.index.repeat(DATA.wt)].sample(frac=1, random_state=0))
    np.testing.assert_allclose(fit.params, repeated.params, atol=2e-3)  # Efron's ties differ


def test_the_searches_find_the_effect():
    data = DATA[["time", "status", "x", "w", "wt", "psu"]]
    formula = "Surv(time, status, cause=1) ~ vc(. | w)"
    assert vcm.screen(formula, data).utility.idxmax() == "x"
    assert vcm.select(formula, data).selected == ["x"]
    assert vcm.average(formula, data).inclusion.idxmax() == "x"


def test_a_factor_names_its_causes():
    named = vcm.fit(f'Surv(time, status, cause="relapse") ~ {RIGHT}', LABELLED)
    np.testing.assert_allclose(named.params, vcm.fit(CASES["continuous"], DATA).params)
    options = {"subset": DATA.status > 0}
    uncensored = vcm.fit('Surv(time, status, cause="death") ~ x', LABELLED, **options)
    assert "0 censored" in words(uncensored)


def test_a_first_level_that_is_a_cause_is_refused_with_a_remedy_that_works():
    data = LABELLED.replace({"status": {"censored": "none"}})
    with pytest.raises(vcm.VCMError, match="'none' looks more like it") as error:
        vcm.fit('Surv(time, status, cause="relapse") ~ x', data)
    status = re.search(r"write (.*) in Surv", str(error.value))[1]
    fit = vcm.fit(f'Surv(time, {status}, cause="relapse") ~ x', data)
    np.testing.assert_allclose(fit.params, vcm.fit("Surv(time, status, cause=1) ~ x", DATA).params)


@pytest.mark.parametrize(
    ("response", "message"),
    [
        ("Surv(time, status, cause=3)", "cause=3 is not among .* are '1', '2'"),
        ("Surv(time, status, cause=0)", "marks the censored rows"),
        ("Surv(time, status, cause=x)", "must be one value"),
        ("Surv(time / 2, time, status, cause=1)", "no start times"),
        ("Surv(time, w, cause=1)", "must be 0 for a censored row"),
        ("Surv(time, status)", "add cause=2"),
    ],
)
def test_a_bad_status_or_cause(response, message):
    with pytest.raises(vcm.VCMError, match=message):
        vcm.fit(f"{response} ~ z", DATA)


def test_a_status_without_zeros_gets_a_warning():
    with pytest.warns(vcm.VCMWarning, match="no row is taken as censored"):
        vcm.fit("Surv(time, status + 1, cause=2) ~ z", DATA)


@pytest.mark.parametrize(("data", "event"), [(DATA, "2"), (LABELLED, '"death"')])
def test_the_survival_of_one_cause_gets_a_warning_whose_remedy_lowers_the_risk(
    data, event, tmp_path
):
    vcm.fit(f"Surv(time, status == {event}) ~ z", data).save(tmp_path / "m.vcm")
    options = {"new": data.head(1), "type": "risk", "times": [2]}
    with pytest.warns(vcm.VCMWarning, match="overstate the real risk") as caught:
        overstated = vcm.load(tmp_path / "m.vcm").predict(**options)
    response = re.search(r"fit (Surv.*\)), and", str(caught[0].message))[1]
    assert (
        vcm.fit(f"{response} ~ z", data).predict(**options).iloc[0, 0] < overstated.iloc[0, 0] - 0.1
    )
    vcm.fit("Surv(time, status > 0) ~ z", DATA).predict(**options)  # this must not warn
