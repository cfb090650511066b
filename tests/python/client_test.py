"""What is particular to the Python clients. tests/scenarios has what all clients share."""

import asyncio
import os
import pickle
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta, timezone

import pytest
from support import run_program, status_of
from systems import await_true

from promised import Client, ConflictError, PromisedError, RejectedError, UnavailableError
from promised._rpc.stream import Stream


def test_handles_settle_adopt_and_join(promised_client):
    paid, packed = promised_client.create(), promised_client.create("packed")
    timers = (promised_client.timer(hours * 3600) for hours in (1, 2))
    first_two = promised_client.some(2, [paid, packed, promised_client.race(timers)])
    with pytest.raises(TimeoutError):
        paid.result(timeout=0)
    packed.resolve(paid)
    assert packed.get().adopted == paid.id
    paid.resolve((1, 2.0))
    assert repr(first_two.result(timeout=0)) == "[[1, 2.0], [1, 2.0]]"
    assert promised_client.timer(datetime.now(timezone.utc)).result() is None


def test_a_snapshot_and_an_error_hold_plain_values(promised_client):
    deadline = datetime(2999, 1, 2, 3, 4, 5, 678_901, timezone(timedelta(hours=2)))
    child = promised_client.create("child", deadline=deadline, tags={"a": ""}, parent="parent",
                                   create=True)
    pending = child.get()
    assert (pending.deadline, pending.parent, pending.tags) == (deadline, "parent", {"a": ""})
    child.reject(KeyError("card"))
    with pytest.raises(RejectedError) as rejected:
        child.result()
    with pytest.raises(ConflictError) as conflict:
        child.heartbeat(interval="1s")
    copy, stored = pickle.loads(pickle.dumps((rejected.value, conflict.value.stored)))
    assert (copy.reason, copy.origin) == (stored.reason, "child") == ("KeyError: 'card'", "child")


def test_calls_that_are_made_together_go_in_one_message_and_run_in_order(
        promised_server, monkeypatch):
    ids, messages, write = [f"p{number}" for number in range(100)], [], Stream.write

    async def main():
        async with promised_server.async_client() as promised:
            await promised.create("warm")
            with monkeypatch.context() as patch:
                patch.setattr(Stream, "write", lambda *two: (messages.append(two[1]), write(*two)))
                await asyncio.gather(
                    *(call(id) for id in ids for call in (promised.create, promised.resolve)))
            return [each.id async for each in promised.list(prefix="p", sort="oldest", limit=60)]

    assert asyncio.run(main()) == ids[:60]
    assert len([message for message in messages if len(message) > 50]) == 1


def test_selections_queues_and_inputs_are_read_and_changed(promised_client):
    promised = promised_client
    join = promised.all(["x/1", "x/2"], id="x/all", create=True)
    assert promised.inputs(join) == ["x/1", "x/2"]
    assert promised.delete(ids=(each.id for each in promised.list(kind="all"))).skipped == {
        "x/all": "pending"}
    assert promised.cancel_many(prefix="x/", dry_run=True).count == 3
    assert promised.cancel_many(prefix="x/", reason="why").count == 3
    assert promised.delete(all=True, state="rejected").count == 3
    promised.configure_queue("q", paused=True, rate=(5, "1.5s"))
    promised.submit("q", after=timedelta(hours=1))
    [queue] = promised.queues()
    assert (queue.paused, queue.rate, queue.delayed) == (True, (5, timedelta(seconds=1.5)), 1)


def test_a_wait_that_is_cancelled_or_times_out_is_ended_on_the_server(promised_server):
    async def until_waits_are(count):
        await asyncio.to_thread(await_true, lambda: status_of(promised_server)["waits"] == count)

    async def main():
        async with promised_server.async_client() as promised:
            pending = await promised.create()
            waits = asyncio.gather(*(pending.result() for _ in range(50)))
            await until_waits_are(50)
            waits.cancel()
            with pytest.raises(asyncio.CancelledError):
                await waits
            with pytest.raises(TimeoutError, match=pending.id):
                await pending.result(timeout="20ms")
            await until_waits_are(0)

    asyncio.run(main())


def test_a_watch_resumes_from_its_revision_and_is_ended_when_it_is_dropped(
        promised_client, promised_server):
    for id in "abc":
        promised_client.resolve(id, id, create=True)
    streams = status_of(promised_server)["streams"]
    with promised_client.watch(after_revision=0) as first:
        assert next(first).id == "a"
    assert list(first) == []
    assert promised_client.watch().revision == 3
    for settled in promised_client.watch(after_revision=first.revision):
        assert settled.value == "b"
        break
    await_true(lambda: status_of(promised_server)["streams"] <= streams)


def test_a_watch_loses_nothing_to_a_timeout_and_holds_up_no_call_while_unread(promised_server):
    async def main():
        async with promised_server.async_client() as promised, promised.watch() as watch:
            with pytest.raises(asyncio.TimeoutError):
                await asyncio.wait_for(anext(watch), 0.01)
            for number in range(30):
                await promised.resolve(str(number), "v" * 1_000_000, create=True)
            return [(await anext(watch)).id for _ in range(30)]

    assert asyncio.run(main()) == list(map(str, range(30)))


def test_a_value_above_the_limit_fails_only_where_it_is_read(promised_server):
    with promised_server.client(max_result_bytes=1_000) as promised:
        promised.resolve("part", "v" * 2_000_000, create=True)
        snapshot = promised.all(["part", "part"]).get()
    assert snapshot.state == "fulfilled"
    with pytest.raises(PromisedError, match="raise max_result_bytes"):
        _ = snapshot.value


def test_close_ends_the_waits_and_watches_of_other_threads(promised_client, promised_server):
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(promised_client.wait, "never", allow_missing=True)
        watching = pool.submit(list, promised_client.watch())
        await_true(lambda: status_of(promised_server)["waits"] == 1)
        promised_client.close()
    assert (waiting.exception().code, watching.result()) == ("closed", [])
    for call in (promised_client.create, promised_client.queues):
        with pytest.raises(PromisedError, match="has been closed"):
            call()


def test_a_name_with_several_addresses_counts_as_several_servers(promised_server, monkeypatch):
    found = [(0, 0, 0, "", (ip, 0)) for ip in ("127.0.0.2", "127.0.0.1")]
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: found)
    address = promised_server.address.replace("127.0.0.1", "servers.test")
    with Client(address, retry_for=0) as promised:
        assert promised.create().written == "applied"
    with (Client(promised_server.http_url.removeprefix("http://"), retry_for=0) as confused,
          pytest.raises(UnavailableError)):
        confused.create()


def test_one_async_client_serves_one_event_loop_after_another(promised_server):
    assert run_program(promised_server, """
        import asyncio, promised
        client = promised.AsyncClient()
        made = asyncio.run(client.create())
        asyncio.run(made.resolve("again"))
        print(asyncio.run(made.result()))""") == "again\n"


def test_a_client_works_on_both_sides_of_a_fork_and_lets_the_program_end(promised_server):
    assert run_program(promised_server, """
        import contextlib, os, warnings, promised
        warnings.simplefilter("ignore", DeprecationWarning)
        client = promised.Client()
        made = client.create()
        watch = client.watch(ids=[made])
        worker = client.work("forked", lambda task: task.input)
        if os.fork() == 0:
            made.resolve("from the child")
            worker.stop()
            with contextlib.suppress(promised.PromisedError):
                print("the parent's watch gave", next(watch))
            client.close()
        else:
            assert os.wait()[1] == 0
            print(next(watch).value, client.submit("forked", "and the parent").result())
        """) == "from the child and the parent\n"


def test_a_client_can_be_closed_while_the_interpreter_ends(promised_server):
    assert run_program(promised_server, """
        import atexit, promised
        atexit.register(promised.Client().close)
        def suspended():
            with promised.Client() as client:
                yield client.create().written
        kept = suspended()
        print(next(kept))""") == "applied\n"


def test_stubs_that_a_program_has_generated_still_import(tmp_path):
    proto = os.path.join(os.path.dirname(__file__), "../../proto")
    subprocess.run(["protoc", "-I", proto, "promised/v1/promised.proto", "--python_out", tmp_path],
                   check=True)
    program = "from promised.v1 import promised_pb2 as pb; print(pb.CreateRequest(id='a').id)"
    assert subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path) == b"a\n"
