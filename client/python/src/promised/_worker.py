from __future__ import annotations

import asyncio
import contextlib
import os
import signal
import socket
import threading
from collections.abc import Callable, Iterator

from ._errors import InvalidArgumentError, PromisedError
from ._handlers import Handlers, is_async
from ._rpc.connection import Connection
from ._task import Task
from ._wire.checks import check_name, check_positive, check_text, refuse

# The workers whose `run` is in progress on the main thread.
_stopped_by_sigterm: list[Handlers] = []


def _on_sigterm(*_: object) -> None:
    for handlers in _stopped_by_sigterm:
        handlers.post(handlers.leases.stop)


@contextlib.contextmanager
def _stopping_on_sigterm(handlers: Handlers) -> Iterator[None]:
    """A program's own handler of the signal is left alone."""
    if (threading.current_thread() is not threading.main_thread()
            or signal.getsignal(signal.SIGTERM) not in (signal.SIG_DFL, _on_sigterm)):
        yield
        return
    _stopped_by_sigterm.append(handlers)
    signal.signal(signal.SIGTERM, _on_sigterm)
    try:
        yield
    finally:
        _stopped_by_sigterm.remove(handlers)
        if not _stopped_by_sigterm and signal.getsignal(signal.SIGTERM) is _on_sigterm:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _start(connection: Connection, queue: str, handler: Callable[[Task], object], concurrency: int,
           name: str | None, loop: asyncio.AbstractEventLoop | None) -> Handlers:
    connection.check_open()
    if not callable(handler):
        refuse("the handler", "a function", handler)
    name = f"{socket.gethostname()}:{os.getpid()}" if name is None else check_text("name", name)
    return Handlers(connection, check_name("queue", queue), handler,
                    check_positive("concurrency", concurrency), name, loop)


class Worker:
    """Leases tasks from a queue and runs their handlers, each in a thread.

    Once the client has reached a server, it outlasts any outage. Its methods raise if it cannot
    lease, as when there is no server at its start or its token is refused.
    """

    def __init__(self, connection: Connection, queue: str, handler: Callable[[Task], object],
                 concurrency: int, name: str | None) -> None:
        if is_async(handler):
            raise InvalidArgumentError("an async handler needs an AsyncClient")
        self._handlers = _start(connection, queue, handler, concurrency, name, None)
        self._leases = self._handlers.leases

    def run(self) -> None:
        """Blocks until the worker is done. SIGTERM stops it, and so does KeyboardInterrupt."""
        with _stopping_on_sigterm(self._handlers):
            try:
                self._leases.done.result()
            finally:
                self.stop()

    def drain(self, *, wait: bool = True) -> None:
        """Takes no more tasks, and finishes those that it has. A handler must not wait for that."""
        self._handlers.post(self._leases.drain)
        if wait:
            self._leases.done.result()

    def stop(self, *, wait: bool = True) -> None:
        """Takes no more tasks, withdraws those that it has, and hands them back for other workers.

        That uses no attempt. With no server it gives up after `retry_for`, and the leases lapse.
        """
        self._handlers.post(self._leases.stop)
        if wait:
            self._leases.done.result()


class AsyncWorker:
    """`Worker` for asyncio. The end of `asyncio.run` stops it."""

    def __init__(self, connection: Connection, queue: str, handler: Callable[[Task], object],
                 concurrency: int, name: str | None) -> None:
        loop = asyncio.get_running_loop()
        self._handlers = _start(connection, queue, handler, concurrency, name, loop)
        self._leases = self._handlers.leases
        self._anchor = loop.create_task(self._stop_with_loop())

    async def run(self) -> None:
        """Waits until the worker is done. SIGTERM stops it, and so does cancelling this call."""
        with _stopping_on_sigterm(self._handlers):
            await self._stop_if_cancelled()

    async def drain(self, *, wait: bool = True) -> None:
        self._handlers.post(self._leases.drain)
        if wait:
            await asyncio.wrap_future(self._leases.done)

    async def stop(self, *, wait: bool = True) -> None:
        self._handlers.post(self._leases.stop)
        if wait:
            await asyncio.wrap_future(self._leases.done)

    async def _stop_if_cancelled(self) -> None:
        try:
            await asyncio.wrap_future(self._leases.done)
        except asyncio.CancelledError:
            await self.stop()
            raise

    async def _stop_with_loop(self) -> None:
        with contextlib.suppress(PromisedError):  # It has been logged.
            await self._stop_if_cancelled()
