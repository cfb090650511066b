import contextlib

import pytest
import systems
from deployment import Server
from remote import COMMANDS, Remote


@pytest.fixture
def keep():
    """Closes what it is given when the test ends."""
    with contextlib.ExitStack() as stack:
        yield lambda thing: stack.enter_context(contextlib.closing(thing))


@pytest.fixture(params=COMMANDS)
def language(request):
    return request.param


@pytest.fixture
def connect(language, keep):
    return lambda server, **settings: keep(Remote(language, server=server, **settings))


@pytest.fixture
def server(keep, tmp_path):
    return keep(Server("--data-dir", tmp_path / "data"))


@pytest.fixture
def client(connect, server):
    return connect(server.address)


@pytest.fixture
def pair():
    """Two servers on one PostgreSQL."""
    with (systems.postgres() as url, contextlib.closing(Server("--postgres", url)) as first,
          contextlib.closing(Server("--postgres", url)) as second):
        yield first, second
