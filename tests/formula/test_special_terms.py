"""A new kind of term is one entry."""

import pytest

import vcm
from vcm.formula.lexer import spelling
from vcm.formula.parser import parse
from vcm.formula.special_terms import TERM_KINDS, TermKind


def test_one_entry_brings_reading_and_the_usual_refusals(monkeypatch):
    kinds = [*TERM_KINDS, TermKind.call("strata", spelling)]
    monkeypatch.setattr("vcm.formula.parser.TERM_KINDS", kinds)
    formula = parse("y ~ a + strata(site) + vc(b | w)")
    assert formula.terms_of(str) == ["site"]
    assert len(formula.constant) == 1
    for wrong, message in [
        ("a:strata(site)", "cannot be nested"),
        ("vc(strata(site) | w)", "cannot be nested"),
        ("a - strata(site)", "cannot be subtracted"),
        ("strata()", "is empty"),
    ]:
        with pytest.raises(vcm.VCMError, match=rf"strata\(\) {message}"):
            parse(f"y ~ {wrong}")
