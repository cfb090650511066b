"""What each client does against a healthy server."""

import json
import urllib.request

import pytest
import systems
from deployment import PROGRAMS, Server, certificate, unique_address
from remote import COMMANDS, Failure, Rejected, Remote

DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def failure_of(call):
    with pytest.raises(Failure) as raised:
        call.result()
    return raised.value


def test_a_lost_race_is_a_conflict_and_a_repeat_is_not(client):
    assert client("create", id="a", timeout="1h") == ["a", "applied"]
    assert client("create", id="a", timeout="1h") == ["a", "duplicate"]
    assert failure_of(client.start("create", id="a", timeout="2h")).code == "conflict"
    assert client("resolve", id="a", value="first", key="mine") == "applied"
    assert client("resolve", id="a", value="first", key="mine") == "duplicate"
    for rival in ({"value": "second", "key": "mine"}, {"value": "first", "key": "theirs"}):
        lost = failure_of(client.start("resolve", id="a", **rival))
        assert (lost.code, lost.details["stored"]) == ("conflict", ["a", "fulfilled", "first"])


def test_a_rejection_tells_its_reason_its_cause_and_its_origin(client):
    client("join", kind="all", id="j", inputs=["a", "b"], create=True)
    waiting = client.start("wait", id="j")
    client("reject", id="b", value={"code": 7})
    assert failure_of(waiting).details == {
        "reason": {"code": 7}, "cause": "rejected", "origin": "b"}
    client("create", id="late", timeout="1ms")
    assert failure_of(client.start("wait", id="late")).details["cause"] == "timeout"
    assert failure_of(client.start("wait", id="unknown")).code == "not-found"


def test_each_join_gives_what_its_kind_says(client):
    client.all([("reject", {"id": "no", "value": "why", "create": True}),
                ("resolve", {"id": "one", "value": 1, "create": True}),
                ("resolve", {"id": "none", "create": True})])
    for kind, inputs, result in (
            ("all", ["one", "none"], [1, None]), ("race", ["one", "no"], 1),
            ("any", ["no", "one"], 1), ("all", [], []),
            ("all-settled", ["no", "one"], [Rejected("why", "rejected", "no"), 1])):
        id, _ = client("join", kind=kind, inputs=inputs)
        assert client("wait", id=id) == result
    id, _ = client("join", kind="any", inputs=["no"])
    assert failure_of(client.start("wait", id=id)).details["reason"] == ["why"]


def test_cancelling_a_parent_cancels_its_children(client):
    client.all([("create", {"id": "order"}), ("create", {"id": "order/paid", "parent": "order"})])
    client("cancel", id="order", value="changed my mind")
    details = failure_of(client.start("wait", id="order/paid")).details
    assert (details["cause"], details["origin"]) == ("cancelled", "order")


def test_a_watch_on_ids_gives_the_settled_first_and_then_ends(client):
    client.all([("create", {"id": "a"}), ("resolve", {"id": "b", "value": 2, "create": True})])
    watch = client.watch(ids=["a", "b"])
    assert watch.event() == ["b", "fulfilled", 2]
    client("resolve", id="a", value=1)
    assert watch.event() == ["a", "fulfilled", 1]
    assert watch.result() == "ended"


def test_a_list_goes_through_every_page(client):
    ids = [f"p/{number:04}" for number in range(2_100)]
    client.all([("resolve", {"id": id, "value": id, "create": True}) for id in ids])
    assert client("list", prefix="p/") == [[id, "fulfilled", id] for id in ids]


def test_every_clients_list_goes_on_after_an_empty_page(keep):
    http = unique_address()
    server = keep(Server("--in-memory", "--http", http))
    # One call looks at no more than 100,000 pending promises, and only the last has both tags.
    systems.apply(server.address, (f'{{"op":"create","id":"{number}","tags":{{"{tag}":""}}}}\n'
                                   for number, tag in enumerate("ab" * 100_001)))
    server.ctl("create", "z", "--tag", "a=", "--tag", "b=")
    with DIRECT.open(f"http://{http}/v1/list?tag=a=&tag=b=") as first_page:
        assert json.load(first_page)["promises"] == []
    for language in COMMANDS:
        client = keep(Remote(language, server=server.address))
        assert client("list", tags={"a": "", "b": ""}) == [["z", "pending", None]]


def test_a_result_that_comes_by_reference_is_put_together(connect, client, server):
    parts = [letter * 1_800_000 for letter in "abc"]
    watch = client.watch(prefix="large")
    for part in parts:
        client("resolve", id=part[0], value=part, create=True)
    client("join", kind="all", id="large", inputs=list("abca"))
    assert client("wait", id="large") == [*parts, parts[0]]
    assert watch.event() == client("get", id="large") == ["large", "fulfilled", [*parts, parts[0]]]

    client.start("work", queue="echo")
    client("join", kind="race", id="second", inputs=["b"])
    assert client("wait", id=client("then", source="second", queue="echo")[0]) == parts[1]

    small = connect(server.address, max_result=5_000_000)
    assert failure_of(small.start("wait", id="large")).code == "resource-exhausted"


def test_a_list_that_is_nested_deeply_is_put_together(client):
    client("resolve", id="0", value="core", create=True)
    expected = "core"
    for depth in range(40):
        client("join", kind="all", id=str(depth + 1), inputs=[str(depth)])
        expected = [expected]
    assert client("wait", id="40") == expected


def test_a_callback_url_settles_its_deferred(connect, keep):
    server = keep(Server("--in-memory", "--http", unique_address()))
    client = connect(server.address, namespace="shop")
    client("create", id="paid")
    request = urllib.request.Request(client("callback_url", id="paid"), b'{"eur":30}',
                                     {"Content-Type": "application/json; charset=utf-8"})
    DIRECT.open(request).close()
    assert client("wait", id="paid") == {"eur": 30}


def test_a_callback_url_has_the_options_that_it_was_asked_with(connect, keep):
    server = keep(Server("--in-memory", "--http", unique_address()))
    client = connect(server.address)
    client("create", id="paid")
    # The fields are in the order of their names, since a map in Go has no other.
    for options, flags in (
            ({"when": {"data.status": ["paid", "settled"], "eur": [30], "live": [True]},
              "reject_when": {"data.status": ["failed"]}, "accept_late": True, "envelope": True},
             "--when data.status=paid,settled --when eur=30 --when live=true "
             "--reject-when data.status=failed --accept-late --envelope"),
            ({"confirm": "Zoë?"}, "--confirm Zoë?"),
            ({"accept_late": False}, "")):
        assert client("callback_url", id="paid", **options) == server.ctl(
            "callback-url", "paid", *flags.split())["url"]


def test_a_bad_argument_fails_its_call_with_no_server(connect):
    client = connect(unique_address())
    for op, arguments, named in (("create", {"id": "a\nb"}, "control character"),
                                 ("resolve", {"id": "a", "value": "x" * 8_388_609}, "8 MiB"),
                                 ("submit", {"queue": "no spaces"}, "queue")):
        failure = failure_of(client.start(op, **arguments))
        assert failure.code == "invalid-argument" and named in str(failure)


def test_a_unix_socket_serves(connect, keep, tmp_path_factory):
    server = keep(Server("--in-memory", address=f"unix:{tmp_path_factory.mktemp('s')}/socket"))
    assert connect(server.address)("create", id="a") == ["a", "applied"]


def test_tls_and_tokens_are_checked_both_ways(connect, keep, tmp_path):
    address = unique_address()
    cert, key = certificate(tmp_path, "server", address.split(":")[0])
    own_cert, own_key = certificate(tmp_path, "client", "127.0.0.1")
    token = tmp_path / "token"
    token.write_text(systems.output_of(
        PROGRAMS / "promisectl", "token", "shop", "--tokens", tmp_path / "tokens", "--rights",
        "read,create", "--prefix", "order/"))
    keep(Server("--in-memory", "--tls-cert", cert, "--tls-key", key, "--tls-client-ca", own_cert,
                "--tokens", tmp_path / "tokens", address=address))
    good = {"tls_ca": cert, "tls_client_cert": own_cert, "tls_client_key": own_key,
            "token_file": token}

    client = connect(address, **good)
    assert client("create", id="order/1") == ["order/1", "applied"]
    assert failure_of(client.start("create", id="invoice/1")).code == "permission-denied"
    for change, code in (({"token": "wrong"}, "unauthenticated"),
                         ({"tls_ca": own_cert}, "unavailable"),
                         ({"tls_client_cert": "", "tls_client_key": ""}, "unavailable")):
        refused = connect(address, retry_for=0.3 if code == "unavailable" else 30, **good | change)
        assert failure_of(refused.start("create", id="order/2")).code == code
    assert client("list", prefix="order/") == [["order/1", "pending", None]]
