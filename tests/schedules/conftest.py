import os

import pytest
import systems
from cluster import running


@pytest.fixture
def seed():
    return os.environ.get("PROMISED_SEED", "1")


@pytest.fixture
def rounds():
    """Multiplies the length of each random test."""
    return int(os.environ.get("PROMISED_ROUNDS", "1"))


@pytest.fixture(params=systems.STORES)
def store(request):
    return request.param


@pytest.fixture
def cluster(store):
    with running(store) as started:
        yield started
