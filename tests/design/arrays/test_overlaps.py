"""Terms that overlap, cells without data, and bases too large for the rows."""

import numpy as np
import pandas as pd
import pytest
from helpers import survey, words
from numpy.testing import assert_allclose

import vcm

D = survey()


@pytest.mark.parametrize("constant", ["g", "C(g)", "factor(g)"])
def test_the_first_term_carries_the_level(constant):
    fit = vcm.fit(f"y ~ {constant} + vc(0 + g | w)", D, smooth=False)
    separate = vcm.fit("y ~ vc(0 + g | w)", D, smooth=False)
    levels = separate.tidy(by="column").estimate.to_numpy()
    assert_allclose(fit.params[:3], [levels[0], *(levels[1:] - levels[0])])
    assert_allclose(vcm.fit(fit.formula, D).params[1:3], [-0.63, 0.37], atol=0.005)
    assert_allclose(fit.fittedvalues, separate.fittedvalues)
    assert "Aliased" not in words(fit)


@pytest.mark.parametrize(
    ("formula", "constant"),
    [
        ("y ~ 0 + g + vc(0 + g | w)", ["g[a]", "g[b]", "g[c]"]),
        ("y ~ scale(x) + vc(x | w)", ["scale(x)"]),
        ("y ~ g:x + vc(x | w)", ["g[a]:x", "g[b]:x", "g[c]:x"]),
        ("y ~ g * x + vc(0 + g:x | w)", ["x", "g[T.b]:x", "g[T.c]:x"]),
        ("y ~ b + vc(0 + b | w)", ["Intercept", "b"]),
    ],
)
@pytest.mark.parametrize("smooth", [False, True])
def test_any_overlap_leaves_the_constant_terms_estimable(formula, constant, smooth):
    fit = vcm.fit(formula, D, smooth=smooth)
    assert (fit.bse[constant] > 0).all()
    assert np.isfinite(fit.curves().se).all()


@pytest.mark.parametrize("formula", ["y ~ vc(g * b | w)", "y ~ g * b", "y ~ g:b", "y ~ g * b * x"])
@pytest.mark.parametrize("cell", [("c", True), ("a", False)])
def test_a_cell_without_data_is_not_estimable(formula, cell):
    data = D[(D.g != cell[0]) | (D.b != cell[1])]
    fit = vcm.fit(formula, data)
    assert np.isfinite(fit.predict(data, "confidence").se).all()
    with pytest.warns(vcm.VCMWarning, match="not estimable"):
        assert np.isinf(
            fit.predict({"g": cell[0], "b": cell[1], "w": 0.5, "x": 1}, "confidence").se[0]
        )


@pytest.mark.parametrize("values", [5.0, 2 * D.x])
def test_a_row_that_breaks_an_alias_is_not_estimable(values):
    fit = vcm.fit("y ~ vc(x + z | w)", D.assign(z=values))
    with pytest.warns(vcm.VCMWarning, match="not estimable"):
        fit.predict({"x": 1, "z": 0, "w": 0.5})


def test_the_default_basis_shrinks_to_fit_the_rows():
    data = pd.DataFrame(
        {"plant": np.repeat(list("abcdefghijkl"), 7), "dose": [1, 2, 3, 5, 7, 9, 12] * 12}
    )
    data["y"] = np.log(data.dose) + D.x[:84] / 9
    with pytest.warns(vcm.VCMWarning, match="only 84 rows, the curves use a smaller basis: 5"):
        fit = vcm.fit("y ~ vc(plant | dose)", data)
    assert_allclose(fit.fittedvalues, vcm.fit("y ~ vc(plant | dose, df=5)", data).fittedvalues)
    with pytest.raises(vcm.VCMError, match="84 coefficients but only 84"):
        vcm.fit("y ~ vc(plant | dose, df=7)", data)


def test_a_covariate_far_from_zero_keeps_its_level_beside_other_terms():
    formula = "y ~ g + vc({} | w)"
    near, far = (vcm.fit(formula.format(x), D, smooth=False) for x in ("x", "I(x + 1e10)"))
    assert_allclose(far.fittedvalues, near.fittedvalues, atol=1e-4)
