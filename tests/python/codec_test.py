"""Every value passes through a client's codec."""

import asyncio
import os
import threading
import zlib

import pytest
from runs import with_functions

from promised import (
    CodecError,
    Content,
    InvalidArgumentError,
    PromisedError,
    RejectedError,
    RetryError,
    durable,
)


class Zip:
    """It gives different bytes each time, as one that encrypts does."""

    def __init__(self):
        self.failures = {}
        """The errors to raise, one at a time, for an action and a payload."""

    def encode(self, payload):
        self._fail_if_due("encode", payload.data)
        packed = zlib.compress(payload.type.encode() + b"\n" + payload.data, 1)
        return Content(os.urandom(4) + packed, "application/x-zip")

    def decode(self, payload):
        if payload.type != "application/x-zip":
            return payload
        type, _, data = zlib.decompress(payload.data[4:]).partition(b"\n")
        self._fail_if_due("decode", data)
        return Content(data, type.decode())

    def _fail_if_due(self, action, data):
        if errors := self.failures.get((action, data)):
            raise errors.pop()


class AsyncZip(Zip):
    def __init__(self):
        super().__init__()
        self.threads = set()

    async def encode(self, payload):
        self.threads.add(threading.current_thread())
        return super().encode(payload)

    async def decode(self, payload):
        self.threads.add(threading.current_thread())
        return super().decode(payload)


def test_what_a_client_writes_is_encoded_and_what_it_reads_is_decoded(promised_server):
    namespace = os.urandom(8).hex()
    with (promised_server.client(namespace=namespace, codec=Zip()) as promised,
          promised_server.client(namespace=namespace) as bare):
        values = ["text", {"a": 1}, b"\xff", "x" * 9_000_000]
        for at, value in enumerate(values):
            promised.resolve(f"v{at}", value, create=True)
        promised.reject("no", "reason", create=True)
        bare.resolve("bare", "as it is", create=True)
        *read, rejection, plain = promised.all_settled(
            ["v0", "v1", "v2", "v3", "no", "bare"]).result()
        assert (read, rejection.reason, plain) == (values, "reason", "as it is")
        assert {each.content_type for each in (*bare.list(prefix="v"), bare.get("no"))} == {
            "application/x-zip"}
        assert [each.value for each in promised.watch(ids=["v1"])] == [{"a": 1}]
        assert promised.get("v0").content_type == "text/plain"
        with pytest.raises(InvalidArgumentError, match="8 MiB"):
            promised.resolve("big", os.urandom(8 << 20), create=True)

        promised.work("q", lambda task: (task.send("t", task.input), task.input * 2)[1])
        step = promised.submit("q", "in")
        assert (step.result(), step.last("t")) == ("inin", "in")
        assert [item.content_type for item in bare.read(step.id, "t")] == ["application/x-zip"]


def test_calls_keep_their_order_however_long_each_takes_to_encode(promised_server):
    class Backwards(Zip):
        turns = [asyncio.Event() for _ in range(6)]

        async def encode(self, payload):
            number = int(payload.data)
            await self.turns[number + 1].wait()
            self.turns[number].set()
            if number == 2:
                raise ValueError("no key")
            return payload

    async def main():
        async with promised_server.async_client(codec=Backwards()) as promised:
            promise = await promised.create()
            sends = [promise.send_nowait("t", number) for number in range(5)]
            Backwards.turns[5].set()
            await promise.resolve()
            with pytest.raises(CodecError, match="cannot encode the value: ValueError: no key"):
                await sends[2]
            return [item.value async for item in promise.read("t")]

    assert asyncio.run(main()) == [0, 1, 3, 4]


def test_an_item_that_cannot_be_decoded_hides_no_other(promised_server):
    codec = Zip()
    codec.failures["decode", b"bad"] = [ValueError("no key")]
    with promised_server.client(codec=codec) as promised:
        promise = promised.create()
        promise.send("t", "bad")
        promise.send("t", "good")
        promise.resolve()
        bad, good = promise.read("t")
        assert good.value == "good"
        with pytest.raises(CodecError, match="no key"):
            _ = bad.value


@durable("child")
async def child(ctx, input):
    return input


@durable("f")
async def function(ctx, input):
    if ctx.round == 2:
        return input

    def body():
        ctx.current_step().send("log", "token")
        return "step"

    try:
        seen = [input, await ctx.step("s", body)]
    except Exception:
        return "caught"
    message = await ctx.inbox("in").take()
    message.reply("reply")
    ctx.send("out", "item")
    ctx.start("start", child, "started", id="started")
    return ctx.restart([*seen, message.value, await ctx.call("call", child, "called")])


def outcome_with(server, codec, messages=("message",)):
    async def scenario(promised):
        run = await promised.start(function, "input", id="run", backoff=0)
        replies = await asyncio.gather(*(run.ask("in", each) for each in messages),
                                       return_exceptions=True)
        assert await run.result() == ["input", "step", "message", "called"]
        assert (await run.last("out"), await promised.wait("started")) == ("item", "started")
        async with server.async_client(namespace=namespace) as bare:
            types = {each.content_type async for each in bare.list() if each.id != "run/start"}
            types |= {each.content_type async for each in bare.read("run", "out")}
        assert types == {None, "application/x-zip"}
        return replies

    namespace = os.urandom(8).hex()
    return with_functions(server, [function, child], scenario, codec=codec, namespace=namespace)


def test_all_of_a_run_goes_through_an_async_codec_on_the_programs_loop(promised_server):
    codec = AsyncZip()
    assert outcome_with(promised_server, codec) == ["reply"]
    assert codec.threads == {threading.current_thread()}


@pytest.mark.parametrize(("action", "data", "error"), [
    ("decode", b"input", ValueError), ("decode", b"step", ValueError),
    ("decode", b"message", RetryError), ("encode", b"step", ValueError),
    ("encode", b"item", ValueError), ("encode", b"token", ValueError),
    ("encode", b'["input","step","message","called"]', ValueError)])
def test_a_codec_that_fails_once_costs_a_run_only_an_attempt(promised_server, action, data, error):
    codec = Zip()
    codec.failures[action, data] = due = [error("down")]
    assert outcome_with(promised_server, codec) == ["reply"]
    assert not due


def test_a_message_that_was_passed_over_stays_so_once_it_can_be_decoded(promised_server, caplog):
    codec = Zip()
    codec.failures["decode", b"bad"] = [ValueError("no key")]
    refusal, reply = outcome_with(promised_server, codec, ["bad", "message"])
    assert (type(refusal), reply) == (RejectedError, "reply")
    assert "no key" in refusal.reason
    assert caplog.text.count("message 0 of topic 'in' of 'run' is passed over") == 1


def test_a_codec_that_is_none_or_gives_no_content_is_refused(promised_server):
    class Careless(Zip):
        def encode(self, payload):
            return payload.data

    with pytest.raises(InvalidArgumentError, match="codec must be an object with the methods"):
        promised_server.client(codec=Zip)
    with pytest.raises(CodecError, match="must give a Content"):
        promised_server.client(codec=Careless()).submit("q", 1)


def test_decoded_json_may_have_white_space_around_it_but_nothing_else(promised_server):
    class AsJson:
        def encode(self, payload):
            return payload

        def decode(self, payload):
            return Content(payload.data, "application/json")

    with promised_server.client(codec=AsJson()) as promised:
        for text in (" [1]", "[1] ", "[1] 2"):
            promised.resolve(text, text, create=True)
        assert promised.wait(" [1]") == promised.wait("[1] ") == [1]
        with pytest.raises(PromisedError, match="cannot be read: Extra data"):
            promised.wait("[1] 2")
