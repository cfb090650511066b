from __future__ import annotations

import asyncio
import contextlib
import contextvars
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

from .._errors import InvalidArgumentError


class _Loop:
    """What tasks, futures, `gather`, `wait`, locks and task groups need of an event loop."""

    def __init__(self) -> None:
        self.closed = False
        self._ready: deque[tuple[asyncio.Handle, contextvars.Context, Callable[..., object],
                                 tuple[object, ...]]] = deque()
        self._tasks: dict[asyncio.Task[Any], None] = {}

    def call_soon(self, callback: Callable[..., object], *args: object,
                  context: contextvars.Context | None = None) -> asyncio.Handle:
        context = contextvars.copy_context() if context is None else context
        handle = asyncio.Handle(callback, args, self.as_loop, context)
        if not self.closed:
            self._ready.append((handle, context, callback, args))
        return handle

    def create_future(self) -> asyncio.Future[Any]:
        return asyncio.Future(loop=self.as_loop)

    def create_task(self, coroutine: Any, **options: Any) -> asyncio.Task[Any]:
        given = {name: each for name, each in options.items() if each is not None}
        task = asyncio.Task(coroutine, loop=self.as_loop, **given)
        self._tasks[task] = None
        task.add_done_callback(lambda done: self._tasks.pop(done, None))
        return task

    def call_exception_handler(self, _: object) -> None:
        """A failure may never be awaited, and the tasks of a suspended run never end."""

    def get_debug(self) -> bool:
        return False

    def is_running(self) -> bool:
        return not self.closed

    def is_closed(self) -> bool:
        return self.closed

    def time(self) -> float:
        return time.monotonic()

    def refuse(self, *_: object, **__: object) -> NoReturn:
        raise InvalidArgumentError(
            "a durable function can await only its ctx's operations; use ctx.sleep for time, and "
            "put I/O, threads and calls of a client in a ctx.step")

    call_later = call_at = call_soon_threadsafe = run_in_executor = getaddrinfo = refuse
    create_connection = create_unix_connection = sock_connect = add_reader = add_writer = refuse
    subprocess_exec = subprocess_shell = refuse

    @property
    def as_loop(self) -> Any:
        return self

    @contextlib.contextmanager
    def _current(self) -> Iterator[None]:
        outer = asyncio._get_running_loop()
        asyncio._set_running_loop(self.as_loop)
        try:
            yield
        finally:
            asyncio._set_running_loop(outer)

    def run_until_blocked(self) -> None:
        """Must be called from a callback of the real loop, and not from a task."""
        with self._current():
            while self._ready:
                handle, context, callback, args = self._ready.popleft()
                if not handle.cancelled():
                    context.run(callback, *args)

    def close(self) -> None:
        """Ends the coroutines that are left, as collecting them would, but now and in order."""
        self.closed = True
        self._ready.clear()
        with self._current():
            while self._tasks:
                coroutine: Any = self._tasks.popitem()[0].get_coro()
                # One that awaits in a `finally` block must be closed again.
                for _ in range(100):
                    with contextlib.suppress(BaseException):
                        coroutine.close()
                        break


class RunLoop(_Loop, asyncio.AbstractEventLoop):  # type: ignore[misc]
    """The event loop of one run.

    Only a loop of its own can tell when the function has blocked, which `gather` and `wait` take
    several turns to do. It has no timers and no I/O, since those would differ in a replay.
    """
