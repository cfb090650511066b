"""Replays a pending run against a function's code, to learn what a deploy would do to it."""

from __future__ import annotations

import contextlib

from .._errors import InvalidArgumentError, NotFoundError, RetryError
from .._fetch import open_outcome
from .._rpc.connection import Connection
from .._types import CheckResult, Verdict
from .._wire import messages as v1
from .._wire.values import MAX_FAILURE_BYTES, message_of, name_of
from .calls import read_journal
from .execution import Execution
from .function import DurableFunction
from .journal import HAND_OVER
from .operation import Operation
from .replay import call_of, replay

# A run that goes on while it is checked is read again, this often.
_MOST_TRIES = 10


async def check_run(connection: Connection, function: DurableFunction,
                    id: str) -> CheckResult | None:
    """Gives None if the run has ended meanwhile."""
    result = None
    try:
        for _ in range(_MOST_TRIES):
            with contextlib.closing(Execution(id, connection.coder)) as execution:
                result, is_current = await _check_once(connection, function, execution)
            if is_current:
                break
    except NotFoundError:
        return None
    except RetryError as error:
        # What the run has been handed no longer fits its type.
        return CheckResult(id, "diverged", str(error))
    return result


async def _check_once(connection: Connection, function: DurableFunction,
                      execution: Execution) -> tuple[CheckResult | None, bool]:
    id, journal = execution.id, execution.journal

    async def call(request: v1.Call) -> v1.Answer:
        return (await connection.call(request, "read", "bounded")).answer

    def choose() -> Operation | None:
        next = execution.next
        return next if next and next.settled and not journal.needs_verdict else None

    whole = await read_journal(call, v1.ReadJournalRequest(id=id, queue=function.name))
    run, task = whole.run, whole.task
    if run.undoes:
        return None, True
    outcome = await open_outcome(connection, "bounded", id, task.input)
    try:
        start = call_of(function, execution, task, outcome)
    except InvalidArgumentError as error:
        return CheckResult(id, "diverged", f"the run cannot begin: {error}"), True
    if run.position == 0 and not run.unordered:
        return CheckResult(id, "same", ""), True
    await replay(execution, start, whole, connection, "bounded", choose)
    if not journal.departed and (not journal.expected or journal.expected[1] == HAND_OVER):
        return CheckResult(id, "same", ""), True
    end = execution.end
    request = v1.RecordRequest(id=id, restarts=run.restarts, replay=v1.Replay(
        dry_run=True, ended=end is not None, unreached=execution.unreached))
    journal.add_events(request, 0)
    answer = await call(v1.Call(operation={"record": request}))
    if answer.result == v1.WRITE_RESULT_CONFLICT:
        return None, True
    detail, latest = answer.journal.detail, answer.journal.run
    if detail and end and end.error is not None:
        detail += f"; the function raises: {message_of(end.error, MAX_FAILURE_BYTES)}"
    return (CheckResult(id, name_of(Verdict, answer.journal.verdict), detail),
            (latest.position, latest.edition) == (run.position, run.edition))
