from __future__ import annotations

import asyncio
import contextvars
from collections.abc import Awaitable, Callable
from datetime import datetime
from typing import TYPE_CHECKING, Any, overload

from typing_extensions import Unpack

from .._errors import InvalidArgumentError, quote
from .._handles import PromiseRef, T
from .._options import CallOptions, Duration, SignalOptions
from .._task import Task
from .._wire import messages as v1
from .._wire import requests
from .._wire.checks import check_options, check_positive, check_text, refuse
from .._wire.times import check_duration
from .body import Body
from .function import DurableFunction, Input, Output, queue_of

if TYPE_CHECKING:
    from .run import Run


def _checked(name: str) -> str:
    if not check_text("an operation's name", name) or "#" in name:
        raise InvalidArgumentError(f'the name {quote(name)} must not be empty or have a "#"')
    return name


class Context:
    """What a durable function makes its operations with.

    Each is the child `RUN/name`, begins at the call, and gives a future. A name must be used once
    in a run, and have no "#". An operation that fails raises RejectedError.
    """

    def __init__(self, run: Run, task: Task) -> None:
        self.id = task.id
        """The run's id. With a step's name, it serves as an idempotency key."""
        self.tags = task.tags
        self._run = run
        self._task = task

    @property
    def withdrawn(self) -> bool:
        """Whether a body that is running in a thread should stop. An async one is cancelled."""
        return self._run.over

    @overload
    def step(self, name: str, body: Callable[[], Awaitable[T]], *, attempts: int = 1,
             backoff: Duration = 0.25) -> asyncio.Future[T]: ...

    @overload
    def step(self, name: str, body: Callable[[], T], *, attempts: int = 1,
             backoff: Duration = 0.25) -> asyncio.Future[T]: ...

    def step(self, name: str, body: Callable[[], object], *, attempts: int = 1,
             backoff: Duration = 0.25) -> asyncio.Future[Any]:
        """Runs `body`, unless its outcome is stored, and gives that outcome as it was stored.

        An `async def` runs on the worker's event loop. Any other body runs in a thread, and if it
        returns an awaitable, that runs on the loop. A body that raises is tried up to `attempts`
        times, with a pause that doubles up to a minute, during which the run holds its worker.
        """
        if not callable(body):
            refuse("a step's body", "a function, such as lambda: charge(order)", body)
        return self._run.begin(_checked(name), "step", Body(
            body, check_positive("attempts", attempts), check_duration("backoff", backoff),
            contextvars.copy_context()))

    def sleep(self, name: str, when: Duration | datetime) -> asyncio.Future[None]:
        """Fulfils after a duration, or at a time."""
        return self._run.begin(_checked(name), "sleep", lambda id: v1.Operation(
            timer=requests.timer(when, {"id": id, "fence": self._task})))

    def promise(self, name: str, **options: Unpack[SignalOptions]) -> asyncio.Future[Any]:
        """Gives the value of a deferred that others settle, before or after this call."""
        check_options(options, SignalOptions)
        return self._run.begin(_checked(name), "promise", lambda id: v1.Operation(
            create=requests.create(id, {**options, "fence": self._task})))

    def wait(self, promise: PromiseRef[T]) -> asyncio.Future[T]:
        """Gives the value of any other promise. An id that is unknown is made as a deferred."""
        target = requests.id_of("id", promise)
        # Every wait for one id shares an operation, so cancelling one must not reach that.
        return asyncio.shield(self._run.begin(f"wait#{target}", "wait", lambda id: v1.Operation(
            resolve={**self._run.fenced(id), "adopt": target})))

    def call(self, name: str, callee: DurableFunction[Input, Output] | str,
             input: Input | None = None, **options: Unpack[CallOptions]) -> asyncio.Future[Output]:
        """Gives the value of another durable function, or of any worker of a queue."""
        check_options(options, CallOptions)
        return self._run.begin(_checked(name), "call", lambda id: v1.Operation(
            step=requests.submit(queue_of(callee), input,
                                 {**options, "id": id, "fence": self._task})))
