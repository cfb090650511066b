from __future__ import annotations

import asyncio
import builtins
import contextlib
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Iterable, Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Any, TypeVar, cast, overload

from typing_extensions import Self, Unpack

from . import _background, _sending
from ._durable.check import check_run
from ._durable.context import Input, Output
from ._durable.function import DurableFunction, check_functions
from ._durable.run_loop import RunLoop
from ._durable.serve import FunctionServer
from ._durable.workers import Workers
from ._errors import ConflictError, RejectedError, closed_error, quote, too_old_error
from ._fetch import fetch_snapshot, open_outcome
from ._handles import Handle, PromiseRef, T
from ._host import uwsgi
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
from ._reading import TopicReader, read_last
from ._rpc.connection import Connection
from ._rpc.retry import Policy
from ._rpc.session import CallType
from ._rpc.stream import Contact
from ._sending import Sending
from ._settings import settings_of
from ._subscription import Subscription
from ._task import Task
from ._types import Affected, CheckResult, Duration, Item, QueueStatus, Snapshot, T_co, WriteResult
from ._watch import AsyncWatch
from ._wire import messages as v1
from ._wire import requests
from ._wire.checks import check_id, check_positive
from ._wire.hints import UNTYPED, shape_for, shape_of
from ._wire.reports import affected_of, queue_of
from ._wire.shapes import Shape, built
from ._wire.times import check_duration, check_limit, datetime_of
from ._wire.values import encode_reason
from ._worker import AsyncWorker, worker_name

if TYPE_CHECKING:
    from typing_extensions import TypeForm

_Page = TypeVar("_Page", v1.ListResponse, v1.ListInputsResponse, v1.ListQueuesResponse)
_CHECKS_AT_ONCE = 16
_LEAST_THREADS = 100


class AsyncClient:
    """`Client` for asyncio: the same methods, as coroutines.

    Calls that are made together, as by `asyncio.gather`, are sent together and run in that order.
    Cancelling a task ends its wait. Any event loop may use the client, and each gets a connection.
    """

    def __init__(self, server: Servers = None, **options: Unpack[ClientOptions]) -> None:
        self._settings = settings_of(server, options)
        self._contact = Contact()
        self._connections: dict[asyncio.AbstractEventLoop, Connection] = {}
        self._closed = False

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    def handle(self, id: str) -> AsyncDeferred:
        return AsyncDeferred(self, check_id("id", id))

    async def create(self, id: str | None = None,
                     **options: Unpack[CreateOptions]) -> AsyncDeferred:
        request = requests.create(id, options)
        return AsyncDeferred(self, request.id, await self._write(v1.Operation(create=request)))

    async def timer(self, when: Duration | datetime,
                    **options: Unpack[TimerOptions]) -> AsyncRemotePromise[None]:
        request = requests.timer(when, options)
        return AsyncRemotePromise(self, request.id, await self._write(v1.Operation(timer=request)))

    async def all(self, inputs: Iterable[PromiseRef],
                  **options: Unpack[JoinOptions]) -> AsyncRemotePromise[builtins.list[Any]]:
        return await self._join(v1.KIND_ALL, inputs, options)

    async def race(self, inputs: Iterable[PromiseRef],
                   **options: Unpack[JoinOptions]) -> AsyncRemotePromise:
        return await self._join(v1.KIND_RACE, inputs, options)

    async def any(self, inputs: Iterable[PromiseRef],
                  **options: Unpack[JoinOptions]) -> AsyncRemotePromise:
        return await self._join(v1.KIND_ANY, inputs, options)

    async def all_settled(self, inputs: Iterable[PromiseRef],
                          **options: Unpack[JoinOptions]) -> AsyncRemotePromise[builtins.list[Any]]:
        return await self._join(v1.KIND_ALL_SETTLED, inputs, options)

    async def some(self, count: int, inputs: Iterable[PromiseRef],
                   **options: Unpack[JoinOptions]) -> AsyncRemotePromise[builtins.list[Any]]:
        return await self._join(v1.KIND_SOME, inputs, options, count)

    async def step(self, source: PromiseRef, **options: Unpack[StepOptions]) -> AsyncRemotePromise:
        request = requests.step(source, options)
        return AsyncRemotePromise(self, request.id, await self._write(v1.Operation(step=request)))

    async def submit(self, queue: str, input: object = None,
                     **options: Unpack[SubmitOptions]) -> AsyncRemotePromise:
        request = requests.submit(queue, input, options)
        return AsyncRemotePromise(self, request.id, await self._write(v1.Operation(step=request)))

    async def resolve(self, promise: PromiseRef, value: object = None,
                      **options: Unpack[SettleOptions]) -> WriteResult:
        return await self._write(v1.Operation(resolve=requests.resolve(promise, value, options)))

    async def reject(self, promise: PromiseRef, reason: object = None,
                     **options: Unpack[SettleOptions]) -> WriteResult:
        return await self._write(v1.Operation(reject=requests.reject(promise, reason, options)))

    async def cancel(self, promise: PromiseRef, reason: object = None,
                     **options: Unpack[CancelOptions]) -> WriteResult:
        return await self._write(v1.Operation(cancel=requests.cancel(promise, reason, options)))

    async def retry(self, step: PromiseRef, *, key: str | None = None,
                    from_: str | None = None) -> WriteResult:
        return await self._write(v1.Operation(retry=requests.retry(step, key, from_)))

    async def move(self, promise: PromiseRef, version: int) -> WriteResult:
        return await self._write(v1.Operation(move=requests.move(promise, version)))

    async def heartbeat(self, promise: PromiseRef, **options: Unpack[HeartbeatOptions]) -> None:
        await self._write(v1.Operation(heartbeat=requests.heartbeat(promise, options)))

    async def cancel_many(self, *, reason: object = None,
                          **selection: Unpack[Selection]) -> Affected:
        request = {**requests.selection(selection), "reason": encode_reason(reason)}
        return affected_of((await self._apply(v1.Operation(cancel_many=request))).affected)

    async def retry_many(self, **selection: Unpack[Selection]) -> Affected:
        request = requests.selection(selection)
        return affected_of((await self._apply(v1.Operation(retry_many=request))).affected)

    async def delete(self, **selection: Unpack[DeleteSelection]) -> Affected:
        request = requests.selection(selection, DeleteSelection)
        return affected_of((await self._apply(v1.Operation(delete=request))).affected)

    async def configure_queue(self, queue: str, **settings: Unpack[QueueSettings]) -> QueueStatus:
        request = requests.configure_queue(queue, settings)
        return queue_of((await self._apply(v1.Operation(configure_queue=request))).queue)

    async def get(self, promise: PromiseRef[T]) -> Snapshot[T]:
        answer = await self._apply(v1.Operation(get={"id": requests.id_of("id", promise)}), "read")
        return await fetch_snapshot(self._connection(), "bounded", answer.promise,
                                    shape_for(promise, None))

    async def wait(self, promise: PromiseRef[T], *, type: TypeForm[T] = UNTYPED,
                   **options: Unpack[WaitOptions]) -> T:
        request, shape = requests.wait(promise, options), shape_for(promise, type)
        seconds = check_limit("timeout", options.get("timeout"))
        if seconds == 0:
            request.max_wait.SetInParent()
        waiting = self._wait(request, "bounded" if seconds == 0 else "endless", shape)
        if seconds is None:
            return cast("T", await waiting)
        with contextlib.suppress(asyncio.TimeoutError):
            return cast("T", await (asyncio.wait_for(waiting, seconds) if seconds else waiting))
        raise TimeoutError(f"{quote(request.id)} was not seen to settle within {seconds:g} s")

    async def send(self, promise: PromiseRef, topic: str, value: object = None,
                   **options: Unpack[SendOptions]) -> int:
        request = requests.send(promise, topic, value, options)
        return (await _sending.send(self._connection(), request)).index

    def send_nowait(self, promise: PromiseRef, topic: str, value: object = None,
                    **options: Unpack[SendOptions]) -> Sending:
        request = requests.send(promise, topic, value, options)
        return _sending.send_nowait(self._connection(), request)

    async def ask(self, promise: PromiseRef, topic: str, value: object = None, *,
                  type: TypeForm[T] = UNTYPED, **options: Unpack[AskOptions]) -> T:
        request, shape = requests.send(promise, topic, value, options, AskOptions), shape_of(type)
        request.ask = True
        item = await _sending.send(self._connection(), request)
        return cast("T", await self._wait(v1.WaitRequest(id=item.ask), "endless", shape))

    def read(self, promise: PromiseRef, topic: str, *, type: TypeForm[T] = UNTYPED,
             **options: Unpack[ReadOptions]) -> AsyncIterator[Item[T]]:
        return self._items(TopicReader(promise, topic, type, options))

    async def last(self, promise: PromiseRef, topic: str, *,
                   type: TypeForm[T] = UNTYPED) -> T | None:
        request = requests.read_topic(promise, topic, {})
        return cast("T | None", await read_last(self._connection(), request, shape_of(type)))

    async def stream_url(self, promise: PromiseRef, topic: str) -> str:
        request = requests.stream_url(self._settings.namespace, promise, topic)
        response = await self._connection().read(
            "StreamUrl", request, v1.StreamUrlResponse, "bounded")
        return response.url

    def watch(self, **options: Unpack[WatchOptions]) -> AsyncWatch:
        return AsyncWatch(Subscription(self._connection(), requests.watch(options)))

    def list(self, **options: Unpack[ListOptions]) -> AsyncIterator[Snapshot]:
        return self._list(requests.listing(options))

    async def inputs(self, join: PromiseRef) -> builtins.list[str]:
        request = v1.ListInputsRequest(id=requests.id_of("id", join))
        pages = self._pages("ListInputs", request, v1.ListInputsResponse)
        return [id async for page in pages for id in page.inputs]

    async def queues(self) -> builtins.list[QueueStatus]:
        pages = self._pages("ListQueues", v1.ListQueuesRequest(), v1.ListQueuesResponse)
        return [queue_of(queue) async for page in pages for queue in page.queues]

    async def callback_url(self, promise: PromiseRef, **options: Unpack[CallbackOptions]) -> str:
        request = requests.callback_url(self._settings.namespace, promise, options)
        response = await self._connection().read(
            "CallbackUrl", request, v1.CallbackUrlResponse, "bounded")
        if request.options.ByteSize() and not response.has_options:
            raise too_old_error()
        return response.url

    def work(self, queue: str, handler: Callable[[Task], object], *, concurrency: int = 1,
             name: str | None = None) -> AsyncWorker:
        """An `async def` handler runs on the current event loop, and any other in a thread."""
        return AsyncWorker(self._workers_connection(), queue, handler, concurrency, name)

    async def start(self, callee: DurableFunction[Input, Output], input: Input | None = None,
                    **options: Unpack[SubmitOptions]) -> AsyncRemotePromise[Output]:
        request = requests.submit_to(callee, input, options)
        run = AsyncRemotePromise(self, request.id, await self._write(v1.Operation(step=request)))
        run._shape = requests.shapes_in(callee).output
        return run

    def serve(self, functions: Sequence[DurableFunction], *, concurrency: int = 100,
              linger: Duration = 0.25, grace: Duration = 10, threads: int | None = None,
              name: str | None = None) -> Workers:
        """Starts a worker for each durable function, or version of one. `Client` cannot do this.

        `concurrency` is the most runs of each in progress at once, which suspended ones are not.
        `linger` is how long a run that only waits stays in progress before it is suspended.
        `grace` is how long a worker that is stopped waits for the bodies that are running.
        `threads` is the most blocking bodies of each at once: by default 100, or `concurrency` if
        that is more.
        """
        checked = check_functions(functions)
        usual = max(check_positive("concurrency", concurrency), _LEAST_THREADS)
        most_threads = check_positive("threads", usual if threads is None else threads)
        times = check_duration("linger", linger), check_duration("grace", grace)
        name, leasing = worker_name(name), self._workers_connection()
        # Every version is announced before any leases, so that no lower one is given a new run.
        servers = [FunctionServer(each, self._connection(), leasing, name, *times, concurrency,
                                  most_threads) for each in checked]
        return Workers([AsyncWorker(leasing, server.function.name, server.handle, concurrency, name,
                                    server) for server in servers])

    async def check(self, functions: Sequence[DurableFunction]) -> builtins.list[CheckResult]:
        results: builtins.list[CheckResult] = []
        for function in check_functions(functions):
            request = v1.ListRequest(queue=function.name, state=v1.STATE_PENDING)
            async for page in self._pages("List", request, v1.ListResponse):
                for at in range(0, len(page.promises), _CHECKS_AT_ONCE):
                    results += filter(None, await asyncio.gather(*(
                        check_run(self._connection(), function, run.id)
                        for run in page.promises[at:at + _CHECKS_AT_ONCE])))
        return results

    async def schedule(self, id: str, callee: DurableFunction[Input, Any] | str,
                       input: Input | None = None, **options: Unpack[ScheduleOptions]) -> Snapshot:
        request = requests.set_schedule(id, callee, input, options)
        answer = await self._apply(v1.Operation(set_schedule=request))
        stored = await fetch_snapshot(self._connection(), "bounded", answer.promise)
        if answer.result == v1.WRITE_RESULT_CONFLICT:
            raise ConflictError(stored)
        return stored

    async def pause_schedule(self, id: PromiseRef) -> WriteResult:
        return await self._write(v1.Operation(control_schedule=requests.pause_schedule(id, True)))

    async def resume_schedule(self, id: PromiseRef) -> WriteResult:
        return await self._write(v1.Operation(control_schedule=requests.pause_schedule(id, False)))

    async def run_schedule(self, id: PromiseRef) -> AsyncRemotePromise:
        return AsyncRemotePromise(self, (await self._control(requests.run_schedule(id))).manual_run)

    async def backfill(self, id: PromiseRef, from_: datetime, until: datetime) -> int:
        return (await self._control(requests.backfill(id, from_, until))).backfilled

    async def clear_schedule(self, id: PromiseRef) -> WriteResult:
        return await self._write(v1.Operation(control_schedule=requests.clear_schedule(id)))

    async def advance(self, when: Duration | datetime, *,
                      patience: Duration | None = None) -> datetime:
        request = requests.advance(self._settings.namespace, when, patience)
        connection = self._connection()
        await connection.await_writes()
        response = await connection.read(
            "Advance", request, v1.AdvanceResponse, "bounded", is_long=True)
        return datetime_of(response.time)

    async def close(self) -> None:
        # Handlers may use this loop's connection until the workers, which are on another, stop.
        current = asyncio.get_running_loop()
        for loop, connection in self._connections.copy().items():
            if loop is current or _background.is_inherited(loop):
                continue
            if _background.is_ours(loop):
                await _background.run_from_task(connection.close())
            elif loop.is_running():
                asyncio.run_coroutine_threadsafe(connection.close(), loop)
        self._closed = True
        if current in self._connections:
            await self._connections[current].close()

    def _connection(self, loop: asyncio.AbstractEventLoop | None = None) -> Connection:
        loop = loop or asyncio.get_running_loop()
        if connection := self._connections.get(loop):
            return connection
        if self._closed:
            raise closed_error()
        if isinstance(loop, RunLoop):
            loop.refuse()
        for other in self._connections.copy():
            if other.is_closed():
                self._connections.pop(other, None)
        return self._connections.setdefault(loop, Connection(self._settings, loop, self._contact))

    def _workers_connection(self) -> Connection:
        uwsgi.check_worker_can_run()
        connection = self._connection(_background.loop_for_workers())
        if self._closed or connection.closing:
            raise closed_error()
        return connection

    async def _apply(self, operation: v1.Operation, type: CallType = "write",
                     brief: bool = False) -> v1.Answer:
        request = v1.Call(operation=operation, brief=brief)
        return (await self._connection().call_in_order(request, type, "bounded")).answer

    async def _write(self, operation: v1.Operation) -> WriteResult:
        answer = await self._apply(operation, brief=True)
        if answer.result == v1.WRITE_RESULT_APPLIED:
            return "applied"
        if answer.result == v1.WRITE_RESULT_DUPLICATE:
            return "duplicate"
        stored = await fetch_snapshot(self._connection(), "bounded", answer.promise)
        write = operation.ListFields()[0][1]
        fenced_by = getattr(write, "parent", None) if getattr(write, "lease_token", 0) else None
        raise ConflictError(stored, stale_fence=stored.id == fenced_by)

    async def _control(self, request: v1.ControlScheduleRequest) -> v1.ScheduleDetail:
        answer = await self._apply(v1.Operation(control_schedule=request))
        if answer.result != v1.WRITE_RESULT_CONFLICT:
            return answer.promise.schedule
        stored = await fetch_snapshot(self._connection(), "bounded", answer.promise)
        if stored.state != "pending":
            raise ConflictError(stored)
        id = quote(request.id)
        raise ConflictError(stored, detail=(
            f"the schedule {id} skipped the run, since an earlier run is pending; "
            f"find it with list(schedule={id}, state='pending')"))

    async def _join(self, kind: v1.Kind, inputs: object, options: JoinOptions,
                    count: object = None) -> AsyncRemotePromise:
        request = requests.join(kind, inputs, options, count)
        return AsyncRemotePromise(self, request.id, await self._write(v1.Operation(join=request)))

    async def _wait(self, request: v1.WaitRequest, policy: Policy, shape: Shape | None) -> object:
        connection = self._connection()
        reply = await connection.call_in_order(v1.Call(wait=request, brief=True), "wait", policy)
        settled = reply.answer.promise
        if settled.state not in (v1.STATE_FULFILLED, v1.STATE_REJECTED):
            raise asyncio.TimeoutError
        outcome = await open_outcome(connection, policy, request.id, settled)
        if isinstance(outcome, RejectedError):
            raise outcome
        return built(shape, f"the value of {quote(request.id)}", outcome)

    async def _items(self, reader: TopicReader) -> AsyncIterator[Item]:
        while batch := await reader.next_batch(self._connection()):
            for item in batch:
                yield item

    async def _list(self, request: v1.ListRequest) -> AsyncGenerator[Snapshot]:
        count = 0
        async for page in self._pages("List", request, v1.ListResponse):
            for promise in page.promises:
                yield await fetch_snapshot(self._connection(), "bounded", promise)
                count += 1
                if count == request.page_size:
                    return

    async def _pages(self, method: str,
                     request: v1.ListRequest | v1.ListInputsRequest | v1.ListQueuesRequest,
                     type: type[_Page]) -> AsyncIterator[_Page]:
        request.namespace = self._settings.namespace
        while True:
            page = await self._connection().read(method, request, type, "bounded")
            yield page
            if not page.next_page_token:
                return
            request.page_token = page.next_page_token


class AsyncRemotePromise(Handle[T_co]):
    """An `AsyncClient`'s handle of a promise. The methods are those of `RemotePromise`."""

    def __init__(self, client: AsyncClient, id: str, written: WriteResult | None = None) -> None:
        super().__init__(id, written)
        self._client = client

    @overload
    async def result(self, **options: Unpack[WaitOptions]) -> T_co: ...

    @overload
    async def result(self, *, type: TypeForm[T], **options: Unpack[WaitOptions]) -> T: ...

    async def result(self, *, type: Any = None, **options: Unpack[WaitOptions]) -> Any:
        return await self._client.wait(self, type=type, **options)

    async def get(self) -> Snapshot[T_co]:
        return await self._client.get(self)

    async def cancel(self, reason: object = None, **options: Unpack[CancelOptions]) -> WriteResult:
        return await self._client.cancel(self, reason, **options)

    async def send(self, topic: str, value: object = None, **options: Unpack[SendOptions]) -> int:
        return await self._client.send(self, topic, value, **options)

    def send_nowait(self, topic: str, value: object = None,
                    **options: Unpack[SendOptions]) -> Sending:
        return self._client.send_nowait(self, topic, value, **options)

    async def ask(self, topic: str, value: object = None, *, type: TypeForm[T] = UNTYPED,
                  **options: Unpack[AskOptions]) -> T:
        return await self._client.ask(self, topic, value, type=type, **options)

    def read(self, topic: str, *, type: TypeForm[T] = UNTYPED,
             **options: Unpack[ReadOptions]) -> AsyncIterator[Item[T]]:
        return self._client.read(self, topic, type=type, **options)

    async def last(self, topic: str, *, type: TypeForm[T] = UNTYPED) -> T | None:
        return await self._client.last(self, topic, type=type)

    async def stream_url(self, topic: str) -> str:
        return await self._client.stream_url(self, topic)

    async def callback_url(self, **options: Unpack[CallbackOptions]) -> str:
        return await self._client.callback_url(self, **options)


class AsyncDeferred(AsyncRemotePromise[T]):
    """An `AsyncClient`'s handle of a deferred. The methods are those of `Deferred`."""

    async def resolve(self, value: T | Handle[T] | None = None,
                      **options: Unpack[SettleOptions]) -> WriteResult:
        return await self._client.resolve(self, value, **options)

    async def reject(self, reason: object = None, **options: Unpack[SettleOptions]) -> WriteResult:
        return await self._client.reject(self, reason, **options)

    async def heartbeat(self, **options: Unpack[HeartbeatOptions]) -> None:
        await self._client.heartbeat(self, **options)
