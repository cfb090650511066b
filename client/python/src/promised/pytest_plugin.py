"""The fixtures that pytest has wherever this package is installed."""

from collections.abc import Iterator

import pytest

from ._client import Client
from .testing import TemporaryServer


@pytest.fixture(scope="session")
def promised_server() -> Iterator[TemporaryServer]:
    """A throw-away promised server with a test clock, which all the tests of a run share."""
    with TemporaryServer(test_clock=True) as server:
        yield server


@pytest.fixture
def promised_client(promised_server: TemporaryServer) -> Iterator[Client]:
    """A client of that server, in a namespace that no other test uses."""
    with promised_server.client() as client:
        yield client
