from __future__ import annotations

import asyncio
import math
import time
from collections.abc import Callable

from ._background import Withdrawal
from ._codec import Coder
from ._errors import PromisedError
from ._rpc.connection import Connection
from ._rpc.session import Call
from ._sending import Sender
from ._wire import messages as v1
from ._wire.times import seconds_of


class HeldLease:
    """A task that a worker holds. Once guarded, it renews its lease and notices if that is lost."""

    def __init__(self, connection: Connection, coder: Coder, message: v1.Task) -> None:
        self.message = message
        self.withdrawal = Withdrawal()
        self.sender = Sender(connection, coder, message)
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
        self._watch: Call | None = None
        self._released = False

    @property
    def period(self) -> float:
        """The time between two renewals, which leaves room for one to be late."""
        return seconds_of(self.message.lease) / 3

    def guard(self) -> None:
        """Most tasks end before their first renewal, so this starts no asyncio task yet."""
        if self._released:
            return
        loop, now = self._connection.loop, time.monotonic()
        self._watch_for_settlement()
        self._guards.append(loop.call_later(self._came + self.period - now, self._start_renewing))
        if self.timeout_at != math.inf:
            self._guards.append(
                loop.call_later(self.timeout_at - now, self.withdraw, "its attempt has timed out"))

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
        if self._watch:
            self._connection.session.abandon(self._watch)
            self._watch = None

    def withdraw(self, why: str) -> None:
        if not self._released:
            self.release()
            self.sender.is_withdrawn = True
            self.withdrawal.announce(why)

    def _watch_for_settlement(self) -> None:
        """If this wait is refused, the next renewal's conflict still tells of the loss."""
        request = v1.Call()
        request.wait.id = self.message.id
        try:
            self._watch = self._connection.session.send(request, "wait", "endless")
        except PromisedError:
            return
        self._watch.reply.add_done_callback(self._on_settlement)

    def _on_settlement(self, reply: asyncio.Future[v1.Reply]) -> None:
        if not reply.exception():
            self.withdraw("its step has settled")

    def _start_renewing(self) -> None:
        self._guards.append(asyncio.create_task(self._keep_renewing()))

    async def _keep_renewing(self) -> None:
        while True:
            try:
                if not await self.renew():
                    return self.withdraw("its lease was lost")
                pause = self.period
            except PromisedError as error:
                if error.code not in ("resource-exhausted", "unavailable"):
                    return self.withdraw("its lease cannot be renewed")
                pause = self.period / 4
            await asyncio.sleep(pause)
