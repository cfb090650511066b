"""The messages that others send to a run. docs/api.md says how their operations are named."""

from __future__ import annotations

import asyncio
import functools
from collections.abc import Awaitable, Callable
from datetime import datetime
from typing import Any, Generic

from typing_extensions import Self

from .._errors import CodecError, InvalidArgumentError, UnfitPast, UnparsableError, quote
from .._leases import log
from .._types import Duration, T_co
from .._wire import messages as v1
from .._wire.checks import check_at_most_one, if_given
from .._wire.shapes import Shape, built
from .._wire.times import datetime_of, to_duration, to_timestamp
from .._wire.values import encode_reason, encode_value
from .execution import READY, REPLY, TAKE, Execution
from .operation import Delivery


class Message(Generic[T_co]):
    """A message that the run has taken. It may be answered once, and that needs no await."""

    def __init__(self, execution: Execution, reply_name: str, item: v1.Item, value: T_co) -> None:
        self.value = value
        self.index = item.index
        """Its place in its topic."""
        self.time = datetime_of(item.time)
        """When it was sent. This is the same in every replay."""
        self._execution = execution
        self._reply_name = reply_name
        self._ask = item.ask
        self._is_answered = False

    def __repr__(self) -> str:
        return f"Message(index={self.index})"

    def reply(self, value: object = None) -> asyncio.Future[None]:
        """Gives this value to whoever sent the message with `ask`."""
        return self._answer(v1.ReplyTo(ask=self._ask, value=encode_value("the reply", value)))

    def reject(self, reason: object = None) -> asyncio.Future[None]:
        """Makes that `ask` raise a RejectedError with this reason."""
        return self._answer(v1.ReplyTo(ask=self._ask, reason=encode_reason(reason)))

    def _answer(self, reply: v1.ReplyTo) -> asyncio.Future[None]:
        if self._is_answered and not self._execution.loop.closed:
            raise InvalidArgumentError(f"message {self.index} has been answered already")
        future = self._execution.begin(self._reply_name, REPLY, v1.Action(reply=reply))
        self._is_answered = True
        return future


class Inbox(Generic[T_co]):
    """The messages of one topic, in the order in which they were sent. `async for` takes each.

    A message that cannot be decoded, or does not fit the inbox's type, is logged and passed over,
    and its `ask` is rejected.
    """

    def __init__(self, execution: Execution, topic: str, shape: Shape | None) -> None:
        self.topic = topic
        self._execution = execution
        self._shape = shape

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Message[T_co]:
        while not (message := await self.take()):
            pass
        return message

    def take(self, *, timeout: Duration | None = None,
             until: datetime | None = None) -> asyncio.Future[Message[T_co] | None]:
        """Gives the next message, or None if none is sent in time.

        Once begun, it takes a message even if nothing awaits it any more. So race `ready` instead.
        """
        if self._execution.is_restarting:
            raise InvalidArgumentError("the function called ctx.restart, but takes another "
                                       "message; write `return ctx.restart(input)`")
        check_at_most_one({"timeout": timeout, "until": until}, "timeout", "until")
        return self._take(v1.Take(topic=self.topic,
                                  timeout=if_given("timeout", timeout, to_duration),
                                  until=if_given("until", until, to_timestamp)))

    def ready(self) -> asyncio.Future[None]:
        """Fulfils once there is a message, and leaves that unread. It is safe to cancel."""
        execution, series = self._execution, f"ready#{self.topic}"
        future = execution.latest_of(series) or execution.begin_next(
            series, READY, v1.Action(take=v1.Take(topic=self.topic, ready=True)))
        return asyncio.shield(future)

    def _take(self, take: v1.Take,
              future: asyncio.Future[Any] | None = None) -> asyncio.Future[Any]:
        return self._execution.begin_next(f"take#{self.topic}", TAKE, v1.Action(take=take),
                                          self._receive, future)

    async def _receive(self, entry: v1.Entry, open: Callable[[], Awaitable[object]]) -> Delivery:
        """Whether a message is passed over is decided once, and then stands in every replay."""
        journal, suffix = self._execution.journal, entry.name.removeprefix("take")
        what = f"message {entry.message.index} of topic {quote(self.topic)}"
        is_decided = journal.place_of(entry.name) is not None
        if is_decided and journal.begins(f"skip{suffix}"):
            return functools.partial(self._pass_over, entry, f"{what} could not be decoded")
        try:
            value = built(self._shape, "the message", await open())
        except (CodecError, UnparsableError, InvalidArgumentError) as error:
            if error.code == "unavailable":
                raise
            if is_decided:
                raise UnfitPast(f"the run has taken {what}, but now {error}") from None
            if self._execution.has_lease:
                log.error("%s of %s is passed over: %s", what, quote(self._execution.id), error)
            return functools.partial(self._pass_over, entry, str(error))
        message = Message(self._execution, f"reply{suffix}", entry.message, value)

        def deliver(future: asyncio.Future[Any]) -> None:
            if not future.done():
                future.set_result(message)
            elif not is_decided and self._execution.has_lease:
                log.error("%s of %s is lost, since its take was cancelled; race inbox.ready() "
                          "instead", what, quote(self._execution.id))

        return deliver

    def _pass_over(self, entry: v1.Entry, why: str, future: asyncio.Future[Any]) -> None:
        reply = v1.ReplyTo(ask=entry.message.ask, reason=encode_reason(why))
        self._execution.begin_between_turns("skip" + entry.name.removeprefix("take"), REPLY,
                                            v1.Action(reply=reply))
        if not future.done():
            # Bad messages must not put the time-out off.
            until = entry.promise.fire_time if entry.promise.HasField("fire_time") else None
            self._take(v1.Take(topic=self.topic, until=until), future)
