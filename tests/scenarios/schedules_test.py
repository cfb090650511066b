"""How each client sets and controls schedules, uses groups, and moves a test clock."""

from datetime import datetime, timezone

import pytest
from deployment import Relay, Server
from remote import Failure
from systems import await_true

HOUR = 3_600_000
DAY = 24 * HOUR


@pytest.fixture
def server(keep, tmp_path):
    return keep(Server("--data-dir", tmp_path / "data", "--test-clock"))


def millis(text):
    return round(datetime.fromisoformat(text).timestamp() * 1000)


def text_of(time):
    return f"{datetime.fromtimestamp(time / 1000, timezone.utc):%Y-%m-%dT%H:%M:%SZ}"


def advance_to(client, time):
    assert time <= client("advance", by=time - client("advance", by=0)) < time + HOUR // 4


def serve(client, server, queue):
    client.start("work", queue=queue)
    await_true(lambda: any(each["name"] == queue and each.get("idle_workers")
                           for each in server.status()["queues"]))


def test_a_nightly_job_runs_once_on_the_night_that_has_no_half_past_two(client, server):
    serve(client, server, "echo")
    advance_to(client, millis("2060-03-26T12:00:00Z"))
    for _ in range(2):
        client("schedule", id="nightly", queue="echo", cron="30 2 * * *", zone="Europe/Berlin",
               value={"report": 1}, group="acme", priority=-2)
    client("advance", by=3 * DAY)
    runs = ["nightly/2060-03-27T01:30:00Z", "nightly/2060-03-28T01:00:00Z",
            "nightly/2060-03-29T00:30:00Z"]
    assert client("runs_of", id="nightly") == runs
    assert client("schedule_state", id="nightly") == {
        "paused": False, "runs": 3, "skipped": 0, "waiting": 0, "last_run": runs[-1],
        "next": millis("2060-03-30T00:30:00Z")}
    assert client("wait", id=runs[1]) == {"report": 1}
    run = server.ctl("get", runs[1])
    assert (run["group"], run["priority"], run["schedule"]) == ("acme", -2, "nightly")


def test_a_schedule_is_paused_run_backfilled_changed_and_cancelled(client, server):
    serve(client, server, "echo")
    start = millis("2060-01-01T00:00:00Z")
    advance_to(client, start + HOUR // 2)
    client("schedule", id="s", queue="echo", every=HOUR, overlap="wait", catch_up="all")
    stored = server.ctl("get", "s")
    assert (stored["every"], stored["overlap"], stored["catch_up"]) == ("1h", "wait", "all")
    client("advance", by=HOUR)
    client("pause", id="s")
    client("advance", by=3 * HOUR)
    state = client("schedule_state", id="s")
    assert (state["paused"], state["runs"], state["skipped"]) == (True, 1, 3)

    stretch = {"from": text_of(start + HOUR), "until": text_of(start + 4 * HOUR)}
    assert client("backfill", id="s", **stretch) == 2
    assert client("backfill", id="s", **stretch) == 0
    client("resume", id="s")
    client("schedule", id="s", queue="echo", every=2 * HOUR, value="changed")
    client("advance", by=2 * HOUR)
    assert client("runs_of", id="s") == [
        f"s/{text_of(start + hours * HOUR)}" for hours in (1, 2, 3, 6)]
    assert client("wait", id=client("run_now", id="s")) == "changed"

    client("cancel", id="s")
    for op, arguments in (("schedule", {"queue": "echo", "every": HOUR}), ("resume", {}),
                          ("run_now", {}), ("clear", {})):
        with pytest.raises(Failure, match=r"was cancelled.*delete it first") as refused:
            client(op, id="s", **arguments)
        assert refused.value.code == "conflict"


def test_clearing_skips_the_times_that_wait_and_leaves_the_run_that_was_submitted(client, server):
    advance_to(client, millis("2060-01-10T12:00:00Z"))
    client("schedule", id="s", queue="nobody", every=DAY)
    stretch = {"from": "2060-01-01T00:00:00Z", "until": "2060-01-05T00:00:00Z"}
    assert client("backfill", id="s", **stretch) == 4
    for _ in range(2):
        client("clear", id="s")
    state = client("schedule_state", id="s")
    assert (state["runs"], state["waiting"], state["skipped"]) == (1, 0, 3)
    assert server.ctl("get", state["last_run"])["state"] == "pending"
    assert [skip["cause"] for skip in server.ctl("get", "s")["skips"]] == ["cleared"]


def test_a_run_whose_answer_is_lost_is_made_once_and_the_next_is_skipped(connect, server, keep):
    relay = keep(Relay(server))
    client = connect(relay.address)
    client("schedule", id="s", queue="nobody", every=10_000 * DAY)
    relay.lose_responses()
    running = client.start("run_now", id="s")
    await_true(lambda: server.ctl("get", "s")["runs"] == 1)
    relay.cut()
    assert [running.result()] == client("runs_of", id="s")
    with pytest.raises(Failure, match=r"pending.*find.*list.*schedule.*state") as skipped:
        client("run_now", id="s")
    assert skipped.value.code == "conflict"


def test_an_advance_whose_answer_is_lost_moves_the_time_once(connect, server, keep):
    relay = keep(Relay(server))
    client = connect(relay.address)
    start = client("advance", by=0)
    relay.lose_responses()
    advancing = client.start("advance", by=30 * DAY)
    await_true(lambda: millis(server.status()["test_time"]) >= start + 30 * DAY)
    relay.cut()
    assert start + 30 * DAY <= advancing.result() < start + 31 * DAY


def test_what_cannot_be_done_is_refused_with_its_cause(client, connect, keep):
    for settings, cause in (({"cron": "0 24 * * *"}, "hour"), ({"cron": "0 0 30 2 *"}, "never"),
                            ({"cron": "0 0 0 * * *"}, "six|6"),
                            ({"cron": "@daily", "zone": ""}, "zone is empty"),
                            ({"cron": "@daily", "zone": "Mars/Olympus"}, "Mars/Olympus")):
        with pytest.raises(Failure, match=cause):
            client("schedule", id="s", queue="q", **settings)
    with pytest.raises(Failure, match="not.found"):
        client("pause", id="s")
    with pytest.raises(Failure, match="--test-clock"):
        connect(keep(Server("--in-memory")).address)("advance", by=HOUR)


def test_a_worker_takes_priorities_first_and_then_the_groups_in_turn(client, server):
    client("group_limits", queue="echo", concurrency=1, runs=2)
    tasks = [("big", 0)] * 4 + [("small é", 0)] * 2 + [("late", -1), ("urgent", 7)]
    for number, (group, priority) in enumerate(tasks):
        client("submit_grouped", id=f"t{number}", queue="echo", group=group, priority=priority)
    groups = client("groups", queue="echo")
    assert groups[:2] == [["big", 4], ["small é", 2]]
    assert sorted(groups[2:]) == [["late", 1], ["urgent", 1]]
    queue = server.ctl("queue", "set", "echo", "--concurrency=1")["queue"]
    assert (queue["group_concurrency"], queue["group_runs"]) == (1, 2)

    client.start("work", queue="echo")
    client.all(("wait", {"id": f"t{number}"}) for number in range(len(tasks)))
    order = sorted(range(len(tasks)), key=lambda n: server.ctl("get", f"t{n}")["revision"])
    assert order == [7, 0, 4, 1, 5, 2, 3, 6]
