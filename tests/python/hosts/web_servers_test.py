"""The client in uWSGI and gunicorn, with an application that has made a call before they fork."""

import contextlib
import http.client
import os
import signal
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import systems
from deployment import listens, unique_address
from hosting import PROGRAMS, Environment

from promised import Client

# Debian's uWSGI has plugins for what conda-forge's has built in.
IS_DEBIANS = Path(sys.base_prefix) == Path("/usr")
UWSGI = (f"{'uwsgi_python3' if IS_DEBIANS else 'uwsgi'} --http-socket ADDRESS --module site_app "
         f"--need-app --master --no-orphans --virtualenv {sys.prefix}")
GEVENT_PLUGIN = "--plugin gevent_python3" if IS_DEBIANS else ""
UWSGI_GEVENT = f"{UWSGI} {GEVENT_PLUGIN} --gevent 10 --enable-threads --import patched"
GUNICORN = f"{sys.executable} -m gunicorn --bind ADDRESS --preload --no-control-socket site_app"
Get = Callable[[str], str]


@contextlib.contextmanager
def serving(env: Environment, command: str) -> Iterator[Get]:
    address = unique_address()

    def get(path: str) -> str:
        with contextlib.closing(http.client.HTTPConnection(address, timeout=90)) as connection:
            connection.request("GET", path)
            return connection.getresponse().read().decode()

    server = systems.spawn(command.replace("ADDRESS", address).split(),
                           env=os.environ | env, cwd=PROGRAMS, start_new_session=True)
    try:
        systems.await_true(lambda: server.poll() is not None or listens(address))
        yield get
    finally:
        os.killpg(server.pid, signal.SIGKILL)
        server.wait()


def client_in(env: Environment) -> Client:
    return Client(env["PROMISED_SERVER"], namespace=env["PROMISED_NAMESPACE"], retry_for=60)


@pytest.mark.parametrize("command", [
    pytest.param(f"{UWSGI} --enable-threads", id="uwsgi"),
    pytest.param(f"{UWSGI} --threads 2 --lazy-apps", id="uwsgi-lazy"),
    pytest.param(f"{UWSGI.replace('--master', '')} --enable-threads", id="uwsgi-with-no-master"),
    pytest.param(UWSGI_GEVENT, id="uwsgi-gevent"),
    pytest.param(GUNICORN, id="gunicorn"),
    pytest.param(f"{GUNICORN} --worker-class gevent", id="gunicorn-gevent"),
])
def test_all_works_and_a_worker_goes_on_between_requests(env: Environment, command: str) -> None:
    with serving(env, command) as get, client_in(env) as client:
        assert get("/everything").isdigit()
        assert get("/start-worker").isdigit()
        assert client.submit("between-requests", "idle").result(timeout=60) == "IDLE"


@pytest.mark.parametrize("flags", ["", "--enable-threads"])
def test_each_process_that_uwsgi_forks_can_call(env: Environment, flags: str) -> None:
    # It replaces a process after each request, so the master forks again and again.
    with serving(env, f"{UWSGI} --processes 2 --max-requests 1 --min-worker-lifetime 0 "
                      f"{flags}") as get:
        assert len({int(get("/calls")) for _ in range(4)}) == 4


def test_a_worker_is_refused_where_uwsgi_would_stop_it(env: Environment) -> None:
    with serving(env, UWSGI) as get:
        if IS_DEBIANS:
            assert get("/start-worker") == (
                "failed-precondition: a worker needs threads, which this uWSGI stops between "
                "requests; start it with --enable-threads")
        else:
            assert get("/start-worker").isdigit(), "a newer uWSGI always has threads"
    with serving(env, f"{UWSGI} --enable-threads --import patched") as get:
        assert get("/calls").isdigit()
        assert "would be greenlets of gevent" in get("/start-worker")


@pytest.mark.parametrize("command", [UWSGI_GEVENT, f"{GUNICORN} --worker-class gevent"],
                         ids=["uwsgi", "gunicorn"])
def test_a_request_that_waits_under_gevent_holds_up_no_other(env: Environment,
                                                             command: str) -> None:
    with ThreadPoolExecutor() as threads, client_in(env) as client, serving(env, command) as get:
        waiting = threads.submit(get, "/wait")
        systems.await_true(lambda: any(client.list(prefix="waiting")))
        assert int(get("/open")) == int(waiting.result())
