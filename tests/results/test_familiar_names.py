"""What R and statsmodels users type first."""

import numpy as np
import pytest
import statsmodels.api as sm
from helpers import splines, survey, tensor, words
from numpy.testing import assert_allclose

import vcm

D = survey()


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC3"])
def test_errors_tests_and_intervals_equal_statsmodels(cov_type):
    basis = splines(D.w)
    design = np.c_[basis, D.k, tensor(basis, D.x)]
    theirs = sm.OLS(D.y.to_numpy(), design).fit(cov_type=cov_type, use_t=True)
    ours = vcm.fit("y ~ k + vc(x | w)", D, smooth=False, cov_type=cov_type)
    for name in ("bse", "tvalues", "pvalues"):
        assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-8)
        assert getattr(ours, name).index.equals(ours.params.index)
    assert_allclose(ours.conf_int(0.1)[[0, 1]], theirs.conf_int(0.1), rtol=1e-8)


def test_an_aliased_coefficient_has_no_error():
    fit = vcm.fit("y ~ x + I(2 * x)", D)
    assert fit.bse.isna().tolist() == fit.pvalues.isna().tolist() == [False, False, True]


def test_the_summary_says_which_column_of_tidy_is_which():
    assert "does not vary. In tidy() these are estimate, p_value and p_varying" in words(
        vcm.fit("y ~ s(w)", D)
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.predict(newdata=D), "no argument 'newdata'. Use new="),
        (lambda fit: fit.predict(D, alpha=0.1), "Use level="),
        (lambda fit: fit.conf_int(level=0.9), "Use alpha="),
        (lambda fit: fit.conf_int(95), "alpha must lie"),
        (lambda fit: fit.plot(terms=0), "no curve named 0. Its curves are 'Intercept', 'x'"),
        (lambda fit: fit.curves(simultanous=True), "Did you mean 'simultaneous'"),
        (lambda _: vcm.fit("y ~ x", D, cov_kwds={"groups": D.g}), "Use groups="),
        (lambda _: vcm.select("y ~ vc(x | w)", D, random_state=1), "Use seed="),
    ],
)
def test_their_keywords_are_answered_with_ours(call, message):
    with pytest.raises(vcm.VCMError, match=message):
        call(vcm.fit("y ~ vc(x | w)", D))
