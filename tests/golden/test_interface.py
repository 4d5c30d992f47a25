"""Every released call and command line still means what it did. More may be added."""

import json

import pytest

from golden import cases, interface

SIGNATURES = json.loads((cases.FOLDER / "signatures.json").read_text())
FLAGS = json.loads((cases.FOLDER / "flags.json").read_text())


def positional(parameters):
    return [one for one in parameters if one[1] == "POSITIONAL_OR_KEYWORD"]


@pytest.fixture(scope="module")
def signatures():
    return interface.signatures()


@pytest.mark.parametrize("name", SIGNATURES)
def test_signature(name, signatures):
    released, present = SIGNATURES[name], signatures[name]
    if released is None:
        assert present is None
        return
    required = [name for name, _, default in released if not default]
    present = [[name, kind, "" if name in required else default] for name, kind, default in present]
    assert [one for one in released if one not in present] == []
    assert positional(present)[: len(positional(released))] == positional(released)
    added = [one for one in present if one not in released]
    assert all(default or kind.startswith("VAR_") for _, kind, default in added)


@pytest.mark.parametrize("verb", FLAGS)
def test_flags(verb):
    present = interface.flags()[verb]
    assert present["positional"] == FLAGS[verb]["positional"]
    for flag, released in FLAGS[verb]["flags"].items():
        assert present["flags"][flag]["kind"] == released["kind"], flag
        assert set(present["flags"][flag]["choices"]) >= set(released["choices"]), flag
