from __future__ import annotations

import builtins
from collections.abc import AsyncIterator, Callable, Coroutine, Iterable, Iterator, Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Any, overload

from typing_extensions import Self, Unpack

from . import _background
from ._async_client import AsyncClient
from ._background import run
from ._durable.context import Input, Output
from ._durable.function import DurableFunction
from ._handles import Handle, PromiseRef, T
from ._options import (
    AskOptions,
    CallbackOptions,
    CancelOptions,
    ClientOptions,
    CreateOptions,
    DeleteSelection,
    HeartbeatOptions,
    JoinOptions,
    ListOptions,
    QueueSettings,
    ReadOptions,
    ScheduleOptions,
    Selection,
    SendOptions,
    Servers,
    SettleOptions,
    StepOptions,
    SubmitOptions,
    TimerOptions,
    WaitOptions,
    WatchOptions,
)
from ._reading import TopicReader
from ._sending import Sending
from ._subscription import Subscription
from ._task import Task
from ._types import Affected, CheckResult, Duration, Item, QueueStatus, Snapshot, T_co, WriteResult
from ._watch import Watch
from ._wire import messages as v1
from ._wire import requests
from ._wire.hints import UNTYPED
from ._worker import Worker

if TYPE_CHECKING:
    from typing_extensions import TypeForm


def _drawn(inputs: Iterable[PromiseRef]) -> Iterable[PromiseRef]:
    """A generator may call the client, so it must run in the caller's thread and not the loop's."""
    return requests.inputs_of(inputs)


def _with_ids_drawn(selection: Any) -> Any:
    ids = selection.get("ids")
    return selection if ids is None else {**selection, "ids": requests.ids_of("ids", ids)}


def _iterate(snapshots: AsyncIterator[Snapshot]) -> Iterator[Snapshot]:
    async def advance() -> Snapshot | None:
        return await anext(snapshots, None)

    while snapshot := run(advance()):
        yield snapshot


class Client:
    """A connection to promised, which all the threads of a program can share, also across a fork.

    A write returns once it is durable, and raises ConflictError if a different one came first. The
    client connects when it is first used, and does not keep a program from ending.

    `server` is HOST:PORT or unix:PATH; or several, in a list or with commas between them, which
    must all serve one store. By default it is PROMISED_SERVER, or else 127.0.0.1:7411.
    """

    def __init__(self, server: Servers = None, **options: Unpack[ClientOptions]) -> None:
        self._async = AsyncClient(server, **options)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def handle(self, id: str) -> Deferred:
        """Gives a handle of a promise that exists or will, with no call to the server."""
        return Deferred(self, self._async.handle(id).id)

    def create(self, id: str | None = None, **options: Unpack[CreateOptions]) -> Deferred:
        """Makes a deferred, which any process may settle. By default its id is random."""
        made = run(self._async.create(id, **options))
        return Deferred(self, made.id, made.written)

    def timer(self, when: Duration | datetime,
              **options: Unpack[TimerOptions]) -> RemotePromise[None]:
        """Makes a promise that fulfils, with no value, after a duration or at a time."""
        return self._make(self._async.timer(when, **options))

    def all(self, inputs: Iterable[PromiseRef],
            **options: Unpack[JoinOptions]) -> RemotePromise[builtins.list[Any]]:
        """Fulfils with every value, in the order of the inputs, or takes the first rejection."""
        return self._make(self._async.all(_drawn(inputs), **options))

    def race(self, inputs: Iterable[PromiseRef], **options: Unpack[JoinOptions]) -> RemotePromise:
        """Settles as the first input to settle."""
        return self._make(self._async.race(_drawn(inputs), **options))

    def any(self, inputs: Iterable[PromiseRef], **options: Unpack[JoinOptions]) -> RemotePromise:
        """Fulfils as the first input to fulfil, or rejects with every reason."""
        return self._make(self._async.any(_drawn(inputs), **options))

    def all_settled(self, inputs: Iterable[PromiseRef],
                    **options: Unpack[JoinOptions]) -> RemotePromise[builtins.list[Any]]:
        """Fulfils with a list that has each input's value, or else its RejectedError."""
        return self._make(self._async.all_settled(_drawn(inputs), **options))

    def some(self, count: int, inputs: Iterable[PromiseRef],
             **options: Unpack[JoinOptions]) -> RemotePromise[builtins.list[Any]]:
        """Fulfils with the first `count` values as they came, or rejects once it cannot."""
        return self._make(self._async.some(count, _drawn(inputs), **options))

    def step(self, source: PromiseRef, **options: Unpack[StepOptions]) -> RemotePromise:
        """Makes a then, catch or finally of `source`, whose handler a worker of the queue runs."""
        return self._make(self._async.step(source, **options))

    def submit(self, queue: str, input: object = None,
               **options: Unpack[SubmitOptions]) -> RemotePromise:
        """Queues a task. Its promise settles as a worker's handler answers."""
        return self._make(self._async.submit(queue, input, **options))

    def resolve(self, promise: PromiseRef, value: object = None,
                **options: Unpack[SettleOptions]) -> WriteResult:
        """Fulfils a deferred, or given a handle as the value makes it follow that promise."""
        return run(self._async.resolve(promise, value, **options))

    def reject(self, promise: PromiseRef, reason: object = None,
               **options: Unpack[SettleOptions]) -> WriteResult:
        """Rejects a deferred. An exception is stored as its type and message."""
        return run(self._async.reject(promise, reason, **options))

    def cancel(self, promise: PromiseRef, reason: object = None,
               **options: Unpack[CancelOptions]) -> WriteResult:
        """Rejects a pending promise of any kind, and cancels its descendants."""
        return run(self._async.cancel(promise, reason, **options))

    def retry(self, step: PromiseRef, *, key: str | None = None,
              from_: str | None = None) -> WriteResult:
        """Gives a held step fresh attempts, or ends a step's back-off now.

        `from_` takes a pending run back to the operation of that name. It and all that began after
        it run afresh.
        """
        return run(self._async.retry(step, key=key, from_=from_))

    def move(self, promise: PromiseRef, version: int) -> WriteResult:
        """Hands a pending run to another version of its function. Zero is the one with none."""
        return run(self._async.move(promise, version))

    def heartbeat(self, promise: PromiseRef, **options: Unpack[HeartbeatOptions]) -> None:
        """Shows that a deferred's resolver is alive. Raises ConflictError once it has settled."""
        run(self._async.heartbeat(promise, **options))

    def cancel_many(self, *, reason: object = None, **selection: Unpack[Selection]) -> Affected:
        """Cancels the selected pending promises, with their descendants."""
        return run(self._async.cancel_many(reason=reason, **_with_ids_drawn(selection)))

    def retry_many(self, **selection: Unpack[Selection]) -> Affected:
        """Retries the selected steps that are held or backing off."""
        return run(self._async.retry_many(**_with_ids_drawn(selection)))

    def delete(self, **selection: Unpack[DeleteSelection]) -> Affected:
        """Erases the selected settled promises, with their descendants."""
        return run(self._async.delete(**_with_ids_drawn(selection)))

    def configure_queue(self, queue: str, **settings: Unpack[QueueSettings]) -> QueueStatus:
        """Pauses or resumes a queue, or changes its limits, for all its workers."""
        return run(self._async.configure_queue(queue, **settings))

    def get(self, promise: PromiseRef[T]) -> Snapshot[T]:
        """Reads a promise as it is now."""
        return run(self._async.get(promise))

    def wait(self, promise: PromiseRef[T], *, type: TypeForm[T] = UNTYPED,
             **options: Unpack[WaitOptions]) -> T:
        """Waits for a promise's value, through any outage. Raises RejectedError for a rejection.

        With `type`, here and in other calls, the value is built as that type. One that does not fit
        raises InvalidArgumentError.
        """
        return run(self._async.wait(promise, type=type, **options))

    def send(self, promise: PromiseRef, topic: str, value: object = None,
             **options: Unpack[SendOptions]) -> int:
        """Adds an item to a topic of a pending promise, and gives its index.

        For a run, the item is a message, which waits in `ctx.inbox(topic)`.
        """
        return run(self._async.send(promise, topic, value, **options))

    def send_nowait(self, promise: PromiseRef, topic: str, value: object = None,
                    **options: Unpack[SendOptions]) -> Sending:
        """The same without waiting. The item keeps its place before the thread's later calls.

        `close` waits for it. A failure that nothing asks for is logged.
        """
        async def begin() -> Sending:
            return self._async.send_nowait(promise, topic, value, **options)

        return run(begin())

    def ask(self, promise: PromiseRef, topic: str, value: object = None, *,
            type: TypeForm[T] = UNTYPED, **options: Unpack[AskOptions]) -> T:
        """Sends a message, and waits for the reply through any outage.

        Raises RejectedError if the run rejects the message, or ends or restarts with no reply.
        """
        return run(self._async.ask(promise, topic, value, type=type, **options))

    def read(self, promise: PromiseRef, topic: str, *, type: TypeForm[T] = UNTYPED,
             **options: Unpack[ReadOptions]) -> Iterator[Item[T]]:
        """Gives a topic's items in order, once each and through any outage.

        It ends once the promise is fulfilled, and raises RejectedError once it is rejected.
        """
        return self._items(TopicReader(promise, topic, type, options))

    def last(self, promise: PromiseRef, topic: str, *,
             type: TypeForm[T] = UNTYPED) -> T | None:
        """Gives the value of a topic's last item that is no reset, or None if it has none."""
        return run(self._async.last(promise, topic, type=type))

    def stream_url(self, promise: PromiseRef, topic: str) -> str:
        """Gives an unguessable URL that streams one topic to a browser's EventSource."""
        return run(self._async.stream_url(promise, topic))

    def watch(self, **options: Unpack[WatchOptions]) -> Watch:
        """Streams settlements in order, once each and with no gaps, through any outage.

        It returns once the server has begun the watch.
        """
        async def subscribe(request: v1.WatchRequest) -> Subscription:
            return Subscription(self._async._connection(), request)

        return Watch(run(subscribe(requests.watch(options))))

    def list(self, **options: Unpack[ListOptions]) -> Iterator[Snapshot]:
        """Reads the promises that the filters select, a page at a time."""
        return _iterate(self._async.list(**options))

    def inputs(self, join: PromiseRef) -> builtins.list[str]:
        """Reads the ids of a join's inputs."""
        return run(self._async.inputs(join))

    def queues(self) -> builtins.list[QueueStatus]:
        """Reads the queues that have a task, a setting or an idle worker."""
        return run(self._async.queues())

    def callback_url(self, promise: PromiseRef, **options: Unpack[CallbackOptions]) -> str:
        """Gives an unguessable URL for a third party's POST, which resolves a deferred or, with
        `topic`, adds an item."""
        return run(self._async.callback_url(promise, **options))

    def work(self, queue: str, handler: Callable[[Task], object], *, concurrency: int = 1,
             name: str | None = None) -> Worker:
        """Starts a worker, which runs `handler` in a thread for each task of the queue.

        A handler runs at least once for each step, so it must be safe to repeat. What it returns
        fulfils the step, and a handle that it returns is adopted. What it raises rejects the step,
        but for RetryError and the client's own errors for an outage or an overload, which fail one
        attempt. `name` is for each step's history, and by default is HOST:PID.
        """
        return Worker(self._async._workers_connection(), queue, handler, concurrency, name)

    def start(self, callee: DurableFunction[Input, Output], input: Input | None = None,
              **options: Unpack[SubmitOptions]) -> RemotePromise[Output]:
        """Starts a run of a durable function, for any worker of its version or a higher one."""
        return self._make(self._async.start(callee, input, **options))

    def check(self, functions: Sequence[DurableFunction]) -> builtins.list[CheckResult]:
        """Replays every pending run of each function against this code, whatever its version.

        It takes no lease, runs no body and writes nothing, so it can run before a deploy.
        """
        return run(self._async.check(functions))

    def schedule(self, id: str, callee: DurableFunction[Input, Any] | str,
                 input: Input | None = None, **options: Unpack[ScheduleOptions]) -> Snapshot:
        """Makes a schedule, which starts a durable function or submits to a queue at each of its
        times, until it is cancelled.

        If it exists, this replaces its settings, so a program can call this at every start.
        Each run goes to the highest version of the function that has a live worker.
        """
        return run(self._async.schedule(id, callee, input, **options))

    def pause_schedule(self, id: PromiseRef) -> WriteResult:
        """Makes a schedule skip its times until it is resumed."""
        return run(self._async.pause_schedule(id))

    def resume_schedule(self, id: PromiseRef) -> WriteResult:
        """Ends a schedule's pause."""
        return run(self._async.resume_schedule(id))

    def run_schedule(self, id: PromiseRef) -> RemotePromise:
        """Makes a run of a schedule now, even if that is paused.

        While an earlier run is pending, the overlap "skip" raises ConflictError, and "wait" gives a
        handle whose `result` needs `allow_missing`.
        """
        return self._make(self._async.run_schedule(id))

    def backfill(self, id: PromiseRef, from_: datetime, until: datetime) -> int:
        """Makes a run for each of a schedule's times that has had none, from `from_` up to but not
        including `until`. Gives how many those are."""
        return run(self._async.backfill(id, from_, until))

    def clear_schedule(self, id: PromiseRef) -> WriteResult:
        """Skips every time that waits for its run. A run that has been submitted goes on."""
        return run(self._async.clear_schedule(id))

    def advance(self, when: Duration | datetime, *, patience: Duration | None = None) -> datetime:
        """Moves the namespace's time on, by a duration or to a time, and gives the new time. The
        server must have a test clock.

        Writes that have been begun are applied first; for an `AsyncClient`, those on this event
        loop. It stops at each time that is due until the workers have nothing left to do, and fails
        if that takes longer than `patience`, by default 30 s.
        """
        return run(self._async.advance(when, patience=patience))

    def close(self) -> None:
        """Stops the workers, lets the writes in flight finish, and ends the watches and waits."""
        # Otherwise there is nothing to wait for, and an idle connection closes by itself.
        if self._async._connections and _background.can_be_awaited():
            run(self._async.close())
        self._async._closed = True

    def _make(self, call: Coroutine[Any, Any, Handle[T]]) -> RemotePromise[T]:
        made = run(call)
        handle: RemotePromise[T] = RemotePromise(self, made.id, made.written)
        handle._shape = made._shape
        return handle

    def _items(self, reader: TopicReader) -> Iterator[Item]:
        async def advance() -> builtins.list[Item]:
            return await reader.next_batch(self._async._connection())

        while batch := run(advance()):
            yield from batch


class RemotePromise(Handle[T_co]):
    """A `Client`'s handle of a promise."""

    def __init__(self, client: Client, id: str, written: WriteResult | None = None) -> None:
        super().__init__(id, written)
        self._client = client

    @overload
    def result(self, **options: Unpack[WaitOptions]) -> T_co: ...

    @overload
    def result(self, *, type: TypeForm[T], **options: Unpack[WaitOptions]) -> T: ...

    def result(self, *, type: Any = None, **options: Unpack[WaitOptions]) -> Any:
        """Waits for the value, through any outage. Raises RejectedError for a rejection."""
        return self._client.wait(self, type=type, **options)

    def get(self) -> Snapshot[T_co]:
        """Reads the promise as it is now."""
        return self._client.get(self)

    def cancel(self, reason: object = None, **options: Unpack[CancelOptions]) -> WriteResult:
        """Rejects the promise, of whatever kind, and cancels its descendants."""
        return self._client.cancel(self, reason, **options)

    def send(self, topic: str, value: object = None, **options: Unpack[SendOptions]) -> int:
        """Adds an item to one of its topics, and gives the item's index."""
        return self._client.send(self, topic, value, **options)

    def send_nowait(self, topic: str, value: object = None,
                    **options: Unpack[SendOptions]) -> Sending:
        """The same without waiting."""
        return self._client.send_nowait(self, topic, value, **options)

    def ask(self, topic: str, value: object = None, *, type: TypeForm[T] = UNTYPED,
            **options: Unpack[AskOptions]) -> T:
        """Sends it a message, and waits for the reply."""
        return self._client.ask(self, topic, value, type=type, **options)

    def read(self, topic: str, *, type: TypeForm[T] = UNTYPED,
             **options: Unpack[ReadOptions]) -> Iterator[Item[T]]:
        """Gives a topic's items in order, until the promise has settled."""
        return self._client.read(self, topic, type=type, **options)

    def last(self, topic: str, *, type: TypeForm[T] = UNTYPED) -> T | None:
        """Gives the last value of a topic, or None if it has none."""
        return self._client.last(self, topic, type=type)

    def stream_url(self, topic: str) -> str:
        """Gives an unguessable URL that streams one topic to a browser's EventSource."""
        return self._client.stream_url(self, topic)

    def callback_url(self, **options: Unpack[CallbackOptions]) -> str:
        """Gives an unguessable URL for a third party's POST, which resolves a deferred or, with
        `topic`, adds an item."""
        return self._client.callback_url(self, **options)


class Deferred(RemotePromise[T]):
    """A `Client`'s handle of a promise that callers settle."""

    def resolve(self, value: T | Handle[T] | None = None,
                **options: Unpack[SettleOptions]) -> WriteResult:
        """Fulfils it, or given a handle makes it follow that promise."""
        return self._client.resolve(self, value, **options)

    def reject(self, reason: object = None, **options: Unpack[SettleOptions]) -> WriteResult:
        """Rejects it."""
        return self._client.reject(self, reason, **options)

    def heartbeat(self, **options: Unpack[HeartbeatOptions]) -> None:
        """Shows that its resolver is alive."""
        self._client.heartbeat(self, **options)
