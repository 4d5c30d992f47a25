"""A note appears only where a conclusion is at risk, and its remedy works when pasted."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import TESTS, sample
from numpy.testing import assert_allclose

import vcm

PANEL = pd.read_csv(TESTS / "reference" / "panel.csv").sort_values("row")
SERIES = PANEL.assign(y=PANEL.x + PANEL.zigzag.ewm(alpha=0.2).mean())[["y", "x", "w", "row"]]
SPREAD = sample(400).eval("y = a * w + c * exp(3 * w)\nby_level = a + c * (1 + 3 * (g == 'p'))")


def cautions(fit):
    return [note for note in fit.summary().notes if not note.startswith("average:")]


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("formula", "data", "options", "note"),
    [
        ("y ~ vc(x | row)", SERIES, {}, "correlated along row"),
        ("y ~ vc(x | log(row))", SERIES, {}, "correlated along log"),
        ("I(y > 0) ~ vc(1 | row, df=4)", PANEL, {"family": "binomial"}, "correlated along row"),
        ("y ~ vc(x | w)", SERIES, {}, "neighbouring rows"),
        ("y ~ vc(x | w)", PANEL.drop(columns="school"), {}, "correlated within id"),
        ("y ~ vc(x | w)", PANEL.drop(columns="school"), {"cov_type": "HC3"}, "within id"),
        ("y ~ vc(x | clock) + (1 | id)", PANEL, {}, "along clock within groups"),
        ("y ~ vc(a | w)", SPREAD, {}, "deviation changes .* with w"),
        ("by_level ~ g + vc(a | w)", SPREAD, {}, "deviation changes .* with g"),
        (
            "I(y * (1 + 3 * (g == 'p'))) ~ g",
            SPREAD,
            {"variance": "w"},
            "deviation changes .* with g",
        ),
    ],
)
def test_the_options_that_a_note_offers_end_it(formula, data, options, note):
    (found,) = [one for one in cautions(vcm.fit(formula, data, **options)) if re.search(note, one)]
    remedy = eval(f"dict({re.split('[Pp]ass ', found)[-1][:-1]})", {"data": data})
    after = cautions(vcm.fit(formula, data, **options | remedy))
    assert not [one for one in after if re.search("correlated|deviation changes", one)]


def test_a_column_with_few_levels_is_offered_as_a_term():
    data = sample(300).sort_values("g").eval("y = y + 3 * (g == 'p')")
    assert "Add C(g) to the formula." in cautions(vcm.fit("y ~ vc(a + b | w)", data))[0]


@pytest.mark.parametrize("order", [["w", "y"], ["g", "y"], ["y"], ["a"], ["g", "w", "y"]])
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_ties_and_sorted_rows_bring_no_note(order, family):
    data = sample(600).assign(w=lambda rows: (8 * rows.w).round())
    data["y"] = data.a * data.w / 12 + data.c
    data["y"] = data.y if family == "gaussian" else data.y > 0
    assert cautions(vcm.fit("y ~ vc(a | w)", data.sort_values(order), family=family)) == []


@pytest.mark.parametrize("smooth", [False, True])
def test_a_covariate_may_also_be_an_exposure(data, smooth):
    data["y"] = data.a * (1 + data.w) + data.a**2 + data.c
    fit = vcm.fit("y ~ vc(a | w) + vc(1 | a)", data, smooth=smooth)
    assert cautions(fit) == []
    assert fit.tidy().estimate["a"] == pytest.approx(2.5, abs=0.5)
    assert fit.tidy().se["a"] < 0.1
    if not smooth:
        whole = vcm.fit("y ~ vc(a | w) + bs(a, df=6)", data, smooth=False)
        assert_allclose(fit.fittedvalues, whole.fittedvalues, atol=1e-8)


def test_a_larger_basis_is_offered_only_where_it_cannot_grow(data):
    data["y"] = 2 * np.sin(25 * data.w) * data.a + data.c
    assert "Write df=15" in cautions(vcm.fit("y ~ vc(a | w)", data, smooth=False))[0]
    assert cautions(vcm.fit("y ~ vc(a | w, df=15)", data, smooth=False)) == []
    assert "Leave df" in cautions(vcm.fit("y ~ vc(a | w, df=7)", data))[0]
    assert cautions(vcm.fit("y ~ vc(a | w)", data)) == []
    boston = vcm.fit("log(MV) ~ vc(RM | DIS)", vcm.datasets.boston())
    assert "too small" not in str(boston)


def test_nearly_sorted_rows_bring_none_either():
    data = sample(400).eval("y = a + c\nother = y + b / 5").sort_values("other")
    assert cautions(vcm.fit("y ~ vc(a | w)", data)) == []
    zeros_first = sample(600).eval("y = k * (c > 0.5)").sort_values("y", key=np.sign, kind="stable")
    (only,) = cautions(vcm.fit("y ~ vc(a | w)", zeros_first, family="negbin"))
    assert "too many zeros" in only
