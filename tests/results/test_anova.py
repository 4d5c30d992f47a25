"""Comparisons of nested fits."""

import pytest
from numpy.testing import assert_allclose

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
