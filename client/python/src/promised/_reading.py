"""Reads the items of a topic."""

from __future__ import annotations

import asyncio
from collections import deque

from ._errors import InvalidArgumentError, PromisedError, RejectedError, quote
from ._fetch import is_whole, open_outcome, open_value, open_whole, try_to_open
from ._rpc.connection import Connection
from ._types import Item
from ._wire import messages as v1
from ._wire import requests
from ._wire.hints import shape_of
from ._wire.reports import item_of
from ._wire.shapes import Shape, built
from ._wire.times import check_limit

_OVERLOAD_PAUSE = 0.25


async def read_last(connection: Connection, request: v1.ReadTopicRequest,
                    shape: Shape | None) -> object:
    request.last = True
    reply = await connection.call_in_order(v1.Call(read_topic=request), "read", "bounded")
    if not (items := reply.answer.page.items):
        return None
    opened = await open_value(connection, "bounded", request.id, items[0].value)
    return built(shape, f"item {items[0].index}", opened.content)


class TopicReader:
    """Holds one page, and asks for the next only once that has been read."""

    def __init__(self, promise: object, topic: object, type: object,
                 options: requests.Options) -> None:
        self._request = requests.read_topic(promise, topic, options)
        self._shape = shape_of(type)
        self._timeout = check_limit("timeout", options.get("timeout"))
        if self._timeout == 0:
            raise InvalidArgumentError("timeout must be above zero; for what is there, use last")
        self._received: deque[v1.Item] = deque()
        self._settled: v1.Promise | None = None
        self._has_begun = False

    async def next_batch(self, connection: Connection) -> list[Item]:
        """Is empty at the end. If it is cancelled, nothing is lost."""
        received, id = self._received, self._request.id
        if not received and not self._settled:
            await self._await_page(connection)
        batch = []
        while received and is_whole(connection, received[0].value):
            first = received.popleft()
            batch.append(item_of(first, open_whole(first.value), self._shape))
        if received and not batch:
            # A large value is a batch by itself, so that only one is held at a time.
            opened = await try_to_open(connection, "endless", id, received[0].value)
            batch.append(item_of(received.popleft(), opened, self._shape))
        if not batch and self._settled and self._settled.state == v1.STATE_REJECTED:
            rejection = await open_outcome(connection, "endless", id, self._settled)
            assert isinstance(rejection, RejectedError)
            raise rejection
        return batch

    async def _await_page(self, connection: Connection) -> None:
        try:
            await asyncio.wait_for(self._read_page(connection), self._timeout)
        except asyncio.TimeoutError:
            raise TimeoutError(
                f"topic {quote(self._request.topic)} of {quote(self._request.id)} had no new item "
                f"within {self._timeout:g} s") from None

    async def _read_page(self, connection: Connection) -> None:
        request = self._request
        while not self._received and not self._settled:
            try:
                reply = await connection.call_in_order(v1.Call(read_topic=request), "wait",
                                                       "endless")
            except PromisedError as error:
                # A read that has begun must outlast an overload.
                if error.code != "resource-exhausted" or not self._has_begun:
                    raise
                await asyncio.sleep(_OVERLOAD_PAUSE)
                continue
            page, self._has_begun = reply.answer.page, True
            request.first, request.cursor = page.next, page.cursor
            self._received.extend(page.items)
            self._settled = page.promise if page.HasField("promise") else None
