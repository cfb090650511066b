"""Messages into a run, items out of it, and restarts, in each language."""

import concurrent.futures
import contextlib
import random
import time

import pytest
import systems
from deployment import Server
from fleet import Fleet
from programs import HOUR, NOTHING, SOON, await_children, await_stage, is_diverged, reason_of, step
from systems import await_true

from promised import Client, PromisedError, RejectedError


def items(client, run, topic):
    return ["reset" if item.reset else item.value for item in client.read(run, topic, timeout=30)]


def test_a_replay_takes_and_sends_nothing_twice(language, client, fleet):
    fleet.start(language, linger=0)
    turn = ["seq", ["take", "in", {"reply": "echo"}], ["send", "out", "x"]]
    run = client.submit(language, ["seq", turn, turn, turn, ["take", "in", {"timeout": 1}]])
    for text in ("a", "b", "c"):
        await_stage(run, "suspended")
        assert client.ask(run, "in", text) == text
    assert items(client, run, "out") == ["x"] * 3
    fleet.close()
    assert fleet.texts("took")[-4:] == ["in 0 a", "in 1 b", "in 2 c", "in -"]
    assert len(set(fleet.texts("took"))) == 4


def test_a_message_that_was_sent_before_a_timer_fired_is_seen_before_it(language, client, fleet):
    worker = fleet.start(language)
    race = ["race", [["ready", "in"], ["await", "nap"]], [["take", "in"], ["send", "out", "rang"]]]
    # The timer is a promise of the test's, so that it fires just when it should.
    program = ["seq", ["begin", "nap", ["signal", "nap"]], ["signal", "go"], race, ["await", "nap"]]
    runs = [client.submit(language, program, id=id, **SOON) for id in ("early", "late")]
    for run in runs:
        await_stage(run, "suspended")
    fleet.kill(worker)
    for run in runs:
        client.resolve(f"{run.id}/go")
    client.send("early", "in", "m")
    for run in runs:
        client.resolve(f"{run.id}/nap", client.timer(0))
    client.send("late", "in", "m")
    fleet.start(language)
    assert [items(client, run, "out") for run in runs] == [[], ["rang"]]
    assert [run.get().topics[0].unread for run in runs] == [0, 1]


def test_a_take_leaves_a_message_that_was_sent_after_its_time(language, client, fleet):
    until = int(time.time() * 1000) - HOUR
    run = client.submit(language, ["seq", ["take", "in", {"until": until}], ["take", "in"]])
    client.send(run, "in", "m")
    fleet.start(language)
    run.result(timeout=60)
    fleet.close()
    assert fleet.texts("took") == ["in -", "in 0 m"]


def test_no_ask_hangs(language, client, fleet):
    fleet.start(language)
    run = client.submit(language, [
        "seq", ["take", "in", {"reply": "refuse"}], ["take", "in"],
        ["restart", ["seq", ["take", "in", {"reply": "unawaited"}], ["throw"]]]])
    with pytest.raises(RejectedError, match="no"):
        client.ask(run, "in", "refused")
    with pytest.raises(RejectedError) as ignored:
        client.ask(run, "in", "ignored")
    assert ignored.value.cause == "cancelled"
    assert client.ask(run, "in", "echoed") == "echoed"
    assert "its own" in reason_of(run)


def test_a_message_that_does_not_fit_hides_none_behind_it(language, client, fleet):
    fleet.start(language, linger=0)
    take = ["take", "in", {"numbers": True, "reply": "echo"}]
    run = client.submit(language, ["seq", take, take])
    with pytest.raises(RejectedError):
        client.ask(run, "in", "not a number")
    assert client.ask(run, "in", 1) == 1
    await_stage(run, "suspended")
    client.send(run, "in", {"nor": "this"})
    assert client.ask(run, "in", 2) == 2
    assert run.result(timeout=60) == "done"


def test_a_restart_uses_names_again_and_keeps_a_message_that_it_was_not_handed(
        language, client, fleet):
    old = fleet.start(language, mode="1")
    second = ["seq", step("bill"), ["take", "in"], ["throw"]]
    run = client.submit(language, [
        "seq", step("bill", undo="ok"), ["begin", "stray", ["take", "in"]], ["signal", "go"],
        ["restart", second]], id="run", **SOON)
    await_stage(run, "suspended")
    fleet.kill(old)
    client.resolve("run/go")
    client.send(run, "in", "m")
    fleet.start(language, mode="1,2")
    assert "its own" in reason_of(run)
    fleet.close()
    assert fleet.texts("key") == ["run/bill 1", "run/#2/bill 1"]
    assert (fleet.texts("took"), fleet.texts("undo")) == (["in 0 m"], [])
    assert run.get().step.version == 2


def test_a_started_run_outlives_its_starter_and_starts_once(language, client, fleet):
    fleet.start(language, linger=0)
    run = client.submit(language, [
        "seq", ["start", "a", language, ["signal", "go"]], ["sleep", "nap", 1],
        ["start", "b", language, NOTHING, "named"]], id="run")
    run.result(timeout=60)
    await_true(lambda: "named" in fleet.texts("started"))
    assert set(fleet.texts("started")) == {"run/a#run", "named"}
    client.resolve("run/a#run/go", create=True)
    assert [client.wait(id, timeout=60) for id in ("run/a#run", "named")] == ["done"] * 2


def test_half_an_answer_is_reset_after_a_failure_and_after_a_crash(language, client, fleet):
    old = fleet.start(language, version=1)
    run = client.submit(language, [
        "seq", ["stream", "one", "out", ["a", "b"], "flaky"],
        ["version", ["stream", "two", "out", ["half"], "hang"],
         ["stream", "two", "out", ["whole"], "ok"]]], **SOON)
    await_true(lambda: client.last(run, "out") == "half")
    fleet.kill(old)
    fleet.start(language, version=2)
    assert [(item.step, item.attempt, item.reset_from if item.reset else item.value)
            for item in client.read(run, "out")] == [
        ("one", 1, "a"), ("one", 1, "b"), ("one", 1, 0), ("one", 2, "a"), ("one", 2, "b"),
        ("two", 1, "half"), ("two", 1, 5), ("two", 1, "whole")]


@pytest.mark.parametrize("kind", systems.STORES)
def test_each_message_of_fifty_senders_is_taken_once_through_restarts_and_kills(language, kind):
    senders, each = 50, 6
    dice = random.Random(f"{language} {kind}")
    with contextlib.ExitStack() as stack:
        flags = stack.enter_context(systems.empty_store(kind))
        servers = [stack.enter_context(contextlib.closing(Server(*flags)))
                   for _ in range(2 if kind == "postgres" else 1)]
        addresses = [server.address for server in servers]
        clients = [stack.enter_context(Client(order, namespace="default", retry_for=60))
                   for order in (addresses, addresses[::-1])]
        fleets = [stack.enter_context(contextlib.closing(Fleet(server))) for server in servers]
        workers = [fleet.start(language) for fleet in fleets]
        run = clients[0].submit(language, ["forever", "in", 3], id="run", **SOON)

        def send(sender):
            client = clients[sender % 2]
            for number in range(each):
                text = f"{sender}/{number}"
                if number % 2:
                    assert client.ask("run", "in", text) == text
                else:
                    client.send("run", "in", text)

        def seen():
            return sum(topic.count for topic in run.get().topics if topic.name == "seen")

        with concurrent.futures.ThreadPoolExecutor(senders) as pool:
            sending = [pool.submit(send, sender) for sender in range(senders)]
            for turn in range(4):
                await_true(lambda turn=turn: seen() > turn * 60 + dice.randrange(30))
                at = turn // 2 % len(servers)
                if turn % 2:
                    servers[at].restart()
                else:
                    fleets[at].kill(workers[at])
                    workers[at] = fleets[at].start(language)
            for sent in sending:
                sent.result()
        clients[0].send(run, "in", "stop")
        messages = items(clients[0], run, "in")[:-1]
        assert [text for text in items(clients[1], run, "seen") if text != "stop"] == messages
        for sender in range(senders):
            assert [text for text in messages if text.startswith(f"{sender}/")] == [
                f"{sender}/{number}" for number in range(each)]
        assert servers[0].ctl("get", "run")["run"]["restarts"] == senders * each // 3


def test_retention_on_postgres_takes_earlier_rounds_and_leaves_unread_messages():
    with (systems.empty_store("postgres") as flags,
          contextlib.closing(Server(*flags, "--retention=1s")) as server,
          Client(server.address, namespace="default", retry_for=60) as client,
          contextlib.closing(Fleet(server)) as fleet):
        run = client.submit("typescript", ["forever", "in", 2], id="run")
        for text in "abcd":
            client.send(run, "in", text)
        client.resolve("later", create=True)
        await_true(lambda: not any(client.list(prefix="later")))
        fleet.start("typescript")
        await_true(lambda: client.last(run, "seen") == "d")
        await_true(lambda: [each.id for each in client.list()] == ["run", "run/#3/take#in#0"])
        with pytest.raises(PromisedError, match="items 0 to 2 .* are no longer kept"):
            items(client, run, "seen")
        client.send(run, "in", "stop")
        await_true(lambda: not any(client.list()))
        fleet.close()
        assert [text[-1] for text in fleet.texts("took")[:4]] == list("abcd")


@pytest.mark.parametrize(("old", "new"), [
    (["seq", ["take", "in"], step("a")], step("a")),
    (["seq", ["take", "in"], step("a")], ["seq", step("a"), ["take", "in"]]),
    (["take", "in"], ["restart", NOTHING]),
    (["seq", ["send", "out", "begun"], step("a")], step("a")),
    (["seq", ["send", "out", "b"], step("a")],
     ["seq", ["send", "out", "a"], ["send", "out", "b"], step("a")]),
], ids=["skipped take", "moved take", "earlier restart", "skipped send", "added send"])
def test_code_that_would_mistake_one_message_or_item_for_another_is_held(client, fleet, old, new):
    worker = fleet.start("typescript", version=1)
    rest = ["seq", ["signal", "go"], ["take", "in"], ["send", "out", "shipped"]]
    changed = new if new[0] == "restart" else ["seq", new, rest]
    run = client.submit("typescript", ["version", ["seq", old, rest], changed], id="run")
    client.send(run, "in", "first")
    await_children(client, run, "go")
    fleet.kill(worker)
    assert fleet.check("typescript", 2)["run"].startswith("diverged")
    fleet.start("typescript", version=2)
    client.resolve("run/go")
    await_true(lambda: is_diverged(run.get()))


def test_a_step_or_a_new_topic_may_be_added_among_takes_and_sends(language, client, fleet):
    worker = fleet.start(language, version=1)
    turns = [["seq", ["version", NOTHING, ["seq", step(f"s{n}"), ["send", "new", "y"]]],
              ["take", "in", {"reply": "echo"}], ["send", "out", f"x{n}"]] for n in range(3)]
    run = client.submit(language, ["seq", *turns], **SOON)
    for text in "ab":
        client.ask(run, "in", text)
    await_stage(run, "suspended")
    fleet.kill(worker)
    fleet.start(language, version=2)
    assert client.ask(run, "in", "c") == "c"
    assert (items(client, run, "out"), items(client, run, "new")) == (["x0", "x1", "x2"], ["y"] * 3)


def test_a_retry_sends_its_own_item_in_place_of_one_that_followed_the_failure(
        language, client, fleet):
    fleet.start(language)
    charge = ["seq", step("charge", "once"), ["send", "status", "paid"]]
    run = client.submit(language, [
        "seq", ["send", "status", "begun"],
        ["finally", charge, ["send", "status", "ended"]]], hold=True)
    await_stage(run, "held")
    client.retry(run)
    assert items(client, run, "status") == ["begun", "ended", "paid", "ended"]


def test_a_retry_from_a_step_resets_its_items_and_loses_no_message(language, client, fleet):
    fleet.start(language)
    first = ["seq", ["take", "in"], ["take", "in"], ["signal", "never"]]
    run = client.submit(language, [
        "seq", ["stream", "answer", "out", ["a"], "ok"],
        ["race", [["signal", "late"], ["sleep", "limit", 1]],
         [["restart", ["seq", ["take", "in"], ["take", "in"]]], first]]], id="run")
    for text in ("one", "two"):
        client.send(run, "in", text)
    await_children(client, run, "never")
    client.resolve("run/late")
    client.retry(run, from_="answer")
    assert items(client, run, "out") == ["a", "reset", "a"]
    fleet.close()
    # A replay tells again what it has taken.
    took = fleet.texts("took")
    assert took[:2] == took[2:][-2:] == ["in 0 one", "in 1 two"]
