import contextlib

import pytest
import systems
from deployment import Server
from fleet import COMMANDS, Fleet

from promised import Client


@pytest.fixture(params=COMMANDS)
def language(request):
    return request.param


@pytest.fixture
def store():
    return "rocksdb"


@pytest.fixture
def server(store):
    with systems.empty_store(store) as flags, contextlib.closing(Server(*flags)) as started:
        yield started


@pytest.fixture
def client(server):
    with Client(server.address, namespace="default", retry_for=60) as connected:
        yield connected


@pytest.fixture
def fleet(server):
    with contextlib.closing(Fleet(server)) as workers:
        yield workers
