import pytest
from helpers import sample
from hypothesis import settings

import vcm

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


@pytest.fixture
def boston():
    return vcm.datasets.boston()


@pytest.fixture
def data():
    return sample()
