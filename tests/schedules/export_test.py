"""Schedules and the limits of groups go with an export, from each store to the other."""

import systems
from cluster import running
from deployment import PROGRAMS
from ledger import Ledger
from systems import await_true

DAY = 86_400


def lease(node):
    return node.post("lease", queue="fair", max_tasks=100, max_wait="0s")["tasks"]


def complete(node, task):
    node.post("complete", id=task["id"], lease_token=task["lease_token"])


def test_schedules_and_group_limits_survive_an_export(store, tmp_path):
    with running(store) as source:
        node = source.nodes[0]
        ticking = Ledger(node, source.clock, "all", "allow")
        node.post("schedule", id="rare", queue="slow", cron="30 2 29 feb *", zone="Asia/Beirut",
                  overlap="wait", catch_up="none", jitter="5m", value={"a": 1}, tags={"k": "v"},
                  group="acme", priority=-3, attempts=2, timeout="100h")
        stretch = {"from": "2000-01-01T00:00:00Z", "until": "2013-01-01T00:00:00Z"}
        node.post("backfill", id="rare", key="first", **stretch)
        await_true(lambda: node.get("get", id="rare")["runs"] == 1)
        node.post("schedule", id="paused", queue="slow", every=f"{10_000 * DAY}s")
        node.post("pause", id="paused")

        node.post("queue", queue="fair", group_rate="2/10h", group_concurrency=2, group_runs=2)
        for id in ("spent/1", "spent/2", "spent/3", "half/1"):
            node.post("submit", id=id, queue="fair", group=id.split("/")[0])
        for task in lease(node):
            complete(node, task)
        ticking.await_time(node, source.clock.now() + 1)

        before = [node.get("get", id="rare"), node.get("get", id="paused"), node.queue("fair")]
        assert before[0]["waiting"] == 3
        ran = ticking.check(node)
        systems.output_of(PROGRAMS / "promisectl", "--server", node.address, "export",
                          tmp_path / "all")

    other = next(each for each in systems.STORES if each != store)
    with running(other, backup=tmp_path / "all") as target:
        node = target.nodes[-1]
        assert [node.get("get", id="rare"), node.get("get", id="paused"),
                node.queue("fair")] == before
        ticking.await_time(node, target.clock.now() + 1)
        await_true(lambda: "waiting" not in node.get("get", id=ticking.id))
        assert ran < ticking.check(node)

        assert "backfilled" not in node.post("backfill", id="rare", key="again",
                                             **stretch)["promise"]
        for year in (2000, 2004, 2008, 2012):
            [task] = node.post("lease", queue="slow", max_tasks=9, max_wait="60s")["tasks"]
            assert (task["id"], task["input"], task["group"]) == (
                f"rare/{year}-02-29T00:30:00Z", {"a": 1}, "acme")
            complete(node, task)

        for id in ("half/2", "half/3"):
            node.post("submit", id=id, queue="fair", group="half")
        [task] = lease(node)
        assert task["id"] == "half/2"
        complete(node, task)
        target.outage(11 * 3600)
        assert {task["id"] for task in lease(node)} == {"half/3", "spent/3"}
