from __future__ import annotations

import asyncio
import contextvars
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any

from .._wire import messages as v1
from .._wire.shapes import Shape

Delivery = Callable[["asyncio.Future[Any]"], None]
"""Settles the future of a take, or passes it on to the next take."""
Receiver = Callable[["v1.Entry", Callable[[], Awaitable[object]]], Awaitable[Delivery]]
"""Is given a take's entry, and a function that gives its message's value."""


@dataclass(slots=True)
class Body:
    """How a step's body is to be tried. The durations are in seconds."""

    call: Callable[..., Any]
    attempts: int | None
    """None for the default, which depends on the error."""
    backoff: float
    timeout: float | None
    context: contextvars.Context
    """That of the call of `step`, which holds its trace."""
    shape: Shape | None = None
    """That of the step's value."""
    undo: Body | None = None
    argument: Callable[[], Any] | None = None
    """For an undo: an async function that gives the value of its step."""


@dataclass(eq=False, slots=True)
class Operation:
    """One operation of a run. It lets go of all but its name once the function has its outcome.

    A message keeps all of the response that it came in alive, so a pending entry is not kept.
    """

    name: str
    type: v1.OperationType | None = None
    """Set once the function has begun it."""
    body: Body | None = None
    """A step has this, and any other operation the request that makes it."""
    request: v1.Action | None = None
    is_encoded: bool = False
    """Whether the request has been through the codec."""
    shape: Shape | None = None
    receiver: Receiver | None = None
    future: asyncio.Future[Any] | None = None
    """Only a wait keeps this to the end, since the function may begin it again."""
    stored_type: v1.OperationType | None = None
    """Set once it has an entry."""
    id: str = ""
    settled: v1.Entry | None = None
    attempt: int = 0
    backs_off: bool = False
    wakes_at: float = 0
    """When its timer fires or its back-off ends, by the server's clock."""
    redo: int = 0
    key: str = ""
    started: int = 0
    """The latest attempt of its body that this execution has started."""
    rank: int | None = None
    """Its place in the order of handing over, once it is queued for that."""
    handed_over: bool = False

    @property
    def due_attempt(self) -> int:
        """The number of the attempt that its body is to make now; zero if none is due."""
        attempt = self.attempt or 1
        is_due = self.body and not self.settled and not self.backs_off and attempt > self.started
        return attempt if is_due else 0

    def add_action(self, request: v1.RecordRequest) -> v1.Action:
        """Requests are built in place, since each message that is made or copied is dear."""
        action = request.actions.add(name=self.name)
        if self.redo or self.id:
            action.redo, action.id = self.redo, self.id
        if self.request:
            action.MergeFrom(self.request)
        return action
