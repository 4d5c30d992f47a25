"""The verbs take a `formulaic.Formula`, and it means what the same text does."""

import pickle

import pandas as pd
import pytest
from formulaic import Formula
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import Factor, Term
from helpers import sample
from numpy.testing import assert_allclose

import vcm

D = sample().assign(
    **{"a b": lambda d: d.a**2, "I(a)": lambda d: d.c**3, "x.1": lambda d: d.k**0.5},
    h=lambda d: d.index % 4,
)


@pytest.mark.parametrize(
    "text",
    [
        "log(y + 9) ~ c + vc(a + b | w, df=5)",
        "y ~ 0 + a",
        "y ~ g * a - 1 - g:a",
        "y ~ 1",
        "y ~ 0",
        "y ~ vc(0 + a | w) - 1",
        "y ~ I((a + b)^2) + I((a > 0 | b > 0)) + I(w^(2 * c))",
        "y ~ vc((a + b + c)^2 | w, df=4)",
        "y ~ {a + b} + {(a + c)^2}:g",
        "y ~ `a b` + `I(a)` + x.1 + log(`a b`) + `a b`:c",
        "y ~ C(g, contr.sum) + a.abs() + s(w, by=b) + offset(c)",
        "y ~ vc(a | w) | g + h",
        "y ~ a | g:h",
    ],
)
def test_a_formula_means_what_its_text_does(text):
    expected = vcm.fit(text, D, smooth=False)
    fit = vcm.fit(pickle.loads(pickle.dumps(Formula(text))), D, smooth=False)
    pd.testing.assert_series_equal(fit.params, expected.params)
    assert_allclose(vcm.fit(fit.formula, D, smooth=False).fittedvalues, expected.fittedvalues)


def test_a_formula_that_was_built_from_parts():
    assert vcm.fit(Formula(lhs="y", rhs="a + b"), D).formula == "y ~ 0 + a + b"
    terms = ["1", Term([Factor("a + b", eval_method="python")])]
    assert vcm.fit(Formula(lhs="y", rhs=terms), D).formula == "y ~ I(a + b)"
    dotted = Formula("y ~ . - b", _context={"__formulaic_variables_available__": ["a", "b", "y"]})
    assert vcm.fit(dotted, D).formula == "y ~ a"


def test_the_searches_take_one():
    text = "y ~ vc(a + b + c | w)"
    assert vcm.screen(Formula(text), D).utility.equals(vcm.screen(text, D).utility)
    assert vcm.select(Formula(text), D).selected == ["a", "b"]
    assert vcm.average(Formula(text), D).inclusion.round().tolist() == [1, 1, 0]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (Formula("a + b"), "needs a response"),
        (Formula("a | g"), "needs a response"),
        (Formula("y + a ~ b"), "one response"),
        (Formula("y | a ~ b"), "one response"),
        (Formula("y ~ a | g | h"), "takes one |"),
        (Formula("y ~ 2:a"), r"I\(2 \* x\)"),
        (Formula(mean="a", spread="b"), "has the parts 'mean', 'spread'"),
        (Formula("y ~ [a ~ b]", _parser=DefaultFormulaParser(feature_flags={"all"})), "instrum"),
        (["y", "a"], "or a formulaic.Formula, not a list"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_shapes_are_refused(formula, message):
    with pytest.raises(vcm.VCMError, match=message.replace("|", r"\|")):
        vcm.fit(formula, D)
