"""Drives an execution of a durable function under one lease, until it ends, is suspended or is
withdrawn."""

from __future__ import annotations

import asyncio
import contextlib
import math
import time

from .._errors import InvalidArgumentError, PromisedError, RetryError, quote
from .._handlers import PASSING
from .._leases import log
from .._rpc.connection import Connection
from .._task import Completion, Task
from .._wire import messages as v1
from .._wire.values import MAX_FAILURE_BYTES, message_of
from .body import Attempt
from .calls import insist, send_and_forget
from .execution import REPLY, SEND, START, End, Execution, Start
from .operation import Operation
from .recorder import MAX_ACTIONS, Recorder

# A record takes no more actions once it has this much.
_MAX_RECORD_BYTES = 4 << 20
# A body that ends sooner than this is reported once, with its end.
_MENTION_AFTER = 0.01

_Due = tuple[list[Operation], list[Operation]]


class Serving:
    """What the runs of one worker share."""

    def __init__(self, connection: Connection, linger: float, grace: float, threads: int) -> None:
        self.connection = connection
        self.linger = linger
        self.grace = grace
        self.threads = asyncio.Semaphore(threads)
        """A blocking body needs one of these."""
        self.unreported: dict[Attempt, Recorder] = {}
        """The running attempts that the server has not been told of, oldest first."""
        self._timer: asyncio.TimerHandle | None = None

    def mention_soon(self, attempt: Attempt, recorder: Recorder) -> None:
        """One timer serves all, since one for each attempt would cost as much as a short body."""
        self.unreported[attempt] = recorder
        self._timer = self._timer or self.connection.loop.call_later(_MENTION_AFTER, self._mention)

    def _mention(self) -> None:
        due: dict[Recorder, list[Attempt]] = {}
        until = time.monotonic() - _MENTION_AFTER
        for attempt in [each for each in self.unreported if each.has_begun and each.began <= until]:
            due.setdefault(self.unreported.pop(attempt), []).append(attempt)
        for recorder, attempts in due.items():
            recorder.mention(attempts)
        loop = self.connection.loop
        self._timer = loop.call_later(_MENTION_AFTER, self._mention) if self.unreported else None


class _Lost(Exception):
    """The run is no longer this worker's."""


class Run:
    def __init__(self, serving: Serving, task: Task, execution: Execution) -> None:
        self.is_suspended = False
        """Whether it ended by being suspended, so that its execution can go on later."""
        self._serving = serving
        self._task = task
        self._execution = execution
        self._home = serving.connection.loop
        self._recorder = Recorder(serving.connection, task, execution)
        self._running: dict[Attempt, None] = {}
        # The attempts whose ends the server has not been heard to take.
        self._ended: list[Attempt] = []
        self._fault: PromisedError | None = None
        self._has_undo = False
        # When a worker that is being stopped gives up the bodies that are running.
        self._stops_at = math.inf
        self._is_woken = False
        self._waiter: asyncio.Future[None] | None = None

    async def execute(self, run: v1.RunDetail, start: Start | None) -> object:
        """Gives the task's answer, or raises it. An execution that was suspended has no `start`."""
        lease = self._task._lease
        lease.on_stop = self._on_stop
        self._has_undo = bool(run.undo)
        self._execution.wants_bodies = True
        try:
            if start:
                await self._recorder.load(run)
                self._execution.start(start)
            else:
                await self._recorder.catch_up()
            end = await self._drive()
        except (Exception, asyncio.CancelledError) as error:
            # What is left to do must not be cancelled by the news of a withdrawal.
            lease.on_withdrawn = self._wake
            end = await self._give_up(error)
        finally:
            lease.on_stop = None
            self._recorder.close()
            self._abort_bodies()
        if end.error is not None:
            raise end.error
        return end.value

    async def _drive(self) -> End:
        execution, journal = self._execution, self._execution.journal
        while True:
            self._check_lease()
            execution.run_until_blocked()
            self._is_woken = False
            if execution.end:
                return await self._finish(execution.end)
            self._recorder.take_news()
            next, is_stopping = execution.next, self._stops_at != math.inf
            if next and next.settled and not journal.needs_verdict and not execution.has_unplaced:
                await execution.hand_over(next, self._serving.connection, "endless")
            elif (due := self._start_plain_steps(is_stopping)) is not None:
                await self._record(*due, is_stopping)
            elif is_stopping and (not self._running or self._home.time() >= self._stops_at):
                return End(self._task.postpone())
            elif not await self._await_activity():
                self.is_suspended = True
                suspend = v1.Suspend(after_revision=journal.revision)
                return End(Completion(v1.CompleteRequest(suspend=suspend)))

    def _check_lease(self) -> None:
        if self._task.withdrawn:
            raise _Lost
        if self._fault:
            raise self._fault

    def _start_plain_steps(self, is_stopping: bool) -> _Due | None:
        """Starts the bodies that need not be on record first. Gives the steps and the other
        operations that must be, or None if there is nothing at all to record."""
        steps: list[Operation] = []
        others: list[Operation] = []
        has_undo = False
        for operation in () if is_stopping else self._execution.unmade:
            (steps if operation.body else others).append(operation)
            has_undo |= bool(operation.body and operation.body.undo)
        # A body may tell others of a promise, so that must be there first. An undo must know of
        # its step.
        if not others and not has_undo and self._recorder.allows_bodies:
            for step in steps:
                self._start(step, is_reported=False)
            steps = []
            if not self._ended and (self._running or self._recorder.is_complete):
                return None
        return steps, others

    async def _record(self, steps: list[Operation], others: list[Operation],
                      is_stopping: bool) -> None:
        """Records what is new, makes the operations, and then starts the steps' bodies."""
        call, request = self._recorder.draft()
        ends = self._add_ends(request)
        has_more = bool(others) and await self._add_requests(request, others) < len(others)
        starting = [] if has_more else steps[:MAX_ACTIONS - len(request.actions)]
        for step in starting:
            report = step.add_action(request).step
            report.attempt, report.undo = step.due_attempt, bool(step.body and step.body.undo)
            self._has_undo |= report.undo
        ended = self._ended[0] if ends == 1 and not steps and not others else None
        self._on_recorded(await self._recorder.record(call, request, ended), ends)
        self._execution.has_unplaced &= is_stopping or has_more
        for step in starting:
            if step.due_attempt:
                self._start(step, is_reported=True)

    async def _add_requests(self, request: v1.RecordRequest, operations: list[Operation]) -> int:
        """Makes as many of the operations as the record still takes, and says how many."""
        coder, size = self._serving.connection.coder, request.ByteSize() if operations else 0
        for count, operation in enumerate(operations):
            if len(request.actions) == MAX_ACTIONS or size >= _MAX_RECORD_BYTES:
                return count
            if coder.codec and operation.request and not operation.is_encoded:
                await coder.encode(operation.request)
                operation.is_encoded = True
            size += operation.add_action(request).ByteSize()
        return len(operations)

    async def _record_ends(self, operations: list[Operation] | None = None) -> None:
        call, request = self._recorder.draft()
        ends = self._add_ends(request)
        await self._add_requests(request, operations or [])
        self._on_recorded(await self._recorder.record(call, request), ends)

    def _add_ends(self, request: v1.RecordRequest) -> int:
        """Reports on as many of the ended attempts as one record takes, and says how many."""
        size = 0
        for count, attempt in enumerate(self._ended):
            if count == MAX_ACTIONS or size >= _MAX_RECORD_BYTES:
                return count
            action = attempt.add_action(request)
            if count + 1 < len(self._ended):
                size += action.ByteSize()
        return len(self._ended)

    def _on_recorded(self, is_ours: bool, ends: int) -> None:
        del self._ended[:ends]
        if not is_ours or self._task.withdrawn:
            raise _Lost

    def _start(self, operation: Operation, is_reported: bool) -> None:
        if not operation.body:
            return
        run = self._execution.journal.run
        key = operation.key or self._execution.id_of(
            operation.name.replace("/", run.key_slash) + run.key_suffix)
        operation.started = operation.due_attempt
        attempt = Attempt(operation, operation.body, key, self._serving.threads,
                          self._serving.connection, self._task._lease.message, self._on_end)
        self._execution.unmade.pop(operation, None)
        self._running[attempt] = None
        if not is_reported:
            self._serving.mention_soon(attempt, self._recorder)

    def _on_end(self, attempt: Attempt) -> None:
        del self._running[attempt]
        self._serving.unreported.pop(attempt, None)
        self._fault = self._fault or attempt.fault
        if attempt.end:
            self._ended.append(attempt)
        self._wake()

    def _abort_bodies(self) -> None:
        self._execution.wants_bodies = False
        for attempt in list(self._running):
            self._serving.unreported.pop(attempt, None)
            attempt.abort()

    def _on_stop(self) -> bool:
        """Is called on the loop of the leases."""
        def stop() -> None:
            self._stops_at = self._home.time() + self._serving.grace
            self._wake()

        with contextlib.suppress(RuntimeError):  # The loop has been closed.
            self._home.call_soon_threadsafe(stop)
        return self._home.is_running()

    async def _await_activity(self) -> bool:
        """Gives False if the run is to be suspended instead."""
        outstanding, linger = self._execution.outstanding, self._serving.linger
        if self._running:
            if len(outstanding) > len(self._running):
                self._recorder.follow(self._wake)
            await self._sleep_until(self._stops_at)
            return True
        if not outstanding:
            raise RetryError(
                "the function waits for something that is not one of its operations, such as a "
                "semaphore or a lock that other runs share; await only the operations of ctx, and "
                "make locks inside the function")
        # An advance of a test clock waits for every lease, and this machine's time is not its time.
        if self._task._lease.message.test_clock:
            return False
        until = time.time() + linger
        if not linger or all(operation.wakes_at > until for operation in outstanding):
            return False
        self._recorder.follow(self._wake)
        return await self._sleep_until(self._home.time() + linger)

    def _wake(self, is_woken: bool = True) -> None:
        self._is_woken |= is_woken
        if self._waiter and not self._waiter.done():
            self._waiter.set_result(None)

    async def _sleep_until(self, until: float) -> bool:
        """Gives whether it was woken."""
        if not self._is_woken:
            self._waiter = self._home.create_future()
            timer = None if until == math.inf else self._home.call_at(until, self._wake, False)
            try:
                await self._waiter
            finally:
                if timer:
                    timer.cancel()
        is_woken, self._is_woken = self._is_woken, False
        return is_woken

    async def _finish(self, end: End) -> End:
        if self._execution.outstanding:
            await self._make_last_effects()
        if self._execution.journal.departed:
            await self._record_ends()
        if end.error is None:
            self._recorder.leave_to_answer()
            return end
        hold = self._task._lease.message.hold
        if not hold:
            self._abort_bodies()
        while True:
            self._check_lease()
            if self._ended or (hold and not self._recorder.is_complete):
                await self._record_ends()
            elif not self._running or not (hold or self._has_undo):
                break
            elif self._home.time() >= self._stops_at:
                return End(self._task.postpone())
            else:
                await self._sleep_until(self._stops_at)
        if hold:
            self._task._lease.failed = self._execution.failures_behind(end.error)
        # Another attempt may get further in the turn that has failed.
        if not isinstance(end.error, RetryError) and getattr(end.error, "code", "") not in PASSING:
            self._recorder.leave_to_answer()
        return end

    async def _make_last_effects(self) -> None:
        """Sends, replies and starts are made although the function has not waited for them."""
        execution = self._execution
        while effects := [each for each in execution.unmade if each.type in (SEND, REPLY, START)]:
            await self._record_ends(effects)
        for each in execution.outstanding:
            promise = each.settled.promise if each.settled and each.type == START else None
            if promise and promise.state == v1.STATE_REJECTED:
                log.error("the start %s of %s has failed: %s", quote(each.name),
                          quote(execution.id), quote(promise.reason.text))

    async def _give_up(self, error: BaseException) -> End:
        """The task keeps its place among the worker's until the bodies have stopped."""
        is_lost = isinstance(error, _Lost) or self._task.withdrawn
        self._abort_bodies()
        if is_lost and self._has_undo:
            await self._hand_over_to_undo()
        elif is_lost or self._has_undo or not isinstance(error, Exception):
            while self._running and self._home.time() < self._stops_at:
                await self._sleep_until(self._stops_at)
        # A task that is cancelled but not withdrawn is on an event loop that is ending.
        if is_lost or not isinstance(error, Exception):
            return End(self._task.postpone())
        if isinstance(error, InvalidArgumentError | RetryError):
            return End(error=error)
        # A token or a limit is no fault of the run, which may go on in another attempt.
        return End(error=RetryError(message_of(error, MAX_FAILURE_BYTES)))

    async def _hand_over_to_undo(self) -> None:
        """A rejected run's undos wait until this lease ends, and need what the bodies give."""
        connection, id, token = self._serving.connection, self._task.id, self._task.lease_token
        beat = v1.HeartbeatRequest(id=id, lease_token=token)

        async def keep_renewing() -> None:
            while True:
                send_and_forget(connection, v1.Operation(heartbeat=beat))
                await asyncio.sleep(self._task._lease.period)

        renewing = asyncio.create_task(keep_renewing())
        try:
            while self._ended or (self._running and self._home.time() < self._stops_at):
                # Such a record is a conflict, but the server keeps the ends of steps with undos.
                call, request = self._recorder.draft()
                if ends := self._add_ends(request):
                    await insist(connection, call)
                    del self._ended[:ends]
                else:
                    await self._sleep_until(self._stops_at)
            complete = v1.CompleteRequest(id=id, lease_token=token, postpone={})
            await insist(connection, v1.Call(operation={"complete": complete}))
        except PromisedError:
            pass  # The lease then lapses, and the undos begin with what is stored.
        finally:
            renewing.cancel()
