from __future__ import annotations

import asyncio
import contextlib
import logging
from collections.abc import Callable, Coroutine
from typing import Any, Protocol

from ._codec import Coder
from ._errors import CodecError, InvalidArgumentError, PromisedError, RetryError, UnfitPast, quote
from ._fetch import is_whole, open_value, open_whole
from ._held_lease import HeldLease
from ._host.outcome import Outcome
from ._rpc.connection import Connection
from ._rpc.session import Call
from ._wire import messages as v1
from ._wire.checks import if_given
from ._wire.requests import random_id
from ._wire.times import to_duration
from ._wire.values import MAX_FAILURE_BYTES, Opened, content_of, encode_reason, message_of

# A task that ends sooner than this needs no guard. The shortest lease must be renewed after 33 ms.
_YOUNG_TASK_AGE = 0.03
_OVERLOAD_PAUSE = 0.25
_REFUSALS = ("invalid-argument", "not-found", "permission-denied")

log = logging.getLogger("promised")

Arrival = tuple[HeldLease, Opened]
"""A task with its input."""


class DurableWork(Protocol):
    """What the worker of a durable function has besides."""

    version: int
    grace: float
    """How long its handlers may go on once it is stopped."""

    def on_drain(self) -> None:
        """Is called once, on the loop of the leases."""


def log_failure(what: str, id: str, error: BaseException) -> None:
    # Given the error itself, logging would drop the traceback of one that is false.
    log.error(f"the {what} of %s failed", quote(id),
              exc_info=(type(error), error, error.__traceback__))


def failed_attempt(error: RetryError | PromisedError) -> v1.CompleteRequest:
    after = if_given("after", getattr(error, "after", None), to_duration)
    return v1.CompleteRequest(
        retry={"failure": message_of(error, MAX_FAILURE_BYTES), "after": after},
        diverged=isinstance(error, UnfitPast))


def refusal_of(id: str, error: Exception, report: Callable[..., None]) -> v1.CompleteRequest:
    """Rejects the step, since another attempt would only give the same answer."""
    report("the answer of the handler of %s was refused: %s", quote(id), error)
    return v1.CompleteRequest(reason=encode_reason(f"the handler's answer was refused: {error}"))


def _guard_each(leases: list[HeldLease]) -> None:
    for lease in leases:
        lease.guard()


def _completion_of(lease: HeldLease, answer: v1.CompleteRequest, is_first: bool) -> v1.Call:
    request = v1.Call(brief=True)
    complete = request.operation.complete
    complete.CopyFrom(answer)
    complete.id, complete.lease_token = lease.message.id, lease.message.lease_token
    if lease.record and is_first:
        complete.record.CopyFrom(lease.record)
    return request


class Leases:
    """A worker's side of the server: it leases tasks, renews them and delivers their answers.

    It lives on the connection's loop. `run` is given the tasks there as they come, and each must
    lead to a call of `finish`. `report` takes the place of `log.error`.
    """

    def __init__(self, connection: Connection, queue: str, concurrency: int, name: str,
                 run: Callable[[list[Arrival]], None], report: Callable[..., None],
                 durable: DurableWork | None, coder: Coder) -> None:
        self.done = Outcome[None]()
        self._connection = connection
        self._queue = queue
        self._concurrency = concurrency
        self._name = name
        self._run = run
        self._report = report
        self._durable = durable
        self._coder = coder
        # The tasks whose handlers have not ended.
        self._held: set[HeldLease] = set()
        # The futures that lease, read an input, prepare an answer or deliver one.
        self._leasing: asyncio.Task[None] | None = None
        self._fetching: dict[HeldLease, asyncio.Task[None]] = {}
        self._preparing: set[asyncio.Task[None]] = set()
        self._delivering: set[asyncio.Future[Any]] = set()
        self._lease_call: tuple[Call, v1.LeaseRequest] | None = None
        # These limit how long a drain waits for the lease call, and a stop for everything.
        self._grace = max(connection.settings.retry_for, 1)
        self._timers: list[asyncio.TimerHandle] = []
        self._stopped = False
        self._scheduled = False
        self._has_given_up = False
        self._draining = False
        self._failure: PromisedError | None = None

    def start(self) -> None:
        self._connection.workers.add(self._stop_and_wait)
        self._advance()

    def drain(self) -> None:
        if not self._draining and self._durable:
            self._durable.on_drain()
        if not self._draining and self._lease_call and self._leasing:
            self._connection.session.hurry(*self._lease_call)
            self._timers.append(self._connection.loop.call_later(self._grace, self._leasing.cancel))
        self._draining = True
        self._advance_soon()

    def stop(self) -> None:
        if self._stopped or self.done.done():
            return
        self._stopped = True
        patience = self._grace + (self._durable.grace if self._durable else 0)
        self._timers.append(self._connection.loop.call_later(patience, self._give_up))
        self.drain()
        for lease in list(self._held):
            if not (lease.on_stop and lease.on_stop()):
                self._hand_back(lease)

    def finish(self, lease: HeldLease, answer: v1.CompleteRequest) -> None:
        if lease in self._held and not lease.withdrawal.why and (
                lease.sender.is_used or self._coder.codec):
            # The lease is renewed meanwhile, and a stop waits for the answer.
            lease.on_stop = lambda: True
            task = self._spawn(self._prepare(lease, answer))
            self._preparing.add(task)
            task.add_done_callback(self._preparing.remove)
            return
        try:
            self._coder.admit(answer)
        except InvalidArgumentError as error:
            answer = refusal_of(lease.message.id, error, self._report)
        self._let_go(lease, answer)

    async def _prepare(self, lease: HeldLease, answer: v1.CompleteRequest) -> None:
        if refusal := await lease.sender.finish():
            answer = self._failed_by("a send of", lease, refusal)
        self._let_go(lease, await self._encoded(lease, answer))

    async def _encoded(self, lease: HeldLease, answer: v1.CompleteRequest) -> v1.CompleteRequest:
        try:
            try:
                await self._coder.encode(answer)
            except InvalidArgumentError as error:
                answer = refusal_of(lease.message.id, error, self._report)
                await self._coder.encode(answer)
        except (CodecError, InvalidArgumentError) as error:
            return self._failed_by("the answer of", lease, error)
        return answer

    def _failed_by(self, what: str, lease: HeldLease, error: PromisedError) -> v1.CompleteRequest:
        if error.code != "conflict":
            self._report(f"{what} the handler of %s failed: %s", quote(lease.message.id), error)
        return failed_attempt(error)

    def _let_go(self, lease: HeldLease, answer: v1.CompleteRequest) -> None:
        lease.sender.close()
        if lease in self._held:
            self._held.remove(lease)
            lease.release()
            if not lease.withdrawal.why:
                self._deliver(lease, answer)
            self._advance_soon()

    async def _stop_and_wait(self) -> None:
        self.stop()
        await self.done.awaited()

    def _give_up(self) -> None:
        self._has_given_up = True
        for lease in self._held:
            lease.release()
        self._held.clear()
        for task in (*self._preparing, *self._delivering):
            task.cancel()
        self._advance_soon()

    def _advance_soon(self, _: object = None) -> None:
        """The tasks that end together are then replaced by one lease call."""
        if not self._scheduled:
            self._scheduled = True
            self._connection.loop.call_soon(self._advance)

    def _spawn(self, coroutine: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(coroutine)
        task.add_done_callback(self._advance_soon)
        return task

    def _advance(self) -> None:
        self._scheduled = False
        if (self._leasing and not self._leasing.done()) or self.done.done():
            return
        if not self._draining:
            if len(self._held) < self._concurrency and len(self._delivering) <= self._concurrency:
                self._leasing = self._spawn(self._lease())
        elif not self._held and not self._delivering:
            for timer in self._timers:
                timer.cancel()
            self._connection.workers.discard(self._stop_and_wait)
            self.done.settle(error=self._failure)

    def _fail(self, error: PromisedError) -> None:
        if not self._failure:
            self._report("the worker of queue %s cannot go on: %s", self._queue, error)
            self._failure = error
        self.drain()

    async def _lease(self) -> None:
        session = self._connection.session
        # With the key, a call that is sent again is given the tasks of a reply that was lost.
        request = v1.LeaseRequest(queue=self._queue, worker=self._name, key=random_id(),
                                  max_tasks=self._concurrency - len(self._held))
        if self._durable:
            request.journal, request.version = True, self._durable.version
        while not self._draining:
            try:
                call = session.send(v1.Call(lease=request), "lease", "endless")
                self._lease_call = call, request
                try:
                    return self._take(await call.reply)
                finally:
                    session.abandon(call)
            except PromisedError as error:
                if error.code == "resource-exhausted":
                    await asyncio.sleep(_OVERLOAD_PAUSE)
                elif not self._draining:
                    self._fail(error)

    def _take(self, reply: v1.Reply) -> None:
        leases = [HeldLease(self._connection, self._coder, task) for task in reply.tasks]
        self._connection.loop.call_later(_YOUNG_TASK_AGE, _guard_each, leases)
        inputs: list[tuple[HeldLease, Opened | PromisedError]] = []
        for lease in leases:
            if self._stopped:
                self._hand_back(lease)
                continue
            self._held.add(lease)
            if is_whole(self._connection, input := content_of(lease.message.input)):
                inputs.append((lease, open_whole(input)))
            else:
                self._fetching[lease] = asyncio.create_task(self._fetch_and_run(lease))
        self._run_with(inputs)

    async def _fetch_and_run(self, lease: HeldLease) -> None:
        task = lease.message
        try:
            input = await open_value(self._connection, "endless", task.source or task.id,
                                     content_of(task.input), self._coder)
            self._run_with([(lease, input)])
        except PromisedError as error:
            self._run_with([(lease, error)])
        finally:
            self._fetching.pop(lease, None)

    def _run_with(self, inputs: list[tuple[HeldLease, Opened | PromisedError]]) -> None:
        arrivals = []
        for lease, input in inputs:
            if isinstance(input, PromisedError):
                self._let_go(lease, failed_attempt(RetryError(f"cannot read the input: {input}")))
            else:
                arrivals.append((lease, input))
        if arrivals:
            self._run(arrivals)

    def _hand_back(self, lease: HeldLease) -> None:
        if fetching := self._fetching.pop(lease, None):
            self._held.discard(lease)
            fetching.cancel()
        if not lease.withdrawal.why:
            lease.withdraw("its worker was stopped")
            self._deliver(lease, v1.CompleteRequest(postpone={}))

    def _deliver(self, lease: HeldLease, answer: v1.CompleteRequest) -> None:
        """A conflict needs nothing more: the step has settled, or is another worker's."""
        def on_reply(reply: asyncio.Future[v1.Reply]) -> None:
            self._delivering.remove(reply)
            if reply.cancelled():
                session.abandon(call)
            elif isinstance(error := reply.exception(), PromisedError):
                on_error(error)
            self._advance_soon()

        def on_error(error: PromisedError) -> None:
            if self._has_given_up:
                return
            task = self._spawn(self._deliver_again(lease, answer, error))
            self._delivering.add(task)
            task.add_done_callback(self._delivering.remove)

        session = self._connection.session
        try:
            call = session.send(_completion_of(lease, answer, True), "write", "endless")
        except PromisedError as error:
            return on_error(error)
        self._delivering.add(call.reply)
        call.reply.add_done_callback(on_reply)

    async def _deliver_again(self, lease: HeldLease, first: v1.CompleteRequest,
                             error: PromisedError) -> None:
        answer = first
        while True:
            if error.code == "resource-exhausted":
                # A heartbeat may have room, and keeps the lease until the answer fits.
                with contextlib.suppress(PromisedError):
                    await lease.renew()
                await asyncio.sleep(min(_OVERLOAD_PAUSE, lease.period))
            elif error.code not in _REFUSALS:
                return self._fail(error)
            elif answer is first:
                answer = await self._encoded(
                    lease, refusal_of(lease.message.id, error, self._report))
            else:
                return
            try:
                request = _completion_of(lease, answer, answer is first)
                await self._connection.call(request, "write", "endless")
                return
            except PromisedError as next_error:
                error = next_error
