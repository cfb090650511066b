"""Runs a worker's handler for each task, in a thread or on the caller's event loop."""

from __future__ import annotations

import asyncio
import contextlib
import contextvars
import functools
import inspect
import types
from collections.abc import Awaitable, Callable

from . import _background
from ._codec import Coder
from ._errors import PromisedError, RejectedError, RetryError, TaskWithdrawn
from ._held_lease import HeldLease
from ._host.handler_threads import handler_threads
from ._leases import Arrival, DurableWork, Leases, failed_attempt, log, log_failure, refusal_of
from ._rpc.connection import Connection
from ._task import Completion, Task
from ._wire import messages as v1
from ._wire.requests import resolution
from ._wire.tracing import span_of
from ._wire.values import encode_reason, encode_result, encode_value, kind_of, outcome_of

# A call of the client that fails in one of these ways may work in the next attempt.
PASSING = ("unavailable", "resource-exhausted", "closed")


def is_async(handler: object) -> bool:
    # This spares the usual body of a step the many calls that `inspect` makes.
    plain = handler.func if type(handler) is functools.partial else handler
    if type(plain) is types.FunctionType and plain.__code__.co_flags & inspect.CO_COROUTINE:
        return True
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
        # The answers of async handlers that are still to be passed to the leases.
        self._answers: list[tuple[HeldLease, v1.CompleteRequest]] = []
        self._threads = handler_threads(f"promised-{queue_name}")
        self.leases.done.subscribe(self._threads.close)
        self.post(self.leases.start)

    def post(self, call: Callable[[], object]) -> None:
        """Runs a call on the loop of the leases. Any thread may use this."""
        self.home.call_soon_threadsafe(call)

    def _report(self, message: str, *arguments: object) -> None:
        self._threads.call(lambda: log.error(message, *arguments))

    def _run(self, arrivals: list[Arrival]) -> None:
        """Tasks cross between the two loops in batches, since waking a thread is dear."""
        tasks: list[Task] = [Task(lease, outcome_of(lease.message.input, input.content), input.type)
                             for lease, input in arrivals]
        if self._loop and self._is_async:
            try:
                self._loop.call_soon_threadsafe(self._start_each, self._loop, tasks,
                                                context=self._context.copy())
            except RuntimeError as error:  # The caller's loop has been closed.
                self._give_up(tasks, error)
            return
        for at, task in enumerate(tasks):
            try:
                self._threads.start(functools.partial(self._context.copy().run, self._call, task))
            except RuntimeError as error:  # No more threads can be started.
                return self._give_up(tasks[at:], error)

    def _give_up(self, unstarted: list[Task], error: RuntimeError) -> None:
        self._report("the worker of queue %s cannot go on: %s", self._queue_name, error)
        self.leases.stop()
        self._finish_each([(task._lease, v1.CompleteRequest()) for task in unstarted])

    def _finish_each(self, answers: list[tuple[HeldLease, v1.CompleteRequest]]) -> None:
        for lease, answer in answers:
            self.leases.finish(lease, answer)

    def _start_each(self, loop: asyncio.AbstractEventLoop, tasks: list[Task]) -> None:
        for task in tasks:
            self._start(loop, task)

    def _start(self, loop: asyncio.AbstractEventLoop, task: Task) -> None:
        lease, is_answered = task._lease, False

        async def run() -> None:
            nonlocal is_answered
            result, error = None, None
            try:
                with span_of(self._queue_name, self._name, lease.message):
                    result = await self._handler(task)  # type: ignore[misc]
            except (Exception, asyncio.CancelledError, SystemExit, TaskWithdrawn) as raised:
                error = raised
            self._answers.append((lease, _answer_of(task, result, error)))
            is_answered = True

        def on_done(running: asyncio.Task[None]) -> None:
            self._running.remove(running)
            lease.withdrawal.unsubscribe(cancel)
            if not is_answered:
                failure = RetryError("the handler was cancelled before it began")
                self._answers.append((lease, failed_attempt(failure)))
            if self._answers:
                answers, self._answers = self._answers, []
                self.post(functools.partial(self._finish_each, answers))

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

    def _call(self, task: Task) -> None:
        lease = task._lease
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
