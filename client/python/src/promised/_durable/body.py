"""Runs the body of a step."""

from __future__ import annotations

import asyncio
import concurrent.futures
import contextvars
import inspect
import threading
from collections.abc import Callable
from dataclasses import dataclass

from .. import _background
from .._errors import RejectedError, RetryError, quote
from .._handlers import is_async
from .._leases import log
from .._wire import messages as v1
from .._wire.times import check_duration
from .._wire.values import encode_reason, encode_value

_LONGEST_PAUSE = 60


@dataclass(frozen=True)
class Body:
    call: Callable[[], object]
    attempts: int
    backoff: float
    context: contextvars.Context
    """That of the call of `step`, which holds its trace."""


async def _in_thread(call: Callable[[], object]) -> object:
    """If this is cancelled, it tells the thread and waits for it."""
    ended: concurrent.futures.Future[object] = concurrent.futures.Future()
    ended.set_running_or_notify_cancel()
    withdrawal = _background.Withdrawal()

    def run() -> None:
        _background.handlers_withdrawal.set(withdrawal)
        try:
            ended.set_result(call())
        except BaseException as error:
            # A future cannot carry StopIteration or the like to a task.
            usual = isinstance(error, Exception) and not isinstance(error, StopIteration)
            ended.set_exception(error if usual else RuntimeError(repr(error)))

    threading.Thread(target=contextvars.copy_context().run, args=(run,), daemon=True).start()
    waiting = asyncio.wrap_future(ended)
    try:
        return await asyncio.shield(waiting)
    except asyncio.CancelledError:
        withdrawal.announce("its run is over")
        [late] = await asyncio.gather(waiting, return_exceptions=True)
        if inspect.iscoroutine(late):
            late.close()
        raise


async def _attempt(body: Body, is_over: Callable[[], bool]) -> object:
    try:
        value = body.call() if is_async(body.call) else await _in_thread(body.call)
        return await value if inspect.isawaitable(value) else value
    except asyncio.CancelledError as error:
        if is_over():
            raise
        raise RuntimeError("the body awaited something that was cancelled") from error


async def _attempt_all(body: Body, id: str, is_over: Callable[[], bool]) -> dict[str, v1.Value]:
    attempt = 0
    while True:
        attempt += 1
        try:
            value = await _attempt(body, is_over)
        except Exception as error:
            if not isinstance(error, RejectedError | RetryError):
                log.error("the body of %s failed", quote(id), exc_info=error)
            if attempt == body.attempts or isinstance(error, RejectedError):
                return {"reason": encode_reason(error)}
            pause = min(body.backoff * 2 ** min(attempt - 1, 20), max(body.backoff, _LONGEST_PAUSE))
            after = error.after if isinstance(error, RetryError) else None
            await asyncio.sleep(pause if after is None else check_duration("after", after))
        else:
            return {"value": encode_value("the value", value)}


async def run_body(body: Body, id: str, is_over: Callable[[], bool]) -> dict[str, v1.Value]:
    """Tries the body as often as it may, and gives the value or the reason to store."""
    try:
        return await _attempt_all(body, id, is_over)
    except Exception as error:
        # The body has run, so the step fails rather than runs again.
        log.error("the outcome of %s cannot be stored: %s", quote(id), error)
        return {"reason": encode_reason(f"the step's outcome cannot be stored: {error}")}
