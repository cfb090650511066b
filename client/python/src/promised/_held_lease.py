from __future__ import annotations

import asyncio
import contextlib
import math
import time
from collections.abc import Callable

from ._background import Withdrawal
from ._codec import Coder
from ._errors import PromisedError
from ._rpc.connection import Connection
from ._sending import Sender
from ._wire import messages as v1
from ._wire.times import seconds_of


class HeldLease:
    """A task that a worker holds. Once guarded, it renews its lease and notices if that is lost."""

    def __init__(self, connection: Connection, coder: Coder, message: v1.Task) -> None:
        self.message = message
        self.withdrawal = withdrawal = Withdrawal()
        self.sender = Sender(connection, coder, message, lambda: withdrawal.why)
        self.on_withdrawn: Callable[[], object] | None = None
        """Is called on an async handler's loop, in place of cancelling its task."""
        self.on_stop: Callable[[], bool] | None = None
        """Is called when the worker is stopped. If it gives True, the handler will hand the task
        back by itself."""
        self.failed: list[str] = []
        """The operations of a run that a retry is to repeat."""
        self.record: v1.RecordRequest | None = None
        """What a run has done that the server has yet to hear of. It goes with the answer."""
        self._came = time.monotonic()
        left = seconds_of(message.time_left) if message.HasField("time_left") else math.inf
        self.timeout_at = self._came + left
        self._connection = connection
        self._guards: list[asyncio.Task[None] | asyncio.TimerHandle] = []
        self._released = False

    @property
    def period(self) -> float:
        """The time between two renewals, which leaves room for one to be late."""
        return seconds_of(self.message.lease) / 3

    def guard(self) -> None:
        if self._released:
            return
        self._guards += map(asyncio.create_task, (self._await_settlement(), self._keep_renewing()))
        if self.timeout_at != math.inf:
            self._guards.append(self._connection.loop.call_later(
                self.timeout_at - time.monotonic(), self.withdraw, "its attempt has timed out"))

    async def renew(self) -> bool:
        """Returns whether the lease is still good."""
        beat = v1.HeartbeatRequest(id=self.message.id, lease_token=self.message.lease_token)
        request = v1.Call(operation={"heartbeat": beat})
        reply = await self._connection.call(request, "write", "endless")
        return reply.answer.result != v1.WRITE_RESULT_CONFLICT

    def release(self) -> None:
        """Stops renewing."""
        self._released = True
        while self._guards:
            self._guards.pop().cancel()

    def withdraw(self, why: str) -> None:
        if not self._released:
            self.release()
            self.withdrawal.announce(why)

    async def _await_settlement(self) -> None:
        # If this wait is refused, the next renewal's conflict still tells of the loss.
        with contextlib.suppress(PromisedError):
            await self._connection.call(v1.Call(wait={"id": self.message.id}), "wait", "endless")
            self.withdraw("its step has settled")

    async def _keep_renewing(self) -> None:
        pause = self._came + self.period - time.monotonic()
        while True:
            await asyncio.sleep(pause)
            try:
                if not await self.renew():
                    return self.withdraw("its lease was lost")
                pause = self.period
            except PromisedError as error:
                if error.code not in ("resource-exhausted", "unavailable"):
                    return self.withdraw("its lease cannot be renewed")
                pause = self.period / 4
