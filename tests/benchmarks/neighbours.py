"""How long a large cancel or delete holds up the writes of another namespace, on RocksDB."""

import concurrent.futures
import contextlib
import statistics
import threading

import descendants
import systems
from http_api import Api, Span, serving_http
from report import Samples
from systems import expect

DESCENDANTS = 300_000
NEIGHBOUR = "neighbour"
# The neighbour makes this many calls before each action, so that none overlaps both.
CALLS_BETWEEN = 1_000


def write_until(stop: threading.Event, address: str, calls: list[Span]) -> None:
    """Creates one promise after another, on a connection of its own."""
    with contextlib.closing(Api(address)) as api:
        while not stop.is_set():
            api.post("create", NEIGHBOUR, id=descendants.id_of(len(calls)))
            calls.append(api.last_call)
        expect(api.get("status", namespace=NEIGHBOUR)["pending"], len(calls),
               "the neighbour's promises")


def act_beside_writes(api: Api, count: int) -> tuple[dict[str, Span], list[Span]]:
    """Gives the call of each action, and the neighbour's calls."""
    actions: dict[str, Span] = {}
    calls: list[Span] = []
    stop = threading.Event()
    with concurrent.futures.ThreadPoolExecutor() as pool:
        writer = pool.submit(write_until, stop, api.address, calls)

        def await_calls(total: int) -> None:
            systems.await_true(lambda: len(calls) >= total or writer.done())

        try:
            for name, act in (("cancel", descendants.cancel), ("delete", descendants.delete)):
                await_calls(len(calls) + CALLS_BETWEEN)
                actions[name] = act(api, count)
        finally:
            stop.set()
    writer.result()
    return actions, calls


def measure(rounds: range, scale: float) -> Samples:
    count = max(1, round(DESCENDANTS * scale))
    yield "descendants", "", count
    for _ in rounds:
        with systems.folder() as data, serving_http("--data-dir", data) as (server, api):
            systems.apply(server.address, descendants.creates("children", count))
            actions, calls = act_beside_writes(api, count)
        before = [call.seconds for call in calls if call.end < actions["cancel"].start]
        yield "the median call beforehand", "ms", statistics.median(before) * 1000
        for name, action in actions.items():
            beside = [call.seconds for call in calls if call.overlaps(action)]
            expect(bool(beside), True, f"whether any call overlapped the {name}")
            yield f"{name}, its time", "ms", action.seconds * 1000
            yield f"{name}, the slowest call", "ms", max(beside) * 1000
            yield f"{name}, the slowest call over its time", "", max(beside) / action.seconds
