from __future__ import annotations

from collections.abc import Callable, Coroutine, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic

from .._handlers import is_async
from .._wire.checks import check_name, check_positive, if_given, refuse
from .._wire.hints import Shapes, shapes_of
from .context import Context, Input, Output


@dataclass(frozen=True)
class DurableFunction(Generic[Input, Output]):
    """An async function that outlives its process. Its runs are the tasks of the queue `name`."""

    name: str
    body: Callable[[Context, Input], Coroutine[Any, Any, Output]]
    version: int | None = None
    """A run stays on the version that began it."""

    @cached_property
    def _shapes(self) -> Shapes:
        """They are found at the first use, by when the hints' names have been defined."""
        return shapes_of(self.body)


class _Decorator:
    def __init__(self, name: str, version: int | None) -> None:
        self._name = check_name("a durable function's name", name)
        self._version = if_given("version", version, check_positive)

    def __call__(self, body: Callable[[Context, Input], Coroutine[Any, Any, Output]],
                 ) -> DurableFunction[Input, Output]:
        if not is_async(body):
            refuse("a durable function", "an `async def`", body)
        return DurableFunction(self._name, body, self._version)


def durable(name: str, *, version: int | None = None) -> _Decorator:
    """Makes a durable function of `async def f(ctx, input)`, for `serve` and `start`.

    After a crash or a suspension it runs from the top, and what is stored is not done again. So all
    else that it does must be the same each time: put clocks, random numbers and I/O in steps.
    `asyncio.gather` and `wait` are safe, since operations settle in the same order in every replay.

    If the hint of the input or of the result names a dataclass, a pydantic model, a datetime, a
    Decimal, a UUID or an enum, the value is checked against that hint and built as that type.
    """
    return _Decorator(name, version)


def check_functions(functions: Sequence[DurableFunction]) -> Sequence[DurableFunction]:
    given = functions if isinstance(functions, list | tuple) else []
    names = {(each.name, each.version) for each in given if isinstance(each, DurableFunction)}
    if not given or len(names) < len(given):
        refuse("the functions", "a list of what `durable` made, with different names or versions",
               functions)
    return given
