"""A rejected run's steps are undone, newest first."""

import contextlib

import pytest
import systems
from deployment import Server
from fleet import Fleet
from programs import NOTHING, SOON, await_children, await_stage, reason_of, step
from systems import await_true

from promised import Client


def booking(name, how="ok", millis=0, undo="ok", **options):
    return step(name, how, millis, undo=undo, **options)


def undone(fleet):
    """The name of each undo that has started, with a question mark if it was given no value."""
    return [text[:-2] + "?" if text.endswith(" -") else text.split()[0]
            for text in fleet.texts("undo")]


def test_a_run_that_throws_is_rejected_once_its_undos_are_done(language, client, fleet):
    fleet.start(language)
    program = ["seq", booking("flight"), step("plain"), booking("hotel"), booking("car", "fail")]
    run = client.submit(language, program, id="run")
    assert reason_of(run) == client.get("run/car").reason
    assert client.get("run/#undo").state == "fulfilled"
    assert client.get("run/#undo").revision < run.get().revision
    assert run.get().origin == "run"
    fleet.close()
    assert undone(fleet) == ["hotel", "flight"]
    assert fleet.texts("undo")[0] == f"hotel {client.get('run/hotel').value}"


def test_a_run_that_is_fulfilled_or_held_is_not_undone(language, client, fleet):
    fleet.start(language)
    assert client.submit(language, booking("a"), id="good").result(timeout=60) == "done"
    assert client.get("good/#undo").state == "fulfilled"
    held = client.submit(language, ["seq", booking("b"), step("c", "fail")], id="held", hold=True)
    await_stage(held, "held")
    assert (client.get("held/#undo").step.stage, undone(fleet)) == ("awaiting-source", [])
    held.cancel()
    client.wait("held/#undo", timeout=60)
    fleet.close()
    assert undone(fleet) == ["b"]


@pytest.mark.parametrize("how", ["id", "selection", "ancestor", "deadline"])
def test_a_suspended_run_is_undone_however_it_is_rejected(language, client, fleet, how):
    fleet.start(language, linger=0)
    client.create("trip")
    run = client.submit(language, ["seq", booking("a"), booking("b"), ["signal", "go"]],
                        id="trip/run", parent="trip", timeout="3s" if how == "deadline" else "1h")
    await_true(lambda: len(fleet.texts("end")) == 2)
    if how != "deadline":
        await_children(client, run, "go")
        {"id": run.cancel, "selection": lambda: client.cancel_many(prefix="trip/"),
         "ancestor": lambda: client.cancel("trip")}[how]()
    client.wait("trip/run/#undo", timeout=60)
    fleet.close()
    assert undone(fleet) == ["b", "a"]


def test_an_undo_waits_for_the_body_that_a_cancel_came_in(language, client, fleet):
    fleet.start(language)
    # The body outlasts the lease, so its worker must go on renewing that.
    program = ["seq", booking("flight"),
               ["all", booking("hotel", millis=2_500), booking("car", "hang")]]
    run = client.submit(language, program, id="run", **SOON)
    await_true(lambda: len(fleet.texts("body")) == 3)
    run.cancel()
    assert run.get().cause == "cancelled"
    client.wait("run/#undo", timeout=60)
    fleet.close()
    events = [(event, text.split()[0]) for event, _, _, text in fleet.lines]
    assert events.index(("end", "hotel")) < events.index(("undo", "car"))
    assert undone(fleet) == ["car?", "hotel", "flight"]
    assert client.get("run/car").cause == "cancelled"


def test_a_throw_waits_for_the_bodies_beside_it(language, client, fleet):
    fleet.start(language)
    reason_of(client.submit(language, ["all", booking("slow", millis=300), step("bad", "fail")]))
    fleet.close()
    assert undone(fleet) == ["slow"]


def test_an_abandoned_run_is_undone_with_no_value_for_what_is_unknown(language, client, fleet):
    worker = fleet.start(language)
    timed_out = ["try", booking("late", "hang", timeout=20), NOTHING]
    program = ["seq", booking("a"), timed_out, booking("b", "hang")]
    run = client.submit(language, program, id="run", lease="1s", backoff=0, attempts=1)
    for bodies in (3, 4):
        await_true(lambda bodies=bodies: len(fleet.texts("body")) == bodies)
        fleet.kill(worker)
        worker = fleet.start(language)
    assert "the lease lapsed" in reason_of(run)
    client.wait("run/#undo", timeout=60)
    fleet.close()
    assert undone(fleet) == ["b?", "late?", "a"]


def test_an_undo_that_keeps_failing_waits_for_a_person(language, client, fleet):
    old = fleet.start(language, version=1)
    program = ["seq", booking("a"), booking("b", undo="buggy"), booking("c"), step("d", "fail")]
    run = client.submit(language, program, id="run")
    await_true(lambda: any(client.list(stage="held")))
    assert "the undo has a bug" in client.get("run/#undo").step.last_failure
    assert run.get().state == "pending"
    fleet.kill(old)
    fleet.start(language, version=2)
    client.retry("run/#undo")
    reason_of(run)
    fleet.close()
    assert undone(fleet) == ["c", "b", "b", "b", "a"]


def test_undos_are_found_past_an_added_step_and_one_that_is_gone_is_named(language, client, fleet):
    old = fleet.start(language, version=1)
    program = ["seq", booking("a"), ["version", booking("b"), step("added")], booking("c"),
               ["signal", "go"]]
    run = client.submit(language, program, id="run")
    await_children(client, run, "go")
    fleet.kill(old)
    run.cancel()
    new = fleet.start(language, version=2)
    await_stage(client.handle("run/#undo"), "held")
    assert 'no longer reaches the step' in client.get("run/#undo").step.last_failure
    fleet.kill(new)
    fleet.start(language, version=1)
    client.retry("run/#undo")
    client.wait("run/#undo", timeout=60)
    fleet.close()
    assert (undone(fleet), fleet.texts("body")) == (["c", "b", "a"], ["a", "b", "c"])


def test_a_run_is_kept_past_its_retention_until_it_is_undone(language):
    with (systems.empty_store("rocksdb") as flags,
          contextlib.closing(Server(*flags, "--retention=1s")) as server,
          Client(server.address, namespace="default", retry_for=60) as client,
          contextlib.closing(Fleet(server)) as fleet):
        worker = fleet.start(language)
        client.reject("source", ["seq", booking("a"), ["signal", "go"]], create=True)
        run = client.step("source", catch_queue=language, id="run")
        await_children(client, run, "go")
        fleet.kill(worker)
        run.cancel()
        client.resolve("later", create=True)
        await_true(lambda: not any(client.list(prefix="later")))
        server.restart()
        fleet.start(language)
        await_true(lambda: undone(fleet) == ["a"])
        await_true(lambda: not any(client.list()))


def test_an_undo_that_a_retry_has_set_aside_sees_the_values_of_its_own_time(
        language, client, fleet):
    fleet.start(language)
    branches = ["race", [["signal", "late"], ["sleep", "limit", 1]],
                [booking("other"), booking("fallback")]]
    run = client.submit(language, [
        "pass", "quote", ["seq", booking("hotel"), branches, ["signal", "go"]]], id="run")
    await_children(client, run, "fallback", "go")
    client.resolve("run/late")
    client.retry(run, from_="quote")
    await_true(lambda: "other" in fleet.texts("end"))
    await_stage(run, "suspended")
    run.cancel()
    client.wait("run/#undo", timeout=60)
    fleet.close()
    first, second = (client.wait(id) for id in ("run/quote", "run/quote#2"))
    assert first != second
    assert fleet.texts("saw") == [
        f"other {second}", f"hotel {second}", f"fallback {first}", f"hotel {first}"]
