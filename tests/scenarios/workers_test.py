"""What each client's worker does. remote.py says what the handler of each queue does."""

import pytest
from deployment import Relay
from remote import Failure
from systems import await_true


def test_handlers_fulfil_reject_retry_and_catch(client, server):
    for queue in ("echo", "fail", "flaky", "mend"):
        client.start("work", queue=queue)
    assert client("wait", id=client("submit", queue="echo", value={"a": 1})[0]) == {"a": 1}
    assert client("wait", id=client("submit", queue="flaky", id="flaky")[0]) == 2
    assert server.ctl("get", "flaky")["last_failure"] == "not yet"
    client("submit", queue="fail", id="failing")
    with pytest.raises(Failure, match="broken"):
        client("wait", id="failing")
    assert server.ctl("get", "failing")["attempts"] == 1
    assert "broken" in client("wait", id=client("catch", source="failing", queue="mend")[0])


def test_a_worker_leases_only_as_many_tasks_as_it_can_start(client, server):
    for id in "abcde":
        client("submit", queue="hang", id=id)
    worker = client.start("work", queue="hang", concurrency=2)
    assert sorted([worker.event(), worker.event()]) == [["started", "a"], ["started", "b"]]
    queue = server.status()["queues"][0]
    assert (queue["leased"], queue["queued"]) == (2, 3)


def test_a_lease_is_renewed_while_its_handler_runs(client, server):
    client.start("work", queue="slow")
    client("submit", queue="slow", id="s", value="done", lease="1500ms", attempts=1)
    assert client("wait", id="s") == "done"


def test_a_handler_is_aborted_when_its_step_is_cancelled(client, server):
    worker = client.start("work", queue="hang")
    client("submit", queue="hang", id="a", lease="1h")
    client("submit", queue="hang", id="b", lease="1h")
    assert worker.event() == ["started", "a"]
    server.ctl("cancel", "a")
    assert [worker.event(), worker.event()] == [["withdrawn", "a"], ["started", "b"]]


def test_a_handler_is_aborted_when_its_attempt_times_out_even_with_no_server(client, server):
    worker = client.start("work", queue="hang")
    client("submit", queue="hang", id="a", lease="1h", attempt_timeout="3s")
    assert worker.event() == ["started", "a"]
    server.close()
    assert worker.event() == ["withdrawn", "a"]


def test_a_worker_that_is_stopped_hands_its_tasks_back(client, server):
    worker = client.start("work", queue="hang", concurrency=2)
    client("submit", queue="hang", id="a", lease="1h", attempts=1)
    assert worker.event() == ["started", "a"]
    client("stop", worker=worker.number)
    step = server.ctl("get", "a")
    assert (step["stage"], step["attempts"]) == ("queued", 0)
    assert server.status()["waits"] == 0


def test_a_worker_that_is_drained_finishes_its_tasks_and_takes_no_more(client, server):
    client.all([("submit", {"queue": "slow", "id": "first"})])
    worker = client.start("work", queue="slow", concurrency=2)
    await_true(lambda: server.ctl("get", "first").get("stage") != "queued")
    client("drain", worker=worker.number)
    client("submit", queue="slow", id="second")
    assert server.ctl("get", "first")["state"] == "fulfilled"
    assert server.ctl("get", "second")["stage"] == "queued"


def test_a_fenced_write_makes_a_child_of_the_step(client, server):
    client.start("work", queue="child")
    client("wait", id=client("submit", queue="child", id="s")[0])
    assert server.ctl("get", "s/child")["parent"] == "s"


def test_a_lease_whose_response_is_lost_costs_no_attempt(connect, server, keep):
    relay = keep(Relay(server))
    client = connect(relay.address)
    client.start("work", queue="echo")
    await_true(lambda: server.status()["waits"] == 1)
    client("create", id="connected")
    relay.lose_responses()
    server.ctl("submit", "echo", "hello", "--id", "s", "--lease", "1h", "--attempts", "1")
    await_true(lambda: server.ctl("get", "s").get("stage") != "queued")
    relay.cut()
    assert client("wait", id="s") == "hello"


def test_a_worker_outlasts_a_kill_of_its_server(client, server):
    client.start("work", queue="slow")
    client("submit", queue="slow", id="s", value="done", attempts=1)
    await_true(lambda: server.ctl("get", "s").get("stage") != "queued")
    server.restart()
    assert client("wait", id="s") == "done"
