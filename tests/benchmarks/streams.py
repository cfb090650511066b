"""Measures topics beside Redis streams, and a run that restarts for ever."""

import contextlib
import socket

import systems
from durable_functions import NODE, figures_of
from http_api import serving_http
from report import Samples

STREAM_LOAD = systems.BUILD / "tests/benchmarks/stream_load"
# Tally counts items as it does lifecycles.
RATE = "lifecycles_per_second"
READERS = 1_000
WRITES = 300_000


def streams(rounds: range, seconds: int) -> Samples:
    for _ in rounds:
        with systems.promised() as server:
            yield "promised", "/s", figures_of(STREAM_LOAD, "items", server.address, seconds)[RATE]
        with systems.redis() as server:
            # It has as many items open as a Pipeline has.
            yield "Redis", "/s", systems.drive("redis-items", server.address, seconds, 8192)[RATE]
        with systems.promised() as server:
            figures = figures_of(STREAM_LOAD, "latency", server.address, seconds)
        yield "an item to its reader", "ms", figures["item_median_ms"]
        yield "a resolve to its waiter", "ms", figures["resolve_median_ms"]


def idle_readers(rounds: range, _seconds: int) -> Samples:
    """The server's CPU time for a lifecycle, and for an item, in the readers' own namespace."""
    for _ in rounds:
        for name, count in (("no readers", 0), ("1,000 readers", READERS)):
            with (systems.folder() as data, serving_http("--data-dir", data) as (server, api),
                  contextlib.ExitStack() as readers):
                for number in range(count):
                    api.post("create", "default", id=f"idle/{number}")
                    reader = readers.enter_context(socket.create_connection(api.address.split(":")))
                    reader.sendall(f"GET /v1/stream?id=idle/{number}&topic=items "
                                   "HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
                    systems.expect(reader.recv(4096)[:12], b"HTTP/1.1 200", "a reader's response")
                before = server.cpu_seconds()
                systems.bench(server.address, "bulk", f"--count={WRITES}", "--namespace=default")
                yield f"a lifecycle, {name}", "us", (server.cpu_seconds() - before) / WRITES * 1e6
                before = server.cpu_seconds()
                items = figures_of(STREAM_LOAD, "items", server.address, 3)["lifecycles"]
                yield f"an item, {name}", "us", (server.cpu_seconds() - before) / items * 1e6


def restarts(rounds: range, _seconds: int) -> Samples:
    for _ in rounds:
        with (systems.folder() as data,
              systems.promised_on("--data-dir", data, "--retention=1s") as server):
            figures = figures_of(*NODE, "promised", server.address, "restarts", 100_000, server.pid,
                                 data)
        for key, name, unit in (("round", "a round", "ms"), ("disk", "disk", "MiB"),
                                ("server", "the server's memory", "MiB"),
                                ("worker", "the worker's heap", "MiB")):
            yield f"{name}, after 1,000", unit, figures["early_" + key]
            yield f"{name}, after 100,000", unit, figures["late_" + key]
