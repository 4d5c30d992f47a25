"""A list of completed tables, against R's mice and against Rubin's rules written out."""

import numpy as np
import pandas as pd
import pytest
import scipy
from helpers import TESTS, recorded, studies, words

import vcm
from vcm.cli import main

DATA = studies()
_FILLED = pd.read_csv(TESTS / "reference/imputations.csv").to_numpy()
TABLES = [DATA.assign(x=x, z=z) for x, z in _FILLED.T.reshape(5, 2, -1)]
R = recorded("imputation.csv")
DESIGN = {"cov_type": "survey", "strata": "stratum", "groups": "psu", "weights": "weight"}
RIGHT = "z + g + vc(x | w, df=7)"
CASES = {
    "gaussian": (f"y ~ {RIGHT}", {}),
    "binomial": (f"sick ~ {RIGHT}", {"family": "binomial"}),
    "cox": ("Surv(week, status > 0) ~ z + g + vc(0 + x | w, df=7)", {}),
    "survey": (f"y ~ {RIGHT}", DESIGN),
}
NEW = DATA.head(3)


def rubin(estimates, errors):
    between = np.var(estimates, axis=0, ddof=1) * (1 + 1 / len(estimates))
    return np.mean(estimates, axis=0), np.sqrt(np.mean(np.square(errors), axis=0) + between)


@pytest.mark.parametrize("name", CASES)
def test_equals_mice(name):
    formula, options = CASES[name]
    fit = vcm.fit(formula, TABLES, smooth=False, **options)
    np.testing.assert_allclose(fit.params, R[name, "params"], rtol=1e-5, atol=1e-7)
    np.testing.assert_allclose(fit.bse, R[name, "bse"], rtol=1e-5)
    df, fmi = R[name, "z"]
    table = fit.tidy()
    row = table.loc["z"]
    assert row.fmi == pytest.approx(fmi, rel=1e-5)
    assert row.upper - row.estimate == pytest.approx(
        row.se * scipy.stats.t.ppf(0.975, df), rel=1e-5
    )
    if (name, "tests") in R:
        np.testing.assert_allclose(table.p_value[["g", "x"]], R[name, "tests"], rtol=1e-4)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ vc(x + z | w)", {}),
        ("y ~ vc(x + z | w)", {"cov_type": "HC3"}),
        ("y ~ vc(x + z | w)", DESIGN),
        ("y ~ vc(x + z | w)", {"cov_type": "cluster", "groups": "id"}),
        ("Surv(time, status > 0) ~ vc(x + z | w)", {"cov_type": "HC1"}),
    ],
)
def test_copies_of_one_table_give_its_own_fit_and_a_warning(formula, options):
    with pytest.warns(vcm.VCMWarning, match="sample_posterior=True"):
        pooled = vcm.fit(formula, [DATA] * 3, **options).tidy()
    single = vcm.fit(formula, DATA, **options).tidy()
    columns = ["edf", "estimate", "se"]
    np.testing.assert_allclose(pooled[columns], single[columns], rtol=1e-3, atol=1e-4)
    scores = [scipy.special.ndtri(one.p_varying / 2) for one in (pooled, single)]
    np.testing.assert_allclose(*scores, rtol=0.03, atol=0.02)


@pytest.mark.filterwarnings("ignore:The tables are the same")
def test_clusters_in_several_ways_are_pooled_too():
    options = {"cov_type": "cluster", "groups": ["id", "week"], "smooth": False}
    pooled, single = (vcm.fit("y ~ vc(x | w)", one, **options) for one in ([DATA] * 3, DATA))
    scores = [scipy.special.ndtri(one.tidy().p_varying / 2) for one in (pooled, single)]
    np.testing.assert_allclose(*scores, rtol=0.03)


@pytest.mark.parametrize("formula", ["y ~ g + vc(x | w)", "y ~ vc(w + x | z)"])
def test_neither_the_order_of_the_tables_nor_that_of_the_rows_matters(formula):
    shuffled = [one.sample(frac=1, random_state=0) for one in TABLES[::-1]]
    one, other = (vcm.fit(formula, tables) for tables in (TABLES, shuffled))
    np.testing.assert_allclose(
        one.tidy().iloc[1:, 1:], other.tidy().iloc[1:, 1:], rtol=0.02, atol=1e-6
    )


def test_an_imputed_exposure_gets_one_basis_over_all_its_values():
    tables = [one.assign(z=one.z.where(one.index != 0, 4.0 + at)) for at, one in enumerate(TABLES)]
    fit = vcm.fit("y ~ vc(x | z, df=6)", tables, smooth=False)
    assert fit.curves()["at"].max() == 8
    designs = [fit.predict(one, type="matrix") for one in tables]
    each = [np.linalg.lstsq(design, DATA.y, rcond=None)[0] for design in designs]
    np.testing.assert_allclose(fit.params, np.mean(each, axis=0), rtol=1e-6)


def test_transforms_are_the_same_in_every_table():
    plain, bent = (vcm.fit(f"y ~ {right}", TABLES) for right in ("x + I(x^2)", "poly(x, 2)"))
    pd.testing.assert_frame_equal(
        *(one.predict(NEW, "confidence").iloc[:, :2] for one in (plain, bent))
    )
    np.testing.assert_allclose(bent.fittedvalues, bent.predict(TABLES[0]))


def test_a_subset_may_keep_other_rows_in_each_table():
    fit = vcm.fit("y ~ x + z", TABLES, subset="x > 0")
    each = [vcm.fit("y ~ x + z", one, subset="x > 0") for one in TABLES]
    expected = rubin([one.params for one in each], [one.bse for one in each])
    np.testing.assert_allclose([fit.params, fit.bse], expected)
    assert "Imputations" in words(vcm.fit("y ~ vc(x | w)", TABLES, subset="x > -1"))


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ z + vc(x | w, df=5) + (1 | id)", {}),
        ("y ~ z + vc(x | w, df=5) | id", {}),
        ("Surv(time, status > 0) ~ z + vc(x | w, df=5)", {"type": "risk", "times": [1.0]}),
    ],
)
def test_predictions_pool_the_effects_and_the_baseline(formula, options):
    fit = vcm.fit(formula, TABLES, smooth=False)
    each = [
        vcm.fit(formula, one, smooth=False).predict(NEW, "confidence", **options) for one in TABLES
    ]
    estimates, errors = rubin([one["fit"] for one in each], [one["se"] for one in each])
    found = fit.predict(NEW, "confidence", **options)
    np.testing.assert_allclose(found["fit"], estimates)
    np.testing.assert_allclose(found["se"], errors, rtol=0.1)
    assert np.all((found["lower"] < found["fit"]) & (found["fit"] < found["upper"]))
    difference = fit.predict(NEW, **options) - fit.predict(NEW.assign(x=0), **options)
    contrast = fit.contrast(NEW, NEW.assign(x=0), **options)
    np.testing.assert_allclose(contrast.estimate, np.ravel(difference))


def test_an_average_over_the_imputed_rows():
    formula, options = CASES["binomial"]
    arms = [[one.assign(x=value) for one in TABLES] for value in (1, 0)]
    each = pd.concat(
        vcm.fit(formula, table, smooth=False, **options).contrast(*pair, average=True, ratio=True)
        for table, *pair in zip(TABLES, *arms, strict=True)
    )
    fit = vcm.fit(formula, TABLES, smooth=False, **options)
    found = fit.contrast(*arms, average=True, ratio=True).iloc[0]
    expected = rubin(np.log(each.estimate), each.se / each.estimate)
    np.testing.assert_allclose([np.log(found.estimate), found.se / found.estimate], expected)
    with pytest.raises(vcm.VCMError, match="new1 lists 2 tables"):
        fit.contrast(arms[0][:2], arms[1])


@pytest.mark.parametrize("options", [{}, DESIGN])
def test_a_check_is_pooled_as_its_call_is(options):
    checks = vcm.fit("y ~ z + vc(x | w)", TABLES, **options).robustness().dropna()
    for call, p_value in set(zip(checks.call, checks.p_varying, strict=True)):
        again = eval(call, {"vcm": vcm, "data": TABLES}).tidy().p_varying["x"]
        assert again == pytest.approx(p_value, rel=0.02), call


def test_the_command_pools_files_and_saves_the_whole_model(tmp_path, capsys):
    paths = [str(tmp_path / f"{at}.csv") for at in range(len(TABLES))]
    for table, path in zip(TABLES, paths, strict=True):
        table.to_csv(path, index=False)
    formula = "Surv(time, status > 0) ~ z + vc(x | w)"
    outputs = ["--save", tmp_path / "m.vcm", "--report", tmp_path / "r.html"]
    assert main(["fit", formula, *paths, *map(str, outputs)]) == 0
    loaded, fit = vcm.load(tmp_path / "m.vcm"), vcm.fit(formula, TABLES)
    assert capsys.readouterr().out.strip() == str(loaded).strip() == str(fit).strip()
    risks = [one.predict(NEW, "confidence", type="risk") for one in (loaded, fit)]
    pd.testing.assert_frame_equal(*risks)
    assert "pooled over 5 imputations" in " ".join(str(vcm.table(loaded)).split())


@pytest.mark.parametrize("verb", [vcm.screen, vcm.select, vcm.average, vcm.model_matrix])
def test_the_other_verbs_refuse_a_list_by_name(verb):
    with pytest.raises(vcm.VCMError, match=f"{verb.__name__} takes one table"):
        verb("y ~ vc(x + z | w)", TABLES)


@pytest.mark.parametrize(
    ("tables", "options", "message"),
    [
        (TABLES[:1], {}, "at least two completed tables"),
        ([DATA, DATA.head(500)], {}, "Table 2 has 500 rows"),
        ([DATA, DATA.drop(columns="x")], {}, "In table 2 of the imputations"),
        ([DATA, DATA.replace({"g": {"c": "b"}})], {}, "g has the levels .* in table 2"),
        (TABLES, {"variance": "g"}, "variance= does not go with"),
    ],
)
def test_tables_that_cannot_be_pooled(tables, options, message):
    with pytest.raises(vcm.VCMError, match=message):
        vcm.fit(f"y ~ {RIGHT}", tables, **options)


def test_anova_refuses_a_pooled_fit():
    with pytest.raises(vcm.VCMError, match="several imputations"):
        vcm.anova(vcm.fit("y ~ x + z", TABLES))
