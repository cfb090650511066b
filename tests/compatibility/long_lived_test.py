"""What format 3 added must open whole, and carry on. make_long_lived.py made the fixtures."""

import contextlib
import gzip
import json
import urllib.request
from datetime import timedelta

import pytest
from deployment import PROGRAMS, Server, unique_address
from fleet import COMMANDS, Fleet
from kept_stores import EXPORT, KEEP_ALL, STORES, restored
from long_lived import FOLDER, programs, shown
from programs import reason_of
from systems import await_true

from promised import Client


@pytest.fixture(scope="module", params=(*STORES, EXPORT))
def name(request):
    return request.param


@pytest.fixture(scope="module")
def record(name):
    kind = "postgres" if name == "postgres.sql.gz" else "rocksdb"
    return json.loads(gzip.decompress((FOLDER / f"{kind}.json.gz").read_bytes()))


@pytest.fixture(scope="module")
def server(name):
    http = unique_address()
    with (restored(FOLDER / name, PROGRAMS / "promised") as store,
          contextlib.closing(Server(*store, *KEEP_ALL, "--http", http)) as started):
        started.http = http
        # The tests go on to change the store, in any order.
        started.first_shown = shown(started)
        yield started


@pytest.fixture
def client(server):
    with Client(server.address, namespace="default", retry_for=60) as connected:
        yield connected


def cut_to(found, recorded):
    """Leaves out the members that a later release has added."""
    if isinstance(found, dict) and isinstance(recorded, dict):
        return {key: cut_to(found[key], each) for key, each in recorded.items() if key in found}
    if isinstance(found, list) and isinstance(recorded, list) and len(found) == len(recorded):
        return [*map(cut_to, found, recorded)]
    return found


def fetch(server, url, body=None):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    request = urllib.request.Request(url.replace("//fixture", f"//{server.http}"), body,
                                     {"Content-Type": "text/plain"})
    with opener.open(request, timeout=60) as response:
        return response.read().decode()


def test_each_promise_and_each_journal_is_shown_as_it_was(server, record):
    assert server.first_shown.keys() == record["shown"].keys()
    for key, recorded in record["shown"].items():
        assert cut_to(server.first_shown[key], recorded) == recorded, key


@pytest.mark.parametrize("language", COMMANDS)
def test_each_run_is_finished_and_nothing_is_done_twice(server, client, record, language):
    def id_of(name):
        return f"{language}/{name}"

    def texts(event):
        found = {name: fleet.texts(event, id_of(name)) for name in programs(language)}
        return {name: lines for name, lines in found.items() if lines}

    def undone(name, *steps):
        """The lines of undos that are given the values which were recorded."""
        return [f"{each.partition('#')[0]} {record['shown'][id_of(f'{name}/{each}')]['value']}"
                for each in steps]

    subscribed = client.handle(id_of("subscribed"))
    assert subscribed.send("in", "m3", key="third") == 3
    [ask] = client.list(parent=subscribed, state="pending", kind="deferred")
    assert "applied" in fetch(server, record["urls"][language]["callback"], b"stop")
    client.send(id_of("picky"), "in", 2)
    for signal in ("raced", "long", "related/started#run", "related/called"):
        client.resolve(id_of(f"{signal}/go"))
    for name in ("booked", "redone"):
        client.cancel(id_of(name))
    for name, version in (("held", 2), ("undoing/#undo", 2), ("streaming", 2), ("diverged", 1)):
        client.move(id_of(name), version)
    for name in ("held", "undoing/#undo", "diverged"):
        client.retry(id_of(name))

    with contextlib.closing(Fleet(server)) as fleet:
        fleet.start(language, mode="1,2")
        client.configure_queue(language, paused=False)
        await_true(lambda: not any(client.list(prefix=f"{language}/", state="pending")))
    for name in {*programs(language), "related/started#run"} - {
            "booked", "cancelled", "redone", "undoing"}:
        assert client.wait(id_of(name)) == "done"
    assert texts("body") == {"raced": ["last"], "long": ["last"], "backing-off": ["flaky"],
                             "held": ["charge"], "streaming": ["two"]}
    assert texts("key")["backing-off"] == [id_of("backing-off/flaky 2")]
    assert {name: set(codes) for name, codes in texts("code").items() if "2" in codes} == {
        "held": {"2"}, "streaming": {"2"}, "undoing": {"2"}, "subscribed": {"1", "2"}}
    assert texts("undo") == {
        "booked": undone("booked", "b", "a"), "cancelled": undone("cancelled", "b", "a"),
        "redone": undone("redone", "hotel#2", "hotel"), "undoing": undone("undoing", "b", "a")}
    assert reason_of(client.handle(id_of("undoing"))) == client.get(id_of("undoing/d")).reason

    assert texts("took")["picky"] == ["in 1 1", "in 2 2"]
    assert client.wait(ask.id) == "m4"
    assert [item.value for item in subscribed.read("seen")] == [
        "m0", "m1", "m2", "m3", "m4", "stop"]
    assert "m4" in fetch(server, record["urls"][language]["stream"])
    assert [(item.step, item.reset_from if item.reset else item.value)
            for item in client.read(id_of("streaming"), "out")] == [
        ("one", "a"), ("one", 0), ("one", "a"), ("two", "half"), ("two", 3), ("two", "whole")]


def test_a_schedule_makes_the_runs_that_it_owes_and_none_twice(server, client):
    backfill = ("schedule", "backfill", "nightly", "--from", "2020-03-27T00:00:00Z",
                "--until", "2020-03-30T00:00:00Z")
    server.printed_by("work", "report", "--count", "3", "--", "cat")
    assert [(run.id, run.value, run.tags, run.step.group, run.step.priority)
            for run in client.list(schedule="nightly")] == [
        (f"nightly/2020-03-{time}:00Z", "sales", {"team": "pay"}, "acme", -3)
        for time in ("27T01:30", "28T01:30", "29T01:00")]
    assert server.printed_by(*backfill, "--key", "spring") == "3\n"
    client.delete(prefix="nightly/")
    assert server.printed_by(*backfill) == "0\n"
    plan = client.get("nightly").schedule
    assert (plan.cron, plan.zone, plan.overlap, plan.catch_up, plan.jitter, plan.paused) == (
        "30 2 * * *", "Europe/Berlin", "wait", "none", timedelta(minutes=1), True)


def test_a_queue_keeps_its_priorities_and_what_each_group_has_used(server, client):
    [queue] = (queue for queue in client.queues() if queue.name == "import")
    assert (queue.group_concurrency, queue.group_runs, queue.group_count) == (2, 3, 4)
    server.printed_by("work", "import", "--count", "3", "--", "cat")
    done = client.list(queue="import", state="fulfilled", sort="oldest")
    assert [task.id for task in done] == ["acme/1", "urgent", "usual", "low"]
    server.printed_by("queue", "set", "import", "--group-rate", "none")
    server.printed_by("work", "import", "--count", "1", "--", "cat")
    assert client.wait("acme/2") == "acme/2"
