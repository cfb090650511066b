"""Callback URLs, with bodies in the shapes that common senders document."""

import base64
import gzip
import hashlib
import hmac
import itertools
import json
import re
import sys
from pathlib import Path
from urllib.parse import urlencode

import pytest
from site_under_test import request

JSON = {"Content-Type": "application/json; charset=utf-8"}
FORM = {"Content-Type": "application/x-www-form-urlencoded"}
MANUAL = (Path(__file__).parents[2] / "docs" / "webhooks.md").read_text()
GITHUB_PING = {"zen": "Test first.", "hook_id": 1, "hook": {"events": ["workflow_run"]}}


def url_for(site, id, *flags):
    site.client.create(id)
    return site.ctl("callback-url", id, *flags)


def post(url, body, headers=JSON):
    """Gives the result of a 200, and otherwise the status."""
    status, text = request("POST", url, body.encode() if isinstance(body, str) else body, headers)
    return json.loads(text)["result"] if status == 200 else status


def stripe_event(kind, intent="pi_42", pending_webhooks=1):
    return json.dumps({
        "id": f"evt_{kind}", "object": "event", "api_version": "2024-06-20", "created": 1766000000,
        "data": {"object": {"id": intent, "object": "payment_intent", "amount": 3000,
                            "currency": "eur", "metadata": {"type": "payment_intent.succeeded"}}},
        "livemode": False, "pending_webhooks": pending_webhooks, "type": kind}, indent=2)


def twilio_status(status):
    return urlencode({"AccountSid": "AC01", "From": "+15005550006", "MessageSid": "SM42",
                      "MessageStatus": status, "SmsStatus": status, "To": "+15005550009"})


def github_delivery(event, payload, number, kind="application/json", secret=b"shared with GitHub"):
    text = json.dumps(payload, ensure_ascii=False)
    body = (text if kind == "application/json" else urlencode({"payload": text})).encode()
    signature = hmac.new(secret, body, hashlib.sha256).hexdigest()
    return body, {"Content-Type": kind, "User-Agent": "GitHub-Hookshot/0000001",
                  "X-GitHub-Event": event, "X-GitHub-Delivery": f"delivery-{number}",
                  "X-Hub-Signature-256": f"sha256={signature}"}


def workflow_run(action, conclusion, run=7):
    return {"action": action, "sender": {"login": "octocat"}, "workflow_run": {
        "id": run, "display_title": "A caf\u00e9's \u2028 menu \x7f & 1+1",
        "conclusion": conclusion}}


def slack_click(value):
    return urlencode({"payload": json.dumps({
        "type": "block_actions", "user": {"id": "U1", "name": "a&b=c"},
        "actions": [{"type": "button", "action_id": "decide", "value": value}]})})


def test_only_the_stripe_event_that_was_asked_for_settles(site):
    url = url_for(site, "paid", "--when", "type=payment_intent.succeeded",
                  "--when", "data.object.id=pi_42", "--when", "livemode=false",
                  "--reject-when", "type=payment_intent.payment_failed,payment_intent.canceled")
    assert post(url, stripe_event("payment_intent.created")) == "ignored"
    assert post(url, stripe_event("payment_intent.succeeded", intent="pi_43")) == "ignored"
    assert site.get("paid")["state"] == "pending"

    paid = stripe_event("payment_intent.succeeded")
    assert [post(url, paid), post(url, paid)] == ["applied", "duplicate"]
    assert post(url, stripe_event("payment_intent.processing")) == "ignored"
    assert post(url, stripe_event("payment_intent.canceled")) == 409
    assert site.client.wait("paid") == json.loads(paid)
    assert "promised_callbacks_ignored_total 3\n" in request("GET", f"{site.http}/metrics")[1]


@pytest.mark.parametrize(("last", "state"), [("delivered", "fulfilled"), ("failed", "rejected")])
def test_twilios_statuses_give_one_outcome_in_any_order_and_with_repeats(site, last, state):
    for number, order in enumerate(itertools.permutations(["queued", "sent", last])):
        url = url_for(site, f"sms/{number}", "--when", "MessageStatus=delivered", "--accept-late",
                      "--reject-when", "MessageStatus=failed,undelivered")
        for result in ("applied", "duplicate"):
            assert [post(url, twilio_status(status), FORM) for status in order] == [
                result if status == last else "ignored" for status in order]
        stored = site.get(f"sms/{number}")
        assert (stored["state"], stored.get("value") or stored["reason"]) == (
            state, twilio_status(last))


def test_a_receiver_checks_githubs_signature_from_the_envelope(site):
    url = url_for(site, "ci", "--envelope", "--when", "action=completed")
    assert post(url, *github_delivery("ping", GITHUB_PING, 1)) == "ignored"
    begun, failed = workflow_run("requested", None), workflow_run("completed", "failure")
    assert post(url, *github_delivery("workflow_run", begun, 2)) == "ignored"
    done = workflow_run("completed", "success")
    body, headers = github_delivery("workflow_run", done, 3)
    secrets = {"Cookie": "session=1", "Authorization": "Basic eDp5", "Proxy-Authorization": "x"}
    assert post(f"{url}?from=github", body, {**headers, **secrets, "X-Name": "Zo\xeb"}) == "applied"
    assert post(url, *github_delivery("workflow_run", done, 4)) == "duplicate"
    assert post(url, *github_delivery("workflow_run", failed, 5)) == 409

    envelope = site.client.wait("ci")
    expected = hmac.new(b"shared with GitHub", envelope["body"].encode(), hashlib.sha256)
    assert envelope["headers"]["x-hub-signature-256"] == f"sha256={expected.hexdigest()}"
    assert json.loads(envelope["body"]) == done
    assert envelope["query"] == "from=github"
    assert envelope["headers"]["x-github-delivery"] == "delivery-3"
    assert envelope["headers"]["x-name"] == "Zo\xeb"
    assert not {name.lower() for name in secrets} & set(envelope["headers"])


@pytest.mark.parametrize("kind", [FORM["Content-Type"], "application/json"])
def test_the_manuals_conditions_follow_one_run_on_github(site, kind):
    flags = re.search(r"^\| GitHub \| `(.*?)`", MANUAL, re.MULTILINE)[1].split()
    for end, state in [("success", "fulfilled"), ("failure", "rejected"), ("skipped", "rejected")]:
        url = url_for(site, end, *flags)
        assert post(url, *github_delivery("ping", GITHUB_PING, 0, kind)) == "ignored"
        events = [workflow_run("requested", None), workflow_run("completed", "success", run=8),
                  workflow_run("completed", "failure", run=8), workflow_run("completed", end)]
        assert [post(url, *github_delivery("workflow_run", each, 1, kind)) for each in events] == [
            "ignored", "ignored", "ignored", "applied"]
        assert site.get(end)["state"] == state


@pytest.mark.parametrize("kind", [FORM["Content-Type"], "application/json"])
def test_the_manuals_check_of_a_signature_gives_githubs_event_and_not_its_ping(site, kind):
    flags = re.search(r"callback-url build/7 (.*?)\)", MANUAL)[1].split()
    verify = re.search(r"```python verify.py\n(.*?)```", MANUAL, re.DOTALL)[1]
    done = workflow_run("completed", "success")
    for id, secret in [("signed", b"shared secret"), ("forged", b"a guess")]:
        url = url_for(site, id, *flags)
        site.ctl("then", id, "--queue", "verify", "--id", f"{id}/verified")
        events = [("ping", GITHUB_PING), ("workflow_run", workflow_run("requested", None)),
                  ("workflow_run", done)]
        assert [post(url, *github_delivery(*event, 1, kind, secret)) for event in events] == [
            "ignored", "ignored", "applied"]
    site.ctl("work", "verify", "--count", "2", "--type", "json", "--", sys.executable, "-c", verify)
    assert site.client.wait("signed/verified") == done
    assert "the signature is wrong" in site.get("forged/verified")["reason"]


def test_a_body_that_meets_both_lists_rejects(site):
    url = url_for(site, "ci", "--when", "action=completed", "--envelope",
                  "--reject-when", "workflow_run.conclusion=failure,cancelled")
    for number, result in enumerate(["applied", "duplicate"]):
        assert post(url, *github_delivery("workflow_run", workflow_run("completed", "failure"),
                                          number)) == result
    assert "failure" in site.get("ci")["reason"]["body"]


def test_a_slack_button_is_found_in_the_json_inside_its_form(site):
    url = url_for(site, "ok", "--when", "payload.actions.0.value=yes",
                  "--reject-when", "payload.actions.0.value=no")
    assert post(url, json.dumps({"type": "url_verification", "challenge": "c"})) == "ignored"
    assert post(url, "ssl_check=1&token=t", FORM) == "ignored"
    assert [post(url, slack_click(value), FORM) for value in ("later", "no", "no", "yes")] == [
        "ignored", "applied", "duplicate", 409]
    assert site.get("ok")["reason"] == slack_click("no")


@pytest.mark.parametrize("body", [
    b"", b"\xef\xbb\xbf{ \"a\" : 1.0 }\r\n", b"{", "é\0\u2028\ufffe🙂".encode(), b"\xff\x00\xe9"])
def test_an_envelope_keeps_any_body_byte_for_byte(site, body):
    assert post(url_for(site, "raw", "--envelope"), body) == "applied"
    kept = site.get("raw")["value"]["body"]
    assert (kept.encode() if isinstance(kept, str) else base64.b64decode(kept["$base64"])) == body


def test_a_body_that_does_not_fit_in_its_envelope_is_too_large(site):
    url = url_for(site, "raw", "--envelope")
    assert post(url, b"\0" * 1_600_000) == 413
    assert post(url, b"x" * 2_000_000) == "applied"


def test_fields_are_found_however_the_body_is_written(site):
    matching = [
        ("s=paid", '{"s":"p\\u0061id"}', {"Content-Type": "text/plain"}),
        ("s=paid", ' \n{"s":"due","s":"paid"}', FORM),
        ("s=payé", '{"s":"payé"}'.encode("utf-16"), JSON),
        ("s=payé", b"s=pay%E9", {"Content-Type": f"{FORM['Content-Type']}; charset=iso-8859-1"}),
        ("s=paid", '\ufeff{"note":"\\ud83d","s":"paid"}', JSON),
        ("s=paid", gzip.compress(b'{"s":"paid"}'), {**JSON, "Content-Encoding": "gzip"}),
        ("s=a b=c", "x&s=a+b%3Dc\r\n", {}),
        ("data[s]=paid", "data%5Bs%5D=paid", FORM),
        ("s=paid", urlencode({"payload": '{"s":"paid"}'}) + "\n", FORM),
        ("a.b.c=1.50", '{"a":{"x":1},"a.b":{"c":1.50}}', JSON),
        ("1.ok=true,null", '[{},{"ok":null}]', JSON)]
    others = [
        ("s=paid", "", {}),
        ("s=paid", '{"s":"paid"', JSON),
        ("s=paid", '{"s":"Paid","t":{"s":"paid"},"ss":"paid"}', JSON),
        ("s=paid", '{"s":["paid"]}', JSON),
        ("s=paid", "s=paid", {"Content-Type": "image/png"}),
        ("s=paid", "note=s%3Dpaid&xs=paid&s=paid2", FORM),
        ("s=paid", urlencode({"payload": '{"s":"paid"}', "t": "due"}), FORM),
        ("s=paid", json.dumps({"payload": {"s": "paid"}}), JSON),
        ("s.t=paid", '{"s":"paid"}', JSON),
        ("2.s=paid", '[{"s":"paid"}]', JSON),
        ("s=paid", "[" * 100_000, JSON)]
    for number, (when, body, headers) in enumerate(matching + others):
        assert post(url_for(site, str(number), "--when", when), body, headers) == (
            "applied" if number < len(matching) else "ignored"), (when, body[:50])


def test_the_reject_path_obeys_the_conditions_too(site):
    url = url_for(site, "a", "--when", "s=done")
    assert post(f"{url}/reject", "s=ping", FORM) == "ignored"
    assert post(f"{url}/reject", "s=done", FORM) == "applied"
    assert site.get("a")["state"] == "rejected"
    assert "can only reject" in site.ctl("callback-url", "a", "--reject-when", "s=failed")


def test_a_late_post_is_accepted_only_if_the_url_says_so(site):
    lenient = url_for(site, "paid", "--accept-late")
    strict = [site.ctl("callback-url", "paid", *flags) for flags in ([], ["--envelope"])]
    assert post(lenient, "{") == 400
    assert post(lenient, stripe_event("charge.succeeded")) == "applied"
    retry = stripe_event("charge.succeeded", pending_webhooks=2)
    assert [post(url, retry) for url in (lenient, *strict)] == ["late", 409, 409]
    assert post(lenient, "{") == "late"

    site.ctl("delete", "paid")
    assert [post(url, retry) for url in (lenient, *strict)] == ["late", 404, 404]
    site.client.create("paid")
    assert [post(url, retry) for url in (lenient, *strict)] == ["late", 404, 404]
    assert site.get("paid")["state"] == "pending"


def test_a_url_with_a_changed_or_dropped_option_is_invalid(site):
    base, ticket = url_for(site, "a", "--when", "s=paid", "--accept-late").rsplit("/", 1)
    signed = base64.urlsafe_b64decode(ticket + "==")
    with_no_options = signed[:signed.index(b"/a\0") + 2]
    for forged in (signed.replace(b"paid", b"ping"), signed[:-2], with_no_options):
        url = f"{base}/{base64.urlsafe_b64encode(forged).decode().rstrip('=')}"
        assert [post(url, body, FORM) for body in ("s=paid", "s=ping")] == [404, 404]
    assert post(f"{base}/{ticket}", "s=paid", FORM) == "applied"


def test_http_gives_the_same_urls_as_promisectl(site):
    site.client.create("a")
    for query, flags in [
            ("when=s%3Da,b&when=t%3Dc&reject_when=s%3Dd&accept_late=true&envelope=true",
             "--when s=a,b --when t=c --reject-when s=d --accept-late --envelope"),
            ("confirm=Ship%3F", "--confirm Ship?")]:
        _, text = request("GET", f"{site.http}/v1/callback-url?id=a&{query}")
        assert json.loads(text) == {"url": site.ctl("callback-url", "a", *flags.split())}
    for query in ("when=status", "when=s%3D", "confirm=", "envelope=yes"):
        assert request("GET", f"{site.http}/v1/callback-url?id=a&{query}")[0] == 400


@pytest.mark.parametrize(("words", "message"), [
    (["callback-url", "a", "--when", "status"], '--when: "status" is not FIELD=VALUE'),
    (["callback-url", "a", "--when", "status="], "a value is empty"),
    (["callback-url", "a", "--confirm", ""], "title to confirm is empty"),
    (["namespace", "rotate-key", "default"], "--grace"),
    (["namespace", "rotate-key", "", "--grace", "0s"], "namespace"),
    (["namespace", "rotate-key", "default", "--grace", "0s", "--dry-run"], "no --dry-run"),
    (["namespace", "delete", "default", "--yes", "--grace", "1h"], "only `namespace rotate-key"),
])
def test_a_mistake_is_named_and_changes_nothing(site, words, message):
    url = url_for(site, "a")
    status, printed = site.run(*words)
    assert (status, message in printed) == (2, True), printed
    assert post(url, "1") == "applied"
