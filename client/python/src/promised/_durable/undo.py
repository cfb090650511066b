"""The undos of a rejected run are the steps of another, `RUN/#undo`, whose function this makes."""

from __future__ import annotations

import contextvars
import copy
import dataclasses
import functools

from .._errors import quote
from .._fetch import open_value
from .._rpc.connection import Connection
from .._task import Task
from .._wire import messages as v1
from .._wire.shapes import Shape, built
from .calls import insist, read_journal
from .execution import STEP, Execution, Start
from .function import DurableFunction
from .operation import Body, Operation
from .replay import call_of, replay

# To reach a step, the replay goes past at most this many operations that have no outcome.
_MOST_PASSED = 1_000


def _missing_undo(name: str) -> Body:
    """It fails as any undo may, so the older ones wait and keep their order."""
    async def fail(_: object) -> None:
        raise RuntimeError(f"the code no longer reaches the step {quote(name)} with an undo; "
                           "deploy code that does, and retry")

    return Body(fail, 1, 0, None, contextvars.Context())


async def _find_undos(sought: set[str], replayed: Execution, start: Start, whole: v1.Journal,
                      connection: Connection) -> dict[str, Body]:
    """Replays one journal, as far as the steps with these names."""
    found: dict[str, Body] = {}
    passed = 0

    def choose() -> Operation | None:
        nonlocal passed
        for each in replayed.outstanding:
            if each.body and each.body.undo and each.name in sought:
                sought.remove(each.name)
                found[each.name] = each.body.undo
        if not sought:
            return None
        chosen = replayed.next
        if replayed.journal.departed:
            # New code may have put an operation before a step that is sought. It must not run, so
            # it gives no value.
            chosen = next((each for each in replayed.outstanding
                           if not replayed.journal.begins(each.name)), chosen)
        passed += bool(chosen and not chosen.settled)
        return chosen if chosen and (chosen.settled or passed <= _MOST_PASSED) else None

    await replay(replayed, start, whole, connection, "endless", choose)
    return found


async def undo_of(function: DurableFunction, task: Task, id: str, execution: Execution,
                  connection: Connection) -> Start:
    """Replays the run to find its undos, and gives the function that runs them in `execution`."""
    call = functools.partial(insist, connection)
    present = await read_journal(call, v1.ReadJournalRequest(id=id, queue=function.name))
    due = sorted((each for each in present.entries if each.needs_undo),
                 key=lambda each: -each.place)
    found: dict[int, dict[str, Body]] = {}
    # A step that was set aside is found in the journal of its time, and so sees those variables.
    for former in sorted({each.former for each in due}):
        whole = await read_journal(call, v1.ReadJournalRequest(
            id=id, queue=function.name, former=former)) if former else present
        execution.replayed.append(replayed := Execution(id, connection.coder))
        # One replay may change the input that the next needs.
        start = call_of(function, replayed, present.task, copy.deepcopy(task._outcome))
        sought = {each.name for each in due if each.former == former}
        found[former] = await _find_undos(sought, replayed, start, whole, connection)

    async def value_of(entry: v1.Entry, shape: Shape | None) -> object:
        if entry.promise.state != v1.STATE_FULFILLED:
            return None
        opened = await open_value(connection, "endless", entry.promise.id, entry.promise.value)
        return built(shape, f"the value of {quote(entry.name)}", opened.content)

    async def undo_all() -> None:
        for entry in due:
            undo = found[entry.former].get(entry.name) or _missing_undo(entry.name)
            await execution.begin(entry.promise.id[len(id) + 1:], STEP, dataclasses.replace(
                undo, argument=functools.partial(value_of, entry, undo.shape)))

    return undo_all
