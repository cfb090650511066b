"""What must hold of a server on a store that the first release filled. The checks run in the
order of CHECKS, since the later ones write."""

import collections
import contextlib
import itertools
import json
import subprocess
from collections.abc import Iterator

import systems
from http_api import Api, Json, time_of
from old_release import SETTLED_IN_ORDER, Stored, items_after, old_ctl, prefix_of, watched_after
from systems import Server, expect


def every_promise_is_unchanged(_server: Server, api: Api, stored: Stored) -> None:
    for name, promises in stored.promises.items():
        for found, old in itertools.zip_longest(api.promises(namespace=name), promises):
            expect(found, old, "a promise of " + name)


def filters_of(promise: Json) -> Iterator[tuple[str, str]]:
    for key in ("state", "kind", "cause", "stage", "queue"):
        if key in promise:
            yield key, promise[key]
    for key, value in promise.get("tags", {}).items():
        yield "tag", f"{key}={value}"


def expect_listed(api: Api, promises: list[Json], **filters: str) -> None:
    """Reads the whole list by time, and the first two pages by id."""
    oldest = [(time_of(each), each["id"]) for each in api.promises(sort="oldest", **filters)]
    ids = [promise["id"] for promise in promises]
    expect(sorted(name for _, name in oldest), ids, f"the list by {filters}")
    expect(all(a[0] <= b[0] for a, b in itertools.pairwise(oldest)), True, f"{filters} in order")
    for sort, wanted in (("id", ids[:200]), ("newest", [name for _, name in oldest[:-201:-1]])):
        found = itertools.islice(api.promises(sort=sort, page_size=100, **filters), 200)
        expect([promise["id"] for promise in found], wanted, f"{filters} sorted by {sort}")


def every_promise_is_indexed(_server: Server, api: Api, stored: Stored) -> None:
    for name, promises in stored.promises.items():
        selected = collections.defaultdict(list)
        for promise in promises:
            for pair in filters_of(promise):
                selected[pair].append(promise)
        # Each order has a tag of its own, and one in 64 of those is tried.
        for (key, value), some in selected.items():
            if not value.startswith("order=") or int(value[6:-1], 16) % 64 == 0:
                expect_listed(api, some, namespace=name, **{key: value})
        times = sorted(map(time_of, promises))
        since, until = (times[len(times) * percent // 100] for percent in (45, 55))
        expect_listed(api, [each for each in promises if since <= time_of(each) < until],
                      namespace=name, since=since.isoformat(), until=until.isoformat())
        counted = api.post("delete-namespace", name, name=name, dry_run=True)["count"]
        expect(counted, len(promises), "the count of " + name)


def page_tokens_are_good(_server: Server, api: Api, stored: Stored) -> None:
    expect(items_after(api, stored.page_tokens), stored.items_after_tokens, "the later pages")


def repeats_are_duplicates(server: Server, _api: Api, stored: Stored) -> None:
    answers = old_ctl(server, "apply", stored.operations).splitlines()
    results = collections.Counter(answer.partition(",")[0] for answer in answers)
    count = stored.operations.read_bytes().count(b"\n")
    expect(results, {'{"result":"duplicate"': count}, "the answers to repeats")


def watch_revisions_are_good(server: Server, api: Api, stored: Stored) -> None:
    expect(watched_after(server, stored.revision // 2), stored.watched_after_half, "the history")
    api.post("resolve", id="next", create=True)
    following = json.loads(
        old_ctl(server, "watch", "--json", "--after", stored.revision, "--count", 1, timeout=60))
    expect((following["id"], following["revision"]), ("next", stored.revision + 1), "the next")


def callback_urls_are_good(_server: Server, api: Api, stored: Stored) -> None:
    expect(api.call("POST", stored.callback_path, b"paid"), {"result": "applied"}, "the callback")
    for name in (prefix_of(0) + "open", prefix_of(0) + "following", "adopting"):
        expect(api.get("get", id=name)["value"], "paid", name)


def lease_tokens_are_good(_server: Server, api: Api, stored: Stored) -> None:
    token = stored.lease_tokens["to-complete"]
    api.post("heartbeat", id="to-complete", lease_token=token)
    api.post("resolve", id="fenced", create=True, parent="to-complete", lease_token=token)
    done = api.post("complete", id="to-complete", lease_token=token, value="done")["promise"]
    expect(done["value"], "done", "the answer")
    api.post("complete", id="to-postpone", lease_token=stored.lease_tokens["to-postpone"],
             postpone="0s")
    [task] = api.post("lease", queue="to-postpone")["tasks"]
    expect(task["attempt"], 1, "the attempt after a postponement")
    expect(int(task["lease_token"]) > max(stored.lease_tokens.values()), True, "a greater token")


def an_old_order_can_be_cancelled_and_deleted(_server: Server, api: Api, stored: Stored) -> None:
    prefix = prefix_of(stored.orders // 2)
    # What is pending is left alone, and so is "paid", whose value a pending join needs.
    expect(api.post("delete", prefix=prefix, dry_run=True)["count"], SETTLED_IN_ORDER - 1,
           "what can be deleted at first")
    api.post("create", id="child", parent=prefix + "open")
    api.post("cancel", prefix=prefix)
    api.post("cancel", id=prefix + "tidy")
    expect(api.post("delete", prefix=prefix)["count"], 21, "the order and its child")
    for filters in ({"prefix": prefix}, {"tag": "order=" + prefix}, {"parent": prefix + "open"}):
        expect(list(api.promises(**filters)), [], f"what is left by {filters}")


@contextlib.contextmanager
def old_worker(server: Server, queue: str, *command: str) -> Iterator[None]:
    with systems.spawn([systems.RELEASE_1 / "promisectl", "--server", server.address, "work",
                        "-n", "new", queue, "--", *command], stderr=subprocess.DEVNULL) as worker:
        try:
            yield
        finally:
            worker.terminate()
    expect(worker.returncode, 0, "the exit status of the old worker")


def old_promisectl_copes_with_new_stages(server: Server, api: Api, _stored: Stored) -> None:
    def ctl(*words: object) -> str:
        return old_ctl(server, "-n", "new", *words, timeout=60)

    stages = ["delayed", "held", "suspended"]
    api.post("create", "new", id="root")
    for stage, options in zip(stages, ({"after": "30d"}, {"hold": True}, {}), strict=True):
        api.post("submit", "new", id=stage, queue=stage, value=stage, parent="root",
                 attempt_timeout="1h", tags={"a": "b"}, **options)
    api.post("queue", "new", queue="held", concurrency=2, rate="100/1s")
    [task] = api.post("lease", "new", queue="suspended")["tasks"]
    api.post("complete", "new", id="suspended", lease_token=task["lease_token"], suspend=["go"],
             create=True)
    with old_worker(server, "held", "false"):
        systems.await_true(lambda: api.get("get", namespace="new", id="held")["stage"] == "held")
    ctl("all-settled", *stages, "--id", "join")

    for stage in stages:
        expect(api.get("get", namespace="new", id=stage)["stage"], stage, "the stage")
        shown = json.loads(ctl("get", stage, "--json"))
        expect((shown["state"], shown["queue"]), ("pending", stage), "the old get")
        for words in (("get", stage), ("list",), ("list", "--json"), ("status",),
                      ("status", "--json"), ("explain", "join"), ("explain", "join", "--json"),
                      ("explain", "join", "--format", "mermaid")):
            expect(stage in ctl(*words), True, f"whether the old {words} shows {stage}")

    api.post("retry", "new", id="held")
    ctl("resolve", "go")
    for stage in ("held", "suspended"):
        with old_worker(server, stage, "cat"):
            expect(ctl("wait", stage), stage, "the old worker's answer")
    ctl("cancel", "root")
    watched = [json.loads(line) for line in ctl("watch", "--json", *stages).splitlines()]
    expect([(each["id"], each.get("origin")) for each in watched],
           [("held", None), ("suspended", None), ("delayed", "root")], "the old watch")


CHECKS = (every_promise_is_unchanged, every_promise_is_indexed, page_tokens_are_good,
          repeats_are_duplicates, watch_revisions_are_good, callback_urls_are_good,
          lease_tokens_are_good, an_old_order_can_be_cancelled_and_deleted,
          old_promisectl_copes_with_new_stages)
