"""`promisectl work --post`, against receivers that behave and ones that do not."""

import base64
import json
import signal
import threading
import time
from datetime import datetime
from email.utils import formatdate
from urllib.parse import unquote

import pytest
import systems
from deployment import unique_address
from receiver import Receiver
from site_under_test import request
from standardwebhooks import Webhook, WebhookVerificationError

from promised import Content


def secret_of(word):
    return "whsec_" + base64.b64encode(word.encode().ljust(32, b"\xfb")).decode()


def submit(site, id, *flags):
    site.ctl("submit", "q", "input", "--id", id, "--backoff", "1ms", *flags)


def failures_of(step):
    return [attempt["failure"] for attempt in step["history"] if attempt.get("failure")]


def seconds_left_in_stage(step):
    return datetime.fromisoformat(step["stage_end_time"]).timestamp() - time.time()


def test_the_input_goes_with_its_type_and_the_response_becomes_the_value(site):
    def echo(post):
        kind = post.headers["Content-Type"]
        post.answer(201, post.body, **({"Content_Type": kind} if kind else {}))

    inputs = {"text": ("é\n", "text/plain; charset=utf-8"), "json": ({"a": 1}, "application/json"),
              "png": (Content(b"\0\xff" * 900_000, "image/png"), "image/png")}
    for id, (value, _) in inputs.items():
        site.client.submit("q", value, id=id)
    site.ctl("submit", "q", "--id", "none")
    site.client.step(site.client.all(["text", "json"]), queue="q", id="list")
    with Receiver(echo) as receiver:
        site.ctl("work", "q", "--post", f"{receiver.url}?a=1", "--count", "5")
    for id, (_, kind) in inputs.items():
        assert receiver.headers_of(id)[0].get_all("Content-Type") == [kind]
    assert [site.client.wait(id) for id in ("text", "json", "list")] == [
        "é\n", {"a": 1}, ["é\n", {"a": 1}]]
    assert (site.get("png")["value"], site.get("png")["type"]) == (
        {"$base64": base64.b64encode(b"\0\xff" * 900_000).decode()}, "image/png")
    assert site.get("none")["value"] is None
    assert "Content-Type" not in receiver.headers_of("none")[0]
    assert {path for _, path, _, _ in receiver.posts} == {"/hook?a=1"}
    assert not any("webhook-signature" in headers for _, _, headers, _ in receiver.posts)


def test_the_headers_say_which_task_it_is_and_an_id_stays_text(site, tmp_path):
    id = " é/a.b %41\u2028: x"
    site.ctl("reject", "source", "no stock", "--create")
    site.ctl("catch", "source", "--queue", "q", "--id", id, "--parent", "order", "--create")
    (tmp_path / "headers").write_bytes(b"\xef\xbb\xbf# ours\r\nAuthorization: Bearer t \r\n")
    with Receiver(lambda post: post.answer(204)) as receiver:
        site.ctl("work", "q", "--post", receiver.url, "--count", "1", "--header", "X-Team:shop",
                 "--header", f"@{tmp_path}/headers")
    [(_, _, headers, body)] = receiver.posts
    assert (unquote(headers["Promised-Id"]), body) == (id, b"no stock")
    assert [headers[f"Promised-{name}"] for name in (
        "Namespace", "Attempt", "Parent", "Source", "Source-State", "Source-Cause")] == [
        "default", "1", "order", "source", "rejected", "rejected"]
    assert (headers["Authorization"], headers["X-Team"]) == ("Bearer t", "shop")
    assert "." not in headers["webhook-id"]
    assert site.get(id)["state"] == "fulfilled"


@pytest.mark.parametrize("own", [None, "00-11111111111111111111111111111111-2222222222222222-00"])
def test_a_post_has_the_trace_of_its_task_unless_the_operator_gave_one(site, own):
    parent = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01"
    traces = {"both": {"traceparent": parent, "tracestate": "a=1, b=2"},
              "parent": {"traceparent": parent}, "none": {}}
    submits = [{"op": "submit", "queue": "q", "id": id, **trace} for id, trace in traces.items()]
    assert request("POST", f"{site.http}/v1/apply", json.dumps(submits))[0] == 200
    with Receiver(lambda post: post.answer(204)) as receiver:
        site.ctl("work", "q", "--post", receiver.url, "--count", "3",
                 *(["--header", f"TraceParent: {own}"] if own else []))
    for id, trace in traces.items():
        [headers] = receiver.headers_of(id)
        sent = [each for each in headers.items() if each[0].lower().startswith("trace")]
        assert sent == ([("TraceParent", own)] if own else list(trace.items()))


def test_the_standardwebhooks_package_verifies_every_attempt_under_each_secret(site, tmp_path):
    (tmp_path / "secrets").write_text(f"{secret_of('new')}\r\n\r\n{secret_of('old')}", "utf-16")
    for id in ("a.1", "a.2"):
        site.client.submit("q", {"name": "Zoë", "id": id}, id=id, backoff="1ms")
    with Receiver(lambda post: post.answer(200 if post.headers["Promised-Attempt"] == "2" else 500)
                  ) as receiver:
        site.ctl("work", "q", "--post", receiver.url, "--secret-file", tmp_path / "secrets",
                 "--count", "4")
    assert len(receiver.posts) == 4
    for _, _, headers, body in receiver.posts:
        for word in ("new", "old"):
            verified = Webhook(secret_of(word)).verify(body, dict(headers))
            assert verified == {"name": "Zoë", "id": headers["Promised-Id"]}
        for word, sent in (("other", body), ("new", body + b" ")):
            with pytest.raises(WebhookVerificationError):
                Webhook(secret_of(word)).verify(sent, dict(headers))
    first, second = ({headers["webhook-id"] for headers in receiver.headers_of(id)}
                     for id in ("a.1", "a.2"))
    assert (len(first), len(second), first & second) == (1, 1, set())


def test_another_job_under_an_id_that_is_used_again_has_another_webhook_id(site):
    with Receiver(lambda post: post.answer(200)) as receiver:
        for job in ("one", "another"):
            site.ctl("submit", "q", job, "--id", "a")
            site.ctl("work", "q", "--post", receiver.url, "--count", "1")
            site.ctl("delete", "a")
    assert len({headers["webhook-id"] for headers in receiver.headers_of("a")}) == 2


def test_a_response_is_kept_even_if_it_is_not_what_its_type_says(site):
    responses = {
        "bad-json": (b"OK", {"Content_Type": "application/json"}, "OK"),
        "bad-type": (b"OK", {"Content_Type": "x" * 300}, "OK"),
        "binary": (b"\xff", {"Content_Type": "application/json"}, {"$base64": "/w=="}),
        "latin": (b"caf\xe9", {"Content_Type": "text/plain; charset=iso-8859-1"}, "café"),
        "coded": (b"[1]", {"Content_Type": "application/json", "Content_Encoding": "UTF-8"}, [1])}
    for id in responses:
        submit(site, id)
    with Receiver(lambda post: post.answer(200, responses[post.id][0], **responses[post.id][1])
                  ) as receiver:
        site.ctl("work", "q", "--post", receiver.url, "--count", len(responses))
    assert [site.get(id)["value"] for id in responses] == [each[2] for each in responses.values()]


def test_each_status_has_its_answer(site):
    def respond(post):
        status, _, delay = post.id.partition("/")
        later = {"date": formatdate(time.time() + 7_200, usegmt=True)}.get(delay, delay)
        post.answer(int(status), b"\x1b[2J" + "é".encode() * 50_000,
                    **({"Retry_After": later} if delay else {}))

    failed, rejected = ("408", "500", "502/600", "503", "503/soon"), ("400", "401", "404", "410")
    postponed = {"429/600": 600, "503/600": 600, "503/date": 7_200, "429/99999999999": 86_400}
    for id in (*failed, *rejected, *postponed):
        submit(site, id, "--attempts", "2")
    with Receiver(respond) as receiver:
        status, log = site.run("work", "q", "--post", receiver.url,
                               "--count", 2 * len(failed) + len(rejected) + len(postponed))
    assert (status, "\x1b" in log, receiver.url in log) == (0, False, False)
    for id in failed:
        step = site.get(id)
        assert (step["cause"], [each[:8] for each in failures_of(step)]) == (
            "abandoned", [f"HTTP {id[:3]}"] * 2)
    for id in rejected:
        step = site.get(id)
        assert (step["cause"], step["reason"]) == ("rejected", f"HTTP {id}: \x1b[2J{'é' * 254}...")
    for id, seconds in postponed.items():
        step = site.get(id)
        assert (step["stage"], step["attempts"]) == ("delayed", 0)
        assert seconds - 300 < seconds_left_in_stage(step) <= seconds + 1


def test_a_429_uses_no_attempt_and_is_not_repeated_at_once(site):
    times = []

    def respond(post):
        times.append(time.monotonic())
        post.answer(429 if len(times) < 3 else 200, b"done", Retry_After="0")

    submit(site, "a", "--attempts", "1")
    with Receiver(respond) as receiver:
        site.ctl("work", "q", "--post", receiver.url, "--count", "3")
    assert site.get("a")["value"] == "done"
    assert times[2] - times[0] > 1.9


def test_after_a_202_the_receiver_answers_with_no_worker_and_no_heartbeat(site):
    submit(site, "answered", "--lease", "2s", "--attempt-timeout", "2h")
    submit(site, "unlimited", "--lease", "2s")
    with Receiver(lambda post: post.answer(202, b"later")) as receiver:
        site.ctl("work", "q", "--post", receiver.url, "--count", "2", "--concurrency", "1")
    assert 7_000 < seconds_left_in_stage(site.get("answered")) <= 7_200
    assert 3_400 < seconds_left_in_stage(site.get("unlimited")) <= 3_600
    site.client.timer("2.1s").result()
    [headers] = receiver.headers_of("answered")
    answer = {"id": headers["Promised-Id"], "lease_token": int(headers["Promised-Lease-Token"])}
    assert request("POST", f"{site.http}/v1/complete", json.dumps({**answer, "value": 7}))[0] == 200
    assert (site.get("answered")["value"], site.get("answered")["attempts"]) == (7, 1)


def test_a_202_that_is_never_answered_is_posted_again_when_its_attempt_times_out(site):
    def respond(post):
        if post.headers["Promised-Attempt"] == "1":
            return post.answer(202)
        # It may also answer before it responds.
        site.ctl("complete", "early", "--id", post.id,
                 "--lease-token", post.headers["Promised-Lease-Token"])
        return post.answer(202)

    submit(site, "a", "--attempt-timeout", "3s", "--attempts", "20")
    with Receiver(respond) as receiver:
        site.start("work", "q", "--post", receiver.url)
        step = site.outcome("a")
    assert (step["value"], failures_of(step)[0]) == ("early", "the attempt timed out")


def test_a_flag_makes_a_202_a_success_like_any_other(site):
    bodies = {"empty": b"", "long": b"x" * 100_000, "too-long": b"x" * 9_000_000}
    for id in bodies:
        submit(site, id, "--attempts", "1")
    with Receiver(lambda post: post.answer(202, bodies[post.id])) as receiver:
        site.ctl("work", "q", "--post", receiver.url, "--count", "3", "--fulfil-on-202")
    assert [site.get(id)["state"] for id in bodies] == ["fulfilled", "fulfilled", "rejected"]
    assert [site.client.wait(id) for id in ("empty", "long")] == [None, "x" * 100_000]
    assert "limit of 8388608 bytes" in site.get("too-long")["reason"]


def endless(status, data, pause=0):
    def respond(post):
        post.begin(status, Connection="close")
        post.repeat(data, pause)
    return respond


def cut_short(post):
    post.begin(200, Content_Length=100)
    post.wfile.write(b"half")
    post.close_connection = True


def endless_head(post):
    post.wfile.write(b"HTTP/1.1 200 OK\r\n")
    post.repeat(b"X-More: " + b"x" * 1_000 + b"\r\n")


def not_http(post):
    post.wfile.write(b"220 mail.example ESMTP\r\n")
    post.close_connection = True


MISBEHAVIOURS = {
    "hangs": (lambda post: post.hang(), "within 3s"),
    "resets": (lambda post: post.reset(), "the POST failed"),
    "floods": (endless(200, b"x" * 65_536), "limit of 8388608 bytes"),
    "drips": (endless(200, b"x", 0.05), "within 3s"),
    "floods-an-error": (endless(500, b"x" * 65_536), "HTTP 500: xxx"),
    "cuts-short": (cut_short, "the POST failed"),
    "endless-head": (endless_head, "the POST failed"),
    "continues": (lambda post: post.repeat(b"HTTP/1.1 102 Processing\r\n\r\n", 0.05), "within 3s"),
    "not-http": (not_http, "the POST failed"),
}


def test_a_receiver_that_misbehaves_costs_an_attempt_and_loses_no_task(site):
    def respond(post):
        if post.headers["Promised-Attempt"] == "1":
            return MISBEHAVIOURS[post.id][0](post)
        return post.answer(200, b"done")

    for id in MISBEHAVIOURS:
        submit(site, id)
    with Receiver(respond) as receiver:
        site.start("work", "q", "--post", receiver.url, "--post-timeout", "3s")
        for id, (_, failure) in MISBEHAVIOURS.items():
            step = site.outcome(id)
            assert step["value"] == "done"
            # On a slow machine the time may run out first.
            assert failure in failures_of(step)[0] or "within 3s" in failures_of(step)[0], id


def test_posts_that_never_end_stall_no_other_and_the_rest_reuse_connections(site):
    def respond(post):
        return MISBEHAVIOURS[post.id][0](post) if post.id in stuck else post.answer(200, post.body)

    stuck = ("hangs", "drips", "continues")
    for id in stuck:
        submit(site, id)
    steps = [site.client.submit("q", str(number)) for number in range(100)]
    with Receiver(respond) as receiver:
        site.start("work", "q", "--post", receiver.url, "--post-timeout=1h", "--concurrency=5")
        assert [step.result() for step in steps] == [str(number) for number in range(100)]
        assert [(site.get(id)["stage"], site.get(id)["attempts"]) for id in stuck] == [
            ("leased", 1)] * 3
    assert len({address for address, _, _, _ in receiver.posts}) <= 5


@pytest.mark.parametrize("status", [301, 307])
def test_a_redirect_is_not_followed(site, status):
    submit(site, "a")
    submit(site, "held", "--hold")
    with (Receiver(lambda post: post.answer(200)) as elsewhere,
          Receiver(lambda post: post.answer(status, Location=elsewhere.url)) as receiver):
        site.ctl("work", "q", "--post", receiver.url, "--count", "2")
    assert site.get("a")["reason"] == f"HTTP {status} (a redirect is not followed)"
    assert (site.get("held")["stage"], elsewhere.posts) == ("held", [])


def test_a_post_is_given_up_when_its_task_is_withdrawn_or_the_worker_is_stopped(site):
    closed = {id: threading.Event() for id in ("cancelled", "timed-out", "stopped")}

    def hang(post):
        post.hang()
        closed[post.id].set()

    submit(site, "cancelled")
    submit(site, "timed-out", "--attempt-timeout", "2s", "--attempts", "1")
    submit(site, "stopped")
    with Receiver(hang) as receiver:
        worker = site.start("work", "q", "--post", receiver.url, "--post-timeout", "1h")
        systems.await_true(lambda: all(map(receiver.headers_of, ("cancelled", "stopped"))))
        site.ctl("cancel", "cancelled")
        assert closed["cancelled"].wait(60)
        assert site.outcome("timed-out")["cause"] == "abandoned"
        assert not receiver.headers_of("timed-out") or closed["timed-out"].wait(60)
        worker.send_signal(signal.SIGTERM)
        assert any("signal again" in line for line in worker.stderr)
        assert not closed["stopped"].is_set()
        worker.send_signal(signal.SIGTERM)
        assert (worker.wait(60), closed["stopped"].wait(60)) == (0, True)
    assert (site.get("stopped")["stage"], site.get("stopped")["attempts"]) == ("queued", 0)


def test_tls_is_verified(site, tmp_path):
    def certificate(name, address):
        files = tmp_path / f"{name}.pem", tmp_path / f"{name}.key"
        systems.output_of("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt",
                          "ec_paramgen_curve:P-256", "-nodes", "-subj", f"/CN={name}", "-addext",
                          f"subjectAltName=IP:{address}", "-out", files[0], "-keyout", files[1])
        return files

    ours, misnamed = certificate("ours", "127.0.0.1"), certificate("misnamed", "127.0.0.2")
    submit(site, "a")
    for shown, flags in ((ours, []), (ours, ["--post-ca", misnamed[0]]),
                         (misnamed, ["--post-ca", misnamed[0]]), (ours, ["--post-ca", ours[0]])):
        assert site.get("a")["state"] == "pending"
        with Receiver(lambda post: post.answer(200, b"secure"), shown) as receiver:
            site.ctl("work", "q", "--post", receiver.url, "--count", "1", *flags)
    step = site.get("a")
    assert (step["value"], ["certificate" in each for each in failures_of(step)]) == (
        "secure", [True] * 3)


def test_a_refused_connection_is_a_failed_attempt_that_does_not_show_the_url(site):
    submit(site, "a", "--attempts", "2")
    url = f"http://user:hunter2@{unique_address()}/hunter2"
    log = site.ctl("work", "q", "--post", url, "--count", "2")
    step = site.get("a")
    assert (step["cause"], "connect" in step["reason"]) == ("abandoned", True)
    assert "hunter2" not in log + json.dumps(step)


def test_a_mistake_is_named_before_any_task_is_taken(site, tmp_path):
    files = {"empty": "\n", "plain": "hunter2!", "short": "whsec_aHVudGVyMg==",
             "second": f"{secret_of('a')}\nwhsec_hunter2 hunter2", "header": "Bearer hunter2"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    post = ["--post", f"http://{unique_address()}/"]
    submit(site, "a")
    for flags, message in [
            ([], "give -- COMMAND, or --post URL"),
            ([*post, "--", "cat"], "not both"),
            ([*post, "--retry-on", "1"], "--retry-on"),
            (["--secret-file", "s", "--", "cat"], "--secret-file needs --post"),
            (["--fulfil-on-202", "--", "cat"], "--fulfil-on-202 needs --post"),
            (["--post", ""], "--post is empty"),
            (["--post", "localhost/hook"], "must start with https://"),
            (["--post", f"file://{tmp_path}/plain"], "must start with https://"),
            (["--post", "http:///localhost"], "cannot be read"),
            (["--post", "http://localhost:99999/hunter2"], "cannot be read"),
            ([*post, "--post-timeout", "0s"], "--post-timeout"),
            ([*post, "--secret-file", ""], "--secret-file is empty"),
            ([*post, "--secret-file", tmp_path / "missing"], "No such file"),
            ([*post, "--secret-file", tmp_path / "empty"], "holds no secret"),
            ([*post, "--secret-file", tmp_path / "plain"], "base64"),
            ([*post, "--secret-file", tmp_path / "short"], "24 to 64"),
            ([*post, "--secret-file", tmp_path / "second"], "line 2"),
            ([*post, "--post-ca", tmp_path / "plain"], "not a PEM file"),
            ([*post, "--header", f"@{tmp_path}/header"], "Name: value"),
            ([*post, "--header", "X: hunter2\r\nY: z"], "printable ASCII"),
            ([*post, "--header", "Webhook-Id: 1"], "the worker sets")]:
        status, printed = site.run("work", "q", *flags)
        assert (status, message in printed, "hunter2" in printed) == (2, True, False), printed
    assert site.get("a")["attempts"] == 0
