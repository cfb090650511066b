"""Made format-3/long-lived, which must never change. long_lived.py says what it holds.

It ran in a checkout that `./dev test` had built:

  PROMISED_PROGRAM=build/bin/promised PYTHONPATH=tests/benchmarks:tests/scenarios:tests/durable \\
    build/venv/bin/python tests/compatibility/make_long_lived.py

Each store is as `kill -9` left it, and the export is of the RocksDB store just before. Times and
keys differ between the stores, so each has a record of what it showed and gave out.
"""

import contextlib
import gzip
import json
import signal
from pathlib import Path

import systems
from deployment import Server, unique_address
from fleet import COMMANDS, Fleet
from kept_stores import EXPORT, KEEP_ALL, Store, keep
from long_lived import FOLDER, programs, shown
from programs import is_diverged
from systems import await_true, expect

from promised import Client, RejectedError


def await_rest(client: Client, language: str) -> None:
    await_true(lambda: not any(queue.name == language and (queue.queued or queue.leased)
                               for queue in client.queues()))


def fill_runs(server: Server, client: Client, fleet: Fleet, language: str) -> dict[str, str]:
    """Leaves a worker that holds the run "streaming", and a paused queue."""
    def submit(name: str) -> None:
        client.submit(language, programs(language)[name], id=f"{language}/{name}",
                      hold=name == "held", lease="5m", backoff=0)

    def await_child(id: str) -> None:
        await_true(lambda: any(client.list(prefix=f"{language}/{id}")))
        await_rest(client, language)

    fleet.start(language, mode="1", linger=0)
    for name in programs(language).keys() - {"streaming"}:
        submit(name)
    for name in ("raced", "diverged"):
        await_child(f"{name}/go")
        client.resolve(f"{language}/{name}/late")
    subscribed, picky = f"{language}/subscribed", f"{language}/picky"
    for text in ("m0", "m1", "m2"):
        expect(client.ask(subscribed, "in", text), text, "the reply")
    with contextlib.suppress(RejectedError):
        client.ask(picky, "in", "no number")
    expect(client.ask(picky, "in", 1), 1, "the reply")
    client.retry(f"{language}/redone", from_="quote")
    await_child("redone/hotel#2")
    await_true(lambda: client.get(f"{language}/undoing/#undo").step.stage == "held")

    newer = fleet.start(language, mode="2", linger=0)
    client.move(f"{language}/diverged", 2)
    client.resolve(f"{language}/diverged/go")
    await_true(lambda: is_diverged(client.get(f"{language}/diverged")))
    newer.send_signal(signal.SIGTERM)
    fleet.join(newer)

    await_rest(client, language)
    submit("streaming")
    await_true(lambda: client.last(f"{language}/streaming", "out") == "half")
    client.configure_queue(language, paused=True)
    client.cancel(f"{language}/cancelled", "by the customer")
    client.send(subscribed, "in", "m3", key="third")
    server.printed_by("apply", "-", input=json.dumps(
        {"op": "send", "id": subscribed, "topic": "in", "value": "m4", "ask": True}))
    return {"callback": client.callback_url(subscribed, topic="in"),
            "stream": client.stream_url(subscribed, "seen")}


def fill_schedule(server: Server) -> None:
    """Leaves one run queued and two times waiting, the last of them in spring's gap."""
    server.printed_by("schedule", "set", "nightly", "sales", "--queue", "report",
                      "--cron", "30 2 * * *", "--zone", "Europe/Berlin", "--overlap", "wait",
                      "--catch-up", "none", "--jitter", "1m", "--group", "acme", "--priority", "-3",
                      "--tag", "team=pay")
    server.printed_by("schedule", "pause", "nightly")
    server.printed_by("schedule", "backfill", "nightly", "--from", "2020-03-27T00:00:00Z",
                      "--until", "2020-03-30T00:00:00Z", "--key", "spring")


def fill_groups(server: Server) -> None:
    """Leaves the group "acme" at its rate for centuries."""
    server.printed_by("queue", "set", "import", "--group-rate", "1/100000d",
                      "--group-concurrency", "2", "--group-runs", "3")
    for id, group, priority in (("acme/1", "acme", "0"), ("acme/2", "acme", "0"),
                                ("low", "low", "-1"), ("usual", "usual", "0"),
                                ("urgent", "urgent", "10")):
        server.printed_by("submit", "import", id, "--id", id, "--group", group,
                          "--priority", priority)
        if id == "acme/1":
            server.printed_by("work", "import", "--count", "1", "--", "cat")


def fill(store: Store, kind: str) -> None:
    flags = (*store, *KEEP_ALL, "--http", unique_address(), "--public-url", "http://fixture")
    with (contextlib.closing(Server(*flags)) as server,
          Client(server.address, namespace="default", retry_for=60) as client,
          contextlib.closing(Fleet(server)) as fleet):
        fill_schedule(server)
        fill_groups(server)
        server.restart()
        urls = {language: fill_runs(server, client, fleet, language) for language in COMMANDS}
        record = json.dumps({"shown": shown(server), "urls": urls}, indent=1)
        (FOLDER / f"{kind}.json.gz").write_bytes(gzip.compress(record.encode(), mtime=0))
        if kind == "rocksdb":
            with systems.folder() as scratch:
                export = Path(scratch, "all.export")
                server.printed_by("export", str(export))
                (FOLDER / EXPORT).write_bytes(gzip.compress(export.read_bytes(), mtime=0))
        for language in COMMANDS:
            expect(client.get(f"{language}/backing-off").step.stage, "suspended", "the stage")
        server.close()


def main() -> None:
    FOLDER.mkdir()
    for kind in systems.STORES:
        with systems.empty_store(kind) as store:
            fill(store, kind)
            keep(store, FOLDER)


if __name__ == "__main__":
    main()
