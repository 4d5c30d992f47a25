"""A new kind of term is one entry."""

import pytest

import vcm
from vcm.formula.lexer import spelling
from vcm.formula.parser import parse
from vcm.formula.special_terms import TERM_KINDS, TermKind


def test_one_entry_brings_reading_and_the_usual_refusals(monkeypatch):
    kinds = [*TERM_KINDS, TermKind.call("latent", spelling)]
    monkeypatch.setattr("vcm.formula.parser.TERM_KINDS", kinds)
    formula = parse("y ~ a + latent(site) + vc(b | w)")
    assert formula.terms_of(str) == ["site"]
    assert len(formula.constant) == 1
    for wrong, message in [
        ("a:latent(site)", "cannot be nested"),
        ("vc(latent(site) | w)", "cannot be nested"),
        ("a - latent(site)", "cannot be subtracted"),
        ("latent()", "is empty"),
    ]:
        with pytest.raises(vcm.VCMError, match=rf"latent\(\) {message}"):
            parse(f"y ~ {wrong}")
