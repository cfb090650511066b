"""What a worker of one version of a durable function does beside what any worker does."""

from __future__ import annotations

import asyncio
import contextlib

from .._errors import CodecError, RetryError, too_old_error
from .._rpc.connection import Connection
from .._task import Task
from .._wire import messages as v1
from .calls import send_and_forget
from .execution import Execution
from .function import DurableFunction
from .replay import call_of
from .run import Run, Serving
from .shelf import Shelf
from .undo import undo_of

_ANNOUNCE_EVERY = 2


class FunctionServer:
    def __init__(self, function: DurableFunction, connection: Connection, leasing: Connection,
                 worker: str, linger: float, grace: float, room: int, threads: int) -> None:
        """Runs use `connection`. The version is announced on `leasing`, ahead of the leases, where
        a function that blocks cannot delay it."""
        self.function = function
        self.version = function.version or 0
        self.grace = grace
        self._serving = Serving(connection, linger, grace, threads)
        self._leasing = leasing
        self._worker = worker
        self._shelf = Shelf(room)
        self._timer: asyncio.TimerHandle | None = None
        self._answer: asyncio.Future[v1.Reply] | None = None
        if self.version:
            leasing.loop.call_soon_threadsafe(self._keep_announcing)

    def on_drain(self) -> None:
        with contextlib.suppress(RuntimeError):  # The loop has been closed.
            self._serving.connection.loop.call_soon_threadsafe(self._shelf.close)
        if self._timer:
            self._timer.cancel()
            self._announce(leaving=True)

    async def handle(self, task: Task) -> object:
        if not task._lease.message.HasField("run"):
            raise RetryError(str(too_old_error()))
        run, start = task._lease.message.run, None
        kept = self._shelf.take(task.id, run)
        execution = kept or Execution(task.id, self._serving.connection.coder, has_lease=True)
        driver = Run(self._serving, task, execution)
        try:
            if not kept and run.undoes:
                start = await undo_of(self.function, task, run.undoes, execution,
                                      self._serving.connection)
            elif not kept:
                start = call_of(self.function, execution, task._lease.message, task._outcome)
            return await driver.execute(run, start)
        except CodecError as error:
            if start or kept:
                raise
            raise RetryError(f"cannot replay the run to find its undos: {error}") from None
        finally:
            if driver.is_suspended:
                self._shelf.put(execution)
            else:
                execution.close()

    def _keep_announcing(self) -> None:
        self._timer = self._leasing.loop.call_later(_ANNOUNCE_EVERY, self._keep_announcing)
        if not self._answer or self._answer.done():
            self._announce(leaving=False)

    def _announce(self, leaving: bool) -> None:
        # A worker that may not announce may not lease either, and its lease call reports that.
        self._answer = send_and_forget(self._leasing, v1.Operation(announce=v1.AnnounceRequest(
            queue=self.function.name, version=self.version, worker=self._worker, leaving=leaving)))
