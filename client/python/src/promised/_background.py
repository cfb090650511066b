"""The thread whose event loop serves every `Client` and every worker's leases.

A handler that blocks therefore cannot keep a lease from being renewed. The thread does not keep
the program from ending, and a forked child gets one of its own.
"""

from __future__ import annotations

import asyncio
import atexit
import concurrent.futures
import contextlib
import contextvars
import os
import sys
from collections.abc import Callable, Coroutine, Iterator
from typing import Any, TypeVar

from ._errors import TaskWithdrawn, error_of
from ._host.loop_thread import LoopThread
from ._host.outcome import Outcome

_Result = TypeVar("_Result")

# By process id, since a fork that is made in C, as uWSGI's is, runs no hooks. A child shares the
# other loops' selectors with its parent, so it must neither use nor close them.
_threads: dict[object, LoopThread] = {}


def _disown_threads() -> None:
    """A child may be given the id that an ancestor had."""
    for process in list(_threads):
        _threads[object()] = _threads.pop(process)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_disown_threads)


def _thread() -> LoopThread:
    return _threads.get(os.getpid()) or _threads.setdefault(os.getpid(), LoopThread())


atexit.register(lambda: _thread().on_exit())


def loop_for_workers() -> asyncio.AbstractEventLoop:
    """Gives the loop, which from now on runs between calls too."""
    _thread().on_worker()
    return _thread().loop()


def wait_for(outcome: Outcome[_Result]) -> _Result:
    """Blocks until the loop has settled it, and raises its error."""
    with _thread().awake():
        return outcome.result()


def is_ours(other: asyncio.AbstractEventLoop) -> bool:
    return other is _thread().made


def is_inherited(other: asyncio.AbstractEventLoop) -> bool:
    return not is_ours(other) and any(other is each.made for each in _threads.copy().values())


def check_not_inherited(other: asyncio.AbstractEventLoop, what: str) -> None:
    if is_inherited(other):
        raise error_of("failed-precondition", f"{what} belongs to the process that was forked from")


def can_be_awaited() -> bool:
    """A finalizer may run on the loop's own thread, or after that thread has been stopped."""
    with contextlib.suppress(RuntimeError):  # This thread has no loop.
        # The loop of a durable function runs inside another, which it names.
        running = asyncio.get_running_loop()
        if is_ours(getattr(running, "promised_host", running)):
            return False
    return not sys.is_finalizing()


class Withdrawal:
    """Tells a handler, from another thread, that its answer is no longer wanted."""

    def __init__(self) -> None:
        self.why: str | None = None
        self._raised = False
        self._interrupts: set[Callable[[], object]] = set()

    def announce(self, why: str) -> None:
        self.why = why
        for interrupt in self._interrupts.copy():
            interrupt()

    def subscribe(self, interrupt: Callable[[], object]) -> None:
        """It may be called twice, if the two threads meet."""
        self._interrupts.add(interrupt)
        if self.why:
            interrupt()

    def unsubscribe(self, interrupt: Callable[[], object]) -> None:
        self._interrupts.discard(interrupt)

    def wait_for(self, outcome: Outcome[Any], timeout: float | None = None) -> None:
        """Raises TaskWithdrawn in place of waiting, the first time that this is due."""
        if self._raised:
            outcome.wait(timeout)
            return
        either = Outcome[None]()
        outcome.subscribe(either.settle)
        self.subscribe(either.settle)
        try:
            either.wait(timeout)
        finally:
            self.unsubscribe(either.settle)
        if self.why and not outcome.done():
            self._raised = True
            raise TaskWithdrawn(f"the task was withdrawn, since {self.why}")


handlers_withdrawal: contextvars.ContextVar[Withdrawal | None] = contextvars.ContextVar(
    "promised.withdrawal", default=None)


@contextlib.contextmanager
def _running(coroutine: Coroutine[Any, Any, _Result],
             loop: asyncio.AbstractEventLoop) -> Iterator[Outcome[_Result]]:
    """Starts a task from another thread, and cancels it if the caller leaves first."""
    outcome = Outcome[_Result]()
    tasks: list[asyncio.Task[_Result]] = []

    def start() -> None:
        tasks.append(loop.create_task(coroutine))
        tasks[0].add_done_callback(finish)

    def finish(task: asyncio.Task[_Result]) -> None:
        error = concurrent.futures.CancelledError() if task.cancelled() else task.exception()
        outcome.settle(task.result() if error is None else None, error)

    loop.call_soon_threadsafe(start)
    try:
        yield outcome
    finally:
        # After a KeyboardInterrupt or a greenlet's timeout, a wait must not be left open.
        if not outcome.done():
            with contextlib.suppress(RuntimeError):  # The loop has been closed.
                loop.call_soon_threadsafe(lambda: tasks[0].cancel())


def run(coroutine: Coroutine[Any, Any, _Result],
        on: asyncio.AbstractEventLoop | None = None) -> _Result:
    """Runs a coroutine on the loop, in the caller's context, and blocks until it ends."""
    if not can_be_awaited():
        coroutine.close()
        raise error_of("failed-precondition", "a Client cannot be called from a finalizer, from a "
                       "handler of its own log, or from a durable function that it checks")
    thread = _thread()
    with thread.awake(), _running(coroutine, on or thread.loop()) as outcome:
        if withdrawal := handlers_withdrawal.get():
            withdrawal.wait_for(outcome)
        return outcome.result()


async def run_from_task(coroutine: Coroutine[Any, Any, _Result]) -> _Result:
    """The same for a caller on another event loop."""
    thread = _thread()
    with thread.awake(), _running(coroutine, thread.loop()) as outcome:
        return await outcome.awaited()
