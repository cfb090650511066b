"""The time to cancel and to delete a promise with many descendants, and to restart with them."""

import time
from collections.abc import Callable, Iterator

import systems
from http_api import Api, Span, serving_http
from report import Samples
from systems import expect

# Each gives the parent of a promise. Promises are numbered in the order made, from the root's 0.
SHAPES: dict[str, Callable[[int], int]] = {
    "children": lambda number: 0,
    "tree": lambda number: (number - 1) // 10,
    "chain": lambda number: number - 1,
}
SIZES = {"small": 100_000, "large": 1_000_000}


def id_of(number: int) -> str:
    """Ids are scattered, as random ones are. No two numbers share one."""
    return f"{number * 0x9E3779B97F4A7C15 % 2**64:016x}"


def creates(shape: str, count: int) -> Iterator[str]:
    yield f'{{"op":"create","id":"{id_of(0)}"}}\n'
    for number in range(1, count + 1):
        parent = id_of(SHAPES[shape](number))
        yield f'{{"op":"create","id":"{id_of(number)}","parent":"{parent}"}}\n'


def cancel(api: Api, count: int) -> Span:
    expect(api.get("status")["pending"], count + 1, "pending promises")
    api.post("cancel", id=id_of(0))
    call = api.last_call
    status = api.get("status")
    expect((status["pending"], status["revision"]), (0, count + 1), "pending and settled promises")
    last = api.get("get", id=id_of(count))
    expect((last["cause"], last["origin"]), ("cancelled", id_of(0)), "the last descendant")
    return call


def delete(api: Api, count: int) -> Span:
    deleted = api.post("delete", id=id_of(0))
    call = api.last_call
    expect(deleted["count"], count + 1, "deleted promises")
    expect(next(api.promises(page_size=1), None), None, "what is left")
    return call


def cancel_and_delete(api: Api, name: str, count: int) -> Samples:
    yield "cancel " + name, "s", cancel(api, count).seconds
    yield "delete " + name, "s", delete(api, count).seconds


def measure(store: str, rounds: range, scale: float) -> Samples:
    counts = {size: max(1, round(count * scale)) for size, count in SIZES.items()}
    for size, count in counts.items():
        yield "descendants, " + size, "", count
    for _ in rounds:
        for shape in ("children", "tree"):
            for size, count in counts.items():
                with systems.empty_store(store) as flags, serving_http(*flags) as (server, api):
                    systems.apply(server.address, creates(shape, count))
                    yield from cancel_and_delete(api, f"{size} {shape}", count)
        with systems.empty_store(store) as flags:
            with systems.promised_on(*flags) as server:
                started = time.monotonic()
                systems.apply(server.address, creates("chain", counts["large"]))
                yield "make large chain", "s", time.monotonic() - started
            with serving_http(*flags) as (server, api):
                yield "restart with large chain", "s", server.start_seconds
                yield from cancel_and_delete(api, "large chain", counts["large"])
                yield "peak memory with large chain", "MiB", server.memory("VmHWM") / systems.MIB
