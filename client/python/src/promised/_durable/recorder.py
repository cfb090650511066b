"""Keeps the server's journal and an execution's copy of it in step, under one lease."""

from __future__ import annotations

import asyncio
import functools
from collections.abc import Callable, Sequence

from .._rpc.connection import Connection
from .._task import Task
from .._wire import messages as v1
from .body import Attempt
from .calls import insist, journal_in, read_journal, send_and_forget
from .execution import STEP, Execution

MAX_ACTIONS = 500


class Recorder:
    def __init__(self, connection: Connection, task: Task, execution: Execution) -> None:
        self._connection = connection
        self._task = task
        self._execution = execution
        self._journal = execution.journal
        # The position from which bodies may start before their beginnings are recorded.
        self._open_turn: int | None = None
        # The position up to which events have been sent, whether or not the server has answered.
        self._sent = 0
        self._following: asyncio.Task[v1.Journal] | None = None

    async def load(self, run: v1.RunDetail) -> None:
        """Reads what the run has done, for an execution that starts from the top."""
        if run.position or self._task._lease.message.child_count:
            whole = await read_journal(functools.partial(insist, self._connection),
                                       v1.ReadJournalRequest(id=self._task.id))
            self._journal.follow(whole.run, whole.events)
            self._learn(whole)
        else:
            self._journal.follow(run, ())
        if not self._journal.is_past:
            self._open_turn = 0

    async def catch_up(self) -> None:
        """Reads what has happened since an execution was suspended."""
        news = await self._read(self._journal.position)
        self._journal.extend(news.run, news.events)
        self._learn(news)
        if news.events:
            self._execution.reorder()

    @property
    def allows_bodies(self) -> bool:
        """Whether the server has all the events that must be recorded before a plain step runs."""
        journal = self._journal
        if journal.departed:
            return False
        if journal.recorded == len(journal.trace):
            return True
        if self._open_turn is None:
            return False
        for _, begins in journal.trace[self._open_turn:]:
            if begins != STEP:
                return False
        return True

    @property
    def is_complete(self) -> bool:
        return not self._journal.departed and self._journal.recorded == len(self._journal.trace)

    def draft(self) -> tuple[v1.Call, v1.RecordRequest]:
        """Gives a call for a record, and the request in it, which has no action yet."""
        call = v1.Call()
        request = call.operation.record
        request.id, request.lease_token = self._task.id, self._task.lease_token
        request.restarts = self._journal.run.restarts
        return call, request

    def leave_to_answer(self) -> None:
        """Has the task's answer carry the events that the server lacks, which saves a commit."""
        if not self.is_complete:
            request = self._task._lease.record = self.draft()[1]
            self._journal.add_events(request, self._journal.recorded)

    async def record(self, call: v1.Call, request: v1.RecordRequest,
                     ended: Attempt | None = None) -> bool:
        """Sends the new events with a draft. Gives False if the run is no longer ours.

        `ended` is given if its end is the only action. The server may then put its step next in the
        journal, if the function waits for nothing else.
        """
        execution, journal = self._execution, self._journal
        departed, revision, length = journal.departed, journal.revision, len(journal.trace)
        is_at_end = not departed and not journal.expected
        journal.add_events(request, 0 if departed else journal.recorded)
        if departed:
            request.replay.CopyFrom(v1.Replay(
                ended=execution.end is not None,
                unreached=execution.unreached if journal.run.unordered else None))
        elif ended and is_at_end and not execution.next and len(execution.outstanding) == 1:
            request.hand_over_after = revision
            request.brief = ended.is_plain and not self._connection.coder.codec
        answer = await insist(self._connection, call)
        if answer.result == v1.WRITE_RESULT_CONFLICT:
            return False
        written = answer.journal
        if ended and written.handed_over:
            journal.recorded, self._open_turn = length, length + 1
            journal.revision = max(revision, written.revision)
            journal.expect_turn_of(ended.operation.name)
            execution.hand_over_own(ended.operation, ended.value())
            return True
        written = journal_in(answer)
        journal.run = written.run
        journal.recorded = max(journal.recorded, length)
        self._open_turn = None
        if is_at_end and journal.run.position > length:
            self._open_turn = length + 1
            journal.expect_turn_of(ended.operation.name if ended else "")
        if departed:
            rest = await self._read(length)
            journal.follow(rest.run, rest.events)
            self._learn(rest)
        elif written.previous_revision > revision:
            self._learn(await self._read())
        self._learn(written)
        if departed:
            execution.reorder()
        return True

    def mention(self, attempts: Sequence[Attempt]) -> None:
        """Says that bodies are running, with no wait. What is lost goes with the next record."""
        if not self.allows_bodies:
            return
        for at in range(0, len(attempts), MAX_ACTIONS):
            call, request = self.draft()
            self._journal.add_events(request, max(self._journal.recorded, self._sent))
            for attempt in attempts[at:at + MAX_ACTIONS]:
                attempt.add_action(request)
            self._sent = len(self._journal.trace)
            send_and_forget(self._connection, call.operation)

    def follow(self, on_news: Callable[[], None]) -> None:
        """Waits for outcomes that others bring about. Calls `on_news` when `take_news` has some."""
        def on_done(following: asyncio.Task[v1.Journal]) -> None:
            if not following.cancelled():
                following.exception()  # The run may end without asking for it.
                on_news()

        if not self._following:
            self._following = asyncio.create_task(self._read(wait=True))
            self._following.add_done_callback(on_done)

    def take_news(self) -> None:
        """News is taken in only between records, whose answers might otherwise overwrite it."""
        if (following := self._following) and following.done():
            self._following = None
            self._learn(following.result())

    def close(self) -> None:
        if self._following:
            self._following.cancel()

    async def _read(self, after_position: int | None = None, wait: bool = False) -> v1.Journal:
        request = v1.ReadJournalRequest(id=self._task.id, after_position=after_position,
                                        after_revision=self._journal.revision, wait=wait)
        return await read_journal(functools.partial(insist, self._connection), request)

    def _learn(self, news: v1.Journal) -> None:
        self._execution.learn(news.entries)
        self._journal.revision = max(self._journal.revision, news.revision)
