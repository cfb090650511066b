"""Fills a store with the programs of the first release, and notes what they showed and gave out."""

import dataclasses
import itertools
import json
import urllib.parse
from collections.abc import Iterator
from pathlib import Path

import systems
from http_api import Api, Json
from systems import expect, output_of

BUF = systems.BUILD.parent / "node_modules/.bin/buf"
NAMESPACES = ("before", "default", "later")
# The operations of one order. @ stands for its prefix, and TEAM for one of a few names.
ORDER = """\
{"op":"create","id":"@open","timeout":"30d","tags":{"team":"TEAM","order":"@"},"key":"k1"}
{"op":"create","id":"@paid","tags":{"team":"TEAM","order":"@"}}
{"op":"resolve","id":"@paid","value":{"eur":30.10,"for":"@"},"key":"k2"}
{"op":"resolve","id":"@packed","value":"box @","create":true}
{"op":"resolve","id":"@label","value":"LONG","type":"image/png","create":true}
{"op":"reject","id":"@refused","reason":"no stock for @","create":true}
{"op":"create","id":"@cancelled","tags":{"team":"TEAM"}}
{"op":"cancel","id":"@cancelled","reason":"changed my mind"}
{"op":"create","id":"@late","deadline":"2001-01-01T00:00:00Z"}
{"op":"resolve","id":"@cycle","from":"@cycle","create":true}
{"op":"resolve","id":"@following","from":"@open","create":true}
{"op":"timer","id":"@fired","after":"0s"}
{"op":"timer","id":"@reminder","after":"30d"}
{"op":"all","id":"@ready","inputs":["@paid","@packed"],"tags":{"team":"TEAM"}}
{"op":"race","id":"@first","inputs":["@refused","@packed"]}
{"op":"any","id":"@none","inputs":["@refused","@cancelled"]}
{"op":"all-settled","id":"@report","inputs":["@refused","@paid"]}
{"op":"some","id":"@two","count":2,"inputs":["@paid","@open"]}
{"op":"then","id":"@skipped","source":"@refused","queue":"ship-TEAM"}
{"op":"catch","id":"@passed","source":"@packed","queue":"mend"}
{"op":"finally","id":"@tidy","source":"@open","queue":"tidy"}
{"op":"submit","id":"@mail","queue":"mail-TEAM","value":"to @"}
"""
PROMISES_IN_ORDER = 20
SETTLED_IN_ORDER = 14
LEASED = ("to-complete", "to-postpone")
# Each of these reads has a second page. The join is so wide that its inputs and its value do.
WIDE = [f"{number}/" + "x" * 300 for number in range(7)]
PAGED = (("list", "promises", {"page_size": 7}),
         ("list", "promises", {"page_size": 7, "state": "rejected", "tag": "team=t1"}),
         ("list-inputs", "inputs", {"namespace": "later", "id": "wide"}),
         ("read-value", "value", {"namespace": "later", "revision": len(WIDE) + 1}))


def old_ctl(server: systems.Server, *words: object, **options) -> str:
    return output_of(systems.RELEASE_1 / "promisectl", "--server", server.address, *words,
                     **options)


def prefix_of(order: int) -> str:
    """Orders are scattered through the ids, and no two share a prefix."""
    return f"{order * 0x9E3779B1 % 2**32:08x}/"


def orders(count: int) -> Iterator[str]:
    for order in range(count):
        yield (ORDER.replace("@", prefix_of(order)).replace("TEAM", f"t{order % 5}")
               .replace("LONG", "x" * (2000 if order % 100 == 0 else 20)))


def call(server: systems.Server, method: str, **request: object) -> Json:
    """The first release leases and answers tasks over gRPC only."""
    return json.loads(output_of(
        BUF, "curl", "--protocol", "grpc", "--http2-prior-knowledge", "--data", json.dumps(request),
        f"http://{server.address}/promised.v1.PromiseService/{method}"))


def lease(server: systems.Server, queue: str, **options: object) -> int:
    """Submits and leases a step that is named as its queue is."""
    step = {"op": "submit", "id": queue, "queue": queue, "lease": "30d", **options}
    old_ctl(server, "apply", "-", input=json.dumps(step))
    return int(call(server, "Lease", queue=queue)["tasks"][0]["leaseToken"])


def items_after(api: Api, tokens: list[str]) -> list[list[object]]:
    """For each of PAGED, what follows its token: 100 promises, or all the rest of a join."""
    return [
        list(itertools.islice(
            (item for page in api.pages(route, page_token=token, **query) for item in page[key]),
            100 if route == "list" else None))
        for (route, key, query), token in zip(PAGED, tokens, strict=True)]


def watched_after(server: systems.Server, revision: int) -> str:
    return old_ctl(server, "watch", "--json", "--after", revision, "--count", 500, timeout=60)


@dataclasses.dataclass
class Stored:
    """What the first release showed and gave out."""

    operations: Path
    orders: int
    promises: dict[str, list[Json]]
    revision: int
    watched_after_half: str
    callback_path: str
    lease_tokens: dict[str, int]
    page_tokens: list[str]
    items_after_tokens: list[list[object]]


def fill(server: systems.Server, api: Api, promises: int, scratch: Path) -> Stored:
    count = promises // PROMISES_IN_ORDER
    operations = scratch / "operations.jsonl"
    with operations.open("w") as file:
        file.writelines(orders(count))
    old_ctl(server, "apply", operations)
    old_ctl(server, "apply", "-", "-n", "before", input="".join(orders(10)))
    for name in WIDE:
        api.post("resolve", "later", id=name, value=name, create=True)
    api.post("all", "later", id="wide", inputs=WIDE * 3000)

    for queue, attempts, answer in (("worked", 5, {"value": {"text": "done"}}),
                                    ("abandoned", 1, {"retry": {"failure": "down"}}),
                                    ("backing-off", 5, {"retry": {"after": "9000000s"}}),
                                    ("adopting", 5, {"adopt": prefix_of(0) + "open"})):
        call(server, "Complete", id=queue, leaseToken=lease(server, queue, attempts=attempts),
             **answer)
    lease_tokens = {queue: lease(server, queue) for queue in LEASED}

    revision = api.get("status")["revision"]
    expect(revision, count * SETTLED_IN_ORDER + 2, "settled promises")
    url = api.get("callback-url", id=prefix_of(0) + "open")["url"]
    page_tokens = [api.get(route, **query)["next_page_token"] for route, _, query in PAGED]
    stored = Stored(operations=operations, orders=count,
                    promises={name: list(api.promises(namespace=name)) for name in NAMESPACES},
                    revision=revision, watched_after_half=watched_after(server, revision // 2),
                    callback_path=urllib.parse.urlsplit(url).path, lease_tokens=lease_tokens,
                    page_tokens=page_tokens, items_after_tokens=items_after(api, page_tokens))
    expect(len(stored.promises["default"]), count * PROMISES_IN_ORDER + 6, "stored promises")
    return stored
