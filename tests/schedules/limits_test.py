"""The limits of a queue and of its groups are never passed, and never hold back more than they say.

Times are those that the servers have recorded. PROMISED_SEED picks other actions.
"""

import collections
import concurrent.futures
import contextlib
import http.client
import itertools
import json
import random
import threading
import uuid

from cluster import running, seconds_of
from http_api import Refused
from queue_model import QueueModel, Task
from systems import await_true

HOUR = 3600
GROUPS = ("a", "b", "c", "é ü", "")


class IdleWorker:
    """Has one call open for longer than the test, so only the server can bring it a task."""

    def __init__(self, node, queue):
        self._node = node
        self._queue = queue
        self._connection = None

    def ask(self):
        self.close()
        self._connection = http.client.HTTPConnection(self._node.http, timeout=60)
        self._connection.request("POST", "/v1/lease", json.dumps(
            {"queue": self._queue, "max_tasks": 3, "max_wait": "1000h"}))

    def take(self):
        tasks = json.load(self._connection.getresponse())["tasks"]
        self.ask()
        return tasks

    def close(self):
        if self._connection:
            self._connection.close()


def play(cluster, rng, queue, limits, held_by):
    """Acts at random on any server, and expects the worker to get just what the model allows."""
    model = QueueModel(limits)
    home = cluster.nodes[-1]
    cluster.nodes[0].post("queue", queue=queue, **{
        name: f"{count}/1h" if name.endswith("rate") else count
        for name, count in limits.items() if count})

    def act(node, action, id):
        task = model.tasks.get(id)
        if action == "submit":
            task = model.tasks[id] = Task(rng.choice(GROUPS), rng.choice([0, 0, 0, 5, -1]))
            node.post("submit", id=id, queue=queue, lease="20h", priority=task.priority,
                      **({"group": task.group} if task.group else {}))
        elif action == "complete":
            node.post("complete", id=id, lease_token=model.tasks.pop(id).token)
        elif action == "suspend":
            node.post("complete", id=id, lease_token=task.token, create=True,
                      suspend=[f"{id}/{task.token}"])
            task.stage = "suspended"
        elif action == "wake":
            node.post("resolve", id=f"{id}/{task.token}")
            task.stage = "queued"
        elif action == "cancel":
            node.post("cancel", id=id)
            del model.tasks[id]
        elif action == "change":
            name = rng.choice(["concurrency", "group_concurrency", "group_runs"])
            limits[name] = rng.randint(0, 8 if name == "concurrency" else 3)
            node.post("queue", queue=queue, **{name: limits[name] or "none"})
        elif action == "kill":
            node.restart()
            if node is home:
                worker.ask()
        elif action == "ease":
            cluster.outage(HOUR + HOUR // 16)
            model.recent.clear()
            worker.ask()

    with contextlib.closing(IdleWorker(home, queue)) as worker:
        worker.ask()
        for number in range(1, 121):
            choices = [("submit", f"{queue}/{number}")] * 8 + [("change", None)]
            for action, ids, weight in (("complete", model.ids("leased"), 4),
                                        ("suspend", model.ids("leased"), 3),
                                        ("wake", model.ids("suspended"), 2),
                                        ("cancel", list(model.tasks), 1)):
                choices += [(action, rng.choice(ids))] * weight if ids else []
            fault = {25: ("kill", None), 0: ("ease", None)}.get(number % 50)
            act(rng.choice(cluster.nodes), *(fault or rng.choice(choices)))
            while model.leasable():
                for task in worker.take():
                    model.lease(task["id"], task["lease_token"])
            await_true(lambda: (found := home.queue(queue)).get("idle_workers")
                       or found.get("leased", 0) > len(model.ids("leased")))
            node = rng.choice(cluster.nodes)
            found = node.queue(queue)
            assert [found.get(stage, 0) for stage in ("leased", "queued")] == [
                len(model.ids(stage)) for stage in ("leased", "queued")], (found, model)
            if waiting := model.ids("queued"):
                id = rng.choice(waiting)
                limit = node.get("explain", id=id)["nodes"][0].get("limit")
                assert limit in model.limits_on(model.tasks[id]), (id, model)
                held_by.add(limit)


def test_an_idle_worker_gets_each_task_as_soon_as_the_limits_allow(cluster, seed, rounds):
    rng, held_by = random.Random(seed), set()
    for number in range(3 * rounds):
        rate, group_rate = ((0, 0), (0, 3), (14, 4))[number % 3]
        play(cluster, rng, f"q{number}", {
            "rate": rate, "group_rate": group_rate, "concurrency": rng.randint(3, 6),
            "group_concurrency": rng.randint(1, 2), "group_runs": rng.randint(2, 3)}, held_by)
    assert held_by == {"concurrency", "rate", "group-concurrency", "group-rate", "group-runs"}


@contextlib.contextmanager
def racing_workers(cluster, serve):
    """Three on each server. They wait without polling, and send a call again if it is lost."""
    stopping = threading.Event()

    def post(node, route, **body):
        while not stopping.is_set():
            try:
                return node.post(route, **body)
            except (OSError, http.client.HTTPException):
                stopping.wait(0.01)
            except Refused as refusal:
                # A lost answer may have been applied, and the task leased again since.
                assert (route, refusal.status) == ("complete", 409)
                break
        return {"tasks": []}

    def work(node):
        while not stopping.is_set():
            for task in post(node, "lease", queue="q", max_tasks=4, max_wait="1000h",
                             key=uuid.uuid4().hex)["tasks"]:
                post(node, "complete", id=task["id"], lease_token=task["lease_token"],
                     **serve(task))

    with concurrent.futures.ThreadPoolExecutor(6) as pool:
        workers = [pool.submit(work, node) for node in cluster.nodes * 3]
        try:
            yield
        finally:
            stopping.set()
            for node in cluster.nodes:
                node.close()
    for worker in workers:
        worker.result()


def leases_of(task):
    return [(seconds_of(each["start_time"]), seconds_of(each["end_time"]))
            for each in task["history"]]


def most_at_once(spans):
    edges = sorted(edge for start, end in spans for edge in ((start, 1), (end, -1)))
    return max(itertools.accumulate(change for _, change in edges))


def most_in(period, spans):
    # Recorded times have whole microseconds, which a float does not hold exactly.
    return most_at_once((start, start + period - 1e-5) for start, _ in spans)


def by_group(tasks):
    groups = collections.defaultdict(list)
    for task in tasks:
        groups[task["group"]].append(task)
    return groups.values()


def test_limits_hold_while_workers_race_and_servers_are_killed(cluster, rounds):
    node, count = cluster.nodes[0], 120 * rounds
    node.post("queue", queue="q", concurrency=3, rate="30/200ms", group_concurrency=2,
              group_rate="10/200ms", group_runs=3)
    for number in range(count):
        node.post("submit", id=f"t{number}", queue="q", group="aabcd"[number % 5], lease="1h",
                  backoff="20ms")

    with racing_workers(cluster, lambda task: {"retry": "once"} if task["attempt"] == 1 else {}):
        for number, left in enumerate(range(count - 20, 0, -20)):
            await_true(lambda left=left: node.get("status")["pending"] <= left)
            cluster.nodes[number % len(cluster.nodes)].restart()
        await_true(lambda: node.get("status")["pending"] == 0)
        tasks = [node.get("get", id=f"t{number}") for number in range(count)]

    leases = [lease for task in tasks for lease in leases_of(task)]
    assert len(leases) == 2 * count
    assert most_at_once(leases) <= 3
    assert most_in(0.2, leases) <= 30
    for group in by_group(tasks):
        leases = [lease for task in group for lease in leases_of(task)]
        assert most_at_once(leases) <= 2
        assert most_in(0.2, leases) <= 10
        assert most_at_once((leases_of(task)[0][0], leases_of(task)[-1][1]) for task in group) <= 3


def test_a_task_waits_only_while_a_rate_is_used_up(store):
    # The periods differ, so each rate sometimes eases while the other still holds.
    rate, period, group_rate, group_period = 5, 7 * HOUR, 2, 10 * HOUR
    with running(store, "--test-clock") as cluster:
        node = cluster.nodes[0]
        node.post("queue", queue="q", concurrency=2, group_concurrency=1, group_runs=1,
                  rate=f"{rate}/{period}s", group_rate=f"{group_rate}/{group_period}s")
        ids = [node.post("submit", queue="q", id=f"t{number}", group=group,
                         lease="1h")["promise"]["id"]
               for number, group in enumerate("a" * 12 + "b" * 8 + "ccccddddeefg")]
        with racing_workers(cluster, lambda _: {}):
            for each in cluster.nodes * 2:
                await_true(lambda each=each: each.queue("q").get("idle_workers"))
                each.post("advance", by=f"{40 // len(cluster.nodes)}h", patience="2m")
                each.restart()
            tasks = [node.get("get", id=id) for id in ids]

    assert {task["state"] for task in tasks} == {"fulfilled"}
    everyone = [leases_of(task)[0] for task in tasks]
    assert most_in(period, everyone) == rate

    def is_used_up(leases, count, length, moment):
        # A rate may be undershot by a 32nd.
        return sum(moment - length * 33 / 32 <= start <= moment + 600
                   for start, _ in leases) >= count

    for group in by_group(tasks):
        own = [leases_of(task)[0] for task in group]
        assert most_in(group_period, own) <= group_rate
        # The work itself takes real time, for which ten minutes are allowed.
        for moment in range(int(min(everyone)[0]), int(max(own)[0]) - 600, 300):
            assert (is_used_up(everyone, rate, period, moment)
                    or is_used_up(own, group_rate, group_period, moment)), (group, moment)


def test_a_new_groups_task_is_leased_next_however_many_another_has(cluster):
    first, last = cluster.nodes[0], cluster.nodes[-1]
    first.apply({"op": "submit", "queue": "q", "group": "large"} for _ in range(2000))
    for number in range(5):
        [task] = last.post("lease", queue="q")["tasks"]
        assert task["group"] == "large"
        first.post("submit", id=f"other{number}", queue="q", group="other")
        [task] = last.post("lease", queue="q")["tasks"]
        assert task["id"] == f"other{number}"
