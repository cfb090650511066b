"""Values of every kind are written by each client, and read by them all."""

from remote import COMMANDS, Remote, Typed

VALUES = [
    None, "", "text", "42", '{"not":"json"}', "\ufeffmark", "nul\0 é \u2028 😀", "x" * 2_097_152,
    b"", b"plain", bytes(range(256)), True, False, 0, -1, 0.1, -2.5e-300, 1e300,
    2**53 - 1, 2**53, 2**53 + 1, -2**63, 2**64 - 1, 10**40 + 1,
    [], {}, [None, [1, [2.5]], "12345678901234567890", '"\\', {"big": [2**53 + 1]}],
    {"__proto__": {"a": 1}, "": None, "é": "😀"},
]
TYPED = [(Typed(b"\x89PNG", "image/png"), b"\x89PNG"),
         (Typed(b'{"n":9007199254740993}', "application/vnd.api+json"), {"n": 2**53 + 1})]


def same(found, wanted):
    """In Python, True is equal to 1."""
    return found == wanted and isinstance(found, bool) == isinstance(wanted, bool)


def test_every_client_reads_what_this_one_wrote(client, server, keep):
    cases = [(value, value) for value in VALUES] + TYPED
    ids = [str(number) for number in range(len(cases))]
    client.all([("resolve", {"id": id, "value": written, "create": True})
                for id, (written, _) in zip(ids, cases, strict=True)])
    client("join", kind="all", id="all", inputs=ids)
    wanted = [read for _, read in cases]
    for language in COMMANDS:
        reader = keep(Remote(language, server=server.address))
        for found in (reader.all([("wait", {"id": id}) for id in ids]), reader("wait", id="all")):
            wrong = [at for at in range(len(wanted)) if not same(found[at], wanted[at])]
            assert not wrong, f"{language} read {found[wrong[0]]!r:.200} for value {wrong[0]}"


def test_each_kind_is_stored_in_its_own_form(client, server):
    for id, value, shown in (("text", "1", "1"), ("json", 1, 1), ("big", 2**64, 2**64),
                             ("bytes", b"1", {"$base64": "MQ=="})):
        client("resolve", id=id, value=value, create=True)
        assert server.ctl("get", id)["value"] == shown
