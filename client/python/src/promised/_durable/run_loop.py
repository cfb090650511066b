from __future__ import annotations

import asyncio
import contextlib
import contextvars
import sys
import time
import weakref
from collections import deque
from collections.abc import AsyncGenerator, Callable, Coroutine
from typing import Any, NoReturn

from .._errors import InvalidArgumentError, TaskWithdrawn

# A coroutine that awaits in a `finally` block must be interrupted again, up to this often.
_MOST_INTERRUPTIONS = 100

_Generator = AsyncGenerator[Any, Any]


async def _close(generator: _Generator) -> None:
    await generator.aclose()


def _unwind(coroutine: Coroutine[Any, Any, Any], start: bool = False) -> bool:
    """Gives whether the coroutine has ended.

    With `close`, one that awaits again would raise RuntimeError in its caller.
    """
    with contextlib.suppress(BaseException):
        if start:
            coroutine.send(None)
        for _ in range(_MOST_INTERRUPTIONS):
            coroutine.throw(TaskWithdrawn("the run is leaving this worker's memory"))
        return False
    return True


class _Loop:
    """What tasks, futures, `gather`, `wait`, locks and task groups need of an event loop."""

    def __init__(self) -> None:
        self.closed = False
        self.promised_host = asyncio.get_running_loop()
        self.has_stragglers = False
        """Whether a coroutine has outlasted `close`, so that collecting it will run it again."""
        self._ready: deque[tuple[asyncio.Handle, contextvars.Context, Callable[..., object],
                                 tuple[object, ...]]] = deque()
        self._tasks: dict[asyncio.Task[Any], contextvars.Context] = {}
        # The context of the callback that is running, and that of the last to be scheduled.
        self._running = self._scheduled = contextvars.Context()
        # Async generators go by id, since a weak reference is dead by the time of the finalizer.
        self._generators: dict[int, tuple[weakref.ref[_Generator], contextvars.Context]] = {}
        self._dropped: list[tuple[_Generator, contextvars.Context]] = []
        self._closers: deque[asyncio.Task[None]] = deque()

    def call_soon(self, callback: Callable[..., object], *args: object,
                  context: contextvars.Context | None = None) -> asyncio.Handle:
        self._scheduled = context = contextvars.copy_context() if context is None else context
        handle = asyncio.Handle(callback, args, self.as_loop, context)
        if not self.closed:
            self._ready.append((handle, context, callback, args))
        return handle

    def create_future(self) -> asyncio.Future[Any]:
        return asyncio.Future(loop=self.as_loop)

    def create_task(self, coroutine: Any, **options: Any) -> asyncio.Task[Any]:
        given = {name: each for name, each in options.items() if each is not None}
        task = asyncio.Task(coroutine, loop=self.as_loop, **given)
        if sys.version_info >= (3, 12):
            self._tasks[task] = task.get_context()
        else:
            # A task schedules its first step in its own context.
            self._tasks[task] = self._scheduled
        task.add_done_callback(self._forget)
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

    @property
    def is_blocked(self) -> bool:
        return not self._ready

    @property
    def has_generators(self) -> bool:
        return bool(self._generators or self._dropped or self._closers)

    def run_until_blocked(self) -> None:
        if self._ready:
            self._as_current(self._run_ready)

    async def close_generators(self) -> None:
        """Lets the `finally` blocks of unfinished async generators run, as `asyncio.run` does."""
        while True:
            if self._closers:
                await self._closers.popleft()
            elif idle := self._take_idle_generator():
                self._start_closing(*idle)
            else:
                return

    def close(self) -> None:
        """Ends the coroutines that are left: now, newest first, and each in its own context."""
        self.closed = True
        self._ready.clear()
        self._closers.clear()
        if self._tasks or self.has_generators:
            self._as_current(self._unwind_all)

    def _as_current(self, call: Callable[[], None]) -> None:
        # The garbage collector may close a run on any thread, and after its host has closed.
        outer = asyncio._get_running_loop()
        task, hooks = outer and asyncio.current_task(outer), sys.get_asyncgen_hooks()
        if outer and task:
            asyncio._leave_task(outer, task)
        asyncio._set_running_loop(self.as_loop)
        sys.set_asyncgen_hooks(self._on_first_iteration, self._on_dropped)
        try:
            call()
        finally:
            sys.set_asyncgen_hooks(*hooks)
            asyncio._set_running_loop(outer)
            if outer and task:
                asyncio._enter_task(outer, task)

    def _run_ready(self) -> None:
        while self._ready:
            handle, self._running, callback, args = self._ready.popleft()
            try:
                if not handle.cancelled():
                    self._running.run(callback, *args)
            except SystemExit:
                pass  # Its task has kept it too, for whoever awaits that.

    def _unwind_all(self) -> None:
        while True:
            if self._tasks:
                task, context = self._tasks.popitem()
                coroutine: Any = task.get_coro()
                asyncio._enter_task(self.as_loop, task)
                self.has_stragglers |= not context.run(_unwind, coroutine)
                asyncio._leave_task(self.as_loop, task)
            elif idle := self._take_idle_generator():
                self.has_stragglers |= not idle[1].run(_unwind, _close(idle[0]), True)
            else:
                return

    def _forget(self, task: asyncio.Task[Any]) -> None:
        self._tasks.pop(task, None)

    def _on_first_iteration(self, generator: _Generator) -> None:
        self._generators.pop(id(generator), None)
        self._generators[id(generator)] = weakref.ref(generator), self._running

    def _on_dropped(self, generator: _Generator) -> None:
        _, context = self._generators.pop(id(generator), (None, self._running))
        # Outside a turn only the collector drops one, at a moment that no replay would match.
        if self.closed or asyncio._get_running_loop() is not self.as_loop:
            self._dropped.append((generator, context))
        else:
            self._start_closing(generator, context)

    def _take_idle_generator(self) -> tuple[_Generator, contextvars.Context] | None:
        while self._generators and not self._dropped:
            reference, context = self._generators.popitem()[1]
            generator: Any = reference()
            if generator and generator.ag_frame and not generator.ag_running:
                return generator, context
        return self._dropped.pop() if self._dropped else None

    def _start_closing(self, generator: _Generator, context: contextvars.Context) -> None:
        own = context if sys.version_info >= (3, 11) else None
        self._closers.append(self.create_task(_close(generator), context=own))


class RunLoop(_Loop, asyncio.AbstractEventLoop):  # type: ignore[misc]
    """The event loop of one execution.

    Only a loop of its own can tell when the function has blocked, which `gather` and `wait` take
    several turns to do. It has no timers and no I/O, since those would differ in a replay.
    """
