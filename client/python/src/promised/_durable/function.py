from __future__ import annotations

from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic

from typing_extensions import TypeVar

from .._handlers import is_async
from .._wire.checks import check_name, refuse

if TYPE_CHECKING:
    from .context import Context

Input = TypeVar("Input", default=Any)
Output = TypeVar("Output", default=Any)


@dataclass(frozen=True)
class DurableFunction(Generic[Input, Output]):
    """An async function that outlives its process. Its runs are the tasks of the queue `name`."""

    name: str
    body: Callable[[Context, Input], Coroutine[Any, Any, Output]]


class _Decorator:
    def __init__(self, name: str) -> None:
        self._name = check_name("a durable function's name", name)

    def __call__(self, body: Callable[[Context, Input], Coroutine[Any, Any, Output]],
                 ) -> DurableFunction[Input, Output]:
        if not is_async(body):
            refuse("a durable function", "an `async def`", body)
        return DurableFunction(self._name, body)


def durable(name: str) -> _Decorator:
    """Makes a durable function of `async def f(ctx, input)`, for `serve` and `start`.

    After a crash or a suspension it runs from the top, and what is stored is not done again. So all
    else that it does must be the same each time: put clocks, random numbers and I/O in steps.
    `asyncio.gather` and `wait` are safe, since operations settle in the same order in every replay.
    """
    return _Decorator(name)


def queue_of(callee: object) -> object:
    return callee.name if isinstance(callee, DurableFunction) else callee
