"""One server on RocksDB or two on PostgreSQL, whose store's clock can jump."""

import contextlib
import ctypes
import http.client
import json
import mmap
import shutil
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime, timezone
from pathlib import Path
from typing import TypeVar

import systems
from deployment import PROGRAMS, Server, listens, unique_address
from http_api import Api, Json, Refused

T = TypeVar("T")


def seconds_of(text: str) -> float:
    return datetime.fromisoformat(text).timestamp()


def text_of(seconds: int) -> str:
    return f"{datetime.fromtimestamp(seconds, timezone.utc):%Y-%m-%dT%H:%M:%SZ}"


class Clock:
    """The wall clock of each program that has `environment`, as in tests/harness/shim.h."""

    def __init__(self, folder: Path) -> None:
        # PostgreSQL may run as another user, who cannot read the build's folder.
        library = shutil.copy(PROGRAMS.parent / "tests/harness/libpromised_shim.so", folder)
        state = folder / "state"
        state.write_bytes(bytes(mmap.PAGESIZE))
        for path in (folder, Path(library), state):
            path.chmod(0o755)
        with state.open("r+b") as file:
            self._ahead = ctypes.c_int64.from_buffer(mmap.mmap(file.fileno(), 0))
        self.environment = {"LD_PRELOAD": str(library), "SHIM_STATE": str(state)}

    def now(self) -> float:
        return time.time() + self._ahead.value

    def jump(self, seconds: int) -> None:
        self._ahead.value += seconds


class Node(Server):
    def __init__(self, *flags: object, environment: dict[str, str]) -> None:
        self.http = unique_address()
        super().__init__(*flags, "--http", self.http, environment=environment)

    def start(self) -> None:
        super().start()
        systems.await_true(lambda: listens(self.http))

    def _call(self, call: Callable[[Api], T]) -> T:
        """Sends it again after a 503. A jump of PostgreSQL's clock times out its statements."""
        end = time.monotonic() + 60
        while True:
            try:
                with contextlib.closing(Api(self.http)) as api:
                    return call(api)
            except Refused as refusal:
                if refusal.status != 503 or time.monotonic() > end:
                    raise
            time.sleep(0.01)

    def get(self, route: str, /, **query: object) -> Json:
        return self._call(lambda api: api.get(route, **query))

    def post(self, route: str, /, **body: object) -> Json:
        return self._call(lambda api: api.post(route, **body))

    def apply(self, operations: Iterable[Json]) -> None:
        body = json.dumps(list(operations)).encode()
        self._call(lambda api: api.call("POST", "/v1/apply", body))

    def promises(self, **filters: object) -> list[Json]:
        return self._call(lambda api: list(api.promises(**filters)))

    def metric(self, name: str) -> float:
        with contextlib.closing(http.client.HTTPConnection(self.http, timeout=60)) as connection:
            connection.request("GET", "/metrics")
            lines = connection.getresponse().read().decode().splitlines()
        return sum(float(line.split()[-1]) for line in lines if line.startswith(name))

    def queue(self, name: str) -> Json:
        return next((queue for queue in self.get("queues")["queues"] if queue["name"] == name), {})


class Cluster:
    def __init__(self, nodes: list[Node], clock: Clock) -> None:
        self.nodes = nodes
        self.clock = clock

    def outage(self, seconds: int) -> tuple[float, float]:
        """Kills every server for that long, at no cost in real time.

        Gives two times between which none ran.
        """
        for node in self.nodes:
            node.close()
        began = self.clock.now()
        self.clock.jump(seconds)
        ended = self.clock.now()
        for node in self.nodes:
            node.start()
        return began, ended


@contextlib.contextmanager
def running(store: str, *flags: str, backup: Path | None = None) -> Iterator[Cluster]:
    with contextlib.ExitStack() as stack:
        clock = Clock(Path(stack.enter_context(tempfile.TemporaryDirectory())))
        if store == "postgres":
            place = "--postgres", stack.enter_context(systems.postgres(clock.environment))
            environments = [{}, {}]
        else:
            place = "--data-dir", stack.enter_context(systems.folder())
            environments = [clock.environment]
        if backup:
            systems.output_of(PROGRAMS / "promised", *place, "--import", backup)
        yield Cluster([
            stack.enter_context(contextlib.closing(Node(*place, *flags, environment=environment)))
            for environment in environments], clock)
