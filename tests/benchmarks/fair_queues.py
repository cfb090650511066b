"""What groups cost: many that are served, many that are blocked, and one that is very large."""

import contextlib
import json
import resource
import statistics
import time
from collections.abc import Iterator

import systems
from http_api import Api, serving_http
from report import Samples
from systems import expect

# The queue of the driver "step-load".
QUEUE = "steps"
Served = tuple[systems.Server, Api]


@contextlib.contextmanager
def servers(count: int) -> Iterator[list[Served]]:
    with contextlib.ExitStack() as stack:
        folders = [stack.enter_context(systems.folder()) for _ in range(count)]
        yield [stack.enter_context(serving_http("--data-dir", data)) for data in folders]


def submit_all(server: systems.Server, groups: Iterator[str]) -> None:
    systems.apply(server.address, (
        f'{{"op":"submit","id":"t{number}","queue":"{QUEUE}","group":"{group}","lease":"1h"}}\n'
        for number, group in enumerate(groups)))


def steps_in_turn(loads: dict[str, tuple[systems.Server, int]], scale: float) -> Samples:
    """Each load is a server and a number of groups. The CPU shows which side is the limit."""
    for _ in range(3):
        for name, (server, groups) in loads.items():
            started, used, driven = time.monotonic(), server.cpu_seconds(), children_cpu_seconds()
            figures = systems.drive("step-load", server.address, max(0.5, 4 * scale),
                                    callers=20_000, groups=groups)
            percent = 100 / (time.monotonic() - started)
            yield name, "/s", figures["lifecycles_per_second"]
            yield name + ", the server's CPU", "%", (server.cpu_seconds() - used) * percent
            yield name + ", the load's CPU", "%", (children_cpu_seconds() - driven) * percent


def children_cpu_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def grouped_steps(rounds: range, scale: float) -> Samples:
    count = max(1, round(10_000 * scale))
    yield "groups", "", count
    for _ in rounds:
        with servers(3) as [(plain, _), (grouped, _), (limited, api)]:
            # These limits are kept count of, and never reached.
            api.post("queue", queue=QUEUE, group_concurrency=100_000, group_runs=100_000,
                     group_rate="1000000/1s")
            yield from steps_in_turn({"no groups": (plain, 0), "many groups": (grouped, count),
                                      "many groups with limits": (limited, count)}, scale)


def block(server: systems.Server, api: Api, count: int, limit: str) -> None:
    """Leaves that many groups, each with a task that `limit` holds back."""
    submit_all(server, (f"blocked-{number // 2}" for number in range(2 * count)))
    tasks = []
    while leased := api.post("lease", queue=QUEUE, max_tasks=1000, max_wait="0s")["tasks"]:
        tasks += leased
    expect(len(tasks), count, "the leases that the limit allows")
    if limit == "group-rate":
        systems.apply(server.address, (
            json.dumps({"op": "complete", "id": task["id"], "lease_token": task["lease_token"]})
            + "\n" for task in tasks))
    [queue] = api.get("queues")["queues"]
    expect((queue["queued"], queue["group_count"], queue["groups"][0]["limit"]),
           (count, count, limit), "the blocked tasks, their groups and the limit")


def blocked_groups(rounds: range, scale: float) -> Samples:
    """The other tasks are in the same queue. They have no group, so no limit applies to them."""
    count = max(1, round(100_000 * scale))
    yield "blocked groups", "", count
    for _ in rounds:
        with servers(3) as [(alone, _), (busy, busy_api), (spent, spent_api)]:
            busy_api.post("queue", queue=QUEUE, group_concurrency=1)
            block(busy, busy_api, count, "group-concurrency")
            spent_api.post("queue", queue=QUEUE, group_rate="1/1h")
            block(spent, spent_api, count, "group-rate")
            yield from steps_in_turn({"alone": (alone, 0), "at their concurrency": (busy, 0),
                                      "at their rate": (spent, 0)}, scale)


def serve_one(api: Api) -> tuple[str, float]:
    """Gives the group of the next task, and the milliseconds that its lease took."""
    api.seconds = 0
    [task] = api.post("lease", queue=QUEUE)["tasks"]
    millis = api.seconds * 1000
    api.post("complete", id=task["id"], lease_token=task["lease_token"])
    return task["group"], millis


def large_group(rounds: range, scale: float) -> Samples:
    backlogs = {"small backlog": 2_000, "large backlog": max(2_000, round(1_000_000 * scale))}
    yield "tasks in the large backlog", "", backlogs["large backlog"]
    for _ in rounds:
        with servers(2) as both:
            for (server, _), count in zip(both, backlogs.values(), strict=True):
                submit_all(server, ("large" for _ in range(count)))
            times: dict[str, list[float]] = {name: [] for name in backlogs}
            most = 0
            for _ in range(200):
                for (_, api), name in zip(both, backlogs, strict=True):
                    expect(serve_one(api)[0], "large", "the group that is being served")
                    api.post("submit", queue=QUEUE, group="other")
                    before = 0
                    while (served := serve_one(api))[0] != "other":
                        before += 1
                        expect(before < 5, True, "whether the other group had its turn")
                    most = max(most, before)
                    times[name].append(served[1])
            yield "the most leases before the other group's", "", most
            for name, millis in times.items():
                yield "its lease, " + name, "ms", statistics.median(millis)
                yield "its slowest lease, " + name, "ms", max(millis)
