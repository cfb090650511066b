"""What is particular to schedules and groups in Python. tests/scenarios has what clients share."""

import asyncio
from dataclasses import dataclass
from datetime import date, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import pytest
from runs import reaches, with_functions

from promised import (
    ConflictError,
    Content,
    InvalidArgumentError,
    QueueGroup,
    ScheduleDetail,
    ScheduledSubmit,
    Skip,
    durable,
)

HOUR = timedelta(hours=1)
MIDNIGHT = datetime(2100, 1, 1, tzinfo=timezone.utc)


def test_a_snapshot_has_a_schedules_settings_and_what_it_has_done(promised_client):
    promised_client.advance(MIDNIGHT + HOUR / 2)
    made = promised_client.schedule(
        "s", "q", cron="0 * * * *", zone="Asia/Tokyo", overlap="allow", catch_up="none",
        jitter="1s", timeout="1d", attempts=2, group="acme", priority=-3, tags={"team": "a"})
    assert (made.kind, made.state, made.tags) == ("schedule", "pending", {"team": "a"})
    assert promised_client.pause_schedule("s") == "applied"
    promised_client.advance("2h")
    assert promised_client.backfill("s", MIDNIGHT + HOUR, MIDNIGHT + 2 * HOUR) == 1
    run = promised_client.run_schedule("s")

    [listed] = promised_client.list(kind="schedule")
    assert listed.schedule == ScheduleDetail(
        cron="0 * * * *", zone="Asia/Tokyo", every=None, overlap="allow", catch_up="none",
        jitter=timedelta(seconds=1), submit=ScheduledSubmit("q", 2, "acme", -3),
        run_timeout=timedelta(days=1), paused=True,
        next_times=tuple(MIDNIGHT + hours * HOUR for hours in (3, 4, 5)), runs=2, last_run=run.id,
        waiting=0, skipped=2, skips=(Skip(MIDNIGHT + HOUR, MIDNIGHT + 2 * HOUR, 2, "paused"),),
        manual_run=run.id, backfilled=1, problem=None)
    step = promised_client.get("s/2100-01-01T01:00:00Z").step
    assert (step.group, step.priority, step.schedule, step.scheduled_time) == (
        "acme", -3, "s", MIDNIGHT + HOUR)

    changed = promised_client.schedule("s", "q", every="15m").schedule
    assert (changed.cron, changed.zone, changed.every, changed.run_timeout, changed.submit) == (
        None, None, HOUR / 4, None, ScheduledSubmit("q", 5, None, 0))


def test_a_zone_may_be_a_zone_info(promised_client):
    made = promised_client.schedule("s", "q", cron="@yearly", zone=ZoneInfo("Asia/Tokyo"))
    assert made.schedule.zone == "Asia/Tokyo"


def test_cleared_times_are_skips_with_a_cause_of_their_own(promised_client):
    promised_client.advance(MIDNIGHT + 2.5 * HOUR)
    promised_client.schedule("s", "q", every="1h")
    promised_client.backfill("s", MIDNIGHT, MIDNIGHT + 3 * HOUR)
    assert [promised_client.clear_schedule("s") for _ in range(2)] == ["applied", "duplicate"]
    assert promised_client.get("s").schedule.skips == (
        Skip(MIDNIGHT + HOUR, MIDNIGHT + 2 * HOUR, 2, "cleared"),)


def test_a_conflict_says_whether_a_run_is_pending_or_the_schedule_has_ended(promised_client):
    promised_client.schedule("s", "q", cron="@yearly")
    promised_client.pause_schedule("s")
    promised_client.run_schedule("s")
    with pytest.raises(ConflictError, match="'s' skipped the run, since an earlier run is pending"):
        promised_client.run_schedule("s")
    promised_client.cancel("s")
    with pytest.raises(ConflictError, match="'s' was cancelled"):
        promised_client.backfill("s", MIDNIGHT.replace(year=2000), MIDNIGHT.replace(year=2001))
    with pytest.raises(ConflictError, match=r"was cancelled.*delete it first") as raised:
        promised_client.schedule("s", "q", cron="@yearly")
    assert raised.value.stored.schedule.next_times == ()


def test_a_task_has_its_group_its_schedule_and_the_time_that_it_is_for(promised_client):
    seen = []
    promised_client.work("q", lambda t: seen.append((t.group, t.schedule, t.scheduled_time)))
    promised_client.advance(MIDNIGHT + HOUR / 2)
    promised_client.submit("q").result()
    promised_client.schedule("s", "q", every="1h", jitter="10m", group="é")
    promised_client.advance("1h")
    assert seen == [(None, None, None), ("é", "s", MIDNIGHT + HOUR)]


@dataclass
class Report:
    since: date


class Mirror:
    """What has not been through `encode` comes out of `decode` unreadable."""

    def encode(self, payload):
        return Content(payload.data[::-1], payload.type[::-1])

    decode = encode


def test_a_scheduled_function_has_its_input_built_and_decoded_and_needs_a_version_only_if_asked(
        promised_server):
    def report_of(version):
        @durable("report", version=version)
        async def report(ctx, input: Report):
            return [version, input.since.year]

        return report

    async def scenario(promised):
        with pytest.raises(InvalidArgumentError, match="the input does not fit Report"):
            await promised.schedule("s", report_of(2), {"since": "never"}, cron="@yearly")
        await promised.schedule("s", report_of(2), Report(date(2020, 1, 1)), cron="@yearly")
        assert await (await promised.run_schedule("s")).result() == [1, 2020]
        await promised.schedule("s", report_of(2), Report(date(2020, 1, 1)), cron="@yearly",
                                min_version=2)
        run = await promised.run_schedule("s")
        await (await promised.start(report_of(1), Report(date(2000, 1, 1)))).result()
        promised.serve([report_of(2)])
        return await run.result()

    assert with_functions(promised_server, [report_of(1)], scenario, codec=Mirror()) == [2, 2020]


def test_a_run_sees_the_same_group_and_time_in_a_replay_a_check_and_an_undo(promised_server):
    seen, undone = [], []

    @durable("job")
    async def job(ctx, _):
        seen.append(own := (ctx.group, ctx.scheduled_time))
        await ctx.step("book", lambda: None, undo=lambda _: undone.append(own))
        await ctx.sleep("nap", "1h")
        await ctx.promise("never")

    async def scenario(promised):
        await promised.advance(MIDNIGHT - HOUR)
        await promised.schedule("s", job, cron="@daily", group="acme")
        await promised.advance("3h")
        executions = len(seen)
        [result] = await promised.check([job])
        assert (result.verdict, len(seen)) == ("same", executions + 1)
        await promised.cancel(result.id)
        await promised.wait(f"{result.id}/#undo")

    with_functions(promised_server, [job], scenario)
    assert len(seen) >= 4
    assert set(seen) == set(undone) == {("acme", MIDNIGHT)}


def test_every_call_that_makes_a_step_takes_a_group_and_a_priority_and_none_inherits_them(
        promised_server):
    @durable("parent")
    async def parent(ctx, _):
        ctx.start("start", "q", id="started", group="start", priority=1)
        await asyncio.gather(ctx.call("call", "q", group="call", priority=2), ctx.call("bare", "q"))

    async def scenario(promised):
        await reaches(await promised.start(parent, id="run", group="run", priority=3), "suspended")
        await promised.send("sent", "t", start="q", start_options={"group": "send", "priority": 4})
        for option in ("queue", "catch_queue", "finally_queue"):
            await promised.step("run", id=option, group=option, priority=-5, **{option: "q"})
        return {each.id: (each.step.group, each.step.priority)
                async for each in promised.list(state="pending")}

    assert with_functions(promised_server, [parent], scenario) == {
        "started": ("start", 1), "run/call": ("call", 2), "run/bare": (None, 0), "run": ("run", 3),
        "sent": ("send", 4), "queue": ("queue", -5), "catch_queue": ("catch_queue", -5),
        "finally_queue": ("finally_queue", -5)}


def test_a_queue_reports_its_group_limits_and_the_one_that_holds_a_group_back(promised_client):
    promised_client.configure_queue("q", group_concurrency=3, group_rate=(9, "1h"), group_runs=1)
    promised_client.work("q", lambda task: task.postpone("1d"))
    for group in ("big", "big", "big", "small"):
        promised_client.submit("q", group=group)
    promised_client.advance(0)
    [queue] = promised_client.queues()
    assert (queue.group_concurrency, queue.group_rate, queue.group_runs) == (3, (9, HOUR), 1)
    assert (queue.group_count, queue.groups[1].name, queue.limit) == (2, "small", "group-runs")
    assert queue.groups[0] == QueueGroup("big", 3, queued=2, leased=0, runs=1, limit="group-runs")

    lifted = promised_client.configure_queue("q", group_rate=(0, "1h"), group_runs=0)
    assert (lifted.group_concurrency, lifted.group_rate, lifted.group_runs) == (3, None, 0)
