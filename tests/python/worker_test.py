"""What is particular to the Python workers. tests/scenarios has what all workers share."""

import asyncio
import queue
import threading

import pytest
from opentelemetry import trace
from opentelemetry.sdk.trace import TracerProvider
from support import run_program
from systems import await_true

from promised import ConflictError, RejectedError, TaskWithdrawn
from promised.testing import TemporaryServer


def test_a_handler_may_adopt_postpone_or_suspend_and_none_of_those_uses_an_attempt(promised_client):
    gate = promised_client.create("gate")
    answers = [lambda task: task.postpone("1ms"), lambda task: task.suspend([gate]), lambda _: gate]
    promised_client.work("q", lambda task: answers.pop(0)(task))
    step = promised_client.submit("q", attempts=1)
    await_true(lambda: step.get().step.stage == "suspended")
    gate.resolve("open")
    assert (step.result(), step.get().adopted) == ("open", "gate")


def test_what_a_handler_raises_or_cannot_return_rejects_its_step(promised_client, caplog):
    def handler(task):
        if task.input == "meant":
            raise RejectedError({"code": 7})
        return {"unwritable": {1}, "unknown": promised_client.handle("unknown")}[task.input]

    def reason_of(input):
        with pytest.raises(RejectedError) as raised:
            promised_client.submit("q", input, id=f"{input}!").result()
        return raised.value.reason

    promised_client.work("q", handler)
    assert reason_of("bug") == "KeyError: 'bug'"
    assert reason_of("meant") == {"code": 7}
    assert "was refused: the value is an object of type set" in reason_of("unwritable")
    assert "was refused" in reason_of("unknown")
    assert [record.getMessage() for record in caplog.records] == ["the handler of 'bug!' failed"]


def test_a_finally_sees_its_sources_rejection_and_a_held_step_is_retried(promised_client):
    promised_client.reject("source", "why", create=True)
    seen = []

    def handler(task):
        seen.append((task.source, task.error.reason))
        return task.input if len(seen) < 3 else None

    promised_client.work("last", handler, name="tidy")
    step = promised_client.step("source", finally_queue="last", hold=True)
    await_true(lambda: step.get().step.stage == "held")
    assert promised_client.retry(step) == "applied"
    await_true(lambda: step.get().step.stage == "held")
    assert promised_client.retry_many(queue="last").count == 1
    with pytest.raises(RejectedError, match="rejected at 'source': 'why'"):
        step.result()
    assert (seen[-1], step.get().step.history[0].worker) == (("source", "why"), "tidy")


def test_a_withdrawn_handler_is_interrupted_once_and_its_fenced_writes_fail(promised_client):
    events = queue.SimpleQueue()

    def handler(task):
        events.put("started")
        try:
            promised_client.wait("never", allow_missing=True)
        except TaskWithdrawn as withdrawn:
            events.put(str(withdrawn))
        events.put(promised_client.create("tidied").written)
        try:
            promised_client.create(f"{task.id}/child", fence=task)
        except ConflictError as conflict:
            events.put(conflict.stored.id)

    promised_client.work("q", handler)
    step = promised_client.submit("q")
    assert events.get(timeout=60) == "started"
    step.cancel()
    assert [events.get(timeout=60) for _ in range(3)] == [
        "the task was withdrawn, since its step has settled", "applied", step.id]


def test_plain_handlers_of_an_async_client_run_in_threads_at_once(promised_server):
    both = threading.Barrier(2, timeout=60)

    async def main():
        async with promised_server.async_client() as promised:
            promised.work("meet", lambda _: both.wait(), concurrency=2)
            promised.work("nested", lambda task: promised.submit("meet"))
            steps = [await promised.submit("nested") for _ in range(2)]
            return await (await promised.all(steps)).result()

    assert sorted(asyncio.run(main())) == [0, 1]


def test_a_worker_that_is_stopped_with_no_server_gives_up():
    started = queue.SimpleQueue()
    with TemporaryServer() as server, server.client(retry_for=0) as promised:
        worker = promised.work("q", lambda task: (started.put(task), task.sleep("1h")))
        promised.submit("q")
        task = started.get(timeout=60)
        server.stop()
        worker.stop()
        assert task.withdrawn


STOPS = {
    "sigterm": """
        def handler(task):
            while signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
                time.sleep(0.01)
            os.kill(os.getpid(), signal.SIGTERM)
            time.sleep(3600)
        promised.Client().work("q", handler).run()""",
    "sigint": """
        def handler(task):
            while signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
                time.sleep(0.01)
            time.sleep(0.1)
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            time.sleep(3600)
        signal.signal(signal.SIGINT, signal.default_int_handler)
        with contextlib.suppress(KeyboardInterrupt):
            promised.Client().work("q", handler).run()""",
    "async-sigterm": """
        async def handler(task):
            os.kill(os.getpid(), signal.SIGTERM)
            await asyncio.sleep(3600)
        async def main():
            await promised.AsyncClient().work("q", handler).run()
        asyncio.run(main())""",
    "end-of-loop": """
        async def main():
            started = asyncio.Event()
            async def handler(task):
                started.set()
                await asyncio.sleep(3600)
            promised.AsyncClient().work("q", handler)
            await started.wait()
        asyncio.run(main())""",
}


@pytest.mark.parametrize("way", STOPS)
def test_a_program_that_is_stopped_hands_its_task_back_and_ends(promised_server, way):
    with promised_server.client(namespace=way) as promised:
        step = promised.submit("q", lease="1h")
        imports = "\n        import asyncio, contextlib, os, signal, threading, time, promised"
        run_program(promised_server, imports + STOPS[way], namespace=way)
        detail = step.get().step
    assert (detail.stage, detail.attempts) == ("queued", 0)


def test_a_handlers_span_is_a_child_of_the_span_that_first_made_its_step(promised_server):
    trace.set_tracer_provider(TracerProvider())
    tracer = trace.get_tracer("test")

    def handler(task):
        span = trace.get_current_span()
        return [span.name, span.context.trace_id, span.parent.span_id]

    async def async_handler(task):
        return handler(task)

    async def through_asyncio():
        async with promised_server.async_client() as promised:
            promised.work("traced", async_handler)
            return await (await promised.submit("traced")).result()

    with promised_server.client() as promised:
        with tracer.start_as_current_span("first") as maker:
            step = promised.submit("traced", id="s")
            from_asyncio = asyncio.run(through_asyncio())
        with tracer.start_as_current_span("second"):
            assert promised.submit("traced", id="s").written == "duplicate"
            promised.work("traced", handler)
        wanted = ["process traced", maker.context.trace_id, maker.context.span_id]
        assert step.result() == from_asyncio == wanted
