"""Carries every operation, wait and lease of a client on one Session stream.

The calls that are made in one turn of the event loop go in one message. They are numbered as they
come, and when a stream ends, a new one sends those that have no reply again, in that order.

A proxy such as nginx takes a whole stream for the body of one request, and limits that. Once a
stream has been cut short in that way, each has a budget. A new stream takes over from one that is
full, once its operations have been answered. The old stream's waits are sent again if they are few.
Otherwise it stays open for them.
"""

from __future__ import annotations

import asyncio
import math
from collections import OrderedDict
from dataclasses import dataclass
from typing import Literal

from .._errors import (
    InvalidArgumentError,
    PromisedError,
    closed_error,
    error_of,
    error_of_status,
    too_old_error,
)
from .._wire import messages as v1
from .retry import Failures, Policy, give_up
from .stream import PREFIX_BYTES, Handlers, Stream, StreamEnd
from .transport import IDLE_LIMIT, Transport

_MIB = 1 << 20
_MAX_REQUEST_BYTES = 16 * _MIB - 256
# What a call is taken to need in memory, beside its request.
_CALL_OVERHEAD_BYTES = 256
# The server can work on one message while the client makes the next.
_MAX_BATCH_CALLS = 1_000
_MAX_BATCH_BYTES = _MIB
# These keep the server busy, and are little enough to send again after a failure.
_MAX_OPERATIONS_IN_FLIGHT = 10_000
_MAX_BYTES_IN_FLIGHT = 8 * _MIB
PING_AFTER = 1
PATIENCE = 4
_REFUSED_WAIT_PAUSE = 1
# A stream that lasted this long counts as healthy, even if it carried only waits.
_HEALTHY_AGE = 1
_INVALID_ARGUMENT = 3

CallType = Literal["write", "read", "wait", "lease"]
_OPERATIONS = ("write", "read")


def _encode(call: v1.Call) -> bytes:
    """Encoded requests can be put end to end to make one, so each call is encoded by itself."""
    # This is the field `calls` with its length, since a SessionRequest would copy the call.
    data = call.SerializeToString()
    size = len(data)
    if size <= 0x7f:
        return b"\x12%c%b" % (size, data)
    prefix = bytearray(b"\x12")
    while size > 0x7f:
        prefix.append(size & 0x7f | 0x80)
        size >>= 7
    prefix.append(size)
    return b"".join((prefix, data))


# No call has this number.
_PING = _encode(v1.Call(number=0, ping={}))


@dataclass(eq=False, slots=True)
class _Lane:
    """A stream, and what has been sent on it."""

    stream: Stream
    bytes: int = 0
    calls: int = 0
    wait_bytes: int = 0
    """Of the waits and leases that are still open."""


@dataclass(eq=False, slots=True)
class Call:
    number: int
    type: CallType
    policy: Policy
    data: bytes
    reply: asyncio.Future[v1.Reply]
    lane: _Lane | None = None
    """The stream on which it awaits its reply."""
    sends: int = 0
    failures: Failures | None = None


def check_request_size(data: bytes) -> bytes:
    if len(data) > _MAX_REQUEST_BYTES:
        raise InvalidArgumentError(f"the request is {len(data)} bytes long; the limit is 16 MiB")
    return data


def _error_for(call: Call, error: PromisedError, sent: bool) -> PromisedError:
    """Each call gets an error of its own, since an exception gathers its traceback."""
    if call.type != "write":
        return error_of(error.code, str(error))
    outcome = "may have been applied, and is safe to repeat with the same id"
    return error_of(error.code, f"{error}; the write {outcome if sent else 'was not applied'}")


class Session:
    def __init__(self, transport: Transport) -> None:
        self._transport = transport
        self._loop = transport.loop
        self._header = v1.SessionRequest(namespace=transport.settings.namespace).SerializeToString()
        # Every unanswered call, in the order of their numbers, and those that are to be sent.
        self._calls: dict[int, Call] = {}
        self._queued: OrderedDict[Call, None] = OrderedDict()
        # Requests to stop the waits and leases that the server still holds.
        self._stops: list[bytes] = []
        self._lanes: list[_Lane] = []
        self._current: _Lane | None = None
        self._budget = math.inf
        self._last_number = 0
        self._queued_bytes = 0
        self._operations_in_flight = 0
        self._bytes_in_flight = 0
        self._ping_due = False
        self._progressed = False
        self._failures = Failures(transport)
        self._scheduled = False
        self._pause: asyncio.TimerHandle | None = None
        self._refused_pause: asyncio.TimerHandle | None = None
        self._closed = False

    def send(self, request: v1.Call, type: CallType, policy: Policy) -> Call:
        """Queues a call. Raises if there is no room."""
        if self._closed:
            raise closed_error()
        request.number = self._last_number = self._last_number + 1
        data = check_request_size(_encode(request))
        self.reserve(len(data))
        call = Call(self._last_number, type, policy, data, self._loop.create_future())
        self._calls[call.number] = call
        self._queued[call] = None
        self._advance_soon()
        return call

    def reserve(self, size: int) -> int:
        """Counts a request among the unanswered calls, and gives what to `release` for it."""
        limit, cost = self._transport.settings.max_queued_bytes, size + _CALL_OVERHEAD_BYTES
        if cost > limit:
            raise InvalidArgumentError(f"the request is {size} bytes long; raise max_queued_bytes")
        if self._queued_bytes + cost > limit:
            raise error_of("resource-exhausted", "the client's unanswered calls are at its limit "
                           f"of {limit} bytes; let some finish, or raise max_queued_bytes")
        self._queued_bytes += cost
        return cost

    def release(self, cost: int) -> None:
        self._queued_bytes -= cost

    def abandon(self, call: Call) -> None:
        """Forgets a call, unless it has ended. A write that was sent may still be applied."""
        if call.number in self._calls:
            if call.type not in _OPERATIONS:
                self._stop_on_server(call)
            self._remove(call)
            self._advance_soon()

    def hurry(self, call: Call, request: v1.LeaseRequest) -> None:
        """Has a lease answered soon. It cannot be dropped, since it may have been given tasks."""
        if call.number not in self._calls:
            return
        if call.sends == 0:
            return self._settle(call, v1.Reply())
        self._stop_on_server(call)
        # If it is sent again, it must only collect the tasks that a lost reply carried.
        request.max_wait.SetInParent()
        data = _encode(v1.Call(number=call.number, lease=request))
        growth, call.data = len(data) - len(call.data), data
        self._queued_bytes += growth
        if call.lane:
            call.lane.wait_bytes += growth
            if call.lane is not self._current:
                self._close_lane(call.lane)
        self._advance_soon()

    async def await_writes(self, *policies: Policy) -> None:
        """Waits until the writes that it now has with these policies have ended, in any way."""
        if writes := [call.reply for call in self._calls.values()
                      if call.type == "write" and call.policy in policies]:
            await asyncio.wait(writes)

    async def close(self) -> None:
        """Takes no more calls, lets the writes that it has end, and then fails the other calls."""
        self._closed = True
        try:
            await self.await_writes("bounded", "endless")
        finally:
            self._restart()
            for call in list(self._calls.values()):
                self._settle(call, closed_error())

    def _stop_on_server(self, call: Call) -> None:
        if call.lane and call.lane is self._current:
            self._stops.append(_encode(v1.Call(number=call.number, stop_waiting={})))

    def _advance_soon(self) -> None:
        if not self._scheduled:
            self._scheduled = True
            self._loop.call_soon(self._advance)

    def _advance(self) -> None:
        """Opens a stream if there is work and none is open, or writes the next message."""
        self._scheduled = False
        for old in list(self._lanes):
            if old is not self._current and old.wait_bytes <= self._budget / 4:
                self._close_lane(old)
        if not self._current and not self._pause and self._calls:
            self._open_lane()
        if not (lane := self._current):
            return
        lane.stream.expect(bool(self._calls))
        if not lane.stream.writable:
            return
        parts = [self._header]
        has_room = self._fill(lane, parts)
        if len(parts) > 1:
            lane.stream.write(b"".join(parts))
            if self._queued or self._stops or not has_room:
                self._advance_soon()
        elif not has_room and self._operations_in_flight == 0:
            # A lease that was to be stopped must be answered, so it is sent again.
            if self._stops:
                self._close_lane(lane)
            lane.stream.expect(False)
            self._current, self._stops = None, []
            self._advance()

    def _open_lane(self) -> None:
        def on_idle(idle: float) -> None:
            if lane is self._current and idle >= IDLE_LIMIT and not self._calls:
                self._restart()

        lane: _Lane = _Lane(self._transport.open("Session", Handlers(
            PATIENCE,
            on_writable=self._advance,
            on_message=lambda message: self._on_message(lane, message),
            on_end=lambda end: self._on_lane_end(lane, end),
            on_quiet=lambda quiet: self._on_quiet(lane, quiet),
            on_idle=on_idle)))
        self._lanes.append(lane)
        self._current = lane
        # A ping shows that a server is there and new enough, where a wait may have no reply.
        self._ping_due = True

    def _close_lane(self, lane: _Lane) -> None:
        """Closes a stream that has only waits and leases, and queues those again."""
        lane.stream.close()
        self._lanes.remove(lane)
        for call in self._calls.values() if lane.wait_bytes else ():
            if call.lane is lane:
                call.lane = None
                self._queued[call] = None

    def _fill(self, lane: _Lane, parts: list[bytes]) -> bool:
        """Adds the next message's calls to `parts`. Returns False if the lane is full."""
        start = lane.bytes

        def add(data: bytes) -> bool:
            more = len(data) + (PREFIX_BYTES + len(self._header) if len(parts) == 1 else 0)
            # A stream takes its first call whatever the size, since the budget is only a guess.
            if lane.calls and lane.bytes + more > self._budget:
                return False
            lane.bytes += more
            parts.append(data)
            return True

        if self._ping_due and not add(_PING):
            return False
        self._ping_due = False
        # Stops go first, since they make room on the server for the waits behind them.
        while self._stops and len(parts) <= _MAX_BATCH_CALLS:
            if not add(self._stops[-1]):
                return False
            self._stops.pop()
        while self._queued and len(parts) <= _MAX_BATCH_CALLS:
            call = next(iter(self._queued))
            size = len(call.data)
            # The first call shares a message with the first ping. Were the ping answered first, a
            # proxy could no longer say that the call is too large.
            if lane.calls and len(parts) > 1 and lane.bytes - start + size > _MAX_BATCH_BYTES:
                break
            if call.type in _OPERATIONS and not self._may_fly(size):
                break
            if not add(call.data):
                return False
            del self._queued[call]
            call.lane = lane
            call.sends += 1
            lane.calls += 1
            self._count(call, 1)
        return True

    def _may_fly(self, size: int) -> bool:
        return self._operations_in_flight == 0 or (
            self._operations_in_flight < _MAX_OPERATIONS_IN_FLIGHT
            and self._bytes_in_flight + size <= _MAX_BYTES_IN_FLIGHT)

    def _count(self, call: Call, change: int) -> None:
        """Counts a call into, or out of, those that await a reply."""
        if call.lane and call.type in _OPERATIONS:
            self._operations_in_flight += change
            self._bytes_in_flight += change * len(call.data)
        elif call.lane:
            call.lane.wait_bytes += change * len(call.data)

    def _remove(self, call: Call) -> None:
        self._count(call, -1)
        del self._calls[call.number]
        self._queued.pop(call, None)
        self.release(len(call.data) + _CALL_OVERHEAD_BYTES)

    def _settle(self, call: Call, outcome: v1.Reply | PromisedError) -> None:
        self._remove(call)
        if call.reply.done():
            return
        if isinstance(outcome, PromisedError):
            call.reply.set_exception(outcome)
        else:
            call.reply.set_result(outcome)

    def _on_message(self, lane: _Lane, message: bytes) -> None:
        for reply in v1.SessionResponse.FromString(message).replies:
            call = self._calls.get(reply.number)
            if reply.number == 0 and reply.answer.error.code == _INVALID_ARGUMENT:
                # Only the first release refuses a ping. It would take a postpone for a fulfilment.
                return lane.stream.end(too_old_error())
            if not call or call.lane is not lane:
                continue
            if not reply.answer.HasField("error"):
                self._settle(call, reply)
            elif not self._on_refusal(lane, call, reply.answer.error):
                return
            self._progressed = True
        self._advance_soon()

    def _on_refusal(self, lane: _Lane, call: Call, refusal: v1.Error) -> bool:
        """Returns whether the stream goes on."""
        error = error_of_status(refusal.code, refusal.message)
        if error.code == "unavailable":
            # Sent again by itself, this call would fall behind those that were made after it.
            lane.stream.end(error)
            return False
        if error.code != "resource-exhausted":
            self._settle(call, error)
        elif call.type != "wait" or call.sends == 1:
            self._settle(call, _error_for(call, error, call.sends > 1))
        else:
            # A wait that had begun must outlast a restart, even if others got back first.
            self._count(call, -1)
            call.lane = None
            self._refused_pause = self._refused_pause or self._loop.call_later(
                _REFUSED_WAIT_PAUSE, self._queue_refused)
        return True

    def _queue_refused(self) -> None:
        self._refused_pause = None
        self._queued.update((call, None) for call in self._calls.values() if not call.lane)
        self._advance()

    def _on_quiet(self, lane: _Lane, quiet: float) -> None:
        fresh = Failures(self._transport)
        if any(call.policy == "bounded" and (call.failures or fresh).run_out(quiet)
               for call in self._calls.values()):
            return lane.stream.end_for_silence()
        # A proxy answers HTTP/2's pings itself, so only this one shows that the server is alive.
        if quiet == PING_AFTER:
            self._ping_due = True
            self._advance()

    def _on_lane_end(self, lane: _Lane, end: StreamEnd) -> None:
        if lane is not self._current:
            self._close_lane(lane)
            return self._advance_soon()
        learned = self._learn_budget(end, lane.bytes)
        if end.error and end.proxy == "too-large" and lane.calls == 1:
            for call in [call for call in self._calls.values() if call.lane is lane]:
                self._settle(call, end.error)
        elif not learned:
            return self._on_failure(end)
        self._restart()
        self._advance_soon()

    def _learn_budget(self, end: StreamEnd, written: int) -> bool:
        """Lowers the budget if a proxy's limit explains how a stream ended, and says if it did."""
        # Once a response has begun, a proxy can only reset the stream. That may have other causes,
        # so it takes the budget no lower than nginx's default.
        if written <= {"too-large": 1, "reset": _MIB}.get(end.proxy or "", math.inf):
            return False
        before = self._budget
        self._budget = min(before, 1 << ((written - 1).bit_length() - 1))
        return self._budget < before

    def _restart(self) -> None:
        """Closes every stream, and queues all that is unanswered in its first order."""
        for lane in self._lanes:
            lane.stream.close()
        self._lanes, self._current, self._stops = [], None, []
        self._operations_in_flight = self._bytes_in_flight = 0
        self._queued = OrderedDict.fromkeys(self._calls.values())
        for call in self._queued:
            call.lane = None

    def _on_failure(self, end: StreamEnd) -> None:
        self._restart()
        for call in list(self._calls.values()):
            if error := self._error_after(call, end):
                # A server that does not know the token reads nothing.
                sent = call.sends > (1 if error.code == "unauthenticated" else 0)
                self._settle(call, _error_for(call, error, sent))
        progressed, self._progressed = self._progressed, False
        if progressed or (end.connected and end.age > _HEALTHY_AGE):
            self._failures = Failures(self._transport)
        if progressed and not end.error:
            self._advance_soon()
        elif self._calls:
            self._pause = self._loop.call_later(self._failures.note(end).pause(), self._end_pause)

    def _end_pause(self) -> None:
        self._pause = None
        self._advance()

    def _error_after(self, call: Call, end: StreamEnd) -> PromisedError | None:
        """What a call fails with now that its stream has ended, unless it is to be sent again."""
        if end.error and end.is_final and end.error.code != "resource-exhausted":
            return end.error
        if self._progressed:
            call.failures = None
            if not end.error:
                return None
        call.failures = (call.failures or Failures(self._transport)).note(end)
        return give_up(self._transport, end) if call.failures.exceed(call.policy) else None
