"""Passes values through the program's codec."""

from __future__ import annotations

import asyncio
import contextlib
import contextvars
import inspect
from collections.abc import Awaitable, Callable
from typing import Any

from google.protobuf.message import Message

from ._errors import CodecError, RetryError
from ._host.native import start_thread
from ._host.outcome import Outcome
from ._types import Codec, Content
from ._wire import messages as v1
from ._wire.checks import describe
from ._wire.values import (
    MAX_FAILURE_BYTES,
    check_sizes,
    content_of,
    content_type_of,
    message_of,
    values_in,
)

_CALLS_AT_ONCE = 32


def _payload_of(value: v1.Value) -> Content | None:
    if (type := content_type_of(value)) is None:
        return None
    return Content(value.blob.data or (value.text or value.json).encode(), type)


def _value_of(payload: Content) -> v1.Value:
    with contextlib.suppress(UnicodeDecodeError):
        if payload.type == "text/plain":
            return v1.Value(text=bytes(payload.data).decode())
        if payload.type == "application/json":
            return v1.Value(json=bytes(payload.data).decode())
    return v1.Value(blob={"data": bytes(payload.data), "content_type": payload.type})


async def _in_thread(call: Callable[[Content], object], payload: Content) -> object:
    """A codec that blocks must not keep a lease from being renewed."""
    outcome, context = Outcome[object](), contextvars.copy_context()

    def run() -> None:
        try:
            outcome.settle(context.run(call, payload))
        except BaseException as error:
            is_plain = isinstance(error, Exception) and not isinstance(error, StopIteration)
            outcome.settle(error=error if is_plain else RuntimeError(repr(error)))

    start_thread("promised-codec", run)
    return await outcome.awaited()


async def _awaited(awaitable: Awaitable[object]) -> object:
    return await awaitable


class Coder:
    """Serves the tasks of one event loop. An async codec runs on `home`, or else on that loop."""

    def __init__(self, codec: Codec | None, home: asyncio.AbstractEventLoop | None = None) -> None:
        self.codec = codec
        self._home = home
        self._turns = asyncio.Semaphore(_CALLS_AT_ONCE)

    def admit(self, request: Message) -> None:
        """Refuses a value that is too large, if that can be told before it is encoded."""
        if not self.codec:
            check_sizes(request)

    async def encode(self, request: Message) -> None:
        """Encodes the values of a request in place, and then refuses one that is too large."""
        if self.codec:
            for what, value in list(values_in(request)):
                await self._convert(self.codec.encode, f"encode {what}", value)
        check_sizes(request)

    async def decode(self, value: v1.Value) -> None:
        """Decodes a value in place, with all that it holds but for references."""
        if not self.codec:
            return
        await self._convert(self.codec.decode, "decode a value", value)
        if value.HasField("outcome"):
            await self.decode(content_of(value.outcome))
        for item in value.list.items:
            await self.decode(item)

    async def _convert(self, call: Callable[[Content], Any], action: str, value: v1.Value) -> None:
        if not (payload := _payload_of(value)):
            return
        try:
            async with self._turns:
                given = await self._call(call, payload)
            if not (isinstance(given, Content) and isinstance(given.type, str)
                    and isinstance(given.data, bytes | bytearray | memoryview)):
                raise TypeError(f"it must give a Content of bytes, but gave {describe(given)}")
            if given is not payload:
                value.CopyFrom(_value_of(given))
        except Exception as cause:
            error = CodecError(f"the codec cannot {action}: {message_of(cause, MAX_FAILURE_BYTES)}")
            if isinstance(cause, RetryError):
                error.code = "unavailable"
            raise error from cause

    async def _call(self, call: Callable[[Content], Any], payload: Content) -> object:
        is_async = inspect.iscoroutinefunction(call)
        given = call(payload) if is_async else await _in_thread(call, payload)
        if not inspect.isawaitable(given):
            return given
        if not self._home:
            return await given
        return await asyncio.wrap_future(
            asyncio.run_coroutine_threadsafe(_awaited(given), self._home))
