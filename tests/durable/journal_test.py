"""A run's past does not change, through deploys, holds and outages."""

import signal

import pytest
from programs import (
    HOUR,
    NOTHING,
    SOON,
    await_children,
    await_stage,
    is_diverged,
    reason_of,
    step,
)
from systems import await_true

from promised import InvalidArgumentError


def approval(before_race):
    """The approval wins the race if both have settled by the time that it begins."""
    return ["seq", ["begin", "a", ["signal", "approved"]], ["begin", "t", ["signal", "expired"]],
            before_race, ["race", [["await", "a"], ["await", "t"]], [step("ship"), step("refund")]],
            ["signal", "end"]]


def test_an_added_step_does_not_turn_a_race(language, client, fleet):
    old = fleet.start(language, version=1)
    added = ["seq", step("added", millis=30), step("more")]
    run = client.submit(language, approval(["version", NOTHING, added]), id="run")
    client.resolve("run/expired", create=True)
    await_children(client, run, "end")
    fleet.kill(old)
    client.resolve("run/approved")
    assert fleet.check(language, 1) == {"run": "same "}
    assert fleet.check(language, 2) == {"run": 'changed the code adds "added"'}

    # The added steps keep their places in a later replay, and the old code can go on without them.
    for version in (2, 2, 1):
        worker = fleet.start(language, version=version, linger=0)
        client.resolve(client.create(parent=run))
        await_true(lambda worker=worker: fleet.count_lines(worker) > 0)
        await_children(client, run, "more")
        fleet.kill(worker)
    fleet.start(language, version=2)
    client.resolve("run/end")
    assert run.result(timeout=60) == "done"
    fleet.close()
    assert fleet.texts("body") == ["refund", "added", "more"]


RIVALS = {"older": ["await", "stop"], "new": ["sleep", "limit", 20]}


def stoppable(*parts):
    return ["seq", ["begin", "stop", ["signal", "stop"]], step("first"), *parts]


def endless_step_against(rival):
    return ["race", [step("slow", "hang"), RIVALS[rival]], [step("use"), step("give up")]]


@pytest.mark.parametrize("rival", RIVALS)
def test_a_crash_as_a_step_begins_does_not_let_it_win_a_race(language, client, fleet, rival):
    run = client.submit(language, stoppable(endless_step_against(rival)), id="run", **SOON)
    # The worker dies as it is handed the first step, so "slow" is not on record.
    fleet.join(fleet.start(language, dies_after=6))
    assert fleet.lines[-1][::3] == ["trace", "first"]
    client.resolve("run/stop")
    fleet.start(language)
    assert run.result(timeout=60) == "done"
    fleet.close()
    assert [text for text in fleet.texts("trace") if text.startswith("won")] == ["won 1"]


@pytest.mark.parametrize("edit", [
    ["version", ["signal", "slow"], NOTHING], ["version", NOTHING, ["sleep", "added", 20]]])
def test_an_edit_that_would_turn_a_race_holds_the_run_until_a_rollback(
        language, client, fleet, edit):
    old = fleet.start(language, version=1)
    run = client.submit(language, approval(edit), id="run", attempts=1)
    await_children(client, run, "approved", "expired")
    for name in ("expired", "approved", "slow"):
        client.resolve(f"run/{name}", create=True)
    await_children(client, run, "end")
    fleet.kill(old)
    first = fleet.texts("body")
    assert first == (["ship"] if edit[2] == NOTHING else ["refund"])
    if edit[2] == NOTHING:
        assert fleet.check(language, 2)["run"].startswith('diverged the code has skipped "slow"')

    new = fleet.start(language, version=2)
    client.resolve("run/end")
    await_stage(run, "held")
    assert is_diverged(run.get())
    assert f'the journal then has "{first[0]}"' in run.get().step.last_failure
    assert run.get().step.attempts == 0
    fleet.kill(new)
    fleet.start(language, version=1)
    client.retry(run)
    assert run.result(timeout=60) == "done"
    fleet.close()
    assert fleet.texts("body") == first


def test_a_step_can_be_dropped_from_a_fan_out(language, client, fleet):
    old = fleet.start(language, version=1)
    fan_out = ["all", step("a"), ["version", step("b", millis=50), NOTHING], step("c")]
    run = client.submit(language, ["seq", fan_out, ["signal", "go"], step("last")], id="run")
    await_children(client, run, "go")
    fleet.kill(old)
    assert fleet.check(language, 2) == {"run": 'changed the code skips "b"'}
    fleet.start(language, version=2)
    client.resolve("run/go")
    assert run.result(timeout=60) == "done"


def test_a_retried_step_takes_the_place_of_its_failure(language, client, fleet):
    fleet.start(language)
    race = ["race", [step("charge", "once", millis=30), ["signal", "limit"]],
            [step("paid"), step("not charged")]]
    run = client.submit(language, race, id="run", hold=True)
    await_stage(run, "held")
    client.resolve("run/limit")
    client.retry(run)
    assert run.result(timeout=60) == "done"
    fleet.close()
    assert fleet.texts("body") == ["charge", "charge", "paid"]
    assert fleet.texts("key")[:2] == ["run/charge 1"] * 2


def test_a_wait_goes_by_when_its_target_settled(language, client, fleet):
    worker = fleet.start(language)
    waits = ["seq", ["wait", "first"], ["wait", "cancel"]]
    run = client.submit(
        language, ["race", [waits, ["signal", "due"]], [step("stop"), step("bill")]], id="run")
    await_children(client, run, "due")
    fleet.kill(worker)
    for id in ("first", "cancel", "run/due"):
        client.resolve(id, create=True)
    fleet.start(language)
    assert run.result(timeout=60) == "done"
    fleet.close()
    assert fleet.texts("body") == ["stop"]


def test_a_wait_can_say_that_its_target_must_exist(language, client, fleet):
    fleet.start(language)
    client.resolve("kept", create=True)
    run = client.submit(language, ["seq", ["wait", "kept", True], ["wait", "dropped", True]])
    assert 'no promise "dropped"' in reason_of(run)
    assert [each.id for each in client.list(prefix="dropped")] == []


def test_a_hold_stores_what_the_running_bodies_give(language, client, fleet):
    fleet.start(language)
    mails = [step(f"mail {number}", millis=200) for number in range(5)]
    fan_out = ["all", step("charge", "once"), *mails]
    run = client.submit(language, ["seq", fan_out, step("last")], hold=True)
    await_stage(run, "held")
    client.retry(run)
    assert run.result(timeout=60) == "done"
    fleet.close()
    assert sorted(fleet.texts("body")) == ["charge", "charge", "last", *(m[1] for m in mails)]


def test_a_retry_leaves_clean_up_done_though_it_ran_beside_another_step(language, client, fleet):
    fleet.start(language)
    work = ["all", step("a", "once"), step("b", millis=50)]
    guarded = ["try", work, ["seq", step("clean-up", millis=200), step("rethrown", "once")]]
    run = client.submit(language, ["seq", guarded, step("last")], id="run", hold=True)
    await_stage(run, "held")
    client.retry(run)
    assert run.result(timeout=60) == "done"
    fleet.close()
    assert sorted(fleet.texts("body")) == ["a", "b", "clean-up", "last", "rethrown", "rethrown"]


def test_a_stopping_worker_stores_what_ends_in_its_grace(language, client, fleet):
    worker = fleet.start(language)
    hanging = ["version", step("hanging", "hang"), step("hanging")]
    run = client.submit(language, ["all", ["seq", step("slow", millis=500), step("next")], hanging])
    await_true(lambda: len(fleet.texts("body")) == 2)
    worker.send_signal(signal.SIGTERM)
    fleet.join(worker)
    assert (run.get().step.stage, run.get().step.attempts) == ("queued", 0)
    fleet.start(language, version=2)
    assert run.result(timeout=60) == "done"
    fleet.close()
    assert sorted(fleet.texts("body")) == ["hanging", "hanging", "next", "slow"]


def test_a_step_that_timed_out_does_not_start_again(language, client, fleet):
    worker = fleet.start(language)
    limited = ["try", step("slow", "hang", timeout=50), NOTHING]
    run = client.submit(language, ["seq", limited, ["signal", "go"]], id="run")
    await_children(client, run, "go")
    await_true(lambda: fleet.texts("withdrawn") == ["slow"])
    fleet.kill(worker)
    fleet.start(language)
    client.resolve("run/go")
    assert run.result(timeout=60) == "done"
    fleet.close()
    assert fleet.texts("body") == ["slow"]
    assert fleet.texts("caught") == ["TimeoutError -"] * 2


def test_attempts_outlast_a_crash_and_a_back_off_suspends_the_run(language, client, fleet):
    worker = fleet.start(language)
    run = client.submit(language, step("a", "fail", attempts=3, backoff=HOUR), id="run", **SOON)
    for attempt in (1, 2):
        await_true(lambda attempt=attempt: len(fleet.texts("body")) == attempt)
        await_stage(run, "suspended")
        fleet.kill(worker)
        worker = fleet.start(language)
        (pause,) = client.list(parent=run, kind="timer", state="pending")
        client.cancel(pause.id)
    reason_of(run)
    fleet.close()
    assert fleet.texts("key") == ["run/a 1", "run/a 2", "run/a 3"]


def test_a_retry_error_retries_a_step_that_names_no_attempts(language, client, fleet):
    fleet.start(language)
    assert client.submit(language, step("a", "retry"), id="run").result(timeout=60) == "done"
    fleet.close()
    assert fleet.texts("key") == ["run/a 1", "run/a 2"]


def test_a_step_shows_while_it_runs_and_has_its_true_duration(language, client, fleet):
    fleet.start(language)
    run = client.submit(language, ["all", step("open", "hang"), step("timed", millis=300)],
                        id="run")
    client.wait("run/timed", allow_missing=True, timeout=60)
    timed = client.get("run/timed")
    assert (timed.settle_time - timed.create_time).total_seconds() >= 0.25
    assert client.get("run/open").state == "pending"
    run.cancel()


def test_a_step_and_that_of_a_call_share_no_id_and_no_key(language, client, fleet):
    fleet.start(language)
    parts = [step("docs/index"), ["call", "docs", language, step("index")]]
    for id, order in (("a", parts), ("b", parts[::-1])):
        assert client.submit(language, ["seq", *order], id=id).result(timeout=60) == "done"
        await_true(lambda id=id: fleet.texts("key", id) and fleet.texts("key", f"{id}/docs"))
        assert fleet.texts("key", id) != fleet.texts("key", f"{id}/docs") == [f"{id}/docs/index 1"]


def test_a_reason_keeps_its_cause_and_an_error_its_name_and_code(language, client, fleet):
    fleet.start(language)
    failing = step("a", "coded")
    program = ["seq", ["try", failing, NOTHING], ["try", ["call", "b", language, failing], NOTHING]]
    assert client.submit(language, program, id="run").result(timeout=60) == "done"
    assert "no funds" in client.get("run/a").reason
    fleet.close()
    assert set(fleet.texts("caught")) == {"CardError declined"}
    assert len(fleet.texts("caught")) >= 2


def test_a_function_can_serve_a_catch(language, client, fleet):
    fleet.start(language)
    client.reject("source", step("mend"), create=True)
    assert client.step("source", catch_queue=language).result(timeout=60) == "done"
    await_true(lambda: fleet.texts("body") == ["mend"])


def test_a_patch_is_taken_only_by_runs_that_had_not_passed_it(language, client, fleet):
    old = fleet.start(language, version=1)
    change = ["version", step("old"), ["patched", "fraud", step("new"), step("old")]]
    program = ["seq", ["signal", "before"], change, ["signal", "after"], ["signal", "end"]]
    past, waiting = (client.submit(language, program, id=id) for id in ("past", "waiting"))
    client.resolve("past/before", create=True)
    await_children(client, past, "after")
    await_children(client, waiting, "before")
    fleet.kill(old)
    fleet.start(language, version=2, linger=0)
    fresh = client.submit(language, program, id="fresh")
    for run in (past, waiting, fresh):
        for name, following in (("before", "after"), ("after", "end")):
            client.resolve(f"{run.id}/{name}", create=True)
            await_children(client, run, following)
        client.resolve(f"{run.id}/end")
        assert run.result(timeout=60) == "done"
    fleet.close()
    assert [fleet.texts("body", id) for id in ("past", "waiting", "fresh")] == [
        ["old"], ["new"], ["new"]]


def test_a_retry_from_a_step_does_not_turn_a_patch_beside_it(language, client, fleet):
    fleet.start(language)
    patch = ["patched", "fraud", step("new"), step("old")]
    run = client.submit(language, ["seq", step("z"), ["begin", "k", step("a")], patch,
                                   ["signal", "end"]], id="run")
    await_children(client, run, "a", "new", "end")
    client.retry(run, from_="a")
    client.resolve("run/end")
    assert run.result(timeout=60) == "done"
    fleet.close()
    assert [name for name in fleet.texts("body", "run") if name != "a"] == ["z", "new", "new"]


@pytest.mark.parametrize("rival", RIVALS)
def test_a_retry_from_a_step_does_not_let_it_win_a_race(language, client, fleet, rival):
    fleet.start(language)
    program = stoppable(endless_step_against(rival), ["signal", "end"])
    run = client.submit(language, program, id="run", **SOON)
    await_true(lambda: "slow" in fleet.texts("body"))
    client.resolve("run/stop")
    await_true(lambda: "give up" in fleet.texts("trace"))
    client.retry(run, from_="slow")
    client.resolve("run/end", create=True)
    assert run.result(timeout=60) == "done"
    assert client.get("run/give up#2").state == "fulfilled"


def test_what_follows_a_mended_bug_is_new(language, client, fleet):
    old = fleet.start(language, version=1)
    mended = ["patched", "fix", endless_step_against("older"), step("old")]
    run = client.submit(language, stoppable(["version", ["throw"], mended]), id="run", hold=True)
    await_stage(run, "held")
    fleet.kill(old)
    client.resolve("run/stop")
    fleet.start(language, version=2)
    client.retry(run)
    assert run.result(timeout=60) == "done"
    assert client.get("run/give up").state == "fulfilled"


def test_a_patch_after_a_retried_step_is_new_even_if_the_run_has_gone_back(language, client, fleet):
    fleet.start(language)
    program = ["seq", step("a"), step("b", "once"), ["patched", "fraud", step("new"), step("old")]]
    run = client.submit(language, program, id="run", hold=True)
    await_stage(run, "held")
    client.retry(run, from_="b")
    await_true(lambda: "run/b#2 1" in fleet.texts("key"))
    await_stage(run, "held")
    client.retry(run)
    assert run.result(timeout=60) == "done"
    fleet.close()
    assert fleet.texts("body") == ["a", "b", "b", "b", "new"]


def test_a_retry_from_a_step_runs_it_and_later_ones_under_new_keys(language, client, fleet):
    fleet.start(language)
    program = ["seq", step("a"), step("b"), ["signal", "kept"],
               ["begin", "k", ["sleep", "z", HOUR]], step("c", "once"), ["signal", "end"]]
    run = client.submit(language, program, id="run", hold=True)
    client.resolve("run/kept", create=True)
    await_stage(run, "held")
    with pytest.raises(InvalidArgumentError, match='has no operation "d"'):
        client.retry(run, from_="d")
    client.retry(run, from_="b")
    await_true(lambda: len(fleet.texts("key")) == 5)
    await_stage(run, "held")
    client.retry(run)
    await_children(client, run, "end", "z#2")
    fleet.close()
    assert fleet.texts("key") == [
        "run/a 1", "run/b 1", "run/c 1", "run/b#2 1", "run/c#2 1", "run/c#2 1"]
    assert [client.get(f"run/{name}").state for name in ("b", "b#2", "z", "z#2", "c#3")] == [
        "fulfilled", "fulfilled", "rejected", "pending", "fulfilled"]


def test_a_long_run_is_resumed_and_not_replayed(language, client, fleet):
    fleet.start(language, linger=0)
    turns = [["seq", step(f"s{turn}"), ["sleep", f"z{turn}", 5]] for turn in range(100)]
    assert client.submit(language, ["seq", *turns]).result(timeout=60) == "done"
    fleet.close()
    assert len(fleet.texts("body")) == 100
    assert len(fleet.texts("start")) < 20


def test_two_workers_that_keep_a_run_each_catch_up_with_the_other(language, client, fleet):
    workers = [fleet.start(language, linger=0) for _ in range(2)]
    await_true(lambda: any(queue.idle_workers == 2 for queue in client.queues()))
    turns = [["all", step(f"s{turn}", "flaky"), ["sleep", f"z{turn}", 5]] for turn in range(100)]
    assert client.submit(language, ["seq", *turns]).result(timeout=60) == "done"
    fleet.close()
    assert len(fleet.texts("body")) == 200
    assert all(fleet.count_lines(worker) > 100 for worker in workers)
    assert len(fleet.texts("start")) < 40
