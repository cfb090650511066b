"""The Python clients under a test clock, which pytest's fixtures have."""

import asyncio
import contextlib
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta, timezone

import pytest
from deployment import Relay

from promised import Client, PromisedError, RejectedError, durable
from promised._rpc import connection
from promised._rpc.session import Session
from promised.testing import TemporaryServer

DAY = timedelta(days=1)
START = datetime(2101, 1, 1, tzinfo=timezone.utc)


def days_between(early, late):
    return round((late - early) / DAY)


class Busy:
    """A task that comes due after a day, and whose handler runs until the block is left."""

    def __init__(self, client):
        self.began, self._finish = threading.Event(), threading.Event()
        client.work("busy", self._handle)
        client.submit("busy", id="busy-task", after="1d")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._finish.set()

    def _handle(self, _):
        self.began.set()
        self._finish.wait()


def test_a_temporary_server_has_no_test_clock_unless_it_is_asked_for_one():
    with TemporaryServer() as server, server.client() as promised:
        with pytest.raises(PromisedError, match="--test-clock") as raised:
            promised.advance("1s")
    assert raised.value.code == "failed-precondition"


def test_an_advance_leaves_the_time_of_other_tests_alone(promised_server, promised_client):
    with promised_server.client() as other:
        timers = [client.timer("1d") for client in (promised_client, other)]
        now = datetime.now(timezone.utc)
        assert days_between(now, promised_client.advance(30 * DAY)) == 30
        assert days_between(now, other.advance(0)) == 0
        assert [timer.get().state for timer in timers] == ["fulfilled", "pending"]


class Slow:
    async def encode(self, payload):
        for _ in range(1_000):
            await asyncio.sleep(0)
        return payload

    def decode(self, payload):
        return payload


@pytest.mark.parametrize("codec", [None, Slow()], ids=["plain", "codec"])
def test_an_advance_comes_after_the_writes_that_nobody_has_awaited(promised_server, codec):
    async def main():
        async with promised_server.async_client(codec=codec) as promised:
            # This is more than the client sends before it has an answer.
            writes = [promised.resolve(id, "v" * 3_000_000, create=True) for id in "abcd"]
            begun = asyncio.gather(*writes, promised.timer("1d", id="last"))
            await promised.advance("1d")
            await begun
            return (await promised.get("last")).state

    assert asyncio.run(main()) == "fulfilled"


def test_a_run_that_waits_does_not_linger_and_goes_by_the_servers_time_alone(promised_server):
    @durable("waits")
    async def waits(ctx, _):
        async def flaky():
            assert ctx.current_step().attempt == 2

        await ctx.sleep("until", START + DAY)
        ctx.send("log", "slept")
        ctx.send("log", await ctx.inbox("plan", int).take(timeout="2d") or "timed out")
        ctx.send("log", await ctx.inbox("plan").take(until=START + 5 * DAY) or "is due")
        await ctx.step("flaky", flaky, attempts=2, backoff="3d")
        ctx.send("log", "retried")

    async def main():
        async with promised_server.async_client() as promised:
            assert days_between(START, await promised.advance(START)) == 0
            promised.serve([waits], linger="1h")
            run = await promised.start(waits)
            await promised.advance(START + 2 * DAY)
            with pytest.raises(RejectedError, match="does not fit int"):
                await run.ask("plan", "no number")
            await promised.advance("30d")
            return [(item.value, days_between(START, item.time)) async for item in run.read("log")]

    assert asyncio.run(main()) == [("slept", 1), ("timed out", 3), ("is due", 5), ("retried", 8)]


def test_an_advance_that_loses_its_patience_names_the_task(promised_client):
    with ThreadPoolExecutor() as threads, Busy(promised_client) as busy:
        threads.submit(promised_client.advance, "2d", patience="1h")
        assert busy.began.wait(60)
        with pytest.raises(PromisedError, match="busy-task") as raised:
            promised_client.advance("1d", patience="1ms")
    assert raised.value.code == "failed-precondition"


def test_an_advance_that_is_cut_off_goes_on_to_the_same_goal(promised_server):
    with (contextlib.closing(Relay(promised_server)) as relay, ThreadPoolExecutor() as threads,
          promised_server.client(namespace="cut") as direct,
          Client(relay.address, namespace="cut", retry_for=60) as relayed):
        start = direct.advance(0)
        with Busy(direct) as busy:
            advancing = threads.submit(relayed.advance, "3d")
            assert busy.began.wait(60)
            relay.cut()
        assert days_between(start, advancing.result()) == 3


def test_an_advance_is_kept_alive_by_pings_for_longer_than_any_read(promised_server, monkeypatch):
    pinged = threading.Event()

    def send(session, request, *rest, original=Session.send):
        if request.HasField("ping"):
            pinged.set()
        return original(session, request, *rest)

    monkeypatch.setattr(connection, "_LONGEST_READ", 0)
    monkeypatch.setattr(Session, "send", send)
    with ThreadPoolExecutor() as threads, promised_server.client() as promised:
        with Busy(promised):
            advancing = threads.submit(promised.advance, "2d", patience="1h")
            assert pinged.wait(60)
        assert days_between(datetime.now(timezone.utc), advancing.result()) == 2
