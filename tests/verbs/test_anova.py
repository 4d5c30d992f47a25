"""Comparisons of nested fits."""

import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import vcm


def test_robust_anova_equals_the_robust_term_test(data):
    small, large = (
        vcm.fit(f"y ~ vc({terms} | w)", data, smooth=False, cov_type="HC3")
        for terms in ("a", "a + c")
    )
    assert_allclose(vcm.anova(small, large).p_value["large"], large.tidy().p_value["c"])


def test_anova_refuses_what_it_cannot_compare(data):
    large = vcm.fit("y ~ vc(a + b | w)", data)
    for other, message in [
        (vcm.fit("y ~ vc(c | w)", data), "not nested"),
        (vcm.fit("y ~ vc(a + b + c | w)", data), "smaller model first"),
        (vcm.fit("y ~ vc(a | w)", data[:150]), "different rows"),
        (vcm.fit("k ~ vc(a | w)", data), "different responses"),
        (vcm.fit("y ~ vc(a | w)", data, weights="w"), "different weights"),
        (large, "nothing to test"),
    ]:
        with pytest.raises(vcm.VCMError, match=message):
            vcm.anova(other, large)


def test_several_fits_equal_statsmodels(data):
    rights = ["a", "a + g", "a + g + a:g", "a + g + a:g + poly(w, 2)"]
    ours = vcm.anova(*(vcm.fit(f"y ~ {right}", data) for right in rights))
    fits = [smf.ols(f"y ~ {x.replace('poly(w, 2)', 'w + I(w**2)')}", data).fit() for x in rights]
    theirs = sm.stats.anova_lm(*fits)
    assert list(ours.index) == [1, 2, 3, 4]
    assert_allclose(ours.iloc[1:, :5], theirs.iloc[1:, :5])
    assert_allclose(ours.p_value, stats.f.sf(theirs.F, theirs.df_diff, fits[-1].df_resid))


def test_one_fit_gives_the_sequential_table(data):
    ours = vcm.anova(vcm.fit("y ~ g + a + b", data)).drop("Intercept")
    theirs = sm.stats.anova_lm(smf.ols("y ~ g + a + b", data).fit())[:3]
    assert list(ours.index) == ["g", "a", "b"]
    assert_allclose(ours[["df_diff", "ss_diff", "F", "p_value"]], theirs.drop(columns="mean_sq"))


def test_weights_and_chunks_of_rows(data, monkeypatch):
    monkeypatch.setattr("vcm.engine.numerics.chunks._CHUNK_CELLS", 100)
    rights = ["a", "a + g * c"]
    ours = vcm.anova(*(vcm.fit(f"y ~ {right}", data, weights=data.k + 1) for right in rights))
    theirs = sm.stats.anova_lm(
        *(smf.wls(f"y ~ {x}", data, weights=data.k + 1).fit() for x in rights)
    )
    assert_allclose(ours.iloc[1], theirs.iloc[1])


def test_too_few_clusters_for_the_test(data):
    options = {"groups": "g", "cov_type": "cluster"}
    with pytest.raises(vcm.VCMError, match="3 clusters are too few"):
        vcm.anova(vcm.fit("y ~ a", data, **options), vcm.fit("y ~ vc(a | w)", data, **options))
