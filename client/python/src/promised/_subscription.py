from __future__ import annotations

import asyncio
from collections import deque

from ._errors import PromisedError
from ._fetch import fetch_snapshot, is_whole, open_whole
from ._rpc.connection import Connection
from ._rpc.retry import Failures, give_up
from ._rpc.session import check_request_size
from ._rpc.stream import Handlers, Stream, StreamEnd
from ._types import Snapshot
from ._wire import messages as v1
from ._wire.reports import snapshot_of
from ._wire.values import content_of

# A quiet watch gets a progress mark every five seconds.
_PATIENCE = 8
_MAX_BATCH = 1_000


class Subscription:
    """The Watch stream behind a watch, which it opens again after each failure."""

    def __init__(self, connection: Connection, request: v1.WatchRequest) -> None:
        connection.check_open()
        request.namespace = connection.settings.namespace
        self.loop = connection.loop
        self.first_revision = request.after_revision if request.HasField("after_revision") else None
        self._connection = connection
        self._request = request
        # For a watch on ids, those that it has yet to receive.
        self._awaited = set(request.ids) or None
        # Settlements, and the revisions that mark progress.
        self._received: deque[v1.Promise | int] = deque()
        self._changed = asyncio.Event()
        self._failures = Failures(connection.transport)
        self._stream: Stream | None = None
        self._started = False
        self._ended = False
        self._error: PromisedError | None = None
        self._open()
        connection.on_close.add(self.close)

    async def started(self) -> None:
        while not self._started and not self._ended:
            await self._change()
        if self._error and not self._started:
            raise self._error

    async def next_batch(self) -> list[Snapshot | int]:
        """Is empty at the end. If it is cancelled, nothing is lost."""
        received = self._received
        while not received and not self._ended:
            await self._change()
        batch: list[Snapshot | int] = []
        while received and len(batch) < _MAX_BATCH:
            first = received[0]
            if isinstance(first, int):
                batch.append(first)
            elif is_whole(self._connection, content_of(first)):
                batch.append(snapshot_of(first, open_whole(content_of(first))))
            else:
                # A large value is a batch by itself, so that only one is held at a time.
                return batch or await self._fetch(first)
            received.popleft()
        if self._error and not batch:
            raise self._error
        return batch

    def close(self) -> None:
        self._received.clear()
        self._finish(None)

    async def _fetch(self, promise: v1.Promise) -> list[Snapshot | int]:
        snapshot = await fetch_snapshot(self._connection, "endless", promise)
        if not self._received:
            return []
        self._received.popleft()
        return [snapshot]

    async def _change(self) -> None:
        """Reads on until there is a response or an end."""
        if self._stream:
            self._stream.pause(False)
            self._stream.expect(True)
        self._changed.clear()
        await self._changed.wait()

    def _open(self) -> None:
        if self._ended:
            return
        # An id that was received may have left retention since, and would then be unknown.
        self._request.ids[:] = self._awaited or ()
        request = check_request_size(self._request.SerializeToString())
        stream: Stream = self._connection.transport.open("Watch", Handlers(
            _PATIENCE, lambda: stream.write(request, last=True), self._on_message, self._on_end))
        stream.expect(True)
        self._stream = stream

    def _on_message(self, message: bytes) -> None:
        response = v1.WatchResponse.FromString(message)
        if not self._started and not response.promises:
            self.first_revision = response.revision
        self._started = True
        self._failures = Failures(self._connection.transport)
        self._request.after_revision = response.revision
        if self._stream:
            # Until the reader asks for more, flow control is left to hold the server back.
            self._stream.pause(True)
            self._stream.expect(False)
        if not response.promises and self._received and isinstance(self._received[-1], int):
            self._received.pop()
        self._received.extend((*response.promises, response.revision))
        self._changed.set()
        if self._awaited is not None:
            self._awaited.difference_update(promise.id for promise in response.promises)
            if not self._awaited:
                self._finish(None)

    def _on_end(self, end: StreamEnd) -> None:
        self._stream = None
        lost_its_place = end.error and end.error.code == "resource-exhausted" and self._started
        # Ids that settled up to `after_revision` are never sent, so only the server knows the end.
        if (not end.error and self._awaited) or (end.is_final and not lost_its_place):
            self._finish(end.error)
        elif self._failures.note(end).exceed("endless"):
            self._finish(give_up(self._connection.transport, end))
        else:
            self.loop.call_later(self._failures.pause(), self._open_if_read)

    def _open_if_read(self) -> None:
        """Each new stream has a new window, so it waits for the reader to catch up."""
        if len(self._received) > 1:
            self.loop.call_later(0.1, self._open_if_read)
        else:
            self._open()

    def _finish(self, error: PromisedError | None) -> None:
        """Lets the reader have what has been received, and then ends it."""
        self._ended, self._error = True, error
        if self._stream:
            self._stream.close()
        self._connection.on_close.discard(self.close)
        self._changed.set()
