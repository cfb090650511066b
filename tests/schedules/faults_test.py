"""No time is doubled, and each is run or counted as skipped, through kills, changes and jumps."""

import concurrent.futures
import contextlib
import itertools
import random
import subprocess

import pytest
import systems
from cluster import running, seconds_of, text_of
from deployment import PROGRAMS
from ledger import EVERY_SECOND, PERIODS, Ledger
from systems import await_true

CATCH_UPS = ("latest", "all", "none")
OVERLAPS = ("skip", "wait", "allow", "replace")
HOUR = 3600


@contextlib.contextmanager
def working(cluster):
    servers = ",".join(node.address for node in cluster.nodes)
    with systems.spawn([PROGRAMS / "promisectl", "--server", servers, "work", "q",
                        "--concurrency=8", "--", "true"], stderr=subprocess.DEVNULL) as worker:
        try:
            yield
        finally:
            worker.kill()


def await_now(cluster, ledgers, node, later=0):
    time = cluster.clock.now() + later
    for ledger in ledgers:
        ledger.await_time(node, time)


def test_each_time_is_accounted_for_through_kills_changes_and_jumps(cluster, seed, rounds):
    rng, clock = random.Random(seed), cluster.clock
    ledgers = [Ledger(cluster.nodes[0], clock, *policies)
               for policies in itertools.product(CATCH_UPS, OVERLAPS)]
    missed = set()

    def kill():
        rng.choice(cluster.nodes).restart()

    def outage():
        began, ended = cluster.outage(rng.randint(5, 70))
        missed.update(range(int(began) + 2, int(ended) - 1))

    def jump():
        clock.jump(rng.randint(2, 70))

    def change(times):
        for ledger in ledgers:
            ledger.change(rng.choice(cluster.nodes), times)

    with working(cluster):
        # Each fault meets each expression. The times that it has held up meet a change.
        for times in list(PERIODS)[::-1] * rounds:
            change(times)
            for fault in rng.sample([kill, outage, jump], 3):
                fault()
                if times == EVERY_SECOND:
                    await_now(cluster, ledgers, rng.choice(cluster.nodes), later=1)
        for ledger in ledgers:
            ran = [ledger.check(node) for node in cluster.nodes][-1]
            if ledger.catch_up == "none":
                assert not ran & missed, ledger.id
            if (ledger.catch_up, ledger.overlap) == ("all", "allow"):
                assert ran & missed


def test_the_other_server_goes_on_though_nobody_calls_it():
    with running("postgres") as cluster:
        maker, other = cluster.nodes
        ledgers = [Ledger(maker, cluster.clock, catch_up, "allow") for catch_up in CATCH_UPS]
        await_now(cluster, ledgers, maker, later=1)
        maker.close()
        # The metrics are the only way to ask that does not load the namespace.
        await_true(lambda: other.metric("promised_schedule_runs_total") >= 9)
        maker.start()
        other.freeze()
        await_now(cluster, ledgers, maker, later=1)
        other.thaw()
        await_now(cluster, ledgers, other, later=1)
        for ledger in ledgers:
            assert ledger.check(maker) <= ledger.check(other)


@pytest.mark.parametrize("fault", ["outage", "jump"])
def test_each_policy_does_what_it_says_with_missed_times(cluster, fault):
    node, clock = cluster.nodes[-1], cluster.clock
    hour = (int(clock.now()) // HOUR + 1) * HOUR
    cluster.outage(hour + HOUR // 2 - int(clock.now()))
    for catch_up in CATCH_UPS:
        node.post("schedule", id=catch_up, queue="q", cron="@hourly", catch_up=catch_up,
                  overlap="allow")
    (cluster.outage if fault == "outage" else clock.jump)(5 * HOUR)
    times = [text_of(hour + number * HOUR) for number in range(1, 7)]
    for catch_up, skipped in (("latest", 4), ("all", 0), ("none", 5)):
        await_true(lambda id=catch_up, runs=5 - skipped: (
            (found := node.get("get", id=id))["runs"] >= runs
            and seconds_of(found["next_times"][0]) == hour + 6 * HOUR))
        assert [run["id"] for run in node.promises(schedule=catch_up)] == [
            f"{catch_up}/{time}" for time in times[skipped:5]]
        schedule = node.get("get", id=catch_up)
        assert schedule["skipped"] == skipped
        assert [(seconds_of(skip["first"]), skip["count"], skip["cause"])
                for skip in schedule.get("skips", [])] == (
                    [(hour + HOUR, skipped, "missed")] if skipped else [])


@pytest.mark.parametrize("while_down", [False, True], ids=["live", "down"])
def test_after_a_jump_back_only_the_times_that_were_skipped_come_again(cluster, while_down):
    node, clock = cluster.nodes[-1], cluster.clock
    ledgers = [Ledger(node, clock, catch_up, "allow") for catch_up in CATCH_UPS]
    await_now(cluster, ledgers, node, later=1)
    clock.jump(600)
    await_now(cluster, ledgers, node, later=2)
    # With its runs gone, only the schedule itself can know which times have had one.
    gone = {ledger.id: ledger.check(node) for ledger in ledgers}
    ids = [f"{id}/{text_of(time)}" for id, times in gone.items() for time in times]
    node.post("cancel", ids=ids)
    assert node.post("delete", ids=ids)["count"] == len(ids)

    (cluster.outage if while_down else clock.jump)(-600)
    for ledger in ledgers:
        if ledger.catch_up != "all":
            await_true(lambda ledger=ledger: min(ledger.runs(node), default=2**62) < clock.now())
    cluster.nodes[0].restart()
    # It passes the last of the deleted runs by the second, and then goes on to new times.
    latest = max(max(times) for times in gone.values())
    clock.jump(max(0, latest - 2 - int(clock.now())))
    for ledger in ledgers:
        await_true(lambda ledger=ledger: max(ledger.runs(node), default=0) > latest + 1)
        schedule = node.post("pause", id=ledger.id)["promise"]
        again = set(ledger.runs(node))
        assert not again & gone[ledger.id], ledger.id
        assert schedule["runs"] == len(again) + len(gone[ledger.id]), schedule
        unrun = set(range(min(gone[ledger.id]), max(again))) - again - gone[ledger.id]
        assert len(unrun) <= schedule["skipped"], schedule
        assert not unrun or ledger.catch_up != "all", schedule


def test_backfills_that_race_make_one_run_for_each_time(cluster):
    first = cluster.nodes[0]
    start = int(cluster.clock.now()) // HOUR * HOUR - 1000 * HOUR
    first.post("schedule", id="s", queue="q", every="1h", overlap="allow")
    first.post("pause", id="s")

    def backfill(number):
        stretch = {"from": text_of(start + 50 * number * HOUR),
                   "until": text_of(start + (50 * number + 200) * HOUR)}
        node = cluster.nodes[number % len(cluster.nodes)]
        return node.post("backfill", id="s", key=str(number), **stretch)["promise"].get(
            "backfilled", 0)

    with concurrent.futures.ThreadPoolExecutor(7) as pool:
        assert sum(pool.map(backfill, range(7))) == 500
    cluster.outage(0)
    await_true(lambda: first.get("get", id="s")["runs"] >= 500)
    assert [run["id"] for run in first.promises(schedule="s")] == [
        f"s/{text_of(start + number * HOUR)}" for number in range(500)]
    assert first.get("get", id="s")["runs"] == 500
