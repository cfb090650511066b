"""A bad argument fails its own call, and needs no server for that."""

import asyncio
import inspect
from datetime import datetime, timezone

import pytest

from promised import AsyncClient, Client, Content, InvalidArgumentError, UnavailableError
from promised.testing import TemporaryServer

NOWHERE = "unix:/nonexistent/promised"
client = Client(NOWHERE, retry_for=0)
ring = []
ring.append(ring)


@pytest.mark.parametrize(("value", "message"), [
    (float("nan"), "the value is nan"), ({"a": [1, float("inf")]}, r"value\['a'\]\[1\] is inf"),
    ({1: "a"}, "a key of the value is 1"), ({"a"}, "type set"), (1j, "type complex"),
    ([b"x"], "bytes can only be a whole value"),
    (ring, "holds itself"), ([client.handle("h")], "use its id"), ("\ud83d", "surrogate"),
    (["\ud83d"], "surrogate"), (Content("text", "text/csv"), "must be bytes"),
    ("é" * 4_194_305, "8388610 bytes"),
], ids=lambda each: each[:20].encode("ascii", "replace").decode() if isinstance(each, str) else "")
def test_what_json_cannot_hold_is_refused_with_its_place(value, message):
    with pytest.raises(InvalidArgumentError, match=message):
        client.resolve("a", value)


@pytest.mark.parametrize("timeout", ["10", "", "1 h", "-1s", "1w", "s", "1s1", -1, float("nan"),
                                     True, "365001d", 10**400])
def test_a_bad_duration_is_refused(timeout):
    with pytest.raises(InvalidArgumentError, match="timeout must be a duration"):
        client.create("a", timeout=timeout)


async def an_async_handler(task):
    pass


@pytest.mark.parametrize(("call", "message"), [
    (lambda: client.create(""), "id must be 1 to 512 bytes"),
    (lambda: client.create(7), "id must be a string"),
    (lambda: client.wait("\x1b[2J"), r"'\\x1b\[2J'"),
    (lambda: client.create("a", timout="1s"), "'timout' is not an option.*timeout"),
    (lambda: client.create("a", deadline=datetime(2030, 1, 1)), "with a time zone"),
    (lambda: client.create("a", timeout=1, deadline=datetime.now(timezone.utc)), "not both"),
    (lambda: client.create("a", tags={"n": 1}), "tag 'n' must be a string"),
    (lambda: client.create("a", fence="step"), "a worker's task"),
    (lambda: client.all("ab"), "inputs must be a list"),
    (lambda: client.all(["x" * 500] * 40_000), "limit is 16 MiB"),
    (lambda: client.all({"a", "b"}), "in a fixed order"),
    (lambda: Client(NOWHERE, max_queued_bytes=9).create(), "raise max_queued_bytes"),
    (lambda: client.step("a"), "needs a queue"),
    (lambda: client.submit("q", attempts=0), "attempts"),
    (lambda: client.watch(ids=[]), "ids is empty"),
    (lambda: client.delete(prefix="", tags={"a": "b"}), "prefix is empty"),
    (lambda: client.list(state="done"), "one of pending, fulfilled, rejected"),
    (lambda: client.configure_queue("q", rate=5), "a count and a period"),
    (lambda: client.configure_queue("q", group_rate=(-1, "1s")), "the count of group_rate"),
    (lambda: client.submit("q", group="é" * 65), "group must be at most 128 bytes"),
    (lambda: client.step("a", queue="q", group="a\nb"), r"no control characters, but is 'a\\nb'"),
    (lambda: client.submit("q", priority=2**31), "priority must be a whole number from -2147"),
    (lambda: client.submit("q", group=""), "group is empty"),
    (lambda: client.schedule("s", "q", cron="@daily", zone=9), "zone must be a name.*ZoneInfo"),
    (lambda: client.schedule("s", "q"), "needs cron"),
    (lambda: client.schedule("s", "q", cron="@daily", every="1d"), "cron or every, but not both"),
    (lambda: client.schedule("s", "q", every="1d", after="1h"), "'after' is not an option.*jitter"),
    (lambda: client.schedule("s", "q", every="1d", overlap="queue"), "one of skip, wait, allow"),
    (lambda: client.backfill("s", datetime(2030, 1, 1), None), "from_ must be a datetime"),
    (lambda: client.list(schedule=""), "schedule must be 1 to 512 bytes"),
    (lambda: client.advance("-1d"), "when must be a duration"),
    (lambda: client.advance(0, patience="soon"), "patience must be a duration"),
    (lambda: client.callback_url("a", when={}), "at least one field"),
    (lambda: client.callback_url("a", when="status=paid"), "when must be a mapping"),
    (lambda: client.callback_url("a", reject_when={"data": {"s": "x"}}), "a value of reject_when"),
    (lambda: client.send("a", "a b"), "topic must be 1 to 63"),
    (lambda: client.send("a", "t", input=1), "need start"),
    (lambda: client.send("a", "t", start="q", start_options={"id": "b"}), "'id' is not an option"),
    (lambda: client.send("a", "t", timeout=1), "'timeout' is not an option"),
    (lambda: client.read("a", "t", after=-1), "after must be a whole number"),
    (lambda: client.read("a", "t", timeout=0), "timeout must be above zero"),
    (lambda: client.last("a", "t", type="int"), "type must be a type"),
    (lambda: client.wait("a", type=Client), "Client is not a type that can be built"),
    (lambda: client.work("q", None), "handler must be a function"),
    (lambda: client.work("q", an_async_handler), "needs an AsyncClient"),
    (lambda: client.work("q", print, concurrency=0), "concurrency"),
    (lambda: Client("localhost"), "HOST:PORT"),
    (lambda: Client("http://localhost:7411"), "HOST:PORT"),
    (lambda: Client([]), "server is empty"),
    (lambda: Client(namespace="a/b"), "namespace"),
    (lambda: Client("one.invalid:7411", token="t"), "would go to 'one.invalid:7411' unencrypted"),
    (lambda: Client(token="secret\r\nx: y"), "^the token must be one word [^\r]*$"),
    (lambda: Client(token_file="/nonexistent"), "cannot read '/nonexistent': No such file"),
    (lambda: Client(tls_ca=pytest.__file__), "holds no CERTIFICATE"),
    (lambda: Client(tls_client_key=__file__), "or neither"),
])
def test_a_bad_id_option_or_setting_is_refused_by_name(call, message):
    with pytest.raises(InvalidArgumentError, match=message):
        call()


def test_a_client_at_its_limit_of_unanswered_calls_refuses_more_until_they_end():
    async def codes(small):
        calls = (small.create("a") for _ in range(4))
        return [error.code for error in await asyncio.gather(*calls, return_exceptions=True)]

    async def main():
        async with AsyncClient(NOWHERE, retry_for=0, max_queued_bytes=1_000) as small:
            return await codes(small), await codes(small)

    assert asyncio.run(main()) == (["unavailable"] * 3 + ["resource-exhausted"],) * 2


def test_both_clients_have_the_same_methods_and_parameters():
    def methods(kind):
        return {name: list(map(str, inspect.signature(method).parameters.values()))
                for name, method in vars(kind).items() if name[0] != "_" and name != "serve"}

    assert methods(AsyncClient) == methods(Client)


def test_a_temporary_server_whose_program_is_missing_says_what_to_do():
    with pytest.raises(UnavailableError, match="set PROMISED_PROGRAM"):
        TemporaryServer(program="/nonexistent")
