"""Replays a run with no lease: no body runs, and nothing is written."""

from __future__ import annotations

from collections.abc import Callable

from .._errors import InvalidArgumentError, RejectedError, UnfitPast
from .._rpc.connection import Connection
from .._rpc.retry import Policy
from .._wire import messages as v1
from .._wire.shapes import built
from .context import Context
from .execution import Execution, Start
from .function import DurableFunction
from .operation import Operation


def call_of(function: DurableFunction, execution: Execution, task: v1.Task,
            outcome: object) -> Start:
    """Calls the function as a run whose source has this value, or this RejectedError.

    It raises if the input does not fit. Only a run with no past is rejected for that.
    """
    shapes, error = function._shapes, outcome if isinstance(outcome, RejectedError) else None
    try:
        input = None if error else built(shapes.input, "the input", outcome)
    except InvalidArgumentError as unfit:
        if task.run.position == 0 and task.run.restarts == 0 and not task.run.unordered:
            raise
        raise UnfitPast(f"the run cannot be replayed: {unfit}") from None

    async def call() -> object:
        context = Context(execution, task, error, shapes)
        return context._answer_for(await function.body(context, input))

    return call


async def replay(execution: Execution, start: Start, whole: v1.Journal, connection: Connection,
                 policy: Policy, choose: Callable[[], Operation | None]) -> None:
    """`choose` gives the operation to hand over once the function has blocked, or None to stop."""
    execution.journal.follow(whole.run, whole.events)
    execution.learn(whole.entries)
    execution.wants_bodies = True
    execution.start(start)
    while True:
        execution.run_until_blocked()
        chosen = choose()
        if not chosen or execution.end:
            return
        await execution.hand_over(chosen, connection, policy)
