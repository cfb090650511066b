"""The time of a list of 50 by each filter, with few promises stored and with many.

A list is timed over HTTP, from its request to the end of its response. If a page is short, the
pages that make up the 50 all count. The same list is read again and again, so caches are warm.
"""

import contextlib
import datetime
import itertools
import statistics
import time

import systems
from http_api import Api, Json, serving_http, time_of
from list_mixes import MIXES, SMALLEST, Stored, lists_of
from report import Samples
from systems import expect

PAGE = 50
SIZES = {"rocksdb": {"small": 100_000, "large": 10_000_000},
         "postgres": {"small": 100_000, "large": 2_000_000}}
# A sample is the median of this many calls, or of as many as a slow list makes in the time.
MOST_CALLS = 101
FEWEST_CALLS = 3
SECONDS_FOR_CALLS = 1


def fill(server: systems.Server, stored: Stored) -> None:
    first = 0
    for name, end in (*stored.marks.items(), ("end", stored.size)):
        systems.apply(server.address, stored.lines(range(first, end)))
        time.sleep(0.05)
        stored.times[name] = datetime.datetime.now(datetime.timezone.utc).isoformat()
        time.sleep(0.05)
        first = end


def check(api: Api, stored: Stored, filters: dict[str, str], promises: list[Json]) -> None:
    what = f"the list by {filters} of {stored.size}"
    expect(len(promises), PAGE, "the length of " + what)
    if "sort" not in filters:
        first = itertools.islice(stored.selected(filters, lambda role: True), PAGE)
        expect([promise["id"] for promise in promises], list(map(stored.id_of, first)), what)
        return
    # The promises of one commit share a time, so pending and settled ones may mingle in any way.
    # Each sort must be in its own order, and the first that is left out must not belong earlier.
    for pending in (True, False):
        ids = [each["id"] for each in promises if (each["state"] == "pending") == pending]
        numbers = stored.selected(
            filters, lambda role, pending=pending: (role.state == "pending") == pending)
        expect(ids, list(map(stored.id_of, itertools.islice(numbers, len(ids)))), what)
        left_out = [api.get("get", id=stored.id_of(each)) for each in itertools.islice(numbers, 1)]
        times = list(map(time_of, promises + left_out))
        expect(times, sorted(times, reverse=filters["sort"] == "newest"), "the times in " + what)


def compare(stores: dict[str, tuple[Api, Stored]], filters: dict[str, str]) -> dict[str, float]:
    """Gives the median milliseconds in each store. They take turns, so noise falls on both."""
    samples: dict[str, list[float]] = {size: [] for size in stores}
    checked: dict[str, list[Json]] = {}
    end = time.monotonic() + SECONDS_FOR_CALLS
    for calls in range(MOST_CALLS):
        if calls >= FEWEST_CALLS and time.monotonic() > end:
            break
        for size, (api, stored) in stores.items():
            listed = api.promises(page_size=PAGE, **stored.query(filters))
            api.seconds = 0
            promises = list(itertools.islice(listed, PAGE))
            samples[size].append(api.seconds * 1000)
            if promises != checked.get(size):
                check(api, stored, filters, promises)
                checked[size] = promises
    return {size: statistics.median(millis) for size, millis in samples.items()}


def measure(store: str, rounds: range, scale: float) -> Samples:
    counts = {size: max(SMALLEST, round(count * scale)) for size, count in SIZES[store].items()}
    for size, count in counts.items():
        yield "promises stored, " + size, "", count
    for mix in MIXES:
        with contextlib.ExitStack() as stack:
            stores = {}
            for size, count in counts.items():
                flags = stack.enter_context(systems.empty_store(store))
                server, api = stack.enter_context(serving_http(*flags))
                stores[size] = api, Stored(mix, count)
                fill(server, stores[size][1])
                # RocksDB goes on compacting for a while after a fill.
                end = time.monotonic() + 120
                while server.cpu_percent(1) > 10 and time.monotonic() < end:
                    pass
            for _ in rounds:
                for name, filters in lists_of(mix):
                    for size, millis in compare(stores, filters).items():
                        yield f"{name}, {size}", "ms", millis
