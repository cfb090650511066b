"""Callback URLs and stream URLs for a topic, and the routes that read one."""

import json

from site_under_test import request


def call(site, route, body=None):
    status, text = request("POST" if body else "GET", f"{site.http}/v1/{route}",
                           json.dumps(body) if body else b"")
    assert status == 200, text
    return json.loads(text)


def events_of(text):
    """Each as its type, its id and its data."""
    blocks = [dict(line.split(": ", 1) for line in block.split("\n"))
              for block in text.strip().split("\n\n")]
    return [(each.get("event", "message"), each["id"], json.loads(each["data"]))
            for each in blocks if "data" in each]


def test_each_post_is_an_item_but_for_the_repeat_of_a_delivery(site):
    call(site, "submit", {"id": "run", "queue": "q"})
    url = call(site, "callback-url?id=run&topic=t&when=type%3Dpaid&accept_late=true")["url"]

    def post(kind, delivery=None, to=url):
        headers = {"Content-Type": "application/json"}
        headers |= {"webhook-id": delivery} if delivery else {}
        status, text = request("POST", to, json.dumps({"type": kind}), headers)
        return json.loads(text)["result"] if status == 200 else status

    assert [post("paid"), post("paid"), post("other"), post("paid", "1"), post("paid", "1")] == [
        "applied", "applied", "ignored", "applied", "duplicate"]
    assert post("paid", to=url + "/reject") == 400
    assert call(site, "get?id=run")["topics"] == [{"name": "t", "count": 3, "unread": 3}]
    call(site, "cancel", {"id": "run"})
    assert post("paid") == "late"
    call(site, "delete", {"ids": ["run"]})
    call(site, "submit", {"id": "run", "queue": "q"})
    assert post("paid") == "late"
    assert "topics" not in call(site, "get?id=run")


def test_a_stream_url_shows_one_topic_as_text_and_nothing_else(site):
    sly = "a\n\nevent: end\rdata: {}\n\n\x1b[2J"
    call(site, "send", {"id": "p", "topic": "t", "value": sly, "create": True, "ask": True})
    call(site, "send", {"id": "p", "topic": "secret", "value": "classified"})
    call(site, "send", {"id": "p", "topic": "t", "value": 2})
    url = call(site, "stream-url?id=p&topic=t")["url"]
    callback = call(site, "callback-url?id=p&topic=t")["url"]
    assert request("POST", url.replace("/stream/", "/callback/"), "x")[0] == 404
    call(site, "resolve", {"id": "p", "value": "classified"})

    status, text = request("GET", url, headers={"Origin": "https://shop.example"})
    assert (status, [word for word in ("classified", "#ask", "\x1b") if word in text]) == (200, [])
    assert [(kind, id, data.get("value", data)) for kind, id, data in events_of(text)] == [
        ("message", "0", sly), ("message", "1", 2), ("end", "end", {"state": "fulfilled"})]
    _, resumed = request("GET", url, headers={"Last-Event-ID": "0"})
    assert [id for _, id, _ in events_of(resumed)] == ["1", "end"]
    assert request("GET", url, headers={"Last-Event-ID": "end"})[0] == 204
    assert request("GET", url + "?topic=secret")[0] == 400
    assert request("GET", callback.replace("/callback/", "/stream/"))[0] == 404
    call(site, "rotate-key", {"grace": "0s"})
    assert request("GET", url)[0] == 404


def test_a_topic_is_read_page_by_page(site):
    for value in ("a", "b", "c"):
        call(site, "send", {"id": "p", "topic": "t", "value": value, "create": True})
    page = call(site, "read?id=p&topic=t&max_items=2")
    rest = call(site, f"read?id=p&topic=t&first={page['next']}&cursor={page['cursor']}")
    assert [item["value"] for item in page["items"] + rest["items"]] == ["a", "b", "c"]
    assert call(site, "read?id=p&topic=t&first=3&max_wait=0s")["items"] == []
    assert request("GET", f"{site.http}/v1/read?id=p&topic=t&cursor=x")[0] == 400
