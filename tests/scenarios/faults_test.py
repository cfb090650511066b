"""What each client does when a server is absent, killed, frozen, or behind nginx."""

import pytest
from deployment import Nginx, Relay, unique_address
from remote import Failure
from systems import await_true


def resolves(count, value="", prefix="p/"):
    return [("resolve", {"id": f"{prefix}{number:05}", "value": value, "create": True})
            for number in range(count)]


def test_with_no_server_every_call_fails_and_names_the_address(connect):
    address = unique_address()
    client = connect(address, retry_for=0.3)
    for call in client.together([("create", {"id": "a"}), ("wait", {"id": "a"}), ("list", {}),
                                 ("watch", {}), ("work", {"queue": "echo"})]):
        with pytest.raises(Failure, match=f"unavailable: cannot reach a server at {address}"):
            call.result()


def test_a_write_whose_response_is_lost_makes_one_promise(connect, server, keep):
    relay = keep(Relay(server))
    client = connect(relay.address)
    client("create", id="first")
    relay.lose_responses()
    unnamed = client.start("create")
    await_true(lambda: server.status()["pending"] == 2)
    relay.cut()
    assert unnamed.result()[1] == "duplicate"
    assert server.status()["pending"] == 2


def test_writes_waits_and_watches_outlast_kills_in_mid_call(client, server):
    client("create", id="end")
    waiting = client.start("wait", id="end")
    watch = client.watch(prefix="p/")
    delivered = []
    for round in range(3):
        writes = client.together(resolves(1_500, "v" * 1_000, f"p/{round}/"))
        writes[0].result()
        server.freeze()
        writes += client.together(resolves(5, "v" * 1_000, f"p/{round}/late/"))
        server.restart()
        assert {write.result() for write in writes[1:]} <= {"applied", "duplicate"}
        delivered += [watch.event()[0] for _ in writes]
    client("resolve", id="p/last", create=True)
    assert watch.event()[0] == "p/last"
    assert len(set(delivered)) == len(delivered) == 3 * 1_505
    revisions = [server.ctl("get", id)["revision"] for id in delivered[::500]]
    assert revisions == list(range(1, len(delivered), 500))
    client("resolve", id="end", value="done")
    assert waiting.result() == "done"


def test_a_watch_is_given_what_settled_while_it_was_cut_off(connect, server, keep):
    relay = keep(Relay(server))
    watch = connect(relay.address).watch(prefix="p/")
    relay.lose_responses()
    server.ctl("resolve", "p/missed", "--create")
    relay.cut()
    assert watch.event()[0] == "p/missed"


@pytest.mark.parametrize("proxied", [False, True], ids=["direct", "nginx"])
def test_a_frozen_server_fails_writes_and_reads_but_not_waits(
        connect, server, keep, tmp_path, proxied):
    address = keep(Nginx(tmp_path, server)).address if proxied else server.address
    client = connect(address, retry_for=3)
    client("create", id="a")
    waiting = client.start("wait", id="a")
    server.freeze()
    for call in client.together([("create", {"id": "b"}), ("list", {})]):
        with pytest.raises(Failure, match=f"unavailable: .*{address}"):
            call.result()
    server.thaw()
    server.ctl("resolve", "a", "thawed")
    assert waiting.result() == "thawed"


@pytest.mark.parametrize("fault", ["close", "freeze"])
def test_all_that_is_open_moves_to_the_next_server(connect, pair, fault):
    first, second = pair
    client = connect(f"{first.address},{second.address}")
    client("create", id="a")
    waiting = client.start("wait", id="a")
    watch = client.watch(prefix="a")
    client.start("work", queue="echo")
    await_true(lambda: first.status()["waits"] == 2)
    getattr(first, fault)()
    second.ctl("resolve", "a", "moved")
    assert waiting.result() == "moved"
    assert watch.event() == ["a", "fulfilled", "moved"]
    assert client("wait", id=client("then", source="a", queue="echo")[0]) == "moved"


def test_a_frozen_server_behind_nginx_is_left_for_the_next(connect, pair, keep, tmp_path):
    first, second = pair
    client = connect(f"{keep(Nginx(tmp_path, first)).address},{second.address}")
    client("create", id="a")
    waiting = client.start("wait", id="a")
    await_true(lambda: first.status()["waits"] == 1)
    first.freeze()
    second.ctl("resolve", "a", "moved")
    assert waiting.result() == "moved"


@pytest.fixture
def behind_nginx(connect, server, keep, tmp_path):
    return connect(keep(Nginx(tmp_path, server)).address)


def test_megabytes_of_small_writes_pass_nginx(behind_nginx, server):
    assert set(behind_nginx.all(resolves(1_500, "v" * 3_000))) <= {"applied", "duplicate"}
    assert server.status()["revision"] == 1_500


def test_one_write_too_large_for_nginx_names_the_setting_and_blocks_no_other(behind_nginx):
    before, large, after = behind_nginx.together(
        resolves(1, prefix="a") + resolves(1, "v" * 1_500_000, "b") + resolves(1, prefix="c"))
    with pytest.raises(Failure, match="invalid-argument: .*client_max_body_size"):
        large.result()
    assert {before.result(), after.result()} <= {"applied", "duplicate"}
    behind_nginx.start("work", queue="huge")
    with pytest.raises(Failure, match="rejected: .*was refused"):
        behind_nginx("wait", id=behind_nginx("submit", queue="huge")[0])


def test_more_waits_than_one_stream_may_carry_pass_nginx(behind_nginx, server):
    count, id = 2_500, "w" * 500
    behind_nginx("create", id=id)
    behind_nginx.all(resolves(800, "v" * 3_000))
    waits = behind_nginx.together([("wait", {"id": id})] * count)
    await_true(lambda: server.status()["waits"] == count)
    behind_nginx("resolve", id=id, value="all")
    assert {wait.result() for wait in waits} == {"all"}
