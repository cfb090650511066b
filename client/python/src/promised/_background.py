"""The thread whose event loop serves every `Client` and every worker's leases.

A handler that blocks therefore cannot keep a lease from being renewed. The thread does not keep
the program from ending, and a forked child gets one of its own.
"""

from __future__ import annotations

import asyncio
import concurrent.futures
import contextlib
import contextvars
import os
import sys
import threading
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

from ._errors import TaskWithdrawn, error_of

_Result = TypeVar("_Result")

_lock = threading.Lock()
_loop: asyncio.AbstractEventLoop | None = None
# A child shares these loops' selectors with its parent, so it must neither use nor close them.
_inherited: list[asyncio.AbstractEventLoop] = []


def _forget_loop() -> None:
    global _lock, _loop
    if _loop:
        _inherited.append(_loop)
    _lock, _loop = threading.Lock(), None


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_loop)


def loop() -> asyncio.AbstractEventLoop:
    global _loop
    with _lock:
        if _loop is None:
            made = asyncio.SelectorEventLoop()
            threading.Thread(target=made.run_forever, name="promised", daemon=True).start()
            _loop = made
        return _loop


def is_ours(other: asyncio.AbstractEventLoop) -> bool:
    return other is _loop


def is_inherited(other: asyncio.AbstractEventLoop) -> bool:
    return other in _inherited


def check_not_inherited(other: asyncio.AbstractEventLoop, what: str) -> None:
    if is_inherited(other):
        raise error_of("failed-precondition", f"{what} belongs to the process that was forked from")


def can_be_awaited() -> bool:
    """A finalizer may run on the loop's own thread, or after that thread has been stopped."""
    with contextlib.suppress(RuntimeError):  # This thread has no loop.
        if asyncio.get_running_loop() is _loop:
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

    def wait_for(self, future: concurrent.futures.Future[_Result],
                 timeout: float | None = None) -> _Result:
        """Cancels the future and raises TaskWithdrawn, the first time that this is due."""
        if self._raised:
            return future.result(timeout)
        self.subscribe(future.cancel)
        try:
            return future.result(timeout)
        except concurrent.futures.CancelledError:
            if not self.why:
                raise
            self._raised = True
            raise TaskWithdrawn(f"the task was withdrawn, since {self.why}") from None
        finally:
            self._interrupts.discard(future.cancel)


handlers_withdrawal: contextvars.ContextVar[Withdrawal | None] = contextvars.ContextVar(
    "promised.withdrawal", default=None)


def run(coroutine: Coroutine[Any, Any, _Result],
        on: asyncio.AbstractEventLoop | None = None) -> _Result:
    """Runs a coroutine on the loop, in the caller's context, and blocks until it ends."""
    if not can_be_awaited():
        coroutine.close()
        raise error_of("failed-precondition", "a Client cannot be called from a finalizer, or from "
                       "a handler of its own log")
    future = asyncio.run_coroutine_threadsafe(coroutine, on or loop())
    withdrawal = handlers_withdrawal.get()
    try:
        return withdrawal.wait_for(future) if withdrawal else future.result()
    finally:
        # After a KeyboardInterrupt, a wait must not be left open.
        future.cancel()
