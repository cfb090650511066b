"""What is particular to Python's streams. tests/scenarios and tests/durable have what is shared."""

import asyncio
import gc
import threading
import urllib.request

import pytest
from runs import reaches, until, with_functions

from promised import (
    ConflictError,
    InvalidArgumentError,
    RejectedError,
    RetryError,
    TaskWithdrawn,
    TopicStatus,
    durable,
)


def test_a_handlers_answer_waits_for_its_sends_and_a_failed_attempt_is_reset(promised_client):
    tasks = []

    def handler(task):
        tasks.append(task)
        for number in range(200):
            task.send("t", number)
        if task.attempt == 1:
            raise RetryError(after=0)

    promised_client.work("q", handler)
    step = promised_client.submit("q")
    items = list(step.read("t"))
    assert [item.value for item in items] == [*range(200), None, *range(200)]
    assert (items[200].reset, items[200].reset_from, items[201].attempt) == (True, 0, 2)
    assert step.get().topics == (TopicStatus("t", 401, 0),)
    with pytest.raises(InvalidArgumentError, match="the attempt has ended"):
        tasks[1].send("t", "late")


def send_to_too_many_topics(sender):
    for number in range(101):
        sender.send(f"t{number}")


def test_a_refused_send_fails_a_handlers_attempt(promised_client):
    promised_client.work("q", send_to_too_many_topics)
    with pytest.raises(RejectedError, match="more than 100 topics"):
        promised_client.submit("q", attempts=1).result()


def test_a_refused_send_fails_a_step_and_that_is_undone(promised_server):
    undone = []

    @durable("f")
    async def function(ctx, _):
        await ctx.step("s", lambda: send_to_too_many_topics(ctx.current_step()), undo=undone.append)

    async def scenario(promised):
        with pytest.raises(RejectedError, match="more than 100 topics"):
            await (await promised.start(function)).result()

    with_functions(promised_server, [function], scenario)
    assert undone == [None]


def test_a_body_sends_in_order_from_its_task_and_from_threads(promised_server):
    @durable("f")
    async def function(ctx, _):
        async def body():
            send = ctx.current_step().send
            send("t", 0)
            await asyncio.to_thread(send, "t", 1)
            with pytest.raises(InvalidArgumentError, match="use await"):
                send("t", 2).result()
            with pytest.raises(InvalidArgumentError, match=r"use ctx.current_step\(\).send"):
                ctx.send("t")
            return await send("t", 3)

        return [await ctx.step("async", body),
                await ctx.step("thread", lambda: ctx.current_step().send("t", 4).result())]

    async def scenario(promised):
        run = await promised.start(function)
        assert [(item.value, item.step) async for item in run.read("t")] == [
            (0, "async"), (1, "async"), (2, "async"), (3, "async"), (4, "thread")]
        assert await run.result() == [3, 4]

    with_functions(promised_server, [function], scenario)


def test_a_thread_whose_attempt_has_timed_out_can_send_no_more(promised_server):
    retried, raised = threading.Event(), []

    @durable("f")
    async def function(ctx, _):
        def body():
            step = ctx.current_step()
            if step.attempt == 2:
                return retried.set()
            retried.wait()
            with pytest.raises(TaskWithdrawn) as caught:
                step.send("t", "late")
            raised.append(caught)

        await ctx.step("s", body, timeout=0.2, attempts=2, backoff=0)
        await ctx.promise("never")

    async def scenario(promised):
        run = await promised.start(function)
        await until(lambda: raised)
        assert await run.last("t") is None

    with_functions(promised_server, [function], scenario)


def test_a_restart_that_is_not_returned_and_a_second_answer_are_errors(promised_server):
    @durable("f")
    async def function(ctx, _):
        async for message in ctx.inbox("t"):
            message.reply(ctx.id_of("x"))
            with pytest.raises(InvalidArgumentError, match="answered already"):
                message.reject()
            marker = ctx.restart()
            with pytest.raises(InvalidArgumentError, match="takes another message"):
                ctx.inbox("t").take()
            with pytest.raises(InvalidArgumentError, match="is not awaited"):
                await marker
            return marker if ctx.round == 1 else "forgot"

    async def scenario(promised):
        assert [await promised.ask("run", "t", start=function) for _ in range(2)] == [
            "run/x", "run/#2/x"]
        with pytest.raises(RejectedError, match="write `return ctx.restart"):
            await promised.wait("run")

    with_functions(promised_server, [function], scenario)


def test_cancelling_a_ready_loses_nothing_and_cancelling_a_take_is_logged(promised_server, caplog):
    @durable("f")
    async def function(ctx, _):
        inbox = ctx.inbox("t")
        inbox.ready().cancel()
        await inbox.ready()
        inbox.take().cancel()
        return (await inbox.take()).value

    async def scenario(promised):
        run = await promised.start(function, id="run")
        await reaches(run, "suspended")
        await asyncio.gather(run.send("t", "lost"), run.send("t", "taken"))
        return await run.result()

    assert with_functions(promised_server, [function], scenario) == "taken"
    assert "message 0 of topic 't' of 'run' is lost" in caplog.text


def test_a_steps_value_is_its_stored_form_in_the_first_execution_too(promised_server):
    kept = ({"a": (1, 2)},)

    @durable("f")
    async def function(ctx, _):
        value = await ctx.step("s", lambda: kept)
        value[0]["b"] = True
        return repr(value)

    async def scenario(promised):
        return await (await promised.start(function)).result()

    assert with_functions(promised_server, [function], scenario) == "[{'a': [1, 2], 'b': True}]"
    assert kept == ({"a": (1, 2)},)


def test_values_of_8_mib_go_in_and_out_of_a_run(promised_server):
    text, blob = "é" * (4 << 20), b"\xff" * (8 << 20)

    @durable("f")
    async def function(ctx, input):
        ctx.send("t", input)
        ctx.send("t", blob)
        return input == text

    async def scenario(promised):
        run = await promised.start(function, text)
        assert [item.value async for item in run.read("t")] == [text, blob]
        assert await run.result() is True

    with_functions(promised_server, [function], scenario)


def test_close_waits_for_sends_and_a_failure_that_nothing_asks_for_is_logged(
        promised_server, caplog):
    with promised_server.client(namespace="nowait") as promised:
        sendings = [promised.send_nowait("a", "t", number, create=True) for number in range(50)]
        promised.send_nowait("unknown", "t")
    assert [each.result() for each in sendings] == list(range(50))
    asyncio.run(until(lambda: gc.collect() >= 0 and "nothing waited for" in caplog.text))


def test_a_read_ends_at_its_timeout_and_a_reused_key_says_so(promised_client):
    promise = promised_client.create()
    promise.send("t", "first", key="k")
    with pytest.raises(ConflictError, match="the key 'k' was used for a different item") as caught:
        promise.send("t", "second", key="k")
    assert caught.value.stored.state == "pending"
    with pytest.raises(TimeoutError, match="no new item within 0.05 s"):
        next(promise.read("t", after=0, timeout=0.05))


def test_a_topic_has_a_url_to_post_to_and_one_to_stream(promised_client):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    step = promised_client.submit("q")
    post = urllib.request.Request(step.callback_url(topic="t"), b"hello",
                                  {"content-type": "text/plain"})
    direct.open(post).close()
    url = step.stream_url("t")
    step.cancel()
    with direct.open(url) as stream:
        assert b'"value":"hello"' in stream.read()
