from __future__ import annotations

import time
from collections.abc import Iterable
from typing import Generic

from ._errors import RejectedError
from ._handles import PromiseRef
from ._held_lease import HeldLease
from ._host.outcome import Outcome
from ._sending import Sending
from ._types import Duration, T_co
from ._wire import messages as v1
from ._wire.checks import check_flag
from ._wire.reports import scheduled_time_of
from ._wire.requests import ids_of
from ._wire.times import check_limit, to_duration


class Completion:
    """What a handler returns to give its task up for now; see `Task.postpone` and `suspend`."""

    def __init__(self, answer: v1.CompleteRequest) -> None:
        self._answer = answer


class Task(Generic[T_co]):
    """One run of a step's handler."""

    def __init__(self, lease: HeldLease, outcome: T_co | RejectedError,
                 content_type: str | None) -> None:
        message = lease.message
        self.id = message.id
        """The step's id. It is the same in every attempt, so it serves as an idempotency key."""
        self.attempt = message.attempt
        """From 1. A task that was postponed or suspended comes back with the same number."""
        self.lease_token = message.lease_token
        """Tokens only grow in a namespace, so other systems can fence off a stale lease."""
        self.source = message.source or None
        """The id of the step's source. None for a submit."""
        self.decided_by = message.decided_by or None
        """The id that decided the source, such as the winner of a race."""
        self.parent = message.parent or None
        self.tags = dict(message.tags) if message.tags else {}
        self.group = message.group or None
        self.schedule = message.schedule or None
        """The id of the schedule that submitted it."""
        self.scheduled_time = scheduled_time_of(message)
        """The schedule's time that it is the run of, without any jitter."""
        self.error = outcome if isinstance(outcome, RejectedError) else None
        """The source's rejection, for the handler of a `catch_queue` or a `finally_queue`."""
        self.content_type = None if self.error else content_type
        """The media type of the input, unless that is a join's list or there is none."""
        self._outcome = outcome
        self._lease = lease

    def __repr__(self) -> str:
        return f"Task({self.id!r}, attempt={self.attempt})"

    @property
    def input(self) -> T_co:
        """The source's value, or what was submitted. Raises `error` if the source was rejected."""
        if isinstance(self._outcome, RejectedError):
            raise self._outcome
        return self._outcome

    @property
    def withdrawn(self) -> bool:
        """Whether the answer is no longer wanted.

        That is so once the step has been cancelled or has timed out, the attempt has timed out,
        another worker has the task, or this worker was stopped. An async handler is then cancelled.
        """
        return self._lease.withdrawal.why is not None

    @property
    def time_left(self) -> float:
        """The seconds until the attempt times out, or infinity."""
        return max(self._lease.timeout_at - time.monotonic(), 0)

    def sleep(self, duration: Duration) -> None:
        """Blocks the thread, but raises TaskWithdrawn as soon as the task is withdrawn."""
        self._lease.withdrawal.wait_for(Outcome(), check_limit("the duration", duration))

    def send(self, topic: str, value: object = None) -> Sending:
        """Adds an item to a topic of the task's step, without waiting. Any thread may call this.

        The handler's answer waits for its sends, and one that is refused fails the attempt. If the
        attempt is given up, readers get a reset.
        """
        return self._lease.sender.send(topic, value)

    def postpone(self, after: Duration = 0) -> Completion:
        """Return this to have the task queued again later. That uses no attempt."""
        return Completion(v1.CompleteRequest(postpone=to_duration("after", after)))

    def suspend(self, promises: Iterable[PromiseRef], *, create: bool = False) -> Completion:
        """Return this to have the task queued again once any of these promises has settled."""
        return Completion(v1.CompleteRequest(suspend={"ids": ids_of("promises", promises)},
                                             create_missing=check_flag("create", create)))
