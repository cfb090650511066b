"""How each client sends items and reads them."""

import pytest
from deployment import Relay
from remote import Failure
from systems import await_true


def count_of(server, id):
    return sum(topic["count"] for topic in server.ctl("get", id).get("topics", []))


def test_a_reader_gets_each_item_once_and_then_the_outcome(client):
    assert client("send", id="p", topic="t", value="a", create=True, key="k") == 0
    assert client("send", id="p", topic="t", value="a", key="k") == 0
    assert client("send", id="p", topic="t", value={"b": 1}) == 1
    assert client("last", id="p", topic="t") == {"b": 1}
    assert client("last", id="p", topic="empty") is None
    assert client("read", id="p", topic="t", after=0, count=1) == [[1, {"b": 1}]]
    reading = client.start("read", id="p", topic="t")
    client("reject", id="p", value="broken")
    with pytest.raises(Failure, match="rejected"):
        reading.result()
    with pytest.raises(Failure, match="conflict"):
        client("send", id="p", topic="t", value="late")


def test_items_keep_their_order_through_kills_and_lost_responses(connect, server, keep):
    relay = keep(Relay(server))
    client = connect(relay.address)
    client("create", id="p")
    values = [str(number) for number in range(3_000)]
    for first in (0, 1_000, 2_000):
        client("last", id="p", topic="t")
        relay.lose_responses()
        sending = client.start("send_many", id="p", topic="t", values=values[first:first + 1_000])
        await_true(lambda first=first: count_of(server, "p") > first)
        relay.cut()
        assert sending.result() == list(range(first, first + 1_000))
    direct = connect(server.address)
    again = direct.start("read", id="p", topic="t")
    sending = direct.start("send_many", id="p", topic="t", values=values)
    await_true(lambda: count_of(server, "p") > 3_000)
    server.restart()
    sending.result()
    direct("resolve", id="p")
    assert again.result() == [list(pair) for pair in enumerate(values + values)]


def test_an_ask_starts_a_task_and_is_cancelled_with_it(client, server):
    client("send", id="p", topic="t", value="first", start="nobody")
    with pytest.raises(Failure) as timed_out:
        client("ask", id="p", topic="t", value="a", timeout=1)
    assert timed_out.value.details["cause"] == "timeout"
    asking = client.start("ask", id="p", topic="t", value="b")
    await_true(lambda: count_of(server, "p") == 3)
    client("cancel", id="p")
    with pytest.raises(Failure) as cancelled:
        asking.result()
    assert cancelled.value.details["cause"] == "cancelled"


def test_a_value_of_eight_mebibytes_goes_everywhere(client):
    # Its parts cannot all end between two characters.
    text = "x" + "é" * ((4 << 20) - 1) + "x"
    client("send", id="p", topic="t", value=text, create=True)
    client("resolve", id="p", value=text.encode())
    assert client("read", id="p", topic="t") == [[0, text]]
    assert client("wait", id="p") == text.encode()
    client.start("work", queue="echo")
    client("submit", id="task", queue="echo", value=text)
    assert client("wait", id="task") == text
