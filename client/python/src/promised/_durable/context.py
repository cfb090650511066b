"""Checks the arguments of a durable function's calls, and begins each in its execution."""

from __future__ import annotations

import asyncio
import contextvars
from collections.abc import Awaitable, Callable, Coroutine, Generator
from datetime import datetime
from typing import TYPE_CHECKING, Any, NoReturn, Protocol, cast, overload

from typing_extensions import TypeVar, Unpack

from .._errors import InvalidArgumentError, RejectedError, quote
from .._handles import Handle, PromiseRef, T
from .._options import CallOptions, SignalOptions, StartOptions
from .._task import Completion
from .._types import Duration, T_co
from .._wire import messages as v1
from .._wire import requests
from .._wire.checks import (
    check_flag,
    check_name,
    check_options,
    check_positive,
    check_text,
    if_given,
    refuse,
)
from .._wire.hints import UNTYPED, Shapes, result_shape_of, shape_for, shape_of
from .._wire.reports import scheduled_time_of
from .._wire.shapes import Shape, flattened
from .._wire.times import check_duration, check_limit
from .._wire.values import encode_value
from .body import StepInfo, current_step
from .execution import CALL, PROMISE, SEND, SLEEP, START, STEP, WAIT, Execution
from .inbox import Inbox
from .operation import Body

if TYPE_CHECKING:
    from typing_extensions import TypeForm

Input = TypeVar("Input", default=Any)
Output = TypeVar("Output", default=Any)
# It takes on the result type of whichever function returns it.
_Marker = TypeVar("_Marker")
_Taken = TypeVar("_Taken", contravariant=True, default=Any)


class Callee(Protocol[_Taken, T_co]):
    """A `DurableFunction`."""

    @property
    def name(self) -> str: ...
    @property
    def version(self) -> int | None: ...
    @property
    def body(self) -> Callable[[Context, _Taken], Coroutine[Any, Any, T_co]]: ...


def _checked(name: str) -> str:
    if not check_text("an operation's name", name) or "#" in name:
        raise InvalidArgumentError(f'the name {quote(name)} must not be empty or have a "#"')
    return name


async def _built_from(future: asyncio.Future[Any], shape: Shape, id: str) -> Any:
    return shape.build(f"the value of {quote(id)}", await future)


class _Restart(Completion):
    """What `ctx.restart` gives."""

    def __await__(self) -> NoReturn:
        raise InvalidArgumentError("ctx.restart is not awaited; write `return ctx.restart(input)`")


class _Patch:
    """An awaitable that refuses to be tested, since any other would always be true."""

    def __init__(self, is_new: bool) -> None:
        self._is_new = is_new

    def __await__(self) -> Generator[None, None, bool]:
        yield from ()
        return self._is_new

    def __bool__(self) -> NoReturn:
        raise InvalidArgumentError("ctx.patched must be awaited, as in `if await ctx.patched(…):`")


class Context:
    """What a durable function makes its operations with.

    Each is the child `RUN/name`, begins at the call, and gives a future. A name must be used once
    in a round, and have no "#". An operation that fails raises RejectedError.
    """

    def __init__(self, execution: Execution, task: v1.Task, error: RejectedError | None,
                 shapes: Shapes) -> None:
        self.id = execution.id
        """The run's id."""
        self.tags = dict(task.tags) if task.tags else {}
        self.group = task.group or None
        """The run's group. Its calls and starts have that only if they are given it."""
        self.scheduled_time = scheduled_time_of(task)
        """For a run of a schedule: the time that it is for, which is the same in every replay."""
        self.error = error
        """The source's rejection, if the function serves a `catch` or a `finally`. Its input is
        then None."""
        self.round = execution.journal.run.restarts + 1
        """From 1. Each restart begins a new round."""
        self._execution = execution
        self._shapes = shapes

    @property
    def withdrawn(self) -> bool:
        """Whether a body that is running in a thread should stop. An async one is cancelled."""
        step = current_step.get()
        return step.withdrawn if step else not self._execution.wants_bodies

    def current_step(self) -> StepInfo:
        """Tells the body or the undo that calls it its idempotency key and its attempt, and lets it
        send items."""
        step = current_step.get()
        if not step:
            raise InvalidArgumentError("only a step's body or its undo can call ctx.current_step, "
                                       "in its own task or thread")
        return step

    @overload
    def step(self, name: str, body: Callable[[], Awaitable[T]], *, attempts: int | None = None,
             backoff: Duration = 0.25, timeout: Duration | None = None,
             undo: Callable[[T | None], object] | None = None,
             undo_attempts: int = 5, type: TypeForm[T] = UNTYPED) -> asyncio.Future[T]: ...

    @overload
    def step(self, name: str, body: Callable[[], T], *, attempts: int | None = None,
             backoff: Duration = 0.25, timeout: Duration | None = None,
             undo: Callable[[T | None], object] | None = None,
             undo_attempts: int = 5, type: TypeForm[T] = UNTYPED) -> asyncio.Future[T]: ...

    def step(self, name: str, body: Callable[[], object], *, attempts: int | None = None,
             backoff: Duration = 0.25, timeout: Duration | None = None,
             undo: Callable[[Any], object] | None = None,
             undo_attempts: int = 5, type: Any = None) -> asyncio.Future[Any]:
        """Runs `body`, unless its outcome is stored, and gives that outcome as it was stored.

        An `async def` runs on the worker's event loop. Any other body runs in a thread, and if it
        returns an awaitable, that runs on the loop.

        A body that raises is tried up to `attempts` times: by default once, or five times if it
        raises RetryError. The pause starts at `backoff` and doubles up to a minute. An attempt that
        takes longer than `timeout` is told to stop, and fails with a TimeoutError.

        `undo` takes back the step's effect if the run is rejected. It runs as a body does, and is
        given the step's value, or None if it is not known whether the body had its effect. After
        `undo_attempts` failures it waits for a person.

        The value is built as `type`, or else by the body's return hint, as a function's result is.
        """
        if not callable(body):
            refuse("a step's body", "a function, such as lambda: charge(order)", body)
        plan = Body(body, if_given("attempts", attempts, check_positive),
                    check_duration("backoff", backoff), check_limit("timeout", timeout),
                    contextvars.copy_context(),
                    result_shape_of(body) if type is None else shape_of(type))
        if undo is not None:
            if not callable(undo):
                refuse("undo", "a function, such as lambda booking: unbook(booking)", undo)
            plan.undo = Body(undo, check_positive("undo_attempts", undo_attempts), plan.backoff,
                             None, plan.context, plan.shape)
        return self._execution.begin(_checked(name), STEP, plan, plan.shape)

    def sleep(self, name: str, when: Duration | datetime) -> asyncio.Future[None]:
        """Fulfils after a duration, or at a time."""
        action = v1.Action(sleep=requests.timer(when, {}))
        # The server gives an operation's promise its id.
        action.sleep.id = ""
        return self._execution.begin(_checked(name), SLEEP, action)

    def promise(self, name: str, *, type: TypeForm[T] = UNTYPED,
                **options: Unpack[SignalOptions]) -> asyncio.Future[T]:
        """Gives the value of a deferred that others settle, before or after this call."""
        check_options(options, SignalOptions)
        action = v1.Action(promise=requests.create(None, options))
        action.promise.id = ""
        return self._execution.begin(_checked(name), PROMISE, action, shape_of(type))

    def id_of(self, name: str) -> str:
        """The id that `promise(name)` has in this round, to give to whoever is to settle it."""
        return self._execution.id_of(_checked(name))

    def wait(self, promise: PromiseRef[T], *, must_exist: bool = False,
             type: TypeForm[T] = UNTYPED) -> asyncio.Future[T]:
        """Gives the value of any other promise.

        An id that is unknown is made as a deferred, or with `must_exist` is a failure.
        """
        wait = v1.WaitFor(id=requests.id_of("id", promise),
                          must_exist=check_flag("must_exist", must_exist))
        shape = shape_for(promise, type)
        # Every wait for one id shares an operation, so cancelling one must not reach that.
        plain = asyncio.shield(self._execution.begin(f"wait#{wait.id}", WAIT, v1.Action(wait=wait)))
        if not shape or self._execution.loop.closed:
            return plain
        return asyncio.ensure_future(_built_from(plain, shape, wait.id))

    def call(self, name: str, callee: Callee[Input, Output] | str,
             input: Input | None = None, **options: Unpack[CallOptions]) -> asyncio.Future[Output]:
        """Gives the value of another durable function, or of any worker of a queue."""
        check_options(options, CallOptions)
        action = v1.Action(call=requests.submit_to(callee, input, options))
        action.call.id = ""
        return self._execution.begin(_checked(name), CALL, action,
                                     requests.shapes_in(callee).output)

    def start(self, name: str, callee: Callee[Input, Any] | str, input: Input | None = None,
              **options: Unpack[StartOptions]) -> asyncio.Future[str]:
        """Starts a run that outlives this one, and gives its id. It needs no await."""
        check_options(options, StartOptions)
        action = v1.Action(start=requests.submit_to(callee, input, options))
        action.start.id = options.get("id") or ""
        return self._execution.begin(_checked(name), START, action)

    def inbox(self, topic: str, type: TypeForm[T] = UNTYPED) -> Inbox[T]:
        """Gives the messages that others send to a topic of this run, each built as `type`."""
        return Inbox(self._execution, check_name("topic", topic), shape_of(type))

    def send(self, topic: str, value: object = None) -> asyncio.Future[None]:
        """Adds an item to a topic of this run, once however often it is replayed. It needs no
        await. A body uses `current_step().send` instead."""
        if current_step.get():
            raise InvalidArgumentError("in a step's body, use ctx.current_step().send")
        emit = v1.Emit(topic=check_name("topic", topic), value=encode_value("the value", value))
        return self._execution.begin_next(f"send#{topic}", SEND, v1.Action(send=emit))

    def restart(self, input: object = None) -> _Marker:  # type: ignore[type-var]
        """Return this to begin the function again under the same id, with this input.

        The new round has an empty journal, and runs on the newest version. The result, the topics
        and the unread messages stay, but the undos do not. mypy lets no function that is `-> None`
        return this, so give one with no result the hint `-> object`.
        """
        self._execution.may_begin()
        value = encode_value("the input", flattened(self._shapes.input, "the input", input))
        self._execution.is_restarting = True
        return cast("_Marker", _Restart(v1.CompleteRequest(restart=value)))

    def patched(self, name: str) -> Awaitable[bool]:
        """Tells changed code which way to go: False for a run that had passed this point before."""
        return _Patch(self._execution.patched(_checked(name)))

    def _answer_for(self, result: object) -> object:
        """Checks what the function has returned."""
        if self._execution.is_restarting and not isinstance(result, _Restart):
            raise InvalidArgumentError("the function called ctx.restart, but did not return what "
                                       "that gave; write `return ctx.restart(input)`")
        if isinstance(result, Completion | Handle):
            return result
        return flattened(self._shapes.output, "the result", result)
