"""Calls the JSON API of a server."""

import contextlib
import datetime
import http.client
import json
import time
import urllib.parse
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import systems

Json = dict[str, Any]


def time_of(promise: Json) -> datetime.datetime:
    """The time by which lists select and sort it."""
    return datetime.datetime.fromisoformat(promise.get("settle_time", promise["create_time"]))


class Refused(RuntimeError):
    """The server answered with an error or a conflict."""

    def __init__(self, message: str, status: int) -> None:
        super().__init__(message)
        self.status = status


class Span(NamedTuple):
    """When a request was sent, and when its whole response had come."""

    start: float
    end: float

    @property
    def seconds(self) -> float:
        return self.end - self.start

    def overlaps(self, other: "Span") -> bool:
        return self.start < other.end and other.start < self.end


class Api:
    """One connection, which is kept between calls."""

    def __init__(self, address: str) -> None:
        self.address = address
        # The time that calls have spent between sending a request and having its whole response.
        self.seconds = 0.0
        self.last_call = Span(0.0, 0.0)
        self._connection = http.client.HTTPConnection(address, timeout=600)

    def call(self, method: str, path: str, body: bytes | None = None) -> Json:
        # The server closes a connection that has been idle for long.
        if time.perf_counter() > self.last_call.end + 10:
            self._connection.close()
            self._connection.connect()
        started = time.perf_counter()
        self._connection.request(method, path, body)
        response = self._connection.getresponse()
        text = response.read()
        self.last_call = Span(started, time.perf_counter())
        self.seconds += self.last_call.seconds
        if response.status != 200:
            raise Refused(f"{method} {path} gave {response.status}: {text[:1000]!r}",
                          response.status)
        return json.loads(text)

    def get(self, route: str, /, **query: object) -> Json:
        return self.call("GET", f"/v1/{route}?{urllib.parse.urlencode(query)}")

    def post(self, route: str, /, namespace: str = "default", **body: object) -> Json:
        return self.call("POST", f"/v1/{route}?namespace={namespace}", json.dumps(body).encode())

    def pages(self, route: str, /, **query: object) -> Iterator[Json]:
        while True:
            page = self.get(route, **query)
            yield page
            if "next_page_token" not in page:
                return
            query["page_token"] = page["next_page_token"]

    def promises(self, **filters: object) -> Iterator[Json]:
        """Reads each page of a list only once it is needed."""
        for page in self.pages("list", **filters):
            yield from page["promises"]

    def close(self) -> None:
        self._connection.close()


@contextlib.contextmanager
def serving_http(*flags: object,
                 programs: Path = systems.PROGRAMS) -> Iterator[tuple[systems.Server, Api]]:
    address = systems.free_address()
    with (systems.promised_on(*flags, "--http", address, programs=programs) as server,
          contextlib.closing(Api(address)) as api):
        yield server, api
