"""What each client does when the way to a server is slow: the lookup, or the handshake."""

import socket

import pytest
from deployment import PROGRAMS, Relay, Server, certificate, endpoint, unique_address
from remote import Failure

# The clients' own default, in seconds.
RETRY_FOR = 5
NEVER = 3_600


@pytest.fixture
def connect_by_name(connect, server):
    """The name is found after `seconds`, with the addresses `before` ahead of the server's."""
    ip, port = endpoint(server.address)

    def by_name(seconds, before="", then="", retry_for=RETRY_FOR):
        return connect(f"servers.test:{port}{then}", retry_for=retry_for, environment={
            "LD_PRELOAD": str(PROGRAMS / "tests/libslow_lookup.so"),
            "LOOKUP_SECONDS": str(seconds),
            "LOOKUP_ADDRESSES": f"{before} {ip}",
            # The default resolvers of gRPC and of Go do not go through the C library.
            "GRPC_DNS_RESOLVER": "native", "GODEBUG": "netdns=cgo"})

    return by_name


def test_a_slow_lookup_is_waited_for_and_a_restart_is_outlasted(connect_by_name, server):
    client = connect_by_name(5)
    created, listed = client.together([("create", {"id": "a"}), ("list", {"prefix": "b"})])
    assert (created.result(), listed.result()) == (["a", "applied"], [])
    waiting = client.start("wait", id="a")
    server.restart()
    server.ctl("resolve", "a", "again")
    assert waiting.result() == "again"


def test_a_lookup_that_hangs_is_left_for_the_next_server(connect_by_name, server):
    client = connect_by_name(NEVER, then=f",{server.address}")
    assert client("create", id="a") == ["a", "applied"]


def test_a_lookup_that_hangs_fails_a_wait_and_is_named_as_the_cause(connect_by_name):
    with pytest.raises(Failure, match="unavailable: .*servers.test.*lookup of its name timed out"):
        connect_by_name(NEVER)("wait", id="a")


def test_a_first_address_that_never_answers_is_passed_over_after_a_slow_lookup(
        connect_by_name, server, keep):
    ip, port = endpoint(server.address)
    _, second, rest = ip.split(".", 2)
    # This is as much the test's own as the server's address is.
    mute = f"127.{int(second) + 128}.{rest}"
    keep(socket.create_server((mute, port)))
    assert connect_by_name(4, before=mute)("create", id="a") == ["a", "applied"]


def test_a_slow_tls_handshake_is_given_more_time(connect, keep, tmp_path):
    address = unique_address()
    cert, key = certificate(tmp_path, "server", endpoint(address)[0])
    server = keep(Server("--in-memory", "--tls-cert", cert, "--tls-key", key, address=address))
    client = connect(keep(Relay(server, delay=3.5)).address, tls_ca=cert)
    assert client("create", id="a") == ["a", "applied"]
