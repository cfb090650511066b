"""Sends items to topics."""

from __future__ import annotations

import asyncio
import contextlib
import logging
from collections.abc import Awaitable, Generator
from typing import Any

from . import _background
from ._codec import Coder
from ._errors import (
    ConflictError,
    InvalidArgumentError,
    PromisedError,
    TaskWithdrawn,
    closed_error,
    quote,
)
from ._fetch import fetch_snapshot
from ._host.outcome import Outcome
from ._rpc.connection import Connection
from ._rpc.retry import Policy
from ._wire import messages as v1
from ._wire import requests


class Sending:
    """An item on its way. To get its index once it is durable, await this, or in a thread call
    `result`. It is sent whether or not you do."""

    def __init__(self, logs_failure: bool) -> None:
        self._outcome = Outcome[int]()
        self._logs_failure = logs_failure
        self._failure: BaseException | None = None

    def __await__(self) -> Generator[Any, None, int]:
        self._logs_failure = False
        return self._outcome.awaited().__await__()

    def result(self) -> int:
        if asyncio._get_running_loop() and not self._outcome.done():
            raise InvalidArgumentError("result() would block the event loop; use await")
        self._logs_failure = False
        if withdrawal := _background.handlers_withdrawal.get():
            withdrawal.wait_for(self._outcome)
        return _background.wait_for(self._outcome)

    def __del__(self) -> None:
        if self._logs_failure and self._failure:
            logging.getLogger("promised").error("a send that nothing waited for has failed: %s",
                                                self._failure)

    def _follow(self, sent: asyncio.Task[v1.Item]) -> None:
        if error := closed_error() if sent.cancelled() else sent.exception():
            self._fail(error)
        else:
            self._outcome.settle(sent.result().index)

    def _fail(self, error: BaseException) -> None:
        self._failure = error
        self._outcome.settle(error=error)


async def _conflict_of(connection: Connection, request: v1.SendRequest,
                       answer: v1.Answer) -> ConflictError:
    promise, detail = answer.promise, None
    if answer.HasField("item"):
        promise = v1.Promise(id=request.id)
        detail = (f"the key {quote(request.key)} was used for a different item of topic "
                  f"{quote(request.topic)} of {quote(request.id)}")
        with contextlib.suppress(PromisedError):  # The token may only send.
            get = v1.Call(operation={"get": {"id": request.id}})
            promise = (await connection.call(get, "read", "bounded")).answer.promise
    elif not request.lease_token:
        detail = f"{quote(request.id)} has ended, so it takes no more items"
    return ConflictError(await fetch_snapshot(connection, "bounded", promise),
                         stale_fence=not detail, detail=detail)


async def _item_in(connection: Connection, request: v1.SendRequest,
                   reply: Awaitable[v1.Reply]) -> v1.Item:
    answer = (await reply).answer
    if answer.result == v1.WRITE_RESULT_CONFLICT:
        raise await _conflict_of(connection, request, answer)
    return answer.item


def send(connection: Connection, request: v1.SendRequest, policy: Policy = "bounded",
         coder: Coder | None = None) -> Awaitable[v1.Item]:
    """Takes its place among the connection's calls at once. It must be awaited."""
    reply = connection.call_in_order(v1.Call(operation={"send": request}), "write", policy, coder)
    return _item_in(connection, request, reply)


def _start(connection: Connection, sending: Sending,
           item: Awaitable[v1.Item]) -> asyncio.Task[v1.Item]:
    task = asyncio.ensure_future(item)
    connection.unawaited.add(task)
    task.add_done_callback(connection.unawaited.discard)
    task.add_done_callback(sending._follow)
    return task


def send_nowait(connection: Connection, request: v1.SendRequest) -> Sending:
    sending = Sending(logs_failure=True)
    _start(connection, sending, send(connection, request))
    return sending


class Sender:
    """Sends the items of one attempt, fenced by its lease. Any thread may call `send`, but the rest
    is for the connection's loop."""

    def __init__(self, connection: Connection, coder: Coder, task: v1.Task, step: str = "",
                 attempt: int = 0) -> None:
        self.is_used = False
        self.is_withdrawn = False
        self._connection = connection
        self._coder = coder
        self._task = task
        self._step = step
        self._attempt = attempt
        self._is_closed = False
        self._unanswered = 0
        self._answered: asyncio.Future[None] | None = None
        self._refusal: PromisedError | None = None

    def send(self, topic: str, value: object) -> Sending:
        if self.is_withdrawn:
            raise TaskWithdrawn("the attempt was withdrawn, so it can send no more")
        self._check_open()
        request = requests.item(self._task.id, topic, value)
        request.lease_token = self._task.lease_token
        request.step, request.attempt = self._step, self._attempt
        self._coder.admit(request)
        sending, self.is_used = Sending(logs_failure=False), True
        self._connection.loop.call_soon_threadsafe(self._begin, request, sending)
        return sending

    def close(self) -> None:
        self._is_closed = True

    async def finish(self) -> PromisedError | None:
        """Waits until the sends have been answered, and gives the first refusal."""
        # The last sends may still be in the loop's queue.
        await asyncio.sleep(0)
        self.close()
        if self._unanswered:
            self._answered = self._connection.loop.create_future()
            await self._answered
        return self._refusal

    def _check_open(self) -> None:
        if self._is_closed:
            raise InvalidArgumentError("the attempt has ended; send its items before it returns")

    def _begin(self, request: v1.SendRequest, sending: Sending) -> None:
        # What follows a refused item would hide the gap from readers.
        if self._refusal:
            return sending._fail(self._refusal)
        try:
            self._check_open()
            item = send(self._connection, request, "endless", self._coder)
        except PromisedError as error:
            self._refusal = error
            return sending._fail(error)
        self._unanswered += 1
        _start(self._connection, sending, item).add_done_callback(self._on_answer)

    def _on_answer(self, sent: asyncio.Task[v1.Item]) -> None:
        error = closed_error() if sent.cancelled() else sent.exception()
        if error and not self._refusal:
            self._refusal = error if isinstance(error, PromisedError) else PromisedError(error)
        self._unanswered -= 1
        if not self._unanswered and self._answered and not self._answered.done():
            self._answered.set_result(None)
