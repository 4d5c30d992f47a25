"""Files of each kind of model that is new in version 0.3, as that wrote them."""

import json

import pytest
from numpy.testing import assert_allclose
from saved.make_format_3 import FOLDER, MODELS, numbers

import vcm


@pytest.mark.parametrize("name", MODELS)
def test_it_opens_whole(name):
    expected = json.loads((FOLDER / f"{name}.json").read_text())
    for key, found in numbers(vcm.load(FOLDER / f"{name}.vcm")).items():
        found = [row[: len(expected[key][0])] for row in found]  # a table may gain columns
        assert_allclose(found, expected[key], rtol=1e-7, atol=1e-10, err_msg=key)
