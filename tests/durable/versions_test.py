"""A run stays on the version that began it."""

import signal

from programs import SOON, await_children, step
from systems import await_true

PROGRAM = ["seq", step("a"), ["signal", "go"], step("b"), ["signal", "end"], step("c")]


def versions_of(client):
    return [(each.version, each.runs, each.has_worker)
            for queue in client.queues() for each in queue.versions]


def test_each_of_120_runs_stays_on_one_version_through_a_deploy_and_a_rollback(
        language, server, client, fleet):
    def start(phase):
        runs = [client.submit(language, PROGRAM, id=f"{phase}{at}", **SOON) for at in range(40)]
        await_true(lambda: len([*client.list(prefix=phase, stage="suspended")]) == 40)
        return runs

    def send(name, runs):
        for run in runs:
            client.resolve(f"{run.id}/{name}", create=True)

    old = fleet.start(language, mode="1", linger=0)
    before = start("before")
    new = fleet.start(language, mode="2", linger=0)
    await_true(lambda: versions_of(client) == [(1, 40, True), (2, 0, True)])
    server.restart()
    during = start("during")
    send("go", before + during)
    await_true(lambda: fleet.texts("body").count("b") == 80)
    # The rollback needs no command, even if the new version dies without a word.
    streams = server.status()["streams"]
    fleet.kill(new)
    # Until the server has seen the connection close, it may lease a new run to the dead worker.
    await_true(lambda: server.status()["streams"] < streams)
    after = start("after")
    assert versions_of(client) == [(1, 80, True), (2, 40, False)]
    send("go", after)
    send("end", before + during + after)
    assert client.all(before + after).result(timeout=60) == ["done"] * 80
    assert {run.get().state for run in during} == {"pending"}
    fleet.kill(old)
    fleet.start(language, mode="1,2")
    assert client.all(during).result(timeout=60) == ["done"] * 40
    fleet.close()
    for runs, code in ((before, "1"), (during, "2"), (after, "1")):
        assert {text for run in runs for text in fleet.texts("code", run.id)} == {code}


def test_a_worker_with_two_versions_begins_runs_on_the_higher(language, client, fleet):
    runs = [client.submit(language, step("a")) for _ in range(20)]
    fleet.start(language, mode="1,2")
    client.all(runs).result(timeout=60)
    fleet.close()
    assert set(fleet.texts("code")) == {"2"}


def test_a_run_waits_for_its_least_version_and_can_be_moved(language, client, fleet):
    fleet.start(language, mode="1", linger=0)
    run = client.submit(language, PROGRAM, id="run", min_version=2)
    client.submit(language, step("other")).result(timeout=60)
    assert versions_of(client) == [(1, 0, True), (2, 1, False)]
    new = fleet.start(language, mode="3")
    await_children(client, run, "go")
    assert run.get().step.version == 3
    new.send_signal(signal.SIGTERM)
    fleet.join(new)
    assert versions_of(client) == [(1, 0, True), (3, 1, False)]
    assert (client.move(run, 1), client.move(run, 1)) == ("applied", "duplicate")
    for name in ("go", "end"):
        client.resolve(f"run/{name}", create=True)
    assert run.result(timeout=60) == "done"
    fleet.close()
    assert fleet.texts("body", "run") == ["a", "b", "c"]
