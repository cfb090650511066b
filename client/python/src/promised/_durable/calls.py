"""The calls to the server about a run's journal."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable

from .._errors import PromisedError, too_old_error
from .._rpc.connection import Connection
from .._rpc.session import CallType
from .._wire import messages as v1

_OVERLOAD_PAUSE = 0.25

Call = Callable[[v1.Call], Awaitable[v1.Answer]]


async def insist(connection: Connection, request: v1.Call) -> v1.Answer:
    """Makes a call through any outage or overload."""
    type: CallType = "write" if request.HasField("operation") else "wait"
    while True:
        try:
            return (await connection.call(request, type, "endless")).answer
        except PromisedError as error:
            if error.code != "resource-exhausted":
                raise
        await asyncio.sleep(_OVERLOAD_PAUSE)


def journal_in(answer: v1.Answer) -> v1.Journal:
    journal = answer.journal
    if not journal.HasField("run"):
        raise too_old_error()
    return journal


async def read_journal(call: Call, request: v1.ReadJournalRequest) -> v1.Journal:
    """Reads all the pages as one."""
    page = whole = journal_in(await call(v1.Call(read_journal=request)))
    while page.next_page_token:
        request.page_token = page.next_page_token
        page = journal_in(await call(v1.Call(read_journal=request)))
        whole.events.extend(page.events)
        whole.entries.extend(page.entries)
    return whole


def send_and_forget(connection: Connection,
                    write: v1.Operation) -> asyncio.Future[v1.Reply] | None:
    """Queues a write ahead of any later call, and ignores its failure."""
    try:
        reply = connection.session.send(v1.Call(operation=write), "write", "bounded").reply
    except PromisedError:
        return None
    reply.add_done_callback(lambda done: done.cancelled() or done.exception())
    return reply
