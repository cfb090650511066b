"""One call of a durable function, from its top: the operations that it has begun, and the queue of
outcomes that it is still to be handed. It makes no call to the server but to fetch a value."""

from __future__ import annotations

import asyncio
import functools
import heapq
import weakref
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass
from typing import Any, Literal

from .._codec import Coder
from .._errors import InvalidArgumentError, RejectedError, UnfitPast, quote
from .._fetch import open_outcome
from .._leases import log
from .._rpc.connection import Connection
from .._rpc.retry import Policy
from .._wire import messages as v1
from .._wire.checks import check_id
from .._wire.shapes import Shape
from .._wire.times import seconds_of
from .._wire.values import causes_of, name_of
from .body import current_step
from .journal import HAND_OVER, Journal
from .operation import Body, Delivery, Operation, Receiver
from .run_loop import RunLoop

_MAX_OPERATIONS = 50_000
# Outcomes that the journal has not handed over go after all that it has.
_UNPLACED = 1 << 24
# A function that catches this many errors for misuse without blocking is in a loop with no end.
_MOST_MISUSES = 1_000
# A long replay lets the worker's other tasks run after each stretch of this many events.
_EVENTS_AT_ONCE = 200

STEP, SLEEP, PROMISE = v1.OPERATION_TYPE_STEP, v1.OPERATION_TYPE_SLEEP, v1.OPERATION_TYPE_PROMISE
WAIT, CALL, PATCH = v1.OPERATION_TYPE_WAIT, v1.OPERATION_TYPE_CALL, v1.OPERATION_TYPE_PATCH
TAKE, READY, SEND = v1.OPERATION_TYPE_TAKE, v1.OPERATION_TYPE_READY, v1.OPERATION_TYPE_SEND
REPLY, START = v1.OPERATION_TYPE_REPLY, v1.OPERATION_TYPE_START
_TypeName = Literal["step", "sleep", "promise", "wait", "call", "patch", "take", "ready", "send",
                    "reply", "start"]

Start = Callable[[], Awaitable[object]]


@dataclass(slots=True)
class End:
    """How a function has ended. An exception may be false, so compare `error` with None."""

    value: object = None
    error: Exception | None = None


async def _outcome_of(operation: Operation, entry: v1.Entry, connection: Connection,
                      policy: Policy) -> object:
    """Gives the value, or the error that the function is to get."""
    outcome = await open_outcome(connection, policy, entry.promise.id, entry.promise)
    if isinstance(outcome, RejectedError):
        outcome.error_name = entry.error.name or None
        outcome.error_code = entry.error.code or None
        return outcome
    if not operation.shape:
        return outcome
    try:
        return operation.shape.build(f"the value of {quote(operation.name)}", outcome)
    except InvalidArgumentError as error:
        if operation.type != STEP:
            return error
        # The step did work, so the function must not be told that it has failed.
        raise UnfitPast(f"{error}; its type has changed since it was stored") from None


class Execution:
    def __init__(self, id: str, coder: Coder, has_lease: bool = False) -> None:
        self.id = id
        self.has_lease = has_lease
        """False if it only replays its run, and so writes nothing."""
        self.journal = Journal()
        self.loop = RunLoop()  # type: ignore[abstract]
        self.outstanding: dict[Operation, None] = {}
        """Those that the function has begun, and has not been handed."""
        self.unmade: dict[Operation, None] = {}
        """Those of them that may have to be made, or have their bodies started."""
        self.end: End | None = None
        self.is_restarting = False
        """Whether the function has called `ctx.restart`."""
        self.has_unplaced = False
        """Whether it has begun something whose outcome may go before those in the queue."""
        self.wants_bodies = False
        """Whether it has a lease, and has not told its bodies to stop."""
        self.replayed: list[Execution] = []
        """For the undos of a run: the executions that found them, whose variables they may use."""
        self._coder = coder
        # How many operations have begun in each series, such as "take#TOPIC".
        self._counts: dict[str, int] = {}
        self._operations: dict[str, Operation] = {}
        # A heap by rank. It may hold operations that have been handed over, but not at its top.
        self._queue: list[tuple[int, str]] = []
        self._patches: dict[str, bool] = {}
        # The name of the step or call that each error came from.
        self._sources: weakref.WeakKeyDictionary[RejectedError, str] | None = None
        self._last_failure: str | None = None
        self._begun = 0
        self._misuses = 0
        self._rested_at = 0

    def start(self, function: Start) -> None:
        self.loop.create_task(self._call(function))

    def run_until_blocked(self) -> None:
        self._misuses = 0
        self.loop.run_until_blocked()

    def close(self) -> None:
        """Unwinds the function. None of its durable calls has any effect from now on."""
        self.loop.close()
        if self.loop.has_stragglers:
            log.warning("the function of %s goes on after TaskWithdrawn; write `except Exception:` "
                        "in place of a bare `except:`", quote(self.id))
        self._operations.clear()
        self.outstanding.clear()
        self.unmade.clear()
        self._queue.clear()
        for each in self.replayed:
            each.close()

    def begin(self, name: str, type: v1.OperationType, plan: Body | v1.Action,
              shape: Shape | None = None) -> asyncio.Future[Any]:
        """Begins an operation for the function, or raises for misuse."""
        if not self.may_begin():
            return self.loop.create_future()
        return self.begin_between_turns(name, type, plan, shape)

    def begin_next(self, series: str, type: v1.OperationType, action: v1.Action,
                   receiver: Receiver | None = None,
                   future: asyncio.Future[Any] | None = None) -> asyncio.Future[Any]:
        """Begins the operation `SERIES#N`. Given the `future` of an earlier one, it takes over from
        that, and need not be called by the function."""
        if not future and not self.may_begin():
            return self.loop.create_future()
        count = self._counts.get(series, 0)
        own = self.begin_between_turns(f"{series}#{count}", type, action)
        self._counts[series] = count + 1
        operation = self._operations[f"{series}#{count}"]
        operation.receiver, operation.future = receiver, future or own
        return future or own

    def latest_of(self, series: str) -> asyncio.Future[Any] | None:
        """The future of the last operation of a series, unless that has been handed over."""
        operation = self._operations.get(f"{series}#{self._counts.get(series, 0) - 1}")
        return operation.future if operation and self.may_begin() else None

    def begin_between_turns(self, name: str, type: v1.OperationType, plan: Body | v1.Action,
                            shape: Shape | None = None) -> asyncio.Future[Any]:
        check_id("the id of the run with the operation's name", self.id_of(name))
        operation = self._operation_named(name)
        if operation.future and type == WAIT:
            return operation.future
        if misuse := self._misuse_of(operation, type):
            self._misuses += 1
            if self._misuses < _MOST_MISUSES:
                raise InvalidArgumentError(misuse)
            self._end(End(error=InvalidArgumentError(misuse)))
            return self.loop.create_future()
        if isinstance(plan, Body):
            operation.body = plan
        else:
            self._coder.admit(plan)
            operation.request = plan
        self._note(name, type)
        operation.type, operation.shape = type, shape
        future = operation.future = self.loop.create_future()
        self.outstanding[operation] = None
        if operation.stored_type is None and type in (WAIT, PROMISE, TAKE, READY):
            self.has_unplaced = True
        self._file(operation)
        return future

    def id_of(self, name: str) -> str:
        return f"{self.id}/{self.journal.run.round_prefix}{name}"

    def patched(self, name: str) -> bool:
        if name not in self._patches and self.may_begin():
            mark = check_id("the name of the patch", f"patch#{name}")
            self._patches[name] = self.journal.begins(mark) or not self.journal.is_past
            if self._patches[name]:
                self._note(mark, PATCH)
        return self._patches.get(name, False)

    def learn(self, entries: Iterable[v1.Entry]) -> None:
        for entry in entries:
            operation = self._operation_named(entry.name)
            if operation.handed_over or operation.settled:
                continue
            if entry.order and not entry.set_aside:
                operation.settled, operation.redo = entry, entry.redo
            else:
                operation.key = entry.key or operation.key
                operation.redo = max(operation.redo, entry.redo + entry.set_aside)
                if entry.set_aside:
                    continue
                backs_off = entry.HasField("retry_time")
                # An answer may be older than what is known. A back-off comes before its attempt.
                if (entry.attempt, not backs_off) < (operation.attempt, not operation.backs_off):
                    continue
                operation.attempt, operation.backs_off = entry.attempt, backs_off
                operation.id = entry.promise.id
                # A message may come at any time.
                operation.wakes_at = 0 if entry.type == TAKE else seconds_of(
                    entry.retry_time if backs_off else entry.promise.fire_time)
            operation.stored_type = entry.type
            if operation.type is not None:
                self._file(operation)
        self.has_unplaced &= bool(self.unmade)

    def reorder(self) -> None:
        """Orders the queue again, since the journal has new events."""
        self._queue = []
        for operation in self.outstanding:
            operation.rank = None
            self._file(operation)

    @property
    def next(self) -> Operation | None:
        """The operation that is to be handed over next, whether or not it has its outcome yet."""
        return self._operations[self._queue[0][1]] if self._queue else None

    @property
    def unreached(self) -> str | None:
        """A stored operation that the function has not begun. Others may have made a promise."""
        return next((each.name for each in self._operations.values()
                     if each.type is None and each.stored_type not in (None, PROMISE)), None)

    async def hand_over(self, operation: Operation, connection: Connection, policy: Policy) -> None:
        """Hands over the outcome of an operation, or None if it has none."""
        if len(self.journal.trace) - self._rested_at >= _EVENTS_AT_ONCE:
            self._rested_at = len(self.journal.trace)
            await asyncio.sleep(0)
        outcome: Any = None
        entry, deliver = operation.settled, None
        if entry and operation.receiver and entry.HasField("message"):
            deliver = await operation.receiver(entry, functools.partial(
                open_outcome, connection, policy, entry.promise.id, entry.promise))
        elif entry:
            outcome = await _outcome_of(operation, entry, connection, policy)
        self.hand_over_own(operation, outcome, deliver)

    def hand_over_own(self, operation: Operation, outcome: Any,
                      deliver: Delivery | None = None) -> None:
        """The same for a stored outcome that the caller has at hand."""
        future = operation.future
        del self.outstanding[operation]
        self.unmade.pop(operation, None)
        operation.handed_over = True
        operation.settled = operation.body = operation.request = None
        operation.shape = operation.receiver = None
        operation.future = future if operation.type == WAIT else None
        operation.key = ""
        while self._queue and self._operations[self._queue[0][1]].handed_over:
            heapq.heappop(self._queue)
        self._last_failure = None
        if isinstance(outcome, RejectedError) and operation.type in (STEP, CALL):
            self._sources = self._sources or weakref.WeakKeyDictionary()
            self._sources[outcome] = self._last_failure = operation.name
        self.journal.note(operation.name, HAND_OVER)
        if future and deliver:
            deliver(future)
        elif future and not future.done():
            is_failure = isinstance(outcome, RejectedError | InvalidArgumentError)
            (future.set_exception if is_failure else future.set_result)(outcome)

    def failures_behind(self, error: Exception) -> list[str]:
        """The steps and calls that a retry is to repeat, now that the function has raised `error`:
        those that it came from, the last that was handed over, and those that it never saw fail."""
        names = [self._last_failure]
        names += [self._sources.get(cause) for cause in causes_of(error)
                  if self._sources and isinstance(cause, RejectedError)]
        names += [each.name for each in self.outstanding if each.type in (STEP, CALL)
                  and each.settled and each.settled.promise.state == v1.STATE_REJECTED]
        return list(dict.fromkeys(filter(None, names)))

    async def _call(self, function: Start) -> None:
        end = await self._end_of(function)
        if self.loop.has_generators and not self.loop.closed:
            closing = await self._end_of(self.loop.close_generators)
            end = closing if end.error is None and closing.error is not None else end
        self._end(end)

    async def _end_of(self, function: Start) -> End:
        try:
            return End(await function())
        except Exception as error:
            return End(error=error)
        except asyncio.CancelledError:
            return End(error=RuntimeError("the function was cancelled"))
        except BaseException as error:
            if self.loop.closed or isinstance(error, KeyboardInterrupt | GeneratorExit):
                raise
            failure = RuntimeError(f"the function was ended by {type(error).__name__}")
            failure.__cause__ = error
            return End(error=failure)

    def _end(self, end: End) -> None:
        self.end = self.end or end
        if self.journal.expected:
            self.journal.departed = True

    def may_begin(self) -> bool:
        """Code that is being unwound is given no error, which a loop might catch without end."""
        is_over = self.loop.closed or self.end is not None
        if asyncio._get_running_loop() is self.loop or self.loop.has_stragglers:
            return not is_over
        if is_over and not current_step.get():
            raise InvalidArgumentError(
                "the run has ended; await each of its operations before it returns")
        raise InvalidArgumentError(
            "a durable call cannot be made inside a step's body; make it in the function itself")

    def _misuse_of(self, operation: Operation, type: v1.OperationType) -> str | None:
        stored = operation.stored_type
        if operation.type is not None:
            return (f"the name {quote(operation.name)} is used twice in this run; in a loop, put "
                    "the index in the name")
        if stored not in (None, type) and (stored != HAND_OVER or type not in (STEP, PROMISE)):
            return (f"{quote(operation.name)} is stored as a {name_of(_TypeName, stored or STEP)}, "
                    "which this call is not; give the operation a new name")
        if self._begun >= _MAX_OPERATIONS:
            return ("a run has at most 50,000 operations; call another function for each part of "
                    "the work, or use ctx.restart")
        return None

    def _note(self, name: str, begins: v1.OperationType) -> None:
        self._begun += 1
        self.journal.note(name, begins)

    def _operation_named(self, name: str) -> Operation:
        return self._operations.get(name) or self._operations.setdefault(name, Operation(name))

    def _file(self, operation: Operation) -> None:
        """Puts an operation that has begun where its entry and the journal say that it belongs."""
        if operation.due_attempt if operation.body else operation.stored_type is None:
            self.unmade[operation] = None
        else:
            self.unmade.pop(operation, None)
            operation.request = None
        if operation.rank is None:
            operation.rank = self.journal.place_of(operation.name)
            if operation.rank is None and operation.settled:
                operation.rank = _UNPLACED + operation.settled.order
            if operation.rank is not None:
                heapq.heappush(self._queue, (operation.rank, operation.name))
