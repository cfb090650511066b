"""One attempt of a local step."""

from __future__ import annotations

import asyncio
import contextlib
import contextvars
import inspect
import threading
import time
from collections.abc import Callable
from typing import TypeAlias

from .. import _background
from .._errors import (
    CodecError,
    InvalidArgumentError,
    PromisedError,
    RejectedError,
    RetryError,
    TaskWithdrawn,
    quote,
)
from .._handlers import PASSING, is_async
from .._handles import Handle
from .._leases import log, log_failure
from .._rpc.connection import Connection
from .._sending import Sender, Sending
from .._wire import messages as v1
from .._wire.times import to_duration
from .._wire.values import (
    MAX_FAILURE_BYTES,
    causes_of,
    decode_value,
    encode_reason,
    encode_result,
    kind_of,
    message_of,
    parts_of,
)
from .operation import Body, Operation

_LONGEST_PAUSE = 60
# A step that names no number of attempts gets this many if it asks for them with a RetryError.
_ATTEMPTS_ON_REQUEST = 5

_End: TypeAlias = "v1.Value | v1.StepReport | None"

# An event loop keeps only weak references to its tasks, and a body may outlive its run.
_tasks: set[asyncio.Task[None]] = set()


class StepInfo:
    """What `ctx.current_step()` tells a body or an undo."""

    def __init__(self, id: str, attempt: int) -> None:
        self.id = id
        """An idempotency key, usually `RUN/name`. It is the same in every replay and retry, until a
        retry `from_` an earlier operation sets this one aside."""
        self.attempt = attempt
        """From 1. An attempt that a crash cuts short is made again under its number."""
        self.withdrawn = False
        """Whether the attempt has timed out, or its run has been cancelled, has ended without it or
        has left this worker."""
        self._sender: Sender | None = None

    def __repr__(self) -> str:
        return f"StepInfo({self.id!r}, attempt={self.attempt})"

    def send(self, topic: str, value: object = None) -> Sending:
        """Adds an item to a topic of the run, without waiting. Any thread may call this.

        The step's end waits for its sends, and one that is refused fails the attempt. If the
        attempt is given up, readers get a reset.
        """
        if not self._sender:
            raise InvalidArgumentError("only what ctx.current_step() gives can send")
        return self._sender.send(topic, value)


current_step: contextvars.ContextVar[StepInfo | None] = contextvars.ContextVar(
    "promised.step", default=None)


def _leaves_of(error: BaseException) -> list[BaseException]:
    """What a task group's members raised, or else the error itself."""
    return [leaf for part in parts_of(error) for leaf in _leaves_of(part)] or [error]


def _gave_way(error: BaseException) -> bool:
    """Whether an error says nothing of the step, but only that its worker has given it up."""
    return any(isinstance(each, asyncio.CancelledError | TaskWithdrawn)
               for cause in causes_of(error) for each in (cause, cause.__context__))


class Attempt:
    def __init__(self, operation: Operation, body: Body, key: str, threads: asyncio.Semaphore,
                 connection: Connection, task: v1.Task, on_end: Callable[[Attempt], None]) -> None:
        """Starts the body. `on_end` is called once, when it has ended or timed out."""
        self.operation = operation
        self.end: _End = None
        """Its value, or how it has failed. It stays None if the body only gave way to an abort."""
        self.fault: PromisedError | None = None
        """Why it has no end, if the codec could not encode that."""
        self.has_begun = False
        self._coder = connection.coder
        self._is_ending = False
        self._body = body
        self._step = step = StepInfo(key, operation.started)
        self._sender = step._sender = Sender(connection, self._coder, task, operation.name,
                                             step.attempt)
        self._threads = threads
        self._has_thread = False
        self._on_end = on_end
        self.began = time.monotonic()
        self._timer: asyncio.TimerHandle | None = None
        self._task = body.context.run(connection.loop.create_task, self._run())
        _tasks.add(self._task)

    @property
    def is_plain(self) -> bool:
        """Whether it has given text, JSON or no value, and that needs no building."""
        end = self.end
        return isinstance(end, v1.Value) and not self._body.shape and not end.HasField("blob")

    def value(self) -> object:
        """A plain value as it is stored, which is also how a replay will see it."""
        return decode_value(self.end, {}) if isinstance(self.end, v1.Value) else None

    def add_action(self, request: v1.RecordRequest) -> v1.Action:
        action = self.operation.add_action(request)
        report = action.step
        if isinstance(self.end, v1.Value):
            report.value.CopyFrom(self.end)
        elif self.end:
            report.CopyFrom(self.end)
        report.attempt = self._step.attempt
        if self._body.undo:
            report.undo = True
        seconds, nanos = divmod(int((time.monotonic() - self.began) * 1e9), 10**9)
        report.elapsed.nanos = nanos
        if seconds:
            report.elapsed.seconds = seconds
        return action

    def abort(self) -> None:
        if not self._step.withdrawn:
            self._step.withdrawn = self._sender.is_withdrawn = True
            self._task.cancel()
            # A task that is cancelled before its first step runs none of its code.
            if not self.has_begun:
                self._task.add_done_callback(_tasks.discard)
                self._finish(None)

    async def _run(self) -> None:
        self.has_begun = True
        current_step.set(self._step)
        end: _End = None
        try:
            try:
                value = await self._call()
            except (KeyboardInterrupt, GeneratorExit):
                raise
            except BaseException as error:
                end = await self._end_for(error)
            else:
                end = self._value_of(value)
            if end:
                self._coder.admit(end)
        except Exception as error:
            end = self._unstorable(error)
        finally:
            _tasks.discard(self._task)
            # A body that was told to stop may give half of its work, which only an undo can use.
            self._finish(end if self._body.undo or not self._step.withdrawn else None)

    def _value_of(self, value: object) -> v1.Value:
        """With no shape to build it by, a dataclass would come back to the function as a dict."""
        value = value.id if isinstance(value, Handle) else value
        if self._body.shape and not self._body.argument:
            value = self._body.shape.flatten("the value", value)
        return encode_result("the value", value, allows_rich=False)

    def _unstorable(self, error: Exception) -> v1.StepReport:
        """The body has run, so the step fails rather than runs again, and its undo must be run."""
        log.error("the outcome of %s cannot be stored: %s", quote(self._step.id), error)
        return v1.StepReport(timed_out=True, reason=encode_reason(
            f"the step's outcome cannot be stored: {error}"))

    async def _call(self) -> object:
        body = self._body
        arguments = (await body.argument(),) if body.argument else ()
        if is_async(body.call):
            self._start_clock()
            value = await body.call(*arguments)
        else:
            value = await self._call_in_thread(arguments)
            if inspect.isawaitable(value):
                value = await value
        return None if body.argument else value

    async def _call_in_thread(self, arguments: tuple[object, ...]) -> object:
        """If this is cancelled, it tells the thread and waits for it."""
        loop, ended, withdrawal = self._task.get_loop(), asyncio.Event(), _background.Withdrawal()
        values: list[object] = []
        errors: list[BaseException] = []

        def run() -> None:
            _background.handlers_withdrawal.set(withdrawal)
            try:
                values.append(self._body.call(*arguments))
            except BaseException as error:
                # These would be taken for the end of the coroutine, or of the program.
                is_special = isinstance(error, StopIteration | GeneratorExit | KeyboardInterrupt)
                errors.append(RuntimeError(repr(error)) if is_special else error)
            with contextlib.suppress(RuntimeError):  # The loop has been closed.
                loop.call_soon_threadsafe(ended.set)

        self._has_thread = await self._threads.acquire()
        try:
            self._start_clock()
            threading.Thread(target=contextvars.copy_context().run, args=(run,),
                             daemon=True).start()
            await ended.wait()
        except asyncio.CancelledError:
            withdrawal.announce("its step was aborted")
            await ended.wait()
            if values and inspect.isawaitable(late := values[0]):
                if inspect.iscoroutine(late):
                    late.close()
                raise
        finally:
            self._release_thread()
        if errors:
            raise errors.pop()
        return values.pop()

    def _release_thread(self) -> None:
        if self._has_thread:
            self._has_thread = False
            self._threads.release()

    def _start_clock(self) -> None:
        """The wait for a thread is no part of the attempt."""
        self.began = time.monotonic()
        if self._body.timeout is not None:
            self._timer = self._task.get_loop().call_later(self._body.timeout, self._time_out)

    def _time_out(self) -> None:
        end = self._failure(TimeoutError(f"the attempt timed out after {self._body.timeout:g} s"))
        end.timed_out = True
        self.abort()
        # A thread cannot be ended, and one that hangs must not keep other bodies waiting.
        self._release_thread()
        self._finish(end)

    async def _end_for(self, error: BaseException) -> v1.StepReport | None:
        if isinstance(error, asyncio.CancelledError) and not self._step.withdrawn:
            # If the end of the loop has cancelled every task, the run aborts this one meanwhile.
            with contextlib.suppress(asyncio.CancelledError):
                await asyncio.sleep(0)
            if not self._step.withdrawn:
                error = RuntimeError("the body awaited something that was cancelled")
        if self._step.withdrawn:
            return None if _gave_way(error) else self._failure(error)
        if not isinstance(error, RejectedError | RetryError):
            log_failure("body", self._step.id, error)
        return self._failure(error)

    def _failure(self, error: BaseException) -> v1.StepReport:
        number, backoff, leaves = self._step.attempt, self._body.backoff, _leaves_of(error)
        asked = [each for each in leaves if isinstance(each, RetryError)]
        attempts = self._body.attempts or (_ATTEMPTS_ON_REQUEST if asked == leaves else 1)
        # The client's own outage is no failure of the step, so it has no limit.
        is_outage = all(isinstance(each, PromisedError) and each.code in PASSING for each in leaves)
        if not is_outage and (number >= attempts or isinstance(error, RejectedError)):
            return v1.StepReport(reason=encode_reason(error), error=kind_of(error))
        usual = min(backoff * 2 ** min(number - 1, 20), max(backoff, _LONGEST_PAUSE))
        after = next((each.after for each in asked if each.after is not None), usual)
        return v1.StepReport(retry={"failure": message_of(error, MAX_FAILURE_BYTES),
                                    "after": to_duration("after", after)})

    def _finish(self, end: _End) -> None:
        if self._is_ending:
            return
        self._is_ending = True
        if self._timer:
            self._timer.cancel()
        if end and (self._sender.is_used or self._coder.codec):
            task = self._task.get_loop().create_task(self._prepare(end))
            _tasks.add(task)
            task.add_done_callback(_tasks.discard)
        else:
            self._sender.close()
            self.end = end
            self._on_end(self)

    async def _prepare(self, end: v1.Value | v1.StepReport) -> None:
        """Waits for the attempt's sends, and for the codec."""
        try:
            if refusal := await self._sender.finish():
                if isinstance(refusal, CodecError):
                    raise refusal
                end = self._after_refusal(end, refusal)
            try:
                await self._coder.encode(end)
            except InvalidArgumentError as error:
                end = self._unstorable(error)
                await self._coder.encode(end)
            self.end = end
        except PromisedError as error:
            log.error("the outcome of %s cannot be stored: %s", quote(self._step.id), error)
            self.fault = error
        finally:
            self._on_end(self)

    def _after_refusal(self, end: v1.Value | v1.StepReport,
                       refusal: PromisedError) -> v1.Value | v1.StepReport:
        if isinstance(end, v1.Value):
            # After a conflict the run is lost, and only an undo can use the value.
            if refusal.code == "conflict":
                return end
            log.error("a send of %s failed: %s", quote(self._step.id), refusal)
            end = self._failure(refusal)
        # The body may have had its effect, so its undo must be run.
        end.timed_out = True
        return end
