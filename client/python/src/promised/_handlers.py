"""Runs a worker's handler for each task, in a thread or on the caller's event loop."""

from __future__ import annotations

import asyncio
import contextlib
import contextvars
import inspect
from collections.abc import Awaitable, Callable

from . import _background
from ._codec import Coder
from ._errors import PromisedError, RejectedError, RetryError, TaskWithdrawn
from ._held_lease import HeldLease
from ._host.handler_threads import handler_threads
from ._leases import DurableWork, Leases, failed_attempt, log, log_failure, refusal_of
from ._rpc.connection import Connection
from ._task import Completion, Task
from ._wire import messages as v1
from ._wire.requests import resolution
from ._wire.tracing import span_of
from ._wire.values import Opened, encode_reason, encode_result, encode_value, kind_of, outcome_of

# A call of the client that fails in one of these ways may work in the next attempt.
PASSING = ("unavailable", "resource-exhausted", "closed")


def is_async(handler: object) -> bool:
    return inspect.iscoroutinefunction(handler) or inspect.iscoroutinefunction(
        type(handler).__call__)


def _answer_of(task: Task, result: object, error: BaseException | None) -> v1.CompleteRequest:
    is_run = task._lease.message.HasField("run")
    try:
        if error is None and isinstance(result, Completion):
            return result._answer
        if error is None:
            encode = encode_result if is_run else encode_value
            return v1.CompleteRequest(**resolution(result, encode))
        if isinstance(error, RetryError):
            return failed_attempt(error)
        if not isinstance(error, Exception):
            # The handler was interrupted, which says nothing about the step.
            return failed_attempt(RetryError(f"the handler was ended by {type(error).__name__}"))
        if not isinstance(error, RejectedError) and not task.withdrawn:
            log_failure("handler", task.id, error)
        if isinstance(error, PromisedError) and error.code in PASSING:
            return failed_attempt(error)
        return v1.CompleteRequest(reason=encode_reason(error), failed=task._lease.failed,
                                  error=kind_of(error) if is_run else None)
    except Exception as refusal:
        return refusal_of(task.id, refusal, log.error)


async def _awaited(awaitable: Awaitable[object]) -> object:
    return await awaitable


class Handlers:
    def __init__(self, connection: Connection, queue_name: str, handler: Callable[[Task], object],
                 concurrency: int, name: str, loop: asyncio.AbstractEventLoop | None,
                 durable: DurableWork | None) -> None:
        """`loop` is the caller's, if it has one."""
        self.leases = Leases(connection, queue_name, concurrency, name, self._run, self._report,
                             durable, Coder(connection.settings.codec, loop))
        self.home = connection.loop
        self.loop_is_ending = False
        """Once the caller's loop has cancelled all its tasks, their clean-up must not be."""
        self._queue_name = queue_name
        self._name = name
        self._handler = handler
        self._loop = loop
        self._is_async = is_async(handler)
        # Handlers run in copies of the context in which the worker was made.
        self._context = contextvars.copy_context()
        self._running: set[asyncio.Task[None]] = set()
        self._threads = handler_threads(f"promised-{queue_name}")
        self.leases.done.subscribe(self._threads.close)
        self.post(self.leases.start)

    def post(self, call: Callable[[], object]) -> None:
        """Runs a call on the loop of the leases. Any thread may use this."""
        self.home.call_soon_threadsafe(call)

    def _report(self, message: str, *arguments: object) -> None:
        self._threads.call(lambda: log.error(message, *arguments))

    def _run(self, lease: HeldLease, input: Opened) -> None:
        task: Task = Task(lease, outcome_of(lease.message.input, input.content), input.type)
        try:
            if self._loop and self._is_async:
                self._loop.call_soon_threadsafe(self._start, lease, task,
                                                context=self._context.copy())
            else:
                self._threads.start(lambda: self._context.copy().run(self._call, lease, task))
        except RuntimeError as error:
            # The caller's loop has been closed, or no more threads can be started.
            self._report("the worker of queue %s cannot go on: %s", self._queue_name, error)
            self.leases.stop()
            self.leases.finish(lease, v1.CompleteRequest())

    def _start(self, lease: HeldLease, task: Task) -> None:
        loop = asyncio.get_running_loop()
        answers = [failed_attempt(RetryError("the handler was cancelled before it began"))]

        async def run() -> None:
            result, error = None, None
            try:
                with span_of(self._queue_name, self._name, lease.message):
                    result = await self._handler(task)  # type: ignore[misc]
            except (Exception, asyncio.CancelledError, SystemExit, TaskWithdrawn) as raised:
                error = raised
            answers.append(_answer_of(task, result, error))

        def on_done(running: asyncio.Task[None]) -> None:
            self._running.remove(running)
            lease.withdrawal.unsubscribe(cancel)
            self.post(lambda: self.leases.finish(lease, answers[-1]))

        def interrupt() -> None:
            (lease.on_withdrawn or running.cancel)()

        def cancel() -> None:
            with contextlib.suppress(RuntimeError):  # The loop has been closed.
                if began_late or not self.loop_is_ending:
                    loop.call_soon_threadsafe(interrupt)

        running, began_late = loop.create_task(run()), self.loop_is_ending
        running.add_done_callback(on_done)
        self._running.add(running)
        if task.withdrawn:
            running.cancel()
        else:
            lease.withdrawal.subscribe(cancel)

    def _call(self, lease: HeldLease, task: Task) -> None:
        _background.handlers_withdrawal.set(lease.withdrawal)
        result, error = None, None
        try:
            with span_of(self._queue_name, self._name, lease.message):
                result = None if task.withdrawn else self._handler(task)
                if self._loop and inspect.isawaitable(result):
                    result = _background.run(_awaited(result), self._loop)
        except BaseException as raised:
            error = raised
        answer = _answer_of(task, result, error)

        def finish() -> None:
            self._threads.on_job_done()
            self.leases.finish(lease, answer)

        self.post(finish)
