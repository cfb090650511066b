from __future__ import annotations

import asyncio
import contextlib
import math
import time
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

from google.protobuf.message import Message

from .._codec import Coder
from .._errors import PromisedError, closed_error
from .._settings import Settings
from .._wire import messages as v1
from .retry import Failures, Policy, give_up
from .session import PATIENCE, PING_AFTER, Call, CallType, Session
from .stream import Contact, Handlers, Stream, StreamEnd
from .transport import Transport

_Response = TypeVar("_Response", bound=Message)
# A read that takes longer is tried again, even though the server answers pings.
_LONGEST_READ = 60


class Connection:
    """The calls that one client makes on one event loop, with their retries."""

    def __init__(self, settings: Settings, loop: asyncio.AbstractEventLoop,
                 contact: Contact) -> None:
        self.settings = settings
        self.loop = loop
        self.transport = Transport(settings, loop, contact)
        self.session = Session(self.transport)
        self.coder = Coder(settings.codec)
        self.unawaited: set[asyncio.Task[Any]] = set()
        """The sends that their callers need not wait for."""
        self.workers: set[Callable[[], Awaitable[object]]] = set()
        """Each stops a worker. They are awaited before the connection closes."""
        self.on_close: set[Callable[[], object]] = set()
        self.closing = False
        self._closed = False
        # It is done once every call that has waited for the codec is on the session.
        self._last_turn: asyncio.Future[None] | None = None

    def check_open(self) -> None:
        if self._closed:
            raise closed_error()

    def call(self, request: v1.Call, type: CallType, policy: Policy) -> Awaitable[v1.Reply]:
        """Makes a call on the session. It must be awaited."""
        return self._reply_to(self.session.send(request, type, policy))

    def call_in_order(self, request: v1.Call, type: CallType, policy: Policy,
                      coder: Coder | None = None) -> Awaitable[v1.Reply]:
        """The same for a call whose values are not yet encoded. It takes its place among such calls
        at once, however long the codec takes, and must be awaited."""
        coder = coder or self.coder
        coder.admit(request)
        if not coder.codec:
            return self._reply_to(self.session.send(request, type, policy))
        self.check_open()
        reserved = self.session.reserve(request.ByteSize())
        previous, turn = self._last_turn, self.loop.create_future()
        self._last_turn = turn

        async def encode_and_call() -> v1.Reply:
            try:
                await coder.encode(request)
                if previous:
                    await asyncio.shield(previous)
            finally:
                self.session.release(reserved)
                if previous and not previous.done():
                    previous.add_done_callback(lambda _: turn.set_result(None))
                else:
                    turn.set_result(None)
            return await self.call(request, type, policy)

        return encode_and_call()

    async def read(self, method: str, request: Message, type: type[_Response], policy: Policy,
                   is_long: bool = False) -> _Response:
        """Calls a method that has one response, and is safe to repeat. One that `is_long` may take
        any time, while the server answers pings."""
        failures = Failures(self.transport)
        while True:
            self.check_open()
            began = time.monotonic()
            tried = await self._try_read(method, request.SerializeToString(), type,
                                         failures if policy == "bounded" else None,
                                         math.inf if is_long else began + _LONGEST_READ)
            if not isinstance(tried, StreamEnd):
                return tried
            if tried.error and tried.is_final:
                raise tried.error
            # A try that went well for so long has ended the outage that came before it.
            if is_long and tried.alive_at - began > max(self.settings.retry_for, PATIENCE):
                failures = Failures(self.transport)
            if failures.note(tried).exceed(policy):
                raise give_up(self.transport, tried)
            await asyncio.sleep(failures.pause())

    async def await_writes(self) -> None:
        """Waits until the writes that callers have begun have ended, in any way. Those of workers
        are left out, since they outlast any outage."""
        # A task that has just been made has not yet begun its write.
        await asyncio.sleep(0)
        if self._last_turn:
            await asyncio.wait([self._last_turn])
        await self.session.await_writes("bounded")

    async def close(self) -> None:
        self.closing = True
        try:
            await asyncio.gather(*(stop() for stop in list(self.workers)), return_exceptions=True)
            if self._last_turn:
                await asyncio.wait([self._last_turn], timeout=max(self.settings.retry_for, 1))
        finally:
            self._closed = True
            for close in list(self.on_close):
                close()
            try:
                await self.session.close()
                if self.unawaited:
                    await asyncio.wait(self.unawaited, timeout=1)
            finally:
                self.transport.close()
        # A socket is closed in the loop's next turn, which may be its last.
        await asyncio.sleep(0)

    async def _reply_to(self, call: Call) -> v1.Reply:
        try:
            return await call.reply
        except asyncio.CancelledError:
            self.session.abandon(call)
            raise

    async def _try_read(self, method: str, request: bytes, type: type[_Response],
                        bound: Failures | None, pings_until: float) -> _Response | StreamEnd:
        ended: asyncio.Future[StreamEnd] = self.loop.create_future()
        responses: list[_Response] = []
        pings: list[asyncio.Task[None]] = []

        async def ping() -> None:
            with contextlib.suppress(PromisedError):
                await self.call(v1.Call(ping={}), "read", "bounded")
                stream.excuse_silence()

        def on_quiet(quiet: float) -> None:
            if bound and bound.run_out(quiet):
                stream.end_for_silence()
            elif quiet == PING_AFTER and time.monotonic() < pings_until:
                # A slow read is told from a frozen server by a ping.
                pings.append(asyncio.create_task(ping()))

        def on_end(end: StreamEnd) -> None:
            if not ended.done():
                ended.set_result(end)

        def close() -> None:
            stream.end(closed_error())

        stream: Stream = self.transport.open(method, Handlers(
            PATIENCE,
            on_writable=lambda: stream.write(request, last=True),
            on_message=lambda message: responses.append(type.FromString(message)),
            on_end=on_end,
            on_quiet=on_quiet))
        stream.expect(True)
        self.on_close.add(close)
        try:
            end = await ended
            return responses[0] if responses else end
        finally:
            self.on_close.remove(close)
            stream.close()
            for each in pings:
                each.cancel()
