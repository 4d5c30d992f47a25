"""The size cap at its edges. With 200 rows and 7 fixed coefficients, it allows 144 more."""

import numpy as np
import pytest
from helpers import problem_of

from vcm.engine.selection.size_cap import SizeCap


@pytest.fixture
def cap(data):
    block = np.random.default_rng(0).standard_normal((200, 30))
    return SizeCap(problem_of("y ~ vc(. + g | w)", data[["y", "w", "g"]], features=block), 7, None)


def test_three_coefficients_for_every_four_rows(cap):
    assert cap.allows(range(20))
    assert not cap.allows(range(21))
    assert not cap.allows([*range(19), 30])  # the factor has 14
    assert [cap.is_reached(range(size)) for size in (19, 20)] == [False, True]


def test_a_pool_holds_half_as_many_coefficients_as_rows(cap):
    best = np.arange(10, 30)
    assert len(cap.admissible([], best)) == 14
    assert len(cap.admissible(range(10), best)) == 4
    assert len(cap.admissible([], best, leave_room=True)) == 13
    assert cap.admissible(range(15), best) == [10]
